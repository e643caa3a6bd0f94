"""A study's Programs: how often each route succeeded, and what each answer was held to."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bernbench.studies.report.blocks import Cell, Group, Section, Table, table
from bernbench.studies.report.ranking import Ranking
from bernbench.studies.report.rows import split
from bernbench.studies.report.words import NOTHING, capitalized, counted, listed, percent, tally

_AGAINST = {
    "reference": "an optimum certified in extended precision",
    "published": "a published optimum, to the digits given",
    "residuals": "recomputed residuals and gap alone",
}
_NO_OPTIMUM = "infeasible", "unbounded"
_MOST_ROWS = 200


def section(rows: pd.DataFrame, rankings: Mapping[str, Ranking]) -> Section:
    """For each set of Programs, a table of the routes and one of the Programs."""
    judged = rows[rows.ranked & (rows.program != "")]
    groups = [
        Group(
            capitalized(family),
            tables=[_routes(part, rankings[family]), _programs(part)],
            note=f"{counted(part.problem.nunique(), 'Program')}, taken by "
            f"{listed(list(part.backend.unique()), 8)}.",
        )
        for family, part in split(judged, "family")
    ]
    used = [f"“{name}” is {words}" for name, words in _AGAINST.items() if name in _against(judged)]
    lead = (
        "An answer to a Program is judged on its feasibility and its objective. A right claim of "
        "infeasibility or unboundedness is accurate too. A route at a loose tolerance, as many "
        "defaults are, was not aiming at this accuracy."
    )
    lead += f" Under “judged against”, {'; '.join(used)}." * bool(used)
    return Section("programs", "Success on Programs", lead, groups)


def _against(rows: pd.DataFrame) -> list[str]:
    return list(filter(None, rows.judged_against.unique()))


def _routes(part: pd.DataFrame, ranking: Ranking) -> Table:
    diagnosed = bool((part.cause != "").any())
    lines: list[list[Cell | str]] = []
    for standing in ranking.standings[:_MOST_ROWS]:
        own = part[part.route == standing.route]
        rates = [
            Cell(f"{count}/{len(own)} ({percent(count, len(own))})", share=count / len(own))
            for count in [standing.accurate, *[int(own.cured.sum())] * diagnosed]
        ]
        lines.append([Cell(standing.route, route=True), *rates, tally(own.verdict[~own.accurate])])
    headings = ["route", "accurate", *["with remedies"] * diagnosed, "otherwise"]
    return table(headings, lines, range(1, len(headings) - 1), ranking.caveat)


def _programs(part: pd.DataFrame) -> Table:
    lines: list[list[Cell | str]] = []
    for _, own in split(part, "problem"):
        first, right = own.iloc[0], own[own.accurate]
        optimum = NOTHING if np.isnan(first.optimal_value) else f"{first.optimal_value:.9g}"
        timed = right.dropna(subset="time")
        lines.append(
            [
                first.program,
                ", ".join(_against(own)) or NOTHING,
                listed(list(right.status[right.status.isin(_NO_OPTIMUM)].unique())) or optimum,
                Cell(f"{len(right)}/{len(own)}", share=len(right) / len(own)),
                Cell(timed.route[timed.time.idxmin()], route=True) if len(timed) else NOTHING,
            ]
        )
    headings = ["Program", "judged against", "optimal value", "accurate", "quickest accurate"]
    caption = f"The first {_MOST_ROWS} of {len(lines):,}." * (len(lines) > _MOST_ROWS)
    return table(headings, lines[:_MOST_ROWS], [2, 3], caption)
