"""Runs a study: plans it, does what its store lacks, and writes the table and the report."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bernbench.errors import InvalidProblem
from bernbench.inputs import plural, whole_number
from bernbench.own_files import StoreError
from bernbench.studies.planning.plan import Plan, plan_study
from bernbench.studies.planning.study import Study, find_study
from bernbench.studies.results.folder import check_folder, write_recipe, write_table
from bernbench.studies.results.merged.recipe import show_extended
from bernbench.studies.results.parts import StudyPart
from bernbench.studies.results.reading import load_results, open_results
from bernbench.studies.results.store import locked, writing
from bernbench.studies.running.candidates import diagnosed_remedies
from bernbench.studies.running.known_remedies import promising_remedies
from bernbench.studies.running.progress import say
from bernbench.studies.running.remarks import add_remarks
from bernbench.studies.running.resume import backends_to_rerun
from bernbench.studies.running.user_code import pack_user_code
from bernbench.studies.running.work import Work, Workers
from bernbench.studies.running.workers.cluster import ClusterWorkers
from bernbench.studies.running.workers.local import MAX_JOBS, LocalWorkers, default_jobs

if TYPE_CHECKING:
    from pandas import DataFrame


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

    The folder's hidden file .bernbench-files holds the checksums of the files that bernbench wrote.
    If a file of yours, or an edited one, is in the way, ours gets ".new" or ".resolved" in its
    name, or the run stops before writing. If another study ran in the folder, its file is kept as
    study.earlier-N.toml. Files from 0.1.0, which kept no checksums, are first copied to earlier/.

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
                store.declare(entry := write_recipe(plan, folder), plan.attempts, stale)
                _do(Work(plan, store, workers, retry, progress))
                if "parts" in entry:
                    show_extended(store, [StudyPart(**part) for part in entry["parts"]], folder)
                add_remarks(store, plan.study.accuracy)
                store.finish()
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
    say(f"{plan.study.name}: {total} {plural('attempt', total)}{stored}")
    for line in plan.left_out():
        say(line)
    if due and isinstance(workers, ClusterWorkers) and workers.lanes() and not workers.threads:
        say("The scheduler has no workers yet. Waiting for some to join.")


def _do(work: Work) -> None:
    """The plan's attempts, then their diagnoses, and then the remedies."""
    plan, study = work.plan, work.plan.study
    due = work.due(plan.attempts, plan.allowed_misses)
    if work.shown:
        _announce(plan, len(due), work.workers)
    work.attempt(plan.attempts, plan.allowed_misses, due, "attempts")
    if study.diagnose:  # Afterwards, so that no trial runs beside a timed solve.
        work.diagnose()
    if study.try_remedies:
        _try_remedies(work, study.try_remedies)


def _try_remedies(work: Work, wanted: int | str) -> None:
    """As many of the diagnoses' remedies as are ``wanted``, and then those that are known."""
    plan, rows = work.plan, list(work.plan.attempts)
    if isinstance(wanted, int):
        work.add_rows(added := diagnosed_remedies(plan, work.store, wanted))
        rows += added
    work.add_rows(added := promising_remedies(plan, rows, work.store, work.run_trials))
    # A frontier that has moved ends at other problems, which another remedy may get past.
    climbing = [row for row in (*rows, *added) if "degree" in row.problem.facts]
    work.add_rows(promising_remedies(plan, climbing, work.store, work.run_trials))


def _write_table(folder: Path) -> None:
    with open_results(folder) as results:
        write_table(results)
