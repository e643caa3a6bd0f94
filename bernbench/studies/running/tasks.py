"""The units of work that go to a worker, what comes back, and who should do which."""

import math
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from bernbench.studies.planning.attempt import Attempt


class Kind(StrEnum):
    """What a task computes. The value is the store's table for it."""

    REFERENCE = "optima"
    CONDITIONING = "conditioning"
    PROGRAM = "programs"
    ATTEMPT = "attempts"


@dataclass(frozen=True, slots=True)
class Task:
    """Compute ``kind`` for this attempt. ``reference`` is JSON, or None where there is none."""

    kind: Kind
    attempt: Attempt
    reference: str | None = None


@dataclass(frozen=True, slots=True)
class Result:
    """The columns that a task yielded, the worker's environment as JSON, and what it printed."""

    task: Task
    values: dict[str, Any]
    environment: str = "{}"
    output: str = ""


def no_answer(task: Task, verdict: str, why: str) -> dict[str, Any]:
    """The values for a task that yielded nothing."""
    if task.kind == Kind.ATTEMPT:
        return {"verdict": str(verdict), "reason": why, "message": why}
    if task.kind == Kind.REFERENCE:
        why = f"No reference for {task.attempt.problem}: {why}"
    return {"message": why}


@dataclass(eq=False)
class ProblemTasks:
    """One problem's tasks. If it needs a reference, that task is first and the others wait."""

    tasks: deque[tuple[Kind, Attempt]] = field(default_factory=deque)
    reference: str | None = None
    waiting: bool = False
    unfinished: int = 0


class TaskQueue:
    """Keeps each worker on one problem, whose caches it has, until only shared ones are left.

    ``stored_reference`` gives the reference that an earlier run found for a problem's key.
    """

    def __init__(
        self, groups: Iterable[ProblemTasks], stored_reference: Callable[[str], str | None]
    ) -> None:
        self._fresh = deque(groups)
        self._groups = {group.tasks[0][1].problem.key: group for group in self._fresh}
        self._stored_reference = stored_reference
        self._open: dict[str, ProblemTasks] = {}
        self._last: dict[Hashable, ProblemTasks] = {}
        self.unfinished = sum(len(group.tasks) for group in self._fresh)

    def add(self, tasks: Iterable[tuple[Kind, Attempt]]) -> None:
        """Add tasks that need no new reference. They go first, while their caches are warm."""
        for kind, attempt in tasks:
            if (key := attempt.problem.key) not in self._groups:
                self._groups[key] = ProblemTasks()
                self._fresh.appendleft(self._groups[key])
            self._groups[key].tasks.append((kind, attempt))
            self._groups[key].unfinished += 1
            self.unfinished += 1

    def take(self, worker: Hashable, workers: int, most: int) -> list[Task]:
        """Up to ``most`` tasks of one problem for one of ``workers``; none if none can start."""
        group = self._last.pop(worker, None)
        if group is None or group.waiting or not group.tasks:
            group = self._open_next() or self._longest_open()
        if group is None:
            return []
        self._last[worker] = group
        group.waiting = group.tasks[0][0] == Kind.REFERENCE
        share = len(group.tasks) if self._fresh else math.ceil(len(group.tasks) / workers)
        count = 1 if group.waiting else min(share, most)
        return [Task(*group.tasks.popleft(), group.reference) for _ in range(count)]

    def give_back(self, tasks: list[Task]) -> None:
        """Put tasks that were taken and not done at the front again."""
        for task in reversed(tasks):
            group = self._open[task.attempt.problem.key]
            group.tasks.appendleft((task.kind, task.attempt))
            group.waiting = False

    def finish(self, result: Result) -> None:
        """Note a result. A reference lets its problem's other tasks start."""
        self.unfinished -= 1
        group = self._open[key := result.task.attempt.problem.key]
        group.unfinished -= 1
        if result.task.kind == Kind.REFERENCE:
            group.reference, group.waiting = result.values.get("reference"), False
        if not group.unfinished:
            del self._open[key], self._groups[key]

    def _open_next(self) -> ProblemTasks | None:
        if not self._fresh:
            return None
        group = self._fresh.popleft()
        group.unfinished = len(group.tasks)
        kind, attempt = group.tasks[0]
        if kind != Kind.REFERENCE:
            group.reference = self._stored_reference(attempt.problem.key)
        self._open[attempt.problem.key] = group
        return group

    def _longest_open(self) -> ProblemTasks | None:
        ready = (group for group in self._open.values() if group.tasks and not group.waiting)
        return max(ready, key=lambda group: len(group.tasks), default=None)
