"""One solve's outcome as plain data, which is its JSON, and as the lines that are printed."""

import json
import math
import shlex
from collections.abc import Callable
from dataclasses import asdict
from textwrap import fill
from typing import TYPE_CHECKING, Any

from bernbench.cli.solving import fitting
from bernbench.formulations.fields import FIELDS, in_words

if TYPE_CHECKING:
    from bernbench.backends.solve import Answer, Route
    from bernbench.formulations.problem import Problem
    from bernbench.judging.judge import Score

Record = dict[str, Any]
_PASTED = ("polynomial", "remedy")
"""Lines that are never cut."""
_MOST_TERMS = 300
"""On a simplex a longer expression is not printed, since it would take seconds to convert."""


def of_answer(answer: "Answer", route: "Route") -> Record:
    """The keys that need no reference."""
    polynomial = answer.polynomial
    problem, is_piecewise = answer.problem, answer.problem.space.has_pieces
    short = not is_piecewise and (problem.dimension == 1 or problem.size <= _MOST_TERMS)
    return problem.arguments() | {
        "mesh": problem.mesh and problem.mesh.name,
        "piecewise": polynomial.sketch() if polynomial and is_piecewise else None,
        "spline_knots": getattr(polynomial, "knots", None),
        "backend": answer.backend,
        "basis": route.basis,
        "objective": route.objective,
        "formulation": route.formulation,
        "status": str(answer.status),
        "raw_status": answer.raw_status,
        "message": answer.message,
        "iterations": answer.iterations,
        "l2_error": answer.l2_error,
        "projection_error": answer.problem.projection_error,
        "quadrature_error": answer.problem.quadrature_error,
        "vertices": answer.problem.simplex.vertices,
        "times": asdict(answer.times),
        "settings": dict(answer.settings),
        "coefficient_basis": polynomial and polynomial.basis,
        "coefficients": polynomial and polynomial.coefficients().tolist(),
        "expression": polynomial.expression() if polynomial and short else None,
        **fitting.keys(answer),
    }


def of_score(score: "Score") -> Record:
    """The judge's keys."""
    return asdict(score) | {"verdict": str(score.verdict)}


def blank(problem: "Problem", route: "Route", judged: bool) -> Record:
    """Every key with no outcome yet, so that a solve that is killed has the same keys."""
    from bernbench.backends.answer import Answer
    from bernbench.backends.contract import RawSolution, Status, Times
    from bernbench.judging.verdict import Verdict

    nothing = Answer(problem, route.backend.name, None, RawSolution(Status.FAILED), Times())
    record = of_answer(nothing, route) | {"status": None, "raw_status": None}
    record["times"] = dict.fromkeys(asdict(nothing.times), math.nan)
    if judged:
        from bernbench.judging.judge import Score

        record |= of_score(Score(Verdict.FAILED, "Not judged.", math.nan, math.nan))
        record["verdict"] = None
    return record


def undiagnosed(why: str) -> Record:
    """The record's key where no diagnosis could be made."""
    return {"diagnosis": {"cause": None, "remedy": None, "reason": why, "trials": []}}


def strict(value: Any) -> Any:
    """``value`` with null for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(strict, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def text(part: str, record: Record) -> str:
    """The lines of one of the ``PARTS``, without the empty ones."""
    return "\n".join(
        fill(
            line,
            len(line) + 18 if key in _PASTED else 100,
            initial_indent=f"{key:18}",
            subsequent_indent=" " * 18,
            break_on_hyphens=False,
        )
        for key, line in PARTS[part](record).items()
        if line
    )


def _answer_lines(record: Record) -> dict[str, str]:
    apart = "target", "dimension", "domain"
    posed = in_words({name: record[name] for name in FIELDS if name not in apart})
    corners = [", ".join(f"{c:.15g}" for c in vertex) for vertex in record["vertices"]]
    domain = f"[{', '.join(corners)}]" if len(corners) == 2 else f"({'), ('.join(corners)})"
    route = (record[key] for key in ("backend", "formulation", "basis", "objective"))
    seconds = {name: time for name, time in record["times"].items() if name != "own_clock"}
    lines = {
        "problem": ", ".join([record["target"], *posed]),
        "domain": f"{domain}, dimension {record['dimension']}",
        "route": ", ".join(word for word in route if word not in (None, "primal")),
        "status": f"{record['status']}. {record['message']}".removesuffix(". "),
        "seconds": _named(seconds, ".2g"),
        f"{record['coefficient_basis']} form": " ".join(map(repr, record["coefficients"] or ())),
        "polynomial": record["expression"],
        **_numbers(record, ".12e", "projection_error", "l2_error"),
        **_numbers(record, ".1e", "quadrature_error"),
    }
    if record["piecewise"]:
        lines[f"{record['coefficient_basis']} form"] = ""
        lines["polynomial"] = f"{record['piecewise']}. --save FILE keeps them."
    if record["mesh"]:
        lines["domain"] = f"{record['mesh']}, dimension {record['dimension']}"
    if "binding" in record and record["coefficients"]:
        lines["binds"] = fitting.binds(record)
    return fitting.lines(record, lines) if "read" in record else lines


def _score_lines(record: Record) -> dict[str, str]:
    lines = {
        **_numbers(record, ".12e", "reference_error"),
        **_numbers(
            record, ".2e", "distance", "excess_error", "violation", "excursion", "mass_error"
        ),
        "residuals": _named(record["residuals"], ".1e"),
        "verdict": ". ".join(filter(None, (record["verdict"], record["reason"]))),
    }
    return {"verdict": lines["verdict"]} if "read" in record else lines


def _diagnosis_lines(record: Record) -> dict[str, str]:
    """The cause with its evidence, and the remedy as the flags that stand for its arguments."""
    found, words = record["diagnosis"], []
    remedy = found["remedy"] or {}
    for name, value in remedy.items():
        if name != "options":
            words += [f"--{name}", str(value)]
    for name, value in remedy.get("options", {}).items():
        words += ["--option", f"{name}={value if isinstance(value, str) else json.dumps(value)}"]
    cause = ". ".join(filter(None, (found["cause"], found["reason"])))
    return {"cause": cause, "remedy": shlex.join(words)}


PARTS: dict[str, Callable[[Record], dict[str, str]]] = {
    "answer": _answer_lines,
    "score": _score_lines,
    "hint": lambda _: {"cause": "Add --diagnose to find it by experiment."},
    "diagnosis": _diagnosis_lines,
}
"""What is printed as soon as the solver ends, what once the judge does, and what after a miss."""


def _numbers(record: Record, form: str, *keys: str) -> dict[str, str]:
    return {key: format(record[key], form) for key in keys if not math.isnan(record[key])}


def _named(numbers: dict[str, float], form: str) -> str:
    return ", ".join(f"{key} {value}" for key, value in _numbers(numbers, form, *numbers).items())
