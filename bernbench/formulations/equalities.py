"""A Problem's equalities. Each asks that some linear functionals of q have given values."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import factorial
from typing import ClassVar

import numpy as np
from flint import arb

from bernbench.bases.arithmetic import Array, to_arb
from bernbench.bases.projection import Projection
from bernbench.bases.space import Space
from bernbench.formulations.parts import Part


class Equality(ABC):
    """Ec = e for q's Legendre coefficients c, with each side in q's own units.

    ``is_mean`` says that E is a mean of q over the domain. If e is on a bound, then so is all of q.
    """

    part: ClassVar[Part] = Part.EQUALITY
    is_mean: ClassVar[bool] = False

    @abstractmethod
    def system(self, space: Space, metric: Projection) -> tuple[Array, Array]:
        """E (count, size) and e (count,). They are in arb if the metric is, and else in float64."""


@dataclass(frozen=True)
class Mass(Equality):
    """q has the target's mean, in the metric's own sense: for data, over the weighted points."""

    part = Part.MASS
    is_mean = True

    def system(self, space: Space, metric: Projection) -> tuple[Array, Array]:
        row = np.eye(1, space.size) if metric.factor is None else metric.factor[:1]
        if metric.is_extended:
            mode = arb(factorial(space.dimension)).sqrt().mid()
            return to_arb(row) * mode, metric.z[:1] * mode
        return row * space.constant_mode, metric.z[:1] * space.constant_mode
