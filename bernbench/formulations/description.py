"""What a Problem asks, as the mathematics needs it: a space, a metric, equalities and limits.

Formulations, the in-house solvers, the reference and the judge read this, not the Problem's fields.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from bernbench.bases.curves.piecewise import member_of
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.bases.domain import Domain
from bernbench.bases.integration.projection import Projection
from bernbench.bases.space import Space
from bernbench.errors import Unsupported
from bernbench.formulations.equalities import Equality, Given
from bernbench.formulations.limits import Limit
from bernbench.formulations.parts import Part
from bernbench.formulations.reduction import Infeasible, Point, Reduction, reduce
from bernbench.numerics.arithmetic import EPS, Array
from bernbench.once import once

_CONSTANT = 8 * EPS
"""A target is constant if its values differ by less than this share of their size."""
_FAR = 1e160
"""No bound binds at this many times the target's size. Bernstein coefficients stay under 2⁵⁰⁰."""
_DWARFED = 100
"""A target's level dwarfs its spread where it is more than this many times as large."""
_LEAST_SCALE = 2.0**-26
"""The scale is at least this share of the level, so that 1e-6 of it is still 64 roundings."""


@dataclass(frozen=True, eq=False)
class Description:
    """Minimise ‖Rc − z‖ over the Legendre coefficients c that meet the equalities and limits.

    Every norm here is taken on the unit simplex.

    Attributes:
        space: The polynomials, and the degree in which the limits are posed.
        domain: The simplex that the unit one stands for.
        find_metric: Gives ``metric``. That takes an integration, so it is done only on demand.
        equalities: What must hold exactly.
        posed: The inequalities. ``limits`` gives those that can matter.
        constraint: How a limit is held: "linear" by its Bernstein coefficients, "cone" by its
            values, and "sos" as a weighted sum of squares.
        parts: The kinds of part that it has.
        points: The points of the unit simplex that its conditions name.
        reduction: What ``reduced`` found, if this is its result.
    """

    space: Space
    domain: Domain
    find_metric: Callable[[], Projection]
    equalities: tuple[Equality, ...]
    posed: tuple[Limit, ...]
    constraint: str
    parts: frozenset[Part]
    points: tuple[Point, ...] = ()
    reduction: Reduction | None = None

    def require_accepted(self, who: str, accepted: Collection[Part]) -> None:
        """Raise Unsupported if it has a part that ``who`` does not accept."""
        if refused := self.parts.difference(accepted):
            raise Unsupported(f"{who} cannot take a Problem with {min(refused)}.")

    @property
    def metric(self) -> Projection:
        """R and z, in float64."""
        return self.find_metric()

    @once
    def limits(self) -> tuple[Limit, ...]:
        """The inequalities, without a bound that is too far away for any polynomial to reach."""
        inward = (limit.sign * limit.bound for limit in self.posed)
        reach = _FAR * (max([self.metric.norm, *inward]) or 1.0)
        return tuple(limit for limit in self.posed if limit.sign * limit.bound >= -reach)

    @property
    def reduced(self) -> "Description":
        """The same, with independent equalities and room in every limit. Solvers need that.

        Raises:
            Infeasible: If no polynomial meets its conditions.
        """
        return self._reduced if self.needs_reduction and not self.reduction else self

    @once
    def _reduced(self) -> "Description":
        given = tuple(equality for equality in self.equalities if isinstance(equality, Given))
        means = [equality for equality in self.equalities if equality.is_mean]
        mean = None
        if means:
            (row,), (value,) = means[0].system(self.space, self.metric)
            mean = tuple(row.tolist()), float(value), self.metric.norm
        found = reduce(self.space, self.is_polyhedral, given, mean, self.limits, self.points)
        if isinstance(found, Infeasible):
            raise Infeasible(found.equations, found.inequalities)
        equalities = (*means[: found.needs_mean], found.equality)
        reduced = replace(self, equalities=equalities, posed=found.limits, reduction=found)
        # It is measured as this one is, though some limits have become equalities.
        vars(reduced).update(limits=found.limits, sizes=self.sizes, centre=self.centre)
        return reduced

    @property
    def keeps_mean(self) -> bool:
        """Whether q has the target's mean. That is then the first of the equalities."""
        return bool(self.equalities) and self.equalities[0].is_mean

    @once
    def needs_reduction(self) -> bool:
        """Whether it has more than bounds, a shape and a mean, which a constant always meets."""
        return Part.CONDITIONS in self.parts or not all(e.is_mean for e in self.equalities)

    def polynomial(self, coefficients: Array, basis: str) -> Polynomial:
        return member_of(self.space, self.domain, coefficients, basis)

    @once
    def has_pieces(self) -> bool:
        """Whether q is a spline, or a field on a mesh."""
        return not self.parts.isdisjoint((Part.SPLINE, Part.MESH))

    @property
    def is_polyhedral(self) -> bool:
        """Whether each limit is a finite number of linear inequalities."""
        return self.constraint == "linear"

    @property
    def sides(self) -> list[tuple[int, float]]:
        """(sign, bound) for each limit on q's own values."""
        own = (limit for limit in self.limits if limit.name in ("lower", "upper"))
        return list(dict.fromkeys((limit.sign, limit.bound) for limit in own if limit.level == 1))

    @once
    def bounds(self) -> tuple[float, float]:
        """The same as (lower, upper), infinite where absent."""
        sides = dict(self.sides)
        return sides.get(1, -math.inf), sides.get(-1, math.inf)

    def equations(self, metric: Projection) -> tuple[Array, Array]:
        """All the equalities as Ec = e, in the precision of ``metric``."""
        systems = [(np.zeros((0, self.space.size), metric.z.dtype), metric.z[:0])]
        systems += [equality.system(self.space, metric) for equality in self.equalities]
        rows, values = zip(*systems, strict=True)
        return np.vstack(rows), np.concatenate(values)

    @once
    def centre(self) -> float:
        """The constant within the bounds that is nearest the target."""
        (low, high), mean = self.bounds, self.metric.mean * self.space.constant_mode
        return min(max(mean, low), high)

    @once
    def sizes(self) -> tuple[float, float]:
        """The level, which is ‖f‖ or ‖centre‖ if that is more, and the spread ‖f − centre‖.

        Both are at least how far the conditions are from the centre. A constant target has only
        rounding for a spread, and gets its level instead.
        """
        metric, centre = self.metric, self.centre / self.space.constant_mode
        mean, variation, forced = metric.mean, metric.variation, self._forced_away()
        level = max(math.hypot(mean, variation), abs(centre), forced)
        spread = max(math.hypot(mean - centre, variation), forced)
        width = metric.greatest - metric.least
        is_constant = width <= _CONSTANT * max(metric.greatest, -metric.least)
        return level, level if is_constant else spread

    def _forced_away(self) -> float:
        """The most by which the centre misses a condition."""
        if not self.needs_reduction:
            return 0.0
        centre, mode = self.centre, self.space.constant_mode
        rows, values = self.equations(self.metric)
        misses = np.abs(values - rows[:, 0] * (centre / mode)).tolist()
        misses += [limit.sign * limit.rescaled(centre, 1.0).bound for limit in self.limits]
        return max([0.0, *misses]) / mode


def scale_of(level: float, spread: float) -> float:
    """What errors are measured against: the level, unless that dwarfs the spread."""
    return min(level, max(_DWARFED * spread, _LEAST_SCALE * level))
