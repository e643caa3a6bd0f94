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
