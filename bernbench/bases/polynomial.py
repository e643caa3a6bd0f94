"""A polynomial on an interval or a simplex, kept in the basis that it was computed in."""

import warnings
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import arb_mat
from numpy.typing import ArrayLike

from bernbench.bases import exact, matrices
from bernbench.bases.arithmetic import Array, Floats, frozen, precision, times, to_matrix
from bernbench.bases.domain import EPS, Domain
from bernbench.bases.evaluation import evaluate
from bernbench.bases.indices import space_size
from bernbench.errors import AccuracyWarning, InvalidProblem, Unsupported
from bernbench.inputs import whole_number

if TYPE_CHECKING:
    from scipy.interpolate import BPoly

# A conversion warns when rounding its result can move the polynomial by this much of its norm.
_CONVERSION_LOSS = 1e-10


def conversion_bits(degree: int) -> int:
    """Precision that outlasts any change of basis, whose condition number is below 8^degree."""
    return 256 + 3 * degree


@lru_cache(maxsize=64)
def extended_conversion(
    source: str, target: str, dimension: int, degree: int, elevation: int = 0
) -> arb_mat:
    """The change of basis to ``conversion_bits(degree)``."""
    with precision(conversion_bits(degree)):
        change = exact.change_of_basis(source, target, dimension, degree, elevation)
        return to_matrix(change.extended())


class Polynomial:
    """Callable on arrays: ``p(x)``, ``p(x, y)``, ….

    The basis functions live on the unit simplex and are carried to ``domain`` by its affine map:
    on (a, b), the monomials are powers of (x − a)/(b − a).

    Args:
        coefficients: One number for each basis function. Their count gives the degree.
        basis: "bernstein", "monomial", "legendre" (orthonormal) or, on an interval, "chebyshev".
        domain: (a, b), or a simplex's vertices.

    Attributes:
        degree: The total degree.
        dimension: The number of coordinates.

    Raises:
        InvalidProblem: If the basis or the domain is bad, or the count fits no degree.

    Examples:
        >>> import bernbench as bb
        >>> p = bb.Polynomial([0, 0, 4], "bernstein", domain=(1, 3))
        >>> p([1, 2, 3])
        array([0., 1., 4.])
    """

    def __init__(
        self, coefficients: ArrayLike, basis: str = "bernstein", domain: Any = (0.0, 1.0)
    ) -> None:
        self.domain: Domain = domain if isinstance(domain, Domain) else Domain.parse(domain)
        self.dimension = self.domain.dimension
        self.basis = exact.basis_name(basis, self.dimension)
        self._coefficients = frozen(np.array(coefficients, dtype=float))
        count = self._coefficients.size
        self.degree = count - 1 if self.dimension == 1 else 0
        while space_size(self.dimension, max(self.degree, 0)) < count:
            self.degree += 1
        if not count or self._coefficients.shape != (space_size(self.dimension, self.degree),):
            raise InvalidProblem(
                f"Coefficients of shape {self._coefficients.shape} fit no degree in dimension "
                f"{self.dimension}: give a vector of C(degree + dimension, dimension) numbers."
            )

    def __call__(self, *coordinates: ArrayLike) -> Any:
        """The values at points given as one number or array per coordinate, broadcast together."""
        if len(coordinates) != self.dimension:
            raise InvalidProblem(
                f"This polynomial takes {self.dimension} coordinate(s), one array each, "
                f"but was given {len(coordinates)}."
            )
        points = np.array(np.broadcast_arrays(*coordinates), dtype=float)
        return self.on_unit(self.domain.to_unit(points))[()]

    def on_unit(self, points: Floats) -> Floats:
        """The values at unit-simplex points (d, ...)."""
        return evaluate(self.basis, self.degree, self._coefficients, points)

    def extended(self, basis: str, elevation: int = 0) -> Array:
        """The coefficients in ``basis`` as arb, converted with no loss."""
        with precision(conversion_bits(self.degree)):
            change = extended_conversion(self.basis, basis, self.dimension, self.degree, elevation)
            return times(change, self._coefficients)

    def coefficients(self, basis: str | None = None, elevation: int = 0) -> Floats:
        """The coefficients in another basis, converted exactly and rounded once.

        Where even that rounding loses the polynomial's digits, as Bernstein and monomial forms do
        at high degree, this warns.

        Args:
            basis: By default the polynomial's own.
            elevation: How far to raise the degree.

        Returns:
            A new vector, with an entry for each basis function of degree ``degree + elevation``.

        Examples:
            >>> import bernbench as bb
            >>> bb.Polynomial([0, 1], "monomial").coefficients("bernstein", elevation=1)
            array([0. , 0.5, 1. ])
        """
        name = self.basis if basis is None else exact.basis_name(basis, self.dimension)
        elevation = whole_number("elevation", elevation)
        if name == self.basis and not elevation:
            return self._coefficients.copy()
        converted = self.extended(name, elevation).astype(float)
        if name in ("bernstein", "monomial"):
            spread = np.abs(converted) @ matrices.mean_weights(
                self.dimension, self.degree + elevation, name
            )
            size = np.linalg.norm(self.extended("legendre").astype(float))
            if EPS * spread > _CONVERSION_LOSS * size:
                warnings.warn(
                    f"The {name} coefficients of this degree-{self.degree} polynomial cancel: in "
                    f"float64 they keep it only to about {EPS * spread / size:.0e} of its size. "
                    "Call the polynomial itself, or take its legendre coefficients.",
                    AccuracyWarning,
                    stacklevel=2,
                )
        return converted

    def integral(self) -> float:
        """The integral over the domain.

        Examples:
            >>> import bernbench as bb
            >>> bb.Polynomial([0, 1], domain=(0, 4)).integral()
            2.0
        """
        first_mode = float(matrices.mean_weights(self.dimension, 0, "legendre")[0])
        return float(self.extended("legendre")[0]) * first_mode * self.domain.volume

    def to_numpy(self) -> np.polynomial.Legendre:
        """The polynomial as a ``numpy.polynomial.Legendre`` series, stable at any degree.

        Raises:
            Unsupported: On a simplex.

        Examples:
            >>> import bernbench as bb
            >>> bb.Polynomial([-1, 1], domain=(0, 4)).to_numpy().roots()
            array([2.])
        """
        scales = np.sqrt(2 * np.arange(self.degree + 1) + 1)
        interval = self._interval("to_numpy")
        return np.polynomial.Legendre(self.coefficients("legendre") * scales, domain=interval)

    def to_scipy(self) -> "BPoly":
        """The polynomial as a ``scipy.interpolate.BPoly``, which is its Bernstein form.

        Raises:
            Unsupported: On a simplex.

        Examples:
            >>> import bernbench as bb
            >>> float(bb.Polynomial([0, 1], domain=(0, 4)).to_scipy().derivative()(1))
            0.25
        """
        from scipy.interpolate import BPoly

        interval = self._interval("to_scipy")
        return BPoly(self.coefficients("bernstein")[:, None], interval)

    def _interval(self, method: str) -> list[float]:
        if self.dimension > 1:
            raise Unsupported(f"{method}() is for the interval. On a simplex use coefficients().")
        return [vertex[0] for vertex in self.domain.vertices]

    def __repr__(self) -> str:
        return f"Polynomial(degree={self.degree}, dimension={self.dimension}, basis={self.basis!r})"
