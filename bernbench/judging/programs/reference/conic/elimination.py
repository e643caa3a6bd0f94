"""Equalities removed by sparse Gaussian elimination in extended precision."""

from typing import NamedTuple

import numpy as np
from flint import arb

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.algebra import zeros
from bernbench.numerics.arithmetic import Array, midpoints, to_arb
from bernbench.numerics.projector import negligible


class _Pivot(NamedTuple):
    """A row of U, as its pivot and its other entries, and the column of L below it."""

    row: int
    column: int
    value: arb
    columns: Array
    entries: Array
    rows: Array
    factors: Array


class EqualityRemoval:
    """The factors LU of the equalities E·(x, 1) = 0, which may be dependent.

    Each pivot is the largest entry of the sparsest column, so that a variable that occurs once,
    such as an entry of a Gram matrix in the dual, causes no fill.
    """

    def __init__(self, equalities: Array, clock: Clock) -> None:
        self._clock = clock
        self._shape = equalities.shape
        sizes = np.abs(equalities.astype(float))
        matrix = zeros(*self._shape)
        matrix[sizes > 0] = to_arb(equalities[sizes > 0])
        counts = np.count_nonzero(sizes, axis=0)
        self._pivots: list[_Pivot] = []
        while (candidates := np.flatnonzero(counts[:-1])).size:
            clock.check()
            column = int(candidates[counts[candidates].argmin()])
            row = int(sizes[:, column].argmax())
            counts -= sizes[row] > 0
            counts[column] = sizes[row, column] = 0
            rows, columns = np.flatnonzero(sizes[:, column]), np.flatnonzero(sizes[row])
            sizes[row] = sizes[:, column] = 0
            value, entries = matrix[row, column], matrix[row, columns]
            factors = midpoints(matrix[rows, column] / value)
            self._pivots.append(_Pivot(row, column, value, columns, entries, rows, factors))
            if rows.size:
                block = np.ix_(rows, columns)
                updated = midpoints(matrix[block] - np.outer(factors, entries))
                before, after = sizes[block], np.abs(updated.astype(float))
                # What a cancellation leaves is rounding, and must not become a pivot.
                cancelled = after <= float(negligible()) * before
                updated[cancelled], after[cancelled] = arb(0), 0
                counts[columns] += (after > 0).sum(axis=0) - (before > 0).sum(axis=0)
                matrix[block], sizes[block] = updated, after
        self._unmet = np.where(sizes[:, -1] > 0, matrix[:, -1], zeros(len(matrix)))

    def solutions(self) -> Array:
        """M such that the solutions are (x, 1) = M·(u, 1), where u are the free entries of x."""
        free = np.setdiff1d(np.arange(self._shape[1]), [pivot.column for pivot in self._pivots])
        basis = zeros(self._shape[1], len(free))
        basis[free, np.arange(len(free))] = arb(1)
        for pivot in reversed(self._pivots):
            self._clock.check()
            if pivot.columns.size:
                basis[pivot.column] = midpoints(pivot.entries @ basis[pivot.columns] / -pivot.value)
        return basis

    @property
    def rank(self) -> int:
        return len(self._pivots)

    def multipliers(self, gradient: Array) -> Array:
        """ν with Eᵀν = ``gradient`` in the pivots' columns. A dependent row gets 0."""
        rest, weights = np.append(gradient, zeros(1)), zeros(self._shape[0])
        for pivot in self._pivots:
            weights[pivot.row] = (rest[pivot.column] / pivot.value).mid()
            rest[pivot.columns] -= pivot.entries * weights[pivot.row]
        return self._in_given_rows(weights)

    def contradiction(self) -> Array | None:
        """ν with νᵀE = (0, …, 0, negative), if there is one."""
        return None if all(self._unmet == 0) else self._in_given_rows(-self._unmet)

    def _in_given_rows(self, weights: Array) -> Array:
        """L⁻ᵀ·weights."""
        for pivot in reversed(self._pivots):
            if pivot.rows.size:
                weights[pivot.row] = (
                    weights[pivot.row] - pivot.factors @ weights[pivot.rows]
                ).mid()
        return weights
