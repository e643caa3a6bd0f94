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
    from bernbench.studies.workers.bench import Bench
    from bernbench.studies.workers.tasks import Task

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


_state: Any = None
_bench: "Bench | None" = None


def initialize(state: Any, log: str) -> None:
    """Tie this process's life to its parent's, limit its threads and send its output to ``log``."""
    global _state
    _state = state
    _die_with_parent()
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    with suppress(OSError):  # When memory runs out, Linux is to pick this process first.
        Path("/proc/self/oom_score_adj").write_text("1000")
    with open(log, "ab") as sink:
        os.dup2(sink.fileno(), 1)
        os.dup2(sink.fileno(), 2)
    sys.stdout = sys.stderr = open(  # noqa: SIM115
        2, "w", buffering=1, encoding="utf-8", errors="backslashreplace", closefd=False
    )
    faulthandler.enable(2, all_threads=False)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def start(shipment: bytes) -> str:
    """Import the rest of bernbench, and return the environment as JSON."""
    global _bench
    from bernbench.studies.workers.bench import Bench

    _bench = Bench(shipment, _enter)
    return _bench.environment


def perform(task: "Task", warm_up: bool) -> dict[str, Any]:
    """The values that the store is to hold for ``task``."""
    assert _bench is not None
    try:
        return _bench.perform(task, warm_up)
    finally:
        _enter(Phase.IDLE, math.inf)
        with suppress(AttributeError, OSError, ValueError):
            sys.stdout.flush()


def _enter(phase: Phase, seconds: float) -> None:
    _state[1] = monotonic() + seconds
    _state[0] = phase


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
