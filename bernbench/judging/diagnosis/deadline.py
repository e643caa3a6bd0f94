"""Interrupts a trial that ignores its time limit, as Ctrl-C would."""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any, TypeVar

T = TypeVar("T")
_AGAIN = 1.0
"""Seconds between interruptions, for code that swallows one."""


class _Overdue(KeyboardInterrupt):
    """No backend's failure: like Ctrl-C, it passes through ``bb.solve``."""


def within(seconds: float, call: Callable[[], T]) -> T | None:
    """What ``call`` returns, or None if it had to be interrupted.

    Compiled code is interrupted only when it returns to Python. So is a wait, outside the main
    thread or on Windows.
    """
    by_signal = (
        hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
    )
    try:
        with (_alarm if by_signal else _watchdog)(seconds):
            return call()
    except _Overdue:
        return None


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    def ring(*_: Any) -> None:
        raise _Overdue

    start, (pending, interval) = monotonic(), signal.setitimer(signal.ITIMER_REAL, 0)
    handler = signal.signal(signal.SIGALRM, ring)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds, _AGAIN)
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    finally:
        signal.signal(signal.SIGALRM, signal.SIG_DFL if handler is None else handler)
        # The caller's own alarm goes on, at once if it fell due meanwhile.
        left = pending and max(pending - (monotonic() - start), 1e-6)
        signal.setitimer(signal.ITIMER_REAL, left, interval)


@contextmanager
def _watchdog(seconds: float) -> Iterator[None]:
    thread, done = ctypes.c_ulong(threading.get_ident()), threading.Event()

    def watch(delay: float) -> None:
        while not done.wait(delay):
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Overdue))
            delay = _AGAIN

    watcher = threading.Thread(target=watch, args=(seconds,), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
