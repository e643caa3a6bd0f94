"""The cone problem's optimum: q = p + Σ μᵢ K(·, tᵢ), touching a bound at each tᵢ.

K is the reproducing kernel, so the Legendre coefficients are c = z + Σ μᵢ φ(tᵢ). Under a shape φ
may be a derivative, and in general c − z is a step in the coordinates of ``Scaled``. An
exchange of point constraints finds where q touches, and Newton's method then places those points.
Either way the result counts only once ``_certified`` has bounded its distance from the optimum.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from flint import arb
from numpy.polynomial import Legendre

from bernbench.bases import legendre
from bernbench.bases.curves.extrema import extrema
from bernbench.bases.curves.polynomial import conversion_bits, converted
from bernbench.errors import Uncertified
from bernbench.judging.problems.reference.scaled import BASE_BITS, GUESS_FROM, Scaled
from bernbench.numerics.arithmetic import (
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
from bernbench.numerics.guesses import guess_multipliers
from bernbench.numerics.projector import Projector, project_onto
from bernbench.once import once_for_each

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
"""A round in float64 quarters the violation. After half of these Newton's method usually works."""
_ROUGH_VIOLATION = 2e-15
"""Ten ulps of data of order one: float64 cannot tell a smaller violation from none."""
_LONGEST_ROUGH_STEP = 1e8
"""A step this many times the violation is a quotient by a square that is below rounding."""


class Touch(NamedTuple):
    """A point under the limit of this number. ``weight`` is its multiplier ≥ 0, or its slack."""

    limit: int
    point: arb
    weight: arb


Place = tuple[int, arb]
"""A Touch without its weight."""


def solve_cone(scaled: Scaled) -> tuple[Array, list[int]]:
    """The optimal step. The cone has no rows to list as active."""
    rough: list[Place] = []
    for step, touches, found in _rough_solutions(scaled):
        rough = [touch[:2] for touch in touches]
        # The touching conditions lose no digits with the degree, as nearby points' rows do.
        with precision(BASE_BITS):
            if (finished := _newton(scaled, step, _merge(touches, found))) is not None:
                return finished, []
    projector = Projector(scaled.space.size)
    next_try = 1
    # Where q is tiny the objective is nearly flat, and a released point is soon needed again.
    recent: deque[list[Place]] = deque(maxlen=8)
    for done in range(_MOST_ROUNDS):
        step = projector.x
        touches = [Touch._make((*held.label, held.multiplier)) for held in projector.held.values()]
        found = slack_minima(scaled, step)
        if _certified(scaled, step, touches, found):
            return step, []
        if done == next_try:
            next_try += 1 + done // 4
            finished = _newton(scaled, step, _merge(touches, found))
            if finished is not None:
                return finished, []
        recent.append(rough + [least[:2] for least in found if least.weight < 0])
        pool = [*chain.from_iterable(recent), *(touch[:2] for touch in touches)]
        if not pool:
            break
        project_onto(projector, pool, *point_constraints(scaled, pool), likely=range(len(rough)))
        rough = []
    raise Uncertified("The exchange of points did not close the duality gap.")


def _rough_solutions(scaled: Scaled) -> Iterator[tuple[Array, list[Touch], list[Touch]]]:
    """The exchange in float64, half done and done: the step, its touches, and its extrema.

    It only saves work, and at high degree nearly all of it.
    """
    start = scaled.start.astype(float)
    if len(start) < GUESS_FROM or not scaled.limits:
        return
    inverse = np.eye(len(start)) if scaled.inverse is None else scaled.inverse.astype(float)
    degree = scaled.space.degree
    scales = np.sqrt(2 * np.arange(degree + 1) + 1)
    triples = [(limit.order, limit.sign, limit.bound) for limit in scaled.limits]
    orders, signs, bounds = np.array(triples).astype(float).T
    forms = [limit.form.rounded()[0] for limit in scaled.limits if limit.form]

    def constraints(places: Floats) -> tuple[Floats, Floats]:
        which = places[:, 0].astype(int)
        table = legendre.vandermonde(degree, places[None, :, 1])
        if forms:
            table = np.array(
                [row[: len(forms[k])] @ forms[k] for k, row in zip(which, table, strict=True)]
            )
        else:
            table = legendre.derivatives(table, orders[which].astype(int))
        table = table * signs[which, None]
        return scaled.flat.along(table @ inverse), (signs * bounds)[which] - table @ start

    def slope(c: Floats, number: int) -> Legendre:
        own, order = (forms[number] @ c, 0) if forms else (c, int(orders[number]))
        return Legendre(own * scales[: len(own)], domain=(0, 1)).deriv(order + 1)

    step, pool, weights = np.zeros(len(start)), np.zeros((0, 2)), np.zeros(0)
    for done in range(_ROUGH_ROUNDS + 1):
        c = start + inverse @ step
        places: list[tuple[int, float]] = []
        for number, limit in enumerate(scaled.limits):
            # A leading coefficient that is only rounding would spoil the companion matrix.
            roots = slope(c, number).trim(1e-17).roots()
            inside = roots.real[(roots.imag == 0) & (abs(roots.real - 0.5) < 0.5)]
            points: Sequence[float] = limit.ends or [0.0, 1.0, *inside]
            places += [(number, point) for point in points]
        rows, needed = constraints(new := np.array(places, dtype=float))
        slacks, held = rows @ step - needed, weights > 0
        if not np.isfinite(slacks).all():
            return
        last = done == _ROUGH_ROUNDS or slacks.min() >= -_ROUGH_VIOLATION
        if last or done == _ROUGH_ROUNDS // 2:
            yield to_arb(step), _touches(pool[held], weights[held]), _touches(new, slacks)
        if last:
            return
        # The first rounds' points are far off, and are dropped once inactive.
        pool = np.vstack([pool[held] if done < 4 else pool, new[slacks < -_ROUGH_VIOLATION]])
        pool = np.unique(pool, axis=0)
        rows, needed = constraints(pool)
        if (multipliers := guess_multipliers(rows, needed)) is None:
            return
        weights, step = multipliers, multipliers @ rows
        if np.linalg.norm(step) > _LONGEST_ROUGH_STEP * needed.max():
            return


def _touches(places: Floats, weights: Floats) -> list[Touch]:
    pairs = zip(places.tolist(), weights.tolist(), strict=True)
    return [Touch(int(number), arb(point), arb(weight)) for (number, point), weight in pairs]


def _table(scaled: Scaled, places: Sequence[Place | Touch], slopes: int = 0) -> Array:
    """sign · Dᵏφ(t) for each place, or its derivative of order ``slopes``.

    With ``_bounds``, a slack is row · coefficients − bound.
    """
    if not places:
        return np.empty((0, scaled.space.size), dtype=object)
    limits = [scaled.limits[place[0]] for place in places]
    points = np.array([place[1] for place in places], dtype=object)
    signs = np.array([[limit.sign] for limit in limits], dtype=object)
    if limits[0].form is None:
        table = midpoints(legendre.vandermonde(scaled.space.degree, points[None]))
        table = legendre.derivatives(table, [limit.order for limit in limits])
        for _ in range(slopes):
            table = legendre.differentiate(table)
        return midpoints(table * signs)
    table = np.empty((len(places), scaled.space.size), dtype=object)
    numbers = np.array([place[0] for place in places])
    for number in np.unique(numbers):
        limit, own = scaled.limits[number], numbers == number
        assert limit.form is not None
        table[own] = limit.form.derivative(slopes, limit.sign).at(points[own])
    return table


def _bounds(scaled: Scaled, places: Sequence[Place | Touch]) -> Array:
    limits = (scaled.limits[place[0]] for place in places)
    return np.array([limit.sign * limit.bound for limit in limits], dtype=object)


def point_constraints(scaled: Scaled, places: Sequence[Place | Touch]) -> tuple[Array, Array]:
    """The same for a step: a slack is row · step − shortfall."""
    table = _table(scaled, places)
    return scaled.rows(table), scaled.shortfall(table, _bounds(scaled, places))


def slack_minima(scaled: Scaled, step: Array) -> list[Touch]:
    """The local minima of each limit's slack, or the ends that stand for them, with that slack."""
    degree, coefficients = scaled.space.degree, scaled.after(step)
    ends = [(n, arb(end)) for n, limit in enumerate(scaled.limits) for end in limit.ends]
    slacks = _table(scaled, ends) @ coefficients - _bounds(scaled, ends)
    found = [Touch(*end, slack.mid()) for end, slack in zip(ends, slacks, strict=True)]
    if all(limit.form for limit in scaled.limits):
        return [
            touch for n in range(len(scaled.limits)) for touch in _of_form(scaled, n, coefficients)
        ]
    whole = {
        (limit.order, limit.sign): n for n, limit in enumerate(scaled.limits) if not limit.ends
    }
    with precision(conversion_bits(degree)):
        monomial = converted(scaled.space.raised(0), coefficients, "legendre", "monomial")
        for order in sorted({order for order, _ in whole}):
            signs = tuple(sign for own, sign in whole if own == order)
            for sign, point, value in extrema(monomial, signs, _ROOT_BITS, order):
                number = whole[order, sign]
                found.append(
                    Touch(number, point, sign * (value - scaled.limits[number].bound).mid())
                )
    return found


def _of_form(scaled: Scaled, number: int, coefficients: Array) -> list[Touch]:
    limit = scaled.limits[number]
    assert limit.form is not None
    with precision(limit.form.bits):
        found = extrema(limit.form.of(coefficients), (limit.sign,), _ROOT_BITS)
        return [Touch(number, t, (sign * (value - limit.bound)).mid()) for sign, t, value in found]


def _repair(scaled: Scaled, step: Array, found: list[Touch]) -> float:
    """How far the step must move to be within its limits."""
    if (worst := max((-float(least.weight) for least in found), default=0.0)) <= 0:
        return 0.0
    if scaled.inside is None:
        # Adding a multiple of φₖ and shrinking toward the mean remove an overshoot of Dᵏq.
        orders = (scaled.limits[least.limit].order for least in found)
        return max(
            -float(e.weight) * len(step) ** (1 + k) for e, k in zip(found, orders, strict=True)
        )
    if not (room := _room(scaled)) > 0:
        return math.inf
    # A move of overshoot/room of the way to the point inside does it.
    return worst / room * len(step) * norm(scaled.after(step) - scaled.inside)


@once_for_each
def _room(scaled: Scaled) -> float:
    """The least slack of the point inside."""
    assert scaled.inside is not None
    lowest = (_of_form(scaled, number, scaled.inside) for number in range(len(scaled.limits)))
    return min(float(least.weight) for least in chain.from_iterable(lowest))


def _certified(scaled: Scaled, step: Array, touches: list[Touch], found: list[Touch]) -> bool:
    """Whether the duality gap puts the step d within the goal of the optimal one, d*.

    For a feasible d and any multipliers μ ≥ 0, ‖d − d*‖² ≤ ‖d − Σ μφ‖² + 2 Σ μ · slack.
    """
    goal = _GOAL_RELATIVE * norm(step) + _GOAL_ABSOLUTE
    repair = _repair(scaled, step, found)
    if repair > goal or not all(t.weight >= 0 and 0 <= t.point <= 1 for t in touches):
        return False
    unexplained, gap = step, 0.0
    for touch, row, shortfall in zip(touches, *point_constraints(scaled, touches), strict=True):
        unexplained = unexplained - row * touch.weight
        gap += float(touch.weight) * (abs(float(row @ step - shortfall)) + repair)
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


def _newton(scaled: Scaled, step: Array, touches: list[Touch]) -> Array | None:
    """Solve q(tᵢ) = bound, and q′(tᵢ) = 0 inside; None if that does not lead to the optimum."""
    for _ in range(_NEWTON_STEPS):
        if not touches:
            break
        try:
            step, moved, shift = _newton_step(scaled, step, touches)
        except ZeroDivisionError:
            break
        touches = [touch for touch in moved if touch.weight > 0]
        if shift * (scaled.space.degree + 1) > 1 or not all(
            0 <= touch.point <= 1 for touch in touches
        ):
            break
        if shift < _NEWTON_SETTLED and len(touches) == len(moved):
            return step if _certified(scaled, step, touches, slack_minima(scaled, step)) else None
    return None


def _newton_step(
    scaled: Scaled, step: Array, touches: list[Touch]
) -> tuple[Array, list[Touch], float]:
    """The new step and touches, and the largest move of a point.

    With ν = μ·δt, the step Vᵀμ + V′ᵀν makes q = bound and q′ + (q″/μ) ν = 0 at the points.
    """
    inside = [k for k, touch in enumerate(touches) if 0 < touch.point < 1]
    weights = [touch.weight for touch in touches]
    values, slopes, bends = (_table(scaled, touches, order) for order in range(3))
    curvatures = matmul(bends, scaled.after(step)[:, None])[:, 0]
    table = np.vstack([values, slopes[inside]])
    wanted = np.array([*_bounds(scaled, touches), *[arb(0)] * len(inside)])
    matrix, shortfall = to_matrix(scaled.rows(table)), to_matrix(scaled.shortfall(table, wanted))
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
    step = midpoints(from_matrix(matrix.transpose() * solution)[:, 0])
    return step, moved, max((abs(float(move)) for move in moves.values()), default=0.0)
