"""The entry points of a worker process. NumPy must not load before the threads are limited."""

import faulthandler
import math
import multiprocessing
import os
import signal
import sys
import threading
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bernbench.studies.running.perform import Performer
    from bernbench.studies.running.tasks import Task

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


class Phase(IntEnum):
    """What a worker is doing. The parent reads it, with a deadline, from shared memory."""

    IDLE = 0
    PREPARING = 1
    WARMING_UP = 2
    SOLVING = 3
    JUDGING = 4


# The places in the shared array: the phase, when it must end, and the task's index in its call.
PHASE, DEADLINE, INDEX = range(3)

_TURN_SECONDS = 0.1
_OUTPUT_KEPT = 4000

_state: Any = None
_results: Any = None
_log = -1
_performer: "Performer | None" = None


def initialize(state: Any, results: Any, log: str) -> None:
    """Tie this process's life to its parent's, limit its threads and send its output to ``log``."""
    global _state, _results, _log
    _state, _results = state, results
    _die_with_parent()
    multiprocessing.set_start_method(None, force=True)  # Solvers get the platform's default.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    with suppress(OSError):  # When memory runs out, Linux is to pick this process first.
        Path("/proc/self/oom_score_adj").write_text("1000")
    _log = os.open(log, os.O_RDWR | os.O_APPEND)
    os.dup2(_log, 1)
    os.dup2(_log, 2)
    sys.stdout = sys.stderr = open(  # noqa: SIM115
        2, "w", buffering=1, encoding="utf-8", errors="backslashreplace", closefd=False
    )
    faulthandler.enable(2, all_threads=False)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def start(user_code: bytes) -> str:
    """Import the rest of bernbench, and return the environment as JSON."""
    global _performer
    from bernbench.studies.running.perform import Performer

    _performer = Performer(user_code, _enter)
    take_output(_log)
    _enter(Phase.IDLE, math.inf)
    return _performer.environment


def perform(tasks: list["Task"], cold: set[str]) -> None:
    """Send (values, output) for each task as it ends, then None. ``cold`` backends get no warm-up.

    Quick tasks follow each other with no round trip. After a slow one the rest are left undone,
    so that other workers can share them.
    """
    assert _performer is not None
    end = monotonic() + _TURN_SECONDS
    try:
        for index, task in enumerate(tasks):
            _state[INDEX] = index
            values = _performer.perform(task, task.attempt.method.backend not in cold)
            _enter(Phase.IDLE, math.inf)
            with suppress(AttributeError, OSError, ValueError):
                sys.stdout.flush()
            _results.send((values, take_output(_log)))
            if monotonic() > end:
                break
    finally:
        _results.send(None)


def take_output(log: int) -> str:
    """The end of the log with this descriptor, which is then emptied."""
    if not (size := os.fstat(log).st_size):
        return ""
    os.lseek(log, max(size - 5 * _OUTPUT_KEPT, 0), os.SEEK_SET)
    text = os.read(log, 5 * _OUTPUT_KEPT).decode(errors="replace")
    os.ftruncate(log, 0)
    # The list that ends a segfault's traceback would crowd out all the rest.
    return text.partition("\nExtension modules: ")[0][-_OUTPUT_KEPT:]


def _enter(phase: Phase, seconds: float) -> None:
    _state[DEADLINE] = monotonic() + seconds
    _state[PHASE] = phase


def _die_with_parent() -> None:
    """End this process and all that it starts when the parent goes, even by kill -9."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    if sys.platform != "win32":
        os.setsid()  # A process group to kill as one, which the terminal's Ctrl-C does not reach.
    if sys.platform == "linux":
        import fcntl

        # The kernel sends the signal when the parent's end of the pipe closes, so this works
        # while a solver holds the interpreter lock, as the thread below does not.
        pipe = parent.sentinel
        fcntl.fcntl(pipe, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(pipe, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(pipe, fcntl.F_SETFL, fcntl.fcntl(pipe, fcntl.F_GETFL) | os.O_ASYNC)

    def watch() -> None:
        parent.join()
        if sys.platform != "win32":
            os.killpg(0, signal.SIGKILL)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
