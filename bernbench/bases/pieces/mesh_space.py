"""The piecewise polynomials on a mesh. Their coordinates are their Bernstein coefficients.

Cells that meet share the coefficients on their common face, unless the field is discontinuous.
"""

from dataclasses import dataclass, field
from math import comb, factorial
from typing import Any

import numpy as np
from scipy import sparse

from bernbench.bases import matrices
from bernbench.bases.indices import multi_indices, space_size
from bernbench.bases.integration.projection import Projection
from bernbench.bases.pieces.mesh import Mesh, number_rows
from bernbench.bases.space import Pieces
from bernbench.numerics.arithmetic import Array, Floats
from bernbench.once import once

_CELLS_SEARCHED = 8
"""Values are searched in this many cells: those with the lowest coefficients."""


@dataclass(frozen=True)
class MeshSpace(Pieces):
    """``continuity`` is 0, or −1 for none. Norms are scaled to the unit simplex's volume."""

    mesh: Mesh = field(kw_only=True)
    continuity: int = 0

    in_words = "a mesh"

    @once
    def numbers(self) -> Array:
        """The number of each cell's coefficients: shape (cells, coefficients of one cell)."""
        cells, count = self.mesh.cells, space_size(self.dimension, self.degree)
        if self.continuity < 0:
            return np.arange(len(cells) * count).reshape(-1, count)
        # A coefficient is named by its cell's points, each as often as its exponent says.
        corners = np.arange(self.dimension + 1)
        names = [np.repeat(corners, alpha) for alpha in multi_indices(*self.factor)]
        return number_rows(cells[:, names].reshape(-1, self.degree)).reshape(-1, count)

    @once
    def size(self) -> int:
        return int(self.numbers.max()) + 1

    @property
    def elevated_size(self) -> int:
        return self.size

    @once
    def shares(self) -> Floats:
        """Each cell's share of the mesh."""
        return self.mesh.jacobians / self.mesh.jacobians.sum()

    @once
    def lumped(self) -> Floats:
        """The mass matrix's row sums, which are the basis functions' integrals."""
        one = matrices.mass_matrix(*self.factor).sum(axis=1)
        return self.summed(np.broadcast_to(one, self.numbers.shape))

    @property
    def condition(self) -> int:
        """That of the mass matrix over its row sums is at most one cell's, whatever the mesh."""
        return comb(2 * self.degree + self.dimension, self.degree)

    @once
    def _scatter(self) -> sparse.csr_matrix:
        weights, count = np.repeat(self.shares, self.numbers.shape[1]), self.numbers.size
        entries = weights, self.numbers.ravel(), np.arange(count + 1)
        return sparse.csc_matrix(entries, shape=(self.size, count)).tocsr()

    def summed(self, by_cell: Floats) -> Floats:
        """For each coefficient, the sum of its cells' entries times their shares."""
        return self._scatter @ by_cell.ravel()

    def times_mass(self, coefficients: Floats) -> Floats:
        """The mass matrix times a vector, cell by cell."""
        return self.summed(coefficients.take(self.numbers) @ matrices.mass_matrix(*self.factor))

    def on_cells(self, coefficients: Floats) -> Floats:
        """Each cell's orthonormal Legendre coefficients: shape (cells, coefficients of one)."""
        return coefficients[self.numbers] @ matrices.mass_factor(*self.factor).T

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
