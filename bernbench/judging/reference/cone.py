"""The cone problem's optimum: q = p + Σ μᵢ K(·, tᵢ), touching a bound at each tᵢ.

K is the reproducing kernel, so the Legendre coefficients are c = z + Σ μᵢ φ(tᵢ). An exchange of
point constraints finds where q touches, and Newton's method then places those points exactly.
Either way the result counts only once ``_certified`` has bounded its distance from the optimum.
"""

import math
from collections import deque
from itertools import chain
from typing import NamedTuple

import numpy as np
from flint import arb
from numpy.polynomial import Legendre
from scipy.optimize import nnls

from bernbench.bases import legendre
from bernbench.bases.arithmetic import (
    Array,
    from_matrix,
    matmul,
    midpoints,
    norm,
    precision,
    times,
    to_matrix,
)
from bernbench.bases.extrema import Extremum, extrema
from bernbench.bases.polynomial import conversion_bits, extended_conversion
from bernbench.formulations.problem import Problem
from bernbench.judging.reference.projector import project_onto
from bernbench.judging.reference.refusals import Uncertified
from bernbench.judging.reference.scaled import GUESS_FROM, Scaled

_MOST_ROUNDS = 150
"""Exchange alone halves the distance each round, so this reaches any goal with no Newton step."""
_NEWTON_STEPS = 14
_NEWTON_SETTLED = 1e-28
"""A move of the points below this leaves an error of its square, far under the goal."""
_GOAL_RELATIVE, _GOAL_ABSOLUTE = 1e-20, 1e-40
"""Certified distance: four digits past float64's of ‖c − z‖, and no finer than the moments."""
_ROOT_BITS = 100
"""An extremum placed to 2⁻¹⁰⁰ has its value right to 2⁻²⁰⁰, below the square of the goal."""
_ROUGH_VIOLATION = 2e-15
"""Ten ulps of data of order one: float64 cannot tell a smaller violation from none."""


class Touch(NamedTuple):
    """A point held at the lower (``sign`` 1) or upper (−1) bound, with its multiplier ≥ 0."""

    sign: int
    point: arb
    weight: arb


def solve_cone(problem: Problem, scaled: Scaled) -> tuple[Array, list[int]]:
    """The optimum's Legendre coefficients. The cone has no rows to list as active."""
    bounds = dict(scaled.sides)
    projector = scaled.projector()
    next_try = 1
    # Where q is tiny the objective is nearly flat, and a released point is soon needed again.
    recent: deque[list[tuple[int, arb]]] = deque(maxlen=8)
    for done in range(_MOST_ROUNDS):
        c = projector.x
        touches = [
            Touch._make((*held.label, held.multiplier))
            for held in projector.held.values()
            if not held.equality
        ]
        found = _extrema(scaled, c)
        if _certified(scaled, c, touches, found):
            return c, []
        if done == next_try:
            next_try += 1 + done // 4
            finished = _newton(scaled, c, _merge(touches, found))
            if finished is not None:
                return finished, []
        rough = [] if done else _rough_points(scaled)
        recent.append(rough + [e[:2] for e in found if _slack(bounds, e) < 0])
        pool = [*chain.from_iterable(recent), *(touch[:2] for touch in touches)]
        if not pool:
            break
        signs = np.array([sign for sign, _ in pool], dtype=object)
        rows = _table(c, [point for _, point in pool]) * signs[:, None]
        limits = np.array([sign * bounds[sign] for sign in signs])
        project_onto(projector, pool, rows, limits, likely=range(len(rough)))
    raise Uncertified("The exchange of points did not close the duality gap.")


def _rough_points(scaled: Scaled) -> list[tuple[int, arb]]:
    """Where float64 finds that q touches, as (sign, point). It saves most rounds at high degree."""
    z, first = scaled.z.astype(float), int(scaled.first is not None)
    if len(z) < GUESS_FROM or not scaled.sides:
        return []
    scales = np.sqrt(2 * np.arange(len(z)) + 1)
    sides = np.array(scaled.sides, dtype=object).astype(float)
    c, pool = z, np.zeros((0, 3))
    held = pool
    for done in range(16):
        series = Legendre(c * scales, domain=(0, 1))
        # A leading coefficient that is only rounding would spoil the companion matrix.
        roots = series.deriv().trim(1e-17).roots()
        points = [0.0, 1.0, *roots.real[(roots.imag == 0) & (abs(roots.real - 0.5) < 0.5)]]
        new = np.array([(*side, point) for side in sides for point in points])
        new = new[new[:, 0] * (series(new[:, 2]) - new[:, 1]) < -_ROUGH_VIOLATION]
        if not new.size:
            break
        # The first rounds' points are far off, and are dropped once inactive.
        pool = np.vstack([held if done < 4 else pool, new])
        rows = legendre.vandermonde(len(z) - 1, pool[None, :, 2]) * pool[:, :1]
        limits = pool[:, 0] * pool[:, 1]
        needed = limits - rows @ z
        # Lawson and Hanson's least-distance problem: min ‖d‖ with rows·d ≥ needed, by NNLS.
        system = np.vstack([needed / needed.max(), rows[:, first:].T])
        try:
            dual, miss = nnls(system, np.eye(1, len(system))[0], maxiter=100 * len(pool))
        except RuntimeError:
            break
        if miss < 1e-8:  # The step divides by miss², which is then below float64's rounding.
            break
        c = z.copy()
        c[first:] += needed.max() / miss**2 * (dual @ rows[:, first:])
        held = pool[dual > 0]
    return [(int(sign), arb(float(point))) for sign, _, point in np.unique(held, axis=0)]


def _table(c: Array, points: list[arb]) -> Array:
    if not points:
        return np.empty((0, len(c)), dtype=object)
    return midpoints(legendre.vandermonde(len(c) - 1, np.array([points], dtype=object)))


def _slack(bounds: dict[int, arb], extremum: Extremum) -> float:
    return float(extremum.sign * (extremum.value - bounds[extremum.sign]))


def _extrema(scaled: Scaled, c: Array) -> list[Extremum]:
    degree = len(c) - 1
    with precision(conversion_bits(degree)):
        monomial = times(extended_conversion("legendre", "monomial", 1, degree), c)
        return extrema(monomial, tuple(sign for sign, _ in scaled.sides), bits=_ROOT_BITS)


def _certified(scaled: Scaled, c: Array, touches: list[Touch], found: list[Extremum]) -> bool:
    """Whether the duality gap puts c within the goal of the optimum c*.

    For a feasible c and any multipliers μ ≥ 0, ‖c − c*‖² ≤ ‖c − z − Σ μφ‖² + 2 Σ μ · slack.
    """
    bounds = dict(scaled.sides)
    overshoot = max([0.0, *(-_slack(bounds, e) for e in found)])
    goal = _GOAL_RELATIVE * norm(c - scaled.z) + _GOAL_ABSOLUTE
    # Shrinking toward the mean removes an overshoot at a cost of at most this factor.
    repair = overshoot * len(c)
    if repair > goal or not all(t.weight >= 0 and 0 <= t.point <= 1 for t in touches):
        return False
    unexplained, gap = c - scaled.z, 0.0
    for touch, row in zip(touches, _table(c, [t.point for t in touches]), strict=True):
        unexplained = unexplained - row * (touch.sign * touch.weight)
        gap += float(touch.weight) * (abs(float(row @ c - bounds[touch.sign])) + repair)
    if scaled.first is not None:
        unexplained[0] = c[0] - scaled.first
    return norm(unexplained) + math.sqrt(2 * gap) + repair <= goal


def _merge(touches: list[Touch], found: list[Extremum]) -> list[Touch]:
    """One touch for the points that straddle each extremum, at their weighted mean."""
    groups: dict[int, list[Touch]] = {}
    angles = np.arccos([1 - 2 * float(e.point) for e in found])
    signs = np.array([e.sign for e in found])
    for touch in touches:
        apart = np.abs(angles - math.acos(1 - 2 * float(touch.point)))
        apart[signs != touch.sign] = np.inf
        groups.setdefault(int(apart.argmin()), []).append(touch)
    merged = []
    for index, group in groups.items():
        sign, point, _ = found[index]
        weight = sum((touch.weight for touch in group), arb(0)).mid()
        if 0 < point < 1 and len(group) > 1:
            point = (sum(touch.weight * touch.point for touch in group) / weight).mid()
        merged.append(Touch(sign, point, weight))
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
            return c if _certified(scaled, c, touches, _extrema(scaled, c)) else None
    return None


def _newton_step(
    scaled: Scaled, c: Array, touches: list[Touch]
) -> tuple[Array, list[Touch], float]:
    """The new coefficients and touches, and the largest move of a point.

    With ν = μ·δt, c = z + Vᵀμ + V′ᵀν solves Vc = bound and V′c + (q″/μ) ν = 0.
    """
    bounds = dict(scaled.sides)
    inside = [k for k, touch in enumerate(touches) if 0 < touch.point < 1]
    signed = [touch.sign * touch.weight for touch in touches]
    values = _table(c, [touch.point for touch in touches])
    slopes = legendre.differentiate(values)
    curvatures = matmul(legendre.differentiate(slopes), c[:, None])[:, 0]
    rows = np.vstack([values, slopes[inside]])
    wanted = np.array([bounds[touch.sign] for touch in touches] + [arb(0)] * len(inside))
    shortfall = to_matrix(wanted) - to_matrix(rows) * to_matrix(scaled.z)
    if scaled.first is not None:
        rows[:, 0] = arb(0)
    matrix = to_matrix(rows)
    system = matrix * matrix.transpose()
    for at, k in enumerate(inside, len(touches)):
        system[at, at] += curvatures[k] / signed[k]
    solution = system.mid().solve(shortfall.mid(), algorithm="approx").mid()

    unknowns = solution.entries()
    moves = {
        k: (nu / signed[k]).mid() for k, nu in zip(inside, unknowns[len(touches) :], strict=True)
    }
    moved = [
        Touch(sign, (point + moves.get(k, 0)).mid(), sign * unknowns[k])
        for k, (sign, point, _) in enumerate(touches)
    ]
    c = midpoints(scaled.z + from_matrix(matrix.transpose() * solution)[:, 0])
    return c, moved, max((abs(float(move)) for move in moves.values()), default=0.0)
