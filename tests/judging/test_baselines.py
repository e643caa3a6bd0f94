import numpy as np
import pytest
from scipy.integrate import quad

import bernbench as bb
from bernbench.bases.indices import control_points


def test_projection_is_better_and_out_of_bounds():
    found = bb.baseline(bb.Problem("f2", 8), "Projection")
    assert found.l2_error == pytest.approx(bb.Problem("f2", 8).projection_error)
    assert found.l2_error < found.reference_error
    assert found.violation > found.excursion > 0


def test_bernstein_operator_converges_like_one_over_the_degree():
    # B_m(x²) = x² + x(1 − x)/m.
    for degree in (3, 30):
        found = bb.baseline(bb.Problem("x^2", degree), "bernstein-operator")
        assert found.l2_error == pytest.approx(1 / (np.sqrt(30) * degree))
        assert found.violation == 0


def test_p1_on_the_interval():
    problem = bb.Problem("abs(x - 1.3)", 5, domain=(0, 2), upper=1)
    found = bb.baseline(problem, "p1")
    knots = np.linspace(0, 2, 6)
    squared = quad(
        lambda x: (abs(x - 1.3) - np.interp(x, knots, abs(knots - 1.3))) ** 2,
        1.2,
        1.6,
        points=[1.3],
    )[0]
    assert found.l2_error == pytest.approx(np.sqrt(squared), rel=1e-12, abs=0)
    assert (found.polynomial, found.violation) == (None, pytest.approx(0.3))


@pytest.mark.parametrize("dimension", [2, 3])
def test_p1_on_a_simplex(dimension):
    affine = bb.baseline(bb.Problem("1 + x - 0.5*y", 3, dimension=dimension), "p1")
    assert affine.l2_error < 1e-14
    curved = [bb.Problem("x*y + x^2", degree, dimension=dimension) for degree in (2, 4)]
    coarse, fine = (bb.baseline(problem, "p1") for problem in curved)
    points = control_points(dimension, 4)
    assert fine.function(*points) == pytest.approx(curved[1].evaluate(*points))
    assert coarse.l2_error / fine.l2_error == pytest.approx(4, rel=0.1, abs=0)


@pytest.mark.parametrize(
    ("target", "degree", "error", "converged"),
    [
        ("f0", 5, 5.1e-3, True),
        ("f0", 10, 7.2e-6, True),
        ("f1", 16, 7.4e-12, True),
        ("f2", 10, 0.14, False),
    ],
)
def test_cpcd_reproduces_an_independent_implementation(target, degree, error, converged):
    found = bb.baseline(bb.Problem(target, degree, constraint="cone"), "cpcd")
    assert found.l2_error == pytest.approx(error, rel=0.04, abs=0)
    assert (found.converged, bool(found.message)) == (converged, not converged)
    assert found.violation < 1e-14


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_cpcd_at_the_lowest_degrees(degree):
    found = bb.baseline(bb.Problem(f"2 + x^{degree}", degree, lower=1), "cpcd")
    assert found.l2_error < 1e-10


@pytest.mark.parametrize("constraint", ["linear", "cone"])
def test_zhang_shu_scales_just_enough(constraint):
    found = bb.baseline(bb.Problem("x - 0.25", 1, constraint=constraint), "zhang-shu")
    assert found.polynomial.coefficients("bernstein") == pytest.approx([0, 0.5], abs=1e-15)
    problem = bb.Problem("f2", 9, constraint=constraint, upper=0.7, preserve_mass=True)
    found = bb.baseline(problem, "zhang-shu")
    assert max(found.violation, found.mass_error) < 1e-14
    assert found.l2_error > found.reference_error


def test_refusals():
    with pytest.raises(bb.Unsupported, match="interval"):
        bb.baseline(bb.Problem("g0", 2), "cpcd")
    with pytest.raises(bb.Unsupported, match="mean"):
        bb.baseline(bb.Problem("x - 0.9", 2), "zhang-shu")
    with pytest.raises(bb.InvalidProblem, match="zhang-shu"):
        bb.baseline(bb.Problem("f0", 2), "zhangshu")
