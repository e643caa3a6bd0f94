"""Finding the cells that may need limiting, at about the speed of reading them.

A cell is suspect unless all its numbers are finite and within its bounds. Bounds that are NaN or
the wrong way round admit no number, so their cells are suspect too.
"""

import sys

import numpy as np

from bernbench.bases.arithmetic import Floats
from bernbench.limiter.jit import COMPILED, inlined, kernel
from bernbench.limiter.tables import SUSPECT, States

_LARGEST = sys.float_info.max
# Cells tested as one run of numbers: long enough for vector instructions, and seldom suspect.
_GROUP = 16


def mark_suspects(block: Floats, lower: Floats, upper: Floats, states: States) -> None:
    """Mark the suspect rows of ``block``. The bounds hold one number, or one for each row."""
    if COMPILED:
        _mark(block.reshape(-1), block.shape[1], lower, upper, states)
        return
    inside = block >= np.maximum(lower, -_LARGEST)[:, None]
    inside &= block <= np.minimum(upper, _LARGEST)[:, None]
    states[np.flatnonzero(~inside) // block.shape[1]] = SUSPECT


@inlined
def _within(numbers: Floats, low: float, high: float) -> bool:
    low = -_LARGEST if low < -_LARGEST else low
    high = _LARGEST if high > _LARGEST else high
    inside = 0
    for i in range(len(numbers)):
        inside += (numbers[i] >= low) & (numbers[i] <= high)
    return inside == len(numbers)


@kernel
def _mark(numbers: Floats, width: int, lower: Floats, upper: Floats, states: States) -> None:
    shared = len(lower) == 1 and len(upper) == 1
    for first in range(0, len(states), _GROUP):
        last = min(first + _GROUP, len(states))
        if shared and _within(numbers[first * width : last * width], lower[0], upper[0]):
            continue
        for cell in range(first, last):
            low, high = lower[min(cell, len(lower) - 1)], upper[min(cell, len(upper) - 1)]
            if not _within(numbers[cell * width : (cell + 1) * width], low, high):
                states[cell] = SUSPECT
