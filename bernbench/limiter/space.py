"""The polynomials of one degree on the unit simplex or the unit box.

A box is a product of intervals, so its matrices are Kronecker products of the interval's, and the
last coordinate's index runs fastest. A simplex is a product with one factor.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import comb
from typing import Any

import numpy as np

from bernbench.bases import matrices
from bernbench.bases.arithmetic import Array, Floats
from bernbench.bases.domain import Domain, place
from bernbench.bases.evaluation import vandermonde
from bernbench.bases.indices import multi_indices, space_size
from bernbench.bases.quadrature import simplex_rule
from bernbench.errors import InvalidProblem
from bernbench.formulations import fields
from bernbench.formulations.problem import MAX_MATRIX_ENTRIES
from bernbench.inputs import choice, whole_number
from bernbench.limiter.arguments import real_array

CELLS = ("simplex", "box")


@dataclass(frozen=True)
class Space:
    """Total degree on a simplex, degree in each coordinate on a box. Points are (count, d)."""

    cell: str
    dimension: int
    degree: int

    @staticmethod
    def parse(cell: object, dimension: object, degree: object) -> "Space":
        """The space that a user's arguments name."""
        return Space(
            choice("cell", cell, CELLS),
            whole_number("dimension", dimension, 1, fields.MAX_DIMENSION),
            whole_number("degree", degree, most=fields.MAX_DEGREE),
        )

    def __str__(self) -> str:
        return f"degree {self.degree} on a {self.cell} of dimension {self.dimension}"

    @property
    def factors(self) -> int:
        """How many simplices the cell is a product of."""
        return self.dimension if self.cell == "box" else 1

    @property
    def factor(self) -> tuple[int, int]:
        """The dimension and degree of each."""
        return self.dimension // self.factors, self.degree

    def size(self, elevation: int = 0) -> int:
        """The number of coefficients at degree ``degree + elevation``."""
        return int(space_size(self.factor[0], self.degree + elevation) ** self.factors)

    def require_room(self, rows: int, what: str, fix: str) -> None:
        """Refuse a table of every basis function in ``rows`` rows, if it would be too large."""
        if rows * self.size() > MAX_MATRIX_ENTRIES:
            raise InvalidProblem(
                f"{rows:,} {what} for {self} need {rows * self.size():,} matrix entries, above "
                f"the limit of {MAX_MATRIX_ENTRIES:,}. {fix}"
            )

    @property
    def condition(self) -> int:
        """Of the Bernstein mass matrix. On a simplex λ₀/λ_m = C(2m + d, m)."""
        return int(comb(2 * self.degree + self.factor[0], self.degree) ** self.factors)

    @property
    def indices(self) -> Array:
        """The multi-index of each column: barycentric on a simplex, by coordinate on a box."""
        if self.cell == "box":
            return grid([np.arange(self.degree + 1)] * self.dimension)
        return np.array(multi_indices(self.dimension, self.degree))

    def tensor(self, array: Array) -> Array:
        """The cell's matrix or vector, from that of one factor."""
        return reduce(np.kron, [array] * self.factors)

    def u_matrix(self, elevation: int = 0) -> Floats:
        """Orthonormal coefficients to the Bernstein ones of degree ``degree + elevation``."""
        return self.tensor(matrices.u_matrix(*self.factor, elevation))

    def modes_at(self, points: Floats) -> Floats:
        """The orthonormal basis at ``points``: shape (count, size)."""
        table = np.ones((len(points), 1))
        for coordinates in np.split(points.T, self.factors):
            values = vandermonde("legendre", self.degree, coordinates)
            table = (table[:, :, None] * values[:, None, :]).reshape(len(points), -1)
        return table

    def gauss_rule(self) -> tuple[Floats, Floats]:
        """Points and weights, degree + 2 along each axis: more than products of modes need."""
        points, weights = simplex_rule(self.factor[0], 2 * self.degree + 1)
        return grid([points.T] * self.factors), self.tensor(weights)

    def clearance(self, points: Floats) -> Floats:
        """Each point's least barycentric coordinate, which is negative outside the cell."""
        sums = points.max(axis=1) if self.cell == "box" else points.sum(axis=1)
        return np.minimum(points.min(axis=1), 1 - sums)

    def frame(self, domain: Any) -> Domain:
        """The affine map from the unit cell to the user's ``domain``, as a simplex's image."""
        if domain is None:
            return Domain.unit(self.dimension)
        if self.cell == "box":
            corners = real_array("domain", domain).astype(float)
            if corners.shape == (2,):
                corners = np.repeat(corners[:, None], self.dimension, axis=1)
            if corners.shape != (2, self.dimension) or not (corners[0] < corners[1]).all():
                raise InvalidProblem(
                    f"A box's domain must be (a, b) with a < b, or its lowest and highest corners "
                    f"with {self.dimension} coordinates each, not {domain!r}."
                )
            low, high = corners
            domain = np.vstack([low, np.where(np.eye(self.dimension), high, low)]).tolist()
        frame = Domain.parse(domain)
        if frame.dimension != self.dimension:
            raise InvalidProblem(
                f"dimension is {self.dimension} but the domain has dimension {frame.dimension}. "
                "Give a matching domain."
            )
        return frame


def placed(frame: Domain, points: Floats) -> Floats:
    """Points of the unit cell in the user's. ``from_unit`` would draw a box's toward a simplex."""
    return place(np.array(frame.vertices), points.T).T


def grid(axes: list[Array]) -> Array:
    """Every choice of a point from each of ``axes``, one to a row, the last running fastest."""
    choices = np.array(list(product(*(range(len(axis)) for axis in axes))))
    return np.column_stack([axis[column] for axis, column in zip(axes, choices.T, strict=True)])
