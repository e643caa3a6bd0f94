"""Follows the central path of a Program with curved cones, in its homogeneous self-dual embedding.

One run is enough, since the embedding finds the size of the optimum by itself. A proximal weight is
lowered as soon as it holds a residual up. The run goes on while it gains; its best point counts.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.optimum import Guess
from bernbench.judging.programs.reference.sparse.certificate import COARSEST, ErrorBound
from bernbench.judging.programs.reference.sparse.equations import Embedded, NewtonEquations
from bernbench.judging.programs.reference.sparse.exact import ExactPoint, FixedPointMatrix, Move
from bernbench.judging.programs.reference.sparse.newton import Newton, Pace, predict_and_correct
from bernbench.judging.programs.reference.sparse.run import (
    DUAL,
    FAR,
    FIRST_WEIGHT,
    MOST_STEPS,
    PATIENCE,
    PRIMAL,
    Run,
)
from bernbench.judging.programs.reference.sparse.scaling import Balanced
from bernbench.numerics.arithmetic import Array, Floats

AIM = 1e-16
"""The run ends at this error. Then x has 8 digits even if it is off by the error's square root."""
_FEW_STEPS = 3
"""Once the error is ample, the run ends if it has not halved in this many steps."""
_PACE = Pace(1e-3, (0.95, 0.95))
"""A bolder step ends so near a curved boundary that the next ones are short."""
_HELD_UP = 0.1
"""A weight falls tenfold after a step in which it held back this share of its residual."""
_BLOCKED = 0.1
"""A step this short, from factors with no digits, shows that the weights must go back up."""
_FAR_OUT = 1e6, 1e12, 1e25
"""Sizes of x or y. Past the first it may be near a ray, and at the last the run ends.

The last shows best which of a ray's entries are 0. But rounding may spoil it on the way, so the
ray is also taken at the second.
"""
_GAIN, _GROWTH = 1e4, 3.0
"""No optimum is attained if x grew by the second factor while the error last fell by the first."""
_SLOW_GROWTH = 1.1
"""This factor is enough where the objective nears 0, as eˣ does while x grows as its logarithm.

Beside an objective that is not 0 such a term passes, as it does in many geometric programs.
"""


class Ending(NamedTuple):
    """What a run came to, in the Program's own units.

    Attributes:
        best: The x and y with the least error, as arb.
        rays: Guesses at a proof that there is no optimum, if the run went far out.
        runs_away: Whether the error fell only as x grew.
    """

    best: tuple[Array, Array]
    rays: list[Guess]
    runs_away: bool


class _Visit(NamedTuple):
    error: ErrorBound
    sizes: Floats
    slacks: Floats


class _EmbeddedRun(Run):
    """From x = 0, with s and y at the cones' centres."""

    def __init__(self, data: Balanced, clock: Clock) -> None:
        newton = Newton(data, clock)  # First, since it refuses a Program that is too large.
        cones, b = data.cones, -data.constant[data.inequalities]
        # A cone that b lies deep in starts as deep, with the same product sᵀy as the others.
        depth = cones.sums(b * cones.centre) / cones.sums(cones.centre**2)
        scales = np.repeat(
            np.where((depth > FAR) & (cones.distances(b) == 0), depth, 1), cones.sizes
        )
        v = np.zeros(data.constant.size)
        v[data.inequalities] = cones.centre / scales
        point = ExactPoint(data, FixedPointMatrix(data.matrix), v, cones.centre * scales)
        super().__init__(point, np.ones(2), newton, np.full(2, FIRST_WEIGHT), _PACE)
        self._kappa, self._least_weights = 1.0, np.zeros(2)

    def find_step(self, equations: NewtonEquations) -> tuple[Move, float]:
        direction, length = predict_and_correct(Embedded(equations, self._kappa), self.pace)
        if length < _BLOCKED and not self._newton.has_digits:
            self._least_weights = np.minimum(10 * self.weights, FIRST_WEIGHT)
        growth = 1 + length * direction.ds[-1]
        self._kappa = (self._kappa + length * direction.dy[-1]) / growth
        return equations.unrotated(direction), length / growth

    def lower_the_weights(self, error: ErrorBound) -> None:
        """A residual at the rounding of the data may be all there is. It stays if it can."""
        is_held = self.held_back > _HELD_UP * self.residuals
        if error.is_ample:
            is_held &= ~self.are_at_rounding
        self.weights = np.maximum(self.weights / np.where(is_held, 10, 1), self._least_weights)

    def rays(self) -> list[Guess]:
        """x and y, the larger first, as far as they may be near a ray."""
        data, sizes, v = self.data, self.sizes, self.point.v * self.data.units
        sides = {DUAL: ("unbounded", data.x), PRIMAL: ("infeasible", data.y)}
        far = (sides[side] for side in np.argsort(-sizes) if sizes[side] > _FAR_OUT[0])
        return [Guess(status, v[part], data.units[part]) for status, part in far]

    def visit(self) -> _Visit:
        return _Visit(self.error(), self.sizes, self.point.s[self.data.cones.linear])


def follow(data: Balanced, clock: Clock) -> Ending:
    """Raises TimeoutError only if the time ends before the error is ample."""
    run = _EmbeddedRun(data, clock)
    visits, best, point = [run.visit()], 0, copy(run.point)
    rays: list[Guess] = []
    try:
        while not _is_over(visits) and run.step():
            visits.append(run.visit())
            run.lower_the_weights(visits[-1].error)
            if visits[-1].error.share < visits[best].error.share:
                best, point = len(visits) - 1, copy(run.point)
            if not rays and run.sizes.max() > _FAR_OUT[1]:
                rays = run.rays()
    except TimeoutError:
        if not visits[best].error.is_ample:
            raise
    point.refresh()
    is_settled = visits[best].error.is_ample and visits[best].error.sees_all
    rays = [] if is_settled else rays + run.rays()
    return Ending(point.in_given_units(), rays, _runs_away(visits[: best + 1]))


def _is_over(visits: list[_Visit]) -> bool:
    now = visits[-1]
    if now.error.is_within(AIM) or not now.sizes.max() < _FAR_OUT[-1] or len(visits) > MOST_STEPS:
        return True
    is_near = any(visit.error.is_ample for visit in visits)
    steps = _FEW_STEPS if is_near else 2 * PATIENCE
    if len(visits) <= steps:
        return False
    before = visits[-1 - steps]
    nears_a_ray = (now.sizes > 2 * before.sizes).any()
    return not (now.error.share < before.error.share / 2 or nears_a_ray)


def _runs_away(visits: list[_Visit]) -> bool:
    last = visits[-1]
    earlier = [visit for visit in visits if visit.error.share > _GAIN * last.error.share]
    if not (earlier and last.error.share <= COARSEST):
        return False
    before, now = max(earlier[-1].sizes[DUAL], 1.0), last.sizes[DUAL]
    # An inequality whose slack is being used up will stop x in the end.
    used = (earlier[-1].slacks - last.slacks).max(initial=0.0)
    nears_zero = last.error.is_of_zero
    is_slow = nears_zero and used <= (now - before) / _GAIN
    return bool(now > (_SLOW_GROWTH if is_slow else _GROWTH) * before)
