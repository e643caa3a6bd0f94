"""``bernbench solve``: one problem, one route, and the judge's scores."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bernbench.cli import plugins
from bernbench.cli.problem_flags import read_problem_flags, with_problem_flags
from bernbench.errors import InvalidProblem
from bernbench.inputs import positive_number

if TYPE_CHECKING:
    from bernbench.formulations.problem import Problem


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar)


@with_problem_flags
def solve(
    target: Annotated[str, typer.Argument(help="A name from 'list targets', or an expression.")],
    backend: Annotated[str, _option("A name from 'list backends'.")] = "auto",
    basis: Annotated[str | None, _option("bernstein, monomial, legendre or chebyshev.")] = None,
    objective: Annotated[str | None, _option("quadratic, least-squares or norm.")] = None,
    formulation: Annotated[str | None, _option("A name from 'list formulations'.")] = None,
    tolerance: Annotated[float | None, _option("The solver's stopping tolerance.")] = None,
    time_limit: Annotated[float, _option("The solver is killed soon after it.", "SECONDS")] = 60.0,
    option: Annotated[
        list[str] | None, _option("One of the solver's own. May be repeated.", "NAME=VALUE")
    ] = None,
    plugin: plugins.Plugins = None,
    judge: Annotated[bool, _option("Score the answer against the reference.")] = True,
    accuracy: Annotated[float, _option("What the judge calls accurate.")] = 1e-6,
    diagnose: Annotated[
        bool, typer.Option("--diagnose", help="Find the cause of a miss, by solving again.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plot: Annotated[Path | None, _option("Draw it in a .png, .svg or .pdf file.", "FILE")] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the solver's log.")] = False,
    **typed: Any,
) -> None:
    """Find the bounded polynomial nearest TARGET. Exits with 1 if the solver gives none."""
    from bernbench.cli.solving import Request, solve_and_show

    if verbose and as_json:
        raise InvalidProblem(
            "The solver's log would break the JSON. Leave out --verbose or --json."
        )
    if diagnose and not judge:
        raise InvalidProblem("A diagnosis needs the judge. Leave out --no-judge or --diagnose.")
    request = Request(
        partial(_pose, target, typed),
        backend=backend,
        basis=basis,
        objective=objective,
        formulation=formulation,
        tolerance=tolerance,
        time_limit=time_limit,
        options=dict(map(_setting, option or ())),
        plugins=plugin,
        judge=judge,
        accuracy=positive_number("--accuracy", accuracy),
        diagnose=diagnose,
        as_json=as_json,
        plot=plot,
        verbose=verbose,
    )
    solve_and_show(request)


def _pose(target: str, typed: dict[str, Any]) -> "Problem":
    from bernbench.formulations.problem import Problem

    return Problem(target, **read_problem_flags(typed))


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise InvalidProblem(f"--option takes NAME=VALUE, as in max_iter=500, not {text!r}.")
    try:
        return name, json.loads(value.lower() if value.isalpha() else value)
    except ValueError:
        return name, value
