"""A polynomial on an interval or a simplex, kept in the basis that it was computed in."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import arb_mat
from numpy.typing import ArrayLike

from bernbench.bases import exact, matrices
from bernbench.bases.curves import conversion, writing
from bernbench.bases.curves.curve import Curve
from bernbench.bases.domain import Domain
from bernbench.bases.evaluation import evaluate
from bernbench.bases.indices import modes, space_size
from bernbench.bases.integration.quadrature import gauss
from bernbench.bases.size_limits import require_storable
from bernbench.bases.space import Space
from bernbench.caches import cached
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.inputs import choice, whole_number
from bernbench.numerics.arithmetic import (
    EPS,
    Array,
    Floats,
    frozen,
    norm,
    precision,
    times,
    to_arb,
    to_matrix,
)

if TYPE_CHECKING:
    from scipy.interpolate import BPoly

_SKETCHED = 7
"""The most coefficients that ``sketch`` shows."""
_SKETCH_LOSS = 1e4 * EPS
"""Powers that magnify rounding more than 1e4 times would keep under two of their six digits."""

# A conversion warns when rounding its result can move the polynomial by this much of its norm.
_CONVERSION_LOSS = 1e-10
# An expression is written in powers up to this loss, which is that of the best solvers' answers.
_WRITTEN_LOSS = 1e-12
# Up to this degree a cached matrix converts faster than polynomial arithmetic, and is soon built.
_MATRIX_DEGREE = 64


def conversion_bits(degree: int) -> int:
    """Precision that outlasts any change of basis, whose condition number is below 8^degree."""
    return 256 + 3 * degree


@cached(64)
def extended_conversion(
    source: str, target: str, dimension: int, degree: int, elevation: int = 0
) -> arb_mat:
    """The change of basis to ``conversion_bits(degree)``."""
    with precision(conversion_bits(degree)):
        change = exact.change_of_basis(source, target, dimension, degree, elevation)
        return to_matrix(change.extended())


def converted(space: Space, coefficients: Array, source: str, target: str) -> Array:
    """A polynomial's elevated coefficients in ``target``, as arb, from float64 or arb ones."""
    if source == target and not space.elevation:
        return to_arb(coefficients)
    is_long = space.dimension == 1 and space.degree > _MATRIX_DEGREE
    with precision(conversion_bits(space.degree)):
        if is_long and np.isfinite(coefficients.astype(float)).all():
            found = conversion.on_interval(coefficients, source, target, space.elevation)
            return to_arb(np.array(found, dtype=object))
        change = extended_conversion(source, target, space.dimension, space.degree, space.elevation)
        return times(change, coefficients)


def _leaves_float64(powers: Floats, reach: Floats, size: float) -> bool:
    """Whether a coefficient, or the power x^α ≤ ``reach`` beside it, overflows or underflows.

    A coefficient that underflows loses its digits, which matters unless its term is negligible.
    """
    tiny = np.finfo(float).tiny
    is_finite = np.isfinite(powers).all() and np.isfinite(reach).all()
    return bool(size) and not (is_finite and tiny <= reach.min() and tiny * reach.max() <= size)


class _InBasis(np.ndarray):
    """Coefficients that remember their basis. What is computed from them is a plain array."""

    given_in: str | None = None

    @staticmethod
    def of(coefficients: Floats, basis: str) -> Floats:
        marked = coefficients.copy().view(_InBasis)
        marked.given_in = basis
        return marked

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(np.ndarray)

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))

    def __reduce__(self) -> Any:
        return self.view(np.ndarray).__reduce__()


class _DefaultName(str):
    """A default that can be told from the same text given by the caller."""


_UNSAID = _DefaultName("bernstein")


class Polynomial(Curve):
    """Callable on arrays: ``p(x)``, ``p(x, y)``, ….

    The basis functions live on the unit simplex and are carried to ``domain`` by its affine map:
    on (a, b), the monomials are powers of (x − a)/(b − a).

    Args:
        coefficients: One number for each basis function. Their count gives the degree.
        basis: "bernstein", "monomial", "legendre" (orthonormal) or, on an interval, "chebyshev".
            "power" is 1, x, x², … in the domain's own x. The default is the basis that the
            coefficients came in, if ``coefficients()`` gave them, and else "bernstein".
        domain: (a, b), a simplex's vertices, or another curve's ``domain``.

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
        >>> same = bb.Polynomial(p.coefficients().tolist(), p.basis, p.domain)
    """

    def __init__(
        self, coefficients: ArrayLike, basis: str = _UNSAID, domain: Any = (0.0, 1.0)
    ) -> None:
        self.domain: Domain = Domain.parse(domain)
        self.dimension = self.domain.dimension
        if basis is _UNSAID:
            basis = getattr(coefficients, "given_in", None) or "bernstein"
        is_power = choice("basis", basis, (*exact.BASES, "power")) == "power"
        self.basis = "legendre" if is_power else exact.basis_name(basis, self.dimension)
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
        if is_power:
            if not np.isfinite(self._coefficients).all():
                raise InvalidProblem("A coefficient of a power is NaN or infinite. Correct it.")
            monomial = conversion.from_power(self._coefficients, self.degree, self.domain)
            with precision(conversion_bits(self.degree)):
                change = exact.change_of_basis("monomial", "legendre", self.dimension, self.degree)
                self._coefficients = frozen((change.extended() @ to_arb(monomial)).astype(float))

    def _at(self, points: Floats) -> Floats:
        return self.on_unit(self.domain.to_unit(points))

    def on_unit(self, points: Floats) -> Floats:
        """The values at unit-simplex points (d, ...)."""
        return evaluate(self.basis, self.degree, self._coefficients, points)

    def extended(self, basis: str, elevation: int = 0) -> Array:
        """The coefficients in ``basis`` as arb, converted with no loss."""
        space = Space(self.dimension, self.degree, elevation)
        return converted(space, self._coefficients, self.basis, basis)

    def coefficients(self, basis: str | None = None, elevation: int = 0) -> Floats:
        """The coefficients in another basis, converted exactly and rounded once.

        Where even that rounding loses the polynomial's digits, as Bernstein and monomial forms do
        at high degree, this warns.

        Args:
            basis: By default the polynomial's own. Besides the constructor's there is "power":
                1, x, x², … (1, x, y, x², xy, y², … on a triangle) in the domain's own
                coordinates, where "monomial" is in those of the unit simplex.
            elevation: How far to raise the degree.

        Returns:
            A new vector, with an entry for each basis function of degree ``degree + elevation``.

        Examples:
            >>> import bernbench as bb
            >>> bb.Polynomial([0, 1], "monomial").coefficients("bernstein", elevation=1)
            array([0. , 0.5, 1. ])
            >>> cube = bb.Polynomial([-1, 1, -1, 1], domain=(-1, 1))
            >>> cube.coefficients("power"), cube.coefficients("monomial")
            (array([0., 0., 0., 1.]), array([ -1.,   6., -12.,   8.]))
        """
        elevation = whole_number("elevation", elevation)
        name = self.basis if basis is None else choice("basis", basis, (*exact.BASES, "power"))
        if name == self.basis and not elevation:
            return _InBasis.of(self._coefficients, name)
        rounded, loss = self._convert(name, elevation)
        if loss > _CONVERSION_LOSS:
            fault = f"cancel: in float64 they keep it only to about {loss:.0e} of its size"
            if loss == math.inf:
                fault = "are beyond float64's range"
            warnings.warn(
                f"The {name} coefficients of this degree-{self.degree} polynomial {fault}. "
                "Call the polynomial itself, or take its legendre coefficients.",
                AccuracyWarning,
                stacklevel=2,
            )
        return _InBasis.of(rounded, name)

    def _convert(self, name: str, elevation: int = 0) -> tuple[Floats, float]:
        """The rounded coefficients, and the share of the polynomial that rounding them can cost."""
        dimension, degree = self.dimension, self.degree + elevation
        count = space_size(dimension, degree)
        with np.errstate(all="ignore"):
            if name != "power":
                rounded = self.extended(exact.basis_name(name, dimension), elevation).astype(float)
                if name not in ("bernstein", "monomial"):
                    return rounded, 0.0
                sizes = matrices.mean_weights(dimension, degree, name)
            else:
                if not np.isfinite(self._coefficients).all():
                    return np.full(count, np.nan), 0.0
                own = conversion.to_power(self._coefficients, self.basis, self.degree, self.domain)
                rounded = np.pad(own, (0, count - len(own)))
                farthest = np.abs(np.array(self.domain.vertices)).max(axis=0)
                sizes = np.prod(farthest ** np.array(modes(dimension, degree)), axis=1)
                if _leaves_float64(own, sizes[: len(own)], norm(self.extended("legendre"))):
                    return rounded, math.inf
            spread = np.nansum(np.abs(rounded) * sizes)
        # A level that dwarfs the variation must not excuse losing that. Only its own rounding does.
        legendre = self.extended("legendre")
        size = min(norm(legendre), 100 * norm(legendre[1:]) + norm(legendre) / 1000)
        return rounded, float(EPS * spread / size) if size else 0.0

    def _written(self, language: str) -> str:
        if self.dimension == 1 and self.degree > _MATRIX_DEGREE:  # Powers magnify rounding.
            return writing.in_newton_form(self, self.degree, self.domain)
        powers, loss = self._convert("power")
        if loss > _WRITTEN_LOSS and self.dimension == 1:
            return writing.in_newton_form(self, self.degree, self.domain)
        if loss > _WRITTEN_LOSS and self._convert("bernstein")[1] < loss:
            return writing.in_barycentrics(self.coefficients("bernstein"), self.degree, self.domain)
        if loss > _CONVERSION_LOSS:
            powers = self.coefficients("power")  # For its warning.
        return writing.in_powers(powers, self.dimension, self.degree)

    def as_bytes(self, suffix: str) -> bytes:
        require_storable(self.dimension, self.degree, len(self._coefficients))
        return super().as_bytes(suffix)

    def _whole_integral(self) -> float:
        first_mode = float(matrices.mean_weights(self.dimension, 0, "legendre")[0])
        return float(self.extended("legendre")[0]) * first_mode * self.domain.volume

    def _derivative(self) -> Polynomial:
        start, end = self._interval("derivative")
        if self.basis == "bernstein" and self.degree:
            slopes = np.diff(self._coefficients) * (self.degree / (end - start))
            return Polynomial(slopes, "bernstein", self.domain)
        slopes = np.array(self.to_numpy().deriv().coef, dtype=float)
        return Polynomial(slopes / np.sqrt(2 * np.arange(len(slopes)) + 1), "legendre", self.domain)

    def _between(self, a: Floats, b: Floats) -> Floats:
        nodes, weights = gauss(self.degree // 2 + 1)
        return (b - a) * (self._at((a[..., None] + (b - a)[..., None] * nodes)[None]) @ weights)

    def _turns(self) -> list[float]:
        start, end = self._interval("inverse")
        slope = self.to_numpy().deriv()
        roots = slope.trim(EPS * np.abs(slope.coef).max()).roots().real
        return roots[(start < roots) & (roots < end)].tolist()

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
        interval = self._interval("to_numpy()")
        return np.polynomial.Legendre(self.coefficients("legendre") * scales, domain=interval)

    def to_scipy(self) -> BPoly:
        """The polynomial as a ``scipy.interpolate.BPoly``, which is its Bernstein form.

        Raises:
            Unsupported: On a simplex.

        Examples:
            >>> import bernbench as bb
            >>> float(bb.Polynomial([0, 1], domain=(0, 4)).to_scipy().derivative()(1))
            0.25
        """
        from scipy.interpolate import BPoly

        interval = self._interval("to_scipy()")
        return BPoly(self.coefficients("bernstein")[:, None], interval)

    def sketch(self) -> str:
        """A short form for the eye: powers to six digits, or else the first own coefficients.

        Examples:
            >>> import bernbench as bb
            >>> bb.Polynomial([0, 1 / 3]).sketch()
            '0.333333*x'
        """
        if len(self._coefficients) <= _SKETCHED:
            powers, loss = self._convert("power")
            if loss <= _SKETCH_LOSS:
                rounded = np.array([float(f"{c:.6g}") for c in powers])
                return writing.in_powers(rounded, self.dimension, self.degree)
        first = ", ".join(f"{c:.6g}" for c in self._coefficients[:_SKETCHED])
        more = ", …" if len(self._coefficients) > _SKETCHED else ""
        return f"{self.basis} coefficients {first}{more}"

    def __repr__(self) -> str:
        facts = f"degree={self.degree}, dimension={self.dimension}, basis={self.basis!r}"
        return f"Polynomial({facts}, domain={self._corners})"

    def _facts(self) -> dict[str, Any]:
        return {"polynomial": self.sketch(), "degree": self.degree, "domain": self._corners}

    @property
    def _corners(self) -> tuple[Any, ...]:
        vertices = self.domain.vertices
        return vertices if self.dimension > 1 else sum(vertices, ())
