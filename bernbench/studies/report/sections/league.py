"""The league table, and each league's frontiers with their recipes."""

import math
from collections.abc import Sequence

import pandas as pd

from bernbench.inputs import listed
from bernbench.studies.report.blocks import (
    Cell,
    Frontier,
    Frontiers,
    Group,
    Section,
    Table,
    score_cell,
)
from bernbench.studies.report.leagues import Entry, League
from bernbench.studies.report.measures import Timing
from bernbench.studies.report.recipes import as_python
from bernbench.studies.report.words import (
    NO_CLOCK,
    NOTHING,
    capitalized,
    counted,
    duration,
    number,
    shortened,
    solver_time,
)

_SHOWN = 5
"""The table shows the first so many of its columns that say anything. The rest are folded away."""
_MEANINGS = {
    "frontier": "The frontier is the degree up to which every answer was accurate.",
    "time in the solver": "Times are medians, and are not shown where half or more missed.",
    "times the quickest": "“Times the quickest” is the geometric mean of time and setup, over "
    "the least on each problem.",
    "at its own defaults": "At its own defaults a solver gets no setting, from the study or from "
    "a layer.",
    "digits there": "“Digits there” is the median number that were correct.",
    "unverified": "An unverified answer has small residuals, on a problem that is left out.",
    "on held-out targets": "Held-out targets had no say in the choice of the recipe.",
    "at its best": "“At its best” lets any route, or any trial of a diagnosis, serve on each "
    "problem, which takes knowing the answer. There ≥ means that some misses are unexplained.",
    "setup": "“Setup” is an in-house solver's factors and eigenvectors, which its times leave "
    "out. Other solvers factorise on their clocks.",
    "spread": "“Spread” is the range of the repeated times in the solver, over their median.",
}


def section(
    found: Sequence[League],
    tables: Sequence[Table],
    opening: Frontiers | None,
    known_remedies: bool,
) -> Section:
    """The table, its other columns, and the frontiers that did not open the report."""
    groups = [Group("", tables=tables[:1])] if tables else []
    groups += [Group("More columns", tables=[more], folded=True) for more in tables[1:]]
    for league in found:
        if not league.of_programs and not (opening and opening.subtitle == league.name):
            groups.append(Group(capitalized(league.name), [frontiers(league)]))
    lead = "Each solver is shown at its recipe: the one of this study's routes that did best."
    if known_remedies:
        lead += " Every remedy that is known for a solver was tried on its hardest problems."
    else:
        lead += ' Other settings may do better, and try_remedies = "known" tries some.'
    return Section("league", "The league", lead, groups)


def frontiers(league: League) -> Frontiers:
    """A bar for each solver, as long as its frontier."""
    bars = [
        Frontier(
            e.solver,
            e.frontier or 0,
            frontier_in_words(e),
            as_python(e.arguments),
            "featured" if e.featured else "in-house" if e.in_house else "outside",
        )
        for e in league.entries
    ]
    notes = ["Paste a solver's settings into bb.solve(problem, …).", _how_chosen(league)]
    if any(entry.frontier == entry.top for entry in league.entries):
        notes.append("≥ marks the highest degree that was tried.")
    if any(bar.kind == "in-house" for bar in bars):
        notes.append("Grey bars are bernbench's own solvers, which are written for this problem.")
    top = max(entry.top or 1 for entry in league.entries)
    return Frontiers(league.name, top, bars, " ".join(filter(None, notes)))


def frontier_in_words(entry: Entry) -> str:
    """The degree, with ≥ where no higher one was tried."""
    if entry.frontier is None:
        return "none"
    return f"≥ {entry.frontier}" if entry.frontier == entry.top else str(entry.frontier)


def left_out_in_words(league: League) -> str:
    """Such as "3 left out for want of a sure optimum", or ""."""
    reasons = {
        "for want of a sure optimum": league.unjudged,
        "as not every recipe was run on them": league.unshared,
    }
    return listed([f"{count:,} left out {why}" for why, count in reasons.items() if count])


def _how_chosen(league: League) -> str:
    if not league.has_choice:
        return ""
    if not league.held_out:
        return "With one target, the settings could not be checked on another."
    chosen, others = (
        listed([shortened(name, 40) for name in names])
        for names in (league.chosen_on, league.held_out)
    )
    return f"The settings were chosen on {chosen}, and then checked on {others} too."


def league_tables(found: Sequence[League], rows: pd.DataFrame) -> list[Table]:
    """The columns that say which solver to use, and then the others, if there are any."""
    parts = [(league, [_line(league, entry) for entry in league.entries]) for league in found]
    lines = [line for _, own in parts for line in own]
    if not lines:
        return []
    telling = [h for h in lines[0] if h == "accurate" or any(_tells(line, h) for line in lines)]
    tables = []
    for headings in (telling[:_SHOWN], ["solver", *telling[_SHOWN:]]):
        cells: list[list[Cell]] = []
        for league, own in parts:
            cells.append([Cell(f"{capitalized(league.name)}: {_size(league)}")])
            cells += [[line[heading] for heading in headings] for line in own]
        numeric = [place for place, h in enumerate(headings) if h not in ("solver", "recipe")]
        caption = _caption(found, headings, rows)
        tables.append(Table(headings, cells, numeric, caption, kind="league"))
    return [table for table in tables if len(table.headings) > 1]


def _tells(line: dict[str, Cell], heading: str) -> bool:
    """Whether a cell is filled, and is no mere repeat of the recipe's score."""
    text = line[heading].text.removeprefix("≥ ")
    return text not in (NOTHING, line["accurate"].text)


def _size(league: League) -> str:
    size = counted(len(league.problems), "problem")
    timed = max(entry.timing.solved.problems for entry in league.entries)
    if league.timed_to is not None and 0 < timed < len(league.problems):
        size += f", timed on {timed:,} of them, to degree {league.timed_to}"
    return f"{size}; {left_out_in_words(league)}" if league.left_out else size


def _line(league: League, entry: Entry) -> dict[str, Cell]:
    """A solver's cells, the most telling first. A Problem's recipe is beside its frontier's bar."""
    timing, nothing = entry.timing, Cell(NOTHING)
    through = [
        f"{layer} {count}" for layer, count in entry.layer_defaults.items() if count.problems
    ]
    call, inside = times_in_words(timing)
    has_recipe = league.of_programs and league.has_choice
    return {
        "solver": Cell(entry.solver, "given fewer" if entry.partial else "", bold=entry.featured),
        "frontier": nothing if league.of_programs else Cell(frontier_in_words(entry)),
        "accurate": score_cell(*entry.recipe),
        "time in the solver": Cell(inside),
        "times the quickest": Cell(number(entry.slowdown)) if timing.solved.accurate else nothing,
        "recipe": Cell(as_python(entry.arguments), code=True) if has_recipe else nothing,
        "time of the call": Cell(call),
        "at its own defaults": score_cell(*entry.defaults),
        "digits there": nothing if math.isnan(entry.digits) else Cell(f"{entry.digits:.1f}"),
        "at a layer's defaults": Cell(", ".join(through) or NOTHING),
        "at its best": score_cell(*entry.best, "≥ " if entry.open else ""),
        "on held-out targets": score_cell(*entry.held_out) if league.has_choice else nothing,
        "unverified": Cell(str(entry.unverified or NOTHING)),
        "setup": Cell(duration(timing.setup_time)),
        "spread": nothing if math.isnan(timing.spread) else Cell(f"{timing.spread:.0%}"),
    }


def times_in_words(timing: Timing) -> tuple[str, str]:
    """The medians of the call and in the solver, unless they are only the charge for a miss."""
    if timing.solved.problems and timing.solved.share <= 0.5:
        return NOTHING, NOTHING
    return duration(timing.time), solver_time(timing.solve_time, timing.outside_clock)


def _caption(found: Sequence[League], headings: Sequence[str], rows: pd.DataFrame) -> str:
    sentences = [_MEANINGS.get(heading, "") for heading in headings]
    penalties = listed(list(dict.fromkeys(duration(x.penalty) for x in found if x.penalty)))
    if penalties and "times the quickest" in headings:
        sentences.append(f"Each miss is charged {penalties}.")
    if "time in the solver" in headings:
        if any(entry.timing.outside_clock for league in found for entry in league.entries):
            sentences.append(NO_CLOCK)
        elif rows.own_clock.isna().all():
            sentences.append("This folder does not record which of those times are whole calls.")
    sentences.append(what_is_timed(rows) if "time of the call" in headings else _on_machine(rows))
    return " ".join(filter(None, sentences))


def what_is_timed(rows: pd.DataFrame) -> str:
    """What the times include, and whose they are if there are several machines."""
    return f"{_on_writing(rows)} {_on_machine(rows)}".strip()


def _on_machine(rows: pd.DataFrame) -> str:
    machines = filter(None, rows.timed_on.unique())
    return " ".join(f"Only {shortened(name, 60)} is timed here." for name in machines)


def _on_writing(rows: pd.DataFrame) -> str:
    """A sentence on the time for writing a Problem as a Program, if any route did that."""
    written = rows[(rows.basis != "") & rows.total_time.notna()]
    if written.empty:
        return ""
    if written.formulate_time.isna().any():
        return (
            "This folder is from an earlier release: its times charge outside solvers for writing "
            "the Program, and in-house solvers have no such step."
        )
    return "The time includes the layer's work, but not writing the Program."
