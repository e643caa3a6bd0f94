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
from bernbench.bases.pieces.mesh import Mesh
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.bases.space import Space
from bernbench.errors import InvalidProblem
from bernbench.inputs import read_file, whole_number


def load_polynomial(path: str | os.PathLike[str]) -> Any:
    """Read a curve that ``save`` or ``--save`` wrote, in this release or an earlier one.

    Args:
        path: The JSON file.

    Returns:
        The Polynomial or the Piecewise, to the last bit.

    Raises:
        InvalidProblem: If the file is something else, is damaged, or is from a later release.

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
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidProblem(f"'{path}' is damaged. Save it again. {error}") from None


def _curve(stored: dict[str, Any]) -> Any:
    domain = replace(Domain.parse(stored["vertices"]), dates=bool(stored["dates"]))
    coefficients = np.array(stored["coefficients"], dtype=float)
    if not np.isfinite(coefficients).all():
        raise ValueError("A coefficient is no number.")
    degree = whole_number("degree", stored["degree"], 0, coefficients.size)
    space = Space(domain.dimension, degree)
    if "mesh" in stored:
        continuity = whole_number("continuity", stored["continuity"], -1, min(degree - 1, 0))
        space = MeshSpace(*space.factor, mesh=Mesh(**stored["mesh"]), continuity=continuity)
    elif "knots" in stored:
        continuity = whole_number("continuity", stored["continuity"], -1, degree - 1)
        knots = tuple(map(float, stored["knots"]))
        space = SplineSpace(1, degree, domain=domain, knots=knots, continuity=continuity)
        if not all(a < b for a, b in pairwise(space.edges)):
            raise ValueError("Its knots are out of order.")
    if coefficients.shape != (space.size,):
        raise ValueError(f"It should have {space.size:,} coefficients.")
    return member_of(space, domain, coefficients, stored["basis"])
