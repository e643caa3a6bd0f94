"""A description's limits as the sides of ``path``: polynomials that must be sums of squares.

Under the linear constraint each Bernstein coefficient is a side of degree 0.
"""

import math
from typing import NamedTuple

import numpy as np

from bernbench.backends.kkt.active_set.polyhedron import constraints
from bernbench.backends.kkt.interior.points import PointTables, samples
from bernbench.backends.kkt.least_distance import Indices
from bernbench.backends.kkt.standard import Standard
from bernbench.bases import legendre, matrices
from bernbench.formulations.description import Description
from bernbench.numerics.arithmetic import Floats


class Sides(NamedTuple):
    """Each is sign · (values · (q − centre) − bound) at the points of ``sampled``.

    Attributes:
        values: Shape (sides, points, size).
        numbers: The limit that each belongs to.
        positions: Under the linear constraint, the coefficient that each is.
        levels: What each gives for q = 1.
        room: The most that q's first coefficient can be inside each.
        zeros: The points (count, d) at which each must vanish.
    """

    sampled: PointTables
    values: Floats
    numbers: Indices
    positions: Indices
    signs: Floats
    bounds: Floats
    levels: Floats
    room: Floats
    zeros: list[Floats]

    @staticmethod
    def of(standard: Standard) -> "Sides":
        asked, space = standard.asked, standard.asked.space
        sampled = samples(space.dimension, 0 if asked.is_polyhedral else space.elevated_degree)
        if asked.is_polyhedral:
            _, rows, labels = constraints(asked)
            numbers, signs, positions, exponents = labels.T
            values = np.ldexp(rows * signs[:, None], exponents[:, None])[:, None]
        else:
            values = _values(asked, sampled)
            numbers = positions = np.arange(len(values))
        limits = [limit.rescaled(standard.centre, 1.0) for limit in asked.limits]
        own = np.array([(limit.sign, limit.bound, limit.level) for limit in limits], dtype=float)
        zeros = [np.array(limits[number].zeros, dtype=float) for number in numbers]
        signs, bounds, levels = own[numbers].T
        room = _room(standard)[numbers]
        return Sides(sampled, values, numbers, positions, signs, bounds, levels, room, zeros)


def _room(standard: Standard) -> Floats:
    asked = standard.asked
    (lower, upper), mode = asked.bounds, asked.space.constant_mode
    if asked.reduction or not all(limit.is_side for limit in asked.limits):
        return np.full(len(asked.limits), math.inf)
    if asked.keeps_mean:
        return np.array([sign * (standard.centre - bound) / mode for sign, bound in asked.sides])
    return np.full(len(asked.sides), upper / mode - lower / mode)


def _values(asked: Description, sampled: PointTables) -> Floats:
    """Each limit's Dᵏφ, or its form, at the points."""
    tables, size = [], asked.space.size
    for limit in asked.limits:
        if limit.form is None:
            table = sampled.values[:, :size]
            if len(limit.ends) == 1:
                # The other limits imply the rest. Asked for twice, it would cost half the digits.
                table = legendre.vandermonde(size - 1, np.full((1, len(table)), *limit.ends, float))
            tables.append(legendre.derivatives(table, limit.order))
        else:
            table = sampled.values[:, : limit.form.degree + 1] / asked.space.constant_mode
            tables.append(table @ limit.form.rounded()[0])
    return np.array(tables)


def needs_no_search(standard: Standard) -> Floats | None:
    """The optimum, where a spline lies on a bound or the start's coefficients are within limits."""
    asked, start = standard.asked, standard.elimination.start
    if all(limit.kept == () for limit in asked.limits):
        return start
    if not asked.space.has_pieces:
        return None
    if not asked.reduction and standard.is_on_a_bound:
        return np.zeros(asked.space.size)
    for limit in standard.limits:
        assert limit.form is not None
        coefficients = matrices.u_matrix(1, limit.form.degree) @ limit.form.rounded()[0] @ start
        if (limit.sign * (coefficients - limit.bound)).min() < 0:
            return None
    return start
