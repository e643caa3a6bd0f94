"""``bernbench solve`` and ``bernbench fit``: one problem, one route, and the judge's scores."""

import json
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bernbench.cli import plugins
from bernbench.cli.problem_flags import read_problem_flags, with_problem_flags
from bernbench.cli.table_flags import XColumns, named_content, table_flags, taken_from
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.formulations.fields import FIELDS
from bernbench.inputs import is_data_file, positive_number

if TYPE_CHECKING:
    from bernbench.formulations.problem import Problem

_FAR_INSIDE = 0.25
"""A default bound gets a warning if it cuts off more than this share of the target's range."""


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar)


def _request(
    pose: Callable[[], "Problem"],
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
    save: Annotated[
        Path | None, _option("Keep the curve in a .json file, or a mesh's in .vtu.", "FILE")
    ] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the solver's log.")] = False,
) -> None:
    """Solve and show the Problem that ``pose`` makes. Both commands have the rest as flags."""
    from bernbench.cli.solving import Request, solve_and_show

    if verbose and as_json:
        raise InvalidProblem(
            "The solver's log would break the JSON. Leave out --verbose or --json."
        )
    if diagnose and not judge:
        raise InvalidProblem("A diagnosis needs the judge. Leave out --no-judge or --diagnose.")
    request = Request(
        pose,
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
        save=save,
        verbose=verbose,
    )
    solve_and_show(request)


@with_problem_flags(
    _request,
    lower={"default": None, "absent": "", "help": "The lower bound, or 'none'. Default: 0."},
)
def solve(
    target: Annotated[str, typer.Argument(help="A name from 'list targets', or an expression.")],
    **flags: Any,
) -> None:
    """Find the bounded polynomial nearest TARGET. Exits with 1 if the solver gives none."""
    if is_data_file(target):
        raise InvalidProblem(f"'{target}' is the name of a table. For that, use 'bernbench fit'.")
    typed = {name: flags.pop(name) for name in FIELDS if name in flags}
    _request(partial(_pose, target, typed), **flags)


@with_problem_flags(
    table_flags,
    _request,
    without=("target", "dimension", "breakpoints", "mesh"),
    lower={"default": None},
    constraint={
        "default": None,
        "absent": "",
        "help": "cone, sos or linear. Default: the tightest.",
    },
    preserve_mass={"help": "Keep the weighted mean of y."},
    domain={"help": "Where the constraints hold: 'a,b', or vertices. Default: the range of x."},
)
def fit(
    file: Annotated[str, typer.Argument(help="A text table or .xlsx; - for standard input.")],
    x: XColumns = None,
    y: Annotated[
        str | None, typer.Option("--y", metavar="COLUMN", help="Default: the next.")
    ] = None,
    weights: Annotated[
        str | None, _option("What multiplies each squared residual.", "COLUMN")
    ] = None,
    **flags: Any,
) -> None:
    """Fit a polynomial or a spline to the points in FILE, within bounds and of a given shape."""
    name, content = named_content(file)  # Here, since the solver's process cannot read our pipes.
    chosen = {"x": x, "y": y, "weights": weights, **taken_from(flags)}
    typed = {name: flags.pop(name) for name in FIELDS if name in flags}
    _request(partial(_pose_fit, name, content, chosen, typed), **flags)


def _pose(target: str, typed: dict[str, Any]) -> "Problem":
    from bernbench.formulations.problem import Problem

    is_default = typed["lower"] == ""
    problem = Problem(target, **read_problem_flags(typed | {"lower": "0"} if is_default else typed))
    if is_default:
        least, greatest = problem.projection.least, problem.projection.greatest
        if -least > _FAR_INSIDE * (greatest - least):
            warnings.warn(
                f"The lower bound is 0 by default, and the target goes down to {least:.3g}. "
                "Give --lower none for no bound, or --lower 0 if you mean this one.",
                AccuracyWarning,
                stacklevel=1,
            )
    return problem


def _pose_fit(
    file: str, content: bytes, chosen: dict[str, Any], typed: dict[str, Any]
) -> "Problem":
    from bernbench.backends.fit import fitting_problem
    from bernbench.targets.tables.data_files import DataFile

    fields = read_problem_flags({k: v for k, v in typed.items() if v or k != "constraint"})
    return fitting_problem(DataFile.of(file, **chosen).read(content), **fields)


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise InvalidProblem(f"--option takes NAME=VALUE, as in max_iter=500, not {text!r}.")
    try:
        return name, json.loads(value.lower() if value.isalpha() else value)
    except ValueError:
        return name, value
