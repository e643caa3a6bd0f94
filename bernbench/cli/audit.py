"""``bernbench audit``."""

from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from bernbench.cli.studies import Jobs


def audit(
    file: Annotated[
        str,
        typer.Argument(
            help="A cvxpy or Pyomo model, as in portfolio.py:problem, or a Program's file."
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the results and the report here.")
    ] = None,
    backend: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Run only these, such as 'cvxpy:*'. May be repeated."),
    ] = None,
    accuracy: Annotated[float, typer.Option(help="What counts as accurate.")] = 1e-6,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each solve.")] = 20,
    jobs: Jobs = None,
) -> None:
    """Find a model's true optimum, and which installed solvers reach it."""
    from bernbench.studies.model_study import plan_model, summarize_model
    from bernbench.studies.results.reading import open_results
    from bernbench.studies.running.runner import run_plan, try_report

    study = plan_model(file, backend or [], accuracy, time_limit)
    with TemporaryDirectory() if out is None else nullcontext(out.expanduser()) as folder:
        run_plan(study.plan, Path(folder), jobs=jobs)
        with open_results(folder) as results:
            print(summarize_model(study, results))
    if out is not None:
        if (page := try_report(out.expanduser())) is None:
            raise typer.Exit(1)
        print(f"\nReport: {page}")
