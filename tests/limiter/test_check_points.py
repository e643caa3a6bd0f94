"""Bounds on the values at points: the named sets, the order of accuracy, and degenerate cells."""

from itertools import product

import numpy as np
import pytest
from limiter.independent import Reference, gauss_rule, inside, lobatto_grid, stored_as
from scipy.optimize import nnls

import bernbench as bb

pytestmark = pytest.mark.filterwarnings("error::bernbench.AccuracyWarning")


def limited_error(shape, cells, check_points):
    """The worst L2 error, over shifts of the mesh, after limiting the projections of two functions.

    They are s = ∏ sin²(πx) and 3s² − 2s³, whose projections err to opposite sides at the bounds.
    """
    cell, dimension, degree = shape
    qp = Reference(*shape)
    limiter = bb.Limiter(dimension, degree, cell=cell, upper=1.0, check_points=check_points)
    x, w = gauss_rule(cell, dimension, degree + 4)
    values, root = qp.basis(x), np.sqrt(w / w.sum())
    corners = np.indices([cells] * dimension).reshape(dimension, -1).T[:, None]
    pieces = np.vstack([corners + x, corners + 1 - x])  # Two triangles fill a square.
    worst, touched = 0.0, np.zeros(2, dtype=bool)
    for shift, flat in product((0.0, 0.13, 0.5), (False, True)):
        f = (np.sin(np.pi * (pieces + shift) / cells) ** 2).prod(axis=2)
        f = f * f * (3 - 2 * f) if flat else f
        projected = (f * root) @ np.linalg.pinv(root[:, None] * values).T
        result = limiter.apply(projected)
        means = projected.mean(axis=1)[result.limited]
        touched |= [(means < 0.5).any(), (means > 0.5).any()]
        errors = (result.coefficients @ values.T - f) * root
        worst = max(worst, np.sqrt((errors**2).sum(axis=1).mean()))
    return worst, touched


@pytest.mark.parametrize("name", ["gauss-lobatto", "zhang-shu"])
@pytest.mark.parametrize(
    "shape",
    [*(("simplex", 1, m) for m in range(1, 6)), ("simplex", 2, 2), ("box", 2, 2), ("box", 2, 3)],
    ids=str,
)
def test_the_order_is_degree_plus_one_where_data_touch_both_bounds(shape, name):
    (coarse, _), (fine, touched) = (limited_error(shape, cells, name) for cells in (16, 32))
    assert touched.all()
    assert np.log2(coarse / fine) > shape[2] + 0.9


def test_bounding_the_coefficients_loses_that_order():
    coarse, fine = (limited_error(("simplex", 1, 3), cells, None)[0] for cells in (16, 32))
    assert np.log2(coarse / fine) == pytest.approx(2.5, rel=0, abs=0.1)


def test_the_named_sets_on_an_interval():
    def named(degree, name, **options):
        return bb.Limiter(1, degree, check_points=name, **options).check_points.ravel()

    lobatto = pytest.approx([-1, -(0.2**0.5), 0.2**0.5, 1], rel=0, abs=1e-15)
    assert named(3, "Gauss_Lobatto", domain=(-1, 1)) == lobatto
    assert named(5, "zhang-shu", domain=(-1, 1)) == lobatto
    assert named(3, "zhang-shu").tolist() == [0, 0.5, 1]
    assert named(0, "gauss-lobatto").tolist() == [0, 1]
    assert named(2, "nodes", points=[0.25, 0.5, 0.75]).tolist() == [0.25, 0.5, 0.75]


def test_gauss_lobatto_on_a_simplex_is_the_intervals_set_on_each_edge():
    points = bb.Limiter(3, 4, check_points="gauss-lobatto").check_points
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    expected = pytest.approx(lobatto_grid("box", 1, 4).ravel(), rel=0, abs=1e-15)
    assert len(points) == 35
    for edge in zip(*np.triu_indices(4, 1), strict=True):
        on_edge = barycentric[:, edge].sum(axis=1) > 1 - 1e-15
        assert np.sort(barycentric[on_edge, edge[0]]) == expected


@pytest.mark.parametrize("shape", [("simplex", 2, 3), ("box", 2, 4), ("box", 3, 2)], ids=str)
def test_zhang_shu_points_give_the_mean_with_weight_on_every_face_point(shape):
    cell, dimension, degree = shape
    points = bb.Limiter(dimension, degree, cell=cell, check_points="zhang-shu").check_points
    qp = Reference(*shape, check_points=points)
    face = points[points[:, 0] < 1e-15, 1:]
    gauss = gauss_rule("box", dimension - 1, degree + 1)[0]
    assert np.abs(np.sort(face, axis=0) - np.sort(gauss, axis=0)).max() < 1e-15
    assert nnls(qp.rows.T, qp.mean - 1e-4 * qp.rows.sum(axis=0))[1] < 1e-14


def test_order_and_repetition_of_points_change_nothing():
    points, cells = inside("simplex", 2, 14), Reference("simplex", 2, 3).cells(20)
    once = bb.Limiter(2, 3, check_points=points)
    twice = bb.Limiter(2, 3, check_points=np.vstack([points[::-1], points]))
    assert len(twice.check_points) == 14
    assert np.array_equal(once(cells), twice(cells))


@pytest.mark.parametrize("gap", [1e-15, 1e-12, 1e-9, 1e-6, 1e-3])
def test_points_that_nearly_coincide(gap):
    points = np.r_[0, 0.3, 0.3 + gap, 0.7 - gap, 0.7, 1]
    qp = Reference("simplex", 1, 4, check_points=points)
    cells = qp.cells(200)
    found = bb.Limiter(1, 4, check_points=points)(cells)
    assert (found @ qp.rows.T).min() > -1e-13
    for cell, answer in zip(cells[:20], found, strict=False):
        assert qp.norm(answer - cell) <= qp.norm(qp.solve(cell, 1e-13, np.inf) - cell) + 1e-11


def test_nodes_are_within_the_bounds_exactly_and_other_values_are_free():
    nodes = lobatto_grid("box", 2, 3)
    cells = np.random.default_rng(0).normal(0.5, 0.5, (200, 16))
    options = {"cell": "box", "points": nodes, "upper": 1.0, "preserve_mass": False}
    every = bb.Limiter(2, 3, check_points="nodes", **options)
    assert every(cells).min() == 0 and every(cells).max() == 1
    assert np.array_equal(every(cells.clip(0, 1)), cells.clip(0, 1))
    some = bb.Limiter(2, 3, check_points=nodes[:5], **options)(cells)
    assert some[:, :5].min() == 0 and some[:, :5].max() == 1 and some[:, 5:].min() < -0.1


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("name", ["gauss-lobatto", "zhang-shu"])
@pytest.mark.parametrize("storage", ["nodal", "legendre"])
def test_means_at_or_near_a_bound_stay_in_the_kernel(storage, name, curved):
    options, basis = stored_as(storage, "box", 2, 3)
    limiter = bb.Limiter(2, 3, cell="box", check_points=name, mean_tolerance=1e-7, **options)
    qp = Reference("box", 2, 3, basis, limiter.check_points)
    means = np.repeat([-1e-8, -1e-15, 0, 1e-16, 1e-15, 1e-14, 1e-12, 1e-8], 20)
    weights = qp.curved_weights(len(means)) if curved else None
    cells = qp.cells(len(means), weights)
    cells += np.outer(means - qp.means(cells, weights), qp.one)
    result = limiter.apply(cells, mean_weights=weights)
    assert result.general.sum() <= 2 * curved
    assert (result.coefficients @ qp.rows.T).min() > -1e-14
    assert np.abs(qp.means(result.coefficients, weights) - means.clip(0)).max() < 1e-14
    if name == "gauss-lobatto" and not curved:
        assert not result.coefficients[:40].any()


def test_what_the_points_do_not_see_survives_a_mean_at_the_bound():
    # P₁ − P₃ vanishes at −1, 0 and 1. Of P₁ it keeps ⟨P₁, P₁⟩/‖P₁ − P₃‖² = (1/3)/(1/3 + 1/7).
    options = {"basis": "classical-legendre", "check_points": "zhang-shu"}
    expected = pytest.approx([0, 0.7, 0, -0.7], rel=0, abs=1e-15)
    assert bb.Limiter(1, 3, **options)([0, 1, 1, 0]) == expected
    assert bb.Limiter(1, 3, upper=0.0, **options)([0, 1, 1, 0]) == expected


def test_a_mean_outside_is_an_error_exactly_where_no_answer_exists():
    def limiter(points):
        return bb.Limiter(1, 2, upper=1.0, basis="classical-legendre", check_points=points)

    with pytest.raises(bb.InvalidProblem, match="mean is outside"):
        limiter("gauss-lobatto")([-0.01, 0, 1])
    # The ends do not determine the mean.
    assert limiter([0, 1])([-5, 0, 0]) == pytest.approx([-5, 0, 5], rel=0, abs=1e-14)
    # The rule on these has the weights (2, −1, 2)/3, which admit means in [−1/3, 4/3].
    open_rule = limiter([0.25, 0.5, 0.75])
    qp = Reference(
        "simplex", 1, 2, stored_as("classical-legendre", "box", 1, 2)[1], [0.25, 0.5, 0.75]
    )
    for cell in np.array([[-0.33, 0.1, 0], [1.33, 0.1, 0]]):
        assert np.abs(open_rule(cell) - qp.solve(cell, 0, 1)).max() < 1e-13
    with pytest.raises(bb.InvalidProblem, match=r"mean is outside .* cells 0, 1"):
        open_rule([[-0.34, 0, 0], [1.34, 0, 0]])


def test_a_point_whose_value_is_the_mean():
    limiter = bb.Limiter(1, 1, check_points=[0.5])
    cells = np.array([[-1.0, 3.0], [-1.0, 1.0], [-1.0, 1 - 1e-14]])
    assert np.abs(limiter(cells) - [[-1, 3], [-1, 1], [-1, 1]]).max() < 1e-14
    assert (limiter(cells).sum(axis=1) >= 0).all()


@pytest.mark.parametrize("power", [-1000, 1000])
def test_extreme_sizes_scale(power):
    limiter = bb.Limiter(2, 3, cell="box", check_points="zhang-shu")
    cells = Reference("box", 2, 3).cells(20)
    assert np.abs(np.ldexp(limiter(np.ldexp(cells, power)), -power) - limiter(cells)).max() < 1e-13


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_fault_is_found_in_a_number_that_no_point_sees(value):
    with pytest.raises(bb.InvalidProblem, match="NaN or infinity in cell 1"):
        bb.Limiter(1, 2, points=[0, 0.5, 1], check_points=[0])([[1, 1, 1], [1, value, 1]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"check_points": "lobatto"}, "Did you mean 'gauss-lobatto'"),
        ({"check_points": "nodes"}, "Give points="),
        ({"check_points": "zhang-shu", "dimension": 3}, "as an array"),
        ({"check_points": "zhang-shu", "elevation": 1}, "Leave out one"),
        ({"check_points": []}, "one or more points"),
        ({"check_points": np.zeros((0, 2))}, "one or more points"),
        ({"check_points": np.zeros((2, 5))}, r"shape \(count, 2\), not \(2, 5\)"),
        ({"check_points": True}, "real numbers"),
        ({"check_points": [[0, np.nan]]}, "finite coordinates"),
        ({"check_points": [[0, 0], [0.6, 0.6]]}, "Point 1 lies outside the cell, by 0.2 "),
        ({"check_points": np.float32([[1 / 3, 2 / 3]])}, "by 3e-08 .* float64"),
        ({"check_points": inside("simplex", 2, 20_000), "degree": 20}, "above the limit"),
    ],
)
def test_bad_check_points(arguments, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Limiter(**{"dimension": 2, "degree": 2} | arguments)
