"""What a worker process does for each kind of task."""

import json
import pickle
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from statistics import median
from typing import Any

from threadpoolctl import threadpool_limits

from bernbench.backends.contract import RawSolution
from bernbench.backends.registry import Backend, install_backend
from bernbench.errors import AccuracyWarning, Error, Unavailable, Unsupported, sentence
from bernbench.formulations.registry import REGISTERED
from bernbench.judging.verdict import Verdict
from bernbench.programs.files.npz import pack_program
from bernbench.studies.planning.attempt import LAYER_REFUSED, Attempt, Method, Subject, Values
from bernbench.studies.results.environment import describe_environment
from bernbench.studies.running.phases import UNTIMED_LIMIT, Phase
from bernbench.studies.running.sequence import Sequence
from bernbench.studies.running.tasks import Kind, Task, no_answer
from bernbench.studies.running.user_code import UserCode

WRITING_LIMIT = 60.0
"""The least seconds that a plugged-in formulation gets to write one Program."""

_VERDICTS = {
    Unsupported: Verdict.UNSUPPORTED,
    Unavailable: Verdict.UNAVAILABLE,
    MemoryError: Verdict.CRASHED,
}
_NO_MEMORY = "The solver ran out of memory."
_TIMES = "build", "solve", "total"
_REPLY = "raw_status", "message", "iterations", "x", "y"


class VersionMismatch(Error):
    """A worker has other software than the study was planned with. The run must stop."""


class Performer:
    """A worker's caches. ``enter(phase, seconds)`` tells the parent how long to wait."""

    def __init__(self, user_code: bytes, enter: Callable[[Phase, float], None]) -> None:
        self.user_code: UserCode = pickle.loads(user_code)
        self.enter = enter
        threadpool_limits(1)  # In case something loaded NumPy before the variables were set.
        self.environment = json.dumps(describe_environment(self.user_code.modules))
        self.warm: set[tuple[Any, ...]] = set()
        self.backend = lru_cache(maxsize=None)(self._backend)
        self.formulation = lru_cache(maxsize=None)(self.user_code.formulation)
        self.posed = lru_cache(maxsize=8)(self._posed)
        self.reference = lru_cache(maxsize=8)(self._reference)
        self.setup_time = lru_cache(maxsize=1)(self._setup_time)
        warnings.simplefilter("ignore", AccuracyWarning)  # Reported once, with the reference.

    def perform(self, task: Task, may_warm_up: bool) -> Values:
        """The task's columns. An error becomes a verdict and its reason."""
        self.enter(Phase.PREPARING, UNTIMED_LIMIT)
        subject, method = task.attempt.problem, task.attempt.method
        try:
            posed = self.posed(subject)
            if method.form in self.user_code.formulations and task.kind != Kind.REFERENCE:
                recipe = REGISTERED[method.form] = self.formulation(method.form)
                if not recipe.builtin:  # A user's code that hangs must not hold a worker for long.
                    _ = posed.projection
                    self.enter(Phase.PREPARING, max(WRITING_LIMIT, method.time_limit or 0.0))
                    subject.program(posed, method)
                    self.enter(Phase.PREPARING, UNTIMED_LIMIT)
            if task.kind == Kind.REFERENCE:
                return subject.find_reference(posed)
            if task.kind == Kind.PROGRAM:
                return {"program": pack_program(subject.program(posed, method))}
            reference = self.reference(subject, task.reference) if task.reference else None
            if task.kind == Kind.CONDITIONING:
                return subject.conditioning(posed, method, reference)
            if method.baseline:
                return subject.baseline(posed, method.baseline, reference)
            return self._attempt(task.attempt, posed, reference, may_warm_up)
        except VersionMismatch:
            raise
        except BaseException as error:  # Users' code may raise anything, SystemExit included.
            return no_answer(task, _verdict_for(error), sentence(error))

    def _backend(self, name: str, version: str) -> Backend:
        backend = self.user_code.backend(name)
        if backend.missing() is None and backend.version() != version:
            raise VersionMismatch(
                f"A worker has {backend.version()} for {name}, but the study was planned with "
                f"{version}. Install the folder's requirements.txt wherever workers run."
            )
        return backend

    def _posed(self, subject: Subject) -> Any:
        return subject.pose(subject.function and self.user_code.function(subject.function))

    def _reference(self, subject: Subject, text: str) -> Any:
        return subject.open_reference(self.posed(subject), json.loads(text))

    def _setup_time(self, subject: Subject, method: Method) -> float | None:
        return subject.setup_time(self.posed(subject), method)

    def _attempt(self, attempt: Attempt, posed: Any, reference: Any, may_warm_up: bool) -> Values:
        subject, method = attempt.problem, attempt.method

        def judge(answer: Any) -> Values:
            return subject.score(posed, method, answer, reference, self.user_code.accuracy)

        if raw := attempt.given:
            answer = subject.accept(posed, method, raw)
            self.enter(Phase.JUDGING, UNTIMED_LIMIT)
            parts = ("formulate", *_TIMES) if raw.times else ()
            times = {f"{part}_time": getattr(raw.times, part) for part in parts}
            return times | _reply(raw) | judge(answer)

        backend = self.backend(method.backend, method.solver_version)
        install_backend(backend)  # Each time, since another plug-in may have taken its name.
        kind = backend.name, attempt.formulation, method.objective
        rehearse, most = may_warm_up and kind not in self.warm, self.user_code.repeat_if_under
        sequence = Sequence(subject, posed, method, backend, self.enter, judge, rehearse, most)
        for phase in sequence.phases():
            if phase == Phase.SOLVING and rehearse:
                self.warm.add(kind)
        raw = sequence.replies[0]
        # Attempts in a row that differ only in their settings share one measurement.
        setup = self.setup_time(subject, replace(method, tolerance=None, options=None))
        values = _times(sequence) | _reply(raw) | {"setup_time": setup}
        if raw.raw_status in ("MemoryError", "_ArrayMemoryError"):
            return values | {"verdict": str(Verdict.CRASHED), "reason": _NO_MEMORY}
        return values | sequence.score


def _reply(raw: RawSolution) -> Values:
    values = {name: getattr(raw, name) for name in _REPLY}
    if raw.layer_refused:
        values["message"] = f"{LAYER_REFUSED} {raw.message}"
    return values | {"status": str(raw.status), "settings": json.dumps(dict(raw.settings))}


def _times(sequence: Sequence) -> Values:
    """The medians of the repeats' times, and their spread."""
    spent = [raw.times for raw in sequence.replies if raw.times]
    parts = ("formulate", *_TIMES) if sequence.method.basis else _TIMES
    return {
        **{f"{part}_time": median(getattr(one, part) for one in spent) for part in parts},
        "time_spread": _spread([one.solve for one in spent]),
        "own_clock": spent[0].own_clock,
    }


def _spread(seconds: list[float]) -> float | None:
    """(slowest − quickest) / median, where there are several times to compare."""
    if len(seconds) < 2 or not median(seconds) > 0:
        return None
    return (max(seconds) - min(seconds)) / median(seconds)


def _verdict_for(error: BaseException) -> Verdict:
    return next((v for kind, v in _VERDICTS.items() if isinstance(error, kind)), Verdict.FAILED)
