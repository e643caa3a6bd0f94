"""How far a polynomial breaks a description's limits and equalities, from exact coefficients."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from flint import arb

from bernbench.bases.curves.extrema import extrema
from bernbench.bases.curves.polynomial import conversion_bits, converted
from bernbench.bases.curves.subdivision import depth_below_zero
from bernbench.bases.integration.projection import Projection
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.bases.space import Space
from bernbench.formulations.description import Description
from bernbench.formulations.limits import Limit
from bernbench.numerics.arithmetic import Array, Floats, precision

Coefficients = Callable[[str, int], Array]
"""Gives a polynomial's coefficients as arb, in a basis and with an elevation."""
_LARGEST_WEIGHT = 8
"""On equal pieces, no coefficient of q has a larger weight in a difference up to the third."""


def exactly(space: Space, given: Array, basis: str) -> Coefficients:
    """Those of the polynomial with the coefficients ``given``. Each is converted once."""
    if space.has_pieces:  # Pieces have only their own coordinates.
        return lambda target, elevation: given
    return cache(lambda target, elevation: converted(space.raised(elevation), given, basis, target))


def slacks(space: Space, q: Coefficients, limit: Limit) -> Floats:
    """sign · (coefficient − bound) for each elevated Bernstein coefficient of the limit's Dᵏq."""
    if limit.form is None:
        return limit.sign * space.excess(q("bernstein", space.elevation), limit.order, limit.bound)
    with precision(limit.form.bits), np.errstate(over="ignore"):
        rows = limit.form.in_basis("bernstein", space.elevation)
        values = rows @ q("legendre", 0)[limit.form.columns]
        return limit.sign * (values - arb(limit.bound)).astype(float)


def excursion(space: Space, q: Coefficients, limit: Limit) -> float:
    """How far the values of Dᵏq pass the limit, in q's own units."""
    depth = _depth(space, q, limit)
    return depth and depth / _magnification(space, limit)


def _magnification(space: Space, limit: Limit) -> float:
    """How much more than on an average piece a change in q's coefficients moves this slack.

    On a piece a millionth as wide, the rounding of q alone moves D²q by 1e-4 of q's size.
    """
    if limit.form is None or not space.has_pieces:
        return 1.0
    return max(1.0, float(np.abs(limit.form.rounded()[0]).max()) / _LARGEST_WEIGHT)


def _depth(space: Space, q: Coefficients, limit: Limit) -> float:
    inside = slacks(space.raised(0), q, limit)
    if inside.min() >= 0:
        return 0.0
    if limit.is_number or not np.isfinite(inside).all():
        return -float(np.nan_to_num(inside, nan=-math.inf, neginf=-math.inf).min())
    if space.dimension > 1 or isinstance(space, MeshSpace):
        return max(depth_below_zero(cell, *space.factor) for cell in space.lowest_cells(inside))
    return max([0.0, *(-slack for _, slack in minima(space, q, limit))])


def minima(space: Space, q: Coefficients, limit: Limit) -> list[tuple[float, float]]:
    """On an interval, the slack's local minima: each point of the unit one, and its value."""
    form = limit.form
    with precision(conversion_bits(space.degree)):
        if form is None:
            found = extrema(q("monomial", 0), (limit.sign,), order=limit.order)
        else:
            found = extrema(form.of(q("legendre", 0)), (limit.sign,))
        points = np.array([float(least.point) for least in found])
        slack = [float(limit.sign * (least.value - limit.bound)) for least in found]
    return list(zip((form.placed(points) if form else points).tolist(), slack, strict=True))


def beyond(asked: Description, q: Coefficients, limit: Limit) -> float:
    """How far a limit is broken as the constraint poses it."""
    if asked.is_polyhedral:
        depth = max(0.0, -float(slacks(asked.space, q, limit).min()))
        return depth and depth / _magnification(asked.space, limit)
    return excursion(asked.space, q, limit)


def violation(asked: Description, q: Coefficients) -> float:
    """The worst of that over the limits."""
    return max((beyond(asked, q, limit) for limit in asked.limits), default=0.0)


def unmet(asked: Description, metric: Projection, legendre: Array) -> float:
    """The most by which an equality is missed, for Legendre coefficients in arb."""
    rows, values = asked.equations(metric)
    with precision(conversion_bits(asked.space.degree)):
        misses = [
            abs(float(row @ legendre - value)) for row, value in zip(rows, values, strict=True)
        ]
    return max(misses, default=0.0)
