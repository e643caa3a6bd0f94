"""Keeps solvers off the terminal: some print whatever their settings say."""

import io
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress


class _Silence:
    """One redirection of the process's output, shared by the threads that are inside a solver."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.undo = ExitStack()
        self.printed = io.StringIO()

    def enter(self) -> io.StringIO:
        with self.lock:
            if not self.users:
                self._redirect()
            self.users += 1
            return self.printed

    def leave(self) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.undo.close()

    def _redirect(self) -> None:
        for stream in (sys.stdout, sys.stderr):
            with suppress(AttributeError, OSError, ValueError):  # Absent or closed.
                stream.flush()
        self.printed = self.undo.enter_context(redirect_stdout(io.StringIO()))
        self.undo.enter_context(warnings.catch_warnings(action="ignore"))
        # Compiled code, such as a panic in Rust, writes to the descriptors themselves.
        with open(os.devnull, "wb") as sink:
            for descriptor in (1, 2):
                with suppress(OSError):
                    saved = os.dup(descriptor)
                    self.undo.callback(os.close, saved)
                    self.undo.callback(os.dup2, saved, descriptor)
                    os.dup2(sink.fileno(), descriptor)


_SILENCE = _Silence()


@contextmanager
def quiet() -> Iterator[io.StringIO]:
    """Hide output and warnings. Yields what was printed through Python, for error messages."""
    printed = _SILENCE.enter()
    try:
        yield printed
    finally:
        _SILENCE.leave()
