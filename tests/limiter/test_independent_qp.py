"""Every kind of cell, storage, constraint and mass against DAQP on a QP built independently."""

import numpy as np
import pytest
from limiter.independent import Reference, exponents, inside, stored_as

import bernbench as bb
from bernbench.limiter import SlowLimiterWarning, tables
from bernbench.numerics.arithmetic import EPS

BOXES = [("box", 1, 4), ("box", 2, 1), ("box", 2, 3), ("box", 2, 5), ("box", 3, 2), ("box", 3, 3)]
SIMPLICES = [("simplex", 1, 3), ("simplex", 2, 4), ("simplex", 3, 2)]
ROWS = ["coefficients", "elevated", "gauss-lobatto", "few", "many", "collinear"]
QUADRILATERAL = ("box", 2, 3)


def row_options(rows, shape, size):
    cell, dimension, _ = shape
    line = np.linspace(0, 1, 9)[:, None] * np.eye(dimension)[0]
    points = {
        "few": inside(cell, dimension, size // 2),
        "many": inside(cell, dimension, 3 * size),
        "collinear": np.vstack([line, line[::2], line[::3] * (1 - EPS)]),
    }
    other = {"coefficients": {}, "elevated": {"elevation": 1}}
    return other.get(rows, {"check_points": points.get(rows, rows)})


def check(shape, storage, rows, count=30, compared=3, general=False):
    """Straight, curved and without mass; under one bound, and under two that vary by cell."""
    options, basis = stored_as(storage, *shape)
    options |= row_options(rows, shape, basis(np.zeros((1, shape[1]))).size)
    kept, free = (
        bb.Limiter(*shape[1:], cell=shape[0], preserve_mass=mass, **options)
        for mass in (True, False)
    )
    qp = Reference(*shape, basis, kept.check_points, kept.elevation)
    for limiter, weights in ((kept, None), (kept, qp.curved_weights(count)), (free, None)):
        cells = qp.cells(count, weights)
        means, size = qp.means(cells, weights), qp.norm(cells)
        for lower, upper in ((0 * means, np.inf + means), (means - 0.1, means + 0.2)):
            result = limiter.apply(cells, lower=lower, upper=upper, mean_weights=weights)
            found = result.coefficients
            assert np.array_equal(result.general, result.limited & general)
            assert np.array_equal(found[~result.limited], cells[~result.limited])
            checked = found @ qp.rows.T
            excess = np.maximum(lower - checked.min(axis=1), checked.max(axis=1) - upper)
            assert (excess <= 1e-13 * np.abs(cells @ qp.rows.T).max(axis=1) + 1e-13).all()
            if limiter.preserve_mass:
                assert (np.abs(qp.means(found, weights) - means) <= 1e-14 * size).all()
            for k in range(compared):
                own = None if weights is None else weights[k]
                optimum = qp.solve(cells[k], lower[k], upper[k], limiter.preserve_mass, own)
                assert np.abs(qp.values @ (found[k] - optimum)).max() <= 1e-11 * size[k]
        assert result.limited.any()


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("shape", BOXES + SIMPLICES, ids=str)
def test_each_cell(shape, rows):
    check(shape, "nodal" if rows == "gauss-lobatto" else "bernstein", rows)


@pytest.mark.parametrize("rows", [*ROWS, "zhang-shu"])
@pytest.mark.parametrize("storage", ["nodal", "legendre", "classical-legendre", "custom"])
def test_each_storage(storage, rows):
    check(QUADRILATERAL, storage, rows)


@pytest.mark.parametrize(
    ("storage", "rows"), [("custom", "elevated"), ("custom", "zhang-shu"), ("nodal", "nodes")]
)
def test_storage_on_triangles(storage, rows):
    check(("simplex", 2, 4), storage, rows)


@pytest.mark.parametrize("points", ["zhang-shu", "grid"])
@pytest.mark.parametrize("shape", [("box", 2, 5), ("box", 3, 3)], ids=str)
def test_fronts_along_the_axes_and_diagonals(shape, points):
    """Their symmetry makes rows tie, and more of them active than there are unknowns."""
    cell, dimension, degree = shape
    if points == "grid":
        points = exponents(cell, dimension, 2 * degree) / (2 * degree)
    options, basis = stored_as("legendre", *shape)
    limiter = bb.Limiter(dimension, degree, cell=cell, upper=1.0, check_points=points, **options)
    qp = Reference(*shape, basis, limiter.check_points)
    fronts = [s > c for s in (qp.x[:, 0], qp.x.mean(axis=1)) for c in (0.2, 0.45, 0.8)]
    cells = (np.array(fronts) * qp.w) @ qp.values
    result = limiter.apply(cells)
    assert result.limited.all() and not result.general.any()
    for given, found in zip(cells, result.coefficients, strict=True):
        assert np.abs(qp.values @ (found - qp.solve(given, 0, 1))).max() < 1e-11


@pytest.mark.filterwarnings("ignore::bernbench.limiter.SlowLimiterWarning")
@pytest.mark.filterwarnings("error::bernbench.AccuracyWarning")
@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("storage", ["bernstein", "nodal", "custom"])
def test_the_general_solver_takes_the_same_problems(storage, rows, monkeypatch):
    monkeypatch.setattr(tables, "MAX_ROWS", 0)
    check(("box", 2, 2), storage, rows, count=2, compared=2, general=True)


@pytest.mark.filterwarnings("error::bernbench.AccuracyWarning")
@pytest.mark.parametrize(
    ("degree", "options"), [(6, {}), (2, {"check_points": inside("box", 2, 2500)})]
)
def test_beyond_the_kernel(degree, options):
    with pytest.warns(SlowLimiterWarning, match="on a box"):
        limiter = bb.Limiter(2, degree, cell="box", **options)
    qp = Reference("box", 2, degree, check_points=limiter.check_points)
    (cell,) = qp.cells(1)
    result = limiter.apply(cell)
    assert limiter.method == "general" and result.general
    assert qp.norm(result.coefficients - qp.solve(cell, 0, np.inf)) <= 1e-11 * qp.norm(cell)
