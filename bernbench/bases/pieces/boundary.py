"""A mesh's boundary: its nearest point to one outside, and what lies beyond it of another mesh."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bernbench.bases.integration.clipping import clip, volume_shares
from bernbench.bases.pieces.boxes import BoxTree
from bernbench.bases.pieces.locating import locator_of
from bernbench.bases.pieces.mesh import Mesh, number_rows
from bernbench.numerics.arithmetic import EPS, Array, Floats
from bernbench.once import once_for_each

_TOUCHING = 1e-12
"""A face only touches a simplex that it enters by this share of its height, or of the mesh."""
_SLIGHT = 1e-6
"""A boundary that moved by this share of a cell's width has only lost digits, as in a file."""
_FAR = 1e6
"""A point is brought within this many widths of the mesh, or its distances would round alike."""
_CHUNK = 5000


class NearestPoints(NamedTuple):
    """For each point: the nearest cell, the barycentric coordinates of its nearest point, and the
    distance to that."""

    cells: Array
    places: Floats
    distances: Floats


class Boundary:
    """The faces that belong to one cell only, with their ``corners`` (faces, d, d)."""

    def __init__(self, mesh: Mesh) -> None:
        size = mesh.dimension + 1
        opposite = np.array([np.delete(np.arange(size), vertex) for vertex in range(size)])
        faces = mesh.cells[:, opposite].reshape(-1, mesh.dimension)
        numbers = number_rows(faces)
        single = np.flatnonzero(np.bincount(numbers)[numbers] == 1)
        self.cells, left_out = np.divmod(single, size)
        self.vertices, self.corners = opposite[left_out], mesh.points[faces[single]]
        # A face is normal to the gradient of the barycentric coordinate that is 0 on it.
        inverses = locator_of(mesh).inverses[self.cells]
        gradients = np.concatenate([-inverses.sum(axis=2, keepdims=True), inverses], axis=2)
        normals = gradients[np.arange(len(single)), :, left_out]
        self.normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        self.boxes, self._centres = BoxTree(self.corners), KDTree(self.corners.mean(axis=1))
        self.rounding = mesh.rounding
        self.width = float(np.ptp(self.corners, axis=(0, 1)).max())

    def nearest(self, points: Floats) -> NearestPoints:
        """The nearest points of the boundary to ``points`` (count, d), none of which is NaN."""
        near = points.clip(*(self.corners[0, 0] + sign * _FAR * self.width for sign in (-1, 1)))
        found = map(self._nearest, np.array_split(near, 1 + len(points) // _CHUNK))
        cells, places, distances = map(np.concatenate, zip(*found, strict=True))
        return NearestPoints(cells, places, distances + np.abs(points - near).max(axis=1))

    def _nearest(self, points: Floats) -> NearestPoints:
        guesses = self._centres.query(points)[1]
        at_most = _nearest_on_faces(self.corners[guesses] - points[:, None])[1]
        which, faces = self.boxes.near(points[:, None], at_most * (1 + 8 * EPS) + self.rounding)
        corners = self.corners[faces] - points[which, None]
        weights, distances = _nearest_on_faces(corners)
        # Beyond a vertex or an edge several faces are as near. The first is taken, not by rounding.
        least = np.minimum.reduceat(distances, np.searchsorted(which, np.arange(len(points))))
        tied = np.flatnonzero(distances <= least[which] + 8 * EPS * abs(corners).max(axis=(1, 2)))
        best = tied[np.searchsorted(which[tied], np.arange(len(points)))]
        places = np.zeros((len(points), points.shape[1] + 1))
        np.put_along_axis(places, self.vertices[faces[best]], weights[best], axis=1)
        return NearestPoints(self.cells[faces[best]], places, distances[best])


@once_for_each
def boundary_of(mesh: Mesh) -> Boundary:
    """The one that all fields on this mesh share."""
    return Boundary(mesh)


def _nearest_on_faces(corners: Floats) -> tuple[Floats, Floats]:
    """Each face's nearest point to the origin, as weights of its corners, and its distance."""
    count, size = corners.shape[:2]
    candidates = [np.tile(np.eye(1, size), (count, 1))]
    for i, j in combinations(range(size), 2):
        edge, weights = corners[:, j] - corners[:, i], np.zeros((count, size))
        weights[:, j] = (-_dot(corners[:, i], edge) / _dot(edge, edge)).clip(0, 1)
        weights[:, i] = 1 - weights[:, j]
        candidates.append(weights)
    if size == 3:  # The foot of the perpendicular, where that is inside the triangle.
        first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
        normal = np.cross(first, second)
        turned = np.cross(normal, corners[:, 0]) / _dot(normal, normal)[:, None]
        s, t = -_dot(turned, second), _dot(turned, first)
        weights = np.column_stack([1 - s - t, s, t])
        is_inside = (weights >= 0).all(axis=1, keepdims=True)
        candidates.append(np.where(is_inside, weights, candidates[0]))
    tried = np.stack(candidates, axis=1)
    distances = np.linalg.norm(tried @ corners, axis=2)
    return tried[np.arange(count), distances.argmin(axis=1)], distances.min(axis=1)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("pd,pd->p", first, second)


class Parts(NamedTuple):
    """Simplices within cells, by their vertices' barycentric coordinates (count, d + 1, d + 1)."""

    cells: Array
    corners: Floats

    def where(self, chosen: Array | slice) -> "Parts":
        return Parts(self.cells[chosen], self.corners[chosen])

    def points(self, mesh: Mesh, places: Floats) -> Floats:
        """The points (count, k, d) that have the barycentric ``places`` (k, d + 1) in each."""
        corners = mesh.points[mesh.cells[self.cells]]
        return corners[:, :1] + (places @ self.corners)[:, :, 1:] @ (
            corners[:, 1:] - corners[:, :1]
        )


class Overhang:
    """The ``parts`` of ``mesh`` that lie outside ``other`` by more than rounding."""

    def __init__(self, mesh: Mesh, other: Mesh) -> None:
        self.mesh, self.boundary, size = mesh, boundary_of(other), mesh.dimension + 1
        tolerance = max(mesh.rounding, other.rounding) + _TOUCHING * self.boundary.width
        parts = _cut_along(mesh, self.boundary, tolerance)
        self._centre = np.full((1, size), 1 / size)
        centres = parts.points(mesh, self._centre)[:, 0]
        outside = np.flatnonzero(locator_of(other).locate(centres)[0] < 0)
        distances = self.boundary.nearest(centres[outside]).distances
        self.parts = parts.where(outside[distances > tolerance])
        self._distances = distances[distances > tolerance]

    @property
    def is_slight(self) -> bool:
        """Whether the two boundaries were meant to be the same wherever they differ."""
        widths = np.ptp(locator_of(self.mesh).corners[self.parts.cells], axis=1).max(axis=1)
        return bool((self._distances <= _SLIGHT * widths).all())

    @property
    def share(self) -> float:
        """Its share of the mesh."""
        jacobians = self.mesh.jacobians
        return volume_shares(self.parts.corners) @ jacobians[self.parts.cells] / jacobians.sum()

    @property
    def farthest(self) -> tuple[float, Floats]:
        """Of the parts' vertices and centres, the one farthest outside: its distance, and it."""
        tried = np.vstack([np.eye(self.mesh.dimension + 1), self._centre])
        points = self.parts.points(self.mesh, tried).reshape(-1, self.mesh.dimension)
        distances = self.boundary.nearest(points).distances
        return float(distances.max()), points[distances.argmax()]


def _cut_along(mesh: Mesh, boundary: Boundary, tolerance: float) -> Parts:
    """The cells, in parts that no face of the boundary passes through.

    Each part has a list of the faces that do, and is cut along the plane of the first of them
    until its list is empty. The lists are held as pairs of a part and a face in its cell.
    """
    locator, size = locator_of(mesh), mesh.dimension + 1
    owners, faces = boundary.boxes.near(locator.corners)
    from_face = locator.corners[owners] - boundary.corners[faces, :1]
    heights = np.einsum("pvd,pd->pv", from_face, boundary.normals[faces])
    in_cell = locator.barycentric(owners, boundary.corners[faces])

    count = len(mesh.cells)
    parts = Parts(np.arange(count), np.broadcast_to(np.eye(size), (count, size, size)))
    listed, finished = np.arange(len(faces)), []
    while len(parts.cells):
        above = np.einsum("pvw,pw->pv", parts.corners[owners], heights[listed])
        crosses = (above.max(axis=1) > tolerance) & (above.min(axis=1) < -tolerance)
        in_part = in_cell[listed[crosses]] @ np.linalg.inv(parts.corners[owners[crosses]])
        crosses[crosses] = (in_part.max(axis=1) > _TOUCHING).all(axis=1)
        owners, listed, above = owners[crosses], listed[crosses], above[crosses]

        crossed, firsts, lengths = np.unique(owners, return_index=True, return_counts=True)
        finished.append(parts.where(np.delete(np.arange(len(parts.cells)), crossed)))
        both_sides = np.concatenate([above[firsts], -above[firsts]])
        corners, parents = clip(parts.corners[np.tile(crossed, 2)], both_sides, tolerance)
        has_volume = volume_shares(corners) > EPS
        parents = parents[has_volume] % max(len(crossed), 1)
        parts = Parts(parts.cells[crossed[parents]], corners[has_volume])

        # Each new part inherits the rest of its parent's list.
        rest = lengths[parents] - 1
        owners = np.arange(len(parents)).repeat(rest)
        within = np.arange(len(owners)) - (rest.cumsum() - rest)[owners]
        listed = listed[firsts[parents][owners] + 1 + within]
    return Parts(*map(np.concatenate, zip(*finished, strict=True)))
