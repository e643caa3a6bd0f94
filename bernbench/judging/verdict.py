"""The judge's one-word summary of an attempt."""

from enum import StrEnum

DEFAULT_ACCURACY = 1e-6


class Verdict(StrEnum):
    """How an attempt ended. docs/metrics.md defines each."""

    ACCURATE = "accurate"
    OFF_TARGET = "off-target"
    FALSE_CLAIM = "false-claim"
    NOT_CONVERGED = "not-converged"
    FAILED = "failed"
    TIMEOUT = "timeout"
    CRASHED = "crashed"
    UNSUPPORTED = "unsupported"
    UNAVAILABLE = "unavailable"
