import math
import warnings

import numpy as np
import pytest
from numpy.polynomial import Polynomial as Power
from numpy.testing import assert_allclose

import bernbench as bb
from bernbench.bases.curves import conversion
from bernbench.bases.curves.extrema import extrema
from bernbench.bases.curves.subdivision import depth_below_zero
from bernbench.bases.exact import BASES
from bernbench.numerics.arithmetic import precision, to_arb
from bernbench.targets.expressions import parse


def test_on_an_interval():
    p = bb.Polynomial([0, 0, 4], "bernstein", (1, 3))
    x = np.linspace(1, 3, 6).reshape(2, 3)
    for form in (p, p.to_numpy(), p.to_scipy()):
        assert_allclose(form(x), (x - 1) ** 2, rtol=0, atol=1e-14)
    assert isinstance(p(2), float)
    assert p(np.zeros(0)).shape == (0,)
    assert p.integral() == pytest.approx(8 / 3, rel=1e-15, abs=0)
    assert p.coefficients("Monomial").tolist() == [0, 0, 4]
    assert p.coefficients("bernstein", elevation=1).tolist() == [0, 0, 4 / 3, 4]


def test_on_a_triangle():
    p = bb.Polynomial([1, 2, 5], "bernstein", [(1, 1), (3, 1), (1, 4)])
    assert_allclose(p([1, 3, 1], [1, 1, 4]), [1, 2, 5], rtol=1e-15, atol=0)
    assert p.integral() == pytest.approx(8, rel=1e-15, abs=0)
    with pytest.raises(bb.InvalidProblem, match="2 coordinate"):
        p(0.5)
    with pytest.raises(bb.Unsupported):
        p.to_numpy()
    with pytest.raises(bb.InvalidProblem, match="fit no degree"):
        bb.Polynomial([1, 2], domain=[(0, 0), (1, 0), (0, 1)])


def test_only_a_conversion_that_loses_digits_warns():
    rough = bb.Polynomial(1 / np.arange(1, 62), "legendre")
    for basis in ("bernstein", "monomial"):
        with pytest.warns(bb.AccuracyWarning, match="cancel"):
            rough.coefficients(basis)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rough.coefficients("chebyshev")
        bb.Polynomial(np.ones(61)).coefficients("monomial")


def test_extrema_finds_dips_that_no_grid_would():
    with precision(300):
        # (x − ½)²(x − ½ − 2⁻²⁰)²: two minima a millionth apart, one of them on a bisection point.
        power = Power.fromroots([0.5, 0.5 + 2.0**-20])
        square = np.convolve(to_arb(power.coef), to_arb(power.coef))
        found = extrema(square, (1,))
    assert sorted(float(e.point) for e in found) == pytest.approx(
        [0.5, 0.5 + 2.0**-20], rel=0, abs=1e-15
    )
    assert max(abs(float(e.value)) for e in found) < 1e-50


def test_extrema_labels_ends_and_handles_constants():
    with precision(200):
        found = extrema(to_arb(np.array([0.0, 1.0, -1.0])))
        assert sorted((float(e.point), e.sign) for e in found) == [(0, 1), (0.5, -1), (1, 1)]
        assert [float(e.value) for e in extrema(to_arb(np.array([3.0, 0.0])))] == [3, 3]


@pytest.mark.parametrize(
    ("target", "depth"),
    [
        ("(x - 0.3137)^2 + (y - 0.2111)^2 - 1e-7", 1e-7),
        ("(x - y - 0.0123)^2 - 1e-3", 1e-3),
        ("(x - 0.21)^2 + (y - 0.33)^2 + (z - 0.17)^4 - 1e-5", 1e-5),
        ("(x - 0.3137)^2 + (y - 0.2111)^2 + 1e-9", 0),
    ],
)
def test_subdivision_finds_the_least_value(target, depth):
    problem = bb.Problem(target, 4)
    bernstein = problem.polynomial(problem.projection.legendre, "legendre").coefficients(
        "bernstein"
    )
    assert depth_below_zero(bernstein, problem.dimension, 4) == pytest.approx(
        depth, rel=0, abs=1e-13
    )


def test_power_coefficients_are_in_the_domain_s_own_coordinates():
    cube = bb.solve(bb.Problem("x^3", 3, lower=None, domain=(-1, 1))).polynomial
    assert_allclose(cube.coefficients("monomial"), [-1, 6, -12, 8], rtol=0, atol=1e-13)
    assert_allclose(cube.coefficients("power"), [0, 0, 0, 1], rtol=0, atol=1e-14)
    posed = bb.Problem("1 + 2*x - 3*x*y + y^2", 2, lower=None, domain=[(1, 1), (3, 1), (0, 2)])
    powers = bb.solve(posed).polynomial.coefficients("power")
    assert_allclose(powers, [1, 2, 0, 0, -3, 1], rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("degree", "domain"),
    [
        (3, (-1, 1)),
        (8, (1990, 2020)),
        (30, (0, 1)),
        (300, (-2, 5)),
        (6, [(10, 10), (12, 10), (10, 11)]),
    ],
)
def test_the_written_form_pastes_into_python_and_back(degree, domain):
    rng = np.random.default_rng(0)
    vertices = np.array(domain, dtype=float).reshape(len(domain), -1)
    size = math.comb(degree + vertices.shape[1], degree)
    polynomial = bb.Polynomial(rng.normal(size=size) / size, "legendre", domain)
    points = (rng.dirichlet(np.ones(len(vertices)), 50) @ vertices).T
    text, expected = polynomial.expression(), polynomial(*points)
    pasted = eval(text, {"__builtins__": {}}, dict(zip("xy", points, strict=False)))
    assert_allclose(pasted, expected, rtol=0, atol=1e-11)
    assert_allclose(parse(text).rounded(points)[0], expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("source", BASES)
@pytest.mark.parametrize("target", BASES)
def test_polynomial_arithmetic_converts_as_the_exact_matrices_do(source, target):
    given = np.random.default_rng(1).normal(size=10)
    found = [float(entry) for entry in conversion.on_interval(given, source, target, 2)]
    expected = bb.Polynomial(given, source).extended(target, 2).astype(float)
    assert_allclose(found, expected, rtol=1e-15, atol=1e-60)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_a_point_that_is_no_number_spoils_no_other_value(basis, missing):
    curve = bb.Polynomial([1, 2, 5], basis)
    with np.errstate(invalid="ignore"):
        assert curve([missing, 0.5])[1] == curve([0.25, 0.5])[1]
