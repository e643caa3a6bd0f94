"""Where a target can have a narrow peak or a pole, found from an expression's own steps.

A peak a millionth of the domain wide escapes any grid. But inside exp(−1e12·(x − c)²) is x − c,
which is as wide as the domain and leads straight to c. A callable can only be scanned.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import combinations
from math import factorial
from typing import Any

import numpy as np

from bernbench.bases.domain import Domain, place
from bernbench.bases.integration.quadrature import simplex_rule
from bernbench.bases.integration.survey_simplex import sharp_parts
from bernbench.numerics.arithmetic import Floats
from bernbench.numerics.search import descend, dips, into_simplex
from bernbench.targets.compiled import Expression, Step

_GRID = 1024
_MOST_LANDMARKS, _MOST_ON_SIMPLEX = 1024, 64
"""They bound the time for an expression that is very long, or whose arguments oscillate."""
_LOCATED = 0.1
"""A landmark is near enough when its argument varies about it by this share of 1, and where zeros
are sharp of its own size: a feature is then many times wider than the doubt in its place."""
_NEAR_ZERO = 2
"""An argument may reach 0 in a simplex if it comes within this many times its range there."""
_RULE_NODES = 8
"""About this many nodes on each axis is what the rules on a mesh look at by themselves."""
_REGULARISED = np.pi * 1e-14
"""Added to the diagonal of a quadratic form of size 1, which is singular if its minimum is 0."""
_PINPOINTED = 2.0**-32
"""In one of many simplices, a search ends when its argument varies by this share of its range."""


def landmarks(expression: Expression, domain: Domain) -> Floats:
    """The x at which some argument within the expression has a zero or an extremum."""
    (a,), (b,) = domain.vertices
    inner, watched = expression.arguments()
    grid = domain.from_unit(np.linspace(0, 1, _GRID + 1)[None])
    turns = [
        [(at, sign, k) for k in dips(sign * np.abs(values))]
        for at, values in enumerate(inner.trace(grid))
        if at in watched and np.ndim(values)
        for sign in (1, -1)
    ]
    searches = [search for each in sorted(turns, key=len) for search in each]
    steps, signs, starts = np.array(searches[:_MOST_LANDMARKS], dtype=int).reshape(-1, 3).T
    sizes, enough = _sizes(inner, steps, signs), _enough(watched, steps)
    return descend(sizes, grid[:, starts], (b - a) / _GRID, lambda x: np.clip(x, a, b), enough)[0]


def landmarks_on_simplex(
    expression: Expression, domain: Domain, lattice: Floats, spacing: float
) -> Floats:
    """Unit-simplex points (d, count): where each argument is least and greatest in size."""
    inner, watched = expression.arguments()
    searches = [
        (at, sign, (sign * np.abs(values)).argmin())
        for at, values in enumerate(inner.trace(domain.from_unit(lattice)))
        if at in watched and np.ndim(values)
        for sign in (1, -1)
    ]
    steps, signs, starts = np.array(searches[:_MOST_ON_SIMPLEX], dtype=int).reshape(-1, 3).T
    sizes, vertices = _sizes(inner, steps, signs), np.array(domain.vertices)
    seeds, enough = lattice[:, starts], _enough(watched, steps)
    return descend(lambda t: sizes(place(vertices, t)), seeds, spacing, into_simplex, enough)


def narrow_features(expression: Expression, corners: Floats) -> Floats:
    """The mean size of what a rule may miss in each simplex of ``corners`` (count, d + 1, d).

    A simplex has a landmark wherever an argument comes near 0 in it. Most have none.
    """
    dimension, found = corners.shape[2], np.zeros(len(corners))
    samples = np.hstack([np.eye(dimension, dimension + 1, 1), simplex_rule(dimension, 4)[0]])
    origins, edges = corners[:, 0].T, (corners[:, 1:] - corners[:, :1]).transpose(2, 0, 1)

    def placed(which: Any, unit: Floats) -> Floats:
        """Unit points (d, simplices or 1, k) in these simplices."""
        return origins[:, which, None] + sum(
            edges[:, which, axis, None] * unit[axis] for axis in range(dimension)
        )

    inner, watched = _arguments_with_powers(expression)
    searched = set()
    for at, values in enumerate(inner.trace(placed(slice(None), samples[:, None]))):
        if at not in watched or not np.ndim(values):
            continue
        with np.errstate(invalid="ignore"):
            ranges = np.ptp(values, axis=1)
        is_near = np.abs(values).min(axis=1) < _NEAR_ZERO * ranges
        near = np.flatnonzero(is_near & (watched[at] | (ranges > 1)))
        if near.size and (key := (inner.ending_in(inner.steps[at]), watched[at])) not in searched:
            searched.add(key)
            enough = np.minimum(_PINPOINTED * ranges[near], _LOCATED) if watched[at] else _LOCATED
            marks = _least_in_each(key[0], partial(placed, near), samples, values[near], enough)
            sizes = sharp_parts(expression.rounded, marks, corners[near])
            found[near] = np.maximum(found[near], sizes)
    return found


def scanned_features(
    function: Callable[[Floats], Floats], density: float, corners: Floats
) -> Floats:
    """The same for a callable, whose landmarks are its extremes among ``density`` points to a unit
    of area or volume. Simplices that would get fewer points than a rule has are not scanned."""
    dimension, edges = corners.shape[2], corners[:, 1:] - corners[:, :1]
    counts = density * np.abs(np.linalg.det(edges)) / factorial(dimension)
    found, large = np.zeros(len(corners)), np.flatnonzero(counts > _RULE_NODES**dimension)
    if large.size:
        unit = simplex_rule(dimension, 2 * int(counts[large].mean() ** (1 / dimension)))[0]
        values = function((corners[large, :1] + unit.T @ edges[large]).transpose(2, 0, 1))
        for extremes in (values.argmin(axis=1), values.argmax(axis=1)):
            marks = unit[:, extremes]
            sizes = sharp_parts(lambda x: (function(x), np.zeros(len(x[0]))), marks, corners[large])
            found[large] = np.maximum(found[large], sizes)
    return found


def _arguments_with_powers(expression: Expression) -> tuple[Expression, dict[int, bool]]:
    """Its ``arguments``, and v·log|u| for each u^v, as a high power peaks where |u| nears 1."""
    inner, watched = expression.arguments()
    steps = inner.steps
    for name, arguments in expression.steps:
        if name in ("**", "pow") and arguments[0] in watched:
            at = len(steps)
            steps += (
                Step("abs", arguments[:1]),
                Step("log", (at,)),
                Step("*", (at + 1, arguments[1])),
            )
            watched[at + 2] = False
    return Expression(steps), watched


def _least_in_each(
    argument: Expression,
    placed: Callable[[Floats], Floats],
    samples: Floats,
    values: Floats,
    enough: Floats | float,
) -> Floats:
    """Unit points (d, count) where |argument| is least, from its ``values`` at unit ``samples``.

    A search along fixed directions stalls in a long valley. So it may also start where the
    quadratic through those values is level, within the simplex or along one of its faces.
    """

    def sizes(unit: Floats) -> Floats:
        (last,) = deque(argument.trace(placed(unit)), maxlen=1)
        return np.where(np.isnan(last), np.inf, np.abs(last))

    starts = np.dstack([samples[:, np.abs(values).argmin(axis=1)], _level_points(samples, values)])
    best = starts[:, np.arange(len(values)), sizes(starts).argmin(axis=1)]
    return descend(sizes, best, 0.25, into_simplex, lambda _: enough)


def _level_points(samples: Floats, values: Floats) -> Floats:
    """Unit points (d, count, faces) at which λᵀQλ, fitted to each row of ``values``, is stationary.

    In the barycentric coordinates λ of a face, Qλ is then a multiple of (1, …, 1).
    """
    lifted = np.vstack([1 - samples.sum(axis=0), samples])
    size, values = len(lifted), np.nan_to_num(values, posinf=0.0, neginf=0.0)
    products = (lifted[:, None] * lifted).reshape(size**2, -1)
    forms = (values @ np.linalg.pinv(products)).reshape(-1, size, size)
    faces = [[*face] for count in range(2, size + 1) for face in combinations(range(size), count)]
    points = np.zeros((size, len(values), len(faces)))
    with np.errstate(all="ignore"):
        forms = np.nan_to_num(forms / np.abs(forms).max(axis=(1, 2), keepdims=True))
        for k, face in enumerate(faces):
            own = forms[:, face][:, :, face] + _REGULARISED * np.eye(len(face))
            own[np.linalg.det(own) == 0] = np.eye(len(face))  # A linear argument is nowhere level.
            direction = np.linalg.solve(own, np.ones((len(own), len(face), 1)))[..., 0].T
            points[face, :, k] = direction / direction.sum(axis=0)
    return into_simplex(np.nan_to_num(points[1:], posinf=0.0, neginf=0.0))


def _enough(watched: dict[int, bool], steps: Floats) -> Callable[[Floats], Floats]:
    """The variation at which each search may end, given its least value. 0 cannot be bettered."""
    blunt = np.array([not watched[at] for at in steps])
    return lambda least: np.where(least, _LOCATED * np.clip(np.abs(least), blunt, 1), np.inf)


def _sizes(inner: Expression, steps: Floats, signs: Floats) -> Callable[[Floats], Floats]:
    """The objective whose row i is signs[i]·|the result of step steps[i]|."""
    rows = {int(at): np.flatnonzero(steps == at) for at in set(steps)}

    def objective(points: Floats) -> Floats:
        sizes = np.empty(points.shape[1:])
        for at, values in zip(range(max(rows) + 1), inner.trace(points), strict=False):
            if at in rows:
                sizes[rows[at]] = values[rows[at]]
        return np.where(np.isnan(sizes), np.inf, signs[:, None] * np.abs(sizes))

    return objective
