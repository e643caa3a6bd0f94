"""What is measured of a route's rows. Leagues, rankings and the terminal all take it from here."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bernbench.backends.contract import Status

LEAST_TIME = 1e-7
"""The clocks do not resolve a time shorter than this many seconds."""


class Count(NamedTuple):
    """The problems that were solved accurately, of those that count."""

    accurate: int
    problems: int

    @property
    def share(self) -> float:
        return self.accurate / self.problems if self.problems else 0.0

    def __str__(self) -> str:
        return f"{self.accurate}/{self.problems}"


@dataclass(frozen=True)
class Timing:
    """The times of some rows, with a penalty charged for each miss.

    solved: how many of their problems were solved.
    time, solve_time: the medians of the whole call, and of the part in the solver.
    setup_time: the median of an in-house solver's setup from cold caches; NaN for others.
    spread: the median ``time_spread`` of the accurate rows.
    outside_clock: the solver has no clock, so ``solve_time`` is the whole call to it.
    """

    solved: Count
    time: float
    solve_time: float
    setup_time: float
    spread: float
    outside_clock: bool


def count(rows: pd.DataFrame) -> Count:
    """A problem counts once, by the best of its rows. A skipped one is not solved."""
    problems = rows.problem[rows.counts]
    return Count(problems[rows.accurate].nunique(), problems.nunique())


def timing(rows: pd.DataFrame, penalty: float) -> Timing:
    columns = [charged(rows, rows.time, penalty), charged(rows, rows.solve_time, penalty)]
    columns += [rows.setup_time, rows.time_spread[rows.accurate]]
    time, inside, setup, spread = (column.dropna().median() for column in columns)
    return Timing(count(rows), time, inside, setup, spread, has_no_clock(rows))


def timed_alike(rows: pd.DataFrame, rivals: str) -> pd.DataFrame:
    """The timed rows on the problems that all of their ``rivals`` have, if there are any such."""
    timed = rows[rows.timed]
    shared = timed[timed.groupby("problem")[rivals].transform("size") == timed[rivals].nunique()]
    return shared if len(shared) else timed


def dependable(rows: pd.DataFrame) -> pd.Series:
    """Accurate, and not stopped by the clock: run again, such a solve would end elsewhere."""
    return rows.accurate & (rows.status != Status.TIME_LIMIT)


def frontier(route: pd.DataFrame, problems: pd.DataFrame) -> int | None:
    """The highest degree up to which a route's rows are dependable on every one of ``problems``.

    An attempt that could not be judged ends it, as nothing vouches for that one.
    """
    degrees = problems.degree.astype(float)
    solved = problems.problem.isin(route.problem[dependable(route)])
    reached = degrees[~(degrees >= degrees[~solved].min())].max()
    return None if math.isnan(reached) else int(reached)


def worst_distance(rows: pd.DataFrame) -> float:
    """The largest relative distance of the rows that count; infinite if one gave no answer."""
    return rows.relative_distance.where(rows.answered, np.inf)[rows.counts & rows.ran].max()


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values.dropna()).mean()))


def penalty_for(rows: pd.DataFrame) -> float:
    """The seconds that a miss among these rows costs: their longest time limit, or time."""
    return float(np.nanmax([0.0, rows.time_limit.max(), rows.time.max()]))


def charged(rows: pd.DataFrame, seconds: pd.Series, penalty: float) -> pd.Series:
    """The rows' ``seconds``, with the penalty wherever one counts and is not accurate.

    An answer that came from elsewhere without a time stays without one, as does a row that
    another machine ran.
    """
    untimed = ~rows.timed | (rows.time_limit.isna() & seconds.isna())
    return seconds.where(rows.accurate | untimed | ~rows.counts, penalty)


def has_no_clock(rows: pd.DataFrame) -> bool:
    """Whether an accurate one of these rows has a whole call as its time in the solver."""
    return bool((~rows.own_clock[rows.accurate]).any())
