"""Which times changed by more than the noise that the repeats measured.

Repeats follow each other at once, so they show a machine's jitter, and not how its load changed
between two runs. Other solvers that are the same in both runs show that.
"""

from collections import defaultdict
from statistics import median
from typing import NamedTuple

from bernbench.errors import InvalidProblem
from bernbench.studies.results.compare.differences import (
    BETTER,
    WORSE,
    Difference,
    both_ran_to_the_end,
)
from bernbench.studies.results.compare.pairing import Pair, Row

FACTOR = 2.0
"""Beyond its noise, a time must change by this factor. A shared core or cache can nearly do so."""

UNKNOWN_DRIFT = 1.5
"""The further factor for a change of load, where no other solver measures it."""

PAUSE, SHORT_FACTOR = 0.02, 10.0
"""A busy system pauses a process for a few slices of some milliseconds, up to about PAUSE seconds.

A smaller change in one row counts only if it is SHORT_FACTOR-fold, since a solve that is short
enough for a pause to do that is not paused in every repeat.
"""

ENOUGH_ROWS = 5
"""From this many rows on, a backend's median is not moved by the pauses in one or two."""


class Time(NamedTuple):
    """The median of the repeats, and their (slowest − quickest) / median."""

    seconds: float
    spread: float


Timed = dict[Pair, tuple[Time, Time]]


def timed(pairs: list[Pair]) -> Timed:
    """The times of the pairs that ran on one machine, and have measured noise.

    Raises InvalidProblem if none of one machine's can have.
    """
    finished = [p for p in pairs if both_ran_to_the_end(p) and not p.is_on_two_machines]
    found = {}
    for pair in finished:
        if all(row["time_spread"] is not None and row["solve_time"] for row in pair):
            is_one_clock = {row["own_clock"] for row in pair} != {True, False}
            old, new = (
                Time(
                    row["solve_time"]
                    if is_one_clock
                    else row["total_time"] - (row["formulate_time"] or 0.0),
                    row["time_spread"],
                )
                for row in pair
            )
            found[pair] = old, new
    if finished and not found:
        raise InvalidProblem(
            "Times cannot be compared, since no attempt has repeats on both sides to measure "
            "their noise. Put 'repeats = 5' at the top of the study and run both sides again, or "
            "leave out --times. Answers from 'judge', and folders from before 0.3.0, have none."
        )
    return found


def by_backend(times: Timed) -> list[Timed]:
    """The times of each backend on each machine."""
    groups: defaultdict[tuple[str, str], Timed] = defaultdict(dict)
    for pair, both in times.items():
        groups[pair.new["backend"], pair.new["machine"]][pair] = both
    return list(groups.values())


def changed_times(times: Timed) -> dict[Pair, Difference]:
    """The pairs whose time changed beyond the noise, alone or along with their backend's others."""
    found = {}
    for own in by_backend(times):
        drift = _drift(times, beside=next(iter(own)).new)
        reversed_times = {pair: (new, old) for pair, (old, new) in own.items()}
        for sign, slower in (
            (WORSE, _slower(own, UNKNOWN_DRIFT if drift is None else max(drift, 1))),
            (
                BETTER,
                _slower(reversed_times, UNKNOWN_DRIFT if drift is None else max(1 / drift, 1)),
            ),
        ):
            for pair in slower:
                old, new = own[pair]
                found[pair] = Difference(sign, f"time {old.seconds:.2g} s -> {new.seconds:.2g} s")
    return found


def _drift(times: Timed, beside: Row) -> float | None:
    """How many times as long the machine's other built-in solvers took, where they are the same."""
    ratios = [
        new.seconds / old.seconds
        for pair, (old, new) in times.items()
        if pair.new.is_known_solver
        and pair.new.solver != beside.solver
        and pair.new["machine"] == beside["machine"]
        and pair.old.route == pair.new.route
        and pair.old["solver_version"] == pair.new["solver_version"]
    ]
    return median(ratios) if len(ratios) >= ENOUGH_ROWS else None


def _slower(times: Timed, drift: float) -> list[Pair]:
    """Of one backend's pairs, those whose second time is the longer by more than the noise."""
    usual_noise = 1 + median(max(old.spread, new.spread) for old, new in times.values())
    allowed = FACTOR * drift * usual_noise
    ratios = {pair: new.seconds / old.seconds for pair, (old, new) in times.items()}
    if len(times) >= ENOUGH_ROWS and median(ratios.values()) > allowed:
        return [pair for pair, ratio in ratios.items() if ratio > allowed]
    slower = []
    for pair, (old, new) in times.items():
        slowest_before = old.seconds * (1 + old.spread)
        quickest_after = new.seconds * (1 - new.spread)
        is_long = quickest_after - slowest_before > PAUSE
        factor = allowed if is_long else max(allowed, SHORT_FACTOR)
        if quickest_after > factor * slowest_before:
            slower.append(pair)
    return slower
