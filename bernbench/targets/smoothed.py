"""A target on an interval whose metric has the penalty λ∫₀¹ q″(t)² dt added to it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bernbench.bases.integration.least_squares import gram_matrix, with_enough_bits
from bernbench.bases.integration.projection import Projection
from bernbench.bases.integration.smoothing import (
    assembled,
    cross_validated,
    smoothed,
    smoothed_extended,
)
from bernbench.bases.pieces.spline_fit import on_b_splines, spline_gram
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.bases.space import Space
from bernbench.numerics.arithmetic import Arithmetic, Floats
from bernbench.once import once
from bernbench.targets.data_target import DataTarget
from bernbench.targets.on_pieces import SplineTarget
from bernbench.targets.target import Target
from bernbench.targets.weighted import WeightedTarget


@dataclass(frozen=True)
class SmoothedTarget:
    """``smoothing`` is λ, or "auto" for data. ``inner`` need only determine a straight line."""

    inner: Target | WeightedTarget | DataTarget
    space: Space
    smoothing: float | str

    @property
    def is_expression(self) -> bool:
        return not isinstance(self.inner, DataTarget) and self.inner.is_expression

    @once
    def chosen(self) -> float:
        """λ as a number."""
        if not isinstance(self.smoothing, str):
            return self.smoothing
        count = len(self.inner.as_points(self.space.degree).values)
        return cross_validated(self._plain, self._roughness(), count)

    @once
    def _plain(self) -> Projection:
        space = self.space
        target = SplineTarget(self.inner, space) if isinstance(space, SplineSpace) else self.inner
        with np.errstate(all="ignore"):  # Only R and z are used, so R may be singular.
            return target.project(space.degree)

    def _roughness(self) -> Floats:
        return assembled(self.space.roughness(), self.space.size)

    def project(self, degree: int) -> Projection:
        """The unconstrained optimum with its metric, in float64."""
        penalty = math.sqrt(self.chosen) * self._roughness()
        found = smoothed(self._plain, penalty)
        if not isinstance(self.space, SplineSpace):
            return found
        rows = [found.by_piece, on_b_splines(self.space, penalty, degree - 1)]
        return replace(found, by_piece=sparse.vstack(rows, format="csr"))

    def project_extended(self, degree: int, arithmetic: Arithmetic) -> Projection | None:
        """The same in extended precision, where the target allows that."""
        if (given := self.inner.as_points_extended(degree, arithmetic)) is None:
            return None
        space, bits = self.space, arithmetic.bits

        def attempt() -> Projection | None:
            if isinstance(space, SplineSpace):
                gram = spline_gram(space, given)
            else:
                gram = gram_matrix(*given, degree)
            return smoothed_extended(gram, space.roughness(), self.chosen, given.values, bits)

        found = with_enough_bits(attempt, bits)
        if found is None or isinstance(self.inner, DataTarget):
            return found
        return replace(found, mean_weight=given.mean_weight)
