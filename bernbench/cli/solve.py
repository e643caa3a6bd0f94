"""``bernbench solve``: one problem, one route, and the judge's scores."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bernbench.cli import plugins
from bernbench.cli.problem_flags import read_problem_flags, with_problem_flags
from bernbench.errors import InvalidProblem
from bernbench.formulations.fields import FIELDS, in_words
from bernbench.inputs import positive_number

if TYPE_CHECKING:
    from bernbench.backends.solve import Answer
    from bernbench.judging.judge import Score


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar)


@with_problem_flags
def solve(
    target: Annotated[str, typer.Argument(help="A name from 'list targets', or an expression.")],
    backend: Annotated[str, _option("A name from 'list backends'.")] = "auto",
    basis: Annotated[str | None, _option("bernstein, monomial, legendre or chebyshev.")] = None,
    objective: Annotated[str | None, _option("quadratic, least-squares or norm.")] = None,
    tolerance: Annotated[float | None, _option("The solver's stopping tolerance.")] = None,
    time_limit: Annotated[float, _option("Time that the solver may take.", "SECONDS")] = 60.0,
    option: Annotated[
        list[str] | None, _option("One of the solver's own. May be repeated.", "NAME=VALUE")
    ] = None,
    plugin: plugins.Plugins = None,
    judge: Annotated[bool, _option("Score the answer against the reference.")] = True,
    accuracy: Annotated[float, _option("What the judge calls accurate.")] = 1e-6,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plot: Annotated[Path | None, _option("Draw it in a .png, .svg or .pdf file.", "FILE")] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the solver's log.")] = False,
    **typed: Any,
) -> None:
    """Find the bounded polynomial nearest TARGET. Exits with 1 if the solver gives none."""
    import bernbench as bb

    plugins.load(plugin)
    problem = bb.Problem(target, **read_problem_flags(typed))
    positive_number("--accuracy", accuracy)
    if verbose and as_json:
        raise InvalidProblem(
            "The solver's log would break the JSON. Leave out --verbose or --json."
        )
    if plot is not None:
        from bernbench.cli import drawing

        drawing.check(problem, plot)
    answer = bb.solve(
        problem,
        backend,
        basis=basis,
        objective=objective,
        tolerance=tolerance,
        time_limit=time_limit,
        options=dict(map(_setting, option or ())),
        verbose=verbose,
    )
    record = _record(answer, bb.judge(answer, accuracy=accuracy) if judge else None)
    print(json.dumps(_strict(record), indent=2) if as_json else _text(record))
    if answer.polynomial is None:
        raise typer.Exit(1)
    if plot is not None:
        drawing.draw(problem, answer.polynomial, answer.backend, plot)


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise InvalidProblem(f"--option takes NAME=VALUE, as in max_iter=500, not {text!r}.")
    try:
        return name, json.loads(value.lower() if value.isalpha() else value)
    except ValueError:
        return name, value


def _record(answer: "Answer", score: "Score | None") -> dict[str, Any]:
    polynomial = answer.polynomial
    record = answer.problem.arguments() | {
        "backend": answer.backend,
        "basis": answer.basis,
        "objective": answer.objective,
        "status": str(answer.status),
        "raw_status": answer.raw_status,
        "message": answer.message,
        "iterations": answer.iterations,
        "l2_error": answer.l2_error,
        "projection_error": answer.problem.projection_error,
    }
    if score is not None:
        record |= asdict(score) | {"verdict": str(score.verdict)}
    return record | {
        "times": asdict(answer.times),
        "settings": dict(answer.settings),
        "coefficient_basis": polynomial and polynomial.basis,
        "coefficients": polynomial and polynomial.coefficients().tolist(),
    }


def _strict(value: Any) -> Any:
    """``value`` with null for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _text(record: dict[str, Any]) -> str:
    from textwrap import fill

    def named(numbers: dict[str, float], form: str) -> str:
        return ", ".join(f"{k} {v:{form}}" for k, v in numbers.items() if not math.isnan(v))

    posed = in_words({name: record[name] for name in FIELDS if name not in ("target", "dimension")})
    lines = {
        "problem": ", ".join([record["target"], *posed]),
        "route": ", ".join(filter(None, (record[k] for k in ("backend", "basis", "objective")))),
        "status": f"{record['status']}. {record['message']}".removesuffix(". "),
    }
    if "verdict" in record:
        lines["verdict"] = f"{record['verdict']}. {record['reason']}"
    for key in ("l2_error", "reference_error", "projection_error"):
        if not math.isnan(record.get(key, math.nan)):
            lines[key] = f"{record[key]:.12e}"
    for key in ("distance", "excess_error", "violation", "excursion", "mass_error"):
        if not math.isnan(record.get(key, math.nan)):
            lines[key] = f"{record[key]:.2e}"
    lines["residuals"] = named(record.get("residuals", {}), ".1e")
    lines["seconds"] = named(record["times"], ".2g")
    if record["coefficients"]:
        lines[f"{record['coefficient_basis']} form"] = " ".join(map(repr, record["coefficients"]))
    return "\n".join(
        fill(
            text,
            100,
            initial_indent=f"{key:18}",
            subsequent_indent=" " * 18,
            break_on_hyphens=False,
        )
        for key, text in lines.items()
        if text
    )
