"""``bernbench run``, ``init``, ``report``, ``compare``, ``export``, ``suite`` and ``judge``."""

import os
import shlex
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bernbench.errors import InvalidProblem
from bernbench.inputs import plural

if TYPE_CHECKING:
    from bernbench.studies.planning.plan import Plan

_LISTED = 25
StudyName = Annotated[str, typer.Argument(help="A TOML file, or a name from 'list studies'.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")]
Report = Annotated[bool, typer.Option(help="Write report.html and report.md.")]
Jobs = Annotated[
    int | None,
    typer.Option("--jobs", "-j", metavar="N", help="Worker processes. Default: one a core."),
]


def run(
    study: StudyName,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The output folder. Default: results/NAME.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the study and count its attempts.")
    ] = False,
    retry: Annotated[
        bool, typer.Option("--retry", help="Also redo attempts that failed, crashed or timed out.")
    ] = False,
    rerun: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN",
            help="Redo the rows of this backend, or of those like 'mine:*'. May be repeated.",
        ),
    ] = None,
    report: Report = True,
) -> None:
    """Run a study, or the part of it that the output folder still lacks."""
    from bernbench.studies.planning.plan import plan_study
    from bernbench.studies.planning.study import find_study
    from bernbench.studies.running.resume import backends_to_rerun

    plan = plan_study(find_study(study))
    if dry_run:
        backends_to_rerun(plan, rerun)  # To check the patterns.
        _print_counts(plan)
        return
    folder = plan.study.default_folder if out is None else out.expanduser()
    run_and_report(plan, folder, report, jobs=jobs, scheduler=scheduler, retry=retry, rerun=rerun)


def run_and_report(plan: "Plan", folder: Path, report: bool, **how: Any) -> None:
    """Run ``plan``, with the keywords of ``run_plan``, and say what came of it."""
    from bernbench.studies.running.runner import run_plan

    had_report = os.path.exists(folder / "report.html")
    try:
        run_plan(plan, folder, **how)
    except KeyboardInterrupt:
        same = "Without --rerun, the same" if how.get("rerun") else "The same"
        print(f"Interrupted. {same} command continues from here.", file=sys.stderr)
        raise typer.Exit(130) from None
    print_outcome(folder, report, had_report)


def print_outcome(folder: Path, report: bool, had_report: bool) -> None:
    """Summarise a folder whose rows are new, and write its report if that is wanted."""
    from bernbench.own_files import OwnFiles
    from bernbench.studies.report.terminal import summarize
    from bernbench.studies.results.reading import open_results
    from bernbench.studies.results.table import RESULTS_FILE
    from bernbench.studies.running.runner import try_report

    table = folder / OwnFiles(folder).free_name(RESULTS_FILE)
    with open_results(folder) as results:
        print(f"\n{summarize(results)}\n\nResults: {table}")
    if report:
        if (page := try_report(folder)) is None:
            raise typer.Exit(1)
        print(f"Report:  {page}")
    elif had_report and not (folder / "report.html").exists():
        again = shlex.join(["bernbench", "report", str(folder)])
        print(f"Removed the report, which the rows had outdated. To write it again: {again}")


def _print_counts(plan: "Plan") -> None:
    total, problems = len(plan.attempts), len({attempt.problem.key for attempt in plan.attempts})
    print(
        f"{plan.study.name}: {total} {plural('attempt', total)} "
        f"on {problems} {plural('problem', problems)}"
    )
    for name, count in Counter(attempt.method.backend for attempt in plan.attempts).items():
        reason = plan.backends[name].unavailable() if name in plan.backends else None
        print(f"  {count:>{len(str(total))}} {name}{f' (unavailable: {reason})' if reason else ''}")
    for line in [*(f"Read {reading}" for reading in plan.readings), *plan.left_out()]:
        print(line)


def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("study.toml"),
) -> None:
    """Write a commented study file to start from."""
    starter = (Path(__file__).parents[1] / "studies" / "planning" / "starter.toml").read_bytes()
    path = file.expanduser()
    if not os.path.lexists(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as stream:
            stream.write(starter)
    elif not path.is_file() or path.read_bytes() != starter:
        raise InvalidProblem(f"'{path}' exists already. Choose another name.")
    print(f"Wrote {path}. Edit it, then: bernbench run {shlex.quote(str(path))}")


def report(
    folder: RunFolder,
    highlight: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN",
            help="Draw this solver, or backends like 'cvxpy:*', in every figure. May be repeated.",
        ),
    ] = None,
) -> None:
    """Write report.html, report.md and the figures again, from the stored results."""
    from bernbench.studies.report import write_report

    print(f"Report: {write_report(folder, highlight=highlight)}")


def compare(
    before: Annotated[Path, typer.Argument(help="The output folder of the earlier run.")],
    after: Annotated[
        Path | None, typer.Argument(help="That of the later run. With --routes it is optional.")
    ] = None,
    routes: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="FIRST SECOND",
            help="Compare two routes, each a backend, settings or both: 'direct:osqp rho=1'.",
        ),
    ] = None,
    times: Annotated[
        bool, typer.Option("--times", help="Compare solve times too. The study needs repeats.")
    ] = False,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print Markdown, for a pull request.")
    ] = False,
    every: Annotated[
        bool, typer.Option("--all", help=f"List every change, not the first {_LISTED} of a kind.")
    ] = False,
) -> None:
    """List what changed between two runs or two routes. Exits with 1 on a regression."""
    from bernbench.studies.results.compare import compare_results

    if after is None and routes is None:
        raise InvalidProblem("Give a second folder, or two routes of this one with --routes.")
    comparison = compare_results(before, after or before, routes=routes, times=times)
    written = comparison.markdown if markdown else comparison.describe
    print(written(None if every else _LISTED))
    if comparison.regressions:
        raise typer.Exit(1)


def export(
    folder: RunFolder,
    row: Annotated[int, typer.Argument(help="A number from the first column of results.csv.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. Default: DIR/row-ROW.")
    ] = None,
) -> None:
    """Write one attempt as data and a script that repeats its solve."""
    from bernbench.studies.results.export import export_attempt

    script = export_attempt(folder, row, out)
    print(f"Wrote {script.parent}. To repeat the solve: python {shlex.quote(str(script))}")


def suite(
    study: StudyName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="For each Program's exact optimum. Default: 60."),
    ] = None,
) -> None:
    """Write a study's Programs as QPS, SDPA and CBF files, with their true optima."""
    from bernbench.studies.planning.study import find_study
    from bernbench.studies.suites.writing import GUIDE, INDEX, write_suite

    folder = out.expanduser()
    rows = write_suite(find_study(study), folder, time_limit)
    written = sum("npz" in row for row in rows)
    print(f"Wrote {written} {plural('program', written)}. Index: {folder / INDEX}")
    if noted := sum(bool(row["note"]) for row in rows):
        print(f"For {noted} of its rows, the column 'note' says why something is missing.")
    command = shlex.join(["bernbench", "judge", str(folder), "ANSWERS"])
    print(f"Solve them as {folder / GUIDE} says, then: {command}")


def judge(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that 'suite' wrote.")],
    answers: Annotated[Path, typer.Argument(help="A folder with NAME.txt for each program.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The output folder. Default: results/STUDY-NAME."),
    ] = None,
    name: Annotated[
        str, typer.Option(help="The solver's name in the results. Other names' rows stay.")
    ] = "external",
    jobs: Jobs = None,
    report: Report = True,
) -> None:
    """Score answers to a suite that were computed elsewhere."""
    from bernbench.studies.suites.judging import plan_judging, with_earlier_answers
    from bernbench.studies.suites.members import MANIFEST

    plan = plan_judging(folder.expanduser(), answers.expanduser(), name, out)
    usual = replace(plan.study, name=f"{plan.study.name[:40]}-{name}").default_folder
    results = usual if out is None else out.expanduser()
    if (results / MANIFEST).exists():
        raise InvalidProblem(f"'{results}' holds a suite. Give the results their own folder.")
    run_and_report(with_earlier_answers(plan, results), results, report, jobs=jobs)
