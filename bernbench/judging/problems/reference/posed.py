"""Checks what the reduction of conditions led to, against the Problem as it was posed.

The reference solves the reduced description, as the in-house solvers do, so a fault in the
reduction would mislead them all alike. These checks trust none of its results. They keep the posed
equalities, and hold each posed limit at finitely many places. That only enlarges the feasible set:

- A feasible q is optimal if it is the optimum of such a relaxation, to 1e-10 of the problem's size.
- For sums of squares on a simplex, q must be feasible, and each equality that the reduction added
  must follow from such a relaxation.
- No polynomial meets the conditions if none meets such a relaxation, or none under 1e10 times the
  problem's size.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from flint import arb

from bernbench.bases import legendre
from bernbench.bases.indices import binary_lattice
from bernbench.bases.integration.projection import Projection
from bernbench.errors import Uncertified
from bernbench.formulations.description import Description
from bernbench.formulations.equalities import MOMENT_ERROR, TYPING_ERROR
from bernbench.formulations.reduction.fixed_rows import CONDITION_ROUNDING
from bernbench.judging.problems.reference.cone import Place, point_constraints, slack_minima
from bernbench.judging.problems.reference.linear import coefficient_constraints, held_in_float64
from bernbench.judging.problems.reference.scaled import Equations, Scaled, scale_down
from bernbench.numerics.arithmetic import (
    Array,
    Floats,
    matmul,
    midpoints,
    norm,
    to_arb,
    without_noise,
)
from bernbench.numerics.flat import Flat
from bernbench.numerics.projector import Contradiction, Projector, project_onto

_AGREEMENT = 1e-10
"""How near the relaxation's optimum must come to q, in the units of ``Scaled``.

Beside a zero of order k it is off by the k-th root of the least slack. Mostly it is far nearer.
"""
_LEAST_SLACK = 1e-64
"""Each slack is raised by this, so that the error of a moment's row makes no contradiction."""
_HUGE = 1e10
"""Conditions contradict each other if only a q of this many times their size could meet them."""
_MOST_ROUNDS = 40
"""Without the ladder a round halves the distance, so this many pass ``_AGREEMENT``."""
_LADDER = 2.0 ** -np.arange(0, 56, 8)
"""A violated point is added at these shares of its distance from the nearest likely zero.

Beside q(t) = 0, the limit q ≥ 0 has no finite multipliers. Points near t have large ones instead.
"""


def check_optimal(asked: Description, metric: Projection, optimum: Array, rounding: float) -> None:
    """Raise Uncertified unless ``optimum``, which is feasible to ``rounding``, is the optimum.

    The constraints that it meets only to that rounding are moved to pass through it.
    """
    rows = asked.equations(metric)[0]
    equations, _ = _independent(rows, midpoints(rows @ optimum), MOMENT_ERROR)
    scaled = _scaled(asked, metric, equations)
    c = midpoints((optimum - asked.space.constant(scaled.centre)) / scaled.unit)
    allowed = rounding / scaled.unit
    if asked.constraint == "sos" and asked.space.dimension > 1:
        return _check_forced(asked, metric, scaled, c, allowed)
    ours = metric.measure(midpoints(c - scaled.start))
    steps = _relaxed_steps(asked, scaled, Projector(len(c), MOMENT_ERROR), ours, allowed)
    if any(norm(step - ours) <= _AGREEMENT for step in steps):
        return None
    raise Uncertified("Its result is not shown to be optimal for the conditions as posed.")


def prove_infeasible(asked: Description) -> Floats:
    """The weights of posed inequalities that contradict each other. Else it raises Uncertified."""
    rows, values = asked.equations(asked.metric.in_arb())
    equations, miss = _independent(rows, values, TYPING_ERROR)
    if miss > CONDITION_ROUNDING * np.abs(values.astype(float)).max(initial=0.0):
        return np.ones(1)
    euclidean = Projection(asked.space.constant(asked.centre), 0.0, 0.0, 0.0, 0.0)
    scaled = _scaled(asked, euclidean, equations)
    projector = Projector(asked.space.size, MOMENT_ERROR)
    try:
        for step in _relaxed_steps(asked, scaled, projector):
            if norm(step) > _HUGE:
                break
    except Contradiction as proof:
        return np.array([float(weight) for _, weight in proof.weights])
    except Uncertified:  # A huge step is not settled to the digits that an optimum needs.
        pass
    # For any weights μ ≥ 0, no step is shorter than μ · shortfall/‖μ · rows‖.
    held = [each for each in projector.held.values() if each.multiplier > 0]
    gained = sum(each.multiplier * each.bound for each in held)
    pull = sum((each.row * each.multiplier for each in held), 0 * scaled.start)
    if gained > _HUGE * norm(pull) or norm(scaled.start) > _HUGE:
        return np.array([float(each.multiplier) for each in held])
    raise Uncertified("The conditions seem to contradict each other, but that was not proved.")


def _independent(rows: Array, values: Array, tolerance: float) -> tuple[Equations, float]:
    """The equalities that no earlier ones fix, and the most by which the others are then missed."""
    flat, miss = Flat(rows[:0], values[:0]), 0.0
    for row, value in zip(rows, values, strict=True):
        if flat.fixes(row, tolerance):
            miss = max(miss, abs(float(flat.value_of(row) - value)))
        else:
            flat.add(row, value)
    return (flat.normals, flat.offsets), miss


def _scaled(asked: Description, metric: Projection, equations: Equations) -> Scaled:
    """The posed limits, each on its whole region. Under the cone each gets a form."""
    limits = [replace(limit, ends=()) for limit in asked.limits]
    if asked.space.dimension == 1 and not asked.is_polyhedral:
        maps = asked.space.local_maps
        limits = [replace(limit, form=limit.form or maps(limit.order)[0]) for limit in limits]
    return scale_down(asked, metric, limits, equations)


def _relaxed_steps(
    asked: Description,
    scaled: Scaled,
    projector: Projector,
    ours: Array | None = None,
    allowed: float = 0.0,
) -> Iterator[Array]:
    """The optimal steps of ever tighter relaxations.

    Given the step ``ours``, the first has only the places at which that has no slack. Its slacks
    up to ``allowed`` count as 0.
    """
    touches: list[Place] = []
    if is_finite := asked.is_polyhedral or asked.space.dimension > 1:
        table, bounds = _finite_constraints(asked, scaled)
        if ours is not None:
            table, bounds = _tight(table, bounds, scaled.after(ours), allowed)
        rows, shortfall = scaled.rows(table), scaled.shortfall(table, bounds)
    else:
        minima = [] if ours is None else slack_minima(scaled, ours)
        touches = [least[:2] for least in minima if least.weight < allowed + _AGREEMENT]
        rows, shortfall = point_constraints(scaled, touches)
    for done in range(_MOST_ROUNDS):
        if len(rows):
            if ours is None:
                rows, needed = without_noise(rows, MOMENT_ERROR), shortfall
            else:
                needed = _moved(rows, shortfall, ours, allowed)
            likely = () if done else held_in_float64(rows, needed)
            project_onto(projector, range(len(rows)), rows, needed, likely)
        yield projector.x
        if is_finite or not (places := _violated(asked, scaled, projector.x, touches)):
            return
        more, their_shortfall = point_constraints(scaled, places)
        rows, shortfall = np.vstack([rows, more]), np.append(shortfall, their_shortfall)


def _moved(rows: Array, shortfall: Array, ours: Array, allowed: float) -> Array:
    """The shortfalls with which the step ``ours`` has ``allowed`` less slack, or else none."""
    reached = matmul(rows, ours[:, None])[:, 0]
    slacks = reached - shortfall - allowed
    return midpoints(reached - np.where(slacks.astype(float) > 0, slacks, 0) - _LEAST_SLACK)


def _violated(asked: Description, scaled: Scaled, step: Array, touches: list[Place]) -> list[Place]:
    """Each place at which a slack has a negative minimum, with its ladder."""
    places = []
    for number, point, slack in slack_minima(scaled, step):
        form = scaled.limits[number].form
        if form is None or slack >= -_LEAST_SLACK:
            continue
        zeros = [form.local(t) for (t,) in asked.points] + [t for n, t in touches if n == number]
        zeros = [arb(0), arb(1), *(t for t in zeros if 0 < t < 1)]
        zero = min(zeros, key=lambda t: abs(float(t - point)))
        ladder = [] if point == zero else [(zero + (point - zero) * s).mid() for s in _LADDER]
        places += [(number, t) for t in (zero, *ladder)]
    return places


def _finite_constraints(asked: Description, scaled: Scaled) -> tuple[Array, Array]:
    """table · c ≥ bounds: on Bernstein coefficients, or else at the named points and a lattice."""
    if asked.is_polyhedral:
        return coefficient_constraints(scaled)[1:]
    space, tables, bounds = scaled.space, [np.empty((0, scaled.space.size), dtype=object)], []
    points = np.array([*asked.points, *binary_lattice(*space.factor)], dtype=object)
    values = midpoints(legendre.vandermonde(space.degree, to_arb(points.T)))
    for limit in scaled.limits:
        tables.append(limit.sign * (values if limit.form is None else limit.form.at([0])))
        bounds += [limit.sign * limit.bound] * len(tables[-1])
    return np.vstack(tables), np.array(bounds, dtype=object)


def _tight(table: Array, bounds: Array, c: Array, allowed: float) -> tuple[Array, Array]:
    """The constraints in which c has no slack to speak of."""
    is_tight = (table @ c - bounds).astype(float) <= allowed + _AGREEMENT
    return table[is_tight], bounds[is_tight]


def _check_forced(
    asked: Description, metric: Projection, scaled: Scaled, c: Array, allowed: float
) -> None:
    """On a simplex no points can stand for sums of squares, so this checks the reduction itself.

    It only adds equalities, and zeros of a slack. Each such row n must be constant on a
    relaxation. That is so if n and −n both project to 0 on its cone of feasible steps from c.
    """
    reduced, size = asked.reduced, scaled.space.size
    claimed = [*reduced.equations(metric)[0]]
    for limit in reduced.limits:
        claimed += [scaled.space.value_row(to_arb(np.array(point))) for point in limit.zeros]
    along = scaled.rows(np.array(claimed, dtype=object).reshape(-1, size))
    if not (added := [row / norm(row) for row in along if norm(row) > TYPING_ERROR]):
        return
    tight, _ = _tight(*_finite_constraints(asked, scaled), c, allowed)
    for direction in (*added, -sum(added)):
        projector = Projector(size, MOMENT_ERROR)
        if len(tight):
            rows = without_noise(scaled.rows(tight), MOMENT_ERROR)
            project_onto(projector, range(len(rows)), rows, midpoints(-rows @ direction))
        if norm(direction + projector.x) > TYPING_ERROR:
            raise Uncertified("The reduced conditions do not follow from those that were posed.")
