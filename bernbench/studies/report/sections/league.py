"""The league table, and each league's frontiers with their recipes."""

import math
from collections.abc import Sequence

import pandas as pd

from bernbench.inputs import listed
from bernbench.studies.report.blocks import Cell, Frontier, Frontiers, Group, Section, Table, table
from bernbench.studies.report.leagues import Entry, League
from bernbench.studies.report.measures import Count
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
    the_best,
)

_MOST_BARS = 40


def section(
    found: Sequence[League], shown: Table | None, opening: Frontiers | None, known_remedies: bool
) -> Section:
    """The table, then the recipes of each league but the one that the report opens with."""
    groups = [Group("", tables=[shown])] if shown else []
    for league in found:
        if league.of_programs and league.has_choice:
            lines = [
                [Cell(e.solver), Cell(as_python(e.arguments), code=True)] for e in league.entries
            ]
            note = f"Paste a recipe into bb.solve_program(program, …). {_how_chosen(league)}"
            recipes = table(["solver", "recipe"], lines, caption=note)
            groups.append(Group(capitalized(league.name), tables=[recipes]))
        elif not league.of_programs and not (opening and opening.subtitle == league.name):
            groups.append(Group(capitalized(league.name), [frontiers(league)]))
    lead = (
        "A solver's recipe is the one of this study's routes that did best over a whole league. "
        "A route that the study lacks may do better."
    )
    if known_remedies:
        lead += " Every remedy that is known for a solver was tried on its hardest problems."
    else:
        lead += ' The solvers\' known remedies did not compete: try_remedies = "known" lets them.'
    if not all(league.of_programs for league in found):
        lead += " The frontier is the degree up to which the recipe was accurate on every problem."
    return Section("league", "The league", lead, groups)


def frontiers(league: League) -> Frontiers:
    """A bar for each solver, as long as its frontier."""
    bars = [
        Frontier(
            e.solver, e.frontier or 0, frontier_in_words(e), as_python(e.arguments), e.in_house
        )
        for e in league.entries[:_MOST_BARS]
    ]
    notes = ["Paste a solver's settings into bb.solve(problem, …).", _how_chosen(league)]
    if any(entry.frontier == entry.top for entry in league.entries):
        notes.append("≥ marks the highest degree that was tried.")
    if any(bar.in_house for bar in bars):
        notes.append("Grey bars are bernbench's own solvers, which are written for this problem.")
    notes.append(the_best(len(bars), len(league.entries), "solvers"))
    top = max(entry.top or 1 for entry in league.entries)
    return Frontiers(league.name, top, bars, " ".join(filter(None, notes)))


def frontier_in_words(entry: Entry) -> str:
    """The degree, with ≥ where no higher one was tried."""
    if entry.frontier is None:
        return "none"
    return f"≥ {entry.frontier}" if entry.frontier == entry.top else str(entry.frontier)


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


def league_table(found: Sequence[League], rows: pd.DataFrame) -> Table | None:
    """One table, without the columns that would be empty."""
    parts = [(league, [_line(league, entry) for entry in league.entries]) for league in found]
    lines = [line for _, own in parts for line in own]
    if not lines:
        return None
    headings = [h for h in lines[0] if any(line[h].text not in ("", NOTHING) for line in lines)]
    cells: list[list[Cell]] = []
    for league, own in parts:
        cells.append([Cell(f"{capitalized(league.name)}: {_size(league)}")])
        cells += [[line[heading] for heading in headings] for line in own]
    caption = _caption(found, headings, rows)
    return Table(headings, cells, range(1, len(headings)), caption, kind="league")


def _size(league: League) -> str:
    counts = [entry.recipe.problems + entry.unverified for entry in league.entries]
    size = counted(max(counts), "problem")
    if min(counts) < max(counts):
        size = f"recipes were given {min(counts):,} to {size}"
    timed = max(entry.timing.solved.problems for entry in league.entries)
    if league.timed_to is not None and 0 < timed < max(counts):
        size += f", timed on {timed:,} of them, to degree {league.timed_to}"
    return size


def _line(league: League, entry: Entry) -> dict[str, Cell]:
    timing = entry.timing
    through = [f"{layer} {c}" for layer, c in entry.layer_defaults.items()]
    differs = league.has_choice or any(e.best != e.recipe for e in league.entries)
    missed = timing.solved.problems - timing.solved.accurate
    return {
        "solver": Cell(entry.solver),
        "frontier": Cell(NOTHING if league.of_programs else frontier_in_words(entry)),
        "accurate with its recipe": _score(entry.recipe),
        "on held-out targets": _score(entry.held_out) if league.has_choice else Cell(NOTHING),
        "unverified": Cell(str(entry.unverified or NOTHING)),
        "at its best": _score(entry.best, "≥ " if entry.open else "") if differs else Cell(NOTHING),
        "at its own defaults": _score(entry.defaults),
        "digits there": Cell(NOTHING if math.isnan(entry.digits) else f"{entry.digits:.1f}"),
        "at a layer's defaults": Cell(", ".join(through) or NOTHING),
        "time": Cell(duration(timing.time)),
        "in the solver": Cell(solver_time(timing.solve_time, timing.outside_clock)),
        "setup": Cell(duration(timing.setup_time)),
        "spread": Cell(NOTHING if math.isnan(timing.spread) else f"{timing.spread:.0%}"),
        "misses charged": Cell(str(missed or NOTHING)),
        "times the quickest": Cell(number(entry.slowdown)),
    }


def _score(count: Count, prefix: str = "") -> Cell:
    if not count.problems:
        return Cell(NOTHING)
    return Cell(f"{prefix}{count}", share=count.share)


def _caption(found: Sequence[League], headings: Sequence[str], rows: pd.DataFrame) -> str:
    penalties = listed(list(dict.fromkeys(duration(x.penalty) for x in found if x.penalty)))
    trials = ", or any trial of a diagnosis," if (rows.cause != "").any() else ""
    meanings = {
        "on held-out targets": "Held-out targets had no say in the choice of the recipe.",
        "unverified": "An unverified answer has small residuals and no known optimum. It counts "
        "neither as accurate nor as a miss.",
        "at its best": f"“At its best” lets any route{trials} serve on each problem, which takes "
        "knowing the answer. There ≥ means that some misses are unexplained, and may be curable.",
        "at its own defaults": "At its own defaults a solver gets no setting, from the study or "
        "from a layer. “Digits” is the median number that were correct.",
        "time": f"Times are the recipe's medians. {what_is_timed(rows)}",
        "misses charged": f"Each miss is charged {penalties}." if penalties else "",
        "setup": "“Setup” is an in-house solver's factors and eigenvectors, which its times leave "
        "out. Other solvers factorise on their clocks.",
        "spread": "“Spread” is the range of the repeated times in the solver, over their median.",
        "times the quickest": "“Times the quickest” is a geometric mean of the time in the solver, "
        "with any setup, over the least on each problem.",
    }
    sentences = [words for heading, words in meanings.items() if heading in headings]
    if any(entry.timing.outside_clock for league in found for entry in league.entries):
        sentences.append(NO_CLOCK)
    elif "in the solver" in headings and rows.own_clock.isna().all():
        sentences.append("This folder does not record which of those times are whole calls.")
    return " ".join(sentence.strip() for sentence in sentences if sentence)


def what_is_timed(rows: pd.DataFrame) -> str:
    """What the times include, and whose they are if there are several machines."""
    machines = [shortened(name, 60) for name in rows.timed_on.unique() if name]
    sentences = [_on_writing(rows), *(f"Only {name} is timed here." for name in machines)]
    return " ".join(filter(None, sentences))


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
