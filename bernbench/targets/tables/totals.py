"""Rows that are totals of others, by their label or by their values."""

import numpy as np
from numpy.typing import ArrayLike

from bernbench.numerics.arithmetic import Array, Floats
from bernbench.targets.tables.cells import TOTAL, cell_at
from bernbench.targets.tables.table import DataTable

_SHOWN, _ZERO = 1e-3, 1e-12
"""A total may be off by the first share, since a spreadsheet adds more digits than it shows. Below
the second share of its row it is a sum that cancelled."""


def labelled(table: DataTable) -> list[int]:
    """The rows with a label such as Total, unless that is what most rows are."""
    rows, labels = table.rows, table.text_columns
    found = {k for at in labels for k, row in enumerate(rows) if TOTAL.fullmatch(cell_at(row, at))}
    found |= {len(rows) - 1} if any(map(TOTAL.fullmatch, rows[-1])) else set()
    return sorted(found) if 2 * len(found) <= len(rows) else []


@np.errstate(all="ignore")
def summing(columns: list[Floats], has_labels: bool) -> list[int]:
    """The first row that sums those above it, and the subtotals, totals and means after that.

    ``columns`` are x and y. A NaN in them may be the row's label, so it agrees with any sum.
    """
    # Before the last row, only a value that outweighs all those above it is beyond coincidence.
    sizes = (np.abs(np.nan_to_num(own)) for own in columns)
    heavy = [np.flatnonzero(own.cumsum() < 2 * (1 + _SHOWN) * own).tolist() for own in sizes]
    tried = sorted({*heavy[0], *heavy[-1], len(columns[0]) - 1})
    first = next((k for k in tried if _is_sum(columns, k, has_labels, k in heavy[-1])), None)
    if first is None:
        return []
    rows, found = np.column_stack(columns), [first]
    whole, part = np.nansum(rows[:first], axis=0), np.zeros(len(columns))
    for k, row in enumerate(rows[first + 1 :], first + 1):
        sums = [part, whole, whole / (k - len(found))] if found[-1] == k - 1 else [part, whole]
        if (_agrees(row, sums) | np.isnan(row)).all(axis=1).any() and np.nansum(abs(row)):
            found, part = [*found, k], 0 * part
        else:
            whole, part = np.nansum([whole, row], axis=0), np.nansum([part, row], axis=0)
    return found


def _agrees(row: Floats, sums: ArrayLike) -> Array:
    return np.isclose(row, sums, _SHOWN, _ZERO * np.nanmax(np.abs([*row, 0])))


def _is_sum(columns: list[Floats], k: int, has_labels: bool, is_heavy: bool) -> bool:
    """Whether row k sums those above it, and not just as 3 follows 1, 2, or 8 follows 2, 4."""
    if k < 2:
        return False
    a, b, row, *below = np.column_stack([own[k - 2 : k + 2] for own in columns])
    adds_up = _agrees(row, [np.nansum(own[:k]) for own in columns])
    goes_on = _agrees(row, [b, 2 * b - a, b * b / a]).any(axis=0) & ~np.isnan(row).any()
    stands_out = adds_up & ~goes_on & (row != 0)
    is_whole = len(row) > 1 and stands_out.any() and (adds_up | np.isnan(row)).all()
    if below:  # Then x must be a label or fall back, which tells it from 5, 10, 15, 30, 60.
        falls = stands_out[0] and not abs(below[0][0]) > abs(row[0])
        return bool(k > 2 and is_whole and (falls or np.isnan(row[0])))
    if has_labels or np.isnan(row).any():
        return bool(is_whole or (k > 3 and is_heavy and stands_out[-1]))
    return bool(k > 2 and is_whole)
