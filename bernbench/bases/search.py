"""Local minima of many functions at once, by a pattern search that needs no derivatives."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from bernbench.bases.arithmetic import Array, Floats

_HALVINGS = 60
"""Of the first step, which takes it below an ulp of any point that is not itself that small."""


def descend(
    objective: Callable[[Floats], Floats],
    starts: Floats,
    step: float | Floats,
    confine: Callable[[Floats], Floats],
) -> Floats:
    """Move each of ``starts`` (d, n) to a minimum of its own function, a ``step`` or two away.

    ``objective`` takes trial points (d, n, k) to values (n, k), and ``confine`` moves trial points
    into the domain. NaN counts as the least of all values.
    """
    dimension, count = starts.shape
    axes = np.eye(dimension)
    directions = np.array([*axes, *(a - b for a, b in combinations(axes, 2))])
    # On a line the best of equally spaced trials is within one spacing of the minimum. In more
    # dimensions it need not be, so the step only halves.
    halvings = 4 if dimension == 1 else 1
    reach = np.arange(1, 2**halvings + 1) / 2**halvings
    moves = np.multiply.outer(directions.T, np.concatenate([reach, -reach]))
    moves = np.column_stack([np.zeros(dimension), moves.reshape(dimension, -1)])
    points, steps = starts, np.broadcast_to(step, count)[:, None]
    for _ in range(0, _HALVINGS if count else 0, halvings):
        trials = confine(points[:, :, None] + steps * moves[:, None])
        points = trials[:, np.arange(count), objective(trials).argmin(axis=1)]
        steps = steps / 2**halvings
    return points


def dips(values: Floats) -> Array:
    """The indices at which values on a grid stop falling, ends included."""
    padded = np.concatenate([[np.inf], values, [np.inf]])
    return np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))


def into_simplex(points: Floats) -> Floats:
    """``points`` (d, ...), with those outside the unit simplex moved onto its boundary."""
    points = np.maximum(points, 0)
    return points / np.maximum(points.sum(axis=0), 1)
