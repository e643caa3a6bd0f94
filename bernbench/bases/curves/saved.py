"""Reads the files that a curve's ``save`` writes."""

import json
import os
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from bernbench.bases.curves.curve import FORMAT, VERSION
from bernbench.bases.curves.piecewise import member_of
from bernbench.bases.domain import Domain
from bernbench.bases.indices import space_size
from bernbench.bases.pieces.mesh import Mesh
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.bases.size_limits import (
    MAX_MESH_DEGREE,
    MAX_MESH_ENTRIES,
    MAX_SPLINE_DEGREE,
    MAX_SPLINE_SIZE,
    SMALLER_CURVE,
    require_sizes,
    require_storable,
)
from bernbench.bases.space import Space
from bernbench.errors import InvalidProblem
from bernbench.inputs import choice, flag, read_file, whole_number


def load_polynomial(path: str | os.PathLike[str]) -> Any:
    """Read a curve that ``save`` or ``--save`` wrote, in this release or an earlier one.

    Args:
        path: The JSON file.

    Returns:
        The Polynomial or the Piecewise, to the last bit.

    Raises:
        InvalidProblem: If the file is something else, is damaged, or is from a later release; or
            if its curve is larger than a Problem's can be, as above degree 1,000.

    Examples:
        >>> import bernbench as bb
        >>> bb.fit([0, 1, 2], [1, 3, 5], 1).polynomial.save("line.json")
        >>> round(float(bb.load_polynomial("line.json")(3)), 12)
        7.0
    """
    content = read_file(path)
    try:
        stored = json.loads(content)
    except (ValueError, RecursionError):
        stored = None
    if stored is None and b"<VTKFile" in content[:1000]:
        raise InvalidProblem(
            f"'{path}' is a .vtu file, which is only for looking at: it has samples of a field, "
            "and not its coefficients. To load a field again, save it as .json."
        )
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise InvalidProblem(f"'{path}' is not a whole saved curve. Give a file that save wrote.")
    if stored.get("version") != VERSION:
        raise InvalidProblem(
            f"'{path}' has format version {stored.get('version')!r:.20}, and this release reads "
            f"version {VERSION}. Upgrade bernbench."
        )
    try:
        return _curve(stored)
    except KeyError as error:
        raise InvalidProblem(f"'{path}' is damaged: it lacks {error}. Save it again.") from None
    except InvalidProblem as error:
        raise InvalidProblem(f"'{path}' is damaged or too large. {error}") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidProblem(f"'{path}' is damaged. Save it again. {error}") from None


def _curve(stored: dict[str, Any]) -> Any:
    degree = whole_number("degree", stored["degree"])
    coefficients = np.array(stored["coefficients"], dtype=float)
    is_piecewise = "mesh" in stored or "knots" in stored
    require_storable(len(stored["vertices"]) - 1, degree, 0 if is_piecewise else coefficients.size)
    domain = replace(Domain.parse(stored["vertices"]), dates=flag("dates", stored["dates"]))
    space = Space(domain.dimension, degree)
    if is_piecewise:
        space = _fields(stored, degree) if "mesh" in stored else _splines(stored, degree, domain)
    if space.dimension != domain.dimension:
        raise ValueError("Its vertices and its pieces differ in dimension.")
    if not np.isfinite(coefficients).all():
        raise ValueError("A coefficient is no number.")
    if coefficients.shape != (space.size,):
        raise ValueError(f"It should have {space.size:,} coefficients.")
    basis = choice("basis", stored["basis"], ["bernstein"]) if is_piecewise else stored["basis"]
    curve = member_of(space, domain, coefficients, basis)
    curve.constrained = flag("constrained", stored.get("constrained", False))
    return curve


def _splines(stored: dict[str, Any], degree: int, domain: Domain) -> SplineSpace:
    continuity = whole_number("continuity", stored["continuity"], -1, degree - 1)
    knots = tuple(map(float, stored["knots"]))
    space = SplineSpace(1, degree, domain=domain, knots=knots, continuity=continuity)
    require_sizes(
        "The spline",
        SMALLER_CURVE,
        (degree, MAX_SPLINE_DEGREE, "as its degree"),
        (space.size, MAX_SPLINE_SIZE, "coefficients"),
    )
    if domain.dimension == 1 and not all(a < b for a, b in pairwise(space.edges)):
        raise ValueError("Its knots are out of order.")
    return space


def _fields(stored: dict[str, Any], degree: int) -> MeshSpace:
    continuity = whole_number("continuity", stored["continuity"], -1, min(degree - 1, 0))
    mesh = Mesh(**stored["mesh"])
    entries = len(mesh.cells) * space_size(mesh.dimension, degree)
    require_sizes(
        "The field",
        SMALLER_CURVE,
        (degree, MAX_MESH_DEGREE, "as its degree"),
        (entries, MAX_MESH_ENTRIES, "coefficients over its cells"),
    )
    return MeshSpace(mesh.dimension, degree, mesh=mesh, continuity=continuity)
