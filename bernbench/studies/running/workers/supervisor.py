"""A process that hosts one object, and is killed when it passes a deadline or a memory limit."""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from time import monotonic, sleep
from types import ModuleType
from typing import Any

import psutil

from bernbench.errors import Error
from bernbench.judging.verdict import Verdict
from bernbench.studies.running.phases import Phase
from bernbench.studies.running.workers import child_main as child

_SPAWN = multiprocessing.get_context("spawn")
_SPAWNING = threading.Lock()
_POLL_SECONDS = 0.05
_RECOUNT_SECONDS = 0.25  # Finding a process's children reads the whole process table.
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
    """The process died, or must be killed, in this phase, after yielding ``index`` values."""

    def __init__(self, verdict: Verdict, why: str, phase: Phase, index: int) -> None:
        self.verdict, self.why, self.phase, self.index = verdict, why, phase, index


class SupervisedProcess:
    """A process from its start to its end. ``memory_limit`` is in gigabytes.

    Once ``stop`` is set, the call in hand raises Stopped. An ``attached`` process shares the
    terminal and uses every core; any other has one thread, and its output is collected.
    """

    def __init__(
        self, memory_limit: float | None, stop: threading.Event, attached: bool = False
    ) -> None:
        self._memory_limit = memory_limit or 0.75 * psutil.virtual_memory().total / 1e9
        self._memory_at_start, self._stop = 0.0, stop
        self._children: list[psutil.Process] = []
        self._counted = monotonic()
        self._state = _SPAWN.RawArray("d", [Phase.IDLE, monotonic() + _START_SECONDS, 0])
        self._pipe, self._far_end = _SPAWN.Pipe()
        self._log, self._log_name = tempfile.mkstemp(prefix="bernbench-", suffix=".log")
        arguments = self._far_end, self._state, self._log_name, attached
        self._process = _SPAWN.Process(target=child.main, args=arguments, daemon=True)

    def start(self, build: Callable[..., Any], *arguments: Any) -> None:
        """Start the process, which then hosts ``build(*arguments, enter)``: see phases.Enter."""
        try:
            with self._far_end, _bare_spawn():
                self._process.start()
        except OSError as error:
            raise Error(f"Cannot start a worker process: {error}. Try fewer jobs.") from None
        list(self.call(build, *arguments))
        self._unlink_log()  # Both ends have it open, and kill -9 now leaves no file behind.
        self._memory_at_start = self._memory()

    def call(self, method: Any, *arguments: Any) -> Iterator[tuple[Any, str]]:
        """Each value that the hosted object's ``method`` yields, with what was printed meanwhile.

        Raises what the method raises, or Lost, or Stopped.
        """
        self._state[child.YIELDED] = 0
        with suppress(OSError):  # The process has died, as the first look will show.
            self._pipe.send((method, arguments))
        try:
            while message := self._receive():
                if isinstance(message, Exception):
                    raise message
                yield message
        except Lost:
            self._kill()
            with suppress(EOFError, OSError):  # What was finished first still counts.
                while self._pipe.poll() and isinstance(message := self._pipe.recv(), tuple):
                    yield message
            raise

    def is_bloated(self) -> bool:
        """Whether earlier tasks have kept half the memory that the next one may use."""
        return self._memory() > (self._memory_at_start + self._memory_limit) / 2

    def close(self) -> str:
        """Kill the process and all that it started. Returns the last of its output."""
        if self._process.pid:
            self._kill()
            self._process.join()
        self._pipe.close()
        output = child.take_output(self._log)
        os.close(self._log)
        self._unlink_log()
        return output

    def _receive(self) -> Any:
        try:
            while not self._pipe.poll(_POLL_SECONDS):
                self._watch()
            return self._pipe.recv()
        except (EOFError, OSError):
            raise self._death() from None

    def _watch(self) -> None:
        if self._stop.is_set() or self._process.exitcode is not None:
            raise self._death()
        state = self._state[:]
        if monotonic() > state[child.DEADLINE]:
            raise _lost(Verdict.TIMEOUT, "was killed, stuck", state)
        if monotonic() > self._counted + _RECOUNT_SECONDS:
            self._children, self._counted = self._family()[1:], monotonic()
        if self._memory() > self._memory_limit:
            how = f"was killed for going over its memory_limit of {self._memory_limit:.3g} GB"
            raise _lost(Verdict.CRASHED, how, state)
        if os.fstat(self._log).st_size > _OUTPUT_MOST:
            os.ftruncate(self._log, 0)

    def _memory(self) -> float:
        """Gigabytes held by the process and its children, with pages that they share once."""
        try:
            family = [psutil.Process(self._process.pid), *self._children]
        except psutil.Error:
            return 0.0
        resident = sum(map(_resident, family))
        if resident > self._memory_limit and self._children:  # Only now, since it is slow.
            return sum(map(_proportional, family))
        return resident

    def _family(self) -> list[psutil.Process]:
        """The process, then all that it started."""
        with suppress(psutil.Error):
            if self._process.is_alive():
                process = psutil.Process(self._process.pid)
                return [process, *process.children(recursive=True)]
        return []

    def _death(self) -> Exception:
        if self._stop.is_set():
            return Stopped()
        give_up = monotonic() + _EXIT_SECONDS
        while (code := self._process.exitcode) is None and monotonic() < give_up:
            sleep(0.01)  # Its pipe closes a moment before its exit code can be read.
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
        pid, family = self._process.pid, self._family()
        assert pid is not None
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(pid, signal.SIGKILL)  # Reaches the children of a worker that has died.
        for member in family:
            with suppress(psutil.Error):
                member.kill()

    def _unlink_log(self) -> None:
        with suppress(OSError):
            os.unlink(self._log_name)


def _resident(process: psutil.Process) -> float:
    with suppress(psutil.Error):
        return process.memory_info().rss / 1e9
    return 0.0


def _proportional(process: psutil.Process) -> float:
    """Resident gigabytes with each shared page split among its holders, where the system can."""
    with suppress(psutil.Error, AttributeError):
        return process.memory_full_info().pss / 1e9
    return _resident(process)


def _lost(verdict: Verdict, how: str, state: list[float]) -> Lost:
    phase = Phase(int(state[child.PHASE]))
    return Lost(verdict, f"The worker {how} {_DURING[phase]}.", phase, int(state[child.YIELDED]))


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
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        current, main = multiprocessing.current_process(), sys.modules["__main__"]
        daemon, method = current.daemon, multiprocessing.get_start_method(allow_none=True)
        sys.modules["__main__"], current.daemon = ModuleType("__main__"), False
        try:
            yield
        finally:
            sys.modules["__main__"], current.daemon = main, daemon
            multiprocessing.set_start_method(method, force=True)
            if sys.platform != "win32":
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start_resource_tracker() -> None:
    """Python's tracker frees the locks that libraries hold in a killed worker. It need not warn."""
    sys.warnoptions.append("ignore:resource_tracker")
    try:
        resource_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()
