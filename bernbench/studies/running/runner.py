"""Runs a study: plans it, does what its store lacks, and writes the table and the report."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

from bernbench.errors import InvalidProblem
from bernbench.inputs import whole_number
from bernbench.studies.planning.attempt import Method
from bernbench.studies.planning.plan import Plan, plan_study
from bernbench.studies.planning.study import Study, find_study
from bernbench.studies.results.folder import check_folder, write_recipe, write_table
from bernbench.studies.results.reading import load_results, open_results
from bernbench.studies.results.store import Store, StoreError, locked, writing
from bernbench.studies.running.diagnosing import Diagnoser
from bernbench.studies.running.progress import progress as show_progress
from bernbench.studies.running.progress import say
from bernbench.studies.running.remarks import add_remarks
from bernbench.studies.running.resume import backends_to_rerun, missing_tasks
from bernbench.studies.running.task_queue import TaskQueue
from bernbench.studies.running.tasks import Kind, Result, Task
from bernbench.studies.running.user_code import pack_user_code
from bernbench.studies.running.workers.cluster import ClusterWorkers
from bernbench.studies.running.workers.local import MAX_JOBS, LocalWorkers, default_jobs

if TYPE_CHECKING:
    from pandas import DataFrame

_TICK_SECONDS = 0.05
_LONGEST_MESSAGE = 2000
_METHOD_COLUMNS = [entry.name for entry in fields(Method)]


Workers = LocalWorkers | ClusterWorkers
"""Somewhere to run tasks, in ``lanes()`` that each take up to ``most_at_once`` at a time.

``submit(lane, tasks, emit)`` emits results for the first of the tasks. Its future says how many.
"""


def run_study(
    study: Study | Mapping[str, Any] | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    retry: bool = False,
    rerun: str | Sequence[str] | None = None,
    report: bool = True,
    progress: bool = True,
) -> "DataFrame":
    """Run the attempts that the folder ``out`` lacks, and return the rows of results.csv.

    Args:
        study: A Study, a mapping with a study file's keys, a file, or a built-in study's name.
        out: The output folder, by default results/NAME.
        jobs: Worker processes on this machine, by default one for each core.
        scheduler: A Dask scheduler's address or a ``distributed.Client``, in place of ``jobs``.
        retry: Also run again the attempts that failed, crashed, timed out or were not judged.
        rerun: Backends whose rows and trials are done afresh, such as a new build with the old
            version string. A name or a pattern like "*:osqp", or a list of them.
        report: Write report.html. If that fails there is a warning, and the results are returned.
        progress: Show progress on standard error.

    Returns:
        One row for each attempt.

    Examples:
        >>> import bernbench as bb
        >>> sweep = {"target": "f2", "degree": 8, "backend": ["direct:osqp", "kkt:active-set"]}
        >>> table = bb.run_study({"sweep": sweep}, "out", jobs=1, report=False, progress=False)
        >>> table.status.tolist(), table.verdict.tolist()
        (['optimal', 'optimal'], ['off-target', 'accurate'])
    """
    plan = plan_study(find_study(study))
    folder = plan.study.default_folder if out is None else Path(out).expanduser()
    run_plan(
        plan, folder, jobs=jobs, scheduler=scheduler, retry=retry, rerun=rerun, progress=progress
    )
    if report:
        try_report(folder)
    return load_results(folder)


def run_plan(
    plan: Plan,
    folder: Path,
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    retry: bool = False,
    rerun: str | Sequence[str] | None = None,
    progress: bool = True,
) -> None:
    """Bring the store and results.csv in ``folder`` up to date with ``plan``."""
    if jobs is not None and scheduler is not None:
        raise InvalidProblem("Give jobs or a scheduler, not both: a cluster has its own workers.")
    jobs = default_jobs() if jobs is None else whole_number("jobs", jobs, 1, MAX_JOBS)
    stale = backends_to_rerun(plan, rerun)
    user_code, memory_limit = pack_user_code(plan), plan.study.memory_limit
    check_folder(folder)
    workers: Workers = (
        LocalWorkers(user_code, memory_limit, jobs)
        if scheduler is None
        else ClusterWorkers(user_code, memory_limit, scheduler)
    )
    with closing(workers), locked(folder):
        try:
            with writing(folder) as store:
                store.declare(write_recipe(plan, folder), plan.attempts)
                store.forget(stale)
                batches = missing_tasks(plan, store, retry=retry, elsewhere=scheduler is not None)
                due = sum(kind == Kind.ATTEMPT for batch in batches for kind, _ in batch.tasks)
                if progress:
                    _announce(plan, due, workers)
                queue = TaskQueue(batches, store.reference)
                del batches  # So that each problem's reference is freed with its last task.
                _work_off(queue, workers, store, due, progress)
                add_remarks(store, plan.study.accuracy)
                if plan.study.diagnose:  # Afterwards, so that no trial runs beside a timed solve.
                    _diagnose(Diagnoser(plan, store, retry), queue, workers, store, progress)
        except StoreError:
            raise
        except BaseException:
            with suppress(StoreError):  # After Ctrl-C the table still shows what is done.
                _write_table(folder)
            raise
        _write_table(folder)


def try_report(folder: Path) -> Path | None:
    """Write the report, or warn. The results are safe in the store either way."""
    try:
        from bernbench.studies.report import write_report

        return write_report(folder)
    except Exception as error:
        warnings.warn(
            f"The results are in '{folder}', but their report could not be written: "
            f"{type(error).__name__}: {error}",
            RuntimeWarning,
            stacklevel=3,
        )
        return None


def _announce(plan: Plan, due: int, workers: Workers) -> None:
    total = len(plan.attempts)
    stored = f", {total - due} already stored" if due < total else ""
    say(f"{plan.study.name}: {total} attempt{'s' * (total != 1)}{stored}")
    for line in plan.left_out():
        say(line)
    if due and isinstance(workers, ClusterWorkers) and workers.lanes() and not workers.threads:
        say("The scheduler has no workers yet. Waiting for some to join.")


def _work_off(queue: TaskQueue, workers: Workers, store: Store, due: int, shown: bool) -> None:
    done = 0
    with show_progress(due, shown) as update:
        for result in _results(queue, workers):
            if result is not None:
                _record(store, result)
                done += result.task.kind == Kind.ATTEMPT
            if store.commit_if_due(now=not queue.unfinished):
                update(done)  # What is shown as done is on disk.


def _diagnose(
    diagnoser: Diagnoser, queue: TaskQueue, workers: Workers, store: Store, shown: bool
) -> None:
    queue.add(diagnoser.start())
    with show_progress(due := diagnoser.pending, shown, "diagnoses") as update:
        for result in _results(queue, workers):
            if result is not None:
                _record(store, result)
                queue.add(diagnoser.follow(result))
            if store.commit_if_due(now=not queue.unfinished):
                update(due - diagnoser.pending)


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
        values |= {name: getattr(attempt.method, name) for name in _METHOD_COLUMNS}
        values |= {
            "key": attempt.key,
            "formulation": attempt.formulation,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "environment": store.environment_id(result.environment),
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


def _write_table(folder: Path) -> None:
    with open_results(folder) as results:
        write_table(results)
