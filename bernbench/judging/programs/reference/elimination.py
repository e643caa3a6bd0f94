"""Equalities removed by sparse Gaussian elimination, in arb or in exact rationals."""

from collections import defaultdict
from heapq import heapify, heappop, heappush
from typing import Any, NamedTuple

from bernbench.judging.programs.reference.clock import Clock
from bernbench.numerics.arithmetic import Floats

Row = dict[int, Any]
"""The entries of a sparse row that are not 0, by column."""

_LEAST_PIVOT = 0.1
"""A pivot's term is at least this share of its row's largest, as in most sparse LU codes."""


class _Pivot(NamedTuple):
    """Row ``row`` says that v[column] = ``others``·v. It was added to each row in ``uses``."""

    row: int
    column: int
    value: Any
    others: Row
    uses: list[tuple[int, Any]]


class RowElimination:
    """The factors of the equalities Ev = 0, which may be dependent.

    The shortest row goes first, which keeps the others short. Its pivot is in the sparsest column
    among its large terms, so that a variable that occurs once causes no fill.

    Args:
        rows: E. They are changed in place, and what is left of them is ``rest``.
        sizes: How large each entry of v is expected to be. One of size 0 is never a pivot.
        clock: The time budget.
        noise: For arb, the share of an entry below which what a cancellation leaves of it is 0.
        filled: Stop once the shortest row, and a column of it, have more entries than this.
    """

    def __init__(
        self,
        rows: list[Row],
        sizes: Floats,
        clock: Clock,
        noise: float = 0.0,
        filled: float = float("inf"),
    ) -> None:
        self.rest, self._clock, self._noise = rows, clock, noise
        self.pivots: list[_Pivot] = []
        self._holders: defaultdict[int, set[int]] = defaultdict(set)
        for i, row in enumerate(rows):
            for j in row:
                self._holders[j].add(i)
        queue, size_of = [(len(row), i) for i, row in enumerate(rows)], sizes.tolist()
        heapify(queue)
        while queue:
            length, i = heappop(queue)
            if len(row := rows[i]) != length:
                continue
            terms = {j: abs(float(value)) * size_of[j] for j, value in row.items() if size_of[j]}
            if not terms:
                continue
            enough = _LEAST_PIVOT * max(terms.values())
            column = min((j for j in terms if terms[j] >= enough), key=self._count)
            if min(length, self._count(column)) > filled:
                break
            for other, _ in self._eliminate(i, column).uses:
                heappush(queue, (len(rows[other]), other))

    def _count(self, column: int) -> int:
        return len(self._holders[column])

    def _eliminate(self, i: int, column: int) -> _Pivot:
        row, self.rest[i] = self.rest[i], {}
        for j in row:
            self._holders[j].remove(i)
        value = row.pop(column)
        pivot = _Pivot(i, column, value, {j: -entry / value for j, entry in row.items()}, [])
        for other in self._holders.pop(column):
            changed = self.rest[other]
            factor = changed.pop(column)
            pivot.uses.append((other, -factor / value))
            self._add(changed, factor, pivot.others)
            for j in pivot.others:
                (self._holders[j].add if j in changed else self._holders[j].discard)(other)
        self.pivots.append(pivot)
        return pivot

    def _add(self, total: Row, factor: Any, row: Row) -> None:
        """Add ``factor`` times ``row`` to ``total``, and drop the entries that cancel."""
        self._clock.check()
        for j, value in row.items():
            before = total.get(j, 0)
            after = before + factor * value
            if self._noise:
                after = after.mid()
                is_zero = abs(float(after)) <= self._noise * abs(float(before))
            else:
                is_zero = not after
            if is_zero:
                total.pop(j, None)
            else:
                total[j] = after

    def solutions(self, free: dict[int, Row]) -> dict[int, Row]:
        """Every entry of v as a row, given a row for each entry that is no pivot's."""
        entries = dict(free)
        for pivot in reversed(self.pivots):
            entries[pivot.column] = {}
            for j, factor in pivot.others.items():
                self._add(entries[pivot.column], factor, entries[j])
        return entries

    def multipliers(self, gradient: list[Any]) -> list[Any]:
        """ν with Eᵀν = ``gradient`` in the pivots' columns. A dependent row gets 0."""
        left, weights = list(gradient), [0] * len(self.rest)
        for pivot in self.pivots:
            weights[pivot.row] = left[pivot.column] / pivot.value
            for j, factor in pivot.others.items():
                left[j] += factor * left[pivot.column]
        return self.in_given_rows(weights)

    def in_given_rows(self, weights: list[Any]) -> list[Any]:
        """The weights on E's rows that make the same sum as ``weights`` on the eliminated rows."""
        weights = list(weights)
        for pivot in reversed(self.pivots):
            weights[pivot.row] += sum(factor * weights[other] for other, factor in pivot.uses)
        return weights
