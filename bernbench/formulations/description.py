"""What a Problem asks, as the mathematics needs it: a space, a metric, equalities and limits.

Formulations, the in-house solvers, the reference and the judge read this, not the Problem's fields.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bernbench.bases.curves.piecewise import member_of
from bernbench.bases.curves.polynomial import Polynomial, conversion_bits
from bernbench.bases.domain import Domain
from bernbench.bases.integration.projection import Projection
from bernbench.bases.space import Space
from bernbench.formulations.equalities import Equality
from bernbench.formulations.limits import Limit
from bernbench.formulations.reduction import Reduction, reduce
from bernbench.formulations.reduction.fixed_rows import Infeasible
from bernbench.formulations.reduction.slacks import Point
from bernbench.numerics.arithmetic import EPS, Array, precision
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
        points: The points of the unit simplex that its conditions name.
        reduction: What ``reduced`` found, if this is its result.
    """

    space: Space
    domain: Domain
    find_metric: Callable[[], Projection]
    equalities: tuple[Equality, ...]
    posed: tuple[Limit, ...]
    constraint: str
    points: tuple[Point, ...] = ()
    reduction: Reduction | None = None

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
        return self._reduced if self.conditions and not self.reduction else self

    @once
    def _reduced(self) -> "Description":
        others = (equality for equality in self.equalities if not equality.is_mean)
        given = tuple(equality.as_given(self.space, self.metric) for equality in others)
        means = [equality for equality in self.equalities if equality.is_mean]
        mean = None
        if means:
            (row,), (value,) = means[0].system(self.space, self.metric)
            mean = tuple(row.tolist()), float(value), self.metric.norm
        found = reduce(self.space, self.is_polyhedral, given, mean, self.limits, self.points)
        if found is None:
            raise Infeasible("No polynomial meets the conditions.")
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
    def conditions(self) -> tuple[Equality | Limit, ...]:
        """Its parts other than the mean, one bound on each side, and a shape.

        A constant always meets those, and solvers rely on that. Any other part needs reduction.
        """
        found: list[Equality | Limit] = [each for each in self.equalities if not each.is_mean]
        first_bounds: dict[int, float] = {}
        for limit in self.posed:
            if limit.is_bound:
                is_usual = first_bounds.setdefault(limit.sign, limit.bound) == limit.bound
            else:
                is_usual = limit.is_shape and self.constraint != "sos"
            if not is_usual or (limit.form and self.space.has_derivative(limit.order)):
                found.append(limit)
        return tuple(found)

    @once
    def is_plain(self) -> bool:
        """Whether it has no more than bounds and the mean, in L2."""
        has_shape = any(limit.order for limit in self.posed)
        return not (self.conditions or has_shape) and self.metric.factor is None

    def polynomial(self, coefficients: Array, basis: str) -> Polynomial:
        """The curve with these coefficients, which knows if a bound or a shape was asked of it."""
        curve = member_of(self.space, self.domain, coefficients, basis)
        curve.constrained = not all(limit.is_number for limit in self.posed)
        return curve

    def total_error(self, polynomial: Polynomial) -> float:
        """The root of what is minimised: ‖f − q‖, with the penalty of any smoothing."""
        with precision(conversion_bits(self.space.degree)):
            return self.metric.total_error(polynomial.extended("legendre"))

    @property
    def is_polyhedral(self) -> bool:
        """Whether each limit is a finite number of linear inequalities."""
        return self.constraint == "linear"

    @property
    def sides(self) -> list[tuple[int, float]]:
        """(sign, bound) for each limit on q's own values."""
        own = (limit for limit in self.limits if limit.is_bound)
        return list(dict.fromkeys((limit.sign, limit.bound) for limit in own))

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
        if not self.conditions:
            return 0.0
        centre, mode = self.centre, self.space.constant_mode
        rows, values = self.equations(self.metric)
        misses = np.abs(values - rows[:, 0] * (centre / mode)).tolist()
        misses += [limit.sign * limit.rescaled(centre, 1.0).bound for limit in self.limits]
        return max([0.0, *misses]) / mode


def scale_of(level: float, spread: float) -> float:
    """What errors are measured against: the level, unless that dwarfs the spread."""
    return min(level, max(_DWARFED * spread, _LEAST_SCALE * level))
