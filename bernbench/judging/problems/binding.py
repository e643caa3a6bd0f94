"""Where an answer lies on its bounds, or on the edge of its shape."""

from functools import cache
from typing import NamedTuple

import numpy as np

from bernbench.backends.answer import Answer
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.bases.indices import control_points, space_size
from bernbench.formulations.description import Description
from bernbench.formulations.equalities import Mass
from bernbench.formulations.limits import Limit
from bernbench.formulations.scope import POLYNOMIALS, SPLINES, require_within
from bernbench.formulations.violations import Coefficients, minima, slacks
from bernbench.numerics.arithmetic import EPS, Floats, norm

_IN_HOUSE, _OUTSIDE = 1e-9, 1e-5
"""A slack under this share of the target's spread counts as none, for such a solver."""
_SLACK_ROUNDING = 16 * EPS
"""So does a slack under this share of the polynomial's size."""
_DIGITS = 12
"""A place on the unit interval is rounded to these, so that one at 1e-18 is said to be at 0."""
_LATTICE_POINTS, _ON_LATTICE = 20_000, 1e-3
"""On a simplex a slack is sought at this many points, and counts under this share of the spread."""


class Binding(NamedTuple):
    """``constraint`` is "lower", "upper", a shape or a condition. ``points`` are in the domain.

    ``how`` is "at" them; "everywhere"; "coefficients", for the control points of Bernstein
    coefficients that are held; "near", for the lattice point that is closest to a bound; or
    "exactly", for an equality, and for an inequality on one number that has no slack.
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
    require_within(asked, "binding", POLYNOMIALS, SPLINES)
    spread = (asked.metric.greatest - asked.metric.least) or asked.sizes[0]
    allowed = (_OUTSIDE if answer.formulation else _IN_HOUSE) * spread
    allowed += _SLACK_ROUNDING * norm(polynomial.extended("legendre"))
    held: dict[str, list[tuple[str, Floats]]] = {}
    q = cache(polynomial.extended)
    for limit in asked.limits:
        places = _places(asked, polynomial, q, limit, allowed, spread)
        held.setdefault(limit.name, []).append(places)
    found = []
    for name, parts in held.items():
        if asked.space.has_pieces:
            parts = _of_pieces([limit for limit in asked.limits if limit.name == name], parts)
        hows = [how for how, unit in parts if unit.size or how in ("everywhere", "exactly")]
        if hows:
            points = np.hstack([unit for _, unit in parts])
            points = np.unique(points.round(_DIGITS), axis=1) if problem.dimension == 1 else points
            found.append(Binding(name, hows[0], problem.simplex.from_unit(points).T.tolist()))
    named = (equality.name for equality in asked.equalities if equality.name != Mass.name)
    return found + [Binding(name, "exactly", []) for name in dict.fromkeys(named)]


def _of_pieces(limits: list[Limit], parts: list[tuple[str, Floats]]) -> list[tuple[str, Floats]]:
    """A piece that has no slack anywhere is told by its ends, unless all are so."""
    if all(how in ("everywhere", "exactly") for how, _ in parts):
        return parts
    told = []
    for limit, (how, unit) in zip(limits, parts, strict=True):
        if how == "everywhere" and limit.form:
            how, unit = "at", limit.form.placed(np.array([[0.0, 1.0]]))
        told.append(("at" if how == "exactly" else how, unit))
    return told


def _places(
    asked: Description,
    polynomial: Polynomial,
    q: Coefficients,
    limit: Limit,
    allowed: float,
    spread: float,
) -> tuple[str, Floats]:
    dimension, degree = asked.space.dimension, asked.space.elevated_degree
    room, nowhere = slacks(asked.space, q, limit), np.zeros((dimension, 0))
    if (room <= allowed).all():
        return "exactly" if limit.is_number else "everywhere", nowhere
    if limit.is_number:
        return "at", nowhere
    if asked.is_polyhedral:
        centres = control_points(dimension, degree)[:, : len(room)]
        centres = (centres + limit.order / (2 * max(degree, 1)))[:, room <= allowed]
        return "coefficients", limit.form.placed(centres) if limit.form else centres
    if dimension > 1:
        divisions = max(n for n in range(1, 200) if space_size(dimension, n) <= _LATTICE_POINTS)
        lattice = control_points(dimension, divisions)
        room = limit.sign * (polynomial.on_unit(lattice) - limit.bound)
        return "near", lattice[:, [room.argmin()] if room.min() <= _ON_LATTICE * spread else []]
    return "at", np.array([[t for t, slack in minima(asked.space, q, limit) if slack <= allowed]])
