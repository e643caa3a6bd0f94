"""A worker that outlasts its processes: a hang or a crash becomes a result."""

import threading
from collections.abc import Callable

import psutil

from bernbench.errors import Error
from bernbench.judging.verdict import Verdict
from bernbench.studies.running.tasks import Result, Task, no_answer
from bernbench.studies.running.workers.child_side import Phase
from bernbench.studies.running.workers.parent_side import Lost, Process, Stopped


class Worker:
    """Performs tasks in another process, which it reuses until that is lost.

    Once ``stop`` is set, the task in hand raises Stopped. ``memory_limit`` is in gigabytes.
    """

    def __init__(self, user_code: bytes, memory_limit: float | None, stop: threading.Event) -> None:
        self._user_code, self._stop = user_code, stop
        self._memory_limit = memory_limit or 0.75 * psutil.virtual_memory().total / 1e9
        self._process: Process | None = None
        self._environment = "{}"
        self._cold: set[str] = set()
        self._excused: Task | None = None

    def perform(self, tasks: list[Task], emit: Callable[[Result], None]) -> int:
        """Emit results for the first of ``tasks``, in order, and return how many: maybe none."""
        process, done = self._process or self._start(), 0
        try:
            for values, output in process.perform(tasks, self._cold):
                emit(Result(tasks[done], values, self._environment, output))
                done += 1
        except Lost as lost:
            output = self.close()
            if lost.index != done or self._excuse(tasks[done], lost.phase):
                return done
            task, why = tasks[done], lost.why
            if (lost.verdict, lost.phase) == (Verdict.TIMEOUT, Phase.SOLVING):
                backend, limit = task.attempt.method.backend, task.attempt.method.time_limit
                why = f"{backend} was killed for passing the time limit of {limit:g} s."
            emit(Result(task, no_answer(task, lost.verdict, why), self._environment, output))
            return done + 1
        if process.is_bloated():
            self.close()
        return done

    def close(self) -> str:
        """End the process and return its last output. The next task gets a new one."""
        process, self._process = self._process, None
        return process.close() if process else ""

    def _excuse(self, task: Task, phase: Phase) -> bool:
        """Whether a loss in this phase says nothing about ``task``, which then gets another go."""
        if phase == Phase.WARMING_UP:
            self._cold.add(task.attempt.method.backend)
            return True
        if phase == Phase.IDLE and task != self._excused:
            self._excused = task
            return True
        return False

    def _start(self) -> Process:
        if self._stop.is_set():
            raise Stopped
        process = self._process = Process(self._memory_limit, self._stop)
        try:
            self._environment = process.start(self._user_code)
        except Lost as lost:
            raise Error(f"A worker failed to start. {lost.why} {self.close()}".strip()) from None
        return process
