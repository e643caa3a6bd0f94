"""The linear problem in general: limits on derivatives as well as on values, in any metric.

As in ``nearest``, the unknowns are the coefficients w in the mass matrix's eigenvectors Q. The
Legendre coefficients are c = √Λ w, and the objective is ‖R√Λ w − z‖.
"""

import math
from contextlib import suppress

import numpy as np

from bernbench.backends.kkt import least_distance
from bernbench.backends.kkt.active_set import goldfarb_idnani, with_equations
from bernbench.backends.kkt.active_set.goldfarb_idnani import BoundedLeastSquares
from bernbench.backends.kkt.active_set.nearest import GOAL, Nearest
from bernbench.backends.kkt.active_set.substitution import exact_bounds, substituted
from bernbench.backends.kkt.least_distance import Indices, Solved
from bernbench.backends.kkt.standard import Standard
from bernbench.bases.local_maps import LocalMap, split
from bernbench.bases.space import Space
from bernbench.caches import cached
from bernbench.formulations.description import Description
from bernbench.formulations.limits import Limit
from bernbench.numerics.arithmetic import Floats, precision
from bernbench.numerics.compensated import Pair

_MARGIN = 16
"""Under conditions, plain float64 serves if its bound is this far inside the tolerance."""


def nearest(standard: Standard, deadline: float, tolerance: float) -> tuple[Nearest, Indices]:
    """The optimum, and for each of its active rows the number of its limit."""
    asked, enough = standard.asked, tolerance / _MARGIN
    if with_equations.accepts(asked) and (quick := with_equations.nearest(standard, enough)):
        return quick
    space, elimination = asked.space, standard.elimination
    rows, on_legendre, labels = constraints(asked)
    numbers, signs, _, exponents = labels.T
    own = np.array([limit.bound for limit in standard.limits])
    bounds = np.ldexp(signs * own[numbers], -exponents)

    c = elimination.start
    active, multipliers, distance, steps = np.zeros(0, dtype=np.intp), np.zeros(0), 0.0, 0
    if len(elimination.target) and not ((shortfall := bounds - on_legendre @ c) <= 0).all():
        on_steps, found = elimination.rows(on_legendre), None
        if asked.reduction and asked.metric.factor is None:
            origin = np.zeros(on_steps.shape[1])
            found = least_distance.project(on_steps, origin, shortfall, enough, None)
        if isinstance(found, Solved) and found.distance <= enough:
            c = elimination.restored(c + elimination.step(found.x))
            active, multipliers, distance, steps = *found[1:], 1
        else:
            diagonal = space.coordinate_sizes()
            fit = _least_squares(standard, rows, labels)
            guess = found.active if isinstance(found, Solved) else _guess(on_steps, shortfall)
            # The coefficients can reach the nearest bound, which for a shape is 0.
            extent, goal = max(1.0, np.abs(own[numbers]).min()), min(GOAL, tolerance)
            point, distance, steps = goldfarb_idnani.solve(
                fit, (guess, np.ones(len(guess))), extent, deadline, goal
            )
            c = elimination.restored(elimination.direction(diagonal[elimination.free] * point.w))
            order = np.argsort(point.active)
            active, multipliers = point.active[order], np.maximum(point.multipliers[order], 0.0)
    distance += standard.rounding(c, on_legendre[active], multipliers)

    elevated = np.zeros(0)
    if not space.has_pieces:
        elevated = (standard.centre + standard.unit * (space.u_matrix() @ c)).clip(*asked.bounds)
    numbers, signs, positions, exponents = labels[active].T
    multipliers = np.ldexp(standard.unit * signs * multipliers, -exponents)
    return Nearest(elevated, standard.legendre(c), positions, multipliers, distance, steps), numbers


def constraints(asked: Description) -> tuple[Pair, Floats, Indices]:
    """The limits' rows on w and on c, and each row's (limit, sign, position, exponent).

    Rows that the others imply are left out. Each is divided by 2^exponent, to a length under 1.
    """
    return _constraints(asked.limits, asked.space)


@cached(32)
def _constraints(limits: tuple[Limit, ...], space: Space) -> tuple[Pair, Floats, Indices]:
    blocks, labels = [np.zeros((2, 0, space.size))], [np.zeros((0, 4), np.intp)]
    for number, limit in enumerate(limits):
        pair, kept = np.array(_on_eigenvectors(limit.form, limit.order, space)), limit.needed(space)
        sign = limit.sign
        exponents = np.frexp(np.linalg.norm(pair[0, kept], axis=1))[1]
        blocks.append(np.ldexp(sign * pair[:, kept], -exponents[:, None]))
        labels.append(np.column_stack(np.broadcast_arrays(number, sign, kept, exponents)))
    high, low = np.concatenate(blocks, axis=1)
    return (high, low), high / space.coordinate_sizes(), np.concatenate(labels)


def _on_eigenvectors(form: LocalMap | None, order: int, space: Space) -> Pair:
    """A limit's Bernstein coefficients as rows that act on w, with their rounding errors."""
    if form is None:
        return space.eigenvectors(order)
    with precision(form.bits):
        sizes = space.exact_coordinate_sizes()[form.columns]
        high, low = split(form.in_basis("bernstein", space.elevation) * sizes)
    return form.spread(high), form.spread(low)


def _least_squares(standard: Standard, rows: Pair, labels: Indices) -> BoundedLeastSquares:
    """The problem in the entries of w that the equalities leave free."""
    elimination, (numbers, signs, _, exponents) = standard.elimination, labels.T
    high, low = (np.ldexp(signs * part[numbers], -exponents) for part in exact_bounds(standard))
    on_free, slacks = substituted(standard, rows, (high, low))
    sizes = standard.asked.space.coordinate_sizes()[elimination.free]
    factor = sizes if elimination.factor is None else elimination.factor * sizes
    return BoundedLeastSquares(on_free, factor, elimination.target, 0.0, math.inf, offset=slacks)


def _guess(rows: Floats, shortfall: Floats) -> Indices:
    """The rows that plain float64 finds active, if it can."""
    active = np.zeros(0, dtype=np.intp)
    with suppress(RuntimeError, ValueError), np.errstate(all="ignore"):
        found = least_distance.shortest_step(rows, shortfall)
        active = found.nonzero()[0]
    return active
