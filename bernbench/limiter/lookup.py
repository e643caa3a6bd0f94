"""The shortcut for small cells of Bernstein coefficients: every active set, solved in advance.

For an active set J and r = bounds − x on J, the multipliers μ = G_JJ⁻¹ r and the coefficients
y = x + Gμ are linear in r. One table gives both, as the vector v = x + Σ_{j∈J} r_j K_j with

    v_i = y_i  outside J,        v_i = bound_i − μ_i / (G_JJ⁻¹)_ii  in J.

A multiplier has the right sign exactly when its v_i is past the bound. So the KKT conditions say
that the entries of v that are out of bounds are J itself, and then the optimum is v, clipped.
Otherwise those entries are the next J to try. A few tries settle almost every cell, and the rest
go to the dual method.
"""

import math
from itertools import combinations

import numpy as np

from bernbench.limiter.jit import inlined, kernel
from bernbench.limiter.states import LIMITED, MEAN_ROUNDING, Indices, States
from bernbench.numerics.arithmetic import Floats

WIDTH = 10
"""The most coefficients in a cell. Smaller cells are padded, so that loops have a fixed length."""
MAX_CONDITION = 2e3
"""The mass matrix's condition number must be below this, as nothing refines the table's answers."""
_TRIES = 8  # The iteration can cycle, and then the dual method takes over.
# Sizes between which no product with a table's entry overflows or underflows.
_SMALLEST, _LARGEST = 1e-280, 1e280
_LOWEST_BIT = np.array([(bits & -bits).bit_length() - 1 for bits in range(1 << WIDTH)])

# WIDTH numbers. As a tuple they stay in registers, which is twice as fast as an array.
Vector = tuple[float, ...]


def tabulate(gram: Floats, preserve_mass: bool) -> tuple[Indices, Floats]:
    """Where each set's rows K_j begin, by the set's bits, and all the rows, one after another.

    The empty set begins at −1, as does the full one where it would have to keep the mass.
    """
    size = len(gram)
    starts = np.full(1 << size, -1, dtype=np.intp)
    rows, filled = [np.zeros((0, WIDTH))], 0
    for count in range(1, size + 1 - preserve_mass):
        sets = np.array(list(combinations(range(size), count)))
        held = np.broadcast_to(sets[:, None, :], (len(sets), count, count))
        inverse = np.linalg.inv(gram[sets[:, :, None], held])
        responses = inverse @ gram[sets]
        if preserve_mass:  # Each row has mean zero. Take out what rounding left.
            np.put_along_axis(responses, held, np.eye(count), axis=2)
            responses -= responses.sum(axis=2, keepdims=True) / (size - count)
        scaled_inverse = inverse / inverse.diagonal(axis1=1, axis2=2)[:, None, :]
        np.put_along_axis(responses, held, np.eye(count) - scaled_inverse, axis=2)
        starts[(1 << sets).sum(axis=1)] = filled + count * np.arange(len(sets))
        rows.append(np.pad(responses, [(0, 0), (0, 0), (0, WIDTH - size)]).reshape(-1, WIDTH))
        filled += len(rows[-1])
    return starts, np.concatenate(rows)


@inlined
def _padded(x: Floats) -> Vector:
    size = len(x)
    return (
        x[0], x[min(1, size - 1)], x[min(2, size - 1)], x[min(3, size - 1)], x[min(4, size - 1)],
        x[min(5, size - 1)], x[min(6, size - 1)], x[min(7, size - 1)], x[min(8, size - 1)],
        x[size - 1],
    )  # fmt: skip


@inlined
def _add(v: Vector, r: float, k: Floats) -> Vector:
    return (
        v[0] + r * k[0], v[1] + r * k[1], v[2] + r * k[2], v[3] + r * k[3], v[4] + r * k[4],
        v[5] + r * k[5], v[6] + r * k[6], v[7] + r * k[7], v[8] + r * k[8], v[9] + r * k[9],
    )  # fmt: skip


@inlined
def _outside(v: Vector, size: int, low: float, high: float) -> tuple[int, int]:
    """The entries below ``low`` and those above ``high``, as bits."""
    below = above = 0
    for i in range(WIDTH):
        below |= int(v[i] < low) << i
    if high < math.inf:
        for i in range(WIDTH):
            above |= int(v[i] > high) << i
    used = (1 << size) - 1
    return below & used, above & used


@inlined
def _look_up(x: Floats, low: float, high: float, starts: Indices, rows: Floats) -> bool:
    """Limit one cell, or leave it as it is and return False."""
    size, given = len(x), _padded(x)
    total = magnitude = 0.0
    for i in range(WIDTH):
        total += given[i] if i < size else 0.0
        magnitude += abs(given[i])
    # The dual method takes means at a bound, and sizes near overflow or underflow.
    gap = min(abs(total - size * low), abs(total - size * high))
    if not (gap > MEAN_ROUNDING * size * magnitude and _SMALLEST < magnitude + gap < _LARGEST):
        return False
    below, above = _outside(given, size, low, high)
    for _ in range(_TRIES):
        held = below | above
        v, row = given, starts[held]
        if row < 0:
            break
        while held:
            i = _LOWEST_BIT[held]
            v = _add(v, (low if below >> i & 1 else high) - x[i], rows[row])
            row += 1
            held &= held - 1
        now_below, now_above = _outside(v, size, low, high)
        if now_below == below and now_above == above:
            for i in range(WIDTH):
                if i < size:
                    x[i] = min(max(v[i], low), high)
            return True
        below, above = now_below & ~above, now_above & ~below
    return False


@kernel
def look_up_cells(
    block: Floats,
    cells: Indices,
    lower: Floats,
    upper: Floats,
    states: States,
    starts: Indices,
    rows: Floats,
) -> int:
    """Limit those of ``cells`` that the table settles. Move the rest to the front; count them."""
    left = 0
    for k in range(len(cells)):
        cell = cells[k]
        low, high = lower[min(cell, len(lower) - 1)], upper[min(cell, len(upper) - 1)]
        if _look_up(block[cell], low, high, starts, rows):
            states[cell] = LIMITED
        else:
            cells[left] = cell
            left += 1
    return left
