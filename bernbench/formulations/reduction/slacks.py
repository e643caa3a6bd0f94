"""A limit's slack at places, as linear inequalities on q.

A place is a Bernstein coefficient's position under the linear constraint, and else a point. On a
simplex the points of a lattice stand for all, which asks less than sums of squares do.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Legendre

from bernbench.bases import legendre
from bernbench.bases.curves.extrema import extrema
from bernbench.bases.indices import binary_lattice
from bernbench.bases.space import Space
from bernbench.formulations.limits import Limit
from bernbench.numerics.arithmetic import Array, Floats, midpoints, to_arb


class Cut(NamedTuple):
    """row · c ≥ bound, for the limit of this number at this place.

    A place of None is a mean of the slack. If that is 0, then the slack is 0 throughout.
    """

    limit: int
    place: Any
    row: Array
    bound: Any


def first_places(space: Space, limit: Limit, is_polyhedral: bool) -> list[Any]:
    """The places that a search starts from. Only the cone on an interval adds to them."""
    if limit.is_number:
        return [0]
    if is_polyhedral:
        return limit.needed(space).tolist()
    if limit.form is not None:
        return (np.sin(np.linspace(0, np.pi / 2, 2 * limit.form.degree + 1)) ** 2).tolist()
    return [point for point in binary_lattice(*space.factor) if point not in limit.zeros]


def rows_at(
    space: Space, limit: Limit, places: Sequence[Any], is_polyhedral: bool, exact: bool = True
) -> Array:
    """sign · Dᵏφ at each place, in arb if ``exact`` and else in float64."""
    if not len(places):
        return np.empty((0, space.size), dtype=object if exact else float)
    if is_polyhedral:
        if exact or limit.form is not None:
            rows = limit.rows(space)[places]
        else:
            rows = space.to_elevated("legendre", limit.order)[places]
    elif limit.form is None:
        points = np.array(places, dtype=object).T
        rows = legendre.vandermonde(space.degree, to_arb(points) if exact else points.astype(float))
    elif exact:
        rows = limit.form.at(places)
    else:
        table = legendre.vandermonde(limit.form.degree, np.array([places], dtype=float))
        rows = table @ limit.form.rounded()[0]
    return midpoints(rows * limit.sign) if exact else limit.sign * rows.astype(float)


def lowest_places(limit: Limit, c: Array) -> list[Any]:
    """Under the cone, points among which the slack of c is least. c is in arb or float64."""
    if limit.form is None or not limit.form.degree:
        return []
    if c.dtype == object:
        return [least.point for least in extrema(limit.form.of(c), (limit.sign,))]
    series: Floats = limit.form.rounded()[0] @ c * np.sqrt(2 * np.arange(limit.form.degree + 1) + 1)
    slope = Legendre(series, domain=(0, 1)).deriv()
    roots = slope.trim(1e-17 * np.abs(slope.coef).max()).roots().real
    return roots[(roots > 0) & (roots < 1)].tolist()
