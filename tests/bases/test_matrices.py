from itertools import product
from math import comb, factorial, perm

import basix
import modepy
import numpy as np
import pytest
from flint import arb, fmpq
from numpy.polynomial import Chebyshev, Legendre, Polynomial
from numpy.testing import assert_allclose
from scipy.interpolate import BPoly
from scipy.linalg import hilbert

from bernbench.bases import legendre, matrices
from bernbench.bases.evaluation import vandermonde
from bernbench.bases.exact import BASES
from bernbench.bases.indices import modes, multi_indices, space_size
from bernbench.bases.integration.quadrature import gauss, simplex_rule
from bernbench.caches import cold_caches
from bernbench.numerics.arithmetic import precision

SHAPES = [(1, 0, 2), (1, 7, 3), (2, 4, 2), (3, 3, 1), (4, 2, 2)]
X = np.linspace(0, 1, 23)


def inside(dimension, count=40):
    return np.random.default_rng(0).dirichlet(np.ones(dimension + 1), count).T[1:]


def assert_product(left, right, expected):
    """``left @ right`` is ``expected``, to the rounding of its largest sum."""
    rounding = 16 * np.finfo(float).eps * (np.abs(left) @ np.abs(right)).max(axis=0)
    assert (np.abs(left @ right - expected) <= rounding).all()


@pytest.mark.parametrize("degree", [0, 1, 6, 200])
def test_bernstein_values_match_scipy(degree):
    expected = BPoly(np.eye(degree + 1)[:, None], [0, 1])(X)
    assert_allclose(vandermonde("bernstein", degree, X[None]), expected, rtol=0, atol=2e-14)


def test_other_bases_match_numpy():
    for basis, series, scale in [
        ("legendre", Legendre, np.sqrt(2 * np.arange(9) + 1)),
        ("chebyshev", Chebyshev, 1),
    ]:
        expected = np.array([series.basis(k, domain=(0, 1))(X) for k in range(9)]).T * scale
        assert_allclose(vandermonde(basis, 8, X[None]), expected, rtol=0, atol=1e-13)
    converted = matrices.conversion("chebyshev", "monomial", 1, 8)[:, 8]
    assert (converted == Chebyshev.basis(8, domain=(0, 1)).convert(kind=Polynomial).coef).all()


@pytest.mark.parametrize(
    ("cell", "dimension"), [("interval", 1), ("triangle", 2), ("tetrahedron", 3)]
)
def test_bernstein_basis_is_basix_s_up_to_order(cell, dimension):
    element = basix.create_element(
        basix.ElementFamily.P, getattr(basix.CellType, cell), 4, basix.LagrangeVariant.bernstein
    )
    points = inside(dimension)
    theirs = element.tabulate(0, np.ascontiguousarray(points.T))[0, :, :, 0]
    apart = np.abs(vandermonde("bernstein", 4, points)[:, :, None] - theirs[:, None]).max(axis=0)
    assert sorted(apart.argmin(axis=1)) == list(range(element.dim))
    assert apart.min(axis=1).max() < 1e-13


@pytest.mark.parametrize("dimension", [2, 3])
def test_simplex_modes_are_modepy_s_up_to_order_and_sign(dimension):
    basis = modepy.orthonormal_basis_for_space(modepy.PN(dimension, 5), modepy.Simplex(dimension))
    points = inside(dimension)
    theirs = modepy.vandermonde(basis.functions, 2 * points - 1) * 2 ** (dimension / 2)
    apart = np.abs(np.abs(legendre.vandermonde(5, points))[:, :, None] - np.abs(theirs)[:, None])
    assert apart.max(axis=0).min(axis=1).max() < 1e-12


@pytest.mark.parametrize(("dimension", "degree", "elevation"), SHAPES)
def test_the_paper_s_identities(dimension, degree, elevation):
    shape = dimension, degree, elevation
    mass, elevated = (matrices.mass_matrix(dimension, n) for n in (degree, degree + elevation))
    e, r = matrices.elevation_matrix(*shape), matrices.mass_factor(dimension, degree)
    q, u = matrices.mass_eigenvectors(*shape), matrices.u_matrix(*shape)
    assert_allclose(e.T @ elevated @ e, mass, rtol=0, atol=1e-16)
    assert_allclose(r.T @ r, mass, rtol=0, atol=2e-16)
    assert_product(q.T, q, np.eye(len(mass)))
    assert_allclose(elevated @ q, q * matrices.mass_eigenvalues(*shape), rtol=0, atol=1e-16)
    # U Uᵀ = E M⁻¹ Eᵀ, in a form with no inverse: U R = E, since M = RᵀR.
    assert_product(u, r, e)
    assert_product(u, u.T, 2 * matrices.w_matrix(*shape))


@pytest.mark.parametrize(("dimension", "degree", "elevation"), SHAPES)
def test_matrices_agree_with_values_and_integrals(dimension, degree, elevation):
    points, weights = simplex_rule(dimension, 2 * degree)
    names = [name for name in BASES if name != "chebyshev" or dimension == 1]
    for source in names:
        table = vandermonde(source, degree, points)
        mass = table.T * weights @ table
        assert_allclose(matrices.mass_matrix(dimension, degree, source), mass, rtol=0, atol=1e-14)
        means = weights @ table * factorial(dimension)
        assert_allclose(matrices.mean_weights(dimension, degree, source), means, rtol=0, atol=1e-14)
        assert_allclose(table @ matrices.constant(dimension, degree, source), 1, rtol=0, atol=1e-14)
        for target in names:
            change = matrices.conversion(source, target, dimension, degree, elevation)
            assert_product(vandermonde(target, degree + elevation, points), change, table)


def test_entries_are_rounded_once_even_at_degree_200():
    mass = matrices.mass_matrix(1, 200)
    for i, j in [(0, 0), (0, 200), (77, 130)]:
        exact = comb(200, i) * comb(200, j) * factorial(400 - i - j) * factorial(i + j)
        assert mass[i, j] == exact / factorial(401)
    values = matrices.mass_eigenvalues(1, 200)
    assert values[0] / values[-1] == pytest.approx(comb(401, 200), rel=1e-15, abs=0)
    assert (matrices.mass_matrix(1, 12, "monomial") == hilbert(13)).all()


def shifted_legendre_coefficient(j, i, n):
    """Pⱼ = Σ (−1)ʲ⁻ᵏ C(j, k)² xᵏ(1 − x)ʲ⁻ᵏ, raised to degree n by (x + 1 − x)ⁿ⁻ʲ."""
    terms = ((-1) ** (j - k) * comb(j, k) ** 2 * comb(n - j, i - k) for k in range(min(i, j) + 1))
    return fmpq(sum(terms), comb(n, i))


@pytest.mark.parametrize(
    ("degree", "elevation", "order"),
    [(0, 0, 0), (1, 0, 1), (2, 0, 0), (8, 1, 1), (9, 4, 2), (43, 0, 0), (190, 0, 0), (30, 900, 2)],
)
def test_the_recurrence_gives_the_closed_form_to_the_last_bit(degree, elevation, order):
    n, shape = degree + elevation, (1, degree, elevation, order)
    u, (high, low) = (
        matrices.conversion("legendre", "bernstein", *shape),
        matrices.split_eigenvectors(*shape),
    )
    rows = {0, (n - order) // 3, (n - order) // 2, (n - order + 1) // 2, n - order}
    with precision(300):
        for i, j in product(rows, range(degree + 1)):
            near = [shifted_legendre_coefficient(j, i + k, n) for k in range(order + 1)]
            entry = arb(np.diff(near, order)[0]) * perm(n, order) / perm(degree, order)
            entry *= arb(2 * j + 1).sqrt()
            value = arb(factorial(n) ** 2) / (factorial(n + j + 1) * factorial(n - j))
            assert u[i, j] == float(entry) and high[i, j] == float(entry * value.sqrt())
            missed = float(entry * value.sqrt() - high[i, j] - low[i, j])
            assert abs(missed) <= 2.0**-106 * abs(high[i, j])
            assert matrices.mass_eigenvalues(*shape[:3])[j] == float(value)
            if not elevation and not order:
                assert matrices.mass_factor(1, degree)[j, i] == float(entry * value)


def test_integers_too_long_for_float64_take_the_rational_route(monkeypatch):
    quick = matrices.u_matrix(1, 9, 2), matrices.mass_factor(1, 9)
    monkeypatch.setattr("bernbench.bases.hahn._LONGEST_NORM", 0)
    with cold_caches():
        assert (matrices.u_matrix(1, 9, 2) == quick[0]).all()
        assert (matrices.mass_factor(1, 9) == quick[1]).all()


def test_cached_matrices_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        matrices.mass_matrix(1, 3)[0, 0] = 0


def test_cosine_form_is_the_general_conversion():
    assert (
        matrices.legendre_cosines(15) == matrices.conversion("legendre", "chebyshev", 1, 15)
    ).all()


def test_differentiation_matches_numpy():
    c = np.random.default_rng(1).normal(size=12)
    series = Legendre(c * np.sqrt(2 * np.arange(12) + 1), domain=(0, 1))
    slopes = legendre.differentiate(legendre.vandermonde(11, X[None])) @ c
    assert_allclose(slopes, series.deriv()(X), rtol=0, atol=1e-12)


def test_indices_are_complete_and_graded():
    assert multi_indices(2, 2) == ((2, 0, 0), (1, 1, 0), (1, 0, 1), (0, 2, 0), (0, 1, 1), (0, 0, 2))
    assert modes(3, 5)[: space_size(3, 2)] == modes(3, 2)


@pytest.mark.parametrize("power", [0, 1, 2, 5])
def test_gauss_rules_have_the_stated_exactness(power):
    nodes, weights = gauss(9, power)
    for k in range(17):
        exact = factorial(k) * factorial(power) / factorial(k + power + 1)
        assert weights @ nodes**k == pytest.approx(exact, rel=2e-15, abs=0)
