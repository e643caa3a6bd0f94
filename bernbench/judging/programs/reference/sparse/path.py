"""Follows the central path of a QP or LP to a gap far below float64's rounding.

One run, with proximal weights that LDLᵀ can bear, finishes most Programs. Three things stop it:

- It creeps, because the optimum is far larger than its start. The next run starts further out.
- A residual stalls, because the Program is ill-conditioned. The next run goes back to before the
  stall, with a smaller weight on that side.
- A residual stalls near 1e-16, because decimal data that were degenerate are not quite so in
  float64. Careful runs follow, with far smaller weights and shorter steps. If none converges, the
  Program may miss having an optimum by that much, and the stalled run solves a neighbour.
"""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.sizes import typical
from bernbench.judging.programs.reference.sparse.certificate import ErrorBound
from bernbench.judging.programs.reference.sparse.equations import largest
from bernbench.judging.programs.reference.sparse.exact import ExactPoint, FixedPointMatrix
from bernbench.judging.programs.reference.sparse.newton import Newton, Pace
from bernbench.judging.programs.reference.sparse.run import (
    DUAL,
    FAR,
    FIRST_WEIGHT,
    MOST_STEPS,
    PATIENCE,
    PRIMAL,
    Run,
    by_side,
)
from bernbench.judging.programs.reference.sparse.scaling import Balanced
from bernbench.numerics.arithmetic import Floats

_QUICK, _CAREFUL = Pace(1e-6, (0.99, 0.9999)), Pace(1e-2, (0.99, 0.99))
_CAREFUL_WEIGHTS = (1e-22, 1e-12), (1e-22, 1e-22), (1e-19, 1e-10), (1e-26, 1e-14)
"""Each careful run has a weight for the side that stalled, and one for the other.

The first must be below the residual, and too small a product leaves the steps no digits.
"""
_FACTOR = 1e3
"""A weight falls by this factor after a stall, and a start grows by it after a run that crept."""
_DIVERGED = 1e7
"""A run ends when x or y is this many times as large as it started."""
_MOST_RUNS = 10


class _End(Enum):
    CONVERGED = auto()
    STALLED = auto()
    CREPT = auto()
    DIVERGED = auto()


class _Start(NamedTuple):
    """A point, and the sizes that x and y are expected to have."""

    v: Floats
    s: Floats
    sizes: Floats


def candidates(data: Balanced, tolerance: float, clock: Clock) -> Iterator[ExactPoint]:
    """The ends of the runs that may be an optimum, the best first. There is at least one."""
    newton, matrix = Newton(data, clock), FixedPointMatrix(data.matrix)
    first = start = _first_start(data, newton)
    weights, stuck_at = np.full(2, FIRST_WEIGHT), np.full(2, np.inf)

    def run_from(start: _Start, weights: Floats, careful: bool) -> _Run:
        return _Run(
            ExactPoint(data, matrix, start.v, start.s), start.sizes, newton, weights, careful
        )

    for _ in range(_MOST_RUNS):
        run = run_from(start, weights, careful=False)
        end = run.follow(tolerance)
        if end == _End.STALLED and not run.is_at_rounding():
            start = run.before_the_stall()
            weights[run.side] /= _FACTOR
            continue
        if end in (_End.CONVERGED, _End.STALLED) or not start.s.size:
            break
        # Where a far larger start ends at the same residual, there is probably no optimum.
        before, stuck_at = stuck_at, by_side(data, run.point.residual)
        if np.isclose(before, stuck_at, rtol=0.1, atol=0)[run.side]:
            break
        first = start = run.larger(first)
    if end == _End.STALLED:
        for pair in _CAREFUL_WEIGHTS:
            small = np.minimum(weights, pair if run.side == DUAL else pair[::-1])
            careful = run_from(run.before_the_stall(), small, careful=True)
            if careful.follow(tolerance) == _End.CONVERGED:
                yield careful.point
        run.close_the_gap(tolerance)
    run.point.refresh()
    yield run.point


def _first_start(data: Balanced, newton: Newton) -> _Start:
    """Mehrotra's: the least-squares point, with s and y shifted until they are positive."""
    rows = data.inequalities
    beyond = np.maximum(-data.constant[rows] - FAR, 0.0)
    rhs, diagonal = -data.constant, np.full(data.constant.size, -10 * FIRST_WEIGHT)
    rhs[rows] -= beyond
    diagonal[data.x], diagonal[rows] = 10 * FIRST_WEIGHT, -1.0
    v = newton.solve(diagonal, rhs)
    s, y = (part - 1.5 * part.min(initial=0.0) + 1 / _FACTOR for part in (-v[rows], v[rows]))
    if s.size:
        s, y = s + s @ y / (2 * y.sum()), y + s @ y / (2 * s.sum())
    v[rows] = y * s / (s + beyond)
    of_x, of_y = by_side(data, v)
    return _Start(v, s + beyond, np.array([max(of_x, typical(s)) or 1.0, of_y or 1.0]))


class _Run(Run):
    """A run that can go back. ``side`` is the one whose residual adds more to the error."""

    def __init__(
        self, point: ExactPoint, expected: Floats, newton: Newton, weights: Floats, careful: bool
    ) -> None:
        super().__init__(point, expected, newton, weights, _CAREFUL if careful else _QUICK)
        self._careful = careful
        self._checkpoints: list[tuple[float, _Start]] = []
        self.side = PRIMAL

    def follow(self, tolerance: float) -> _End:
        """Take steps until the run converges, or it is clear that it will not."""
        history: list[ErrorBound] = []
        for _ in range(MOST_STEPS):
            if (error := self.error()).is_within(tolerance):
                self.point.refresh()
                if (error := self.error()).is_within(tolerance):
                    return _End.CONVERGED
            if not (self.sizes < _DIVERGED * self.expected).all():
                return _End.DIVERGED
            history.append(error)
            self.side = PRIMAL if error.primal > error.dual else DUAL
            if self._is_stalled(history):
                return _End.STALLED
            has_grown = (self.sizes > self.expected).any()
            patience = PATIENCE if has_grown and not self._careful else 2 * PATIENCE
            if len(history) > patience and not error.is_half_of(history[-1 - patience]):
                return _End.STALLED if self.is_at_rounding() else _End.CREPT
            if not self.step():
                return _End.DIVERGED
        return _End.CREPT

    def _is_stalled(self, history: list[ErrorBound]) -> bool:
        """Whether the proximal weight holds a residual up, while the gap goes on closing."""
        if len(history) < 3:
            return False
        before, now = history[-3][self.side], history[-1][self.side]
        if self._careful and self.weights[self.side] == self.weights.min():
            return False  # A careful run often needs many steps for the side that it is about.
        is_held = self.held_back[self.side] > 0.3 * self.residuals[self.side]
        # Near rounding a residual that still falls is left to fall, for a careful run is costly.
        is_slow = now > before * (0.3 if self.is_at_rounding() else 0.03)
        return bool(is_held and is_slow and now > _FACTOR * history[-1].gap)

    def is_at_rounding(self) -> bool:
        return bool(self.are_at_rounding[self.side])

    def step(self) -> bool:
        at, mu = self.point, self.mu
        if not self._checkpoints or mu <= self._checkpoints[-1][0] / 10:
            sizes = np.maximum(self.sizes, self.expected)
            self._checkpoints.append((mu, _Start(at.v, at.s, sizes)))
        return super().step()

    def close_the_gap(self, tolerance: float) -> None:
        """Go on past a stall, until only the residuals are left."""
        for _ in range(MOST_STEPS):
            if self.error().gap < tolerance / _FACTOR or not self.step():
                return

    def before_the_stall(self) -> _Start:
        """The last point at which the gap still hid the residual that stalled."""
        level = self.residuals[self.side] if self.point.s.size else 0.0
        earlier = [start for mu, start in self._checkpoints if mu >= level]
        return earlier[-1] if earlier else self._checkpoints[0][1]

    def larger(self, start: _Start) -> _Start:
        """``start``, with s or y far beyond this run's, whichever of x and y has grown more."""
        sizes, rows = np.maximum(self.sizes, start.sizes), self.data.inequalities
        side = int(np.argmax(sizes / start.sizes))
        v, s, expected = start.v.copy(), start.s, start.sizes.copy()
        expected[side] = _FACTOR * sizes[side]
        if side == DUAL:
            s = s + expected[side]
        else:
            v[rows] *= expected[side] / largest(v[rows])
        return _Start(v, s, expected)
