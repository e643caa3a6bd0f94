"""A study's Programs: how often each route succeeded, and what each answer was held to."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bernbench.inputs import listed
from bernbench.studies.report.blocks import (
    MOST_LINES,
    Axis,
    Cell,
    Chart,
    Group,
    Section,
    Series,
    Table,
    table,
)
from bernbench.studies.report.ranking import Ranking
from bernbench.studies.report.rows import split
from bernbench.studies.report.sections.program_levels import answers, is_solved
from bernbench.studies.report.words import (
    NOTHING,
    capitalized,
    counted,
    number,
    percent,
    tally,
    the_best,
    the_first,
)

_AGAINST = {
    "reference": "an optimum certified in extended precision",
    "published": "a published optimum, to the digits given",
    "residuals": "recomputed residuals and gap alone, which verify nothing",
    "disputed": "a published optimum that a feasible answer with a closed gap has beaten",
}
_NO_OPTIMUM = "infeasible", "unbounded"
_MOST_ROWS = 200
_DIGITS = np.arange(1, 13, dtype=np.float64)


def section(rows: pd.DataFrame, rankings: Mapping[str, Ranking]) -> Section:
    """For each set of Programs, a table of the routes and one of the Programs."""
    judged = rows[(rows.ranked | rows.unverified) & (rows.program != "")]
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
    if used:
        lead += f" Under “judged against”, {'; '.join(used)}."
    return Section("programs", "Success on Programs", lead, groups)


def highlight(rows: pd.DataFrame) -> Chart | None:
    """The share of the largest set of Programs that each route solved to so many digits."""
    ran = answers(rows)
    if not is_solved(ran, 10.0 ** -_DIGITS[0]).any():
        return None
    family, part = max(split(ran, "family"), key=lambda group: len(group[1]))
    solved = pd.DataFrame({digits: is_solved(part, 10.0**-digits) for digits in _DIGITS})
    shares = solved.groupby(part.route, sort=False).mean()
    best = shares.sum(axis=1).sort_values(ascending=False, kind="stable").index[:MOST_LINES]
    return Chart(
        "digits",
        "How many Programs each solver got right",
        f"{family}; higher is better",
        Axis("correct digits, in the objective and in every constraint", "whole"),
        Axis("Programs solved", "share"),
        [Series(route, _DIGITS, shares.loc[route].to_numpy(), route) for route in best],
        caption=the_best(len(best), len(shares)),
    )


def _against(rows: pd.DataFrame) -> list[str]:
    return list(filter(None, rows.judged_against.unique()))


def _routes(part: pd.DataFrame, ranking: Ranking) -> Table:
    diagnosed = bool((part.cause != "").any())
    lines: list[list[Cell | str]] = []
    # A route with only unverified answers has no standing.
    routes = dict.fromkeys([*(standing.route for standing in ranking.standings), *part.route])
    for route in list(routes)[:_MOST_ROWS]:
        own = part[part.route == route]
        counts = [own.accurate.sum(), own.cured.sum()] if diagnosed else [own.accurate.sum()]
        rates = [
            Cell(f"{count}/{len(own)} ({percent(count, len(own))})", share=count / len(own))
            for count in counts
        ]
        lines.append([Cell(route, route=True), *rates, tally(own.verdict[~own.accurate])])
    scores = ["accurate", "with remedies"] if diagnosed else ["accurate"]
    headings = ["route", *scores, "otherwise"]
    return table(headings, lines, range(1, len(headings) - 1), ranking.caveat)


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
                Cell(f"{len(right)}/{len(own)}", share=len(right) / len(own)),
                Cell(timed.route[timed.time.idxmin()], route=True) if len(timed) else NOTHING,
            ]
        )
    headings = ["Program", "judged against", "optimal value", "accurate", "quickest accurate"]
    caption = the_first(_MOST_ROWS, len(lines))
    return table(headings, lines[:_MOST_ROWS], [2, 3], caption)
