"""The float64 matrices of the bases: computed exactly, rounded once, cached and read-only.

All are on the unit simplex. The letters are the paper's, with m = degree, n = m + elevation.
"""

from math import comb, isqrt

import numpy as np
from flint import fmpq_mat

from bernbench.bases import exact
from bernbench.bases.exact import ExactMatrix
from bernbench.bases.hahn import IntervalModes, interval_modes
from bernbench.bases.indices import modes, multinomial, space_size
from bernbench.caches import cached
from bernbench.numerics.arithmetic import Floats, frozen

_cached = cached(512)


def _by_recurrence(
    dimension: int, degree: int, elevation: int, order: int = 0
) -> IntervalModes | None:
    """Q, U, R and Λ on the interval, where they need no rational matrix."""
    return interval_modes(degree, elevation, order) if dimension == 1 else None


@_cached
def conversion(
    source: str, target: str, dimension: int, degree: int, elevation: int = 0, order: int = 0
) -> Floats:
    """The map from q's ``source`` coefficients to ``target`` ones of degree n, or to Dᵏq's."""
    is_u = (source, target) == ("legendre", "bernstein")
    is_r = (source, target) == ("bernstein", "legendre") and not (elevation or order)
    if (is_u or is_r) and (found := _by_recurrence(dimension, degree, elevation, order)):
        return found.u_matrix() if is_u else found.mass_factor()
    return exact.change_of_basis(source, target, dimension, degree, elevation, order).rounded()


def elevation_matrix(dimension: int, degree: int, elevation: int) -> Floats:
    """E: Bernstein coefficients of degree m to those of degree n."""
    return conversion("bernstein", "bernstein", dimension, degree, elevation)


def mass_factor(dimension: int, degree: int, basis: str = "bernstein") -> Floats:
    """R: coefficients in ``basis`` to orthonormal Legendre ones, so that RᵀR = M."""
    return conversion(basis, "legendre", dimension, degree)


@_cached
def mass_matrix(dimension: int, degree: int, basis: str = "bernstein") -> Floats:
    """M: the integrals of the products of the basis functions."""
    return exact.change_of_basis(basis, "legendre", dimension, degree).gram().rounded()


@_cached
def mass_eigenvalues(dimension: int, degree: int, elevation: int = 0) -> Floats:
    """The diagonal of Λⁿ, for the modes up to degree m."""
    if found := _by_recurrence(dimension, degree, elevation):
        return found.eigenvalues()
    values = exact.mass_eigenvalues(dimension, degree + elevation, degree)
    return ExactMatrix(fmpq_mat([values])).rounded()[0]


@_cached
def split_eigenvectors(
    dimension: int, degree: int, elevation: int = 0, order: int = 0
) -> tuple[Floats, Floats]:
    """``mass_eigenvectors`` and its rounding error, for sums in twice the working precision."""
    if found := _by_recurrence(dimension, degree, elevation, order):
        return found.eigenvectors()
    return exact.eigenvectors(dimension, degree, elevation, order).split()


def mass_eigenvectors(dimension: int, degree: int, elevation: int = 0) -> Floats:
    """Qⁿ, for the modes up to degree m. Its columns are orthonormal, and Mⁿ Qⁿ = Qⁿ Λⁿ."""
    return split_eigenvectors(dimension, degree, elevation)[0]


def u_matrix(dimension: int, degree: int, elevation: int = 0) -> Floats:
    """U: orthonormal Legendre coefficients to Bernstein ones of degree n. E M⁻¹ Eᵀ = U Uᵀ."""
    return conversion("legendre", "bernstein", dimension, degree, elevation)


@_cached
def w_matrix(dimension: int, degree: int, elevation: int = 0) -> Floats:
    """W = ½ U Uᵀ."""
    u = exact.change_of_basis("legendre", "bernstein", dimension, degree, elevation)
    return frozen(ExactMatrix(u.rational.transpose(), left=u.right).gram().rounded() / 2)


@_cached
def mean_weights(dimension: int, degree: int, basis: str = "bernstein") -> Floats:
    """The mean of each basis function over the simplex."""
    if basis == "bernstein":
        return frozen(np.full(size := space_size(dimension, degree), 1 / size))
    if basis == "monomial":  # α! d!/(|α| + d)!
        exponents = modes(dimension, degree)
        return frozen(np.array([1 / multinomial((dimension, *alpha)) for alpha in exponents]))
    factor = exact.change_of_basis(basis, "legendre", dimension, degree)
    return ExactMatrix(fmpq_mat(factor.rational.tolist()[:1]), right=factor.right).rounded()[0]


def constant(dimension: int, degree: int, basis: str = "bernstein") -> Floats:
    """The coefficients of the polynomial 1."""
    size = space_size(dimension, degree)
    if basis == "bernstein":
        return np.ones(size)
    return np.eye(1, size)[0] * conversion("bernstein", basis, dimension, 0)[0, 0]


@_cached
def legendre_cosines(degree: int) -> Floats:
    """``conversion("legendre", "chebyshev", 1, degree)`` from its closed form, which is quicker.

    P_n(cos θ) = Σ_k a_k a_{n−k} cos((n − 2k)θ), with a_k = C(2k, k)/4^k.
    """
    # Fixed point, with bits enough that the one division rounds as the exact value would.
    bits = 128
    a = [(comb(2 * k, k) << bits) >> 2 * k for k in range(degree + 1)]
    matrix = np.zeros((degree + 1, degree + 1))
    for n in range(degree + 1):
        root = isqrt(2 * n + 1 << 2 * bits)
        for k in range(n // 2 + 1):
            matrix[n - 2 * k, n] = (2 - (2 * k == n)) * a[k] * a[n - k] * root / (1 << 3 * bits)
    return frozen(matrix)
