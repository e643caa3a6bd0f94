"""``bernbench suite`` and ``judge``."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from bernbench.cli.studies import run_and_report
from bernbench.errors import InvalidProblem
from bernbench.inputs import plural


def suite(
    study: Annotated[str, typer.Argument(help="A TOML file, or a name from 'list studies'.")],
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
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", "-j", metavar="N", help="Worker processes. Default: one a core."),
    ] = None,
    report: Annotated[bool, typer.Option(help="Write report.html and report.md.")] = True,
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
