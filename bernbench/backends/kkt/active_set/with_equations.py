"""A fast path for the usual conditions: equalities, beside bounds with no elevation.

The Bernstein coefficients are then the unknowns of ``bounded_fit``, as they are without conditions.
"""

import math

import numpy as np

from bernbench.backends.kkt.active_set import bounded_fit
from bernbench.backends.kkt.active_set.nearest import Nearest, nearer_bounds
from bernbench.backends.kkt.least_distance import Indices
from bernbench.backends.kkt.standard import Standard
from bernbench.formulations.description import Description

_FEW = 4
"""This many equalities are tried at any degree: a value and a slope at each end, say."""


def accepts(asked: Description) -> bool:
    """Whether it is in L2, with no elevation and no limit but one bound on each side."""
    has_only_bounds = all(limit.is_side for limit in asked.limits)
    sides = {limit.sign for limit in asked.limits}
    return (
        asked.metric.factor is None
        and not asked.space.elevation
        and has_only_bounds
        and 0 < len(sides) == len(asked.limits)
    )


def nearest(standard: Standard, goal: float) -> tuple[Nearest, Indices] | None:
    """As ``polyhedron.nearest``, or None if float64 cannot bound the distance by ``goal``."""
    asked, z, (rows, values) = standard.asked, standard.z, standard.equations
    space, centre, unit = asked.space, standard.centre, standard.unit
    # Many equalities, as parity gives, are dependent on the few coefficients that are off a bound.
    if not 0 < len(rows) <= max(_FEW, asked.space.size // 3):
        return None
    numbers = {limit.sign: number for number, limit in enumerate(asked.limits)}
    bounds = {limit.sign: limit.bound for limit in asked.limits}
    lower, upper = bounds.get(1, -math.inf), bounds.get(-1, math.inf)
    low, high = (lower - centre) / unit, (upper - centre) / unit
    bounded = np.zeros(space.size, np.intp)
    for limit in asked.limits:
        bounded[limit.needed(space)] += 1

    lengths, factor = np.sqrt((rows * rows).sum(axis=1)), space.mass_factor()
    equations = bounded_fit.Equations(
        rows / lengths[:, None], values / lengths, bounded < len(bounds)
    )
    signs = nearer_bounds(z, space, low, high, False)
    found = bounded_fit.fit(factor, z, low, high, signs, False, equations)
    if not (found and found.distance <= goal):
        return None

    elevated = (centre + unit * found.x).clip(lower, upper)
    on_lower = found.x[found.active] <= low
    elevated[found.active] = np.where(on_lower, lower, upper)
    legendre, multipliers = standard.legendre(factor.dot(found.x)), unit * found.multipliers
    return (
        Nearest(elevated, legendre, found.active, multipliers, found.distance, 1),
        np.where(on_lower, numbers.get(1, 0), numbers.get(-1, 0)),
    )
