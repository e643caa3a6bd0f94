"""Diagnoses a study's rows. The trials are attempts outside its plan, which rows can share."""

import json
from collections import defaultdict
from collections.abc import Generator, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from bernbench.formulations.registry import get_recipe
from bernbench.judging.diagnosis.investigation import FindFloor, Floor, Seen, Solve, investigate
from bernbench.judging.verdict import NO_ANSWER, NOT_RUN, Verdict
from bernbench.studies.planning.attempt import Attempt, Method
from bernbench.studies.planning.methods import form_column
from bernbench.studies.planning.plan import Plan
from bernbench.studies.results.store import Store
from bernbench.studies.running.tasks import Kind, Result

Job = tuple[Kind, Attempt]

_NOTHING_TO_EXPLAIN = None, Verdict.NOT_JUDGED, Verdict.UNVERIFIED, *NOT_RUN


class _OpenRow(NamedTuple):
    """One row's investigation, and the keys of its trials so far."""

    attempt: Attempt
    steps: Generator[Any, Any, Any]
    trials: list[str]


class Diagnoser:
    """Runs each row's investigation on what the store holds, and says what the store lacks.

    An investigation is deterministic, so a resumed study replays it and repeats no trial.
    With ``retry``, the trials that earlier runs left without an answer are made again.
    ``pending`` counts the rows whose investigation waits for a task.
    """

    def __init__(self, plan: Plan, store: Store, retry: bool) -> None:
        self._plan, self._store, self._retry = plan, store, retry
        self._waiting: dict[Hashable, list[_OpenRow]] = defaultdict(list)
        self._recent = {attempt.key for attempt in plan.attempts}
        self.pending = 0

    def start(self) -> Iterator[Job]:
        """The first tasks. All of the plan's attempts must be in the store."""
        ran = self._store.verdicts()
        for attempt in self._plan.attempts:
            if attempt.key not in ran or attempt.key in self._plan.undiagnosed:
                continue
            seen, method = self._seen(attempt), attempt.method
            if method.baseline or attempt.given or not seen or seen.verdict in _NOTHING_TO_EXPLAIN:
                continue
            steps = investigate(
                self._plan.backends[method.backend],
                method.how_written | method.settings,
                seen,
                constraint=attempt.problem.facts.get("constraint"),
                accuracy=self._plan.study.accuracy,
            )
            self.pending += 1
            yield from self._advance(_OpenRow(attempt, steps, []), None)

    def follow(self, result: Result) -> Iterator[Job]:
        """The tasks that follow from a result, which must be in the store."""
        job = result.task.kind, result.task.attempt
        self._recent.add(result.task.attempt.key)
        for case in self._waiting.pop(_identity(job), ()):
            yield from self._advance(case, self._reply(job))

    def _advance(self, case: _OpenRow, reply: Seen | Floor | None) -> Iterator[Job]:
        while True:
            try:
                job = self._job(case, case.steps.send(reply))
            except StopIteration as end:
                return self._conclude(case, end.value)
            if (reply := self._reply(job)) is None:
                break
        waiting = self._waiting[_identity(job)]
        waiting.append(case)
        if len(waiting) == 1:
            yield job

    def _job(self, case: _OpenRow, step: Solve | FindFloor) -> Job:
        if isinstance(step, FindFloor):
            return Kind.CONDITIONING, case.attempt
        methods = self._plan.methods
        method = changed_method(case.attempt.method, step.arguments)
        if method.basis and method.form not in ("", *methods.formulations):
            methods.meet_formulation(get_recipe(method.form))
        method = replace(method, time_limit=step.time_limit, repeats=1)
        trial = methods.attempt(case.attempt.problem, method)
        self._store.forget_if_stale([trial])
        case.trials.append(trial.key)
        return Kind.ATTEMPT, trial

    def _reply(self, job: Job) -> Seen | Floor | None:
        kind, attempt = job
        if kind == Kind.ATTEMPT:
            return self._seen(attempt)
        if not attempt.method.basis:  # A bare Program is as it was given, and has no floor.
            known = json.loads(self._store.reference(attempt.problem.key) or "{}")
            return Floor(None, not known.get("convex", True))
        form = {"problem_key": attempt.problem.key, **attempt.method.writing}
        found = self._store.find(kind, form, "rounding_floor / scale, nonconvex")
        return Floor(found[0], bool(found[1])) if found else None

    def _seen(self, attempt: Attempt) -> Seen | None:
        columns = "verdict, status, distance / scale, iterations, settings, total_time, "
        columns += "raw_status, attempts.message"
        if not (found := self._store.find(Kind.ATTEMPT, {"key": attempt.key}, columns)):
            return None
        verdict, status, distance, iterations, settings, seconds, word, message = found
        if self._retry and verdict in NO_ANSWER and attempt.key not in self._recent:
            return None
        in_force, layer_failed = json.loads(settings or "{}"), str(word).startswith("layer:")
        observed = verdict, status, distance, iterations, in_force, seconds
        return Seen(*observed, layer_failed, message or "")

    def _conclude(self, case: _OpenRow, found: Any) -> None:
        self.pending -= 1
        remedy = None if found.remedy is None else json.dumps(found.remedy, sort_keys=True)
        values = {"cause": str(found.cause), "remedy": remedy, "diagnosis": found.reason}
        self._store.add(
            "diagnoses", values | {"attempt": case.attempt.key, "trials": json.dumps(case.trials)}
        )


def changed_method(method: Method, arguments: Mapping[str, Any]) -> Method:
    """The same backend with the keyword arguments of a trial or a remedy."""
    options = arguments.get("options")
    return replace(
        method,
        basis=arguments.get("basis"),
        objective=arguments.get("objective"),
        tolerance=arguments.get("tolerance"),
        options=json.dumps(options, sort_keys=True) if options else None,
        form=form_column(arguments.get("formulation")),
    )


def _identity(job: Job) -> Hashable:
    kind, attempt = job
    if kind == Kind.ATTEMPT:
        return attempt.key
    return attempt.problem.key, *attempt.method.writing.values()
