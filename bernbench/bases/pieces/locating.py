"""Finds the cell of a mesh that holds each of many points."""

import numpy as np
from scipy.spatial import KDTree

from bernbench.bases.pieces.boxes import BoxTree
from bernbench.bases.pieces.mesh import POINT_ROUNDING, Mesh
from bernbench.numerics.arithmetic import Array, Floats
from bernbench.once import once, once_for_each

_NEAREST = 8
"""The nearest centre's cell is tried first, then this many, then all that could hold the point."""
_CHUNK = 100_000


class Locator:
    """Each cell's map to its barycentric coordinates, and trees in which to search for cells."""

    def __init__(self, mesh: Mesh) -> None:
        self.corners, self.rounding = mesh.points[mesh.cells], mesh.rounding
        self.low = self.corners.min(axis=(0, 1)) - self.rounding
        self.high = self.corners.max(axis=(0, 1)) + self.rounding
        self.inverses = np.linalg.inv(self.corners[:, 1:] - self.corners[:, :1])
        # How far rounding a point's coordinates can move it, in a cell's own.
        reach = np.abs(self.corners).max(axis=(1, 2))
        self.margins = POINT_ROUNDING * reach * np.abs(self.inverses).max(axis=(1, 2))

    @once
    def boxes(self) -> BoxTree:
        return BoxTree(self.corners)

    @once
    def _centres(self) -> KDTree:
        return KDTree(self.corners.mean(axis=1))

    def barycentric(self, cells: Array, points: Floats) -> Floats:
        """The coordinates (count, k, d + 1) of k points (count, k, d) for each of these cells."""
        unit = (points - self.corners[cells, :1]) @ self.inverses[cells]
        return np.concatenate([1 - np.einsum("pkd->pk", unit)[..., None], unit], axis=2)

    def locate(self, points: Floats) -> tuple[Array, Floats]:
        """For points (count, d): each one's cell, or −1, and its barycentric coordinates there."""
        cells, places = np.full(len(points), -1), np.zeros((len(points), points.shape[1] + 1))

        def attempt(which: Array, near: Array, margins: Floats | float) -> None:
            local = self.barycentric(near, points[which, None])[:, 0]
            depths = local.min(axis=1)
            inside = np.flatnonzero(depths >= -margins)
            inside = inside[depths[inside].argsort(kind="stable")]  # The deepest is written last.
            cells[which[inside]], places[which[inside]] = near[inside], local[inside]

        possible = np.flatnonzero(((self.low <= points) & (points <= self.high)).all(axis=1))
        ranks = [*range(1, min(_NEAREST, len(self.corners)) + 1)]
        for start in range(0, len(possible), _CHUNK):
            left = possible[start : start + _CHUNK]
            attempt(left, self._centres.query(points[left])[1], 0.0)
            left = left[cells[left] < 0]
            near = self._centres.query(points[left], ranks)[1].ravel()
            attempt(left.repeat(len(ranks)), near, self.margins[near])
            if (left := left[cells[left] < 0]).size:
                which, near = self.boxes.near(points[left, None], self.rounding)
                attempt(left[which], near, self.margins[near])
        return cells, places


@once_for_each
def locator_of(mesh: Mesh) -> Locator:
    """The one that all fields on this mesh share."""
    return Locator(mesh)
