"""A solver's recipe, which is its one best route in a league, as arguments to paste."""

import json
import math
from collections.abc import Collection
from typing import Any

import pandas as pd

from bernbench.studies.planning.leagues import AMPLE_DIGITS, thickness
from bernbench.studies.report.measures import dependable, frontier
from bernbench.studies.report.rows import split


def best_route(own: pd.DataFrame, unseen: Collection[str]) -> pd.DataFrame:
    """The rows of the best of one solver's routes. No result on an ``unseen`` target is read.

    The highest frontier wins, then the most accurate answers, the fewest misses on problems that
    are left out, the most whole digits on the worst answer, the thinnest layer, and the most digits
    in all. Times play no part, so that every run makes the same choice.
    """
    problems = own.drop_duplicates("problem")

    def merit(route: pd.DataFrame) -> tuple[float, ...]:
        seen = route[~route.target.isin(unseen)]
        # A held-out problem that the route was never given ends its frontier, whatever the results.
        hidden = problems.target.isin(unseen) & problems.problem.isin(route.problem)
        reached = frontier(seen, problems[~hidden])
        solved = seen[dependable(seen) & seen.counts]
        digits = solved.digits.dropna().clip(upper=AMPLE_DIGITS)
        return (
            -1 if reached is None else reached,
            len(solved),
            -(seen.left_out & seen.ranked & ~seen.accurate).sum(),
            math.floor(digits.min()) if len(digits) else 0,
            -thickness(route.backend.iloc[0]),
            digits.sum(),
            0 if len(solved) else seen.digits.sum(),  # Of routes that always miss, the nearest.
        )

    routes = [route for _, route in split(own, "route") if route.ran.any()]
    return routes[0] if len(routes) == 1 else max(routes, key=merit)


def arguments_of(row: Any) -> dict[str, Any]:
    """The keyword arguments of ``bb.solve``, or of ``bb.solve_program``, for a row's route."""
    given = {
        "backend": row.backend,
        "formulation": row.form,
        "basis": row.basis,
        "objective": row.objective,
        "tolerance": None if math.isnan(row.tolerance) else float(row.tolerance),
        "options": json.loads(row.options or "{}"),
    }
    return {name: value for name, value in given.items() if value}


def as_python(arguments: dict[str, Any]) -> str:
    """Keyword arguments as source text, to paste into a call."""
    return ", ".join(f"{name}={_literal(value)}" for name, value in arguments.items())


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_literal, value)) + "]"
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    if isinstance(value, str) and value.isprintable():
        return json.dumps(value, ensure_ascii=False)
    return repr(value)
