"""``kkt:exchange``: every cone problem in float64, with no semidefinite program.

Each round adds q's violated extrema as point constraints and projects. That alone stalls near √ε,
so Newton's method on the touching conditions is tried after each round, and its result is kept
only if it is within bounds everywhere. Where q stays within rounding of a bound over a whole
interval, as it does past a smooth crossing such as (x − ½)³, its minima cannot be seen in float64.
``kkt:interior``, which need not find them, then takes over.

Newton's method solves q(tᵢ) = bound and q′(tᵢ) = 0, and gives up on a wrong curvature or a long
step. Its last step estimates the distance. Any overshoot that rounding leaves is removed by
shrinking toward a feasible constant.
"""

import math
from operator import attrgetter
from time import perf_counter

import numpy as np

from bernbench.backends.contract import Settings
from bernbench.backends.kkt import interior
from bernbench.backends.kkt.exchange import touching_points as touching
from bernbench.backends.kkt.exchange.cosine_series import cosines
from bernbench.backends.kkt.exchange.touching_points import (
    NO_POINTS,
    Candidate,
    ConeProblem,
    Points,
)
from bernbench.backends.kkt.solution import (
    GENERAL_TOLERANCE,
    Certificate,
    Solution,
    conclude,
    mass_multiplier,
)
from bernbench.backends.kkt.standard import Standard
from bernbench.bases.integration.quadrature import gauss
from bernbench.formulations.description import Description
from bernbench.formulations.scope import POLYNOMIALS, SPLINES
from bernbench.numerics.arithmetic import EPS, Floats

SCOPES = POLYNOMIALS, SPLINES
# The relative distance that the solver is measured to keep (docs/solvers.md, "Accuracy").
DEFAULT_TOLERANCE = 1e-10
# Rounds before Newton's method is first tried: until then the touching points come and go.
_ROUGH_ROUNDS = 3
# A round halves the spacing of the points around a touch, so by now the violation is rounding.
_MOST_ROUNDS = 18
# A distance that ends the exchange at once: the rounding of a few hundred Legendre terms.
_SETTLED = 1e-13
# A distance that makes the fallback needless: the default tolerance, with a margin of 3.
_GOOD_ENOUGH = 3e-11
# The fallback holds degree³/4 numbers for each limit: 250 MB at this degree, and 2 GB at twice it.
_MOST_FALLBACK_DEGREE = 500
_distance = attrgetter("distance")


def prepare(asked: Description) -> None:
    """Compute the tables that depend only on the degree. The rare fallback makes its own."""
    cosines(asked.space.degree)


def solve(asked: Description, settings: Settings) -> Solution:
    """The answer is in the Legendre basis. ``iterations`` counts rounds and fallback steps."""
    deadline = perf_counter() + (settings.time_limit or math.inf)
    standard = Standard(asked)
    cone = ConeProblem(cosines(asked.space.degree), standard.limits, standard.elimination)
    if not len(cone.elimination.target) and asked.reduction:
        found, rounds = Candidate(cone.start, NO_POINTS, 0.0), 0
    elif not asked.reduction and standard.is_on_a_bound:
        found, rounds = _constant(cone, standard.z), 0
    else:
        found, rounds = _optimise(standard, cone, deadline)
        if asked.metric.factor is not None:
            rounding = standard.rounding(found.c, cone.table(found.touches), found.touches.weights)
            found = found._replace(distance=found.distance + rounding)

    unit = (1 + np.cos(found.touches.angles)) / 2
    for number in np.unique(found.touches.limits) if cone.maps is not None else ():
        form, own = cone.limits[number].form, found.touches.limits == number
        unit[own] = form.placed(unit[own]) if form else unit[own]
    touches = found.touches.where(np.argsort(unit, kind="stable"))
    orders = cone.orders[touches.limits]
    multipliers = cone.signs[touches.limits] * touches.weights * standard.unit
    points = asked.domain.from_unit(np.sort(unit)[None])[0]
    numbers = touches.limits if cone.maps is not None else None
    nu = mass_multiplier(asked, multipliers[orders == 0])
    usual = DEFAULT_TOLERANCE if asked.is_plain else GENERAL_TOLERANCE
    return conclude(
        asked.polynomial(standard.legendre(found.c), "legendre"),
        Certificate(multipliers, points=points, mass_multiplier=nu, orders=orders, limits=numbers),
        rounds,
        standard.relative(found.distance),
        settings.tolerance or usual,
        settings.time_limit,
        out_of_time=perf_counter() > deadline,
    )


def _constant(cone: ConeProblem, z: Floats) -> Candidate:
    """The optimum where q lies on a bound throughout.

    A Gauss rule makes ⟨q − p, v⟩ = Σ wᵢ (q − p)(tᵢ) v(tᵢ) exact, so the multipliers are its weights
    times the density q − p − ν, where the mass multiplier ν, if any, gives them all one sign.
    """
    zero, distances = np.zeros(cone.size), np.where(cone.orders, np.inf, np.abs(cone.bounds))
    met = np.flatnonzero(distances == distances.min()).tolist()
    if len(met) == 1 and cone.elimination.metric is None:
        nodes, weights = gauss(cone.size)
        touches = Points.under(met[0], np.arccos(2 * nodes - 1))
        density = -cone.table(touches) @ z
        if cone.elimination.pivots:
            density -= density.min()
        if density.min() >= 0:
            return Candidate(zero, touches._replace(weights=density * weights), 0.0)
    grid = NO_POINTS.joined(*(Points.under(number, cone.basis.grid) for number in met))
    return Candidate(zero, touching.fit_multipliers(cone, zero, grid), 0.0)


def _optimise(standard: Standard, cone: ConeProblem, deadline: float) -> tuple[Candidate, int]:
    found, rounds = _exchange(cone, deadline)
    is_too_large = standard.asked.space.degree > _MOST_FALLBACK_DEGREE
    if found.distance <= _GOOD_ENOUGH or is_too_large or perf_counter() > deadline:
        return found, rounds
    c, _, steps, distance = interior.nearest(standard, _GOOD_ENOUGH, deadline)
    extrema = touching.extrema(cone, c, thorough=True)
    inside = _made_feasible(cone, Candidate(c, NO_POINTS, distance), extrema)
    if inside.distance < found.distance:
        whole = (number for number, ends in enumerate(cone.ends) if not ends)
        grids = (Points.under(number, cone.basis.grid) for number in whole)
        points = extrema.joined(found.touches, *grids)
        near = points.where(cone.slacks(inside.c, points) <= DEFAULT_TOLERANCE)
        found = inside._replace(touches=touching.fit_multipliers(cone, inside.c, near))
    return found, rounds + steps


def _exchange(cone: ConeProblem, deadline: float) -> tuple[Candidate, int]:
    best = current = Candidate(cone.start, NO_POINTS)
    pool = NO_POINTS
    for rounds in range(_MOST_ROUNDS):
        if flat := _flattened(cone, current):
            return flat, rounds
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
        stalled = rounds > _ROUGH_ROUNDS and _within_rounding(cone, current.c, extrema)
        if stalled or perf_counter() > deadline:
            break
        # Where q is tiny the objective is nearly flat, and a dropped point is soon needed again.
        pool = (pool if rounds > _ROUGH_ROUNDS else current.touches).joined(
            extrema.where(extrema.weights < 0)
        )
        try:
            current = touching.project(cone, pool, cone.start)
        except RuntimeError:
            break
    return _made_feasible(cone, best, touching.extrema(cone, best.c, thorough=True)), rounds


def _flattened(cone: ConeProblem, current: Candidate) -> Candidate | None:
    """The constant or line that ``current`` is to rounding, if a shape holds it so everywhere.

    It then touches at every point. So it is the optimum for a target moved by what was cut off.
    """
    for order in cone.orders[cone.orders > 0] if cone.maps is None else ():
        c = cone.elimination.restored(np.where(np.arange(cone.size) < order, current.c, 0.0))
        if cone.elimination.length(c - current.c) <= _GOOD_ENOUGH:
            missed = float(np.abs(cone.slacks(c, current.touches)).max(initial=0.0))
            pull = current.touches.weights @ cone.elimination.rows(cone.table(current.touches))
            flat = Candidate(
                c,
                current.touches,
                float(np.linalg.norm(cone.elimination.residual(c) - pull)) + missed,
            )
            flat = _made_feasible(cone, flat, touching.extrema(cone, c))
            if flat.distance <= _GOOD_ENOUGH:
                return flat
    return None


def _finish(cone: ConeProblem, current: Candidate, extrema: Points) -> Candidate | None:
    """Newton's result, if there is one and it is within its limits everywhere."""
    finished = touching.newton(cone, current.c, touching.merge(current.touches, extrema))
    if finished is None:
        return None
    for thorough in (False, True):
        extrema = touching.extrema(cone, finished.c, thorough)
        if not _within_rounding(cone, finished.c, extrema):
            return None
    return _made_feasible(cone, finished, extrema)


def _overshoots(cone: ConeProblem, extrema: Points) -> Floats:
    """How far each limit is passed."""
    overshoots = np.zeros(len(cone.limits))
    np.maximum.at(overshoots, extrema.limits, -extrema.weights)
    return overshoots


def _within_rounding(cone: ConeProblem, c: Floats, extrema: Points) -> bool:
    """Whether each overshoot is a few roundings of Σ |cⱼ| max|Dᵏφⱼ|."""
    return bool((_overshoots(cone, extrema) <= 8 * EPS * (cone.peaks @ np.abs(c))).all())


def _gap_distance(cone: ConeProblem, iterate: Candidate, extrema: Points) -> float:
    """A bound on the distance to the optimum: its square is at most twice the duality gap.

    With δ the move to a feasible point, the bound is ‖δ‖ + √(2 Σ μᵢ · slackᵢ) at that point.
    """
    feasible = _made_feasible(cone, iterate._replace(distance=0.0), extrema)
    slacks = np.abs(cone.slacks(feasible.c, iterate.touches))
    # A slack is known no better than its rounding.
    slacks += EPS * (cone.peaks @ np.abs(iterate.c))[iterate.touches.limits] / cone.size
    return feasible.distance + math.sqrt(2 * iterate.touches.weights @ slacks)


def _made_feasible(cone: ConeProblem, iterate: Candidate, extrema: Points) -> Candidate:
    """Remove what overshoot is left, from the highest derivative down.

    A multiple of the metric's orthogonal polynomial of degree k mends Dᵏq, and leaves the higher
    derivatives alone. For q's own values, so does shrinking toward a feasible constant.
    """
    overshoots = _overshoots(cone, extrema)
    if not overshoots.any():
        return iterate
    if cone.maps is not None:
        return _projected(cone, iterate, extrema)
    c = iterate.c.copy()
    for number in np.flatnonzero(cone.orders)[::-1]:
        order = cone.orders[number]
        change = cone.elimination.step(np.eye(1, cone.size, order)[0][cone.elimination.free])
        change *= (
            cone.signs[number] * overshoots[number] / (cone.peaks[number, order] * change[order])
        )
        c += change
        overshoots += cone.peaks @ np.abs(change)
    sides = cone.orders == 0
    overshoots, signs, room = overshoots[sides], cone.signs[sides], -cone.bounds[sides]
    if cone.elimination.pivots:
        c *= (room / (room + overshoots)).min(initial=1.0)
    elif len(signs) == 1:
        c[0] += signs[0] * overshoots[0]
    elif len(signs) == 2:
        share = overshoots.max() / (room.mean() + overshoots.max())
        c *= 1 - share
        c[0] += share * (room[1] - room[0]) / 2
    moved = cone.elimination.length(c - iterate.c)
    return Candidate(c, iterate.touches, iterate.distance + moved)


def _projected(cone: ConeProblem, iterate: Candidate, extrema: Points) -> Candidate:
    """Under conditions no constant need be feasible, so c takes the shortest step that mends it.

    That is right to first order, and what it leaves counts in the distance. An overshoot that is
    only rounding is left as it is.
    """
    if _within_rounding(cone, iterate.c, extrema):
        return iterate
    try:
        c = touching.project(cone, extrema, iterate.c).c
    except RuntimeError:
        return iterate._replace(distance=math.inf)
    moved, extrema = cone.elimination.length(c - iterate.c), touching.extrema(cone, c)
    if not _within_rounding(cone, c, extrema):
        moved += float(_overshoots(cone, extrema).max())
    return Candidate(c, iterate.touches, iterate.distance + moved)
