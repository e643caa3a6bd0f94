"""Warm up, solve and judge: what a study's worker and ``bernbench solve`` do to an attempt."""

import gc
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from bernbench.backends.contract import RawSolution, Status
from bernbench.backends.registry import Backend
from bernbench.studies.planning.attempt import Method, Subject
from bernbench.studies.running.phases import UNTIMED_LIMIT, Enter, Phase, hard_limit

LEAST_WARM_UP_LIMIT = 5.0


@dataclass
class Sequence:
    """One attempt in a supervised process. ``enter(phase, seconds)`` sets its deadlines.

    Attributes:
        judge: Takes the answer to its score.
        rehearse: Whether to solve a small problem first, so that what loads lazily is not timed.
        repeat_if_under: A solve that takes more seconds than this is not repeated.
        replies: One for each of the method's repeats, as they come.
        answer: That of the first reply.
    """

    subject: Subject
    posed: Any
    method: Method
    backend: Backend
    enter: Enter
    judge: Callable[[Any], Any]
    rehearse: bool
    repeat_if_under: float | None = None
    verbose: bool = False
    replies: list[RawSolution] = field(default_factory=list)
    answer: Any = None
    score: Any = None

    def phases(self) -> Iterator[Phase]:
        """Names each phase before it does it, so that the caller can report, or stop there."""
        assert self.method.time_limit is not None
        limit = hard_limit(self.method.time_limit)
        yield Phase.WARMING_UP
        self._warm_up(limit)
        yield Phase.SOLVING
        self._solve(limit)
        self.enter(Phase.JUDGING, UNTIMED_LIMIT)
        yield Phase.JUDGING
        self.enter(Phase.JUDGING, UNTIMED_LIMIT)  # Anew, since a report ends the phase.
        self.score = self.judge(self.answer)

    def _warm_up(self, limit: float) -> None:
        self.enter(Phase.PREPARING, UNTIMED_LIMIT)
        self.backend.unavailable()  # Imports its packages, however long that takes.
        self.subject.prepare(self.posed, self.method)
        if not self.rehearse:
            return
        is_ours = self.backend.builtin and not self.method.form
        self.enter(Phase.WARMING_UP, UNTIMED_LIMIT if is_ours else max(limit, LEAST_WARM_UP_LIMIT))
        with suppress(BaseException):  # The attempt itself will meet the same error.
            small = self.subject.rehearsal(self.posed)
            self.subject.solve(small, replace(self.method, time_limit=1.0))
        gc.collect()
        gc.freeze()  # Or a collection would now and then walk a whole library inside a timing.

    def _solve(self, limit: float) -> None:
        for _ in range(self.method.repeats):
            self.enter(Phase.SOLVING, limit)
            raw, answer = self.subject.solve(self.posed, self.method, self.verbose)
            if not self.replies:
                self.answer = answer
            self.replies.append(raw)
            if not self._is_worth_repeating(self.replies[0]):
                break

    def _is_worth_repeating(self, first: RawSolution) -> bool:
        if first.status in (Status.TIME_LIMIT, Status.FAILED):
            return False
        most = self.repeat_if_under
        return most is None or first.times is None or first.times.solve < most
