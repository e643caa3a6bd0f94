"""What a worker process may be doing. It names each phase, and its deadline, as it enters it."""

from collections.abc import Callable
from enum import IntEnum


class Phase(IntEnum):
    """Each has its own deadline, so that loading and judging cannot use up a solver's time."""

    IDLE = 0
    PREPARING = 1
    WARMING_UP = 2
    SOLVING = 3
    JUDGING = 4


Enter = Callable[[Phase, float], None]
"""Begins a phase that may last this many seconds."""

UNTIMED_LIMIT = 3600.0
"""Seconds for a reference, for conditioning, for a baseline, or for judging one answer."""


def hard_limit(time_limit: float) -> float:
    """When a solve is killed: late enough for a solver that keeps the limit to hand in its work."""
    return 1.1 * time_limit + 0.5


def killed(backend: str, time_limit: float | None) -> str:
    """What is said of a solve that reached its hard limit."""
    passed = f"{backend} was killed for passing the time limit of {time_limit:g} s."
    return f"{passed} Raise the limit to give it longer."
