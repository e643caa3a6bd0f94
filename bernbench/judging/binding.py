"""Where an answer lies on its bounds, or on the edge of its shape."""

from typing import NamedTuple

import numpy as np

from bernbench.backends.solve import Answer
from bernbench.bases.arithmetic import Floats, norm, precision
from bernbench.bases.domain import EPS
from bernbench.bases.extrema import extrema
from bernbench.bases.indices import control_points, space_size
from bernbench.bases.polynomial import Polynomial, conversion_bits
from bernbench.formulations.description import Description
from bernbench.formulations.fields import SHAPES
from bernbench.formulations.limits import Limit
from bernbench.formulations.violations import slacks

_IN_HOUSE, _OUTSIDE = 1e-9, 1e-5
"""A slack under this share of the target's spread counts as none, for such a solver."""
_ROUNDING = 16 * EPS
"""So does a slack under this share of the polynomial's size."""
_LATTICE_POINTS, _ON_LATTICE = 20_000, 1e-3
"""On a simplex a slack is sought at this many points, and counts under this share of the spread."""
_NAMES = {(0, 1): "lower", (0, -1): "upper"} | {how: name for name, how in SHAPES.items()}


class Binding(NamedTuple):
    """``constraint`` is "lower", "upper" or a shape. ``points`` are in the domain's coordinates.

    ``how`` is "at" them; "everywhere"; "coefficients", for the control points of Bernstein
    coefficients that are held; or "near", for the lattice point that is closest to a bound.
    """

    constraint: str
    how: str
    points: list[list[float]]


def binding(answer: Answer) -> list[Binding]:
    """An entry for each constraint that has no slack somewhere."""
    problem, polynomial = answer.problem, answer.polynomial
    if polynomial is None or not np.isfinite(polynomial.coefficients()).all():
        return []
    asked = problem.description
    spread = (asked.metric.greatest - asked.metric.least) or asked.sizes()[0]
    allowed = (_OUTSIDE if answer.formulation else _IN_HOUSE) * spread
    allowed += _ROUNDING * norm(polynomial.extended("legendre"))
    found = []
    for limit in asked.limits:
        how, unit = _places(asked, polynomial, limit, allowed, spread)
        if how == "everywhere" or unit.size:
            points = problem.simplex.from_unit(unit).T.tolist()
            found.append(Binding(_NAMES[limit.order, limit.sign], how, points))
    return found


def _places(
    asked: Description, polynomial: Polynomial, limit: Limit, allowed: float, spread: float
) -> tuple[str, Floats]:
    order, sign, bound = limit[:3]
    dimension, degree = asked.space.dimension, asked.space.elevated_degree
    room = slacks(asked.space, polynomial.extended, limit)
    if (room <= allowed).all():
        return "everywhere", np.zeros((dimension, 0))
    if asked.is_polyhedral:
        centres = control_points(dimension, degree)[:, : len(room)] + order / (2 * max(degree, 1))
        return "coefficients", centres[:, room <= allowed]
    if dimension > 1:
        divisions = max(n for n in range(1, 200) if space_size(dimension, n) <= _LATTICE_POINTS)
        lattice = control_points(dimension, divisions)
        room = sign * (polynomial.on_unit(lattice) - bound)
        return "near", lattice[:, [room.argmin()] if room.min() <= _ON_LATTICE * spread else []]
    with precision(conversion_bits(polynomial.degree)):
        lowest = extrema(polynomial.extended("monomial"), (sign,), order=order)
        held = [float(e.point) for e in lowest if float(sign * (e.value - bound)) <= allowed]
    return "at", np.array([sorted(held)])
