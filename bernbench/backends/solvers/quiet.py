"""Keeps solvers off the terminal: some print whatever their settings say."""

import io
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

from bernbench.errors import ignoring


class _Switch:
    """A stream that is ``hidden`` in a solver's threads, and stays ``shown`` in the caller's."""

    def __init__(self, shown: Any, hidden: io.StringIO) -> None:
        self._shown, self._hidden = shown or hidden, hidden

    def __getattr__(self, name: str) -> Any:
        thread = threading.current_thread()
        is_solvers = thread.daemon or thread in _SILENCE.users
        return getattr(self._hidden if is_solvers else self._shown, name)


class _Silence:
    """One redirection of the process's output, shared by the threads that are inside a solver."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users: list[threading.Thread] = []
        self.undo = ExitStack()
        self.printed = io.StringIO()

    def enter(self) -> io.StringIO:
        with self.lock:
            if not self.users:
                self._redirect()
            self.users.append(threading.current_thread())
            return self.printed

    def leave(self) -> None:
        with self.lock:
            self.users.remove(threading.current_thread())
            if not self.users:
                self.undo.close()

    def _redirect(self) -> None:
        for stream in (sys.stdout, sys.stderr):
            with suppress(AttributeError, OSError, ValueError):  # Absent or closed.
                stream.flush()
        self.printed, current = io.StringIO(), threading.current_thread()
        self.undo.enter_context(warnings.catch_warnings())  # Solvers change the filters.
        if any(not (t.daemon or t is current) for t in threading.enumerate()):
            # The caller has other threads, whose output would be lost with the descriptors.
            self.undo.enter_context(redirect_stdout(_Switch(sys.stdout, self.printed)))
            self.undo.enter_context(redirect_stderr(_Switch(sys.stderr, io.StringIO())))
            return
        self.undo.enter_context(redirect_stdout(self.printed))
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
        with ignoring(Warning):
            yield printed
    finally:
        _SILENCE.leave()
