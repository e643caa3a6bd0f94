"""The limiter's answers against exact arithmetic, bb.solve and values worked by hand."""

import numpy as np
import pytest
from limiter.oracle import KINDS, exact_optimum, hard_cells

import bernbench as bb
from bernbench.bases import matrices
from bernbench.bases.domain import Domain
from bernbench.limiter import SlowLimiterWarning
from bernbench.numerics.arithmetic import EPS

SMALL = [(1, 1, 0), (1, 3, 0), (1, 6, 0), (1, 10, 0), (1, 12, 0), (2, 2, 0), (2, 3, 0), (3, 2, 0)]
ELEVATED = [(1, 2, 3), (1, 10, 4), (2, 2, 2), (2, 3, 2)]
LARGE = [(2, 6, 0), (3, 4, 0), (2, 6, 3), (3, 4, 2), (1, 10, 40)]


def variation(cells, lower):
    """What errors are relative to: the distance from the bound, with any offset left out."""
    return np.abs(cells - lower).max(axis=-1)


def batches(shape, count):
    dimension, degree, elevation = shape
    for mass in (True, False):
        limiter = bb.Limiter(dimension, degree, elevation=elevation, preserve_mass=mass)
        for two_sided in (False, True):
            for kind in KINDS:
                yield limiter, kind, *hard_cells(kind, dimension, degree, count, two_sided, mass)


@pytest.mark.parametrize("shape", SMALL + ELEVATED, ids=str)
def test_answers_are_the_exact_optima(shape):
    for limiter, kind, cells, lower, upper in batches(shape, 3):
        for cell, found in zip(cells, limiter(cells, lower=lower, upper=upper), strict=True):
            optimum = exact_optimum(cell, *shape, lower, upper, limiter.preserve_mass)
            allowed = 1e-11 * variation(cell, lower) + 64 * EPS * lower
            assert np.abs(found - optimum).max() <= allowed, kind


@pytest.mark.parametrize("shape", [(1, 10, 0), (2, 3, 0), *LARGE], ids=str)
def test_answers_agree_with_solve(shape):
    dimension, degree, elevation = shape
    factor = matrices.mass_factor(dimension, degree)
    for limiter, kind, (cell,), lower, upper in batches(shape, 1):
        problem = bb.Problem(
            bb.Polynomial(cell, domain=Domain.unit(dimension)),
            degree,
            dimension=dimension,
            elevation=elevation,
            lower=lower,
            upper=upper,
            preserve_mass=limiter.preserve_mass,
        )
        solved = bb.solve(problem).polynomial.coefficients("bernstein")
        error = limiter(cell, lower=lower, upper=upper) - solved
        assert np.abs(error).max() <= 1e-10 * np.abs(cell).max(), kind
        assert np.linalg.norm(factor @ error) <= 1e-10 * np.linalg.norm(factor @ cell), kind


@pytest.mark.parametrize("shape", SMALL + ELEVATED + LARGE, ids=str)
def test_bounds_and_mass_hold_without_the_general_solver(shape):
    raise_degree = matrices.elevation_matrix(*shape)
    for limiter, kind, cells, lower, upper in batches(shape, 60):
        outcome = limiter.apply(cells, lower=lower, upper=upper)
        size = np.abs(cells).max(axis=1, keepdims=True)
        slack = 64 * EPS * size if limiter.elevation else 0.0
        elevated = outcome.coefficients @ raise_degree.T
        assert (elevated >= lower - slack).all(), kind
        assert upper is None or (elevated <= upper + slack).all(), kind
        if limiter.preserve_mass:
            drift = (outcome.coefficients - cells).mean(axis=1, keepdims=True)
            assert (np.abs(drift) <= 32 * EPS * size).all(), kind
        assert not outcome.general.any(), kind


def test_a_line_by_hand():
    # With q(0) = 0, ‖q − p‖² ∝ 1 + δ + δ² is least at δ = −1/2. Keeping the mass needs δ = −1.
    for mass, expected in ((False, [0, 2.5]), (True, [0, 2])):
        found = bb.Limiter(1, 1, preserve_mass=mass)([-1, 3])
        assert found == pytest.approx(expected, rel=0, abs=1e-15)


@pytest.mark.parametrize("shape", [(2, 3, 0), (1, 10, 0), (2, 3, 2)], ids=str)
class TestSpecialCells:
    @pytest.fixture
    def limiter(self, shape):
        return bb.Limiter(shape[0], shape[1], elevation=shape[2])

    @pytest.fixture
    def cells(self, shape):
        return hard_cells("random", *shape[:2], 50, True, True)[0]

    def test_feasible_cells_come_back_bit_for_bit(self, limiter):
        cells = np.random.default_rng(0).choice([0.0, -0.0, 1e-310, 0.3, 1.0], (200, limiter.size))
        cells[0] = 1.0
        outcome = limiter.apply(cells, upper=1.0)
        assert outcome.coefficients.tobytes() == cells.tobytes()
        assert not outcome.limited.any()

    def test_limiting_twice_changes_nothing(self, limiter, cells):
        once = limiter(cells, upper=1.0)
        assert np.array_equal(limiter(once, upper=1.0), once)

    def test_an_upper_bound_mirrors_a_lower_one(self, limiter, cells):
        assert np.abs(limiter(-cells, lower=None, upper=0.0) + limiter(cells)).max() < 1e-13

    @pytest.mark.parametrize("power", [-1000, -600, 600, 1020])
    def test_extreme_sizes_scale(self, limiter, cells, power):
        outcome = limiter.apply(np.ldexp(cells, power))
        assert np.abs(np.ldexp(outcome.coefficients, -power) - limiter(cells)).max() < 1e-12
        assert not outcome.general.any()

    @pytest.mark.parametrize("excess", [0.0, 1e-16, 1e-14])
    def test_a_mean_outside_by_rounding_gives_the_constant(self, limiter, cells, excess):
        centred = cells - cells.mean(axis=1, keepdims=True)
        assert (limiter(centred - excess) == 0).all()
        assert (limiter(centred + 0.3 + excess + 2e-16, upper=0.3) == 0.3).all()

    def test_equal_bounds_give_the_constant(self, shape, limiter, cells):
        means = cells.mean(axis=1)
        assert (limiter(cells, lower=means, upper=means) == means[:, None]).all()
        free = bb.Limiter(*shape[:2], elevation=shape[2], lower=0.1, upper=0.1, preserve_mass=False)
        assert (free(cells) == 0.1).all()

    def test_per_cell_bounds_act_cell_by_cell(self, shape, limiter, cells):
        rng = np.random.default_rng(1)
        lower = cells.mean(axis=1) - rng.choice([0.1, 1, 5, np.inf], len(cells))
        upper = cells.mean(axis=1) + rng.choice([0.1, 1, 5, np.inf], len(cells))
        alone = [limiter(c, lower=a, upper=b) for c, a, b in zip(cells, lower, upper, strict=True)]
        built = bb.Limiter(*shape[:2], elevation=shape[2], lower=lower, upper=upper)
        assert np.array_equal(built(cells), alone)
        assert np.array_equal(limiter(cells, lower=lower, upper=upper[:, None]), alone)


def test_elevation_accepts_a_cell_with_a_negative_coefficient():
    cell = np.array([1.0, -0.4, 1.0])
    assert bb.Limiter(1, 2)(cell)[1] == 0
    assert np.array_equal(bb.Limiter(1, 2, elevation=1)(cell), cell)


def test_degree_zero_is_clipping():
    limiter = bb.Limiter(3, 0, upper=1.0, preserve_mass=False)
    assert limiter([[-1.0], [0.5], [2.0]]).tolist() == [[0.0], [0.5], [1.0]]
    assert bb.Limiter(3, 0, upper=1.0)([1 + EPS]).tolist() == [1.0]


@pytest.mark.parametrize("elevation", [0, 3])
def test_beyond_the_kernel_the_general_solver_answers_and_says_so(elevation):
    with pytest.warns(SlowLimiterWarning, match="general solver"):
        limiter = bb.Limiter(1, 18, upper=1.0, elevation=elevation)
    cells = hard_cells("random", 1, 18, 4, True, True)[0]
    cells[1] = 0.5
    outcome = limiter.apply(cells)
    assert limiter.method == "general"
    assert outcome.general.tolist() == outcome.limited.tolist() == [True, False, True, True]
    for cell, found in zip(cells, outcome.coefficients, strict=True):
        assert np.abs(found - exact_optimum(cell, 1, 18, elevation, 0, 1, True)).max() < 1e-10


@pytest.mark.parametrize("elevation", [0, 2])
def test_what_the_kernel_cannot_verify_goes_to_the_general_solver(elevation):
    limiter = bb.Limiter(2, 4, elevation=elevation)
    cells = hard_cells("random", 2, 4, 5, False, True)[0]
    expected = limiter(cells)
    # Steps then go the wrong way, as they would if rounding had ruined W.
    tables = limiter._tables(curved=False)
    wrong = -tables.normals
    wrong.setflags(write=False)
    limiter._built[False] = tables._replace(normals=wrong, quick_tolerance=0.0)
    outcome = limiter.apply(cells)
    assert outcome.general.all()
    assert np.abs(outcome.coefficients - expected).max() < 1e-10
