"""Accuracy against time, Dolan–Moré profiles and shifted geometric means."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from bernbench.studies.report.blocks import (
    Axis,
    Cell,
    Chart,
    Group,
    Section,
    Series,
    Table,
    named_table,
)
from bernbench.studies.report.measures import LEAST_TIME, timed_alike
from bernbench.studies.report.ranking import SHIFT, Ranking, Standing
from bernbench.studies.report.sections.lines import accuracy_level, relative_axis
from bernbench.studies.report.selection import best, rivals
from bernbench.studies.report.words import (
    NO_CLOCK,
    capitalized,
    counted,
    duration,
    number,
    solver_time,
    the_best,
)

_MOST_ROWS = 15


def section(rankings: Mapping[str, Ranking], accuracy: float, timed: str = "") -> Section:
    """For each family in which two routes or more can be compared. ``timed`` says how."""
    groups = []
    for family, ranking in rankings.items():
        compared = ranking.compared
        if len(ranking.standings) < 2 or compared.time[compared.answered].isna().all():
            continue
        by_time = sorted(ranking.standings, key=lambda s: (s.mean_time, s.typical))
        charts = [_trade_off(family, ranking, by_time, accuracy)]
        if ranking.fair and ranking.compared.accurate.any():
            charts.append(profile(family, ranking, by_time, accuracy))
        charts = [chart for chart in charts if chart.series]
        groups.append(
            Group(capitalized(family), charts, [_means(ranking, by_time)], note=ranking.caveat)
        )
    lead = (
        f"{timed} Only an accurate answer counts as solved, and every time charges the misses. So "
        "these charts compare routes as they were set, and a loose tolerance is no fault of the "
        "solver. The typical "
        "distance is a geometric mean, in which a missing answer counts as the worst of all "
        "answers, and as 1 at least."
    )
    return Section("speed", "Accuracy and time", lead.strip(), groups)


def _trade_off(
    family: str, ranking: Ranking, by_time: Sequence[Standing], accuracy: float
) -> Chart:
    timed = [s for s in by_time if not math.isnan(s.timing.time + s.typical)]
    shown, _ = rivals([s.route for s in timed], ranking.compared)
    named = [s for s in timed if s.route in shown]
    others = [s for s in timed if s.route not in shown]

    def points(standings: Sequence[Standing]) -> tuple[np.ndarray, np.ndarray]:
        return np.array([s.timing.time for s in standings]), np.array(
            [s.typical for s in standings]
        )

    series = [Series(s.route, *points([s]), s.route) for s in named]
    if others:
        series.append(Series(counted(len(others), "other route"), *points(others), role="others"))
    return Chart(
        "time",
        "Accuracy against time",
        f"{family}; lower left is better",
        Axis("median time, with misses charged", "seconds", LEAST_TIME),
        relative_axis("typical distance / scale"),
        series,
        "points",
        [accuracy_level(accuracy)],
    )


def profile(family: str, ranking: Ranking, by_time: Sequence[Standing], level: float) -> Chart:
    """ρ(τ): the share of problems that a route solved within τ times the quickest route's time."""
    timed = timed_alike(ranking.compared, "route")
    by_time = [standing for standing in by_time if math.isfinite(standing.mean_time)]
    problems, solved = timed.problem.nunique(), timed[timed.accurate]
    time = solved.time.fillna(ranking.penalty).clip(lower=LEAST_TIME)
    ratios = time / time.groupby(solved.problem).transform("min")
    shown, caption = rivals([standing.route for standing in by_time], ranking.compared)
    end = 2 * ratios[solved.route.isin(shown)].max()
    series = []
    for route in shown:
        own = np.sort(ratios[solved.route == route].to_numpy())
        factors = np.unique([1.0, *own, end])
        shares = np.searchsorted(own, factors, side="right") / problems
        series.append(Series(route, factors, shares, route))
    return Chart(
        "profile",
        f"Performance profile at {number(level)}",
        f"{family}; Dolan–Moré, upper left is better",
        Axis("time, as a multiple of the quickest", "log"),
        Axis("problems solved accurately", "share"),
        series,
        "steps",
        caption=caption,
    )


def _means(ranking: Ranking, by_time: Sequence[Standing]) -> Table:
    routes = best([standing.route for standing in by_time], ranking.compared, _MOST_ROWS)
    shown = [standing for standing in by_time if standing.route in routes]
    lines: list[dict[str, Cell | str]] = [
        {
            "route": Cell(s.route, route=True),
            "solved": str(s.timing.solved),
            "shifted geometric mean": duration(s.mean_time),
            "median time": duration(s.timing.time),
            "in the solver": solver_time(s.timing.solve_time, s.timing.outside_clock),
            "typical distance": number(s.typical),
            "setup": duration(s.timing.setup_time),
        }
        for s in shown
    ]
    notes = [
        f"Every time charges {duration(ranking.penalty)} for an attempt that was not accurate, "
        f"however it ended. The mean is shifted by {duration(SHIFT)}."
    ]
    if any(not math.isnan(s.timing.setup_time) for s in shown):
        notes.append("“Setup” is an in-house solver's factors, which its times leave out.")
    if any(s.timing.outside_clock for s in shown):
        notes.append(NO_CLOCK)
    notes.append(the_best(len(lines), len(by_time)))
    return named_table(lines, ["route"], " ".join(notes).strip())
