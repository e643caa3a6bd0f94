"""Between a field's Bernstein coefficients and its values at the same nodes of every cell.

Nodes lie in the unit simplex, whose vertices stand for a cell's in the order that the user gave.
"""

from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from bernbench.bases.evaluation import vandermonde
from bernbench.bases.indices import space_size
from bernbench.bases.pieces.mesh import CELL_NAMES, Mesh
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.bases.size_limits import MAX_MESH_DEGREE
from bernbench.errors import InvalidProblem
from bernbench.inputs import whole_number
from bernbench.numerics.arithmetic import EPS, Floats

_NODE_ROUNDING = 1e-12
"""A node this little outside the unit simplex was meant to be on its boundary."""
_WORST_CONDITION = 1e10
"""Past this condition number, nodal values leave the coefficients fewer than six digits."""
_SAME = 8 * EPS
"""Two cells agree on a coefficient within this share of the largest sum that could make one."""


def to_nodes(space: MeshSpace, coefficients: Floats, nodes: ArrayLike) -> Floats:
    """The values (cells, k) at k nodes, each from its own cell's polynomial."""
    table = vandermonde("bernstein", space.degree, _read_nodes(nodes, space.dimension).T)
    values = coefficients.take(space.given_numbers) @ table.T
    # They are weighted means of the coefficients, and only rounding could take them farther.
    return values.clip(coefficients.min(), coefficients.max(), out=values)


def from_nodes(
    mesh: Mesh, nodes: ArrayLike, values: ArrayLike, continuity: int | None
) -> tuple[MeshSpace, Floats]:
    """The space and the coefficients of the field that has these values."""
    if not isinstance(mesh, Mesh):
        raise InvalidProblem(
            f"mesh takes bb.Mesh(points, cells), not {type(mesh).__name__}. "
            "For a mesh m of scikit-fem that is bb.Mesh(m.p.T, m.t.T)."
        )
    unit = _read_nodes(nodes, mesh.dimension)
    degree = _degree(len(unit), mesh.dimension)
    inverse, given = _inverse_table(unit, degree), _read_values(values, mesh, len(unit))
    if continuity is not None:
        continuity = whole_number("continuity", continuity, -1, min(degree - 1, 0))
    least, greatest = given.min(), given.max()
    if not np.isfinite([least, greatest]).all():
        cell = int(np.isfinite(given).all(axis=1).argmin())
        raise InvalidProblem(
            f"A value of cell {cell} (counting from 0) is NaN or infinite. Correct it."
        )
    level = np.clip(0.0, least, greatest)  # Without it a constant would get noise.
    by_cell = (given - level) @ inverse.T
    if degree and continuity != -1:
        space = MeshSpace(mesh.dimension, degree, mesh=mesh, continuity=0)
        shared = space.gathered(by_cell, space.given_numbers)
        jumps = shared.take(space.given_numbers)
        np.abs(np.subtract(jumps, by_cell, out=jumps), out=jumps)
        # A field that is asked to be continuous may have the rounding of its level as well.
        size = greatest - least if continuity is None else max(greatest, -least)
        if jumps.max() <= _SAME * size * np.abs(inverse).sum(axis=1).max():
            return space, shared + level
        if continuity == 0:
            raise InvalidProblem(
                f"These values are not continuous: cell {jumps.max(axis=1).argmax()} differs from "
                f"a neighbour by about {jumps.max():.2g}. Check that the mesh has each cell's "
                "vertices in the order that the nodes refer to, or give continuity=-1."
            )
    space = MeshSpace(mesh.dimension, degree, mesh=mesh, continuity=-1)
    return space, space.gathered(by_cell, space.given_numbers) + level


def _real_array(what: str, given: ArrayLike) -> Floats:
    try:
        if not np.iscomplexobj(given):
            return np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        pass
    raise InvalidProblem(f"{what} must be a table of real numbers, not {given!r:.60}.")


def _read_nodes(nodes: ArrayLike, dimension: int) -> Floats:
    unit = _real_array("nodes", nodes)
    if dimension == 1 and unit.ndim == 1:
        unit = unit[:, None]
    if unit.ndim != 2 or unit.shape[1] != dimension or not len(unit):
        raise InvalidProblem(
            f"nodes has the shape {unit.shape}, not (k, {dimension}). Give a row for each point "
            "of the reference cell, as in scikit-fem's element.doflocs or basix's element.points."
        )
    is_inside = np.minimum(unit.min(axis=1), 1 - unit.sum(axis=1)) >= -_NODE_ROUNDING
    if not is_inside.all():
        raise InvalidProblem(
            f"The node {unit[is_inside.argmin()].tolist()} is not in the unit simplex, whose "
            "vertices are the origin and the unit vectors. Give points of that reference cell: "
            "for one that starts at −1, (nodes + 1)/2."
        )
    return unit


def _degree(nodes: int, dimension: int) -> int:
    degree = next(m for m in count() if space_size(dimension, m) >= nodes)
    if space_size(dimension, degree) != nodes:
        fewer, more = space_size(dimension, degree - 1), space_size(dimension, degree)
        raise InvalidProblem(
            f"{nodes} nodes fix no degree on {CELL_NAMES[dimension]}: degree {degree - 1} has "
            f"{fewer}, and degree {degree} has {more}. Give a Lagrange element's nodes."
        )
    return whole_number("The degree of these nodes", degree, 0, MAX_MESH_DEGREE)


def _inverse_table(unit: Floats, degree: int) -> Floats:
    """The matrix that takes the values at these nodes to Bernstein coefficients."""
    table = vandermonde("bernstein", degree, unit.T)
    if not np.linalg.cond(table) <= _WORST_CONDITION:
        raise InvalidProblem(
            f"Values at these {len(unit)} nodes do not determine a polynomial of degree {degree}. "
            "Look for repeated, aligned or clustered nodes."
        )
    return np.asarray(np.linalg.inv(table), dtype=float)


def _read_values(values: ArrayLike, mesh: Mesh, nodes: int) -> Floats:
    given, shape = _real_array("values", values), (len(mesh.cells), nodes)
    if nodes == 1 and given.ndim == 1:
        given = given[:, None]
    if given.shape != shape:
        advice = "With scikit-fem that is u[basis.element_dofs].T."
        if given.shape == shape[::-1]:
            advice = "Transpose it."
        raise InvalidProblem(
            f"values has the shape {given.shape}, not {shape}: a row for each cell, and a column "
            f"for each node. {advice}"
        )
    return given
