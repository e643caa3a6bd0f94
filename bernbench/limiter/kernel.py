"""The kernel: it checks, and then limits in place, the listed cells of a block.

``lower`` and ``upper`` hold one number, or one for each cell of the block.
"""

import math

from bernbench.bases.arithmetic import Floats
from bernbench.bases.domain import EPS
from bernbench.limiter import states as state
from bernbench.limiter.active_set import largest, multiply, solve
from bernbench.limiter.jit import inlined, kernel
from bernbench.limiter.states import Indices, States
from bernbench.limiter.tables import Scratch, Tables

# Cells beyond these sizes are rescaled by a power of two, clear of overflow and underflow.
# Below the smallest normal number, rounding is absolute.
_HUGE, _TINY, _SMALLEST_NORMAL = 2.0**500, 2.0**-500, 2.0**-1022
# Units of ε in the rounding of a mean, of each term of a conversion, and of an earlier answer
# relative to its largest number. The last lets a limited cell pass unchanged.
_MEAN_ULPS, _TERM_ULPS, _ANSWER_ULPS = 2, 4, 16


@kernel
def check_cells(
    block: Floats,
    cells: Indices,
    lower: Floats,
    upper: Floats,
    states: States,
    weights: Floats,
    preserve_mass: bool,
    relative: float,
    absolute: float,
) -> int:
    """Mark the cells that have no answer, and count them.

    A mean may pass a bound by ``absolute``, plus ``relative`` times the cell's largest number.
    """
    faults = 0
    for k in range(len(cells)):
        cell = cells[k]
        low, high = lower[min(cell, len(lower) - 1)], upper[min(cell, len(upper) - 1)]
        mean = 0.0
        for j in range(len(weights)):
            mean += weights[j] * block[cell, j]
        if not (low <= high and low < math.inf and high > -math.inf):
            states[cell] = state.BAD_BOUNDS
        elif not math.isfinite(mean):
            states[cell] = state.NOT_FINITE
        elif (
            preserve_mass
            and not low <= mean <= high
            and max(low - mean, mean - high)
            > relative * largest(block[cell]) + absolute + _SMALLEST_NORMAL
        ):
            states[cell] = state.MEAN_OUTSIDE
        else:
            continue
        faults += 1
    return faults


@kernel
def limit_cells(
    block: Floats,
    cells: Indices,
    lower: Floats,
    upper: Floats,
    states: States,
    t: Tables,
    s: Scratch,
) -> None:
    """Limit cells that passed ``check_cells``. One marked GENERAL is left as it was."""
    for k in range(len(cells)):
        cell = cells[k]
        low, high = lower[min(cell, len(lower) - 1)], upper[min(cell, len(upper) - 1)]
        states[cell] = _limit(t, s, block[cell], low, high)


@inlined
def _limit(t: Tables, s: Scratch, values: Floats, lower: float, upper: float) -> int:
    """Limit one cell and return its state.

    The work is done on (values − shift)·scale, where shift is the feasible constant nearest the
    cell. Rounding is then relative to the cell's variation, however large its offset.
    """
    shift = 0.0
    for j in range(len(values)):
        shift += t.mean[j] * values[j]
    shift = min(max(shift, lower), upper)
    size = max(largest(values), abs(shift))
    scale = _TINY if size > _HUGE else _HUGE if size < _TINY else 1.0
    unscale = 1.0 / scale
    centre = shift * scale
    low, high = lower * scale - centre, upper * scale - centre
    mean = 0.0
    for j in range(len(values)):
        s.x[j] = values[j] * scale - centre * t.one[j]
        mean += t.mean[j] * s.x[j]

    if t.direct:
        for j in range(len(values)):
            s.start[j] = s.x[j]
    else:
        multiply(t.to_elevated, s.x, s.start)
        if _is_feasible(t, s, centre, low, high):
            return state.LIMITED if _clip(t, values, lower, upper) else state.FEASIBLE

    # The mean is that of the elevated coefficients, so at a bound it holds them all there.
    if lower == upper or (
        t.preserve_mass and min(mean - low, high - mean) <= _MEAN_ULPS * EPS * largest(s.x)
    ):
        bound = lower if mean - low <= high - mean else upper
        for j in range(len(values)):
            values[j] = bound * t.one[j] if t.one[j] else 0.0
        return state.LIMITED

    held = solve(t, s, low, high) if t.in_range else -1
    if held < 0:
        return state.GENERAL
    if t.direct:
        _snap_to_bounds(t, s, held, low, high)
        for j in range(len(values)):
            value = min(max((s.y[j] + centre) * unscale, lower), upper)
            values[j] = lower if s.y[j] == low else upper if s.y[j] == high else value
    else:
        multiply(t.from_legendre, s.w, s.x)
        for j in range(len(values)):
            values[j] = (s.x[j] + centre * t.one[j]) * unscale
        _clip(t, values, lower, upper)
    return state.LIMITED


@inlined
def _is_feasible(t: Tables, s: Scratch, centre: float, low: float, high: float) -> bool:
    """Whether rounding explains every elevated coefficient that is out of bounds."""
    floor = _ANSWER_ULPS * largest(s.x)
    for i in range(len(s.start)):
        excess = max(low - s.start[i], s.start[i] - high)
        if not excess <= 0:
            terms = floor
            for j in range(len(s.x)):
                rounding = _TERM_ULPS * abs(s.x[j]) + abs(centre) * t.one[j]
                terms += abs(t.to_elevated[j, i]) * rounding
            if not excess <= EPS * terms:
                return False
    return True


@inlined
def _clip(t: Tables, values: Floats, lower: float, upper: float) -> bool:
    """Remove rounding from stored numbers that the bounds apply to. Say whether there was any."""
    changed = False
    for j in range(len(values)):
        if t.bounded[j] and not lower <= values[j] <= upper:
            values[j] = min(max(values[j], lower), upper)
            changed = True
    return changed


@inlined
def _snap_to_bounds(t: Tables, s: Scratch, held: int, low: float, high: float) -> None:
    """Put y within the bounds exactly, and give the mass that this moves to free coefficients."""
    for j in range(held):
        s.y[s.rows[j]] = low if s.sides[j] > 0 else high
    missing = 0.0
    for i in range(len(s.y)):
        s.y[i] = min(max(s.y[i], low), high)
        missing += s.start[i] - s.y[i]
    if t.preserve_mass:
        for i in range(len(s.y)):
            if low < s.y[i] < high:
                wanted = s.y[i] + missing
                s.y[i] = min(max(wanted, low), high)
                missing = wanted - s.y[i]
                if missing == 0.0:
                    break
