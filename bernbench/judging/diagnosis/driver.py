"""``bb.diagnose``: run an investigation's experiments in this process."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

from bernbench.backends.answer import Answer
from bernbench.backends.contract import RawSolution, Times
from bernbench.backends.solve import solve
from bernbench.backends.solve_program import solve_program
from bernbench.errors import Error
from bernbench.inputs import positive_number, whole_number
from bernbench.judging.diagnosis.deadline import within
from bernbench.judging.diagnosis.investigation import MAX_TRIALS, investigate
from bernbench.judging.diagnosis.records import Arguments, Diagnosis, Floor, Seen, Solve
from bernbench.judging.judge import judge, raw_and_program
from bernbench.judging.problems.reference import reference_for
from bernbench.judging.problems.reference.record import Reference
from bernbench.judging.problems.rounding import rounding
from bernbench.judging.programs.judge import judge_program
from bernbench.judging.programs.known import known_for
from bernbench.judging.programs.reference import ProgramReference
from bernbench.judging.refusals import NoOptimum
from bernbench.judging.verdict import DEFAULT_ACCURACY, Verdict
from bernbench.programs.program import Program

_GRACE = 1.0
"""Seconds past its time limit at which a trial is interrupted. A solver's own stop is tidier."""


def diagnose(
    answer: Answer | RawSolution,
    *,
    accuracy: float = DEFAULT_ACCURACY,
    reference: Reference | ProgramReference | None = None,
    max_trials: int = MAX_TRIALS,
    time_limit: float | None = None,
    program: Program | None = None,
) -> Diagnosis:
    """Find why an answer is not accurate, by solving again with one more thing changed each time.

    The same backend is tried with tighter tolerances, then with its other settings, then on other
    ways to write the Problem. The answer itself is left as it is.

    The trials run in this order, and stop once one is accurate:

    1. Tolerances of 1e-9, 1e-12 and 1e-15, for as long as the solver says "optimal". After a
       breakdown, those in between. Iterations are capped at the solver's ``iteration_limit``, or at
       least twice what the answer took. After a claim of infeasible or unbounded, the tolerances
       for such claims are set to 1e-14 too.
    2. At 1e-12, or the last tolerance before a breakdown: without the caller's options, and then
       with each of the solver's ``alternatives``.
    3. If the cap stopped the first stage, ten times the cap. This runs even after a setting has
       helped, but not where the rounding floor shows that it cannot help.
    4. Up to five pairs of basis and objective, and the other built-in formulations. For a bare
       Program, each ``formulation`` of ``bb.solve_program``.
    5. Each of those forms with the first of the ``alternatives``.

    A plug-in names its settings in ``bb.Traits``. Without them, an option with a name like
    ``max_iter`` is raised a hundredfold. An in-house solver has no other form. A bare Program
    gets the cause "nonconvex" at once if its P is indefinite beyond rounding.

    The trials run in the caller's process, and one that ignores its time limit is interrupted a
    second later. That is impossible for compiled code that never returns to Python, for a wait on
    Windows, and outside the main thread. A study runs each trial in a worker that it can kill.

    Args:
        answer: What ``bb.solve`` returned. With ``program``, what ``bb.solve_program`` returned.
        accuracy: As in ``bb.judge``.
        reference: What ``bb.reference`` returned, if it is at hand.
        max_trials: The most solves to run.
        time_limit: Seconds for all the trials. Each gets 5, or twice what the answer took if that
            is more, and by default all get six times that.
        program: The Program that a RawSolution answers.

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
    accuracy = positive_number("accuracy", accuracy)
    max_trials = whole_number("max_trials", max_trials, 0)
    time_limit = None if time_limit is None else positive_number("time_limit", time_limit)
    if isinstance(answer, Answer) and program is None:
        lab = _for_problem(answer, accuracy, reference)
    else:
        lab = _for_program(*raw_and_program("diagnose", answer, program), accuracy, reference)
    asked = {"tolerance": answer.asked.tolerance, "options": answer.asked.options}
    return run_trials(lab, answer.backend, asked, accuracy, max_trials, time_limit)


def run_trials(
    lab: "Lab",
    backend: str,
    asked: Arguments,
    accuracy: float,
    max_trials: int,
    time_limit: float | None,
) -> Diagnosis:
    """Investigate the answer that ``backend`` gave with the settings ``asked``."""
    steps = investigate(
        backend,
        lab.form | asked,
        lab.first,
        constraint=lab.constraint,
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
            shown = run_trial(lab, step)
        else:
            shown = lab.floor(max(step.time_limit, _GRACE))


class Lab(NamedTuple):
    """What the experiments on one answer need, be it to a Problem, a Program or a model."""

    first: Seen
    form: Arguments
    constraint: str | None
    solve: Callable[..., Any]
    observe: Callable[[Any], Seen]
    floor: Callable[[float], Floor]


def _for_problem(answer: Answer, accuracy: float, reference: Any) -> Lab:
    exact: Any
    try:
        exact = reference_for(answer.problem, reference)
    except NoOptimum as proof:
        exact = proof

    def observe(found: Answer) -> Seen:
        score = judge(found, accuracy=accuracy, reference=exact)
        return _seen(score.verdict, score.distance / score.scale, found.raw, found.times)

    form = {"basis": answer.basis, "objective": answer.objective}
    form["formulation"] = answer.formulation.name if answer.formulation else None
    again, floor = partial(solve, answer.problem, answer.backend), partial(_floor, answer, exact)
    return Lab(observe(answer), form, answer.problem.constraint, again, observe, floor)


def _for_program(raw: RawSolution, program: Program, accuracy: float, reference: Any) -> Lab:
    known = known_for(program, reference)

    def observe(found: RawSolution) -> Seen:
        score = judge_program(program, found, raw.backend, known, accuracy)
        return _seen(score.verdict, score.distance, found, found.times or Times())

    again = partial(solve_program, program, raw.backend)
    # A bare Program is as it was given, and has no rounding floor.
    return Lab(observe(raw), {}, None, again, observe, lambda _: Floor(None, not known.convex))


def _seen(verdict: Verdict, distance: float, raw: RawSolution, times: Times) -> Seen:
    observed = raw.status, distance, raw.iterations, raw.settings
    return Seen(verdict, *observed, times.total, raw.layer_failed, raw.message)


def run_trial(lab: Lab, step: Solve) -> Seen:
    """Solve within the step's time limit, and judge what comes back."""
    call = partial(lab.solve, time_limit=step.time_limit, **step.arguments)
    start = perf_counter()
    try:
        found = within(step.time_limit + _GRACE, call)
    except Error:  # The backend refuses this setting or form.
        return Seen(Verdict.UNSUPPORTED)
    if found is None:
        return Seen(Verdict.TIMEOUT)
    seconds = perf_counter() - start
    return lab.observe(found)._replace(seconds=seconds)


def _floor(answer: Answer, exact: Reference, seconds: float) -> Floor:
    assert answer.formulation is not None
    try:
        found = within(seconds, partial(rounding, answer.formulation, exact))
    except Error:
        found = None
    if found is None:
        return Floor(None)
    return Floor(found.floor and found.floor / exact.scale, found.nonconvex)
