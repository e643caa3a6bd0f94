"""A mesh of intervals, triangles or tetrahedra."""

from __future__ import annotations

import hashlib
from functools import partial
from itertools import permutations
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernbench.bases.domain import Domain
from bernbench.errors import InvalidProblem
from bernbench.numerics.arithmetic import EPS, Array, Floats, frozen
from bernbench.once import once

_FLAT = 16 * EPS
"""A cell is degenerate if its height is below this share of its coordinates."""
POINT_ROUNDING = 64 * EPS
"""A computed point may be this share of its coordinates from where it was meant to be."""
CELL_NAMES = {1: "intervals", 2: "triangles", 3: "tetrahedra"}
MEASURES = {1: "length", 2: "area", 3: "volume"}


class Mesh:
    """Triangles in the plane, tetrahedra in space, or intervals on a line.

    Cells may have either orientation, and points that no cell uses are ignored. Points may have
    more coordinates if those are 0 throughout. A field is continuous where cells share points.

    Args:
        points: Shape (count, d), in dimension d.
        cells: The numbers of each cell's points, from 0: shape (cells, d + 1).
        name: The label in results and messages.

    Attributes:
        points: The points, as a read-only array.
        cells: The cells in the order given, each with its points in ascending order.
        given_cells: The same, each with its points in the order given. Nodes refer to that order.
        dimension: 1, 2 or 3.

    Raises:
        InvalidProblem: If the arrays do not fit, or a cell is degenerate. The message names it.

    Examples:
        >>> import bernbench as bb
        >>> square = bb.Mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 3, 2)])
        >>> q = bb.solve(bb.Problem("x*y", 2, mesh=square)).polynomial
        >>> round(float(q(0.5, 0.75)), 12)
        0.375
    """

    def __init__(self, points: ArrayLike, cells: ArrayLike, *, name: str = "mesh") -> None:
        self.name = str(name)
        numbers = _table("cells", cells)
        self.dimension = numbers.shape[1] - 1
        given = _table("points", points, may_be_flat=self.dimension == 1)
        if not 1 <= self.dimension <= given.shape[1] <= 3:
            raise InvalidProblem(
                f"points has the shape {given.shape} and cells {numbers.shape}. Give a row for "
                "each: (count, d) and (cells, d + 1), in dimension d = 1, 2 or 3."
            )
        is_point = (numbers == np.rint(numbers)) & (numbers >= 0) & (numbers < len(given))
        if not is_point.all():
            cell = int(is_point.all(axis=1).argmin())
            raise InvalidProblem(
                f"Cell {cell} of {self.name} has the point {numbers[~is_point][0]:g}, but points "
                f"are numbered from 0 to {len(given) - 1}. If yours count from 1, subtract 1."
            )
        self.given_cells: Array = frozen(numbers.astype(np.int64, order="C"))
        self.cells: Array = frozen(np.sort(self.given_cells, axis=1))
        used = given[np.unique(self.cells)]
        if not np.isfinite(used).all():
            raise InvalidProblem(f"A point of {self.name} is NaN or infinite. Correct it.")
        if np.abs(used[:, self.dimension :]).max(initial=0.0) > _FLAT * np.abs(used).max():
            flat = "in the plane z = 0" if self.dimension == 2 else "on the x axis"
            raise InvalidProblem(
                f"The {CELL_NAMES[self.dimension]} of {self.name} are not {flat}. Surfaces and "
                "curves are not taken: give a flat mesh, or mesh what they enclose."
            )
        self.points: Floats = frozen(given[:, : self.dimension] + 0.0)
        self._check_cells()

    @staticmethod
    def of_simplex(domain: Domain, cuts: int) -> Mesh:
        """Freudenthal's mesh of a triangle or tetrahedron, with each edge cut in ``cuts``.

        Args:
            domain: A Problem's ``simplex``.
            cuts: The number of parts of an edge.

        Returns:
            A mesh of cuts² triangles or cuts³ tetrahedra.
        """
        lattice, cells = subdivision(domain.dimension, cuts)
        return Mesh(domain.from_unit(lattice.T / cuts).T, cells, name=f"{cuts} cuts")

    def _check_cells(self) -> None:
        corners = self.points[self.cells]
        edges = corners[:, 1:] - corners[:, :1]
        self.jacobians: Floats = frozen(np.abs(np.linalg.det(edges)))
        longest, reach = np.abs(edges).max(axis=(1, 2)), np.abs(corners).max(axis=(1, 2))
        is_flat = ~(self.jacobians > _FLAT * reach * longest ** (self.dimension - 1))
        if is_flat.any():
            cell = int(is_flat.argmax())
            raise InvalidProblem(
                f"Cell {cell} of {self.name} (counting from 0) is degenerate: its corners "
                f"{corners[cell].tolist()} enclose no {MEASURES[self.dimension]}. "
                "Remove it, or move its points."
            )
        numbers = number_rows(self.cells)
        if (counts := np.bincount(numbers)).max() > 1:
            first, second = np.flatnonzero(numbers == counts.argmax())[:2]
            raise InvalidProblem(
                f"Cells {first} and {second} of {self.name} are the same. Keep one."
            )

    @property
    def volume(self) -> float:
        """The cells' total length, area or volume."""
        return float(self.jacobians.sum()) / factorial(self.dimension)

    @once
    def rounding(self) -> float:
        """How far rounding may have moved one of its points."""
        return POINT_ROUNDING * float(np.abs(self.points[self.cells]).max())

    @once
    def hull(self) -> Domain:
        """A simplex that holds all the cells."""
        used = self.points[np.unique(self.cells)]
        corner, extent = used.min(axis=0), np.ptp(used, axis=0) * self.dimension
        vertices = corner + np.vstack([0 * extent, np.diag(extent)])
        if self.dimension == 1:
            vertices[1] = used.max()  # The sum may have rounded.
        return Domain(tuple(map(tuple, vertices.tolist())))

    @once
    def digest(self) -> str:
        """A hash of ``points`` and ``cells``. Two meshes are equal if they have the same one."""
        return hashlib.sha256(self.points.tobytes() + self.cells.tobytes()).hexdigest()

    def to_dict(self) -> dict[str, Any]:
        """Write the mesh out, for storage.

        Returns:
            The constructor's arguments, in types that JSON holds.
        """
        points = np.nan_to_num(self.points, posinf=0.0, neginf=0.0)  # Such ones are unused.
        return {"points": points.tolist(), "cells": self.given_cells.tolist(), "name": self.name}

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle leaves out what was worked out from the mesh, which is many times its size."""
        return partial(Mesh, name=self.name), (self.points, self.given_cells)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of release 0.3.0 has the attributes, but not the order that was given."""
        vars(self).update(state, given_cells=state["cells"])

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Mesh) and self.digest == other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<Mesh {self.name!r}: {len(self.cells):,} {CELL_NAMES[self.dimension]}>"


def _table(what: str, given: Any, may_be_flat: bool = False) -> Floats:
    try:
        table = np.array(given, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if may_be_flat and table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2 or not table.size:
        raise InvalidProblem(
            f"{what} must be a table of numbers with a row for each, and some rows."
        )
    return table


def number_rows(table: Array) -> Array:
    """For each row of whole numbers, its place among the distinct rows in ascending order."""
    numbers, base = np.zeros(len(table), dtype=np.int64), int(table.max(initial=0)) + 1
    for column in table.T:
        if (int(numbers.max()) + 1) * base >= 2**63:
            numbers = np.unique(numbers, return_inverse=True)[1]
        numbers = numbers * base + column
    return np.unique(numbers, return_inverse=True)[1]


def subdivision(dimension: int, cuts: int) -> tuple[Array, Array]:
    """The unit simplex in cutsᵈ equal cells: the points times ``cuts``, and the cells.

    In the coordinates sᵢ = xᵢ + … + x_d it is the part s₁ ≥ … ≥ s_d of a grid of cubes, and each
    order in which to walk along a cube's axes gives one cell.
    """
    corners = np.indices((cuts,) * dimension, dtype=np.int32).reshape(dimension, -1).T
    corners, walks = corners[(np.diff(corners) <= 0).all(axis=1)], []
    for order in permutations(range(dimension)):
        steps = np.cumsum(np.eye(dimension + 1, dimension, -1, np.int32)[:, order], axis=0)
        walk = corners[:, None] + steps
        walks.append(walk[(np.diff(walk) <= 0).all(axis=(1, 2))])
    sums = np.concatenate(walks).reshape(-1, dimension)
    numbers = number_rows(sums)
    lattice = np.empty((numbers.max() + 1, dimension), dtype=np.int64)
    lattice[numbers] = -np.diff(sums, append=0)
    cells = numbers.reshape(-1, dimension + 1)
    return lattice, cells[np.argsort(cells[:, 0], kind="stable")]
