"""Cells with their own mean weights."""

import pickle

import numpy as np
import pytest
from limiter.independent import Reference, stored_as

import bernbench as bb


def test_a_line_by_hand():
    # With J = 1 + x the weights are (2/3, 5/6), and q(0) = 0 leaves q(1) = 3 − (2/3)/(5/6).
    found = bb.Limiter(1, 1, mean_weights=[2 / 3, 5 / 6])([-1, 3])
    assert found == pytest.approx([0, 2.2], rel=0, abs=1e-15)


@pytest.mark.parametrize("check_points", [None, "nodes"])
def test_a_quadratic_mesh_of_a_disc_keeps_its_mass(check_points):
    skfem = pytest.importorskip("skfem")
    element = skfem.ElementTriP3()
    space = skfem.Basis(skfem.MeshTri2.init_circle(1), skfem.ElementDG(element), intorder=10)
    u = space.project(lambda x: 1.0 * (x[0] + 0.3 * x[1] > 0.6))
    dofs = space.element_dofs.T
    weights = skfem.LinearForm(lambda v, _: v).assemble(space)[dofs]
    integral = skfem.Functional(lambda w: w.u)
    limiter = bb.Limiter(2, 3, upper=1.0, points=element.doflocs, check_points=check_points)

    def mass_change(**options):
        limited = u.copy()
        limited[dofs] = limiter(u[dofs], **options)
        assert limited.min() >= 0 and limited.max() <= 1
        return np.abs(integral.elemental(space, u=space.interpolate(limited - u))).max()

    assert mass_change(mean_weights=weights) < 1e-15
    assert mass_change() > 1e-5


@pytest.fixture
def curved():
    qp = Reference("simplex", 2, 3)
    weights = qp.curved_weights(24)
    return qp, qp.cells(24, weights), weights


def test_straight_weights_change_nothing(curved):
    qp, limiter = curved[0], bb.Limiter(2, 3)
    cells = qp.cells(24)
    assert np.abs(limiter(cells, mean_weights=np.full(10, 7)) - limiter(cells)).max() < 1e-12


def test_weights_go_with_the_limiter_or_the_call(curved):
    _, cells, weights = curved
    expected = bb.Limiter(2, 3)(cells, mean_weights=weights)
    given = np.asfortranarray(weights.reshape(4, 6, 10))
    limiter = bb.Limiter(2, 3, mean_weights=given)
    given[:] = 0
    for copy in (limiter, pickle.loads(pickle.dumps(limiter))):
        assert np.array_equal(copy(cells.reshape(4, 6, 10)).reshape(24, 10), expected)
    assert np.array_equal(limiter(cells + 1, mean_weights=None), bb.Limiter(2, 3)(cells + 1))
    assert np.array_equal(limiter(cells, out=weights, mean_weights=weights), expected)


def test_threads_and_blocks_keep_each_cell_with_its_weights(curved):
    _, cells, weights = curved
    limiter = bb.Limiter(2, 3, check_points="zhang-shu", threads=3)
    found = limiter(np.tile(cells, (2501, 1)), mean_weights=np.tile(weights, (2501, 1)))
    assert np.array_equal(found, np.tile(limiter(cells, mean_weights=weights), (2501, 1)))


def test_the_true_mean_decides_whether_there_is_an_answer():
    limiter = bb.Limiter(1, 1)
    assert limiter([-2, 1], mean_weights=[1, 3]) == pytest.approx([0, 1 / 3], rel=0, abs=1e-15)
    with pytest.raises(bb.InvalidProblem, match=r"mean -0\.25 "):
        limiter([-1, 2], mean_weights=[3, 1])


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e9, 1e200])
def test_cells_and_weights_may_have_any_scale(scale):
    limiter = bb.Limiter(1, 1, mean_weights=[scale, 3 * scale])
    assert limiter([-2 * scale, scale]) / scale == pytest.approx([0, 1 / 3], rel=0, abs=1e-15)
    with pytest.raises(bb.InvalidProblem, match="mean is outside"):
        limiter([-4 * scale, scale])


def test_basis_functions_may_have_negative_integrals():
    shape = "simplex", 3, 2
    options, basis = stored_as("nodal", *shape)
    limiter = bb.Limiter(3, 2, upper=1.0, check_points="nodes", **options)
    qp = Reference(*shape, basis, limiter.check_points)
    weights = qp.curved_weights(10)
    cells = qp.cells(10, weights)
    assert (weights.min(axis=1) < 0).all()
    for cell, own, found in zip(cells, weights, limiter(cells, mean_weights=weights), strict=True):
        assert np.abs(found - qp.solve(cell, 0, 1, True, own)).max() < 1e-12
    with pytest.raises(bb.InvalidProblem, match="only if its mean is within them"):
        limiter(cells - 2, mean_weights=weights)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones(3), r"shape \(cells, 2\)"),
        (1.0, r"shape \(cells, 2\)"),
        (np.ones((4, 2)), "one for each cell"),
        ([[1, 1], [0, 0], [-1, -1]], "volume to cells 1, 2"),
        ([[1, 1], [1, np.nan], [np.inf, 1]], "volume to cells 1, 2"),
        ([0, 0], "volume"),
        ("curved", "real numbers"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Limiter(1, 1)(np.ones((3, 2)), mean_weights=weights)


def test_weights_are_never_ignored():
    with pytest.raises(bb.InvalidProblem, match="preserve_mass=False"):
        bb.Limiter(1, 1, preserve_mass=False, mean_weights=[1, 2])
