"""A limit's slack at places, as linear inequalities on q.

A place is a Bernstein coefficient's position under the linear constraint, and else a point. On a
simplex the points of a lattice stand for all, which asks less than sums of squares do.
"""

from collections.abc import Iterator, Sequence
from math import factorial, prod
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from numpy.polynomial import Legendre

from bernbench.bases import legendre
from bernbench.bases.curves.extrema import extrema
from bernbench.bases.indices import binary_lattice
from bernbench.bases.space import Space
from bernbench.formulations.limits import Limit
from bernbench.numerics.arithmetic import Array, Floats, midpoints, to_arb
from bernbench.numerics.time_limit import check_time

Point = tuple[Any, ...]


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


def named_places(limit: Limit, points: Sequence[Point]) -> list[Any]:
    """Those of these points that are inside the limit's region, as its places under the cone."""
    if limit.form is None:
        return [point for point in dict.fromkeys(points) if point not in limit.zeros]
    if limit.form.region is None:
        return []
    start, end = limit.form.region
    return [limit.form.local(t) for t in dict.fromkeys(t for (t,) in points if start < t < end)]


def mean_slacks(space: Space, number: int, limit: Limit, points: Sequence[Point]) -> Iterator[Cut]:
    """Divided differences of q at these points, which are means of Dᵏq between them.

    Points alone show q(0.2) = q(0.4) to make an increasing q constant only once there are
    as many between those two as the degree.
    """
    if not 0 < limit.order <= space.degree or limit.is_number or len(space.local_maps()) > 1:
        return
    assert limit.form is not None and limit.form.region is not None
    start, end = limit.form.region
    inner = sorted(t for (t,) in points if start < t < end)
    nodes = [start, *(t for t, u in zip(inner, [*inner[1:], end], strict=False) if t < u), end]
    factor = limit.sign * factorial(limit.order) * space.derivative_scale(limit.order)
    for first in range(len(nodes) - limit.order):
        own = nodes[first : first + limit.order + 1]
        row: Any = 0
        for t in own:
            apart = prod(t - other for other in own if other is not t)
            row = row + space.value_row(np.array([t])) * (factor / apart)
        yield Cut(number, None, midpoints(row), arb(limit.sign * limit.bound))


def rows_at(
    space: Space, limit: Limit, places: Sequence[Any], is_polyhedral: bool, exact: bool = True
) -> Array:
    """sign · Dᵏφ at each place, in arb if ``exact`` and else in float64."""
    check_time()
    if not len(places):
        return np.empty((0, space.size), dtype=object if exact else float)
    form = limit.form
    if is_polyhedral and form is not None:
        rows = form.in_basis("bernstein", space.elevation)[places]
        rows = midpoints(rows * limit.sign) if exact else limit.sign * rows.astype(float)
        return form.spread(rows)
    if is_polyhedral:
        rows = (limit.rows(space) if exact else space.to_elevated("legendre", limit.order))[places]
    elif form is None:
        points = np.array(places, dtype=object).T
        rows = legendre.vandermonde(space.degree, to_arb(points) if exact else points.astype(float))
    elif exact:
        rows = form.at(places)
    else:
        rows = legendre.vandermonde(form.degree, np.array([places], float)) @ form.rounded()[0]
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
