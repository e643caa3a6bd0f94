"""``bernbench solve`` and ``bernbench fit``: one problem, one route, and the judge's scores."""

import warnings
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bernbench.cli.problem_flags import read_problem_flags, with_problem_flags
from bernbench.cli.request import Request
from bernbench.cli.table_flags import XColumns, named_content, table_flags, taken_from
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.formulations.fields import FIELDS
from bernbench.inputs import is_data_file

if TYPE_CHECKING:
    from bernbench.formulations.problem import Problem

_FAR_INSIDE = 0.25
"""A default bound gets a warning if it cuts off more than this share of the target's range."""


@with_problem_flags(
    Request,
    without=("outside",),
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
    _solve_and_show(Request(partial(_pose, target, typed), **flags))


@with_problem_flags(
    table_flags,
    Request,
    without=("target", "dimension", "breakpoints", "mesh", "outside"),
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
        str | None, typer.Option(metavar="COLUMN", help="What multiplies each squared residual.")
    ] = None,
    **flags: Any,
) -> None:
    """Fit a polynomial or a spline to the points in FILE, within bounds and of a given shape."""
    name, content = named_content(file)  # Here, since the solver's process cannot read our pipes.
    chosen = {"x": x, "y": y, "weights": weights, **taken_from(flags)}
    typed = {name: flags.pop(name) for name in FIELDS if name in flags}
    _solve_and_show(Request(partial(_pose_fit, name, content, chosen, typed), **flags))


def _solve_and_show(request: Request) -> None:
    from bernbench.cli.solving import solve_and_show

    solve_and_show(request)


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
