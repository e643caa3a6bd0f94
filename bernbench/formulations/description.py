"""What a Problem asks, as the mathematics needs it: a space, a metric, equalities and limits.

Formulations, the in-house solvers, the reference and the judge read this, not the Problem's fields.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from bernbench.bases.arithmetic import Array
from bernbench.bases.domain import EPS, Domain
from bernbench.bases.polynomial import Polynomial
from bernbench.bases.projection import Projection
from bernbench.bases.space import Space
from bernbench.errors import Unsupported
from bernbench.formulations.equalities import Equality
from bernbench.formulations.limits import Limit
from bernbench.formulations.parts import Part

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
    """

    space: Space
    domain: Domain
    find_metric: Callable[[], Projection]
    equalities: tuple[Equality, ...]
    posed: tuple[Limit, ...]
    constraint: str
    parts: frozenset[Part]

    def require_accepted(self, who: str, accepted: Collection[Part]) -> None:
        """Raise Unsupported if it has a part that ``who`` does not accept."""
        if refused := self.parts.difference(accepted):
            raise Unsupported(f"{who} cannot take a Problem with {min(refused)}.")

    @property
    def metric(self) -> Projection:
        """R and z, in float64."""
        return self.find_metric()

    @property
    def limits(self) -> tuple[Limit, ...]:
        """The inequalities, without a bound that is too far away for any polynomial to reach."""
        if "limits" not in vars(self):
            inward = (limit.sign * limit.bound for limit in self.posed)
            reach = _FAR * (max([self.metric.norm, *inward]) or 1.0)
            near = (limit for limit in self.posed if limit.sign * limit.bound >= -reach)
            vars(self)["limits"] = tuple(near)
        return vars(self)["limits"]

    def polynomial(self, coefficients: Array, basis: str) -> Polynomial:
        return Polynomial(coefficients, basis, self.domain)

    @property
    def is_polyhedral(self) -> bool:
        """Whether each limit is a finite number of linear inequalities."""
        return self.constraint == "linear"

    @property
    def sides(self) -> list[tuple[int, float]]:
        """(sign, bound) for each limit on q's own values."""
        return [(limit.sign, limit.bound) for limit in self.limits if not limit.order]

    @property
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

    @property
    def centre(self) -> float:
        """The constant within the bounds that is nearest the target."""
        low, high = self.bounds
        return min(max(float(self.metric.z[0]) * self.space.constant_mode, low), high)

    def sizes(self) -> tuple[float, float]:
        """The level, which is ‖f‖ or ‖centre‖ if that is more, and the spread ‖f − centre‖.

        A constant target has only rounding for a spread, and gets its level instead.
        """
        metric, centre = self.metric, self.centre / self.space.constant_mode
        mean, *rest = metric.z.tolist()
        variation = math.hypot(metric.error, *rest)
        level = max(math.hypot(mean, variation), abs(centre))
        if metric.greatest - metric.least <= _CONSTANT * max(metric.greatest, -metric.least):
            return level, level
        return level, math.hypot(mean - centre, variation)


def scale_of(level: float, spread: float) -> float:
    """What errors are measured against: the level, unless that dwarfs the spread."""
    return min(level, max(_DWARFED * spread, _LEAST_SCALE * level))
