"""The kernel: it checks, and then limits in place, the listed cells of a block.

``lower`` and ``upper`` hold one number, or one for each cell of the block. ``weights`` likewise
holds one row or one for each: the integrals of the basis functions over the cell, up to a factor.
"""

import math

from bernbench.limiter import states as state
from bernbench.limiter.active_set import dot, largest, most_violated, multiply, solve
from bernbench.limiter.jit import inlined, kernel
from bernbench.limiter.states import Indices, States
from bernbench.limiter.tables import Scratch, Tables
from bernbench.numerics.arithmetic import EPS, Floats

# Cells beyond these sizes are rescaled by a power of two, clear of overflow and underflow.
# Below the smallest normal number, rounding is absolute.
_HUGE, _TINY, _SMALLEST_NORMAL = 2.0**500, 2.0**-500, 2.0**-1022
# Units of ε in the rounding of a mean, of each term of a conversion, and of an earlier answer
# relative to its largest number. The last lets a limited cell pass unchanged.
_MEAN_ULPS, _TERM_ULPS, _ANSWER_ULPS = 2, 4, 16
# Relative to the cell, a change this small is below the error of its answer.
_NEGLIGIBLE = 1e-12
# Likewise, an answer this near a constant is that constant with the rounding of a solve.
_CONSTANT = 512 * EPS
# An excess above this, relative to its terms, is far beyond those units of rounding.
_CLEARLY_OUT = 1e-9


def mean_margin(overshoot: float, low: float, high: float) -> float:
    """How far past the bounds the mean of a feasible cell can be."""
    return overshoot * (high - low) if 0 < overshoot < math.inf else overshoot


_mean_margin = inlined(mean_margin)


@inlined
def _size(values: Floats, units: Floats) -> float:
    size = 0.0
    for j in range(len(values)):
        size = max(size, abs(values[j]) * units[j])
    return size


@inlined
def _curved_mean(weights: Floats, one: Floats, values: Floats) -> float:
    """The weights' scale is removed first, or their products could overflow or underflow."""
    volume, mean = dot(weights, one), 0.0
    for j in range(len(values)):
        mean += weights[j] / volume * values[j]
    return mean


@kernel
def check_cells(
    block: Floats,
    cells: Indices,
    lower: Floats,
    upper: Floats,
    weights: Floats,
    states: States,
    curved: bool,
    one: Floats,
    units: Floats,
    overshoot: float,
    relative: float,
    absolute: float,
) -> int:
    """Mark the cells that have no answer, and count them.

    A mean may pass its margin by ``absolute``, plus ``relative`` times the cell's largest number.
    Tables is not passed whole because that costs microseconds a call.
    """
    faults = 0
    for k in range(len(cells)):
        cell = cells[k]
        low, high = lower[min(cell, len(lower) - 1)], upper[min(cell, len(upper) - 1)]
        own = weights[min(cell, len(weights) - 1)]
        mean = _curved_mean(own, one, block[cell]) if curved else dot(own, block[cell])
        if not (low <= high and low < math.inf and high > -math.inf):
            states[cell] = state.BAD_BOUNDS
        elif not math.isfinite(mean):
            states[cell] = state.NOT_FINITE
        elif (
            not low <= mean <= high
            and max(low - mean, mean - high) - _mean_margin(overshoot, low, high)
            > relative * _size(block[cell], units) + absolute + _SMALLEST_NORMAL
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
    weights: Floats,
    states: States,
    t: Tables,
    s: Scratch,
) -> None:
    """Limit cells that passed ``check_cells``. One marked GENERAL is left as it was."""
    for k in range(len(cells)):
        cell = cells[k]
        low, high = lower[min(cell, len(lower) - 1)], upper[min(cell, len(upper) - 1)]
        if t.curved:
            own = weights[min(cell, len(weights) - 1)]
            volume = dot(own, t.one)
            for j in range(len(own)):
                s.mean[j] = own[j] / volume
        states[cell] = _limit(t, s, block[cell], low, high)


@inlined
def _limit(t: Tables, s: Scratch, values: Floats, lower: float, upper: float) -> int:
    """Limit one cell and return its state.

    The work is done on (values − shift)·scale, where shift is the feasible constant nearest the
    cell. Rounding is then relative to the cell's variation, however large its offset.
    """
    shift = min(max(dot(s.mean[: t.mean_terms], values), lower), upper)
    size = max(largest(values), abs(shift))
    scale = _TINY if size > _HUGE else _HUGE if size < _TINY else 1.0
    unscale = 1.0 / scale
    centre = shift * scale
    low, high = lower * scale - centre, upper * scale - centre
    for j in range(len(values)):
        s.x[j] = values[j] * scale - centre * t.one[j]
    mean = dot(s.mean[: t.mean_terms], s.x)
    variation = _size(s.x, t.units)

    if t.direct:
        for j in range(len(values)):
            s.start[j] = s.x[j]
    else:
        multiply(t.to_checked, s.x, s.start)
        if _is_feasible(t, s, centre, variation, low, high):
            return state.LIMITED if _clip(t, values, lower, upper) else state.FEASIBLE

    at_bound = t.preserve_mass and min(mean - low, high - mean) <= _MEAN_ULPS * EPS * variation
    bound = lower if mean - low <= high - mean else upper
    # The mean is an average of the Bernstein coefficients, so at a bound it holds them all there.
    if t.everywhere and (at_bound or lower == upper):
        return _fill(t, values, bound)
    margin = _mean_margin(t.overshoot, low, high)
    kept = min(max(mean, low - margin), high + margin)
    if at_bound:  # An excess was forgiven, and no feasible cell has it.
        for j in range(len(s.x)):
            s.x[j] += (kept - mean) * t.one[j]
        for i in range(len(s.start)):
            s.start[i] += kept - mean

    held = solve(t, s, low, high, kept) if t.in_range else -1
    if held < 0:
        return state.GENERAL
    if at_bound and _size(s.y if t.direct else s.x, t.units) <= _CONSTANT * variation:
        return _fill(t, values, bound)
    if t.direct:
        _snap_to_bounds(t, s, held, low, high, _NEGLIGIBLE * variation)
        for j in range(len(values)):
            value = min(max((s.y[j] + centre) * unscale, lower), upper)
            values[j] = lower if s.y[j] == low else upper if s.y[j] == high else value
    else:
        for j in range(len(values)):
            values[j] = (s.x[j] + centre * t.one[j]) * unscale
        _clip(t, values, lower, upper)
    return state.LIMITED


@inlined
def _fill(t: Tables, values: Floats, constant: float) -> int:
    for j in range(len(values)):
        values[j] = constant * t.one[j] if t.one[j] else 0.0
    return state.LIMITED


@inlined
def _is_feasible(
    t: Tables, s: Scratch, centre: float, variation: float, low: float, high: float
) -> bool:
    """Whether rounding explains every checked number that is out of bounds."""
    if most_violated(s.start, low, high)[1] > _CLEARLY_OUT * t.reach * (variation + abs(centre)):
        return False
    floor = _ANSWER_ULPS * (variation if t.everywhere else max(variation, largest(s.start)))
    for i in range(len(s.start)):
        excess = max(low - s.start[i], s.start[i] - high)
        if not excess <= 0:
            terms = floor
            for j in range(len(s.x)):
                rounding = _TERM_ULPS * abs(s.x[j]) + abs(centre * t.one[j])
                terms += abs(t.to_checked[j, i]) * rounding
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
def _snap_to_bounds(t: Tables, s: Scratch, held: int, low: float, high: float, most: float) -> None:
    """Put y within the bounds exactly, and give the mass that this moves to free entries.

    An entry that would have to change by more than ``most`` weighs too little to take it.
    """
    for j in range(held):
        s.y[s.rows[j]] = low if s.sides[j] > 0 else high
    missing = 0.0
    for i in range(len(s.y)):
        s.y[i] = min(max(s.y[i], low), high)
        missing += s.mean[i] * (s.start[i] - s.y[i])
    if t.preserve_mass:
        for i in range(len(s.y)):
            if low < s.y[i] < high and abs(missing) < most * s.mean[i]:
                wanted = s.y[i] + missing / s.mean[i]
                s.y[i] = min(max(wanted, low), high)
                missing = s.mean[i] * (wanted - s.y[i])
                if missing == 0.0:
                    break
