"""Cuts many simplices at once, each along a plane of its own.

A simplex with k vertices above a plane and m below it keeps a polytope whose corners form a grid:
row i has vertex i, and then the points where its edges to the m others cross the plane. Each path
that steps right or down through that grid is one simplex of it. Vertices on the plane are in all.
"""

from itertools import combinations

import numpy as np

from bernbench.caches import cached
from bernbench.numerics.arithmetic import Array, Floats


def clip(corners: Array, heights: Array, noise: float) -> tuple[Array, Array]:
    """The simplices that fill the parts above the planes, and the number of each one's parent.

    Args:
        corners: Shape (count, vertices, any): coordinates, or any other affine functions.
        heights: Shape (count, vertices): how far each vertex is above its simplex's plane.
        noise: A vertex that is no farther than this from the plane is on it.
    """
    size = corners.shape[1]
    rough = np.asarray(heights, dtype=float)  # They may be in extended precision.
    sides = (rough > noise) + 2 * (rough < -noise)
    patterns = sides @ 3 ** np.arange(size)
    order = np.argsort(patterns.astype(np.min_scalar_type(3**size)), kind="stable")  # By radix.
    counts = np.bincount(patterns)
    stops = counts.cumsum()
    parts, parents = [corners[:0]], [order[:0]]
    for pattern in np.flatnonzero(counts):
        alike = order[stops[pattern] - counts[pattern] : stops[pattern]]
        above, below, simplices = _recipe(tuple(sides[alike[0]].tolist()))
        if not len(simplices):
            continue
        points = corners[alike]
        if len(below):
            own = heights[alike]
            shares = own[:, above] / (own[:, above] - own[:, below])
            crossings = points[:, above] + shares[..., None] * (points[:, below] - points[:, above])
            points = np.concatenate([points, crossings], axis=1).take(simplices.ravel(), axis=1)
        parts.append(points.reshape(-1, *corners.shape[1:]))
        parents.append(alike.repeat(len(simplices)))
    return np.concatenate(parts), np.concatenate(parents)


@cached(None)
def _recipe(sides: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """The two ends of each edge that crosses the plane, and the simplices above it.

    ``sides`` has 0 for a vertex on the plane, 1 above and 2 below. The simplices' points are
    numbered with the vertices first, and then the crossings.
    """
    on, above, below = (np.flatnonzero(np.array(sides) == side) for side in range(3))
    crossings = len(sides) + np.arange(len(above) * len(below)).reshape(len(above), len(below))
    grid, steps = np.column_stack([above, crossings]), len(above) - 1 + len(below)
    simplices = []
    for downward in combinations(range(steps), len(above) - 1) if len(above) else ():
        rows = np.cumsum([0, *(step in downward for step in range(steps))])
        simplices.append([*grid[rows, np.arange(steps + 1) - rows], *on])
    return above.repeat(len(below)), np.tile(below, len(above)), np.array(simplices)


def volume_shares(barycentric: Floats) -> Floats:
    """The share of its cell that each simplex fills, from coordinates (count, d + 1, d + 1)."""
    return np.abs(np.linalg.det(barycentric[:, 1:, 1:] - barycentric[:, :1, 1:]))
