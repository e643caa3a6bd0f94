"""The Newton system of a large Program, solved by conjugate gradients on a factor in float64."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from bernbench.judging.programs.reference.conic.doubled import Doubled, rounded
from bernbench.judging.programs.reference.conic.large.factors import SchurFactoriser
from bernbench.judging.programs.reference.conic.large.reduced import Reduced
from bernbench.numerics.arithmetic import Floats

_STEP_ERROR = 1e-4
"""A step may be wrong by this share of λ. The next, at a hundredth of the gap, can undo that."""
_ROUNDS = 12
"""A factor that needs more rounds of conjugate gradients than this has lost its accuracy."""


class Estimate(NamedTuple):
    """For each right-hand side: (x, 0), Gx, and the residual that is left.

    ``error`` is the largest error in Gx that those residuals show.
    """

    x: Doubled
    images: Floats
    left: Floats
    error: float


class ScaledSystem:
    """The data as they are seen from the iterate (x, 1), s = B⁻¹λ and z = Bᵀλ."""

    def __init__(
        self,
        data: Reduced,
        factoriser: SchurFactoriser,
        x: Doubled,
        scaling: list[Any],
        point: Floats,
    ) -> None:
        self._data, self._factoriser, self._scaling = data, factoriser, scaling
        self._factor = factoriser.factor(scaling)
        self.kept = factoriser.kept
        slack = data.slack(x)
        self._tolerance = _STEP_ERROR * np.sqrt(point @ point / max(data.cone.identity.sum(), 1))
        # What float64 does to h is about the worst that it does to any product with G. A second
        # product, which rounds differently, shows how much that is.
        self.h = self.scaled(slack.high)
        lost = np.linalg.norm(self.scaled(3 * slack.high) / 3 - self.h)
        self._is_doubled = bool(lost > self._tolerance)
        if lost > _STEP_ERROR * self._tolerance:
            self.h, self.z = self.scaled(slack).high, self.unscaled(Doubled(point))
        else:
            self.z = Doubled(self.unscaled(point))
        self.residual = data.residual(x, self.z)

    def scaled(self, ds: Any) -> Any:
        """B·ds."""
        return self._data.cone.apply(self._scaling, ds)

    def unscaled(self, dz: Any) -> Any:
        """Bᵀ·dz."""
        return self._data.cone.apply(self._scaling, dz, transposed=True)

    def solve(self, targets: Floats, cuts: Floats) -> tuple[Doubled, Floats, Floats]:
        """As ``NewtonSystem.solve``, with (x, 0) for each u. Raises LinAlgError if it cannot."""
        while True:
            estimates = self.estimates(targets, self.residual * cuts[:, None], self._is_doubled)
            for x, images, _, error in islice(estimates, _ROUNDS):
                if error <= self._tolerance:
                    return x, images, x[:, self._data.free].dot(self.residual).high
            if self._is_doubled:
                if not self._factoriser.drop_method():
                    raise np.linalg.LinAlgError
                self._factor = self._factoriser.factor(self._scaling)
            self._is_doubled = True

    def estimates(
        self, targets: Floats, residuals: Doubled, is_doubled: bool = True
    ) -> Iterator[Estimate]:
        """Ever better u with (P + GᵀG)u = Gᵀw − r, for each target w and residual r."""
        data, kept = self._data, self.kept
        number: Any = Doubled.of if is_doubled else rounded

        def left_by(x: Doubled, images: Floats) -> Doubled:
            return -(residuals + data.residual(number(x), self.unscaled(number(targets - images))))

        images = np.zeros(targets.shape)
        x = self._factoriser.direction(Doubled(np.zeros((len(targets), len(kept)))))
        direction, squares = self._factor.solve(left_by(x, images)[:, kept])
        while True:
            dx = self._factoriser.direction(direction)
            image = rounded(self.scaled(data.slack(number(dx))))
            length = _ratios(squares, (image**2).sum(axis=1) + data.curvature(dx))
            x, images = x + dx * length, images + image * length
            left, before = left_by(x, images), squares
            correction, squares = self._factor.solve(left[:, kept])
            yield Estimate(x, images, left.high, np.sqrt(squares.max()))
            direction = correction + direction * _ratios(squares, before)


def _ratios(above: Floats, below: Floats) -> Floats:
    """``above / below`` as a column, with 0 where nothing is left to solve for."""
    return np.divide(above, below, np.zeros(above.shape), where=below > 0)[:, None]
