"""Puts routes in order: by verdicts, then by distance, and only on problems that all were given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bernbench.studies.report.measures import (
    Count,
    Timing,
    charged,
    count,
    frontier,
    geometric_mean,
    penalty_for,
    timed_alike,
    timing,
    worst_distance,
)
from bernbench.studies.report.rows import LEAST_DISTANCE, split
from bernbench.studies.report.selection import featured
from bernbench.studies.report.words import counted

SHIFT = 0.01
"""Seconds added to each time in a geometric mean, so that the quickest solves do not decide it."""


@dataclass(frozen=True)
class Standing:
    """One route's record.

    Over all its attempts:
        score: how many were accurate.
        frontier: the highest degree up to which every one was accurate, or None.
        top: the highest degree tried; NaN for Programs.
        worst: the largest relative distance; infinite if an attempt gave no answer.
        partial: whether another route was given problems that this one was not.
    Over the compared problems:
        typical: the geometric mean of the relative distance.
        timing: how many it solved, and its median times.
        mean_time: the shifted geometric mean of the time, with misses charged. It is infinite
            for a route that only another machine ran.
    """

    route: str
    in_house: bool
    score: Count
    frontier: int | None
    top: float
    worst: float
    partial: bool
    typical: float
    timing: Timing
    mean_time: float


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
        flawless = (s for s in self.standings if s.timing.solved.share == 1)
        return min(flawless, key=lambda s: s.mean_time, default=None)

    @property
    def best_outside(self) -> Standing | None:
        """The first route that is not one of the in-house solvers."""
        return next((s for s in self.standings if not s.in_house), None)


def rank(rows: pd.DataFrame) -> Ranking:
    """Rank the routes in ``rows``. A skipped attempt is unsolved; others not run play no part."""
    judged = rows[rows.counts]
    routes, problems = judged.route.nunique(), judged.problem.nunique()
    shared = judged[judged.groupby("problem").route.transform("size") == routes]
    compared = shared if len(shared) else judged
    caveat = ""
    if len(shared) < len(judged):
        caveat = (
            f"Ranked on the {shared.problem.nunique():,} of {counted(problems, 'problem')} "
            "that every route was given."
            if len(shared)
            else "No problem was given to every route, so the order compares different problems."
        )
    penalty = penalty_for(compared)
    # A missing answer counts as the worst answer, and as 1 at least: no better than zero.
    distance = compared.relative_distance.where(compared.answered).clip(lower=LEAST_DISTANCE)
    distance = distance.where(compared.answered, np.nanmax([1.0, distance.max()]))
    clocked = timed_alike(compared, "route")
    standings = []
    for route, own in split(rows[rows.counts | rows.ran], "route"):
        if (score := count(own)).problems:
            scored, tried = compared[compared.route == route], own[own.ran]
            timed = clocked[clocked.route == route]
            shifted = charged(timed, timed.time, penalty).fillna(penalty) + SHIFT
            standing = Standing(
                route,
                bool(own.in_house.any()),
                score,
                frontier(tried, tried),
                tried.degree.astype(float).max(),
                worst_distance(own),
                score.problems < problems,
                geometric_mean(distance[scored.index]),
                replace(timing(timed, penalty), solved=count(scored)),
                geometric_mean(shifted) - SHIFT if len(timed) else np.inf,
            )
            standings.append(standing)
    standings.sort(
        key=lambda s: (
            -s.timing.solved.share,
            1 if s.frontier is None else -s.frontier,
            *np.nan_to_num([s.typical, s.worst]),
        )
    )
    return Ranking(standings, compared, bool(len(shared)), penalty, caveat)


def spread(ranking: Ranking, most: int) -> list[str]:
    """About ``most`` routes in order: the featured, the best, the best outside, on to the worst."""
    names = [standing.route for standing in ranking.standings]
    if len(names) <= most:
        return names
    kept = featured(names, ranking.compared)
    steps = max(most - len(kept) - 1, 2)
    outside = ranking.standings.index(ranking.best_outside or ranking.standings[0])
    places = np.linspace(min(max(outside, 1), len(names) - steps), len(names) - 1, steps)
    kept += [names[0], *(names[round(place)] for place in places)]
    return [name for name in names if name in kept]
