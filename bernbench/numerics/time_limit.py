"""A time limit for work in extended precision, which its loops look at between their steps.

It belongs to the thread and is no argument, so that a cached function need not be keyed by it.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter

Timer = Callable[[], float]
_deadlines: ContextVar[tuple[tuple[Timer, float], ...]] = ContextVar("deadlines", default=())


class OutOfTime(Exception):
    """A limit that ``at_most`` set has passed."""


@contextmanager
def at_most(seconds: float, timer: Timer = perf_counter) -> Iterator[None]:
    """Within this, ``check_time`` raises after ``seconds``. Any outer limit still holds."""
    token = _deadlines.set((*_deadlines.get(), (timer, timer() + seconds)))
    try:
        yield
    finally:
        _deadlines.reset(token)


def time_left() -> float:
    """The seconds until the nearest limit, which are infinite without one."""
    return min((deadline - timer() for timer, deadline in _deadlines.get()), default=math.inf)


def check_time() -> None:
    """Raise OutOfTime if a limit has passed."""
    if _deadlines.get() and time_left() < 0:
        raise OutOfTime
