"""How far a run has got: a bar on a terminal, and a plain line now and then elsewhere."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from time import monotonic

_LEAST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0
_LONG_STEP = 3.0


def say(line: str) -> None:
    """Write a line to standard error. A closed pipe must not end the study."""
    with suppress(OSError, ValueError):
        print(line, file=sys.stderr, flush=True)


@contextmanager
def progress(total: int, shown: bool, unit: str = "attempts") -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the number done so far, out of ``total``."""
    if not shown or not total:
        yield lambda done: None
    elif sys.stderr is not None and sys.stderr.isatty():
        with _bar(total, unit) as update:
            yield update
    else:
        yield _PrintedProgress(total, unit).update


@contextmanager
def _bar(total: int, unit: str) -> Iterator[Callable[[int], None]]:
    from rich import progress as rich
    from rich.console import Console

    with rich.Progress(
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        f"{unit},",
        rich.TimeElapsedColumn(),
        "spent,",
        rich.TimeRemainingColumn(),
        "left",
        console=Console(stderr=True),
        refresh_per_second=4,
        speed_estimate_period=300,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)


class _PrintedProgress:
    """A line for each tenth of the study, and at least one a minute."""

    def __init__(self, total: int, unit: str) -> None:
        self.total, self.unit, self.shown = total, unit, 0
        self.start = self.last = monotonic()

    def update(self, done: int) -> None:
        now = monotonic()
        step = 10 * (done - self.shown) >= self.total and now > self.last + _LEAST_PAUSE
        if step or now > self.last + _LONGEST_PAUSE or self.shown < done == self.total:
            spent = now - self.start
            line = f"{done}/{self.total} {self.unit}, {_clock(spent)} spent"
            if 0 < done < self.total:
                line += f", about {_clock(spent * (self.total - done) / done)} left"
            say(line)
            self.shown, self.last = done, now


@contextmanager
def long_step(doing: str) -> Iterator[None]:
    """Say what is being done if it takes some seconds, and again at growing intervals."""
    ended, start = threading.Event(), monotonic()

    def remind() -> None:
        while not ended.wait(min(max(monotonic() - start, _LONG_STEP), _LONGEST_PAUSE)):
            say(f"{doing}, {_clock(monotonic() - start)} spent")

    reminder = threading.Thread(target=remind, daemon=True)
    reminder.start()
    try:
        yield
    finally:
        ended.set()
        reminder.join()


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
