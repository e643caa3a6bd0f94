"""One worker process, as its parent sees it: a Pebble pool of one, under watch.

Pebble's own time limit would cover a whole task. Here the worker publishes a deadline for each
phase, so that loading and judging cannot use up a solver's time.
"""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.process import BaseProcess
from time import monotonic, sleep
from types import ModuleType
from typing import Any

import psutil
from pebble import ProcessExpired, ProcessPool

from bernbench.errors import Error
from bernbench.judging.verdict import Verdict
from bernbench.studies.running.tasks import Task
from bernbench.studies.running.workers import child_side as child
from bernbench.studies.running.workers.child_side import Phase

_SPAWN = multiprocessing.get_context("spawn")
_SPAWNING = threading.Lock()
_POLL_SECONDS = 0.05
_START_SECONDS = 600.0
_EXIT_SECONDS = 10.0
_OUTPUT_MOST = 20_000_000
_DURING = {
    Phase.IDLE: "between tasks",
    Phase.PREPARING: "outside the solver",
    Phase.WARMING_UP: "while warming up",
    Phase.SOLVING: "while solving",
    Phase.JUDGING: "while the answer was judged",
}


class Stopped(Exception):
    """The run is over, and the task in hand is to leave no trace."""


class Lost(Exception):
    """The process died, or must be killed, in this phase of the task with this index."""

    def __init__(self, verdict: Verdict, why: str, phase: Phase, index: int) -> None:
        self.verdict, self.why, self.phase, self.index = verdict, why, phase, index


class Process:
    """A worker process from its start to its end. ``memory_limit`` is in gigabytes."""

    def __init__(self, memory_limit: float, stop: threading.Event) -> None:
        self._memory_limit, self._stop = memory_limit, stop
        self._memory_at_start = 0.0
        self._state = _SPAWN.RawArray("d", [Phase.IDLE, monotonic() + _START_SECONDS, 0])
        self._results, self._sender = _SPAWN.Pipe(duplex=False)
        self._log, self._log_name = tempfile.mkstemp(prefix="bernbench-", suffix=".log")
        self._context = _OneProcessContext()
        self._pool = ProcessPool(
            max_workers=1,
            initializer=child.initialize,
            initargs=(self._state, self._sender, self._log_name),
            context=self._context,  # type: ignore[arg-type]
        )

    def start(self, user_code: bytes) -> str:
        """Start the process, and return its environment as JSON."""
        with _bare_spawn():
            future = self._schedule(child.start, user_code)
        self._sender.close()
        environment = self._outcome(future)
        self._unlink_log()  # Both ends have it open, and kill -9 now leaves no file behind.
        self._memory_at_start = self._memory()
        return environment

    def perform(self, tasks: list[Task], cold: set[str]) -> Iterator[tuple[dict[str, Any], str]]:
        """The values and output of the first tasks, each as it ends. Raises Lost or Stopped."""
        self._state[child.INDEX] = 0
        future = self._schedule(child.perform, tasks, cold)
        try:
            while True:
                if not self._results.poll(_POLL_SECONDS):
                    self._watch()
                elif message := self._receive():
                    yield message
                else:
                    break
        except Lost:
            self._kill()
            with suppress(EOFError, OSError):  # What was finished first still counts.
                while self._results.poll() and (message := self._results.recv()):
                    yield message
            raise
        self._outcome(future)

    def is_bloated(self) -> bool:
        """Whether earlier tasks have kept half the memory that the next one may use."""
        return self._memory() > (self._memory_at_start + self._memory_limit) / 2

    def close(self) -> str:
        """Kill the process and all that it started. Returns the last of its output."""
        self._kill()
        if (process := self._context.process) and process.pid:
            self._pool.join()
            process.join()
        self._results.close()
        self._sender.close()
        output = child.take_output(self._log)
        os.close(self._log)
        self._unlink_log()
        return output

    def _schedule(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self._stop.is_set():
            raise Stopped
        try:
            return self._pool.schedule(function, arguments)
        except RuntimeError as error:
            raise self._death(error) from None

    def _receive(self) -> Any:
        try:
            return self._results.recv()
        except (EOFError, OSError):
            raise self._death() from None

    def _outcome(self, future: Future[Any]) -> Any:
        while not wait([future], _POLL_SECONDS).done:
            self._watch()
        try:
            return future.result()
        except (ProcessExpired, BrokenExecutor) as error:
            raise self._death(error) from None

    def _watch(self) -> None:
        if self._stop.is_set():
            raise Stopped
        assert self._context.process is not None
        if self._context.process.exitcode is not None or not self._pool.active:
            raise self._death()
        state = self._state[:]
        if monotonic() > state[child.DEADLINE]:
            raise _lost(Verdict.TIMEOUT, "was killed, stuck", state)
        if self._memory() > self._memory_limit:
            how = f"was killed for using over {self._memory_limit:.3g} GB of memory"
            raise _lost(Verdict.CRASHED, how, state)
        if os.fstat(self._log).st_size > _OUTPUT_MOST:
            os.ftruncate(self._log, 0)

    def _memory(self) -> float:
        assert self._context.process is not None
        with suppress(psutil.Error):
            return psutil.Process(self._context.process.pid).memory_info().rss / 1e9
        return 0.0

    def _death(self, error: Exception | None = None) -> Exception:
        if self._stop.is_set():
            return Stopped()
        process = self._context.process
        if process is None or process.pid is None:
            cause = error and (error.__cause__ or error)
            return Error(f"Cannot start a worker process: {cause}. Try fewer jobs.")
        give_up = monotonic() + _EXIT_SECONDS
        while (code := process.exitcode) is None and monotonic() < give_up:
            sleep(0.01)  # Pebble's thread may be collecting the code at this moment.
        if code is None:
            how = "stopped answering"
        elif code < 0:
            known = -code in set(signal.Signals)
            how = f"died of {signal.Signals(-code).name if known else f'signal {-code}'}"
            how += ", as when memory runs out," if code == -9 else ""
        else:
            how = f"exited with code {code}"
        return _lost(Verdict.CRASHED, how, self._state[:])

    def _kill(self) -> None:
        self._pool.stop()
        if (process := self._context.process) and process.pid:
            _kill_tree(process.pid, process.is_alive())

    def _unlink_log(self) -> None:
        with suppress(OSError):
            os.unlink(self._log_name)


def _lost(verdict: Verdict, how: str, state: list[float]) -> Lost:
    phase = Phase(int(state[child.PHASE]))
    return Lost(verdict, f"The worker {how} {_DURING[phase]}.", phase, int(state[child.INDEX]))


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
    with _SPAWNING:
        if sys.platform != "win32":
            _start_resource_tracker()  # First, since starting it clears the mask.
            # The process inherits this mask, and so prints no traceback at an early Ctrl-C.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        current, main = multiprocessing.current_process(), sys.modules["__main__"]
        daemon, method = current.daemon, multiprocessing.get_start_method(allow_none=True)
        sys.modules["__main__"], current.daemon = ModuleType("__main__"), False
        try:
            yield
        finally:
            sys.modules["__main__"], current.daemon = main, daemon
            multiprocessing.set_start_method(method, force=True)


def _start_resource_tracker() -> None:
    """Python's tracker frees the locks that libraries hold in a killed worker. It need not warn."""
    sys.warnoptions.append("ignore:resource_tracker")
    try:
        resource_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()
