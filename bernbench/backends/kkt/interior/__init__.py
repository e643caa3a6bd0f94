"""``kkt:interior``: bounds as sums of squares on any simplex, in float64.

With q = centre + Zw, where the centre is the optimum without bounds and Z's columns are directions
that keep the mass, orthonormal in the metric, the problem is the shortest w of ``interior_path``.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bernbench.backends.contract import Settings
from bernbench.backends.kkt.interior.newton import moment_matrices
from bernbench.backends.kkt.interior.path import PathPoint, follow
from bernbench.backends.kkt.interior.points import PointTables, samples
from bernbench.backends.kkt.solution import Certificate, Solution, Square, conclude
from bernbench.bases.arithmetic import Array, Floats, power_of_two
from bernbench.bases.domain import EPS
from bernbench.bases.indices import space_size
from bernbench.errors import Unsupported
from bernbench.formulations import squares
from bernbench.formulations.problem import Problem

DEFAULT_TOLERANCE = 1e-10
"""The relative distance that the solver is measured to keep (docs/sos.md)."""
MAX_ENTRIES = 12_000_000
"""Gram entries times coefficients after elevation: the size of the matrix that is factorised."""
_MOST_STEPS = 200
_MARGIN = 16
"""The aim is this far inside the tolerance, since values err by more than the L2 distance does."""
_ROUNDING = 8 * EPS
"""The residual, for data of order 1, at which the bounds hold as well as they will."""
_NO_ROOM = 4 * EPS
"""With less room than this share of the problem's size, q is the bound itself, to rounding."""
_PATIENCE = 20
"""Steps with no progress, after which the path is given up."""


def prepare(problem: Problem) -> None:
    """Compute the tables that depend only on the problem's shape, if they are not too large."""
    if not problem.sides:
        return
    dimension, degree = problem.dimension, problem.degree + problem.elevation
    entries = squares.gram_entries(dimension, degree) * space_size(dimension, degree)
    if entries > MAX_ENTRIES:
        raise Unsupported(
            f"At degree {degree} in dimension {dimension} kkt:interior needs {entries:,} matrix "
            f"entries, above its limit of {MAX_ENTRIES:,}. Lower the degree or the elevation, "
            f"or use constraint='{'cone' if dimension == 1 else 'linear'}'."
        )
    samples(dimension, degree)


def solve(problem: Problem, settings: Settings) -> Solution:
    """The answer is in the Legendre basis."""
    deadline = perf_counter() + (settings.time_limit or math.inf)
    tolerance = settings.tolerance or DEFAULT_TOLERANCE
    q, certificate, steps, distance = _nearest(problem, tolerance / _MARGIN, deadline)
    return conclude(
        problem.polynomial(q, "legendre"),
        certificate,
        steps,
        distance,
        tolerance,
        settings.time_limit,
        out_of_time=perf_counter() > deadline,
    )


class _Space(NamedTuple):
    """q = centre + directions·w.

    For each bound, ``room`` is the most that q's first coefficient can be inside it, and
    ``touching`` says that this is nothing, so that q is that bound.
    """

    centre: Floats
    directions: Floats
    room: Floats
    touching: Array


def _factor(problem: Problem) -> Floats:
    """R, such that the distance between Legendre coefficients c and d is ‖R(c − d)‖."""
    factor = problem.projection.factor
    return np.eye(problem.size) if factor is None else factor


def _space(problem: Problem, size: float) -> _Space:
    projection, mode = problem.projection, problem.constant_mode
    signs, bounds = np.array(problem.sides).T
    centre, room = projection.legendre.copy(), np.full(len(signs), math.inf)
    directions = solve_triangular(_factor(problem), np.eye(problem.size))
    if problem.preserve_mass:
        centre[0] = problem.mean / mode + (centre[0] - projection.z[0])
        directions, room = directions[:, 1:], signs * (problem.mean / mode - bounds / mode)
    elif len(signs) == 2:
        room[:] = float(bounds[1] / mode) - float(bounds[0] / mode)
    touching = room <= _NO_ROOM * size
    if touching.any() or not size:
        centre, directions = np.zeros(problem.size), directions[:, :0]
        centre[0] = bounds[touching.argmax()] / mode if size else 0.0
    return _Space(centre, directions, room, touching)


def _nearest(
    problem: Problem, aim: float, deadline: float
) -> tuple[Floats, Certificate, int, float]:
    """q, its certificate, the steps taken, and what the two show of its relative distance."""
    projection, mode = problem.projection, problem.constant_mode
    if not problem.sides:
        return projection.legendre, Certificate(), 0, 0.0
    shape = samples(problem.dimension, problem.degree + problem.elevation)
    signs, bounds = np.array(problem.sides).T
    size = max(projection.norm, (signs * bounds).max() / mode)
    unit = power_of_two(size or min(1.0, np.abs(bounds).max()) or 1.0)
    centre, directions, room, touching = _space(problem, size)

    values = shape.values[:, : problem.size]
    # A far bound is divided by its distance, so that every side is of order 1.
    units = np.maximum(unit, -signs * bounds / mode)
    offsets = (signs / units)[:, None] * (values @ centre - bounds[:, None])
    maps = (signs * unit / units)[:, None, None] * (values @ directions)
    # The trace of X is the integral of q − bound, and starts at about what that can be.
    traces = np.maximum(np.minimum(room, units) / units, EPS)
    gram = traces / mode / sum(len(table) * table.shape[-1] for table in shape.tables)
    s = traces.min() / traces
    path = follow(shape.tables, offsets, maps, gram, s[:, None] * shape.inverse[0], s * mode)
    best, steps = _best(path, shape, aim, deadline, _ROUNDING * max(1.0, np.abs(offsets).max()))

    q = centre + unit * (directions @ best.w)
    gradient = (projection.measure(q) - projection.z) @ _factor(problem)
    moments = best.y @ shape.values * (unit * (unit / units))[:, None]
    if touching.any() or not size:
        # y is the gradient plus a multiple of the mean, which the mass or the other bound takes
        # away again. No polynomial with N coefficients passes N times the constant of its norm.
        moments[:] = 0.0
        moments[touching.argmax(), : len(q)] = signs[touching.argmax()] * gradient
        moments[touching, : len(q)] += len(q) * math.hypot(*gradient) * _factor(problem)[0]
    unexplained = gradient[0] - signs @ moments[:, 0]
    certificate = Certificate(
        mass_multiplier=float(unexplained / mode) if problem.preserve_mass else 0.0,
        squares=tuple(_squares(shape, best.roots, signs, units)),
        moments=moments,
    )
    return q, certificate, steps, _distance(shape, best) + _drift(shape, best)


def _best(
    path: Iterator[PathPoint], shape: PointTables, aim: float, deadline: float, rounding: float
) -> tuple[PathPoint, int]:
    """The iterate that meets the aim, or else the nearest to it; and the steps taken."""
    best, least, steps, improved = next(path), math.inf, 0, 0
    with (
        suppress(np.linalg.LinAlgError, FloatingPointError),
        np.errstate(all="raise", under="ignore"),
    ):
        while steps < min(improved + _PATIENCE, _MOST_STEPS) and perf_counter() <= deadline:
            at, steps = next(path), steps + 1
            distance = _distance(shape, at)
            if distance <= aim and np.abs(at.residual).max() <= rounding:
                return at, steps
            if distance < least:
                best, least, improved = at, distance, steps
    return best, steps


def _distance(shape: PointTables, at: PathPoint) -> float:
    """A residual moves the bounds, and with them the optimum, by about its L2 norm."""
    return math.sqrt(2 * at.gap) + float(np.linalg.norm(at.residual @ shape.inverse.T))


def _drift(shape: PointTables, at: PathPoint) -> float:
    """What y misses of the conditions that the path takes on trust near its end.

    They are S = Σ yₚuₚuₚᵀ ⪰ 0 and ⟨X, S⟩ = gap, and each should hold to rounding.
    """
    misses, gap = [], 0.0
    for table, root in zip(shape.tables, at.roots, strict=True):
        moments = moment_matrices(table[None], at.y)
        misses.append(-np.linalg.eigvalsh(moments).min())
        gap += float(np.vdot(root, moments @ root))
    return float(max(*misses, abs(gap - at.gap)) / max(1.0, np.abs(at.y).max()))


def _squares(
    shape: PointTables, roots: list[Floats], signs: Floats, units: Floats
) -> Iterator[Square]:
    """The Gram matrices in the Legendre basis and the target's units."""
    for side, (sign, unit) in enumerate(zip(signs, units, strict=True)):
        for blocks, bases, family in zip(shape.blocks, shape.bases, roots, strict=True):
            for block, root in zip(blocks, bases @ family[side], strict=True):
                yield Square(int(sign), block.exponent, unit * (root @ root.T))
