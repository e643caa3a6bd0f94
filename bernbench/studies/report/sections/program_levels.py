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
    named_table,
    score_cell,
)
from bernbench.studies.report.leagues import League
from bernbench.studies.report.measures import count
from bernbench.studies.report.ranking import SHIFT, Ranking, rank
from bernbench.studies.report.rows import split
from bernbench.studies.report.sections.speed import profile
from bernbench.studies.report.selection import best, most_accurate_first, rivals
from bernbench.studies.report.words import NOTHING, capitalized, counted, duration, number, the_best

LEVELS = 1e-3, 1e-6, 1e-9
_MOST_ROUTES = 40
_ABSOLUTE = ["absolute_primal", "absolute_dual", "absolute_gap"]
_READ = ["route", "problem", "status", "tolerance", "time", "accurate", "counts", *_ABSOLUTE]
_READ += ["violation", "distance", "distance_floor"]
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
    return (rows.status == "optimal") & (rows[_ABSOLUTE] < level).all(axis=1)


def digits_chart(rows: pd.DataFrame, league: League) -> Chart | None:
    """The share of a league's Programs that each solver's recipe solved to so many digits."""
    scored = rows[rows.counts & rows.problem.isin(league.problems)]
    solved = pd.DataFrame({digits: at_level(scored, 10.0**-digits).accurate for digits in _DIGITS})
    if not solved.any(axis=None):
        return None
    shares = solved.groupby(scored.route, sort=False).sum() / len(league.problems)
    recipes = [entry.route for entry in league.entries if entry.recipe.problems]
    shown, caption = rivals(list(dict.fromkeys([*recipes, *most_accurate_first(scored)])), scored)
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
    """For each set of Programs: success at each level, and profiles at those that were asked."""
    groups = []
    for family, part in split(rows[rows.ran & (rows.program != "")], "family"):
        asked = [level for level in LEVELS if _is_asked(part, level, accuracy)]
        rankings = {level: rank(at_level(part, level)) for level in asked}
        # The profile at the study's own accuracy is in the section on speed.
        charts = [_profile_at(family, at, rankings[at]) for at in asked if at != accuracy]
        profiles = list(filter(None, charts))
        tables, is_single = [_successes(part, rankings, accuracy)], part.problem.nunique() == 1
        groups.append(Group(capitalized(family), profiles, tables, folded=is_single))
    lead = (
        "The same answers, held to three levels. By our test an answer succeeds if its objective "
        "is within the level of the true optimum, and each constraint holds to that share of its "
        "own size. By qpbenchmark's, which needs no optimum, it succeeds if it is called optimal, "
        "and its absolute residuals and duality gap are below the level."
    )
    return Section("levels", "Success at three levels", lead, groups)


def _is_asked(rows: pd.DataFrame, level: float, accuracy: float) -> bool:
    """Whether the study asks this level of these rows, by its accuracy or by a tolerance."""
    return level >= accuracy or bool((rows.tolerance <= level).any())


def _successes(part: pd.DataFrame, rankings: dict[float, Ranking], accuracy: float) -> Table:
    order = most_accurate_first(part)
    lines = {r: {"route": Cell(r, route=True)} for r in best(order, part, _MOST_ROUTES)}
    part = part.reindex(columns=_READ)
    for level in LEVELS:
        judged = at_level(part, level)
        for route, line in lines.items():
            own, notes = judged[judged.counts & (judged.route == route)], []
            if len(own) and _is_asked(own, level, accuracy):
                if own.time.notna().any():
                    (standing,) = (s for s in rankings[level].standings if s.route == route)
                    notes.append(duration(standing.mean_time))
                if wrong := ((own.status == "optimal") & ~own.accurate).sum():
                    notes.append(f"{wrong:,} wrongly optimal")
            line[f"ours, {number(level)}"] = score_cell(*count(own), note=",\n".join(notes))
    for level in LEVELS:
        for route, line in lines.items():
            own = part[part.route == route]
            line[f"qpbenchmark's, {number(level)}"] = _by_qpbenchmark(own, level)
    caption = (
        "At a level that the study asked of a route, its cell adds the geometric mean of its "
        f"times, shifted by {duration(SHIFT)} and with the time limit charged for each failure, "
        "and the claims of optimal that fail our test. A Program is left out at a level to which "
        f"its optimum is not known. {the_best(len(lines), len(order))}"
    )
    return named_table(list(lines.values()), ["route"], caption.strip())


def _by_qpbenchmark(own: pd.DataFrame, level: float) -> Cell:
    if own.absolute_primal.isna().all():  # No answer, or a folder of an earlier release.
        return Cell(NOTHING)
    if own.absolute_dual.isna().all():
        return Cell("no duals")
    return score_cell(passes_qpbenchmark(own, level).sum(), len(own))


def _profile_at(family: str, level: float, ranking: Ranking) -> Chart | None:
    solved = ranking.compared[ranking.compared.accurate]
    if len(ranking.standings) < 2 or not ranking.fair or solved.time.isna().all():
        return None
    by_time = sorted(ranking.standings, key=lambda standing: standing.mean_time)
    return replace(profile(family, ranking, by_time, level), topic=f"profile-{number(level)}")
