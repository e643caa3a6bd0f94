"""Points of the unit cell, one to a row: a user's own, and the usual sets by name."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import roots_jacobi

from bernbench.bases.domain import Domain
from bernbench.bases.indices import multi_indices
from bernbench.bases.integration.quadrature import gauss
from bernbench.bases.space import Space, grid
from bernbench.errors import InvalidProblem
from bernbench.inputs import choice
from bernbench.limiter.arguments import real_array
from bernbench.limiter.cells import least_coordinate, require_room
from bernbench.numerics.arithmetic import EPS, Floats

NAMES = ("nodes", "gauss-lobatto", "zhang-shu")

# How far outside the cell the map from another reference cell can round a point.
_POINT_ROUNDING = 64 * EPS
# How far float32, or a table of six decimals, can.
_COARSE_ROUNDING = 2e-6
# Points that agree this far are one point, computed in two ways.
_DISTINCT_DECIMALS = 14


def read_points(what: str, value: ArrayLike, space: Space, frame: Domain) -> Floats:
    """Points of the user's reference cell, checked and carried to the unit cell."""
    given = real_array(what, value).astype(float)
    if space.dimension == 1 and given.ndim == 1:
        given = given[:, None]
    count = space.size if what == "points" else None
    if given.shape != (count or given.size // space.dimension or 1, space.dimension):
        raise InvalidProblem(
            f"For {space}, {what} needs {count or 'one or more'} points, one to a row: "
            f"shape ({count or 'count'}, {space.dimension}), not {np.shape(value)}."
        )
    if not np.isfinite(given).all():
        raise InvalidProblem(f"{what} holds NaN or infinity. Give finite coordinates.")
    unit = frame.to_unit(given.T).T
    clearance = least_coordinate(space, unit)
    outside = np.flatnonzero(~(clearance >= -_POINT_ROUNDING))
    if len(outside):
        excess = -clearance[outside[0]]
        fix = (
            "That is rounding: compute the points in float64."
            if excess < _COARSE_ROUNDING
            else f"{what} are on the unit {space.cell} unless domain= gives another reference "
            "cell, such as domain=(-1, 1), or cell= another shape."
        )
        raise InvalidProblem(
            f"Point {outside[0]} lies outside the cell, by {excess:.1g} of its size. {fix}"
        )
    return unit


def read_check_points(
    value: ArrayLike, space: Space, frame: Domain, nodes: Floats | None
) -> Floats:
    """The distinct points that ``check_points`` gives or names."""
    if not isinstance(value, str):
        found = read_points("check_points", value, space, frame)
    elif (name := choice("set of check points", value, NAMES)) != "nodes":
        found = gauss_lobatto(space) if name == "gauss-lobatto" else zhang_shu(space)
    elif nodes is not None:
        found = nodes
    else:
        raise InvalidProblem(
            "check_points='nodes' means the nodes in points=, and there are none. Give points=, "
            "or give the check points as an array."
        )
    found = np.unique(found, axis=0)
    found = found[np.unique(found.round(_DISTINCT_DECIMALS), axis=0, return_index=True)[1]]
    require_room(space, len(found), "check points", "Give fewer, or lower the degree.")
    return found


def _lobatto(count: int) -> Floats:
    """The ends of [0, 1], and between them the roots of P′ of degree count − 1."""
    inner = roots_jacobi(count - 2, 1, 1)[0] if count > 2 else []
    return (np.concatenate([[-1.0], inner, [1.0]]) + 1) / 2


def gauss_lobatto(space: Space) -> Floats:
    """As many points as coefficients, with degree + 1 Gauss–Lobatto points v on every edge.

    On a simplex, the point of multi-index α has barycentric coordinates v[αᵢ] + c where αᵢ > 0 and
    0 elsewhere, with c such that they sum to 1.
    """
    degree = max(space.degree, 1)
    alpha = np.array(multi_indices(space.factor[0], degree))
    v, used = _lobatto(degree + 1)[alpha], alpha > 0
    barycentric = v + used * ((1 - v.sum(axis=1)) / used.sum(axis=1))[:, None]
    return grid([barycentric[:, 1:]] * space.factors)


def zhang_shu(space: Space) -> Floats:
    """The points of a positive rule for the mean that includes each face's Gauss points.

    Lines run from face to face through those degree + 1 Gauss points, and each carries the fewest
    Gauss–Lobatto points that are exact for the degree: k with 2k − 3 ≥ degree.
    """
    along, across = _lobatto(space.degree // 2 + 2), gauss(space.degree + 1)[0]
    d = space.dimension
    if space.factor[0] == 1:
        lines = grid([along] + [across] * (d - 1))
    elif d == 2:
        s, t = grid([along, across]).T
        lines = np.column_stack([t, (1 - t) * s, (1 - t) * (1 - s)])
    else:
        raise InvalidProblem(
            "check_points='zhang-shu' exists on intervals, triangles and boxes. On this simplex "
            "the points depend on the faces' quadrature rule: give them as an array."
        )
    return np.vstack([np.roll(lines, turn, axis=1)[:, :d] for turn in range(lines.shape[1])])
