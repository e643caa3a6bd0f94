"""The reference's time budget."""

import time


class Clock:
    """A budget of this thread's processor time, so that a busy machine takes nothing from it.

    It is looked at between the steps of a computation.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._deadline = time.thread_time() + seconds

    def check(self, needed: float = 0.0) -> None:
        """Raise TimeoutError unless ``needed`` seconds are left."""
        if time.thread_time() + needed > self._deadline:
            raise TimeoutError
