"""Targets as people bring them: each is right, or refused or warned of with the cause."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.interpolate import interp1d

import bernbench as bb

pytestmark = pytest.mark.filterwarnings("error::bernbench.AccuracyWarning")

WIDE = (-1e4, 1e4)


def mass(target, **arguments):
    problem = bb.Problem(target, 4, lower=None, **arguments)
    return problem.mean * problem.simplex.volume


def near(value, rel=1e-14):
    return pytest.approx(value, rel=rel, abs=0)


def bump_mass(centre):
    return math.sqrt(math.pi / 200) * special.erf(50**0.5 * np.array([centre, 1 - centre])).sum()


RAMP = np.vectorize(lambda x: max(0, x - 0.3))
HAT = np.vectorize(lambda x: max(0, 0.004 - abs(x - 0.4123)))


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        (
            lambda x: np.sum([np.exp(-50 * (x - c) ** 2) for c in (0.2, 0.3)]),
            bump_mass(0.2) + bump_mass(0.3),
        ),
        (lambda x: np.max([x, 1 - x]), 0.75),
        (lambda x: np.linalg.norm([x, 1]), (2**0.5 + math.asinh(1)) / 2),
        (lambda x: x * np.mean(x), 1 / 3),
        (lambda x: x if np.all(x > 0.5) else 0 * x, 0.375),
        (lambda x: max(0, x - 0.3), 0.245),
        (lambda x: 1 if x < 0.25 else x, 0.71875),
        (math.sin, 1 - math.cos(1)),
        (lambda x: np.ones(len(x)) * x[:], 0.5),
        (RAMP, 0.245),
        (lambda x: 2.0 * RAMP(x), 0.49),
        (lambda x: RAMP(x) + x, 0.745),
        (lambda x: 1 + HAT(x), 1 + 0.004**2),
        (lambda x: x + HAT(x), 0.5 + 0.004**2),
    ],
)
def test_a_callable_means_what_it_means_point_by_point(target, expected):
    assert mass(target) == near(expected)


def test_what_lies_under_a_mask_is_no_value():
    with pytest.raises(bb.InvalidProblem, match="NaN at x = 0"):
        mass(lambda x: np.ma.sqrt(x - 0.5))


def test_scalar_and_reducing_callables_on_a_triangle():
    assert mass(lambda x, y: math.exp(x + y), dimension=2) == near(1)
    assert mass(lambda x, y: np.sum([x, y * y]), dimension=2) == near(1 / 4)


def test_sympy_and_mpmath():
    sympy, mpmath = pytest.importorskip("sympy"), pytest.importorskip("mpmath")
    x, y, t = sympy.symbols("x y t")
    for target in (sympy.sin(t), sympy.sin, sympy.Lambda(t, sympy.sin(t)), mpmath.sin):
        assert mass(target) == near(1 - math.cos(1))
    assert mass(sympy.Piecewise((0, x < 0.3), (x, True))) == near(0.455)
    assert mass(sympy.sinc(x)) == near(special.sici(1)[0])
    assert mass(sympy.Poly(x * y)) == near(1 / 24)
    assert mass(sympy.jn(0, x)) == near(special.sici(1)[0])
    assert mass(sympy.Derivative(sympy.sin(x), x)) == near(math.sin(1))
    for target, cause in [
        (t * x, r"symbol\(s\) t"),
        (sympy.DiracDelta(x - 0.5), "no value at a point"),
        (sympy.Function("f")(x), "no value at a point"),
        (sympy.Eq(y, x**2), "right-hand side"),
    ]:
        with pytest.raises(bb.InvalidProblem, match=cause):
            mass(target)


@pytest.mark.parametrize("domain", [(0.3, 0.9), (-0.7, 0.1), (1e6 + 0.1, 1e6 + 0.7)])
def test_a_callable_is_never_called_outside_the_domain(domain):
    line, seen = interp1d(domain, [-1, 3]), []

    def target(x):
        seen.extend((np.min(x), np.max(x)))
        return line(x)

    problem = bb.Problem(target, 3, domain=domain)
    bb.judge(bb.solve(problem))
    assert (min(seen), max(seen)) == domain
    assert problem.mean == near(1, 1e-9)


def test_nor_outside_a_triangle():
    assert mass(lambda x, y: 1 if x >= 0 <= y <= 1 - x else math.nan, dimension=2) == near(0.5)


@pytest.mark.parametrize("domain", [(-1, 1), (0, 1), (-1, 2), (-3, 0)])
@pytest.mark.parametrize(
    ("text", "stable"),
    [
        ("sin(x)/x", lambda x: np.sinc(x / np.pi)),
        ("x/(exp(x)-1)", lambda x: 1 / special.exprel(x)),
        ("x^2*exp(x)/(exp(x)-1)^2", lambda x: np.exp(x) / special.exprel(x) ** 2),
        ("(1-cos(x))/x^2", lambda x: np.sinc(x / 2 / np.pi) ** 2 / 2),
        ("(x^2-0.09)/(x-0.3)", lambda x: x + 0.3),
    ],
)
def test_a_removable_singularity_works_anywhere(text, stable, domain):
    found, expected = (bb.Problem(f, 8, domain=domain) for f in (text, stable))
    assert_allclose(found.projection.legendre, expected.projection.legendre, rtol=0, atol=2e-15)
    assert_allclose(found.evaluate([0, 0.3]), stable(np.array([0, 0.3])), rtol=1e-13, atol=0)


def test_removable_singularities_of_callables_and_on_a_triangle():
    for target in (lambda x: np.sin(x) / x, lambda x: math.sin(x) / x):
        assert mass(target, domain=(-1, 1)) == near(2 * special.sici(1)[0])
    assert mass("(x^2 - y^2)/(x - y)") == near(1 / 3)


@pytest.mark.parametrize(
    ("text", "domain"),
    [
        ("(1-cos(x))/x**2", (0, 10)),
        ("x/(exp(x)-1)", (-1, 1)),
        ("x**2*exp(x)/(exp(x)-1)**2", (0, 1)),
        ("x**2/(1-cos(x))", (-1, 2)),
        ("sin(pi*x)/(x-1)", (0, 2)),
        ("sin(5*x)/sin(x)", (0, 7)),
        ("sin(x)/(x-pi)", (0, 5)),
        ("cos(x)/(x-pi/2)", (0, math.pi / 2)),
        ("(1-cos(x-0.3217))/(x-0.3217)**2", (0, 1)),
        ("sin(x)/x + exp(-1e6*x)", (0, 1)),
        ("1 + (1-exp(-1e14*x*x))/(1e14*x*x)", (0, 1)),
    ],
)
def test_a_callable_loses_its_noise_beside_a_removable_singularity_and_nothing_else(text, domain):
    function = eval(f"lambda x: {text}", dict(vars(np)))
    found, expected = (bb.Problem(f, 12, domain=domain).projection for f in (function, text))
    assert_allclose(found.legendre, expected.legendre, rtol=0, atol=2e-14)
    assert found.error == pytest.approx(expected.error, rel=0, abs=2e-14)


def test_an_expression_that_cancels_is_judged_in_more_bits():
    posed = {"degree": 12, "constraint": "cone", "domain": (0, 10)}
    right = bb.Problem(lambda x: np.sinc(x / 2 / np.pi) ** 2 / 2, **posed)
    score = bb.judge(bb.solve(bb.Problem("(1-cos(x))/x^2", **posed)))
    assert score.l2_error == near(bb.reference(right).l2_error, 1e-7)
    assert score.l2_error == near(2.8e-7, 0.05)


def test_a_callable_with_few_digits_gets_a_fair_estimate():
    noisy, right = (bb.Problem(f, 12) for f in (lambda x: np.sin(x).astype("float32"), "sin(x)"))
    with pytest.warns(bb.AccuracyWarning, match="As an expression"):
        assert abs(noisy.projection_error - right.projection_error) <= noisy.quadrature_error < 1e-6


@pytest.mark.parametrize("target", ["-log(x)", "-log(1 - x)", lambda x: -math.log(x)])
@pytest.mark.parametrize("degree", [0, 7, 60])
def test_the_logarithm_has_its_known_error(target, degree):
    assert bb.Problem(target, degree).projection_error == near(1 / (degree + 1), 1e-12)


@pytest.mark.parametrize(("a", "b"), [(0.8, 2), (2, 0.7), (0.6, 0.9)])
def test_a_density_that_is_infinite_at_an_end(a, b):
    problem = bb.Problem(stats.beta(a, b).pdf, 6, preserve_mass=True)
    square = special.beta(2 * a - 1, 2 * b - 1) / special.beta(a, b) ** 2
    assert (problem.mean, problem.norm**2) == near((1, square), 1e-12)
    assert bb.judge(bb.solve(problem)).verdict == "accurate"


def test_other_square_integrable_singularities():
    assert mass("(x - 1)^(-1/3)", domain=(1, 2)) == near(1.5)
    assert mass("log(abs(x - 0.3))") == near(0.3 * math.log(0.3) + 0.7 * math.log(0.7) - 1)
    assert bb.Problem("-log(x)", 1).evaluate([0, 1]).tolist() == [math.inf, 0]


@pytest.mark.parametrize(
    ("target", "where"),
    [
        ("tan(2*x)", r"x = 0\.785398.*a pole"),
        (lambda x: math.tan(2 * x), r"x = 0\.785398.*a pole"),
        ("1/(x^2-0.5)", r"x = 0\.707106.*a pole"),
        ("1 + 1e-9/(x - 0.4321)", r"x = 0\.4321:.*a pole"),
        (lambda x: 1 + 1e-12 / x, "x = 0:.*a pole"),
        ("gamma(x - 0.5)", r"x = 0\.5:.*a pole"),
        ("1/sqrt(abs(x - 0.3))", r"x = 0\.3:.*square is not integrable"),
        (stats.beta(2, 0.5).pdf, "x = 1:.*square is not integrable"),
        ("1/(x^2 + y^2 - 0.3)", "a pole"),
        ("1/((x - 0.31)^2 + (y - 0.22)^2)", r"\(0\.31, 0\.22\).*a pole"),
    ],
)
def test_a_pole_is_refused_and_named(target, where):
    with pytest.raises(bb.InvalidProblem, match=where):
        bb.Problem(target, 4)


@pytest.mark.parametrize("target", [lambda x: 1 / (x * x - 0.6 * x + 0.09), "sin(1/x)/x"])
def test_so_is_one_that_rounding_or_oscillation_disguises(target):
    with pytest.raises(bb.InvalidProblem, match=r"float64 cannot resolve it.*a pole"):
        bb.Problem(target, 4)


def test_a_domain_may_stop_just_short_of_a_pole():
    for target in ("1/x", lambda x: 1 / x):
        assert mass(target, domain=(1e-16, 1)) == near(16 * math.log(10))


def test_a_callable_s_pole_inside_a_triangle():
    with pytest.raises(bb.InvalidProblem, match=r"\(0\.31, 0\.22\).*a pole"):
        bb.Problem(lambda x, y: 1 / ((x - 0.31) ** 2 + (y - 0.22) ** 2), 2, dimension=2)


@pytest.mark.parametrize(
    ("text", "domain", "expected"),
    [
        ("exp(-50*(x - 777)^2)", WIDE, math.sqrt(math.pi / 50)),
        ("1 + exp(-1e12*(x - 0.3217)^2)", None, 1 + math.sqrt(math.pi) * 1e-6),
        ("1 + 1/cosh(1e7*(x - 0.61))^2", None, 1 + 2e-7),
        ("1 + (abs(x - 0.3217) < 1e-7)", None, 1 + 2e-7),
        ("x + max(0, 1 - 1e6*abs(x - 0.77))", None, 0.5 + 1e-6),
        ("1 + exp(1e10*(cos(x - 0.3) - 1))", None, 1 + 2 * math.pi * special.i0e(1e10)),
        ("1 + exp(-1e10*sin(300*pi*x + 0.1)^2)", None, 1 + special.i0e(5e9)),
        ("1 + floor(x + 0.7000001) - floor(x + 0.7)", None, 1 + 1e-7),
        ("1/(1e-12 + (x - 0.3)^2)", None, 1e6 * (math.atan(3e5) + math.atan(7e5))),
    ],
)
def test_an_expression_s_narrow_features_are_found(text, domain, expected):
    assert mass(text, domain=domain) == near(expected, 1e-13)


def test_a_low_peak_between_a_triangle_s_nodes_is_warned_of():
    problem = bb.Problem("x + 0.1*exp(-1e7*((x - 0.31)^2 + (y - 0.22)^2))", 4)
    with pytest.warns(bb.AccuracyWarning, match="did not converge"):
        assert problem.quadrature_error >= 0.1 * math.sqrt(math.pi / 2e7)  # The peak's norm.


CENTRES = np.array([0.2123, 0.777])
NEEDLE = stats.norm(0.4321, 1e-7)


@pytest.mark.parametrize(
    ("target", "extra"),
    [
        (lambda x: 1 + math.exp(-1e14 * (x - 1 / 3) ** 2), 1e-7 * math.pi**0.5),
        (
            lambda x: 1 + sum(np.exp(-1e14 * (x - CENTRES[k]) ** 2) for k in (0, 1)),
            2e-7 * math.pi**0.5,
        ),
        (lambda x: 1 + 1e-7 * NEEDLE.pdf(x), 1e-7),
        (interp1d([0, 0.3, 0.3000001, 0.3000002, 1], [1, 1, 2, 1, 1]), 1e-7),
    ],
)
def test_a_callable_is_searched_at_its_own_numbers(target, extra):
    assert mass(target) == near(1 + extra)


def test_otypes_that_truncate_are_warned_of():
    with pytest.warns(bb.AccuracyWarning, match="otypes truncates"):
        assert mass(np.vectorize(lambda x: 3 * x, otypes=[int])) == near(1)
    assert mass(np.vectorize(lambda x: math.floor(3 * x), otypes=[int])) == near(1)


def test_the_estimate_covers_the_noise_that_a_bridge_is_fitted_to():
    text = "(x - sin(x))/x**3"
    noisy, right = (
        bb.Problem(f, 12, domain=(0, 0.01)) for f in (lambda x: (x - np.sin(x)) / x**3, text)
    )
    with pytest.warns(bb.AccuracyWarning, match="As an expression"):
        missed = 0.1 * np.linalg.norm(noisy.projection.legendre - right.projection.legendre)
        assert missed <= noisy.quadrature_error < 1e-9


def test_a_callable_s_narrow_peak_is_found_or_warned_of():
    assert mass(stats.norm(777, 0.1).pdf, domain=WIDE) == near(1, 1e-13)

    def needle(x):  # Its centre is none of its own numbers.
        return stats.norm.pdf(x - 700, 77, 1e-3)

    with pytest.warns(bb.AccuracyWarning, match="breakpoints="):
        mass(needle, domain=WIDE)
    for given in (777, [777], np.array([-5, 777.0]), "777, 2*pi"):
        assert mass(lambda x: 1 + needle(x), domain=WIDE, breakpoints=given) == near(20001, 1e-13)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("max(0, x-0,5)", "'0,5' is read as two arguments"),
        ("1/(1+25*x2)", r"dimension 2.*x\^2"),
        ("x²^3", r"\(x\^2\)\^3"),
        ("x^1/3", r"\^\(1/3\)"),
    ],
)
def test_a_valid_but_doubtful_reading_is_warned_of(text, doubt):
    with pytest.warns(bb.AccuracyWarning, match=doubt):
        bb.Problem(text, 2)


@pytest.mark.parametrize("text", ["max(0,1-x)", "max(0, x, 5)", "x1*x2", "x^2/3", "max(0,0.5,x)"])
def test_a_plain_reading_is_not(text):
    assert bb.Problem(text, 1).norm > 0


def test_the_estimate_covers_the_true_error_where_quadrature_warns():
    problem = bb.Problem("sin(1/x)", 0, lower=None)
    with pytest.warns(bb.AccuracyWarning, match="did not converge"):
        missed = abs(problem.mean - (math.sin(1) - special.sici(1)[1]))
    assert missed <= problem.quadrature_error < 1e-2
    assert 0 < bb.Problem("f2", 5).quadrature_error < 1e-15
