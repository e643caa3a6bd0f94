"""The tasks that a run still has to do, and who should do which."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field

from bernbench.studies.attempt import Attempt
from bernbench.studies.workers.tasks import Kind, Result, Task


@dataclass(eq=False)
class Batch:
    """One problem's tasks. If it needs a reference, that task is first and the others wait."""

    tasks: deque[tuple[Kind, Attempt]] = field(default_factory=deque)
    reference: str | None = None
    waiting: bool = False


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

    def take(self, worker: Hashable) -> Task | None:
        """The next task for ``worker``, or None if none can start now."""
        batch = self._last.pop(worker, None)
        if batch is None or batch.waiting or not batch.tasks:
            batch = self._open_next() or self._longest_open()
        if batch is None:
            return None
        self._last[worker] = batch
        kind, attempt = batch.tasks.popleft()
        batch.waiting = kind == Kind.REFERENCE
        if not batch.tasks and not batch.waiting:
            del self._open[attempt.problem.key]
        return Task(kind, attempt, batch.reference)

    def finish(self, result: Result) -> None:
        """Note a result. A reference lets its problem's other tasks start."""
        self.unfinished -= 1
        if result.task.kind == Kind.REFERENCE:
            batch = self._open[key := result.task.attempt.problem.key]
            batch.reference, batch.waiting = result.values.get("reference"), False
            if not batch.tasks:
                del self._open[key]

    def _open_next(self) -> Batch | None:
        if not self._fresh:
            return None
        batch = self._fresh.popleft()
        kind, attempt = batch.tasks[0]
        if kind != Kind.REFERENCE:
            batch.reference = self._stored_reference(attempt.problem.key)
        self._open[attempt.problem.key] = batch
        return batch

    def _longest_open(self) -> Batch | None:
        ready = (batch for batch in self._open.values() if not batch.waiting)
        return max(ready, key=lambda batch: len(batch.tasks), default=None)
