"""The polynomials of one degree on the unit simplex or the unit box.

A box is a product of intervals, so its matrices are Kronecker products of the interval's, and the
last coordinate's index runs fastest. A simplex is a product with one factor.
"""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from math import comb, factorial, perm, sqrt
from typing import Any, ClassVar, Self

import numpy as np
from flint import arb, fmpq
from numpy.polynomial.legendre import legder

from bernbench.bases import legendre, matrices
from bernbench.bases.evaluation import vandermonde
from bernbench.bases.exact import change_of_basis, difference_factor, mass_eigenvalues
from bernbench.bases.indices import multi_indices, space_size
from bernbench.bases.integration.projection import Projection
from bernbench.bases.integration.quadrature import simplex_rule
from bernbench.bases.local_maps import LocalMap, map_bits, whole_polynomial
from bernbench.caches import cached
from bernbench.errors import Unsupported
from bernbench.numerics.arithmetic import Array, Floats, matmul, midpoints, precision, to_arb
from bernbench.once import once

_WORST_CONSTRAINTS = 1e9
"""Past this condition number, Bernstein bounds on Legendre coefficients defeat every solver."""


@dataclass(frozen=True)
class Space:
    """Total degree on a simplex, degree in each coordinate on a box. Points are (count, d).

    Limits on a polynomial are posed in the degree ``degree + elevation``. The methods that take
    the ``order`` k of a derivative give Dᵏq = q⁽ᵏ⁾ (m − k)!/m!, and are for a simplex.
    """

    dimension: int
    degree: int
    elevation: int = 0
    cell: str = "simplex"

    in_words: ClassVar[str] = "one polynomial"
    """What a refusal calls it."""
    has_pieces: ClassVar[bool] = False

    def __str__(self) -> str:
        return f"degree {self.degree} on a {self.cell} of dimension {self.dimension}"

    def raised(self, elevation: int) -> Self:
        """The same polynomials with this elevation."""
        return self if elevation == self.elevation else replace(self, elevation=elevation)

    @once
    def factors(self) -> int:
        """How many simplices the cell is a product of."""
        return self.dimension if self.cell == "box" else 1

    @once
    def factor(self) -> tuple[int, int]:
        """The dimension and degree of each."""
        return self.dimension // self.factors, self.degree

    @property
    def elevated_degree(self) -> int:
        return self.degree + self.elevation

    @once
    def size(self) -> int:
        """The number of coefficients."""
        return int(space_size(*self.factor) ** self.factors)

    @property
    def elevated_size(self) -> int:
        """The number of coefficients after elevation."""
        return int(space_size(self.factor[0], self.elevated_degree) ** self.factors)

    @once
    def constant_mode(self) -> float:
        """The value of the first orthonormal function: √(d!) on a simplex."""
        return sqrt(factorial(self.factor[0]))

    @property
    def condition(self) -> int:
        """The Bernstein mass matrix's condition number. On a simplex λ₀/λ_m = C(2m + d, m)."""
        return int(comb(2 * self.degree + self.factor[0], self.degree) ** self.factors)

    @property
    def indices(self) -> Array:
        """The multi-index of each column: barycentric on a simplex, by coordinate on a box."""
        if self.cell == "box":
            return grid([np.arange(self.degree + 1)] * self.dimension)
        return np.array(multi_indices(self.dimension, self.degree))

    def tensor(self, array: Array) -> Array:
        """The cell's matrix or vector, from that of one factor."""
        return array if self.factors == 1 else reduce(np.kron, [array] * self.factors)

    def mass_factor(self, basis: str = "bernstein") -> Floats:
        """R, which takes coefficients in ``basis`` to orthonormal ones. RᵀR is the Gram matrix."""
        return self.tensor(matrices.mass_factor(*self.factor, basis))

    def least_squares(self, metric: Projection, basis: str) -> tuple[Any, Floats]:
        """R and z with ‖q − p‖ = ‖Rq − z‖, for q's coefficients in ``basis``. R may be sparse."""
        plain = self.mass_factor(basis)
        return plain if metric.factor is None else metric.factor @ plain, metric.z

    def gram(self, metric: Projection, basis: str) -> Any:
        """M = RᵀR. In L2 it is rounded from the exact matrix."""
        if metric.factor is None:
            return matrices.mass_matrix(*self.factor, basis)
        return _squared(self.least_squares(metric, basis)[0])

    def best_basis(self, is_polyhedral: bool) -> str:
        """The basis in which solvers are most accurate (measured in docs/formulations.md).

        Bernstein wins where its constraints are plain bounds on the variables of an interval
        problem, and where the constraints are too ill-conditioned in Legendre coordinates.
        """
        if not is_polyhedral:
            return "chebyshev" if self.dimension == 1 else "legendre"
        if self.dimension == 1 and not self.elevation:
            return "bernstein"
        eigenvalues = self.eigenvalues()
        is_tame = eigenvalues[0] < _WORST_CONSTRAINTS**2 * eigenvalues[-1]
        return "legendre" if is_tame else "bernstein"

    def require_basis(self, basis: str) -> None:
        """Raise Unsupported unless a Program can have its coefficients in ``basis``."""

    def excess(self, elevated: Array, order: int, bound: float) -> Floats:
        """Dᵏq's Bernstein coefficients less ``bound``, from q's elevated ones in arb."""
        with precision(map_bits(self.degree)), np.errstate(over="ignore"):
            factor = arb(difference_factor(self.degree, self.elevation, order))
            return (np.diff(elevated, order) * factor - arb(bound)).astype(float)

    def lowest_cells(self, coefficients: Floats) -> Floats:
        """In rows, the Bernstein coefficients of the simplices where q's least value is sought."""
        return coefficients[None]

    def mean_equation(self, metric: Projection) -> tuple[Array, Array]:
        """The row that gives q's mean in the metric, and the target's mean, in its precision."""
        row = np.eye(1, self.size) if metric.factor is None else metric.factor[:1]
        if metric.is_extended:
            mode = arb(factorial(self.dimension)).sqrt().mid()
            return to_arb(row) * mode, metric.z[:1] * mode
        return row * self.constant_mode, metric.z[:1] * self.constant_mode

    def has_derivative(self, order: int) -> bool:
        """Whether Dᵏq has one list of Bernstein coefficients, which ``to_elevated`` gives."""
        return not order or self.dimension == 1

    def u_matrix(self) -> Floats:
        """U, which takes orthonormal coefficients to the elevated Bernstein ones."""
        return self.tensor(matrices.u_matrix(*self.factor, self.elevation))

    def eigenvalues(self) -> Floats:
        """The elevated Bernstein Gram matrix's eigenvalue for each mode."""
        return self.tensor(matrices.mass_eigenvalues(*self.factor, self.elevation))

    def coordinate_sizes(self) -> Floats:
        """√Λ: how large q's coordinates are where its elevated coefficients are of order 1."""
        return np.sqrt(self.eigenvalues())

    def exact_coordinate_sizes(self) -> Array:
        """The same in arb, at the working precision."""
        values = mass_eigenvalues(self.dimension, self.degree + self.elevation, self.degree)
        return np.array([arb(value).sqrt().mid() for value in values])

    def eigenvectors(self, order: int = 0) -> tuple[Floats, Floats]:
        """Dᵏ of that matrix's eigenvectors Q, and their rounding errors."""
        return matrices.split_eigenvectors(self.dimension, self.degree, self.elevation, order)

    def to_elevated(self, basis: str, order: int = 0) -> Any:
        """The map from q's coefficients in ``basis`` to Dᵏq's elevated Bernstein ones."""
        return matrices.conversion(basis, "bernstein", *self.factor, self.elevation, order)

    def exactly_to_elevated(self, basis: str, order: int = 0) -> Array:
        """The same in arb, at the working precision."""
        return change_of_basis(basis, "bernstein", *self.factor, self.elevation, order).extended()

    def modes_at(self, points: Floats) -> Floats:
        """The orthonormal basis at ``points``: shape (count, size)."""
        table = np.ones((len(points), 1))
        for coordinates in np.split(points.T, self.factors):
            values = vandermonde("legendre", self.degree, coordinates)
            table = (table[:, :, None] * values[:, None, :]).reshape(len(points), -1)
        return table

    def constant(self, value: Any) -> Array:
        """The coordinates of a constant, in arb at the working precision."""
        mode = arb(factorial(self.factor[0])).sqrt()
        return to_arb(np.eye(1, self.size)[0]) * (value / mode).mid()

    def local_maps(self, order: int = 0) -> list[LocalMap]:
        """On an interval, Dᵏq on each piece of it. One polynomial is one piece."""
        return [_derivative_map(self.degree, order)]

    def roughness(self) -> list[tuple[Array, Array]]:
        """D with ‖Dc‖² = ∫₀¹ q″(t)² dt on an interval: each piece's columns, and its rows in arb.

        The rows give the orthonormal Legendre coefficients of q″. Before scaling they are integers.
        """
        integers = legder(np.eye(self.size), 2, scl=2)[: max(self.degree - 1, 0)]
        with precision(map_bits(self.degree)):
            norms = np.array([arb(2 * k + 1).sqrt() for k in range(self.size)])
            rows = to_arb(integers) * norms / norms[: len(integers), None]
        return [(np.arange(self.size), midpoints(rows))]

    def jumps(self, order: int) -> list[LocalMap]:
        """At each knot where Dᵏq may jump, its value on the right less that on the left."""
        return []

    def derivative_scale(self, order: int) -> fmpq:
        """Dᵏq over the k-th derivative on the unit interval."""
        return fmpq(1, perm(self.degree, order) or 1)

    def value_row(self, point: Array, order: int = 0) -> Array:
        """The row that gives Dᵏq at a point of the unit simplex, both in arb."""
        if self.dimension == 1:
            return self.local_maps(order)[0].at(point)[0]
        return midpoints(legendre.vandermonde(self.degree, point[:, None])[0])

    def snapped(self, point: arb, margin: float) -> arb:
        """A point of the unit interval, or its middle if that is within ``margin``."""
        return arb(0.5) if abs(float(point - 0.5)) <= margin else point

    @property
    def is_symmetric(self) -> bool:
        """Whether q(1 − t) is in it whenever q(t) is."""
        return True

    def asymmetry(self, sign: int) -> Floats:
        """Independent rows that vanish just where q(1 − t) = ``sign`` · q(t)."""
        return np.eye(self.size)[(1 + sign) // 2 :: 2]

    def on_basis(self, rows: Array, basis: str) -> Array:
        """Rows in arb that act on q's coordinates, as rows that act on its ``basis``."""
        if basis == "legendre" or not len(rows):
            return rows
        with precision(map_bits(self.degree)):
            return matmul(rows, change_of_basis(basis, "legendre", *self.factor).extended())

    def rounded_on_basis(self, rows: Floats, basis: str) -> Floats:
        """The same for rows in float64."""
        return rows @ self.mass_factor(basis)

    def gauss_rule(self) -> tuple[Floats, Floats]:
        """Points and weights, degree + 2 along each axis: more than products of modes need."""
        points, weights = simplex_rule(self.factor[0], 2 * self.degree + 1)
        return grid([points.T] * self.factors), self.tensor(weights)


class Pieces(Space):
    """What splines and the fields on a mesh have in common."""

    has_pieces = True

    def gram(self, metric: Projection, basis: str) -> Any:
        return _squared(self.least_squares(metric, basis)[0])

    def best_basis(self, is_polyhedral: bool) -> str:
        return "bernstein"

    def require_basis(self, basis: str) -> None:
        if basis != "bernstein":
            raise Unsupported(
                f"Pieces are written in the bernstein basis only, not {basis}: neighbours can "
                "share those coefficients. Leave out the basis."
            )


def _squared(factor: Any) -> Any:
    """RᵀR, exactly symmetric also for a sparse R."""
    gram = factor.T @ factor
    return (gram + gram.T) / 2


@cached(64)
def _derivative_map(degree: int, order: int) -> LocalMap:
    return whole_polynomial(degree).derivative(order, Space(1, degree).derivative_scale(order))


def grid(axes: list[Array]) -> Array:
    """Every choice of a point from each of ``axes``, one to a row, the last running fastest."""
    choices = np.array(list(product(*(range(len(axis)) for axis in axes))))
    return np.column_stack([axis[column] for axis, column in zip(axes, choices.T, strict=True)])
