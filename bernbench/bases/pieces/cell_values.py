"""A field's values: within given cells, at any points, and beyond its mesh."""

import numpy as np

from bernbench.bases.indices import multi_indices
from bernbench.bases.pieces.boundary import boundary_of
from bernbench.bases.pieces.locating import locator_of
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.caches import cached
from bernbench.errors import InvalidProblem
from bernbench.numerics.arithmetic import Array, Floats

Outside = str | float
"""What a field is beyond its mesh: a number, or a rule that a curve takes too."""
_CHUNK = 20_000


def de_casteljau(coefficients: Floats, places: Floats, degree: int, down_to: int = 0) -> Floats:
    """Lower the degree step by step. At degree 0 the one coefficient left is the value.

    The shapes are (size, ...) and, for the barycentric ``places``, (d + 1, ...). They broadcast.
    """
    for lower in range(degree - 1, down_to - 1, -1):
        raised = _raised(len(places) - 1, lower)
        stepped = coefficients[raised[0]] * places[0]
        for rows, weight in zip(raised[1:], places[1:], strict=True):
            stepped += coefficients[rows] * weight
        coefficients = stepped
    return coefficients


@cached(None)
def _raised(dimension: int, degree: int) -> Array:
    """For each vertex i and each index α of this degree, the position of α + eᵢ in the next."""
    position = {alpha: k for k, alpha in enumerate(multi_indices(dimension, degree + 1))}
    indices, steps = np.array(multi_indices(dimension, degree)), np.eye(dimension + 1, dtype=int)
    return np.array([[position[tuple(alpha)] for alpha in indices + step] for step in steps])


def field_values(
    space: MeshSpace, coefficients: Floats, points: Floats, outside: Outside = "nan"
) -> Floats:
    """The values at ``points`` (count, d). A coordinate of NaN gives NaN."""
    cells, places = locator_of(space.mesh).locate(points)
    values = np.where(cells < 0, np.nan, _in_cells(space, coefficients, cells, places))
    beyond = (cells < 0) & ~np.isnan(points).any(axis=1)
    if beyond.any():
        values[beyond] = values_beyond(space, coefficients, points[beyond], outside)
    return values


def values_beyond(
    space: MeshSpace, coefficients: Floats, points: Floats, outside: Outside
) -> Floats:
    """The values at ``points`` (count, d) that are known to be outside the mesh."""
    if outside == "nan" or not isinstance(outside, str):
        return np.full(len(points), float(outside))
    cells, places, distances = boundary_of(space.mesh).nearest(points)
    if outside == "error":
        farthest = ", ".join(f"{c:.9g}" for c in points[distances.argmax()])
        raise InvalidProblem(
            f"The point ({farthest}) is {distances.max():.3g} outside this field's mesh. "
            "Give points in the mesh, or outside='constant', 'linear' or 'nan'."
        )
    values = _in_cells(space, coefficients, cells, places)
    if outside == "constant" or not space.degree:
        return values
    rise = coefficients[space.numbers[cells]].T - values
    beyond = locator_of(space.mesh).barycentric(cells, points[:, None])[:, 0]
    if outside == "polynomial":
        return values + de_casteljau(rise, beyond.T, space.degree)[0]
    # One step short of the value are the coefficients of a plane with 1/degree of the slope.
    plane = de_casteljau(rise, places.T, space.degree, down_to=1)
    return values + space.degree * np.einsum("vp,pv->p", plane, beyond - places)


def _in_cells(space: MeshSpace, coefficients: Floats, cells: Array, places: Floats) -> Floats:
    """A value is a weighted mean of its cell's coefficients. No rounding takes it past them."""
    values = np.empty(len(cells))
    for start in range(0, len(cells), _CHUNK):
        part = slice(start, start + _CHUNK)
        own = np.ascontiguousarray(coefficients[space.numbers[cells[part]]].T)
        found = de_casteljau(own, places[part].T, space.degree)[0]
        values[part] = found.clip(own.min(axis=0), own.max(axis=0))
    return values
