"""``bb.diagnose``: run an investigation's experiments in this process."""

from functools import partial
from time import perf_counter
from typing import Any

from bernbench.backends.solve import Answer, solve
from bernbench.errors import Error, InvalidProblem
from bernbench.inputs import positive_number, whole_number
from bernbench.judging.diagnosis.deadline import within
from bernbench.judging.diagnosis.investigation import MAX_TRIALS, investigate
from bernbench.judging.diagnosis.records import Diagnosis, Floor, Seen, Solve
from bernbench.judging.judge import judge
from bernbench.judging.reference import Reference, reference_for
from bernbench.judging.rounding import rounding
from bernbench.judging.verdict import DEFAULT_ACCURACY, Verdict

_GRACE = 1.0
"""Seconds past its time limit at which a trial is interrupted. A solver's own stop is tidier."""


def diagnose(
    answer: Answer,
    *,
    accuracy: float = DEFAULT_ACCURACY,
    reference: Reference | None = None,
    max_trials: int = MAX_TRIALS,
    time_limit: float | None = None,
) -> Diagnosis:
    """Find why an answer is not accurate, by solving again with one more thing changed each time.

    The same backend is tried with tighter tolerances, then with its other settings, then on other
    ways to write the Problem. The answer itself is left as it is.

    Args:
        answer: What ``bb.solve`` returned.
        accuracy: As in ``bb.judge``.
        reference: The Problem's reference, if it is at hand.
        max_trials: The most solves to run.
        time_limit: Seconds for all the trials. Each gets 5, or twice what the answer took if that
            is more, and by default all get six times that.

    Returns:
        The cause, and a remedy if a trial was accurate.

    Raises:
        Uncertified: If the Problem's reference cannot be computed.

    Examples:
        >>> import bernbench as bb
        >>> problem = bb.Problem("f2", 8)
        >>> found = bb.diagnose(bb.solve(problem, "direct:highs"))
        >>> print(found.cause, found.remedy["options"]["qp_regularization_value"])
        settings 0.0
        >>> print(bb.judge(bb.solve(problem, "direct:highs", **found.remedy)).verdict)
        accurate
    """
    if not isinstance(answer, Answer):
        raise InvalidProblem(f"diagnose takes the Answer that bb.solve returns, not {answer!r}.")
    accuracy = positive_number("accuracy", accuracy)
    max_trials = whole_number("max_trials", max_trials, 0)
    time_limit = None if time_limit is None else positive_number("time_limit", time_limit)
    exact = reference_for(answer.problem, reference)
    arguments = {
        "basis": answer.basis,
        "objective": answer.objective,
        "formulation": answer.formulation and answer.formulation.name,
        "tolerance": answer.asked.tolerance,
        "options": answer.asked.options,
    }
    steps = investigate(
        answer.backend,
        arguments,
        _seen(answer, accuracy, exact),
        constraint=answer.problem.constraint,
        accuracy=accuracy,
        max_trials=max_trials,
        time_limit=time_limit,
    )
    shown: Any = None
    while True:
        try:
            step = steps.send(shown)
        except StopIteration as end:
            return end.value
        if isinstance(step, Solve):
            shown = _trial(answer, step, accuracy, exact)
        else:
            shown = _floor(answer, max(step.time_limit, _GRACE), exact)


def _seen(answer: Answer, accuracy: float, exact: Reference) -> Seen:
    score = judge(answer, accuracy=accuracy, reference=exact)
    observed = answer.status, score.distance / score.scale, answer.iterations, answer.settings
    return Seen(score.verdict, *observed, answer.times.total, answer.raw.layer_failed)


def _trial(answer: Answer, step: Solve, accuracy: float, exact: Reference) -> Seen:
    call = partial(solve, answer.problem, answer.backend, time_limit=step.time_limit)
    start = perf_counter()
    try:
        found = within(step.time_limit + _GRACE, partial(call, **step.arguments))
    except Error:  # The backend refuses this setting or form.
        return Seen(Verdict.UNSUPPORTED)
    if found is None:
        return Seen(Verdict.TIMEOUT)
    return _seen(found, accuracy, exact)._replace(seconds=perf_counter() - start)


def _floor(answer: Answer, seconds: float, exact: Reference) -> Floor:
    assert answer.formulation is not None
    try:
        found = within(seconds, partial(rounding, answer.formulation, exact))
    except Error:
        found = None
    if found is None:
        return Floor(None)
    return Floor(found.floor and found.floor / exact.scale, found.nonconvex)
