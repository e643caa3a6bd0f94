"""Which routes a figure shows where it has no room for all.

A route is featured if it is a plug-in's, or was highlighted. Of the routes that share a name in
the column ``featured``, the best is in every figure.
"""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import pandas as pd

from bernbench.errors import InvalidProblem
from bernbench.inputs import listed
from bernbench.studies.report.blocks import MOST_LINES
from bernbench.studies.report.words import the_best


def highlight(rows: pd.DataFrame, patterns: str | Sequence[str] | None) -> pd.DataFrame:
    """The rows, with the backends, solvers or routes that these patterns match featured too."""
    if patterns is None:
        return rows
    for pattern in patterns if isinstance(patterns, list | tuple) else [patterns]:
        if not isinstance(pattern, str):
            raise InvalidProblem(f"highlight takes names or patterns like 'mine:*': {pattern!r}.")
        for names in (rows.backend, rows.solver, rows.route):
            if matches := [name for name in names.unique() if _matches(name, pattern)]:
                rows = rows.assign(featured=names.where(names.isin(matches), rows.featured))
                break
        else:
            raise InvalidProblem(
                f"Nothing to highlight: no backend, solver or route matches '{pattern}'. "
                f"The folder's backends are: {', '.join(rows.backend.unique()) or 'none yet'}."
            )
    return rows


def _matches(name: str, pattern: str) -> bool:
    name, pattern = name.lower(), pattern.strip().lower()
    return name == pattern or fnmatchcase(name, pattern)


def most_accurate_first(rows: pd.DataFrame) -> list[str]:
    """The routes, by their number of accurate answers."""
    accurate = rows.groupby("route", sort=False).accurate.sum()
    return list(accurate.sort_values(ascending=False, kind="stable").index)


def featured(order: Sequence[str], rows: pd.DataFrame) -> list[str]:
    """The first route in ``order`` of each plug-in, and of each thing that was highlighted."""
    return _first_of_each(order, rows[rows.featured != ""], "featured")


def _first_of_each(order: Sequence[str], rows: pd.DataFrame, column: str) -> list[str]:
    """The first route in ``order`` for each value that ``column`` has in ``rows``."""
    values = dict(zip(rows.route, rows[column], strict=True))
    first: dict[str, str] = {}
    for route in order:
        if route in values:
            first.setdefault(values[route], route)
    return list(first.values())


def best(order: Sequence[str], rows: pd.DataFrame, most: int) -> list[str]:
    """The featured routes, and the first others up to ``most`` in all: one other at least."""
    kept = featured(order, rows)
    kept += [route for route in order if route not in kept][: max(most - len(kept), 1)]
    return [route for route in order if route in kept]


def rivals(order: Sequence[str], rows: pd.DataFrame) -> tuple[list[str], str]:
    """The lines of a chart that compares solvers, and its caption.

    Each solver has one line: its featured route, or else its first in ``order``. Where there is
    only one solver, the chart compares its routes.
    """
    rows = rows[rows.route.isin(order)].drop_duplicates("route")
    solvers = rows.solver.nunique()
    if solvers == 1:
        shown = best(order, rows, MOST_LINES)
        return shown, the_best(len(shown), len(order))
    kept = featured(order, rows)
    # A plug-in's formulation does not stand for the solver that it was given to.
    taken = rows.solver[rows.route.isin(kept) & (rows.featured != rows.form)]
    kept += _first_of_each(order, rows[~rows.solver.isin(taken) & (rows.featured == "")], "solver")
    shown = best([route for route in order if route in kept], rows, MOST_LINES)
    notes = ["One route for each solver." if len(order) > solvers else ""]
    if absent := sorted({*rows.solver} - {*rows.solver[rows.route.isin(shown)]}):
        notes.append(f"No room for {listed(absent, 6)}.")
    return shown, " ".join(filter(None, notes))


def with_featured(panels: Sequence[list[str]], rows: pd.DataFrame) -> list[list[str]]:
    """Charts' routes, with the most accurate route of each featured name added where it lacks."""
    order = most_accurate_first(rows)
    return [list(dict.fromkeys([*own, *featured([*own, *order], rows)])) for own in panels]
