"""The linear problem in general: limits on derivatives as well as on values, in any metric.

As in ``nearest``, the unknowns are the coefficients w in the mass matrix's eigenvectors Q. The
Legendre coefficients are c = √Λ w, and the objective is ‖R√Λ w − z‖.
"""

import math
from contextlib import suppress
from functools import lru_cache

import numpy as np

from bernbench.backends.kkt import least_distance
from bernbench.backends.kkt.active_set import goldfarb_idnani
from bernbench.backends.kkt.active_set.goldfarb_idnani import BoundedLeastSquares
from bernbench.backends.kkt.active_set.nearest import Nearest
from bernbench.backends.kkt.compensated import Pair, add, scale
from bernbench.backends.kkt.elimination import Elimination
from bernbench.backends.kkt.least_distance import Indices
from bernbench.backends.kkt.standard import Standard
from bernbench.bases.arithmetic import Floats, precision, to_arb
from bernbench.bases.local_maps import LocalMap, split
from bernbench.bases.space import Space
from bernbench.formulations.limits import Limit


def nearest(standard: Standard, deadline: float, goal: float) -> tuple[Nearest, Indices]:
    """The optimum, and for each of its active rows the number of its limit."""
    space, elimination = standard.asked.space, standard.elimination
    rows, bounds, labels = _constraints(standard.limits, space)
    diagonal = space.coordinate_sizes()
    on_legendre = rows[0] / diagonal

    c = elimination.start
    active, multipliers, distance, steps = np.zeros(0, dtype=np.intp), np.zeros(0), 0.0, 0
    if len(elimination.target) and not ((slacks := on_legendre @ c - bounds) >= 0).all():
        fit = _least_squares(rows, bounds, diagonal, elimination)
        guess = _guess(elimination.rows(on_legendre), -slacks)
        # The coefficients can reach the nearest bound, which for a shape is 0.
        nearer = min(abs(limit.bound) for limit in standard.limits if limit.kept != ())
        point, distance, steps = goldfarb_idnani.solve(fit, guess, max(1.0, nearer), deadline, goal)
        c = elimination.restored(elimination.direction(diagonal[elimination.free] * point.w))
        order = np.argsort(point.active)
        active, multipliers = point.active[order], np.maximum(point.multipliers[order], 0.0)
    distance += standard.rounding(c, on_legendre[active], multipliers)

    elevated = standard.centre + standard.unit * (space.u_matrix() @ c)
    elevated = elevated.clip(*standard.asked.bounds)
    numbers, signs, positions, exponents = labels[active].T
    multipliers = np.ldexp(standard.unit * signs * multipliers, -exponents)
    return Nearest(elevated, standard.legendre(c), positions, multipliers, distance, steps), numbers


def _constraints(limits: list[Limit], space: Space) -> tuple[Pair, Floats, Indices]:
    """Rows and bounds, for rows · w ≥ bounds; and each row's (limit, sign, position, exponent).

    Rows that the others imply are left out. Each is divided by 2^exponent, to a length under 1.
    """
    blocks, bounds = [np.zeros((2, 0, space.size))], [np.zeros(0)]
    labels = [np.zeros((0, 4), np.intp)]
    for number, limit in enumerate(limits):
        pair, kept = np.array(_on_eigenvectors(limit.form, limit.order, space)), limit.needed(space)
        sign, bound = limit.sign, limit.bound
        exponents = np.frexp(np.linalg.norm(pair[0, kept], axis=1))[1]
        blocks.append(np.ldexp(sign * pair[:, kept], -exponents[:, None]))
        bounds.append(np.ldexp(sign * bound, -exponents))
        labels.append(np.column_stack(np.broadcast_arrays(number, sign, kept, exponents)))
    high, low = np.concatenate(blocks, axis=1)
    return (high, low), np.concatenate(bounds), np.concatenate(labels)


@lru_cache(maxsize=2048)
def _on_eigenvectors(form: LocalMap | None, order: int, space: Space) -> Pair:
    """A limit's Bernstein coefficients as rows that act on w, with their rounding errors."""
    if form is None:
        return space.eigenvectors(order)
    with precision(form.bits):
        sizes = to_arb(space.coordinate_sizes()[form.columns])
        high, low = split(form.in_basis("bernstein", space.elevation) * sizes)
    return form.spread(high), form.spread(low)


def _least_squares(
    rows: Pair, bounds: Floats, diagonal: Floats, elimination: Elimination
) -> BoundedLeastSquares:
    """The problem in the entries of w that the equalities leave free."""
    free = elimination.free
    q = rows[0][:, free], rows[1][:, free]
    pivots = zip(elimination.pivots, elimination.coupling, elimination.values, strict=True)
    for pivot, coupling, value in pivots:
        column = rows[0][:, pivot, None], rows[1][:, pivot, None]
        if coupling.any():
            q = add(q, scale(column, -coupling * diagonal[free] / diagonal[pivot]))
        bounds = bounds - rows[0][:, pivot] * (value / diagonal[pivot])
    factor = diagonal[free] if elimination.factor is None else elimination.factor * diagonal[free]
    return BoundedLeastSquares(q, factor, elimination.target, bounds, math.inf)


def _guess(rows: Floats, shortfall: Floats) -> tuple[Indices, Floats]:
    """The rows that plain float64 finds active, if it can, and their signs."""
    active = np.zeros(0, dtype=np.intp)
    with suppress(RuntimeError, ValueError), np.errstate(all="ignore"):
        found = least_distance.shortest_step(rows, np.ones(len(rows)), shortfall)
        active = found.nonzero()[0]
    return active, np.ones(len(active))
