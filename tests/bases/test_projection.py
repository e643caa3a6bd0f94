import numpy as np
import pytest
from numpy.polynomial import Legendre
from numpy.testing import assert_allclose
from optima import ROWS
from scipy.special import eval_legendre, spherical_in

import bernbench as bb

pytestmark = pytest.mark.filterwarnings("error::bernbench.AccuracyWarning")


def mode(k):
    return Legendre.basis(k, domain=(0, 1)) * np.sqrt(2 * k + 1)


def test_errors_match_the_table():
    for row in {(r.target, r.degree): r for r in ROWS}.values():
        assert row.problem().projection_error == pytest.approx(
            row.projection_error, rel=0, abs=1e-15
        )


def test_smooth_moments_are_right_to_rounding_at_degree_200():
    k = np.arange(201)
    exact = np.exp(0.5) * np.sqrt(2 * k + 1) * spherical_in(k, 0.5)
    assert np.linalg.norm(bb.Problem(np.exp, 200).projection.legendre - exact) < 1e-15


@pytest.mark.parametrize("at", [0.3, 0.5, 1 / 3, 0.25 + 1e-9, 1e-5, 0.7071])
def test_a_jump_or_kink_needs_no_hint(at):
    steps = [mode(k).integ(lbnd=at)(1) for k in range(21)]
    ramps = [
        (mode(k) * Legendre.fromroots([at], domain=(0, 1))).integ(lbnd=at)(1) for k in range(21)
    ]
    ramps = np.array(ramps) / Legendre.fromroots([at], domain=(0, 1))(at + 1)
    assert_allclose(bb.Problem(lambda x: x > at, 20).projection.legendre, steps, atol=3e-15, rtol=0)
    kink = bb.Problem(lambda x: np.maximum(x - at, 0), 20)
    assert_allclose(kink.projection.legendre, ramps, atol=3e-15, rtol=0)
    assert kink.norm == pytest.approx(np.sqrt((1 - at) ** 3 / 3), rel=1e-14, abs=0)


def test_square_root():
    k = np.arange(41)
    exact = 2 * (-1.0) ** (k + 1) / ((2 * k - 1) * (2 * k + 3) * np.sqrt(2 * k + 1))
    assert_allclose(bb.Problem(np.sqrt, 40).projection.legendre, exact, atol=1e-15, rtol=0)


@pytest.mark.parametrize(
    ("target", "mean", "square"),
    [
        ("abs(x - y)", 1 / 3, 1 / 12),
        ("sign(x + y - 0.5)", 0.5, 1 / 2),
        ("max(0, sign(z - 0.5))", 1 / 8, 1 / 48),
        ("x1*x4", 1 / 30, 4 / 40320),
    ],
)
def test_simplices_with_planar_creases(target, mean, square):
    problem = bb.Problem(target, 3, lower=None)
    assert problem.mean == pytest.approx(mean, rel=1e-14, abs=0)
    assert problem.norm**2 == pytest.approx(square, rel=1e-14, abs=0)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_extreme_scales_do_not_overflow(size):
    problem = bb.Problem(lambda x: size * x**2, 1)
    assert problem.projection_error / size == pytest.approx(1 / np.sqrt(180), rel=1e-14, abs=0)


def test_failure_to_converge_warns_with_an_estimate():
    with pytest.warns(bb.AccuracyWarning, match=r"estimated error of its projection is \d"):
        _ = bb.Problem(lambda x, y: x * x > y, 2, dimension=2).projection


@pytest.mark.parametrize("target", ["x > 0.3", lambda x: x > 0.3])
def test_a_jump_at_degree_1000(target):
    k = np.arange(1, 1001)
    exact = (eval_legendre(k - 1, -0.4) - eval_legendre(k + 1, -0.4)) / (2 * np.sqrt(2 * k + 1))
    problem = bb.Problem(target, 1000, constraint="cone")
    assert_allclose(problem.projection.legendre, [0.7, *exact], rtol=0, atol=5e-15)
    assert problem.projection_error**2 == pytest.approx(0.21 - exact @ exact, rel=1e-11, abs=0)
