"""Where an expression can have a narrow peak or a pole, found from its own steps.

A peak a millionth of the domain wide escapes any grid. But inside exp(−1e12·(x − c)²) is x − c,
which is as wide as the domain and leads straight to c.
"""

from collections.abc import Callable

import numpy as np

from bernbench.bases.domain import Domain, place
from bernbench.numerics.arithmetic import Floats
from bernbench.numerics.search import descend, dips, into_simplex
from bernbench.targets.compiled import Expression

_GRID = 1024
_MOST_LANDMARKS, _MOST_ON_SIMPLEX = 1024, 64
"""They bound the time for an expression that is very long, or whose arguments oscillate."""
_LOCATED = 0.1
"""A landmark is near enough when its argument varies about it by this share of 1, and where zeros
are sharp of its own size: a feature is then many times wider than the doubt in its place."""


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
