"""``kkt:interior``: bounds as sums of squares on any simplex, and splines, in float64.

The unknowns w of ``path`` are the coefficients that the equalities leave free. On an interval the
cone is the same set, with or without a shape, so ``kkt:exchange`` falls back on this method.

A gap of ε allows a distance of √(2ε), so ten digits need a gap below 1e-20. These get it there:

- The two sides are matched at approximate Fekete points, where a block's data have rank one. The
  Newton system has an unknown for each point and limit, and none for a Gram entry.
- The Gram and moment matrices are kept only as their Nesterov–Todd scaling, in factored form.
- The normal equations serve until a step misses its residual, and a QR factorisation after that.
- Steps in the multipliers are damped, since on degenerate problems they are not unique.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from operator import itemgetter
from time import perf_counter
from typing import Any

import numpy as np

from bernbench.backends.contract import Settings
from bernbench.backends.kkt.interior.newton import moment_matrices
from bernbench.backends.kkt.interior.path import DAMPING, PathPoint, SquaresProblem, follow
from bernbench.backends.kkt.interior.points import PointTables, samples, values_span, vanishing_at
from bernbench.backends.kkt.interior.sides import Sides, needs_no_search
from bernbench.backends.kkt.solution import (
    GENERAL_TOLERANCE,
    Certificate,
    Solution,
    Square,
    conclude,
)
from bernbench.backends.kkt.standard import Standard, leaves_no_room
from bernbench.errors import Unsupported
from bernbench.formulations import squares
from bernbench.formulations.description import Description
from bernbench.formulations.scope import POLYNOMIALS, SPLINES
from bernbench.numerics.arithmetic import EPS, Floats, power_of_two

SCOPES = POLYNOMIALS, SPLINES
DEFAULT_TOLERANCE = 1e-10
"""The relative distance that the solver is measured to keep (docs/solvers.md, "Accuracy")."""
MAX_ENTRIES = 12_000_000
"""Gram entries times coefficients after elevation: the size of the matrix that is factorised."""
_MOST_STEPS = 200
_MARGIN = 16
"""The aim is this far inside the tolerance, since values err by more than the L2 distance does."""
_LEAST_RESIDUAL = 8 * EPS
"""The residual, for data of order 1, at which the bounds hold as well as they will."""
_STALLED = 8
"""Once the gap is below it, a residual of up to this many roundings will not fall further."""
_LIGHT_DAMPINGS = 1e-10, 1e-12, 1e-8
"""Limits on derivatives or on pieces have large multipliers, so δ·dy would hold the residual up.

These are tried in turn.
"""
_PATIENCE = 20
"""Steps with no progress, after which the path is given up."""


def prepare(asked: Description) -> None:
    """Compute the tables that depend only on the space, if they are not too large."""
    if not asked.limits or asked.is_polyhedral:
        return
    dimension, degree = asked.space.dimension, asked.space.elevated_degree
    entries = squares.gram_entries(dimension, degree) * asked.space.elevated_size
    if entries > MAX_ENTRIES:
        raise Unsupported(
            f"At degree {degree} in dimension {dimension} kkt:interior needs {entries:,} matrix "
            f"entries, above its limit of {MAX_ENTRIES:,}. Lower the degree or the elevation, "
            f"or use constraint='{'cone' if dimension == 1 else 'linear'}'."
        )
    samples(dimension, degree)


def solve(asked: Description, settings: Settings) -> Solution:
    """The answer is in the Legendre basis."""
    deadline = perf_counter() + (settings.time_limit or math.inf)
    usual = GENERAL_TOLERANCE if asked.space.has_pieces else DEFAULT_TOLERANCE
    tolerance = settings.tolerance or usual
    prepare(asked)
    standard = Standard(asked)
    c, certificate, steps, distance = nearest(standard, tolerance, deadline)
    if asked.metric.is_smoothed:
        distance += _rounding(asked, c)
    return conclude(
        asked.polynomial(standard.legendre(c), "legendre"),
        certificate,
        steps,
        standard.relative(distance),
        tolerance,
        settings.time_limit,
        out_of_time=perf_counter() > deadline,
    )


def _rounding(asked: Description, c: Floats) -> float:
    """How far rounding the coefficients is likely to move Rc. Smoothing can make R very large."""
    assert asked.metric.factor is not None
    coefficients = asked.polynomial(c, "legendre").coefficients()
    return EPS / 4 * float(np.linalg.norm(asked.metric.factor * coefficients))


def nearest(
    standard: Standard, tolerance: float, deadline: float
) -> tuple[Floats, Certificate | None, int, float]:
    """c, its certificate, the steps taken, and what the two show of its distance."""
    asked, elimination = standard.asked, standard.elimination
    if not asked.limits and not asked.reduction:
        return elimination.start, Certificate(), 0, 0.0
    if (c := needs_no_search(standard)) is not None:
        # On a bound throughout, the multipliers would be the target's own overshoot.
        is_free = c is elimination.start
        return c, Certificate(limits=np.zeros(0, np.intp)) if is_free else None, 0, 0.0
    sides, mode = Sides.of(standard), asked.space.constant_mode
    sampled, signs, bounds, room = sides.sampled, sides.signs, sides.bounds, sides.room
    unit = standard.unit if standard.size else power_of_two(min(1.0, np.abs(bounds).max()) or 1.0)
    touching = leaves_no_room(room, standard.size, asked.space.elevated_size)
    is_constant = touching.any() or not standard.size
    start, target = elimination.restored(np.zeros(asked.space.size)), elimination.target
    identity = np.eye(len(target))
    directions = elimination.direction(identity)
    reduced = identity if elimination.factor is None else elimination.factor
    if is_constant:  # No unknown is left, and the path finds only the certificate.
        directions, reduced, target = directions[:, :0], reduced[:0, :0], target[:0]
        start = np.zeros(asked.space.size)
        start[0] = bounds[touching.argmax()] / mode / unit if standard.size else 0.0

    # Every side must be of order 1. So a far bound is divided by its distance, and a derivative on
    # a narrow piece by the size of its rows.
    units = np.maximum(unit, -signs * bounds / mode)
    if asked.space.has_pieces:
        units *= np.maximum(1.0, np.abs(sides.values).max(axis=(1, 2)))
    if asked.metric.is_smoothed and not is_constant:
        units *= _metric_scales(sides, standard)
    offsets = (signs / units)[:, None] * (unit * (sides.values @ start) - bounds[:, None])
    maps = (sides.values.reshape(offsets.size, -1) @ directions).reshape(*offsets.shape, -1)
    maps *= (signs * unit / units)[:, None, None]
    # The trace of X is the integral of q − bound, and starts at about what that can be.
    traces = np.maximum(np.minimum(room, units) / units, EPS)
    problem = SquaresProblem(reduced, target, offsets, maps, sampled.tables)
    best, distance, steps = _search(asked, sides, problem, traces, tolerance, deadline)

    c = (start + directions @ best.w) * (unit / standard.unit)
    moments = best.y[:, : len(sampled.values)] @ sampled.values * (unit * (unit / units))[:, None]
    factor = np.eye(len(c)) if asked.metric.factor is None else asked.metric.factor
    gradient = standard.unit * ((factor @ c - standard.z) @ factor)
    if is_constant:
        # y is the gradient plus a multiple of the mean, which the mass or the other bound takes
        # away again. No polynomial with N coefficients passes N times the constant of its norm.
        moments[:] = 0.0
        moments[touching.argmax(), : len(c)] = signs[touching.argmax()] * gradient
        moments[touching, : len(c)] += len(c) * math.hypot(*gradient) * factor[0]
    unexplained = gradient[0] - (signs * sides.levels) @ moments[:, 0]
    nu = float(unexplained / mode) if asked.keeps_mean and not asked.reduction else 0.0
    if asked.is_polyhedral:
        orders = np.array([limit.order for limit in asked.limits])[sides.numbers]
        held: dict[str, Any] = {
            "active": sides.positions,
            "orders": orders,
            "limits": sides.numbers,
        }
        certificate = Certificate(signs * moments[:, 0], mass_multiplier=nu, **held)
    else:
        grams = tuple(_squares(sampled, best.roots, signs, units, sides.zeros))
        certificate = Certificate(mass_multiplier=nu, squares=grams, moments=moments)
    return c, certificate, steps, distance


def _metric_scales(sides: Sides, standard: Standard) -> Floats:
    """For each side, the root of its rows' size in the metric over their size on c; at most 1.

    Smoothing makes q″ stiff. In the units of c the damping then leaves a residual that stands for
    a large distance, and in those of the metric the rounding of c does. The root is midway.
    """
    rows = sides.values.reshape(-1, sides.values.shape[-1])
    by_step = np.linalg.norm(standard.elimination.rows(rows), axis=1)
    reach = by_step.reshape(len(sides.values), -1).max(axis=1)
    size = np.maximum(1.0, np.abs(sides.values).max(axis=(1, 2)))
    return np.sqrt(np.clip(reach / size, EPS, 1.0))


def _search(
    asked: Description,
    sides: Sides,
    problem: SquaresProblem,
    traces: Floats,
    tolerance: float,
    deadline: float,
) -> tuple[PathPoint, float, int]:
    """The best point of the path, the bound on its distance, and the steps taken."""
    sampled, mode = sides.sampled, asked.space.constant_mode
    gram = traces / mode / sum(len(table) * table.shape[-1] for table in sampled.tables)
    s = traces.min() / traces
    y = s[:, None] * sampled.inverse[0]
    tables, spare = vanishing_at(sampled, sides.zeros)
    problem = problem._replace(tables=tables)
    if count := spare.shape[1]:
        problem = problem._replace(
            offsets=np.hstack([problem.offsets, gram[:, None] * spare]),
            maps=np.pad(problem.maps, ((0, 0), (0, count), (0, 0))),
        )
        y = np.hstack([y, np.outer(s * mode, np.ones(count))])
    ends, steps = [], 0
    has_only_bounds = all(limit.is_side for limit in asked.limits)
    for damping in (DAMPING,) if has_only_bounds else _LIGHT_DAMPINGS:
        path = follow(problem, gram, y, s * mode, damping)
        end, taken = _best(path, sampled, tolerance / _MARGIN, deadline)
        ends.append((end, _distance(sampled, end) + _drift(tables, end)))
        steps += taken
        if ends[-1][1] <= tolerance:
            break
    return *min(ends, key=itemgetter(1)), steps


def _best(
    path: Iterator[PathPoint], sampled: PointTables, aim: float, deadline: float
) -> tuple[PathPoint, int]:
    """The iterate that meets the aim, or else the nearest to it; and the steps taken."""
    best, least, steps, improved = next(path), math.inf, 0, 0
    with (
        suppress(np.linalg.LinAlgError, FloatingPointError),
        np.errstate(all="raise", under="ignore"),
    ):
        while steps < min(improved + _PATIENCE, _MOST_STEPS) and perf_counter() <= deadline:
            at, steps = next(path), steps + 1
            distance = _distance(sampled, at)
            residual, rounding = np.abs(at.residual).max(), _LEAST_RESIDUAL * max(1.0, at.height)
            is_stalled = math.sqrt(2 * at.gap) <= residual <= _STALLED * rounding
            if distance <= aim and (residual <= rounding or is_stalled):
                return at, steps
            if distance < least:
                best, least, improved = at, distance, steps
    return best, steps


def _distance(sampled: PointTables, at: PathPoint) -> float:
    """A residual moves the bounds, and with them the optimum, by about its L2 norm."""
    residual = at.residual[:, : len(sampled.inverse)]
    return (
        math.sqrt(2 * at.gap) + at.unsettled + float(np.linalg.norm(residual @ sampled.inverse.T))
    )


def _drift(tables: list[Floats], at: PathPoint) -> float:
    """What y misses of the conditions that the path takes on trust near its end.

    They are S = Σ yₚuₚuₚᵀ ⪰ 0 and ⟨X, S⟩ = gap, and each should hold to rounding.
    """
    misses, gap = [], 0.0
    for table, root in zip(tables, at.roots, strict=True):
        moments = moment_matrices(table, at.y)
        misses.append(-np.linalg.eigvalsh(moments).min())
        gap += float(np.vdot(root, moments @ root))
    return float(max(*misses, abs(gap - at.gap)) / max(1.0, np.abs(at.y).max()))


def _squares(
    sampled: PointTables, roots: list[Floats], signs: Floats, units: Floats, zeros: list[Floats]
) -> Iterator[Square]:
    """The Gram matrices in the Legendre basis and the target's units."""
    for side, (sign, unit) in enumerate(zip(signs, units, strict=True)):
        for blocks, bases, family in zip(sampled.blocks, sampled.bases, roots, strict=True):
            for block, basis, own in zip(blocks, bases, family[side], strict=True):
                normals = values_span(block, basis, zeros[side])
                root = basis @ (own - normals @ (normals.T @ own))
                yield Square(int(sign), block.exponent, unit * (root @ root.T))
