"""Chooses a Problem's space, and refuses one that is too large before anything is allocated."""

from dataclasses import replace

import numpy as np

from bernbench.bases.domain import Domain
from bernbench.bases.indices import space_size
from bernbench.bases.pieces.mesh import Mesh
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.bases.pieces.spline_fit import starved_piece
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.bases.size_limits import (
    MAX_MESH_DEGREE,
    MAX_MESH_ENTRIES,
    MAX_SPLINE_DEGREE,
    MAX_SPLINE_SIZE,
    require_sizes,
)
from bernbench.bases.space import Space
from bernbench.errors import InvalidProblem
from bernbench.formulations.fields import (
    MAX_BERNSTEIN_DEGREE,
    MAX_COEFFICIENTS,
    MAX_DEGREE,
    ProblemFields,
)
from bernbench.targets.data import Data

MAX_MATRIX_ENTRIES = 4_000_000
"""This limits the coefficients before elevation times the coefficients after."""
MAX_QUADRATURE_POINTS = 20_000_000
MAX_SPLINE_ROWS = 20_000
"""This limits the elevated coefficients of all a spline's pieces."""
_NOT_ON_A_MESH = {
    "elevation": "Its solver needs the bounds to be on the unknowns themselves. Use more pieces.",
    "shape": "A shape is for a polynomial or a spline on an interval.",
    "conditions": "Its solver takes only bounds and mass.",
    "weight": "Its solver's speed rests on the plain mass matrix.",
    "smoothing": "The slope of a field jumps between cells. On an interval, use knots or pieces.",
    "knots": "Knots are for an interval. Use pieces or mesh.",
    "breakpoints": "Write the target as an expression, whose planar jumps are found from it.",
}


def choose_space(fields: ProblemFields, domain: Domain, data: Data | None) -> Space:
    """The polynomials, splines or fields on a mesh that these fields ask for."""
    given = [name for name in ("knots", "pieces", "mesh") if getattr(fields, name) is not None]
    if len(given) > 1:
        raise InvalidProblem(f"{given[0]} and {given[1]} both say what the pieces are. Keep one.")
    if given and domain.dimension == 1 and fields.mesh is None:
        return _spline_space(fields, domain, data)
    if given:
        return _mesh_space(fields, domain)
    if fields.continuity is not None:
        raise InvalidProblem("continuity is between pieces. Add pieces or knots, or leave it out.")
    if fields.constraint != "cone":
        check_size(domain.dimension, fields.degree, fields.elevation, integrating=data is None)
    return Space(domain.dimension, fields.degree, fields.elevation)


def _spline_space(fields: ProblemFields, domain: Domain, data: Data | None) -> SplineSpace:
    """The splines that these fields ask for."""
    degree, ((a,), (b,)) = fields.degree, domain.vertices
    continuity = degree - 1 if fields.continuity is None else fields.continuity
    if continuity >= degree:
        raise InvalidProblem(
            f"Pieces of degree {degree} with {continuity} continuous derivatives are one "
            f"polynomial. Give a continuity of {degree - 1} or less, or leave out the pieces."
        )
    if fields.constraint == "sos":
        raise InvalidProblem(
            "A spline takes constraint='linear' or 'cone', which is the same as sos."
        )
    if continuity < 0 and {"convex", "concave"} & set((fields.shape or "").split()):
        raise InvalidProblem(
            "A convex or concave curve has no jumps. Give a continuity of 0 or more."
        )
    count = fields.pieces or len(fields.knots) + 1
    require_sizes(
        f"A spline of degree {degree} with {count:,} pieces",
        "Use fewer pieces, or a lower degree or elevation.",
        (degree, MAX_SPLINE_DEGREE, "as its degree"),
        (degree + 1 + (degree - continuity) * (count - 1), MAX_SPLINE_SIZE, "coefficients"),
        (count * (degree + 1 + fields.elevation), MAX_SPLINE_ROWS, "Bernstein coefficients"),
        (degree + fields.elevation, MAX_BERNSTEIN_DEGREE, "as its elevated degree"),
    )
    space = SplineSpace(1, degree, fields.elevation, "simplex", domain, (), continuity)
    if data is not None and not fields.knots:
        return _at_quantiles(space, data, count, is_smoothed=bool(fields.smoothing))
    if fields.knots:
        knots = np.array([x for x in fields.knots if x not in (a, b)])
        if (outside := knots[~((a < knots) & (knots < b))]).size:
            raise InvalidProblem(
                f"The knot {outside[0]} is outside the domain ({a}, {b}). "
                "Give knots in the domain's own x."
            )
    else:
        knots = domain.from_unit(np.arange(1, count)[None] / count)[0]
    if (widths := np.diff([a, *knots, b])).min() <= domain.margin * (b - a):
        piece = int(widths.argmin())
        raise InvalidProblem(
            f"Piece {piece + 1} of {count} has no width, at x = {[a, *knots][piece]:.15g}. "
            "Move the knots apart."
        )
    return replace(space, knots=tuple(knots.tolist()))


def _at_quantiles(whole: SplineSpace, data: Data, count: int, is_smoothed: bool) -> SplineSpace:
    """``whole`` cut at quantiles of x into ``count`` pieces, or into as many as ties leave.

    Equal quantiles are one knot. Without smoothing, a piece in which ties leave too few distinct
    points also joins a neighbour.
    """
    x = np.sort(data.x if data.weights is None else data.x[data.weights > 0])
    steps = np.arange(count + 1)
    # A quantile that is one of the points must not miss it by the rounding of its rank.
    ranks, remainders = np.divmod(steps * (len(x) - 1), count)
    quantiles = np.where(remainders == 0, x[ranks], np.quantile(x, steps / count))
    inner, least_width = quantiles[1:-1], whole.domain.margin * whole.domain.volume
    is_apart = (np.diff(quantiles)[:-1] > least_width) & (x[-1] - inner > least_width)
    space = replace(whole, knots=tuple(inner[is_apart].tolist()))
    would_do_untied = len(x) >= whole.size + whole.stride * (count - 1)
    if is_smoothed or not would_do_untied or np.diff(x).all():
        return space
    distinct = np.unique(x)
    while space.knots and (piece := starved_piece(space, distinct)) is not None:
        dropped = min(piece, len(space.knots) - 1)
        space = replace(space, knots=space.knots[:dropped] + space.knots[dropped + 1 :])
    return space


def _mesh_space(fields: ProblemFields, domain: Domain) -> MeshSpace:
    """The fields on the given mesh, or on ``domain`` with each edge cut in ``pieces``."""
    for name, reason in _NOT_ON_A_MESH.items():
        if getattr(fields, name):
            raise InvalidProblem(f"A problem on a mesh cannot take {name}. {reason}")
    if isinstance(fields.target, Data):
        raise InvalidProblem(
            "A mesh takes a function, not data, since its cells may hold too few points. "
            "Interpolate the data and give that function, or leave out the pieces."
        )
    if fields.constraint != "linear":
        raise InvalidProblem(
            f"A mesh takes the linear constraint only: {fields.constraint} would need a "
            "semidefinite program for each cell. Use constraint='linear'."
        )
    dimension, degree = domain.dimension, fields.degree
    if dimension > 3:
        raise InvalidProblem(f"A mesh has dimension 3 at most, not {dimension}. Leave out pieces.")
    highest = min(degree - 1, 0)
    continuity = highest if fields.continuity is None else fields.continuity
    if continuity > highest:
        raise InvalidProblem(
            f"On a mesh at degree {degree}, continuity is {'0 or -1' if degree else '-1'}, not "
            f"{continuity}. Smoother elements are not built from shared coefficients."
        )
    cells = len(fields.mesh.cells) if fields.mesh else (fields.pieces or 1) ** dimension
    require_sizes(
        f"Degree {degree} on {cells:,} cells",
        "Use fewer cells, or a lower degree.",
        (degree, MAX_MESH_DEGREE, "as its degree"),
        (cells * space_size(dimension, degree), MAX_MESH_ENTRIES, "coefficients over its cells"),
    )
    mesh = fields.mesh or Mesh.of_simplex(domain, fields.pieces or 1)
    return MeshSpace(dimension, degree, mesh=mesh, continuity=continuity)


def check_size(dimension: int, degree: int, elevation: int, *, integrating: bool = False) -> None:
    """Refuse a space whose matrices, or quadrature rule if ``integrating``, would be too large."""
    if degree > MAX_BERNSTEIN_DEGREE:
        raise InvalidProblem(
            f"degree is {degree}, above the limit of {MAX_BERNSTEIN_DEGREE} for Bernstein "
            f"coefficients. Choose a lower one, or constraint='cone', which takes {MAX_DEGREE}."
        )
    rows = space_size(dimension, degree + elevation)
    require_sizes(
        f"Degree {degree} with elevation {elevation} in dimension {dimension}",
        "Lower the degree or the elevation.",
        (rows, MAX_COEFFICIENTS, "Bernstein coefficients"),
        (rows * space_size(dimension, degree), MAX_MATRIX_ENTRIES, "matrix entries"),
        (
            (degree + 2) ** dimension if integrating else 0,
            MAX_QUADRATURE_POINTS,
            "quadrature points",
        ),
    )
