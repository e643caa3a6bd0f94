"""Puts routes in order: by verdicts, then by distance, and only on problems that all were given."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bernbench.studies.report.rows import LEAST_DISTANCE
from bernbench.studies.report.words import counted

SHIFT = 0.01
"""Seconds added to each time in a geometric mean, so that the quickest solves do not decide it."""
LEAST_TIME = 1e-7
"""The clocks do not resolve a time shorter than this many seconds."""


@dataclass(frozen=True)
class Standing:
    """One route's record.

    Over all its attempts:
        reach: the highest degree up to which every one was accurate, or None.
        top: the highest degree tried; NaN for Programs.
        worst: the largest relative distance; infinite if an attempt gave no answer.
        partial: whether another route was given problems that this one was not.
    Over the compared problems:
        solved: the accurate share.
        typical: the geometric mean of the relative distance.
        time, solve_time: the median time, and that in the solver. Misses are charged in both.
        mean_time: the shifted geometric mean of the time, charged likewise.
        setup_time: the median of an in-house solver's untimed setup; NaN for others.
        outside_clock: whether the solver has no clock, so that ``solve_time`` is a whole call.
    """

    route: str
    in_house: bool
    attempts: int
    accurate: int
    reach: int | None
    top: float
    worst: float
    partial: bool
    solved: float
    typical: float
    time: float
    solve_time: float
    mean_time: float
    setup_time: float
    outside_clock: bool


@dataclass(frozen=True, eq=False)
class Ranking:
    """Standings from best to worst.

    compared: the rows behind the order. If the routes have no problem in common, ``fair`` is
        false and each stands on its own rows.
    penalty: the seconds charged for an attempt that was not accurate.
    caveat: a sentence, unless all routes were given the same problems.
    """

    standings: Sequence[Standing]
    compared: pd.DataFrame
    fair: bool
    penalty: float
    caveat: str

    @property
    def fastest(self) -> Standing | None:
        """The quickest route among those that were accurate on every compared problem."""
        return min(
            (s for s in self.standings if s.solved == 1), key=lambda s: s.mean_time, default=None
        )

    @property
    def best_outside(self) -> Standing | None:
        """The first route that is not one of the in-house solvers."""
        return next((s for s in self.standings if not s.in_house), None)


def rank(rows: pd.DataFrame) -> Ranking:
    """Rank the routes in ``rows``. A skipped attempt is unsolved; others not run play no part."""
    judged = rows[rows.ranked | rows.skipped]
    routes, problems = judged.route.nunique(), judged.problem.nunique()
    shared = judged[judged.groupby("problem").route.transform("size") == routes]
    compared = shared if len(shared) else judged
    caveat = ""
    if len(shared) < len(judged):
        apart = ", and that have no unverified answer" if rows.unverified.any() else ""
        caveat = (
            f"Ranked on the {shared.problem.nunique():,} of {counted(problems, 'problem')} "
            f"that every route was given{apart}."
            if len(shared)
            else "No problem was given to every route, so the order compares different problems."
        )
    penalty = penalty_for(compared)
    own = own_records(judged, rows[rows.ran & ~rows.baseline])
    records = own.join(_compared_records(compared, penalty))
    records = records.assign(partial=records.attempts < problems).reset_index()
    standings = [
        Standing(
            **record | {"reach": None if math.isnan(record["reach"]) else int(record["reach"])}
        )
        for record in records.to_dict("records")
    ]
    standings.sort(
        key=lambda s: (
            -s.solved,
            1 if s.reach is None else -s.reach,
            *np.nan_to_num([s.typical, s.worst]),
        )
    )
    return Ranking(standings, compared, bool(len(shared)), penalty, caveat)


def penalty_for(rows: pd.DataFrame) -> float:
    """The seconds that a miss among these rows costs: their longest time limit, or time."""
    return float(np.nanmax([0.0, rows.time_limit.max(), rows.time.max()]))


def charged(rows: pd.DataFrame, seconds: pd.Series, penalty: float) -> pd.Series:
    """The rows' ``seconds``, with the penalty wherever the answer was not accurate.

    An answer that came from elsewhere without a time stays without one.
    """
    untimed = rows.time_limit.isna() & seconds.isna()
    return seconds.where(rows.accurate | untimed, penalty)


def has_no_clock(rows: pd.DataFrame) -> bool:
    """Whether an accurate one of these rows has a whole call as its time in the solver."""
    return bool((~rows.own_clock[rows.accurate]).any())


def spread(ranking: Ranking, count: int) -> list[str]:
    """Up to ``count`` routes in order: the best, the best outside one, the worst, and between."""
    names = [standing.route for standing in ranking.standings]
    if len(names) <= count:
        return names
    outside = ranking.best_outside
    start = min(max(ranking.standings.index(outside) if outside else 1, 1), len(names) - count + 1)
    places = np.linspace(start, len(names) - 1, count - 1).round().astype(int)
    return [names[0], *(names[place] for place in places)]


def own_records(judged: pd.DataFrame, tried: pd.DataFrame) -> pd.DataFrame:
    """Each route's attempts, accurate answers, worst distance and reach, as in ``Standing``.

    An attempt that could not be judged ends a route's reach, as nothing vouches for it.
    """
    tried = tried.assign(degree=tried.degree.astype(float))
    first_miss = tried.degree.where(~tried.accurate, np.inf)
    safe = tried[tried.degree < first_miss.groupby(tried.route).transform("min")]
    records = (
        judged.assign(
            worst=judged.relative_distance.where(judged.answered | judged.skipped, np.inf)
        )
        .groupby("route", sort=False)
        .agg(
            in_house=("in_house", "first"),
            attempts=("row", "size"),
            accurate=("accurate", "sum"),
            worst=("worst", "max"),
        )
    )
    records["top"] = tried.groupby("route").degree.max().reindex(records.index)
    records["reach"] = safe.groupby("route").degree.max().reindex(records.index).astype(float)
    return records


def _compared_records(compared: pd.DataFrame, penalty: float) -> pd.DataFrame:
    """A missing answer counts as the worst answer, and as 1 at least: no better than zero."""
    distance = compared.relative_distance.where(compared.answered).clip(lower=LEAST_DISTANCE)
    distance = distance.where(compared.answered, np.nanmax([1.0, distance.max()]))
    times = {name: charged(compared, compared[name], penalty) for name in ("time", "solve_time")}
    logarithms = {
        "typical": np.log(distance),
        "mean_time": np.log(times["time"].fillna(penalty) + SHIFT),
    }
    routes = compared.assign(**times, **logarithms).groupby("route")
    means = np.exp(routes[["typical", "mean_time"]].mean()) - [0.0, SHIFT]
    return means.join(routes[["time", "solve_time", "setup_time"]].median()).assign(
        solved=routes.accurate.mean(),
        outside_clock=pd.Series({route: has_no_clock(own) for route, own in routes}, dtype=bool),
    )
