"""A study's Programs at several levels of accuracy, by our test and by qpbenchmark's."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bernbench.studies.report.blocks import (
    Axis,
    Cell,
    Chart,
    Group,
    Section,
    Series,
    Table,
    score_cell,
    table,
)
from bernbench.studies.report.leagues import League
from bernbench.studies.report.ranking import SHIFT, Ranking, rank
from bernbench.studies.report.rows import split
from bernbench.studies.report.sections.speed import profile
from bernbench.studies.report.selection import best, rivals
from bernbench.studies.report.words import NOTHING, capitalized, counted, duration, number, the_best

LEVELS = 1e-3, 1e-6, 1e-9
_MOST_ROUTES = 40
_ABSOLUTE = ["absolute_primal", "absolute_dual", "absolute_gap"]
_DIGITS = np.arange(1, 13, dtype=np.float64)


def at_level(rows: pd.DataFrame, level: float) -> pd.DataFrame:
    """The rows, with ``accurate`` and ``counts`` as if ``level`` had been the study's accuracy.

    A Program whose optimum is too rough to vouch for an answer at that level counts for no route.
    """
    is_within = (rows.violation <= level) & (rows.distance <= level)
    is_unsure = is_within & (rows.distance_floor > level)
    is_right_claim = rows.accurate & rows.status.isin(["infeasible", "unbounded"])
    counts = rows.counts & ~rows.problem.isin(rows.problem[is_unsure])
    return rows.assign(accurate=counts & (is_within | is_right_claim), counts=counts)


def passes_qpbenchmark(rows: pd.DataFrame, level: float) -> pd.Series:
    """A claim of "optimal", with the absolute residuals and the gap all below ``level``."""
    return (rows.status == "optimal") & (rows.reindex(columns=_ABSOLUTE) < level).all(axis=1)


def digits_chart(rows: pd.DataFrame, league: League) -> Chart | None:
    """The share of a league's Programs that each solver's recipe solved to so many digits."""
    scored = rows[rows.counts & rows.problem.isin(league.problems)]
    solved = pd.DataFrame({digits: at_level(scored, 10.0**-digits).accurate for digits in _DIGITS})
    if not solved.any(axis=None):
        return None
    shares = solved.groupby(scored.route, sort=False).sum() / len(league.problems)
    others = shares.sum(axis=1).sort_values(ascending=False, kind="stable").index
    order = dict.fromkeys([*(entry.route for entry in league.entries), *others])
    shown, caption = rivals([route for route in order if route in others], scored)
    return Chart(
        "digits",
        "How many Programs each solver got right",
        f"{league.name}; higher is better",
        Axis("correct digits, in the objective and constraints", "whole"),
        Axis(f"solved, of {counted(len(league.problems), 'Program')}", "share"),
        [Series(route, _DIGITS, shares.loc[route].to_numpy(), route) for route in shown],
        caption=caption,
    )


def section(rows: pd.DataFrame, accuracy: float) -> Section:
    """For each set of Programs: success at each level, and the rest at those that are aimed at."""
    groups = []
    for family, part in split(rows[rows.ran & (rows.program != "")], "family"):
        order = part.accurate.groupby(part.route, sort=False).sum()
        routes = best(
            list(order.sort_values(ascending=False, kind="stable").index), part, _MOST_ROUTES
        )
        aimed = [level for level in LEVELS if _aims_at(part, level, accuracy)]
        rankings = {level: rank(at_level(part, level)) for level in aimed}
        # The profile at the study's own accuracy is in the section on speed.
        profiles = [_profile_at(family, at, rankings[at]) for at in aimed if at != accuracy]
        tables = [_successes(part, routes)]
        if aimed and part.counts.any():
            tables.append(_claims_and_times(part, routes, rankings, accuracy))
        note = the_best(len(routes), len(order))
        groups.append(
            Group(
                capitalized(family),
                list(filter(None, profiles)),
                tables,
                note=note,
                folded=part.problem.nunique() == 1,
            )
        )
    lead = (
        "The same answers, held to three levels. By our test an answer succeeds if its objective "
        "is within the level of the true optimum, and each constraint holds to that share of its "
        "own size. By qpbenchmark's, which needs no optimum, it succeeds if it is called optimal, "
        "and its absolute residuals and duality gap are below the level."
    )
    return Section("levels", "Success at three levels", lead, groups)


def _aims_at(rows: pd.DataFrame, level: float, accuracy: float) -> bool:
    """Whether the study asks this level of these rows, by its accuracy or by a tolerance."""
    return level >= accuracy or bool((rows.tolerance <= level).any())


def _successes(part: pd.DataFrame, routes: list[str]) -> Table:
    columns: dict[str, list[Cell | str]] = {"route": [Cell(route, route=True) for route in routes]}
    for level in LEVELS if part.counts.any() else ():
        totals = at_level(part, level).groupby("route")[["accurate", "counts"]].sum()
        columns[f"ours, {number(level)}"] = [score_cell(*totals.loc[route]) for route in routes]
    # A folder from an earlier release has no absolute residuals.
    if part.reindex(columns=_ABSOLUTE).notna().any(axis=None):
        own = [part[part.route == route] for route in routes]
        for level in LEVELS:
            columns[f"qpbenchmark's, {number(level)}"] = [_by_qpbenchmark(o, level) for o in own]
    caption = ""
    if (at_level(part, LEVELS[-1]).counts != part.counts).any():
        caption = "A Program is left out at a level to which its optimum is not known."
    return table(
        list(columns), list(zip(*columns.values(), strict=True)), range(1, len(columns)), caption
    )


def _by_qpbenchmark(own: pd.DataFrame, level: float) -> Cell:
    if own.absolute_primal.notna().any() and own.absolute_dual.isna().all():
        return Cell("no duals")
    return score_cell(passes_qpbenchmark(own, level).sum(), len(own))


def _claims_and_times(
    part: pd.DataFrame, routes: list[str], rankings: dict[float, Ranking], accuracy: float
) -> Table:
    wrong: dict[str, list[Cell | str]] = {}
    times: dict[str, list[Cell | str]] = {}
    for level, ranking in rankings.items():
        judged = at_level(part, level)
        claims = judged[judged.counts & (judged.status == "optimal")]
        means = {standing.route: standing.mean_time for standing in ranking.standings}
        counts = wrong[f"wrongly optimal, {number(level)}"] = []
        taken = times[f"time, {number(level)}"] = []
        for route in routes:
            own, right = part[part.route == route], claims.accurate[claims.route == route]
            is_asked = route in means and _aims_at(own, level, accuracy)
            counts.append(f"{(~right).sum():,} of {len(right):,}" if is_asked else NOTHING)
            taken.append(duration(means[route]) if is_asked and own.time.notna().any() else NOTHING)
    columns = {"route": [Cell(route, route=True) for route in routes], **wrong, **times}
    penalty = max(ranking.penalty for ranking in rankings.values())
    caption = (
        "“Wrongly optimal” counts the claims of optimal that fail our test. A time is the "
        f"geometric mean, shifted by {duration(SHIFT)}, with {duration(penalty)} charged for each "
        f"failure. Below {number(accuracy)}, a route is held only to its own tolerance."
    )
    return table(
        list(columns), list(zip(*columns.values(), strict=True)), range(1, len(columns)), caption
    )


def _profile_at(family: str, level: float, ranking: Ranking) -> Chart | None:
    solved = ranking.compared[ranking.compared.accurate]
    if len(ranking.standings) < 2 or not ranking.fair or solved.time.isna().all():
        return None
    by_time = sorted(ranking.standings, key=lambda standing: standing.mean_time)
    return replace(profile(family, ranking, by_time, level), topic=f"profile-{number(level)}")
