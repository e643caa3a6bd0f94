"""The limiter's cell as the user names it: its space, and where it lies."""

from typing import Any

import numpy as np

from bernbench.bases.domain import Domain, place
from bernbench.bases.space import Space
from bernbench.errors import InvalidProblem
from bernbench.formulations import fields
from bernbench.formulations.problem import MAX_MATRIX_ENTRIES
from bernbench.inputs import choice, whole_number
from bernbench.limiter.arguments import real_array
from bernbench.numerics.arithmetic import Floats


def read_space(cell: object, dimension: object, degree: object) -> Space:
    """The space that a user's arguments name."""
    return Space(
        cell=choice("cell", cell, ("simplex", "box")),
        dimension=whole_number("dimension", dimension, 1, fields.MAX_DIMENSION),
        degree=whole_number("degree", degree, most=fields.MAX_DEGREE),
    )


def require_room(space: Space, rows: int, what: str, fix: str) -> None:
    """Refuse a table of every basis function in ``rows`` rows, if it would be too large."""
    if rows * space.size > MAX_MATRIX_ENTRIES:
        raise InvalidProblem(
            f"{rows:,} {what} for {space} need {rows * space.size:,} matrix entries, above "
            f"the limit of {MAX_MATRIX_ENTRIES:,}. {fix}"
        )


def least_coordinate(space: Space, points: Floats) -> Floats:
    """Each point's least barycentric coordinate, which is negative outside the cell."""
    sums = points.max(axis=1) if space.cell == "box" else points.sum(axis=1)
    return np.minimum(points.min(axis=1), 1 - sums)


def frame_of(space: Space, domain: Any) -> Domain:
    """The affine map from the unit cell to the user's ``domain``, as a simplex's image."""
    if domain is None:
        return Domain.unit(space.dimension)
    if space.cell == "box":
        corners = real_array("domain", domain).astype(float)
        if corners.shape == (2,):
            corners = np.repeat(corners[:, None], space.dimension, axis=1)
        if corners.shape != (2, space.dimension) or not (corners[0] < corners[1]).all():
            raise InvalidProblem(
                f"A box's domain must be (a, b) with a < b, or its lowest and highest corners "
                f"with {space.dimension} coordinates each, not {domain!r}."
            )
        low, high = corners
        domain = np.vstack([low, np.where(np.eye(space.dimension), high, low)]).tolist()
    frame = Domain.parse(domain)
    if frame.dimension != space.dimension:
        raise InvalidProblem(
            f"dimension is {space.dimension} but the domain has dimension {frame.dimension}. "
            "Give a matching domain."
        )
    return frame


def placed(frame: Domain, points: Floats) -> Floats:
    """Points of the unit cell in the user's. ``from_unit`` would draw a box's toward a simplex."""
    return place(np.array(frame.vertices), points.T).T
