"""Workers on this machine. Each outlasts its processes: a hang or a crash becomes a result."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from time import monotonic
from typing import Any

import psutil

from bernbench.errors import Error
from bernbench.judging.verdict import Verdict
from bernbench.studies.running.phases import Enter, Phase, killed
from bernbench.studies.running.tasks import Result, Task, no_answer
from bernbench.studies.running.workers.supervisor import Lost, Stopped, SupervisedProcess

MAX_JOBS = 256
_TURN_SECONDS = 0.1


class _Hosted:
    """The worker's half inside its process."""

    def __init__(self, user_code: bytes, enter: Enter) -> None:
        from bernbench.studies.running.perform import Performer  # The parent needs no solver.

        self._performer = Performer(user_code, enter)

    def environment(self) -> Iterator[str]:
        yield self._performer.environment

    def perform(self, tasks: list[Task], cold: set[str]) -> Iterator[dict[str, Any]]:
        """Each task's values as it ends. ``cold`` backends get no warm-up.

        Quick tasks follow each other with no round trip. After a slow one the rest are left
        undone, so that other workers can share them.
        """
        end = monotonic() + _TURN_SECONDS
        for task in tasks:
            yield self._performer.perform(task, task.attempt.method.backend not in cold)
            if monotonic() > end:
                break


class Worker:
    """Performs tasks in another process, which it reuses until that is lost.

    Once ``stop`` is set, the task in hand raises Stopped. ``memory_limit`` is in gigabytes.
    """

    def __init__(self, user_code: bytes, memory_limit: float | None, stop: threading.Event) -> None:
        self._user_code, self._memory_limit, self._stop = user_code, memory_limit, stop
        self._process: SupervisedProcess | None = None
        self._environment = "{}"
        self._cold: set[str] = set()
        self._excused: Task | None = None

    def perform(self, tasks: list[Task], emit: Callable[[Result], None]) -> int:
        """Emit results for the first of ``tasks``, in order, and return how many: maybe none."""
        if self._stop.is_set():
            raise Stopped
        process, done = self._process or self._start(), 0
        try:
            for values, output in process.call("perform", tasks, self._cold):
                emit(Result(tasks[done], values, self._environment, output))
                done += 1
        except Lost as lost:
            output = self.close()
            if lost.index != done or self._excuse(tasks[done], lost.phase):
                return done
            task, why = tasks[done], lost.why
            if (lost.verdict, lost.phase) == (Verdict.TIMEOUT, Phase.SOLVING):
                why = killed(task.attempt.method.backend, task.attempt.method.time_limit)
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

    def _start(self) -> SupervisedProcess:
        process = self._process = SupervisedProcess(self._memory_limit, self._stop)
        try:
            process.start(_Hosted, self._user_code)
            [(self._environment, _)] = process.call("environment")
        except Lost as lost:
            raise Error(f"A worker failed to start. {lost.why} {self.close()}".strip()) from None
        return process


def default_jobs() -> int:
    """The physical cores that this process may use, since two solvers on one core time badly."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else MAX_JOBS
    return min(allowed, psutil.cpu_count(logical=False) or os.cpu_count() or 1, 16)


class LocalWorkers:
    """``jobs`` workers, each started by its first task and watched by a thread."""

    most_at_once = 64

    def __init__(self, user_code: bytes, memory_limit: float | None, jobs: int) -> None:
        self._stop = threading.Event()
        self._workers = [Worker(user_code, memory_limit, self._stop) for _ in range(jobs)]
        self._threads = [ThreadPoolExecutor(1, "bernbench") for _ in range(jobs)]

    def lanes(self) -> int:
        return len(self._workers)

    def submit(self, lane: int, tasks: list[Task], emit: Callable[[Result], None]) -> Future[int]:
        return self._threads[lane].submit(self._workers[lane].perform, tasks, emit)

    def close(self) -> None:
        self._stop.set()
        for thread, worker in zip(self._threads, self._workers, strict=True):
            thread.submit(worker.close)
        for thread in self._threads:
            thread.shutdown()
