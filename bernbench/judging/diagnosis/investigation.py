"""The reasoning of a diagnosis. It solves nothing, so that a study can run the trials its own way.

Each stage varies one more thing than the last, and the first accurate trial ends the search.
Trials depend as little as they can on the answer, so that the rows of a study share them.
"""

import math
from collections.abc import Generator, Mapping
from typing import Any

from bernbench.backends.registry import Backend, get_backend
from bernbench.formulations.registry import DEFAULT, is_builtin
from bernbench.judging.diagnosis.miss import Miss
from bernbench.judging.diagnosis.records import (
    Cause,
    Diagnosis,
    FindFloor,
    Floor,
    Seen,
    Solve,
)
from bernbench.judging.verdict import DEFAULT_ACCURACY, SEVERITY, Verdict

__all__ = ["FindFloor", "Floor", "Seen", "Solve", "investigate"]

MAX_TRIALS = 40
"""Room for a ladder that breaks down, four settings, and five forms at six trials each."""


def investigate(
    backend: Backend | str,
    arguments: Mapping[str, Any],
    seen: Seen,
    *,
    constraint: str | None = None,
    accuracy: float = DEFAULT_ACCURACY,
    max_trials: int = MAX_TRIALS,
    time_limit: float | None = None,
) -> Generator[Solve | FindFloor, Any, Diagnosis]:
    """Yield experiments, be sent what each showed, and return the Diagnosis.

    Args:
        backend: Who gave the answer.
        arguments: The keyword arguments of its solve, with the basis and objective filled in.
        seen: How it was judged.
        constraint: The Problem's. None for a bare Program.
        accuracy: What the answer was judged by.
        max_trials: The most solves.
        time_limit: Seconds for all of them, counted by the times that are sent back.
    """
    if seen.verdict == Verdict.ACCURATE:
        return Diagnosis(Cause.NONE, None, "The answer is accurate.")
    if constraint is None and (yield FindFloor(0.0)).nonconvex:
        advice = "Make it convex, or use a global solver."
        reason = f"The model is nonconvex: P is indefinite by more than rounding. {advice}"
        return Diagnosis(Cause.NONCONVEX, None, reason)
    if seen.verdict not in SEVERITY:
        return Diagnosis(Cause.UNKNOWN, None, "The answer was not judged, so no trial could be.")
    if not backend:
        advice = "Give the RawSolution the name of a registered one, as backend=."
        return Diagnosis(Cause.UNKNOWN, None, f"There is no backend to run trials on. {advice}")
    backend = get_backend(backend) if isinstance(backend, str) else backend
    miss = Miss(backend, arguments, seen, accuracy, max_trials, time_limit)

    if cure := (yield from miss.vary_tolerance()):
        return miss.cured(Cause.TOLERANCE, cure)
    setting = yield from miss.vary_settings()
    floor = None
    if constraint and not (setting or miss.exhausted or backend.in_house):
        floor = yield FindFloor(miss.seconds_left)
    # The costliest trial. No patience brings a solver nearer than the rounding floor.
    fault = _rounding_fault(floor, accuracy) if floor else ""
    if not fault and (cure := (yield from miss.be_patient())):
        return miss.cured(Cause.TOLERANCE, cure)
    if setting:
        return miss.cured(Cause.SETTINGS, setting)
    if backend.in_house or miss.exhausted:
        return miss.give_up()

    no_setting = miss.nothing_helps("setting")
    cure = yield from miss.vary_form(constraint)
    if constraint is None or floor is None:  # A bare Program is as it was given.
        if cure is None:
            return miss.give_up()
        reason = f"{no_setting}, but this solver is accurate {miss.how(cure)}. {cure.message}"
        return miss.conclude(Cause.FORMULATION, reason, cure)
    if not (cure or fault):
        cure = yield from miss.vary_both(constraint)
    mistake = ""
    if not is_builtin(name := miss.form.get("formulation", DEFAULT)):
        mistake = f" 'bernbench check {name}' tells whether the formulation has a mistake."
    elsewhere = f"this solver is accurate {miss.how(cure)}" if cure else ""
    if fault:
        rest = f" Yet {elsewhere}." if cure else ""
        return miss.conclude(Cause.ROUNDING, f"{no_setting}, and {fault}.{rest}{mistake}", cure)
    if floor.floor is None or math.isnan(floor.floor):
        doubt = f"The rounding floor could not be found, so rounding is not ruled out.{mistake}"
        if cure:
            return miss.conclude(Cause.UNKNOWN, f"{no_setting}, but {elsewhere}. {doubt}", cure)
        return miss.give_up(f" {doubt}")
    innocent = f"Rounding moves the optimum by only {floor.floor:.1e}."
    if cure:
        return miss.conclude(Cause.FORMULATION, f"{no_setting}, but {elsewhere}. {innocent}", cure)
    return miss.give_up(f" {innocent}")


def _rounding_fault(floor: Floor, accuracy: float) -> str:
    if floor.nonconvex:
        return "the Program is not convex as written in float64"
    if floor.floor is not None and floor.floor > accuracy:
        return f"the exact optimum of the float64 Program is itself {floor.floor:.1e} away"
    return ""
