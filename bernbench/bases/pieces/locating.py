"""Finds the cell of a mesh that holds each of many points."""

import numpy as np
from scipy.spatial import KDTree

from bernbench.bases.pieces.mesh import Mesh
from bernbench.numerics.arithmetic import EPS, Array, Floats

_NEAREST = 1, 8
"""This many nearest centres are tried, in turn, before all that could hold a point."""
_CHUNK = 100_000


class Locator:
    """Trees of the cells' centres: one of them all, and one for each size of cell."""

    def __init__(self, mesh: Mesh) -> None:
        corners = mesh.points[mesh.cells]
        self.origins, centres = corners[:, 0].copy(), corners.mean(axis=1)
        self.inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        # How far rounding a point's coordinates can move it, in a cell's own.
        reach = np.abs(corners).max(axis=(1, 2))
        self.margins = 64 * EPS * reach * np.abs(self.inverses).max(axis=(1, 2))
        self.tree = KDTree(centres)
        self.radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        self.by_size: list[tuple[Array, KDTree]] = []

    def locate(self, points: Floats) -> tuple[Array, Floats]:
        """For points (count, d): each one's cell, or −1, and its place on the unit simplex."""
        cells, unit = np.full(len(points), -1), np.zeros(points.shape)
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        for start in range(0, len(finite), _CHUNK):
            open_ = finite[start : start + _CHUNK]
            for count in _NEAREST:
                near = self.tree.query(points[open_], [*range(1, min(count, self.tree.n) + 1)])[1]
                self._try(points, np.repeat(open_, near.shape[1]), near.ravel(), cells, unit)
                open_ = open_[cells[open_] < 0]
            for members, tree in self._by_size() if open_.size else ():
                found = tree.query_ball_point(points[open_], 1.01 * self.radii[members].max())
                near = members[np.concatenate(found).astype(int)]
                self._try(points, np.repeat(open_, [*map(len, found)]), near, cells, unit)
        return cells, unit

    def _by_size(self) -> list[tuple[Array, KDTree]]:
        if not self.by_size:
            sizes = np.frexp(self.radii)[1]
            groups = (np.flatnonzero(sizes == size) for size in np.unique(sizes))
            self.by_size = [(members, KDTree(self.tree.data[members])) for members in groups]
        return self.by_size

    def _try(self, points: Floats, which: Array, near: Array, cells: Array, unit: Floats) -> None:
        local = np.einsum("pi,pij->pj", points[which] - self.origins[near], self.inverses[near])
        inside = np.minimum(local.min(axis=1), 1 - local.sum(axis=1)) >= -self.margins[near]
        cells[which[inside]], unit[which[inside]] = near[inside], local[inside]
