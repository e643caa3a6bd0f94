"""A study's Programs: how often each route succeeded, and what each answer was held to."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bernbench.inputs import listed
from bernbench.studies.report.blocks import (
    Cell,
    Group,
    Section,
    Table,
    named_table,
    score_cell,
    table,
)
from bernbench.studies.report.measures import count
from bernbench.studies.report.ranking import Ranking
from bernbench.studies.report.rows import split
from bernbench.studies.report.selection import best
from bernbench.studies.report.words import NOTHING, capitalized, number, tally, the_first

_AGAINST = {
    "reference": "an optimum certified in extended precision",
    "published": "a published optimum, to the digits given",
    "residuals": "recomputed residuals and gap alone, which verify nothing",
    "disputed": "a published optimum that a feasible answer with a closed gap has beaten",
}
_NO_OPTIMUM = "infeasible", "unbounded"
_MOST_ROWS, _MOST_UNFOLDED = 200, 25


def section(rows: pd.DataFrame, rankings: Mapping[str, Ranking]) -> Section:
    """For each set of Programs, a table of the routes and one of the Programs."""
    judged = rows[rows.ran & (rows.program != "")]
    groups = []
    for family, part in split(judged, "family"):
        title, routes, each = capitalized(family), _routes(part, rankings[family]), _programs(part)
        if len(each.rows) <= _MOST_UNFOLDED:
            groups.append(Group(title, tables=[routes, each]))
        else:
            groups.append(Group(title, tables=[routes]))
            groups.append(Group(f"{title}, one by one", tables=[each], folded=True))
    used = [f"“{name}” is {words}" for name, words in _AGAINST.items() if name in _against(judged)]
    lead = (
        "An answer to a Program is judged on its feasibility and its objective. A right claim of "
        "infeasibility or unboundedness is accurate too. A route at a loose tolerance, as many "
        "defaults are, was not aiming at this accuracy."
    )
    if used:
        lead += f" Under “judged against”, {'; '.join(used)}."
    return Section("programs", "Success on Programs", lead, groups)


def _against(rows: pd.DataFrame) -> list[str]:
    return list(filter(None, rows.judged_against.unique()))


def _routes(part: pd.DataFrame, ranking: Ranking) -> Table:
    lines: list[dict[str, Cell | str]] = []
    # A route has no standing if all of its Programs are left out.
    routes = dict.fromkeys([*(standing.route for standing in ranking.standings), *part.route])
    for route in best(list(routes), part, _MOST_ROWS):
        own = part[part.route == route]
        scored = own[own.counts]
        cured = score_cell(scored.cured.sum(), len(scored))
        is_diagnosed = (part.cause != "").any() and (scored.accurate | (scored.cause != "")).all()
        lines.append(
            {
                "route": Cell(route, route=True),
                "accurate": score_cell(*count(own)),
                "with remedies": cured if is_diagnosed else NOTHING,
                "median distance": number(scored.distance.dropna().median()),
                "otherwise": tally(scored.verdict[~scored.accurate]),
                "on those left out": tally(own.verdict[own.left_out]),
            }
        )
    return named_table(lines, ["route", "otherwise", "on those left out"], ranking.caveat)


def _programs(part: pd.DataFrame) -> Table:
    lines: list[list[Cell | str]] = []
    for _, own in split(part, "problem"):
        first, right = own.iloc[0], own[own.accurate]
        optimum = NOTHING if np.isnan(first.optimal_value) else f"{first.optimal_value:.9g}"
        against = ", ".join(_against(own)) or NOTHING
        nearby = ""
        if (change := first.get("backward_error", 0.0)) > 0:
            nearby = f"of data within {number(change)} of these"
        timed = right.dropna(subset="time")
        lines.append(
            [
                first.program,
                Cell(against, nearby),
                listed(list(right.status[right.status.isin(_NO_OPTIMUM)].unique())) or optimum,
                "left out" if first.left_out else score_cell(len(right), len(own)),
                Cell(timed.route[timed.time.idxmin()], route=True) if len(timed) else NOTHING,
            ]
        )
    headings = [
        "Program",
        "judged against",
        "optimal value",
        "accurate routes",
        "quickest accurate call",
    ]
    caption = the_first(_MOST_ROWS, len(lines))
    return table(headings, lines[:_MOST_ROWS], [2, 3], caption)
