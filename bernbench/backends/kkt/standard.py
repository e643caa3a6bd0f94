"""A Problem in the units that the in-house solvers work in: q = centre + unit · c.

The unit follows the target's spread, so that a solver sees the same numbers at any level and scale.
"""

import math
from typing import Any

from bernbench.backends.kkt.elimination import Elimination
from bernbench.formulations.description import Description, scale_of
from bernbench.formulations.limits import Limit
from bernbench.numerics.arithmetic import Floats, power_of_two
from bernbench.once import once

_SPREADS = 4
"""Solvers' tolerances are shares of the level, or of this many times the spread if that is less."""
_NO_ROOM = 2e-14
"""A distance from a constant, as a share of the problem's size, that is only rounding."""


def leaves_no_room(room: Any, size: float, count: int) -> Any:
    """Whether a mean ``room`` inside a bound makes every feasible q a constant but for rounding.

    ``count`` coefficients with that mean and that bound are within room · √count of it, in rms.
    """
    return room * math.sqrt(count) <= _NO_ROOM * size


class Standard:
    """``size`` is what a solver's own thresholds are shares of, and ``unit`` is just below it."""

    def __init__(self, asked: Description) -> None:
        self.asked, self.centre = asked, asked.centre
        level, spread = asked.sizes
        self.size, self.scale = min(level, _SPREADS * spread), scale_of(level, spread)
        self.unit = power_of_two(self.size)

    @once
    def limits(self) -> list[Limit]:
        """The limits on c."""
        return [limit.rescaled(self.centre, self.unit) for limit in self.asked.limits]

    @once
    def z(self) -> Floats:
        z = self.asked.metric.z.copy()
        z[0] -= self.centre / self.asked.space.constant_mode
        return z / self.unit

    @once
    def equations(self) -> tuple[Floats, Floats]:
        """The equalities on c."""
        asked = self.asked
        rows, values = asked.equations(asked.metric)
        values = values - rows[:, 0] / asked.space.constant_mode * self.centre
        # The centre has the target's mean, so what is left of that is rounding.
        if asked.keeps_mean:
            values[0] = 0.0
        return rows, values / self.unit

    @once
    def elimination(self) -> Elimination:
        asked = self.asked
        sizes: Floats | float | None = None
        if asked.reduction:
            sizes = asked.space.coordinate_sizes() if asked.is_polyhedral else 1.0
        return Elimination(asked.metric.factor, self.z, *self.equations, sizes)

    @property
    def is_on_a_bound(self) -> bool:
        """Whether the bounds meet, the target is nowhere inside, or its mean is held on one."""
        (lower, upper), metric = self.asked.bounds, self.asked.metric
        if lower == upper or metric.greatest <= lower or metric.least >= upper:
            return True
        room = min(self.centre - lower, upper - self.centre)
        return self.asked.keeps_mean and leaves_no_room(room, self.unit, self.asked.space.size)

    def legendre(self, c: Floats) -> Floats:
        """q's Legendre coefficients."""
        q = self.unit * c
        q[0] += self.centre / self.asked.space.constant_mode
        return q

    def rounding(self, c: Floats, rows: Floats, multipliers: Floats) -> float:
        """How far rounding the metric's factor moves an optimum with these active rows."""
        metric = self.asked.metric
        if metric.factor is None:
            return 0.0
        residual = math.hypot(metric.error / self.unit, *(metric.factor @ c - self.z))
        return self.elimination.rounding(c, residual, rows, multipliers)

    def relative(self, distance: float) -> float:
        """A distance in these units, as a share of the Problem's scale."""
        return distance * (self.size / self.scale) if self.scale else distance
