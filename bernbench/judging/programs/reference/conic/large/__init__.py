"""The method on sparse data, which reaches twelve digits on semidefinite Programs of real size.

``logarithms`` rewrites exponential and power cones. ``reduced`` takes the Program or its dual, and
removes the equalities. ``path`` takes the steps, from the ``newton`` system with its ``factors``
and ``columns``. ``certificate`` checks the outcome against the Program as given.
"""

from collections import deque
from typing import NamedTuple, NoReturn

import numpy as np

from bernbench.errors import Uncertified
from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.doubled import BITS, Doubled
from bernbench.judging.programs.reference.conic.large.certificate import (
    AIM,
    REACH,
    Checked,
    Checker,
)
from bernbench.judging.programs.reference.conic.large.logarithms import with_symmetric_cones
from bernbench.judging.programs.reference.conic.large.path import (
    Iterate,
    flat_descent,
    follow,
    refined,
)
from bernbench.judging.programs.reference.conic.large.reduced import Reduced
from bernbench.judging.programs.reference.optimum import Optimum
from bernbench.judging.programs.reference.sparse.certificate import COARSEST
from bernbench.judging.programs.reference.sparse.convexity import MOST_DEFECT, convexity_defect
from bernbench.judging.refusals import IllPosed, Nonconvex, NoOptimum
from bernbench.numerics.arithmetic import Array, precision
from bernbench.programs.program import Program

_KEPT = 5
"""So many iterates, a digit apart, are kept in case the best one fails its check."""
_DIGITS, _GROWTH = 3, 10
"""Iterates run away if they have grown by this factor since they had so many digits fewer."""


class Stalled(Uncertified):
    """The steps ended at no optimum, and showed no reason."""


def solve(program: Program, clock: Clock) -> Optimum:
    """A certified optimum, to AIM if that is reached in time.

    Raises Uncertified, as IllPosed or as an unproved NoOptimum where that is why, or TimeoutError.
    """
    with precision(2 * BITS), np.errstate(all="ignore"):
        defect, search = _rounding_of_p(program, clock), _Search(program, clock)
        try:
            search.follow_path()
        except TimeoutError:
            if (found := search.result()) is None:
                raise
        else:
            found = search.result() or search.refuse()
        return found._replace(backward_error=max(found.backward_error, defect))


def certify(program: Program, x: Array, y: Array, clock: Clock) -> Optimum:
    """Check a pair from elsewhere, as ``solve`` checks its own."""
    with precision(2 * BITS), np.errstate(all="ignore"):
        checker = Checker(program)
        if (found := checker.optimum(checker.check(Doubled.of(x), Doubled.of(y)))) is None:
            raise Uncertified("This pair does not meet the Program's optimality conditions.")
        defect = _rounding_of_p(program, clock)
        return found._replace(backward_error=max(found.backward_error, defect))


def _rounding_of_p(program: Program, clock: Clock) -> float:
    """The share of its diagonal that makes P semidefinite. Raises Nonconvex if that is no rounding.

    The same pair and objective solve the Program with that share of Σ Pⱼⱼ(xⱼ − x*ⱼ)²/2 added.
    """
    if (defect := convexity_defect(program.P, clock)) > MOST_DEFECT:
        raise Nonconvex("The reference takes convex Programs, and this P is not convex.")
    return defect


class _Seen(NamedTuple):
    """An iterate's estimated error, its largest entry, and its objective."""

    doubt: float
    length: float
    objective: float


class _Search:
    """Follows the path, and says what its iterates prove."""

    def __init__(self, program: Program, clock: Clock) -> None:
        symmetric, self._rows = with_symmetric_cones(program)
        self._data, self._variables = Reduced(symmetric, clock), program.c.size
        self._clock, self._checker = clock, Checker(program)
        self._kept: deque[Iterate] = deque(maxlen=_KEPT)
        self._best: Checked | None = None
        self._last: Iterate | None = None
        self._history: list[_Seen] = []

    def follow_path(self) -> None:
        """Until an iterate is checked to AIM, or the checks stop gaining, or the steps fail."""
        if (pair := self._data.contradiction()) is not None:
            self._claim_if_ray(*pair)
        for iterate in follow(self._data, self._clock):
            if self._last is None and len(iterate.system.kept) < self._data.unknowns:
                self._claim_if_ray(*flat_descent(self._data, iterate))
            self._keep(iterate)
            if self._checker.is_within(iterate.objective, REACH * iterate.doubt, AIM):
                before, best = self._best, self._check(iterate)
                if self._checker.is_within(float(best.objective.high), best.error, AIM):
                    self._kept.clear()
                    return
                if before is not None and best.error > before.error / 2:
                    return

    def _own(self, x: Doubled, y: Doubled) -> tuple[Doubled, Doubled]:
        """Without what ``with_symmetric_cones`` added."""
        return x[: self._variables], y[self._rows]

    def _keep(self, iterate: Iterate) -> None:
        self._last, kept = iterate, self._kept
        length = np.abs(np.append(iterate.x.high[:-1], iterate.system.z.high)).max(initial=0)
        self._history.append(_Seen(iterate.doubt, length, iterate.objective))
        if kept and iterate.doubt >= kept[-1].doubt:
            return
        if len(kept) > 1 and kept[-1].doubt > kept[-2].doubt / 10:
            kept.pop()
        kept.append(iterate)

    def _check(self, iterate: Iterate) -> Checked:
        """The best of ``iterate`` and those that were checked before."""
        found = self._checker.check(*self._own(*refined(self._data, iterate)))
        if self._best is None or found.error < self._best.error:
            self._best = found
        return self._best

    def result(self) -> Optimum | None:
        """The best iterate that passes its check."""
        for iterate in reversed(self._kept):
            could_gain = self._best is None or REACH * iterate.doubt < self._best.error / 2
            if could_gain and self._checker.is_within(iterate.objective, iterate.doubt, COARSEST):
                self._check(iterate)
        if (best := self._best) is None:
            return None
        size, found = abs(best.objective.high), self._checker.optimum(best)
        if found is None or (size <= best.error and self._runs_away()):
            return None  # An objective that only nears 0 has no digit.
        # If the objective moved on, it had only paused. That is an optimum only if it then ran off
        # without limit, where rounding has left the Program a hair short of having one.
        moved = abs(self._history[-1].objective - min(self._history).objective)
        is_by_rounding = found.backward_error and COARSEST * moved > size
        return found if moved <= _GROWTH * best.error or is_by_rounding else None

    def _runs_away(self) -> bool:
        closest = min(self._history)
        before = self._history[: self._history.index(closest)]
        earlier = [seen for seen in before if seen.doubt > closest.doubt * 10**_DIGITS]
        return bool(earlier) and self._history[-1].length > _GROWTH * earlier[-1].length

    def _claim_if_ray(self, x: Doubled, y: Doubled) -> None:
        x, y = self._own(x, y)
        if (claim := self._checker.ray(x.high, y.high)) is not None:
            raise NoOptimum(*claim)

    def refuse(self) -> NoReturn:
        """Raise the reason why there is no result."""
        if (last := self._last) is not None:
            self._claim_if_ray(*self._data.restored(last.x, last.system.z))
            if self._runs_away():
                raise IllPosed(
                    "This Program is ill-posed. Its objective, without the offset, was "
                    f"{last.objective:.6g} and still moving as x or the multipliers grew without "
                    "limit. So its optimum is not attained, or a tiny change of its data moves it."
                )
        raise Stalled(
            f"The reference did not bring this Program's error to {COARSEST:g} of its objective. "
            "It may be too ill-conditioned for steps in float64, or be nearly infeasible."
        )
