"""A Program's equalities as a change of variables, (x, 1) = M·(u, 1)."""

import numpy as np
from flint import arb
from scipy import sparse

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.algebra import zeros
from bernbench.judging.programs.reference.conic.doubled import Doubled, SparseMap
from bernbench.judging.programs.reference.elimination import Row, RowElimination
from bernbench.numerics.arithmetic import Array, to_arb


class Equalities:
    """E·(x, 1) = 0, where E is dense in arb or float64, or sparse. u are the free entries of x.

    A row counts as dependent if elimination cancels it down to ``noise`` times its entries.
    """

    def __init__(self, matrix: Array | sparse.spmatrix, noise: float, clock: Clock) -> None:
        if sparse.issparse(matrix):
            at_row, at_column, values = sparse.find(matrix)
        else:
            at_row, at_column = np.nonzero(matrix.astype(float))
            values = matrix[at_row, at_column]
        rows: list[Row] = [{} for _ in range(matrix.shape[0])]
        for i, j, value in zip(at_row.tolist(), at_column.tolist(), to_arb(values), strict=True):
            rows[i][j] = value
        # In units in which each column's largest entry is 1, a column of one entry can be a pivot.
        largest = np.zeros(matrix.shape[1])
        np.maximum.at(largest, at_column, np.abs(values.astype(float)))
        sizes = np.append(1 / np.where(largest, largest, 1)[:-1], 0)
        self._elimination = RowElimination(rows, sizes, clock, noise)
        self.rank, self._constant = len(self._elimination.pivots), len(sizes) - 1

        free = np.setdiff1d(np.arange(len(sizes)), [p.column for p in self._elimination.pivots])
        found = self._elimination.solutions({j: {k: arb(1)} for k, j in enumerate(free.tolist())})
        self.free = free[:-1]
        self._shape = len(sizes), len(free)
        self._where = (
            np.repeat(list(found), [len(row) for row in found.values()]),
            np.array([k for row in found.values() for k in row]),
        )
        self._values = np.array([value for row in found.values() for value in row.values()])

    def dense_basis(self) -> Array:
        """M in arb."""
        basis = zeros(*self._shape)
        basis[self._where] = self._values
        return basis

    def sparse_basis(self) -> tuple[SparseMap, SparseMap]:
        """M and Mᵀ."""
        values = Doubled.of(self._values)
        basis = sparse.coo_matrix((values.high, self._where), self._shape)
        return SparseMap(basis, values.low), SparseMap(basis.T, values.low)

    def multipliers(self, gradient: Array) -> Array:
        """ν with Eᵀν = ``gradient`` in the columns of x that are not free."""
        return to_arb(np.array(self._elimination.multipliers([*gradient, 0]), dtype=object))

    def contradiction(self) -> Array | None:
        """ν with νᵀE = (0, …, 0, negative), if there is one."""
        if not any(self._elimination.rest):
            return None
        weights = [-row.get(self._constant, 0) for row in self._elimination.rest]
        return to_arb(np.array(self._elimination.in_given_rows(weights), dtype=object))
