"""``kkt:exchange``: every cone problem in float64, with no semidefinite program.

Each round adds q's violated extrema as point constraints and projects. That alone stalls near √ε,
so Newton's method on the touching conditions is tried after each round, and its result is kept
only if it is within bounds everywhere. Where q stays within rounding of a bound over a whole
interval, ``grid_refinement`` takes over.
"""

import math
from operator import attrgetter
from time import perf_counter

import numpy as np

from bernbench.backends.contract import Settings
from bernbench.backends.kkt import touching_points as touching
from bernbench.backends.kkt.cosine_series import cosines
from bernbench.backends.kkt.grid_refinement import refine
from bernbench.backends.kkt.solution import Certificate, Solution, conclude
from bernbench.backends.kkt.touching_points import NO_POINTS, Cone, Iterate, Points
from bernbench.bases.arithmetic import Floats, power_of_two
from bernbench.bases.domain import EPS
from bernbench.bases.quadrature import gauss
from bernbench.formulations.problem import Problem

# The relative distance that the solver is measured to keep (docs/solvers.md, "Accuracy").
DEFAULT_TOLERANCE = 1e-10
# Rounds before Newton's method is first tried: until then the touching points come and go.
_ROUGH_ROUNDS = 3
# A round halves the spacing of the points around a touch, so by now the violation is rounding.
_MOST_ROUNDS = 18
# A distance that ends the exchange at once: the rounding of a few hundred Legendre terms.
_SETTLED = 1e-13
# A distance that makes grid refinement needless: the default tolerance, with a margin of 3.
_GOOD_ENOUGH = 3e-11
_distance = attrgetter("distance")


def prepare(problem: Problem) -> None:
    """Compute the tables that depend only on the degree."""
    cosines(problem.degree)


def solve(problem: Problem, settings: Settings) -> Solution:
    """The answer is in the Legendre basis. ``iterations`` counts rounds of exchange."""
    deadline = perf_counter() + (settings.time_limit or math.inf)
    projection, (lower, upper), centre = problem.projection, problem.bounds, problem.mean
    unit = power_of_two(max(projection.norm, abs(centre)))
    z = projection.legendre / unit
    z[0] = 0.0 if problem.preserve_mass else z[0] - centre / unit
    low, high = (lower - centre) / unit, (upper - centre) / unit
    cone = Cone(cosines(problem.degree), z, low, high, problem.preserve_mass)

    # With the mean on a bound, only the constant is feasible.
    pinned = cone.mass and min(-low, high) * len(z) <= _SETTLED
    beyond = projection.greatest <= lower or projection.least >= upper
    if low == high or pinned or beyond:
        found, rounds = _constant(cone), 0
    else:
        found, rounds = _optimise(cone, deadline)

    c = found.c * unit
    c[0] += centre
    touches = found.touches.where(np.argsort(-found.touches.angles))
    multipliers = touches.signs * touches.weights * unit
    points = problem.simplex.from_unit((1 + np.cos(touches.angles))[None] / 2)[0]
    nu = -float(multipliers.sum()) if cone.mass else 0.0
    return conclude(
        problem.polynomial(c, "legendre"),
        Certificate(multipliers, points=points, mass_multiplier=nu),
        rounds,
        found.distance,
        settings.tolerance or DEFAULT_TOLERANCE,
        settings.time_limit,
        out_of_time=perf_counter() > deadline,
    )


def _constant(cone: Cone) -> Iterate:
    """q lies on a bound throughout: nothing else is feasible, or the target is nowhere inside.

    A Gauss rule makes ⟨q − p, v⟩ = Σ wᵢ (q − p)(tᵢ) v(tᵢ) exact, so the multipliers are its weights
    times the density q − p − ν, where the mass multiplier ν, if any, gives them all one sign.
    """
    nodes, weights = gauss(len(cone.z))
    angles = np.arccos(2 * nodes - 1)
    density = -cone.basis.table(angles) @ cone.z
    sign = 1.0 if -cone.low <= cone.high else -1.0
    if cone.mass:
        density -= sign * (sign * density).min()
    touches = Points(angles, np.sign(density), np.abs(density) * weights)
    if cone.low < cone.high and (sign * density < 0).any():
        grid = cone.basis.grid
        touches = touching.fit_multipliers(
            cone, 0 * cone.z, Points(grid, np.full(len(grid), sign), 0 * grid)
        )
    return Iterate(np.zeros(len(cone.z)), touches, 0.0)


def _optimise(cone: Cone, deadline: float) -> tuple[Iterate, int]:
    found, rounds = _exchange(cone, deadline)
    if found.distance > _GOOD_ENOUGH:
        for refined in refine(cone, deadline):
            rounds += 1
            checked = _made_feasible(cone, refined, touching.extrema(cone, refined.c, True))
            found = min(found, checked, key=_distance)
            if found.distance <= _GOOD_ENOUGH:
                break
        found = found._replace(touches=touching.fit_multipliers(cone, found.c, found.touches))
    return found, rounds


def _exchange(cone: Cone, deadline: float) -> tuple[Iterate, int]:
    best = current = Iterate(cone.z, NO_POINTS)
    pool = NO_POINTS
    for rounds in range(_MOST_ROUNDS):
        extrema = touching.extrema(cone, current.c)
        distance = _gap_distance(cone, current, extrema)
        if distance <= _SETTLED:
            extrema = touching.extrema(cone, current.c, thorough=True)
            distance = _gap_distance(cone, current, extrema)
        if distance <= _SETTLED:
            return _made_feasible(cone, current._replace(distance=distance), extrema), rounds
        best = min(best, current._replace(distance=distance), key=_distance)
        if rounds >= _ROUGH_ROUNDS and (finished := _finish(cone, current, extrema)):
            return finished, rounds
        stalled = rounds > _ROUGH_ROUNDS and _within_rounding(current.c, extrema)
        if stalled or perf_counter() > deadline:
            break
        # Where q is tiny the objective is nearly flat, and a dropped point is soon needed again.
        pool = (pool if rounds > _ROUGH_ROUNDS else current.touches).joined(
            extrema.where(extrema.weights < 0)
        )
        try:
            current = touching.project(cone, pool)
        except RuntimeError:
            break
    return _made_feasible(cone, best, touching.extrema(cone, best.c, thorough=True)), rounds


def _finish(cone: Cone, current: Iterate, extrema: Points) -> Iterate | None:
    """Newton's result, if there is one and it is within bounds everywhere."""
    finished = touching.newton(cone, current.c, touching.merge(current.touches, extrema))
    if finished is None:
        return None
    for thorough in (False, True):
        extrema = touching.extrema(cone, finished.c, thorough)
        if not _within_rounding(finished.c, extrema):
            return None
    return _made_feasible(cone, finished, extrema)


def _overshoot(extrema: Points) -> float:
    return -float(extrema.weights.min(initial=0.0))


def _within_rounding(c: Floats, extrema: Points) -> bool:
    """Whether the overshoot is a few roundings of Σ |cₖ| max|φₖ| = Σ |cₖ| √(2k + 1)."""
    return _overshoot(extrema) <= 8 * EPS * float(np.abs(c) @ np.sqrt(2 * np.arange(len(c)) + 1))


def _gap_distance(cone: Cone, iterate: Iterate, extrema: Points) -> float:
    """A bound on the distance to the optimum: its square is at most twice the duality gap.

    With overshoot δ, the bound is δ + √(2 Σ μᵢ(|q(tᵢ) − bound| + δ)).
    """
    angles, signs, weights = iterate.touches
    overshoot = _overshoot(extrema)
    slack = np.abs(cone.basis.table(angles) @ iterate.c - cone.bounds(signs))
    return overshoot + math.sqrt(2 * weights @ (slack + overshoot))


def _made_feasible(cone: Cone, iterate: Iterate, extrema: Points) -> Iterate:
    """Shrink q toward a feasible constant until what overshoot is left is gone."""
    overshoot = _overshoot(extrema)
    if not overshoot:
        return iterate
    c = iterate.c.copy()
    if cone.mass:
        room = np.where(extrema.signs > 0, -cone.low, cone.high)
        c *= (room / (room - np.minimum(extrema.weights, 0.0))).min()
    elif len(cone.signs) == 1:
        c[0] += cone.signs[0] * overshoot
    else:
        share = overshoot / ((cone.high - cone.low) / 2 + overshoot)
        c *= 1 - share
        c[0] += share * (cone.low + cone.high) / 2
    moved = float(np.linalg.norm(c - iterate.c))
    return Iterate(c, iterate.touches, iterate.distance + moved)
