"""Rewrites conditions so that the equalities are independent and every inequality has room.

Solvers lose digits where an inequality can only hold with equality, as q ≥ 0 does beside q(0) = 0.
Such an inequality is found here, in extended precision, and taken out (facial reduction):

- A Bernstein coefficient that cannot leave its bound becomes an equality.
- A slack that must vanish at a point is divided by its factor there. Inside its region the root is
  double, so a zero slope becomes an equality too.

What is missed only by the rounding of the conditions' own numbers counts as met exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import arb

from bernbench.bases.local_maps import map_bits
from bernbench.bases.space import Space
from bernbench.caches import cached
from bernbench.formulations.equalities import TYPING_ERROR, Given, Parity
from bernbench.formulations.limits import Limit
from bernbench.formulations.reduction.fixed_rows import FixedRows, Infeasible
from bernbench.formulations.reduction.pruning import prune
from bernbench.formulations.reduction.search import Search
from bernbench.formulations.reduction.slacks import Point, mean_slacks
from bernbench.formulations.reduction.tidying import tidied
from bernbench.formulations.reduction.tightening import fix_opposed, tighten
from bernbench.numerics.arithmetic import Array, precision, to_arb
from bernbench.numerics.flat import reduced_echelon
from bernbench.numerics.projector import Contradiction


class Reduction(NamedTuple):
    """The same set of polynomials. ``equality`` has all the equalities but the mean.

    ``inside`` is strictly within each limit. ``noise`` is the most that was put down to rounding.
    """

    equality: Given
    needs_mean: bool
    limits: tuple[Limit, ...]
    inside: Array
    noise: float


@cached(256)
def reduce(
    space: Space,
    is_polyhedral: bool,
    equalities: tuple[Given, ...],
    mean: tuple[tuple[float, ...], float, float] | None,
    limits: tuple[Limit, ...],
    points: tuple[Point, ...],
) -> Reduction | None:
    """None if no polynomial meets the conditions.

    ``mean`` is the row, value and size of one more equality, which the metric defines.
    """
    with precision(map_bits(space.degree)):
        size = max([0.0, *(equality.size for equality in equalities), *(mean or ())[2:]])
        fixed, mean_row = FixedRows(space.size, size), to_arb(np.array(mean[0] if mean else ()))
        parities = [equality for equality in equalities if isinstance(equality, Parity)]
        if not is_polyhedral and space.dimension == 1:
            limits = tuple(tidied(space, limits, parities[0].sign if parities else 0))
            points += tuple(((1 - t).mid(),) for (t,) in points if parities)
        try:
            if mean is not None:
                fixed.require(mean_row, arb(mean[1]))
            # What fixes whole modes of q comes first, or a value's rounding could grow into one.
            fix_opposed(fixed, limits)
            by_rows = sorted(equalities, key=lambda equality: -len(equality.rows))
            for equality in dict.fromkeys([*parities, *by_rows]):
                for row, value in zip(equality.rows, equality.values, strict=True):
                    fixed.require(row, value)
            fixed.posed = list(zip(fixed.rows, fixed.values, strict=True))
            left, inside = _make_room(space, is_polyhedral, fixed, limits, points)
        except Infeasible:
            return None
        pairs = zip(fixed.rows, fixed.values, strict=True)
        others = [[*row, value] for row, value in pairs if row is not mean_row]
        system = np.array(others, dtype=object).reshape(-1, space.size + 1)
        system = reduced_echelon(system, space.coordinate_sizes() if is_polyhedral else 1.0)[1]
        equality = Given("conditions", system[:, :-1], system[:, -1], size)
        return Reduction(equality, len(others) < len(fixed.rows), left, inside, fixed.forgiven)


def _make_room(
    space: Space,
    is_polyhedral: bool,
    fixed: FixedRows,
    posed: tuple[Limit, ...],
    points: tuple[Point, ...],
) -> tuple[tuple[Limit, ...], Array]:
    """Take out inequalities until the rest have room. Returns those, and a point inside them."""
    limits = dict(enumerate(posed))
    while True:
        count = len(fixed.rows)
        limits = {n: prune(space, is_polyhedral, fixed, old, points) for n, old in limits.items()}
        if len(fixed.rows) > count:  # A new equality may fix more.
            continue
        left = {number: limit for number, limit in limits.items() if limit.kept != ()}
        start = fixed.flat.nearest(space.constant(_level(space, fixed, [*limits.values()])))
        search = Search(space, is_polyhedral, fixed, start, left, points)
        try:
            inside = search.roughly() if left else start
            if inside is None:
                numbers = () if is_polyhedral else left
                means = (mean_slacks(space, number, posed[number], points) for number in numbers)
                inside = search.exactly([cut for own in means for cut in own])
        except Contradiction as found:
            changed, zeros = tighten(search, found.weights)
            limits, points = limits | changed, (*points, *zeros)
            continue
        # Under the linear constraint a spent limit stays, so that rows keep their numbers.
        return tuple((limits if is_polyhedral else left).values()), inside


def _level(space: Space, fixed: FixedRows, limits: Sequence[Limit]) -> float:
    """The constant that comes nearest to the equalities, or else to the bounds."""
    levels = np.array([float(row @ space.constant(1)) for row in fixed.rows])
    if np.abs(levels).max(initial=0.0) > TYPING_ERROR:
        return float(levels @ np.array(fixed.values).astype(float) / (levels @ levels))
    return min((limit.bound for limit in limits if limit.level == 1), key=abs, default=0.0)
