"""Workers on this machine."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import psutil

from bernbench.studies.running.tasks import Result, Task
from bernbench.studies.running.workers.restarting_worker import Worker

MAX_JOBS = 256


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
