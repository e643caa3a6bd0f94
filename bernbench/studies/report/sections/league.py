"""The league table: what each solver reached at its best, and what its defaults gave."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bernbench.studies.report.blocks import Cell, Table
from bernbench.studies.report.ranking import LEAST_TIME
from bernbench.studies.report.rows import PROGRAMS, split
from bernbench.studies.report.words import NOTHING, capitalized, counted, duration, listed, number

_NAMES = {"linear": "linear constraint", "sos": "sums of squares"}


@dataclass(frozen=True)
class Entry:
    """One solver's record. A problem counts once, by the solver's best attempt at it.

    best: the problems on which a route or a trial was accurate.
    open: the other problems, unless a diagnosis found why it missed them.
    untried: it was neither asked for the accuracy nor diagnosed on any that it missed.
    reach: the highest degree up to which ``best`` has every problem of the lowest dimension.
    default, at_defaults: the problems that it got right with no settings, of those so tried.
    digits: the median of its correct digits on those.
    timed: the problems on which an attempt, not a trial, was accurate.
    time, solve_time: medians of its quickest such attempt at each.
    layers: those of these attempts, the commonest first.
    slowdown: the geometric mean of its own time over the least of any solver. No layer is in it.
    """

    solver: str
    layers: Sequence[str]
    in_house: bool
    problems: int
    best: int
    open: int
    untried: bool
    reach: float
    default: int
    at_defaults: int
    digits: float
    timed: int
    time: float
    solve_time: float
    slowdown: float


Leagues = Mapping[str, Sequence[Entry]]


def leagues(rows: pd.DataFrame) -> dict[str, list[Entry]]:
    """The solvers in order, for each constraint with each shape, and for each set of Programs."""
    judged = rows[rows.ranked]
    names = [
        family if kind == PROGRAMS else ", ".join([_NAMES.get(kind, kind), *shape.split()])
        for kind, shape, family in zip(
            judged.constraint, judged["shape"], judged.family, strict=True
        )
    ]
    found = {}
    for name, part in split(judged.assign(league=names), "league"):
        dimension = part.dimension.astype(float)
        part = part.assign(degree=part.degree.astype(float).where(dimension == dimension.min()))
        clock = part.solve_time.fillna(part.time).where(part.accurate).clip(lower=LEAST_TIME)
        part = part.assign(slowdown=clock / clock.groupby(part.problem).transform("min"))
        found[name] = sorted(
            (_entry(solver, own) for solver, own in split(part, "solver")),
            key=lambda e: (
                -e.best / e.problems,
                e.timed < e.best,
                e.slowdown if e.timed else math.inf,
            ),
        )
    return found


def _entry(solver: str, own: pd.DataFrame) -> Entry:
    problems = own.groupby("problem")[["cured", "tuned", "settled", "degree"]].max()
    missed = problems[~problems.cured]
    plain = own[own.default].groupby("problem")[["accurate", "digits"]].max()
    quickest = own.dropna(subset="slowdown").sort_values("time").drop_duplicates("problem")
    return Entry(
        solver,
        list(filter(None, quickest.layer.value_counts().index)),
        bool(own.in_house.any()),
        len(problems),
        len(problems) - len(missed),
        int((~missed.settled).sum()),
        bool(len(missed) and not missed.tuned.any() and (own.cause == "").all()),
        problems.degree[~(problems.degree >= missed.degree.min())].max(),
        int(plain.accurate.sum()),
        len(plain),
        plain.digits.dropna().median(),
        len(quickest),
        quickest.time.median(),
        quickest.solve_time.dropna().median(),
        float(np.exp(np.log(own.groupby("problem").slowdown.min()).mean())),
    )


def league_table(found: Leagues, rows: pd.DataFrame) -> Table | None:
    """One table, without the columns that would be empty."""
    lines: list[list[Cell]] = []
    for name, entries in found.items():
        lines.append([Cell(f"{capitalized(name)}: {_size(entries)}")])
        lines += [_line(entry) for entry in entries]
    if not lines:
        return None
    headings = ["solver", "accurate at its best", "to degree", "accurate at its defaults"]
    headings += ["digits at its defaults", "time", "in the solver", "times the quickest"]
    headings.append("timed on")
    kept = [
        column
        for column in range(len(headings))
        if any(line[column].text not in ("", NOTHING) for line in lines if len(line) > 1)
    ]
    return Table(
        [headings[column] for column in kept],
        [[line[column] for column in kept] if len(line) > 1 else line for line in lines],
        [place for place, column in enumerate(kept) if 0 < column < len(headings) - 1],
        _caption([entry for entries in found.values() for entry in entries], rows),
        kind="league",
    )


def _size(entries: Sequence[Entry]) -> str:
    least, most = (pick(entry.problems for entry in entries) for pick in (min, max))
    if least == most:
        return counted(most, "problem")
    return f"solvers were given {least:,} to {most:,} problems"


def _line(entry: Entry) -> list[Cell]:
    floor = "≥ " * bool(entry.open)
    best = Cell(f"{floor}{entry.best}/{entry.problems}", share=entry.best / entry.problems)
    default = Cell(NOTHING)
    if entry.at_defaults:
        share = entry.default / entry.at_defaults
        default = Cell(f"{entry.default}/{entry.at_defaults}", share=share)
    how = (
        ", in-house" if entry.in_house else f" through {listed(entry.layers)}" * bool(entry.layers)
    )
    unknown = entry.untried or math.isnan(entry.reach)
    return [
        Cell(entry.solver),
        Cell("not tuned") if entry.untried else best,
        Cell(NOTHING if unknown else f"{floor}{entry.reach:.0f}"),
        default,
        Cell(NOTHING if math.isnan(entry.digits) else f"{entry.digits:.1f}"),
        Cell(duration(entry.time)),
        Cell(duration(entry.solve_time)),
        Cell(number(entry.slowdown)),
        Cell(f"{entry.timed}/{entry.problems}{how}" if entry.timed else ""),
    ]


def _caption(entries: Sequence[Entry], rows: pd.DataFrame) -> str:
    diagnosed = (rows.cause != "").any()
    sentences = [
        "A solver is accurate at its best on a problem if any of its routes was"
        + ", or any trial of a diagnosis, which may rewrite the problem" * bool(diagnosed)
        + "; at its defaults, its own or a layer's, if one with no tolerance and no options was. "
        "“Digits” is the median number that were correct."
    ]
    if (rows.groupby("constraint").dimension.nunique() > 1).any():
        sentences.append("“To degree” is for the lowest dimension.")
    if any(entry.open for entry in entries):
        sentences.append(
            "≥ marks misses whose diagnosis settled nothing."
            if diagnosed
            else "≥ marks misses that were not diagnosed, and “not tuned” those on which it was "
            "never asked for this accuracy."
        )
    if any(not math.isnan(entry.time) for entry in entries):
        sentences.append(
            "Times are medians of its quickest accurate route on each problem that has one. "
            "“Times the quickest” compares the solvers' own times, problem by problem. It "
            "breaks ties, with those timed on all that they reached first."
        )
        sentences.append(what_is_timed(rows))
    return " ".join(filter(None, sentences))


def what_is_timed(rows: pd.DataFrame) -> str:
    """A sentence on the time for writing a Problem as a Program, if any route did that."""
    written = rows[(rows.basis != "") & rows.total_time.notna()]
    if written.formulate_time.isna().any():
        return (
            "This folder is from an earlier release: its times charge outside solvers for writing "
            "the Program, and in-house solvers have no such step."
        )
    return "The time includes the layer's work, but not writing the Program." * bool(len(written))
