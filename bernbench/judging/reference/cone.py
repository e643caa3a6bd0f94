"""The cone problem's optimum: q = p + Σ μᵢ K(·, tᵢ), touching a bound at each tᵢ.

K is the reproducing kernel, so the Legendre coefficients are c = z + Σ μᵢ φ(tᵢ). Under a shape φ
may be a derivative, and under another metric c and φ are in the coordinates of ``Scaled``. An
exchange of point constraints finds where q touches, and Newton's method then places those points.
Either way the result counts only once ``_certified`` has bounded its distance from the optimum.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from flint import arb, arb_poly, fmpq_poly
from numpy.polynomial import Legendre
from scipy.optimize import nnls

from bernbench.bases import legendre
from bernbench.bases.arithmetic import (
    Array,
    Floats,
    from_matrix,
    matmul,
    midpoints,
    norm,
    precision,
    to_arb,
    to_matrix,
)
from bernbench.bases.extrema import extrema
from bernbench.bases.polynomial import conversion_bits
from bernbench.formulations.problem import Problem
from bernbench.judging.reference.projector import project_onto
from bernbench.judging.reference.refusals import Uncertified
from bernbench.judging.reference.scaled import BASE_BITS, GUESS_FROM, Scaled

_MOST_ROUNDS = 150
"""Exchange alone halves the distance each round, so this reaches any goal with no Newton step."""
_NEWTON_STEPS = 14
_NEWTON_SETTLED = 1e-28
"""A move of the points below this leaves an error of its square, far under the goal."""
_GOAL_RELATIVE, _GOAL_ABSOLUTE = 1e-20, 1e-40
"""Certified distance: four digits past float64's of ‖c − z‖, and no finer than the moments."""
_ROOT_BITS = 100
"""An extremum placed to 2⁻¹⁰⁰ has its value right to 2⁻²⁰⁰, below the square of the goal."""
_ROUGH_ROUNDS = 16
"""Each quarters the violation. Half of them usually bring Newton's method within reach."""
_ROUGH_VIOLATION = 2e-15
"""Ten ulps of data of order one: float64 cannot tell a smaller violation from none."""


class Touch(NamedTuple):
    """A point under the limit of this number. ``weight`` is its multiplier ≥ 0, or its slack."""

    limit: int
    point: arb
    weight: arb


Place = tuple[int, arb]
"""A Touch without its weight."""


def solve_cone(problem: Problem, scaled: Scaled) -> tuple[Array, list[int]]:
    """The optimal point. The cone has no rows to list as active."""
    rough: list[Place] = []
    for c, touches, found in _rough_solutions(scaled):
        rough = [touch[:2] for touch in touches]
        # The touching conditions lose no digits with the degree, as nearby points' rows do.
        with precision(BASE_BITS):
            if (finished := _newton(scaled, c, _merge(touches, found))) is not None:
                return finished, []
    projector = scaled.projector()
    next_try = 1
    # Where q is tiny the objective is nearly flat, and a released point is soon needed again.
    recent: deque[list[Place]] = deque(maxlen=8)
    for done in range(_MOST_ROUNDS):
        c = projector.x
        touches = [
            Touch._make((*held.label, held.multiplier))
            for held in projector.held.values()
            if not held.equality
        ]
        found = _minima(scaled, c)
        if _certified(scaled, c, touches, found):
            return c, []
        if done == next_try:
            next_try += 1 + done // 4
            finished = _newton(scaled, c, _merge(touches, found))
            if finished is not None:
                return finished, []
        recent.append(rough + [least[:2] for least in found if least.weight < 0])
        pool = [*chain.from_iterable(recent), *(touch[:2] for touch in touches)]
        if not pool:
            break
        rows = scaled.rows(_table(scaled, pool))
        project_onto(projector, pool, rows, _bounds(scaled, pool), likely=range(len(rough)))
        rough = []
    raise Uncertified("The exchange of points did not close the duality gap.")


def _rough_solutions(scaled: Scaled) -> Iterator[tuple[Array, list[Touch], list[Touch]]]:
    """The exchange in float64, half done and done: the point, its touches, and its extrema.

    It only saves work, and at high degree nearly all of it.
    """
    z, first = scaled.z.astype(float), int(scaled.first is not None)
    if len(z) < GUESS_FROM or not scaled.limits:
        return
    inverse = np.eye(len(z)) if scaled.inverse is None else scaled.inverse.astype(float)
    scales = np.sqrt(2 * np.arange(len(z)) + 1)
    orders, signs, bounds = np.array([limit[:3] for limit in scaled.limits]).astype(float).T

    def constraints(places: Floats) -> tuple[Floats, Floats]:
        which = places[:, 0].astype(int)
        table = legendre.vandermonde(len(z) - 1, places[None, :, 1])
        rows = legendre.derivatives(table, orders[which].astype(int)) * signs[which, None]
        return rows @ inverse, (signs * bounds)[which]

    c, pool, weights = z, np.zeros((0, 2)), np.zeros(0)
    for done in range(_ROUGH_ROUNDS + 1):
        series = Legendre(inverse @ c * scales, domain=(0, 1))
        places: list[tuple[int, float]] = []
        for number, limit in enumerate(scaled.limits):
            # A leading coefficient that is only rounding would spoil the companion matrix.
            roots = series.deriv(limit.order + 1).trim(1e-17).roots()
            inside = roots.real[(roots.imag == 0) & (abs(roots.real - 0.5) < 0.5)]
            points: Sequence[float] = limit.ends or [0.0, 1.0, *inside]
            places += [(number, point) for point in points]
        rows, least = constraints(new := np.array(places, dtype=float))
        slacks, held = rows @ c - least, weights > 0
        last = done == _ROUGH_ROUNDS or slacks.min() >= -_ROUGH_VIOLATION
        if last or done == _ROUGH_ROUNDS // 2:
            yield to_arb(c), _touches(pool[held], weights[held]), _touches(new, slacks)
        if last:
            return
        # The first rounds' points are far off, and are dropped once inactive.
        pool = np.vstack([pool[held] if done < 4 else pool, new[slacks < -_ROUGH_VIOLATION]])
        pool = np.unique(pool, axis=0)
        rows, least = constraints(pool)
        needed = least - rows @ z
        # Lawson and Hanson's least-distance problem: min ‖d‖ with rows·d ≥ needed, by NNLS.
        system = np.vstack([needed / needed.max(), rows[:, first:].T])
        try:
            dual, miss = nnls(system, np.eye(1, len(system))[0], maxiter=100 * len(pool))
        except (RuntimeError, ValueError):
            break
        if miss < 1e-8:  # The step divides by miss², which is then below float64's rounding.
            break
        c, weights = z.copy(), needed.max() / miss**2 * dual
        c[first:] += weights @ rows[:, first:]


def _touches(places: Floats, weights: Floats) -> list[Touch]:
    pairs = zip(places.tolist(), weights.tolist(), strict=True)
    return [Touch(int(number), arb(point), arb(weight)) for (number, point), weight in pairs]


def _table(scaled: Scaled, places: Sequence[Place | Touch]) -> Array:
    """sign · Dᵏφ(t) for each place. With ``_bounds``, a slack is row · coefficients − bound."""
    if not places:
        return np.empty((0, len(scaled.z)), dtype=object)
    limits = [scaled.limits[place[0]] for place in places]
    points = np.array([[place[1] for place in places]], dtype=object)
    table = midpoints(legendre.vandermonde(len(scaled.z) - 1, points))
    signs = np.array([[limit.sign] for limit in limits], dtype=object)
    return midpoints(legendre.derivatives(table, [limit.order for limit in limits]) * signs)


def _bounds(scaled: Scaled, places: Sequence[Place | Touch]) -> Array:
    limits = (scaled.limits[place[0]] for place in places)
    return np.array([limit.sign * limit.bound for limit in limits], dtype=object)


def _minima(scaled: Scaled, c: Array) -> list[Touch]:
    """The local minima of each limit's slack, or the ends that stand for them, with that slack."""
    degree, coefficients = len(c) - 1, scaled.legendre(c)
    ends = [(n, arb(end)) for n, limit in enumerate(scaled.limits) for end in limit.ends]
    slacks = _table(scaled, ends) @ coefficients - _bounds(scaled, ends)
    found = [Touch(*end, slack.mid()) for end, slack in zip(ends, slacks, strict=True)]
    whole = {limit[:2]: n for n, limit in enumerate(scaled.limits) if not limit.ends}
    with precision(conversion_bits(degree)):
        monomial = _in_monomials(coefficients)
        for order in sorted({order for order, _ in whole}):
            signs = tuple(sign for own, sign in whole if own == order)
            for sign, point, value in extrema(monomial, signs, _ROOT_BITS, order):
                number = whole[order, sign]
                found.append(
                    Touch(number, point, sign * (value - scaled.limits[number].bound).mid())
                )
    return found


def _in_monomials(coefficients: Array) -> Array:
    """By the recurrence on polynomials, which needs no matrix. Its integers stay exact."""
    t = fmpq_poly([0, 1])
    modes = legendre.jacobi(len(coefficients) - 1, 0, t, 1 - t)
    terms = (
        arb_poly(mode) * (arb(2 * k + 1).sqrt() * coefficients[k]) for k, mode in enumerate(modes)
    )
    found = sum(terms, arb_poly()).coeffs()
    return to_arb(np.array(found + [0] * (len(coefficients) - len(found)), dtype=object))


def _certified(scaled: Scaled, c: Array, touches: list[Touch], found: list[Touch]) -> bool:
    """Whether the duality gap puts c within the goal of the optimum c*.

    For a feasible c and any multipliers μ ≥ 0, ‖c − c*‖² ≤ ‖c − z − Σ μφ‖² + 2 Σ μ · slack.
    """
    goal = _GOAL_RELATIVE * norm(c - scaled.z) + _GOAL_ABSOLUTE
    # Adding a multiple of φₖ and shrinking toward the mean remove an overshoot of Dᵏq at this cost.
    costs = (-float(e.weight) * len(c) ** (1 + scaled.limits[e.limit].order) for e in found)
    repair = max([0.0, *costs])
    if repair > goal or not all(t.weight >= 0 and 0 <= t.point <= 1 for t in touches):
        return False
    unexplained, gap = c - scaled.z, 0.0
    rows = scaled.rows(_table(scaled, touches))
    for touch, row, bound in zip(touches, rows, _bounds(scaled, touches), strict=True):
        unexplained = unexplained - row * touch.weight
        gap += float(touch.weight) * (abs(float(row @ c - bound)) + repair)
    if scaled.first is not None:
        unexplained[0] = c[0] - scaled.first
    return norm(unexplained) + math.sqrt(2 * gap) + repair <= goal


def _merge(touches: list[Touch], found: list[Touch]) -> list[Touch]:
    """One touch for the points that straddle each minimum, at their weighted mean."""
    groups: dict[int, list[Touch]] = {}
    angles = np.arccos([1 - 2 * float(least.point) for least in found])
    numbers = np.array([least.limit for least in found])
    for touch in touches:
        apart = np.abs(angles - math.acos(1 - 2 * float(touch.point)))
        apart[numbers != touch.limit] = np.inf
        groups.setdefault(int(apart.argmin()), []).append(touch)
    merged = []
    for index, group in groups.items():
        number, point, _ = found[index]
        weight = sum((touch.weight for touch in group), arb(0)).mid()
        if 0 < point < 1 and len(group) > 1:
            point = (sum(touch.weight * touch.point for touch in group) / weight).mid()
        merged.append(Touch(number, point, weight))
    return [touch for touch in merged if touch.weight > 0]


def _newton(scaled: Scaled, c: Array, touches: list[Touch]) -> Array | None:
    """Solve q(tᵢ) = bound, and q′(tᵢ) = 0 inside; None if that does not lead to the optimum."""
    for _ in range(_NEWTON_STEPS):
        if not touches:
            break
        try:
            c, moved, shift = _newton_step(scaled, c, touches)
        except ZeroDivisionError:
            break
        touches = [touch for touch in moved if touch.weight > 0]
        if shift * len(c) > 1 or not all(0 <= touch.point <= 1 for touch in touches):
            break
        if shift < _NEWTON_SETTLED and len(touches) == len(moved):
            return c if _certified(scaled, c, touches, _minima(scaled, c)) else None
    return None


def _newton_step(
    scaled: Scaled, c: Array, touches: list[Touch]
) -> tuple[Array, list[Touch], float]:
    """The new coefficients and touches, and the largest move of a point.

    With ν = μ·δt, c = z + Vᵀμ + V′ᵀν solves Vc = bound and V′c + (q″/μ) ν = 0.
    """
    inside = [k for k, touch in enumerate(touches) if 0 < touch.point < 1]
    weights = [touch.weight for touch in touches]
    values = _table(scaled, touches)
    slopes = legendre.differentiate(values)
    curvatures = matmul(legendre.differentiate(slopes), scaled.legendre(c)[:, None])[:, 0]
    rows = scaled.rows(np.vstack([values, slopes[inside]]))
    wanted = np.array([*_bounds(scaled, touches), *[arb(0)] * len(inside)])
    shortfall = to_matrix(wanted) - to_matrix(rows) * to_matrix(scaled.z)
    if scaled.first is not None:
        rows[:, 0] = arb(0)
    matrix = to_matrix(rows)
    system = matrix * matrix.transpose()
    for at, k in enumerate(inside, len(touches)):
        system[at, at] += curvatures[k] / weights[k]
    solution = system.mid().solve(shortfall.mid(), algorithm="approx").mid()

    unknowns = solution.entries()
    moves = {
        k: (nu / weights[k]).mid() for k, nu in zip(inside, unknowns[len(touches) :], strict=True)
    }
    moved = [
        Touch(number, (point + moves.get(k, 0)).mid(), unknowns[k])
        for k, (number, point, _) in enumerate(touches)
    ]
    c = midpoints(scaled.z + from_matrix(matrix.transpose() * solution)[:, 0])
    return c, moved, max((abs(float(move)) for move in moves.values()), default=0.0)
