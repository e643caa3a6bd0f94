"""The tasks that a run still has to do, and who should do which."""

import math
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field

from bernbench.studies.planning.attempt import Attempt
from bernbench.studies.running.tasks import Kind, Result, Task


@dataclass(eq=False)
class Batch:
    """One problem's tasks. If it needs a reference, that task is first and the others wait."""

    tasks: deque[tuple[Kind, Attempt]] = field(default_factory=deque)
    reference: str | None = None
    waiting: bool = False
    unfinished: int = 0


class Backlog:
    """Keeps each worker on one problem, whose caches it has, until only shared ones are left.

    ``stored_reference`` gives the reference that an earlier run found for a problem's key.
    """

    def __init__(
        self, batches: Iterable[Batch], stored_reference: Callable[[str], str | None]
    ) -> None:
        self._fresh = deque(batches)
        self._stored_reference = stored_reference
        self._open: dict[str, Batch] = {}
        self._last: dict[Hashable, Batch] = {}
        self.unfinished = sum(len(batch.tasks) for batch in self._fresh)

    def take(self, worker: Hashable, workers: int, most: int) -> list[Task]:
        """Up to ``most`` tasks of one problem for one of ``workers``; none if none can start."""
        batch = self._last.pop(worker, None)
        if batch is None or batch.waiting or not batch.tasks:
            batch = self._open_next() or self._longest_open()
        if batch is None:
            return []
        self._last[worker] = batch
        batch.waiting = batch.tasks[0][0] == Kind.REFERENCE
        share = len(batch.tasks) if self._fresh else math.ceil(len(batch.tasks) / workers)
        count = 1 if batch.waiting else min(share, most)
        return [Task(*batch.tasks.popleft(), batch.reference) for _ in range(count)]

    def give_back(self, tasks: list[Task]) -> None:
        """Put tasks that were taken and not done at the front again."""
        for task in reversed(tasks):
            batch = self._open[task.attempt.problem.key]
            batch.tasks.appendleft((task.kind, task.attempt))
            batch.waiting = False

    def finish(self, result: Result) -> None:
        """Note a result. A reference lets its problem's other tasks start."""
        self.unfinished -= 1
        batch = self._open[key := result.task.attempt.problem.key]
        batch.unfinished -= 1
        if result.task.kind == Kind.REFERENCE:
            batch.reference, batch.waiting = result.values.get("reference"), False
        if not batch.unfinished:
            del self._open[key]

    def _open_next(self) -> Batch | None:
        if not self._fresh:
            return None
        batch = self._fresh.popleft()
        batch.unfinished = len(batch.tasks)
        kind, attempt = batch.tasks[0]
        if kind != Kind.REFERENCE:
            batch.reference = self._stored_reference(attempt.problem.key)
        self._open[attempt.problem.key] = batch
        return batch

    def _longest_open(self) -> Batch | None:
        ready = (batch for batch in self._open.values() if batch.tasks and not batch.waiting)
        return max(ready, key=lambda batch: len(batch.tasks), default=None)
