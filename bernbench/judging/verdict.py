"""The judge's one-word summary of an attempt."""

from enum import StrEnum

DEFAULT_ACCURACY = 1e-6


class Verdict(StrEnum):
    """How an attempt ended. Each member equals its text, such as "off-target".

    Attributes:
        ACCURATE: Within the accuracy of the optimum and of the constraints, whatever the status.
        OFF_TARGET: Claimed optimal and met its own rule, which does not bound the distance.
        FALSE_CLAIM: Claimed optimal far outside its own rule, or that there is no optimum.
        NOT_CONVERGED: Not accurate, and the solver said so.
        FAILED: The solver failed, with no iterate or an inaccurate one.
        TIMEOUT: No answer in time.
        CRASHED: Its process died.
        UNSUPPORTED: Not run: the backend does not take this problem.
        UNAVAILABLE: Not run: the backend is not installed or not licensed.
        NOT_JUDGED: The reference has too few digits to tell whether it is accurate.
        UNVERIFIED: Its residuals are small, but no optimum is known to compare it with.
        SKIPPED: Not run: in a study, the route had missed at the degrees before.

    Examples:
        >>> import bernbench as bb
        >>> bb.judge(bb.solve(bb.Problem("f2", 4))).verdict is bb.Verdict.ACCURATE
        True
        >>> bb.Verdict.OFF_TARGET == "off-target"
        True
    """

    ACCURATE = "accurate"
    OFF_TARGET = "off-target"
    FALSE_CLAIM = "false-claim"
    NOT_CONVERGED = "not-converged"
    FAILED = "failed"
    TIMEOUT = "timeout"
    CRASHED = "crashed"
    UNSUPPORTED = "unsupported"
    UNAVAILABLE = "unavailable"
    NOT_JUDGED = "not-judged"
    UNVERIFIED = "unverified"
    SKIPPED = "skipped"


NOT_RUN = Verdict.UNSUPPORTED, Verdict.UNAVAILABLE
"""These verdicts never count against a solver."""
NO_ANSWER = Verdict.FAILED, Verdict.TIMEOUT, Verdict.CRASHED
"""The solver ran and stands behind no point, though a failed one may leave its last iterate."""
SEVERITY = {
    Verdict.ACCURATE: 0,
    **dict.fromkeys((Verdict.NOT_CONVERGED, Verdict.OFF_TARGET), 1),
    **dict.fromkeys((Verdict.TIMEOUT, Verdict.FAILED, Verdict.FALSE_CLAIM), 2),
    Verdict.CRASHED: 3,
}
"""The verdicts that count for or against a solver, from best to worst. Equal numbers tie."""
