"""Finding the cells that may need limiting, at about the speed of reading them.

A cell is suspect unless all its numbers are finite and within its bounds. Bounds that are NaN or
the wrong way round admit no number, so their cells are suspect too.
"""

import sys

import numpy as np

from bernbench.limiter.jit import COMPILED, inlined, kernel
from bernbench.limiter.states import FEASIBLE, SUSPECT, Indices, States
from bernbench.limiter.tables import Tables
from bernbench.numerics.arithmetic import Floats, frozen

_LARGEST = sys.float_info.max
# Cells tested as one run of numbers: long enough for vector instructions, and seldom suspect.
_GROUP = 16
# Checked numbers formed at a time: few enough to stay in cache.
_PRODUCT_ENTRIES = 1 << 15


def find_suspects(
    t: Tables, block: Floats, lower: Floats, upper: Floats, states: States
) -> Indices:
    """Mark the suspect cells of ``block``, and list them."""
    if t.convex or t.bounded.all():
        _mark_rows(block, lower, upper, states)
    if not t.convex:
        _mark_checked(t, block, lower, upper, states)
    cells = np.flatnonzero(states != FEASIBLE)
    if t.convex and not t.direct and len(cells):
        # The checked numbers are averages of the stored ones, so they can only clear suspects.
        again = np.zeros(len(cells), dtype=np.uint8)
        low, high = (b if len(b) == 1 else frozen(b[cells]) for b in (lower, upper))
        _mark_checked(t, block[cells], low, high, again)
        states[cells] = again
        cells = cells[again != FEASIBLE]
    return cells


def _mark_checked(t: Tables, block: Floats, lower: Floats, upper: Floats, states: States) -> None:
    step = max(1, _PRODUCT_ENTRIES // t.to_checked.shape[1])
    for first in range(0, len(block), step):
        part = slice(first, first + step)
        low, high = (b if len(b) == 1 else b[part] for b in (lower, upper))
        _mark_rows(frozen(block[part] @ t.to_checked), low, high, states[part])


def _mark_rows(block: Floats, lower: Floats, upper: Floats, states: States) -> None:
    """Mark the rows that are not within bounds. The bounds hold one number, or one for each row."""
    if COMPILED:
        _mark(block.reshape(-1), block.shape[1], lower, upper, states)
        return
    inside = block >= np.maximum(lower, -_LARGEST)[:, None]
    inside &= block <= np.minimum(upper, _LARGEST)[:, None]
    states[np.flatnonzero(~inside) // block.shape[1]] = SUSPECT


@inlined
def _within(numbers: Floats, start: int, stop: int, low: float, high: float) -> bool:
    low = -_LARGEST if low < -_LARGEST else low
    high = _LARGEST if high > _LARGEST else high
    inside = True
    # No early exit, and no index that could be negative: either would stop vectorisation.
    for i in range(np.uint64(start), np.uint64(stop)):
        inside &= (numbers[i] >= low) & (numbers[i] <= high)
    return inside


@kernel
def _mark(numbers: Floats, width: int, lower: Floats, upper: Floats, states: States) -> None:
    shared = len(lower) == 1 and len(upper) == 1
    for first in range(0, len(states), _GROUP):
        last = min(first + _GROUP, len(states))
        if shared and _within(numbers, first * width, last * width, lower[0], upper[0]):
            continue
        for cell in range(first, last):
            low, high = lower[min(cell, len(lower) - 1)], upper[min(cell, len(upper) - 1)]
            if not _within(numbers, cell * width, (cell + 1) * width, low, high):
                states[cell] = SUSPECT
