"""``kkt:interior``: bounds as sums of squares on any simplex, in float64.

With q = centre + Zw, where the centre is the optimum without bounds and Z's columns are directions
that keep the mass, orthonormal in the metric, the problem is the shortest w of ``interior_path``.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bernbench.backends.contract import Settings
from bernbench.backends.kkt.interior_path import Family, Iterate, follow
from bernbench.backends.kkt.solution import Certificate, Solution, Square, conclude
from bernbench.bases.arithmetic import Array, Floats, power_of_two
from bernbench.bases.domain import EPS
from bernbench.bases.indices import space_size
from bernbench.errors import Unsupported
from bernbench.formulations import squares
from bernbench.formulations.problem import Problem
from bernbench.formulations.program import triangle

DEFAULT_TOLERANCE = 1e-10
"""The relative distance that the solver is measured to keep (docs/sos.md)."""
MAX_ENTRIES = 12_000_000
"""Gram entries times coefficients after elevation. At the limit two bounds take about 0.7 GB."""
_MOST_STEPS = 200
_MARGIN = 16
"""The aim is this far inside the tolerance, since values err by more than the L2 distance does."""
_ROUNDING = 8 * EPS
"""The residual, for data of order 1, at which the bounds hold as well as they will."""
_NO_ROOM = 4 * EPS
"""With less room than this share of the problem's size, q is the bound itself, to rounding."""
_PATIENCE = 20
"""Steps with no progress, after which the path is given up."""


class _Shape(NamedTuple):
    """The blocks of each family, and for each block the Legendre coefficients of its basis v."""

    blocks: list[list[squares.Block]]
    families: list[Family]
    bases: dict[squares.Block, Floats]


@lru_cache(maxsize=4)
def _shape(dimension: int, degree: int) -> _Shape:
    entries = squares.gram_entries(dimension, degree) * space_size(dimension, degree)
    if entries > MAX_ENTRIES:
        raise Unsupported(
            f"At degree {degree} in dimension {dimension} kkt:interior needs {entries:,} matrix "
            f"entries, above its limit of {MAX_ENTRIES:,}. Lower the degree or the elevation, "
            f"or use constraint='{'cone' if dimension == 1 else 'linear'}'."
        )
    every = sorted(squares.blocks(dimension, degree), key=attrgetter("degree"))
    blocks = [list(group) for _, group in groupby(every, attrgetter("degree"))]
    families = []
    for group in blocks:
        order = group[0].order
        row, column, _ = triangle(order)
        products = np.empty((len(group), space_size(dimension, degree), order, order))
        for full, block in zip(products, group, strict=True):
            full[:, row, column] = full[:, column, row] = squares.legendre_products(block)
        families.append(Family(products))
    return _Shape(blocks, families, {block: squares.weighted_in_legendre(block) for block in every})


def prepare(problem: Problem) -> None:
    """Compute the matrices that depend only on the problem's shape."""
    if problem.sides:
        _shape(problem.dimension, problem.degree + problem.elevation)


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
    shape = _shape(problem.dimension, problem.degree + problem.elevation)
    signs, bounds = np.array(problem.sides).T
    size = max(projection.norm, (signs * bounds).max() / mode)
    unit = power_of_two(size or min(1.0, np.abs(bounds).max()) or 1.0)
    centre, directions, room, touching = _space(problem, size)

    first = np.eye(1, space_size(problem.dimension, problem.degree + problem.elevation))
    padding = (0, first.size - problem.size)
    offsets = signs[:, None] * (np.pad(centre, padding) - bounds[:, None] / mode * first)
    # A far bound is divided by its distance, so that every side is of order 1.
    units = np.maximum(unit, -signs * bounds / mode)
    offsets /= units[:, None]
    maps = (signs * unit / units)[:, None, None] * np.pad(directions, (padding, (0, 0)))
    # The trace of X is the integral of q − bound, and starts at about what that can be.
    traces = np.maximum(np.minimum(room, units) / units, EPS)
    gram = traces / mode / sum(family.count * family.order for family in shape.families)
    y = (traces.min() / traces)[:, None] * first
    path = follow(shape.families, offsets, maps, gram, y, y[:, 0] * mode)
    best, steps = _best(path, aim, deadline)

    q = centre + unit * (directions @ best.w)
    gradient = (projection.measure(q) - projection.z) @ _factor(problem)
    moments = best.y * (unit * (unit / units))[:, None]
    if touching.any() or not size:
        # y is the gradient plus a multiple of the mean, which the mass or the other bound takes
        # away again. No polynomial with N coefficients passes N times the constant of its norm.
        moments[:] = 0.0
        moments[touching.argmax(), : len(q)] = signs[touching.argmax()] * gradient
        moments[touching, : len(q)] += len(q) * math.hypot(*gradient) * _factor(problem)[0]
    unexplained = gradient[0] - signs @ moments[:, 0]
    certificate = Certificate(
        mass_multiplier=float(unexplained / mode) if problem.preserve_mass else 0.0,
        squares=tuple(_squares(shape, best.grams, signs, units)),
        moments=moments,
    )
    return q, certificate, steps, _distance(best) + _drift(shape.families, best)


def _best(path: Iterator[Iterate], aim: float, deadline: float) -> tuple[Iterate, int]:
    """The iterate that meets the aim, or else the nearest to it; and the steps taken."""
    best, steps, improved = next(path), 0, 0
    with (
        suppress(np.linalg.LinAlgError, FloatingPointError),
        np.errstate(all="raise", under="ignore"),
    ):
        while steps < min(improved + _PATIENCE, _MOST_STEPS) and perf_counter() <= deadline:
            at, steps = next(path), steps + 1
            if _distance(at) <= aim and np.abs(at.residual).max() <= _ROUNDING:
                return at, steps
            if _distance(at) < _distance(best):
                best, improved = at, steps
    return best, steps


def _distance(at: Iterate) -> float:
    """A residual moves the bounds, and with them the optimum, by no more than its length."""
    return math.sqrt(2 * at.gap) + float(np.linalg.norm(at.residual))


def _drift(families: list[Family], at: Iterate) -> float:
    """What y misses of the conditions that the path takes on trust near its end.

    They are S = ΣyᵢFᵢ ⪰ 0 and ⟨X, S⟩ = gap, and each should hold to rounding.
    """
    misses, gap = [], 0.0
    for family, grams in zip(families, at.grams, strict=True):
        moment_matrices = np.einsum("si,bijk->sbjk", at.y, family.products)
        misses.append(-np.linalg.eigvalsh(moment_matrices).min())
        gap += float(np.vdot(grams, moment_matrices))
    return float(max(*misses, abs(gap - at.gap)) / max(1.0, np.abs(at.y).max()))


def _squares(shape: _Shape, grams: list[Floats], signs: Floats, units: Floats) -> Iterator[Square]:
    """The Gram matrices in the Legendre basis and the target's units."""
    for side, (sign, unit) in enumerate(zip(signs, units, strict=True)):
        for blocks, family in zip(shape.blocks, grams, strict=True):
            for block, gram in zip(blocks, family[side], strict=True):
                changed = shape.bases[block] @ gram @ shape.bases[block].T
                yield Square(int(sign), block.exponent, (changed + changed.T) * (unit / 2))
