"""A Problem's equalities. Each asks that some linear functionals of q have given values."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bernbench.bases.integration.projection import Projection
from bernbench.bases.local_maps import map_bits, rounded
from bernbench.bases.space import Space
from bernbench.numerics.arithmetic import Array, Floats, precision, to_arb
from bernbench.once import once

TYPING_ERROR = 1e-13
"""Rows this near each other's span differ by the rounding of a point or a factor that was typed."""
MOMENT_ERROR = 1e-55
"""A moment's row is integrated to about 1e-67. Rows this near each other's span are dependent."""


class Equality(ABC):
    """Ec = e for q's Legendre coefficients c, with each side in q's own units.

    A new kind needs only a ``name`` and a ``system``.
    """

    name: str

    @abstractmethod
    def system(self, space: Space, metric: Projection) -> tuple[Array, Array]:
        """E (count, size) and e (count,). They are in arb if the metric is, and else in float64."""

    def written(self, space: Space, metric: Projection, basis: str) -> tuple[Floats, Floats]:
        """The same in float64, for q's coefficients in ``basis``."""
        rows, values = self.system(space, metric)
        return space.rounded_on_basis(rows, basis), values

    @property
    def is_mean(self) -> bool:
        """Whether it asks for the target's mean. If that is on a bound, then so is all of q."""
        return type(self) is Mass

    def as_given(self, space: Space, metric: Projection) -> "Given":
        """The same equality, as its rows and values in arb."""
        if isinstance(self, Given) and type(self).system is Given.system:
            return self
        with precision(map_bits(space.degree)):
            rows, values = self.system(space, metric.in_arb())
            return Given(self.name, to_arb(rows), to_arb(values), metric.norm)


@dataclass(frozen=True)
class Mass(Equality):
    """q has the target's mean, in the metric's own sense: for data, over the weighted points."""

    name = "preserve_mass"

    def system(self, space: Space, metric: Projection) -> tuple[Array, Array]:
        return space.mean_equation(metric)


@dataclass(frozen=True, eq=False)
class Given(Equality):
    """E and e in arb. ``size`` is that of the numbers that went into e, whose rounding it has."""

    name: str
    rows: Array
    values: Array
    size: float = 0.0

    def system(self, space: Space, metric: Projection) -> tuple[Array, Array]:
        return (self.rows, self.values) if metric.is_extended else self._rounded

    @once
    def _rounded(self) -> tuple[Floats, Floats]:
        return rounded(self.rows), self.values.astype(float)

    def written(self, space: Space, metric: Projection, basis: str) -> tuple[Floats, Floats]:
        return rounded(space.on_basis(self.rows, basis)), self.values.astype(float)


@dataclass(frozen=True, eq=False)
class Parity(Given):
    """q(1 − t) = ``sign`` · q(t) on the unit interval."""

    sign: int = 1

    @staticmethod
    def of(name: str, sign: int, space: Space) -> "Parity":
        rows = to_arb(space.asymmetry(sign))
        return Parity(name, rows, to_arb(np.zeros(len(rows))), sign=sign)

    def written(self, space: Space, metric: Projection, basis: str) -> tuple[Floats, Floats]:
        """Bernstein coefficients are mirrored, which is far better conditioned than their modes."""
        rows, values = super().written(space, metric, basis)
        if basis == "bernstein":
            same = np.eye(space.size)
            return (same - self.sign * same[::-1])[: len(rows)] / 2, values
        if basis == "chebyshev":
            return space.asymmetry(self.sign), values
        return rows / np.abs(rows).max(axis=1, keepdims=True, initial=0.0), values
