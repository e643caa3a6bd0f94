"""``bb.league``: the league table of an output folder, as a DataFrame."""

import os
from typing import Any

import pandas as pd

from bernbench.studies.report.document import read_rows
from bernbench.studies.report.leagues import Entry, League, leagues
from bernbench.studies.report.recipes import as_python
from bernbench.studies.results.reading import open_results

_COLUMNS = {
    **dict.fromkeys(("league", "solver", "recipe"), "str"),
    **dict.fromkeys(("frontier", "top_degree"), "Int64"),
    **dict.fromkeys(("accurate", "problems", "held_out_accurate", "held_out_problems"), "int64"),
    **dict.fromkeys(("unverified", "best_accurate", "best_problems"), "int64"),
    **dict.fromkeys(("default_accurate", "default_problems"), "int64"),
    "default_digits": "float64",
    "layer_defaults": "object",
    **dict.fromkeys(("time", "solve_time", "setup_time", "time_spread", "slowdown"), "float64"),
    "arguments": "object",
    "left_out": "int64",
}


def league(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Which solver to use, with which settings, and how far it stays accurate.

    Args:
        folder: The output folder of a run, in any released format. It is left unchanged.

    Returns:
        A row for each solver in each league, the best first. ``recipe`` is its best route as
        text to paste into ``bb.solve``, and ``arguments`` is the same as a dict. ``frontier`` is
        the highest degree up to which the recipe was accurate on every problem. It is missing if
        there is none, and for Programs. A league's solvers are scored on the same ``problems``,
        and ``left_out`` counts the rest. docs/reports.md defines the other columns.

    Examples:
        >>> import bernbench as bb
        >>> sweep = {"target": ["f0", "f2"], "degree": [4, 8], "backend": "direct:osqp"}
        >>> sweep |= {"basis": "bernstein", "objective": "quadratic", "tolerance": [1e-2, 1e-10]}
        >>> _ = bb.run_study({"sweep": sweep}, "out", jobs=1, report=False, progress=False)
        >>> first = bb.league("out").iloc[0]
        >>> print(first.solver, first.frontier, first.recipe)
        osqp 8 backend="direct:osqp", basis="bernstein", objective="quadratic", tolerance=1e-10
        >>> bb.judge(bb.solve(bb.Problem("f2", 8), **first.arguments)).verdict == "accurate"
        True
    """
    with open_results(folder) as results:
        found = leagues(read_rows(results))
    records = [_record(one, entry) for one in found for entry in one.entries]
    return pd.DataFrame(records, columns=list(_COLUMNS)).astype(_COLUMNS)


def _record(one: League, entry: Entry) -> dict[str, Any]:
    timing = entry.timing
    record = {
        "league": one.name,
        "solver": entry.solver,
        "recipe": as_python(entry.arguments),
        "frontier": entry.frontier,
        "top_degree": entry.top,
        "unverified": entry.unverified,
        "default_digits": entry.digits,
        "layer_defaults": {layer: count.accurate for layer, count in entry.layer_defaults.items()},
        "time": timing.time,
        "solve_time": timing.solve_time,
        "setup_time": timing.setup_time,
        "time_spread": timing.spread,
        "slowdown": entry.slowdown,
        "arguments": entry.arguments,
        "left_out": one.left_out,
    }
    counts = {"": entry.recipe, "held_out_": entry.held_out}
    counts |= {"best_": entry.best, "default_": entry.defaults}
    for prefix, count in counts.items():
        record |= {f"{prefix}accurate": count.accurate, f"{prefix}problems": count.problems}
    return record
