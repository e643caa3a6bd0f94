"""A study's Programs at three levels of accuracy, by our test and by qpbenchmark's."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bernbench.studies.report.blocks import Cell, Chart, Group, Section, Table, table
from bernbench.studies.report.ranking import SHIFT, Ranking, rank
from bernbench.studies.report.rows import split
from bernbench.studies.report.sections.speed import profile
from bernbench.studies.report.words import NOTHING, capitalized, duration

LEVELS = 1e-3, 1e-6, 1e-9
_MOST_ROUTES = 40
_ABSOLUTE = ["absolute_primal", "absolute_dual", "absolute_gap"]


def answers(rows: pd.DataFrame) -> pd.DataFrame:
    """The attempts at Programs that ran, whether or not they could be judged."""
    return rows[rows.ran & (rows.program != "")]


def _is_right_claim(rows: pd.DataFrame) -> pd.Series:
    return rows.accurate & rows.status.isin(["infeasible", "unbounded"])


def _is_within(rows: pd.DataFrame, level: float) -> pd.Series:
    """Whether nothing that is known puts the answer beyond ``level``."""
    no_optimum = rows.optimal_value.isna() & ~rows.judged_against.isin(["residuals", "ill-posed"])
    is_too_far = rows.optimal_value.notna() & (rows.distance > level)
    return (rows.violation <= level) & ~no_optimum & ~is_too_far


def is_undecided(rows: pd.DataFrame, level: float) -> pd.Series:
    """Whether the optimum is not known well enough to tell success from failure."""
    is_known = rows.optimal_value.notna() & rows.distance.notna() & ~(rows.distance_floor > level)
    is_open_claim = (rows.verdict == "") & rows.violation.isna()
    return (_is_within(rows, level) & ~is_known) | is_open_claim


def is_solved(rows: pd.DataFrame, level: float) -> pd.Series:
    """Our test: the violation and the objective's error are within ``level``, with no units."""
    return (_is_within(rows, level) & ~is_undecided(rows, level)) | _is_right_claim(rows)


def passes_qpbenchmark(rows: pd.DataFrame, level: float) -> pd.Series:
    """A claim of "optimal", with the absolute residuals and the gap all below ``level``."""
    return (rows.status == "optimal") & (rows.reindex(columns=_ABSOLUTE) < level).all(axis=1)


def is_wrongly_optimal(rows: pd.DataFrame, level: float) -> pd.Series:
    return (rows.status == "optimal") & ~is_solved(rows, level) & ~is_undecided(rows, level)


def ranking_at(rows: pd.DataFrame, level: float) -> Ranking:
    """The routes ranked as if ``level`` had been the study's accuracy."""
    undecided = is_undecided(rows, level)
    judged = {"ranked": ~undecided, "counts": ~undecided, "unverified": undecided}
    return rank(rows.assign(accurate=is_solved(rows, level), **judged))


def section(rows: pd.DataFrame) -> Section:
    """For each set of Programs: success, wrong claims and time at each level, and the profiles."""
    groups = []
    for family, part in split(answers(rows), "family"):
        rankings = {level: ranking_at(part, level) for level in LEVELS}
        order = is_solved(part, LEVELS[1]).groupby(part.route, sort=False).mean()
        routes = list(order.sort_values(ascending=False, kind="stable").index[:_MOST_ROUTES])
        tables = [_successes(part, routes), _claims_and_times(part, routes, rankings)]
        profiles = [_profile_at(family, level, rankings[level]) for level in LEVELS]
        groups.append(Group(capitalized(family), [chart for chart in profiles if chart], tables))
    lead = (
        "The same answers, held to three levels. By our test an answer succeeds if its objective "
        "is within the level of the true optimum, and each constraint holds to that share of its "
        "own size. By qpbenchmark's it succeeds if it is called optimal, and its absolute primal "
        "residual, dual residual and duality gap are below the level. No route was run again for "
        "a level, so one at a loose tolerance was not aiming at the tight ones."
    )
    return Section("levels", "Success at three levels", lead, groups)


def _share(count: int, whole: int, note: str = "") -> Cell:
    return Cell(f"{count:,}/{whole:,}", note, share=count / whole)


def _successes(part: pd.DataFrame, routes: list[str]) -> Table:
    # A folder from an earlier release has no absolute residuals.
    has_absolute = bool(part.reindex(columns=_ABSOLUTE).notna().any(axis=None))
    lines: list[list[Cell | str]] = []
    for route in routes:
        own = part[part.route == route]
        line: list[Cell | str] = [Cell(route, route=True)]
        for level in LEVELS:
            undecided = int(is_undecided(own, level).sum())
            note = f"{undecided:,} undecided" if undecided else ""
            line.append(_share(int(is_solved(own, level).sum()), len(own), note))
        if has_absolute:
            line += [_share(int(passes_qpbenchmark(own, at).sum()), len(own)) for at in LEVELS]
        lines.append(line)
    headings = _at_each_level("ours", "qpbenchmark's") if has_absolute else _at_each_level("ours")
    caption = ""
    if is_undecided(part, LEVELS[-1]).any():
        caption = "“Undecided” answers may be right, but the optimum is not known to that level."
    return table(headings, lines, range(1, len(headings)), caption)


def _claims_and_times(
    part: pd.DataFrame, routes: list[str], rankings: dict[float, Ranking]
) -> Table:
    times = [{s.route: s.mean_time for s in rankings[level].standings} for level in LEVELS]
    lines: list[list[Cell | str]] = []
    for route in routes:
        own = part[part.route == route]
        claims = int((own.status == "optimal").sum())
        wrong = [f"{is_wrongly_optimal(own, level).sum():,} of {claims:,}" for level in LEVELS]
        is_timed = own.time.notna().any()
        taken = [duration(at[route]) if route in at and is_timed else NOTHING for at in times]
        lines.append([Cell(route, route=True), *wrong, *taken])
    penalty = max(ranking.penalty for ranking in rankings.values())
    caption = (
        "“Wrongly optimal” counts the claims of optimal that fail our test. A time is the "
        f"geometric mean, shifted by {duration(SHIFT)}, with {duration(penalty)} charged for each "
        "failure."
    )
    return table(_at_each_level("wrongly optimal", "time"), lines, range(1, 7), caption)


def _at_each_level(*names: str) -> list[str]:
    return ["route", *(f"{name}, {_named(level)}" for name in names for level in LEVELS)]


def _named(level: float) -> str:
    return f"1e{round(np.log10(level))}"


def _profile_at(family: str, level: float, ranking: Ranking) -> Chart | None:
    solved = ranking.compared[ranking.compared.accurate]
    if len(ranking.standings) < 2 or not ranking.fair or solved.time.isna().all():
        return None
    by_time = sorted(ranking.standings, key=lambda standing: standing.mean_time)
    chart = profile(family, ranking, by_time)
    return replace(
        chart,
        topic=f"profile-{_named(level)}",
        title=f"Performance profile at {_named(level)}",
        y=replace(chart.y, label=f"Programs solved to {_named(level)}"),
    )
