"""The flags that ``solve`` and ``fit`` share."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bernbench.cli import plugins
from bernbench.errors import InvalidProblem
from bernbench.inputs import positive_number

if TYPE_CHECKING:
    from bernbench.formulations.problem import Problem


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar)


@dataclass(frozen=True)
class Request:
    """``pose`` makes the Problem, and is pickled: no lambda will do. The rest are flags."""

    pose: Callable[[], "Problem"]
    backend: Annotated[str, _option("A name from 'list backends'.")] = "auto"
    basis: Annotated[str | None, _option("bernstein, monomial, legendre or chebyshev.")] = None
    objective: Annotated[str | None, _option("quadratic, least-squares or norm.")] = None
    formulation: Annotated[str | None, _option("A name from 'list formulations'.")] = None
    tolerance: Annotated[float | None, _option("The solver's stopping tolerance.")] = None
    time_limit: Annotated[float, _option("The solver is killed soon after it.", "SECONDS")] = 60.0
    option: Annotated[
        list[str] | None, _option("One of the solver's own. May be repeated.", "NAME=VALUE")
    ] = None
    plugin: plugins.Plugins = None
    judge: Annotated[bool, _option("Score the answer against the reference.")] = True
    accuracy: Annotated[float, _option("What the judge calls accurate.")] = 1e-6
    diagnose: Annotated[
        bool, typer.Option("--diagnose", help="Find the cause of a miss, by solving again.")
    ] = False
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False
    plot: Annotated[Path | None, _option("Draw it in a .png, .svg or .pdf file.", "FILE")] = None
    save: Annotated[
        Path | None, _option("Keep the curve in a .json file, or a mesh's in .vtu.", "FILE")
    ] = None
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the solver's log.")] = False

    def __post_init__(self) -> None:
        if self.verbose and self.as_json:
            raise InvalidProblem(
                "The solver's log would break the JSON. Leave out --verbose or --json."
            )
        if self.diagnose and not self.judge:
            raise InvalidProblem("A diagnosis needs the judge. Leave out --no-judge or --diagnose.")
        positive_number("--accuracy", self.accuracy)

    @property
    def options(self) -> dict[str, Any]:
        """The solver's own."""
        return dict(map(_setting, self.option or ()))


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise InvalidProblem(f"--option takes NAME=VALUE, as in max_iter=500, not {text!r}.")
    try:
        return name, json.loads(value.lower() if value.isalpha() else value)
    except ValueError:
        return name, value
