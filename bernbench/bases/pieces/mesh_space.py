"""The piecewise polynomials on a mesh. Their coordinates are their Bernstein coefficients.

Cells that meet share the coefficients on their common face, unless the field is discontinuous.
"""

from dataclasses import dataclass, field, fields
from math import comb, factorial
from typing import Any

import numpy as np
from scipy import sparse

from bernbench.bases import matrices
from bernbench.bases.indices import multi_indices
from bernbench.bases.integration.projection import Projection
from bernbench.bases.pieces.mesh import Mesh, number_rows
from bernbench.bases.space import Pieces
from bernbench.numerics.arithmetic import Array, Floats, frozen
from bernbench.once import once, once_for_each

_CELLS_SEARCHED = 8
"""Values are searched in this many cells: those with the lowest coefficients."""


class _Numbering:
    """What a space works out from its mesh. The mesh keeps it for the next space of that kind."""

    def __init__(self, mesh: Mesh, degree: int, continuity: int) -> None:
        self.degree, self.given_cells = degree, mesh.given_cells
        self.indices = np.array(multi_indices(mesh.dimension, degree))
        if continuity < 0:
            numbers = np.arange(len(mesh.cells) * len(self.indices))
        else:
            # A coefficient is named by its cell's points, each as often as its exponent says.
            names = [np.repeat(np.arange(len(alpha)), alpha) for alpha in self.indices]
            numbers = number_rows(mesh.cells[:, names].reshape(-1, degree))
        # It stays writeable, since NumPy's take copies indices that are not.
        self.numbers = numbers.reshape(len(mesh.cells), -1)
        self.size = int(numbers.max()) + 1
        self.shares = frozen(mesh.jacobians / mesh.jacobians.sum())

    @once
    def scatter(self) -> sparse.csr_matrix:
        weights, count = np.repeat(self.shares, len(self.indices)), self.numbers.size
        entries = weights, self.numbers.ravel(), np.arange(count + 1)
        return sparse.csc_matrix(entries, shape=(self.size, count)).tocsr()

    @once
    def lumped(self) -> Floats:
        one = matrices.mass_matrix(self.indices.shape[1] - 1, self.degree).sum(axis=1)
        return frozen(self.scatter @ np.tile(one, len(self.numbers)))

    @once
    def given_numbers(self) -> Array:
        position = {tuple(alpha): k for k, alpha in enumerate(self.indices)}
        orders = self.given_cells.argsort(axis=1)
        _, firsts, kinds = np.unique(number_rows(orders), return_index=True, return_inverse=True)
        moved = [[position[tuple(a)] for a in self.indices[:, order]] for order in orders[firsts]]
        return np.take_along_axis(self.numbers, np.array(moved)[kinds], axis=1)


@once_for_each
def _numbering_of(mesh: Mesh, degree: int, continuity: int) -> _Numbering:
    return _Numbering(mesh, degree, continuity)


@dataclass(frozen=True)
class MeshSpace(Pieces):
    """``continuity`` is 0, or −1 for none. Norms are scaled to the unit simplex's volume."""

    mesh: Mesh = field(kw_only=True)
    continuity: int = 0

    in_words = "a mesh"

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def _numbering(self) -> _Numbering:
        return _numbering_of(self.mesh, self.degree, self.continuity)

    @property
    def numbers(self) -> Array:
        """The number of each cell's coefficients: shape (cells, coefficients of one cell)."""
        return self._numbering.numbers

    @property
    def given_numbers(self) -> Array:
        """The same, for each cell's vertices in the order of ``mesh.given_cells``."""
        return self._numbering.given_numbers

    @once
    def size(self) -> int:
        return self._numbering.size

    @property
    def elevated_size(self) -> int:
        return self.size

    @property
    def shares(self) -> Floats:
        """Each cell's share of the mesh."""
        return self._numbering.shares

    @property
    def lumped(self) -> Floats:
        """The mass matrix's row sums, which are the basis functions' integrals."""
        return self._numbering.lumped

    @property
    def condition(self) -> int:
        """That of the mass matrix over its row sums is at most one cell's, whatever the mesh."""
        return comb(2 * self.degree + self.dimension, self.degree)

    def mean(self, coefficients: Floats) -> float:
        """A field's mean. NumPy sums in pairs, so its rounding does not grow with the mesh."""
        return float((self.lumped * coefficients).sum()) * factorial(self.dimension)

    def summed(self, by_cell: Floats) -> Floats:
        """For each coefficient, the sum of its cells' entries times their shares."""
        return self._numbering.scatter @ by_cell.ravel()

    def gathered(self, by_cell: Floats, numbers: Array) -> Floats:
        """The coefficients, from each cell's own. Of those with one number, any is taken."""
        coefficients = np.empty(self.size)
        coefficients[numbers] = by_cell
        return coefficients

    def times_mass(self, coefficients: Floats) -> Floats:
        """The mass matrix times a vector, cell by cell."""
        return self.summed(coefficients.take(self.numbers) @ matrices.mass_matrix(*self.factor))

    def on_cells(self, coefficients: Floats) -> Floats:
        """Each cell's orthonormal Legendre coefficients: shape (cells, coefficients of one)."""
        return coefficients.take(self.numbers) @ matrices.mass_factor(*self.factor).T

    def least_squares(self, metric: Projection, basis: str) -> tuple[Any, Floats]:
        """R has a row for each Legendre function of each cell. RᵀR is the mass matrix."""
        blocks = sparse.kron(sparse.diags(np.sqrt(self.shares)), matrices.mass_factor(*self.factor))
        count = self.numbers.size
        gather = sparse.csr_matrix((np.ones(count), self.numbers.ravel(), np.arange(count + 1)))
        return sparse.csr_matrix(blocks @ gather), metric.z

    def mean_equation(self, metric: Projection) -> tuple[Array, Array]:
        mean = metric.mean * self.constant_mode
        return self.lumped[None] * factorial(self.dimension), np.array([mean])

    def rounded_on_basis(self, rows: Floats, basis: str) -> Floats:
        return rows

    def to_elevated(self, basis: str, order: int = 0) -> Any:
        return sparse.identity(self.size, format="csr")

    def excess(self, elevated: Array, order: int, bound: float) -> Floats:
        return elevated - bound

    def lowest_cells(self, coefficients: Floats) -> Floats:
        by_cell = coefficients[self.numbers]
        return by_cell[np.argsort(by_cell.min(axis=1))[:_CELLS_SEARCHED]]

    def constant(self, value: Any) -> Array:
        return np.full(self.size, float(value))
