"""The stages of a run: hands their tasks to the workers, and stores what comes back."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from queue import Empty, SimpleQueue
from typing import Any

from bernbench.judging.verdict import NO_ANSWER, Verdict
from bernbench.studies.planning.attempt import Attempt, Method
from bernbench.studies.planning.plan import Plan
from bernbench.studies.results.store import Store
from bernbench.studies.running.climbing import Climb, still_climbing
from bernbench.studies.running.diagnosing import Diagnoser
from bernbench.studies.running.progress import progress
from bernbench.studies.running.resume import missing_tasks
from bernbench.studies.running.tasks import Kind, ProblemTasks, Result, Task, TaskQueue, no_answer
from bernbench.studies.running.workers.cluster import ClusterWorkers
from bernbench.studies.running.workers.local import LocalWorkers

_TICK_SECONDS = 0.05
_LONGEST_MESSAGE = 2000
_METHOD_COLUMNS = [entry.name for entry in fields(Method)]


Workers = LocalWorkers | ClusterWorkers
"""Somewhere to run tasks, in ``lanes()`` that each take up to ``most_at_once`` at a time.

``submit(lane, tasks, emit)`` emits results for the first of the tasks. Its future says how many.
"""


@dataclass(frozen=True)
class Work:
    """One run of a plan that its store has declared. ``shown`` says whether to show progress.

    ``allowed`` is everywhere as in ``Plan.allowed_misses``.
    """

    plan: Plan
    store: Store
    workers: Workers
    retry: bool
    shown: bool

    def due(self, attempts: Sequence[Attempt], allowed: Mapping[str, int]) -> set[str]:
        """The keys of the attempts that may still have to run."""
        batches = self._missing(still_climbing(attempts, allowed, self.store.verdicts()))
        return {a.key for batch in batches for kind, a in batch.tasks if kind == Kind.ATTEMPT}

    def attempt(
        self, attempts: Sequence[Attempt], allowed: Mapping[str, int], due: set[str], unit: str
    ) -> None:
        """Give each attempt its row, by running or by skipping it."""
        store, climb, left = self.store, Climb(attempts, allowed), set(due)
        with progress(len(due), self.shown, unit) as update:
            for to_run, to_skip in climb.steps():
                for attempt, why in to_skip:
                    task = Task(Kind.ATTEMPT, store.stand_in(attempt))
                    _record(store, Result(task, no_answer(task, Verdict.SKIPPED, why)))
                    left.discard(attempt.key)
                queue = TaskQueue(self._missing(to_run), store.reference)
                for result in self._stored(queue, lambda: update(len(due) - len(left))):
                    if result.task.kind == Kind.ATTEMPT:
                        left.discard(result.task.attempt.key)
                climb.note(to_run, store.verdicts())
            store.commit_if_due(now=True)
            update(len(due))

    def diagnose(self) -> None:
        """Find the cause of each miss. Every row of the plan must be in the store."""
        store, diagnoser = self.store, Diagnoser(self.plan, self.store, self.retry)
        queue = TaskQueue([], store.reference)
        queue.add(diagnoser.start())
        with progress(due := diagnoser.pending, self.shown, "diagnoses") as update:
            for result in self._stored(queue, lambda: update(due - diagnoser.pending)):
                queue.add(diagnoser.follow(result))

    def run_trials(self, trials: Sequence[Attempt]) -> None:
        """Put the results of these attempts into the store, and give them no row."""
        store, queue = self.store, TaskQueue([], self.store.reference)
        store.forget_if_stale(trials)
        for trial in {trial.key: trial for trial in trials}.values():
            stored = store.find(Kind.ATTEMPT, {"key": trial.key}, "verdict")
            if not stored or (self.retry and stored[0] in NO_ANSWER):
                queue.add([(Kind.ATTEMPT, trial)])
        with progress(due := queue.unfinished, self.shown, "trials of remedies") as update:
            for _ in self._stored(queue, lambda: update(due - queue.unfinished)):
                pass

    def add_rows(self, added: Sequence[Attempt]) -> None:
        """Append these attempts to the study, and run them."""
        self.store.add_rows(added)
        allowed = {attempt.key: self.plan.study.stop_after_misses or 0 for attempt in added}
        self.attempt(added, allowed, self.due(added, allowed), "attempts with remedies")

    def _stored(self, queue: TaskQueue, show: Callable[[], None]) -> Iterator[Result]:
        """Each result, once it is in the store. What ``show`` shows as done is on disk."""
        for result in _results(queue, self.workers):
            if result is not None:
                _record(self.store, result)
                yield result
            if self.store.commit_if_due(now=not queue.unfinished):
                show()

    def _missing(self, attempts: Sequence[Attempt]) -> list[ProblemTasks]:
        elsewhere = isinstance(self.workers, ClusterWorkers)
        return missing_tasks(self.plan, attempts, self.store, retry=self.retry, elsewhere=elsewhere)


def _results(queue: TaskQueue, workers: Workers) -> Iterator[Result | None]:
    """Each result as it comes, and None now and then while none does."""
    events: SimpleQueue[Result | Future[int]] = SimpleQueue()
    running: dict[Future[int], tuple[int, list[Task]]] = {}
    idle: list[int] = []
    opened = 0
    while queue.unfinished:
        lanes = workers.lanes()
        idle, opened = [*range(opened, lanes), *idle], max(opened, lanes)
        while idle and (tasks := queue.take(idle[-1], lanes, workers.most_at_once)):
            future = workers.submit(idle[-1], tasks, events.put)
            running[future] = idle.pop(), tasks
            future.add_done_callback(events.put)
        try:
            event = events.get(timeout=_TICK_SECONDS)
        except Empty:
            yield None
            continue
        if isinstance(event, Result):
            queue.finish(event)
            yield event
        else:
            lane, tasks = running.pop(event)
            queue.give_back(tasks[event.result() :])
            idle.append(lane)


def _record(store: Store, result: Result) -> None:
    attempt, kind = result.task.attempt, result.task.kind
    values: dict[str, Any] = result.values | {"problem_key": attempt.problem.key}
    for column in ("raw_status", "reason", "message"):
        if values.get(column):
            values[column] = _one_line(values[column])
    if curve := values.pop("curve", None):
        store.add("curves", curve | {"key": attempt.problem.curve})
    if kind == Kind.ATTEMPT:
        ran = values.get("verdict") != Verdict.SKIPPED
        values |= {name: getattr(attempt.method, name) for name in _METHOD_COLUMNS}
        values |= {
            "key": attempt.key,
            "formulation": attempt.formulation,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "environment": store.environment_id(result.environment) if ran else None,
            "output": result.output or None,
        }
    elif kind != Kind.REFERENCE:
        values |= attempt.method.writing
    store.add(kind, values)


def _one_line(text: str) -> str:
    """A solver's words without line breaks, control codes or anything that UTF-8 cannot hold."""
    line = " ".join(text[:_LONGEST_MESSAGE].split())
    if line.isprintable():
        return line
    return "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in line)
