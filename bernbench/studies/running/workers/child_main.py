"""The main function of a supervised process. NumPy must not load before it limits the threads."""

import ctypes
import faulthandler
import math
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from time import monotonic
from typing import Any

from bernbench.studies.running.phases import Phase

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)

# The places in the shared array: the phase, when it must end, and how much this call has yielded.
PHASE, DEADLINE, YIELDED = range(3)

_OUTPUT_KEPT = 4000
_C_LIBRARY = None if sys.platform == "win32" else ctypes.CDLL(None)


def main(parent: Connection, state: Any, log_name: str, attached: bool) -> None:
    """Build the object that the parent asks for, then run its generator methods on request.

    Each value goes back as (value, output). None ends a call, and so does an exception.
    """

    def enter(phase: Phase, seconds: float) -> None:
        state[DEADLINE] = monotonic() + seconds
        state[PHASE] = phase

    log, served = _set_up(log_name, attached), None
    while True:
        try:
            request, arguments = parent.recv()
            if served is None:
                served, values = request(*arguments, enter), [None]
            else:
                values = getattr(served, request)(*arguments)
            for value in values:
                enter(Phase.IDLE, math.inf)
                _flush()
                parent.send((value, take_output(log)))
                state[YIELDED] += 1
            parent.send(None)
        except Exception as error:
            error.add_note(f"In the worker process:\n{traceback.format_exc()}")
            parent.send(error)


def _set_up(log_name: str, attached: bool) -> int:
    """Tie this process's life to its parent's, limit its threads and send its output to the log."""
    _die_with_parent()
    multiprocessing.current_process().daemon = False  # Solvers may start processes,
    multiprocessing.set_start_method(None, force=True)  # in the platform's default way.
    with suppress(OSError):  # When memory runs out, Linux is to pick this process first.
        Path("/proc/self/oom_score_adj").write_text("1000")
    log = os.open(log_name, os.O_RDWR | os.O_APPEND)
    faulthandler.enable(log, all_threads=False)  # Not 2, which is muted inside a built-in solver.
    if not attached:
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
        os.dup2(log, 1)
        os.dup2(log, 2)
        sys.stdout = sys.stderr = open(  # noqa: SIM115
            2, "w", buffering=1, encoding="utf-8", errors="backslashreplace", closefd=False
        )
    return log


def _flush() -> None:
    """Write out what Python and C still hold, since this process ends by being killed."""
    with suppress(AttributeError, OSError, ValueError):
        sys.stdout.flush()
    if _C_LIBRARY:
        _C_LIBRARY.fflush(None)


def take_output(log: int) -> str:
    """The end of the log with this descriptor, which is then emptied."""
    if not (size := os.fstat(log).st_size):
        return ""
    os.lseek(log, max(size - 5 * _OUTPUT_KEPT, 0), os.SEEK_SET)
    text = os.read(log, 5 * _OUTPUT_KEPT).decode(errors="replace")
    os.ftruncate(log, 0)
    # The list that ends a segfault's traceback would crowd out all the rest.
    return text.partition("\nExtension modules: ")[0][-_OUTPUT_KEPT:]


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
