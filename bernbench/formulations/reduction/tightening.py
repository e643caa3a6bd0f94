"""Makes equalities of inequalities whose weighted slacks add up to 0, whatever q is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import arb

from bernbench.formulations.limits import Limit
from bernbench.formulations.reduction.fixed_rows import DERIVED_ERROR, FixedRows
from bernbench.formulations.reduction.search import Search
from bernbench.formulations.reduction.slacks import Cut, Point
from bernbench.formulations.stretches import level_equations
from bernbench.numerics.arithmetic import midpoints, norm, to_arb
from bernbench.numerics.flat import Flat

_SLIGHT = 1e-6
"""Where slacks add up to rounding and not to 0, one with this share of the weight may be large."""


def tighten(search: Search, weights: list[tuple[Cut, arb]]) -> tuple[dict[int, Limit], list[Point]]:
    """Add the equalities to ``search.fixed``. Raises Infeasible if the sum is below 0.

    Returns:
        What is left of each limit that changed, by its number, and the new zeros of slacks.
    """
    cuts, changed, zeros = _tight_cuts(search, weights), {}, []
    for number in dict.fromkeys(cut.limit for cut in cuts):
        limit, own = search.limits[number], [cut for cut in cuts if cut.limit == number]
        places = [cut.place for cut in own]
        if not (search.is_polyhedral or limit.is_number):
            if limit.form is None:
                zeros += places
            elif None in places or sum(2 if 0 < t < 1 else 1 for t in places) > limit.form.degree:
                _require_no_slack(search.fixed, limit)  # It has more roots than its degree.
                changed[number] = replace(limit, kept=())
                continue
            else:
                assert limit.form.region is not None
                start, end = limit.form.region
                zeros += [((start + (end - start) * t).mid(),) for t in places]
        for cut in own:
            search.fixed.add_if_free(cut.row, cut.bound)
        if limit.kept is not None:
            changed[number] = replace(limit, kept=tuple(p for p in limit.kept if p not in places))
    return changed, zeros


def fix_opposed(fixed: FixedRows, limits: Sequence[Limit]) -> None:
    """Add the equalities of each two limits that hold one form to one bound from both sides.

    A search would find these too, but one at a time, and a spline may have them at every knot.
    """
    from_below = {(limit.form, limit.bound) for limit in limits if limit.sign > 0}
    for limit in limits:
        if limit.form is not None and limit.sign < 0 and (limit.form, limit.bound) in from_below:
            for row, value in level_equations(limit.form, limit.bound):
                fixed.require(row, value)


def _tight_cuts(search: Search, weights: list[tuple[Cut, arb]]) -> list[Cut]:
    """Those that can have no slack, by rising weight."""
    fixed, total = search.fixed, search.check_sum(weights)
    fixed.forgiven = max(fixed.forgiven, total.noise / total.weight * len(weights))
    if not (search.is_polyhedral or total.is_zero):
        weights = [pair for pair in weights if float(pair[1]) > _SLIGHT * total.weight]
    # The last row is fixed by the others. With the largest weight, it is missed the least.
    return [cut for cut, _ in sorted(weights, key=lambda pair: float(pair[1]))]


def _require_no_slack(fixed: FixedRows, limit: Limit) -> None:
    """Ask that each of the slack's coefficients be 0."""
    assert limit.form is not None
    rows = limit.form.spread(limit.form.powers)
    lengths = np.array([arb(norm(row) or 1.0) for row in rows])
    values = to_arb(np.eye(1, len(rows))[0] * limit.bound)
    own = Flat(midpoints(rows / lengths[:, None]), midpoints(values / lengths))
    for row, value in zip(own.normals, own.offsets, strict=True):
        is_new = fixed.add_if_free(row, value)
        if not is_new and abs(fixed.flat.value_of(row) - value) > DERIVED_ERROR * fixed.size:
            fixed.start_again_from(own)
            return
