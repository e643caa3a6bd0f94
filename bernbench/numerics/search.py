"""Local minima of many functions at once, by a pattern search that needs no derivatives."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from bernbench.numerics.arithmetic import Array, Floats

_HALVINGS = 60
"""Halving the first step this often takes it below an ulp of any point that is not tiny itself."""


def descend(
    objective: Callable[[Floats], Floats],
    starts: Floats,
    step: float | Floats,
    confine: Callable[[Floats], Floats],
    enough: Callable[[Floats], Any] = lambda least: np.nan,
) -> Floats:
    """Move each of ``starts`` (d, n) to a minimum of its own function, a ``step`` or two away.

    ``objective`` takes trial points (d, n, k) to values (n, k), and ``confine`` moves trial points
    into the domain. NaN counts as the least of all values. The search ends early once each
    function varies over its trials by no more than ``enough`` of its least value there.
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
        values = objective(trials)
        best = np.arange(count), values.argmin(axis=1)
        points = trials[:, best[0], best[1]]
        if (values.max(axis=1) <= values[best] + enough(values[best])).all():
            break
        steps = steps / 2**halvings
    return points


def dips(values: Floats) -> Array:
    """The indices at which values on a grid stop falling, ends included."""
    padded = np.concatenate([[np.inf], values, [np.inf]])
    return np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))


def into_simplex(points: Floats, margin: float = 0.0) -> Floats:
    """``points`` (d, ...), moved where need be to about ``margin`` inside the unit simplex."""
    points = np.maximum(points, margin)
    return points / np.maximum(points.sum(axis=0) + margin, 1)
