"""One reusable worker process, as its parent sees it: a Pebble pool of one, under watch.

Pebble's own time limit would cover a whole task. Here the worker publishes a deadline for each
phase, so that loading and judging cannot use up a solver's time.
"""

import math
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, wait
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.process import BaseProcess
from time import monotonic
from types import ModuleType
from typing import Any

import psutil
from pebble import ProcessExpired, ProcessPool

from bernbench.errors import Error
from bernbench.studies.verdict import Verdict
from bernbench.studies.workers import child
from bernbench.studies.workers.child import Phase
from bernbench.studies.workers.tasks import Result, Task, no_answer

_SPAWN = multiprocessing.get_context("spawn")
_SPAWNING = threading.Lock()
_POLL_SECONDS = 0.05
_START_SECONDS = 600.0
_OUTPUT_KEPT = 4000
_OUTPUT_MOST = 20_000_000
_DURING = {
    Phase.IDLE: "before it began the task",
    Phase.PREPARING: "outside the solver",
    Phase.WARMING_UP: "while warming up",
    Phase.SOLVING: "while solving",
    Phase.JUDGING: "while the answer was judged",
}


class Stopped(Exception):
    """The run is over, and the task in hand is to leave no trace."""


class _Lost(Exception):
    """The process died, or must be killed."""

    def __init__(self, verdict: Verdict, why: str, phase: Phase) -> None:
        self.verdict, self.why, self.phase = verdict, why, phase


class Worker:
    """Performs one task at a time in another process, which it replaces when that is lost.

    Once ``stop`` is set, the task in hand raises Stopped. ``memory_limit`` is in gigabytes.
    """

    def __init__(self, shipment: bytes, memory_limit: float | None, stop: threading.Event) -> None:
        self._shipment, self._stop = shipment, stop
        self._memory_limit = memory_limit or 0.75 * psutil.virtual_memory().total / 1e9
        self._process: _Process | None = None
        self._environment = "{}"
        self._cold: set[str] = set()

    def perform(self, task: Task, second_try: bool = False) -> Result:
        """The task's result. A hang or a crash is a result too."""
        process = self._process or self._start()
        backend = task.attempt.method.backend
        try:
            values = process.call(child.perform, task, backend not in self._cold)
            return Result(task, values, self._environment, process.output())
        except _Lost as lost:
            output = process.output()
            self.close()
            # Neither says anything about this task, so it gets a fresh process.
            if lost.phase == Phase.WARMING_UP:
                self._cold.add(backend)
                return self.perform(task, second_try)
            if lost.phase == Phase.IDLE and not second_try:
                return self.perform(task, second_try=True)
            limit = task.attempt.method.time_limit
            why = lost.why
            if (lost.verdict, lost.phase) == (Verdict.TIMEOUT, Phase.SOLVING):
                why = f"{backend} was killed for passing the time limit of {limit:g} s."
            return Result(task, no_answer(task, lost.verdict, why), self._environment, output)

    def close(self) -> None:
        """Kill the process and all that it started. The next task gets a new one."""
        process, self._process = self._process, None
        if process:
            process.close()

    def _start(self) -> "_Process":
        if self._stop.is_set():
            raise Stopped
        process = self._process = _Process(self._memory_limit, self._stop)
        try:
            self._environment = process.call(child.start, self._shipment)
        except _Lost as lost:
            message = f"A worker process failed to start. {lost.why} {process.output()}"
            self.close()
            raise Error(message.strip()) from None
        process.output()
        return process


class _Process:
    """A process from its start to its end."""

    def __init__(self, memory_limit: float, stop: threading.Event) -> None:
        self._memory_limit, self._stop = memory_limit, stop
        self._state = _SPAWN.RawArray("d", [Phase.IDLE, monotonic() + _START_SECONDS])
        self._log, self._log_name = tempfile.mkstemp(prefix="bernbench-", suffix=".log")
        self._context = _OneProcessContext()
        self._pool = ProcessPool(
            max_workers=1,
            initializer=child.initialize,
            initargs=(self._state, self._log_name),
            context=self._context,  # type: ignore[arg-type]
        )

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """``function(*arguments)`` in the process. Raises _Lost or Stopped."""
        try:
            if self._context.process is None:
                with _bare_spawn():
                    future = self._pool.schedule(function, arguments)
            else:
                future = self._pool.schedule(function, arguments)
        except RuntimeError as error:
            raise self._death(error) from None
        while not wait([future], _POLL_SECONDS).done:
            self._watch()
        try:
            value = future.result()
        except (ProcessExpired, BrokenExecutor) as error:
            raise self._death(error) from None
        if function is child.start:
            self._state[1] = math.inf
            self._unlink_log()  # Both ends have it open, and kill -9 now leaves no file behind.
        return value

    def output(self) -> str:
        """The end of what the process has printed since the last call."""
        if not (size := os.fstat(self._log).st_size):
            return ""
        os.lseek(self._log, max(size - 5 * _OUTPUT_KEPT, 0), os.SEEK_SET)
        text = os.read(self._log, 5 * _OUTPUT_KEPT).decode(errors="replace")
        os.ftruncate(self._log, 0)
        # The list that ends a segfault's traceback would crowd out all the rest.
        return text.partition("\nExtension modules: ")[0][-_OUTPUT_KEPT:]

    def close(self) -> None:
        self._pool.stop()
        if (process := self._context.process) and process.pid:
            _kill_tree(process.pid, process.is_alive())
            self._pool.join()
            process.join()
        os.close(self._log)
        self._unlink_log()

    def _unlink_log(self) -> None:
        with suppress(OSError):
            os.unlink(self._log_name)

    def _watch(self) -> None:
        if self._stop.is_set():
            raise Stopped
        phase, deadline = Phase(int(self._state[0])), self._state[1]
        if monotonic() > deadline:
            raise _Lost(Verdict.TIMEOUT, f"The worker was killed, stuck {_DURING[phase]}.", phase)
        process = self._context.process
        assert process is not None
        if process.exitcode is not None or not self._pool.active:
            raise self._death(None)
        with suppress(psutil.Error):
            if psutil.Process(process.pid).memory_info().rss > 1e9 * self._memory_limit:
                why = f"The worker was killed for using over {self._memory_limit:.3g} GB of memory"
                raise _Lost(Verdict.CRASHED, f"{why} {_DURING[phase]}.", phase)
        if os.fstat(self._log).st_size > _OUTPUT_MOST:
            os.ftruncate(self._log, 0)

    def _death(self, error: Exception | None) -> Exception:
        if self._stop.is_set():
            return Stopped()
        process, phase = self._context.process, Phase(int(self._state[0]))
        if process is None or process.pid is None:
            cause = error.__cause__ or error if error else None
            return Error(f"Cannot start a worker process: {cause}. Try fewer jobs.")
        process.join(1)
        code = process.exitcode
        if code is None:
            how = "stopped answering"
        elif code < 0:
            known = -code in set(signal.Signals)
            how = f"died of {signal.Signals(-code).name if known else f'signal {-code}'}"
        else:
            how = f"exited with code {code}"
        hint = " That usually means that memory ran out." if code == -9 else ""
        return _Lost(Verdict.CRASHED, f"The worker {how} {_DURING[phase]}.{hint}", phase)


def _kill_tree(pid: int, alive: bool) -> None:
    family = []
    with suppress(psutil.Error):
        if alive:
            family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)  # Reaches the children of a worker that has died.
    for member in family:
        with suppress(psutil.Error):
            member.kill()


class _NoLock:
    """A pool's only worker shares its pipes with nobody, and real locks would leak if killed."""

    def acquire(self, block: bool = True, timeout: float | None = None) -> bool:
        return True

    def release(self) -> None:
        return None


class _OneProcessContext:
    """The spawn context for Pebble, good for one process: its death breaks the pool."""

    Pipe = staticmethod(_SPAWN.Pipe)
    RLock = _NoLock

    def __init__(self) -> None:
        self.process: BaseProcess | None = None

    def Process(self, **arguments: Any) -> BaseProcess:
        if self.process is not None:
            raise OSError("The worker process has ended.")
        self.process = _SPAWN.Process(**arguments)
        return self.process


@contextmanager
def _bare_spawn() -> Iterator[None]:
    """Let a process be spawned from any script, notebook or Dask worker.

    With ``__main__`` hidden the new process does not run the user's script again, so the script
    needs no guard. A Dask worker is a daemon, which may not have children, but ours die with it.
    """
    if sys.platform != "win32":
        # The process inherits this thread's mask, and so prints no traceback at an early Ctrl-C.
        resource_tracker.ensure_running()  # First, since starting it clears the mask.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    with _SPAWNING:
        current, main = multiprocessing.current_process(), sys.modules["__main__"]
        daemon, method = current.daemon, multiprocessing.get_start_method(allow_none=True)
        sys.modules["__main__"], current.daemon = ModuleType("__main__"), False
        try:
            yield
        finally:
            sys.modules["__main__"], current.daemon = main, daemon
            multiprocessing.set_start_method(method, force=True)
