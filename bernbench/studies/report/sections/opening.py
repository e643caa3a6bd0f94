"""The top of the first screen: the study's question, answered in a sentence and a picture."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bernbench.inputs import listed
from bernbench.studies.report.blocks import Bars, Chart, Figure, Opening, Section
from bernbench.studies.report.leagues import Entry, League
from bernbench.studies.report.sections import causes
from bernbench.studies.report.sections.league import frontiers
from bernbench.studies.report.sections.plateau import plateau
from bernbench.studies.report.sections.program_levels import digits_chart
from bernbench.studies.report.words import counted, duration, number, shortened, tally

_MANY_SOLVERS = 5
"""A study of this many outside solvers is taken to ask which of them to use."""


def opening(
    wanted: str | None,
    rows: pd.DataFrame,
    problems: pd.DataFrame,
    found: Sequence[League],
    sections: Sequence[Section],
) -> Opening:
    """The ``wanted`` opening, or else the first for which the study has the results."""
    by_name = {section.name: section for section in sections}
    if found and not any(league.problems for league in found):
        detail = "Without an optimum, a wrong answer can be told but a right one cannot."
        return Opening("No solver can be scored: every problem is left out.", detail)
    if problems.empty:
        return _of_programs(rows, found, by_name["speed"]) if found else Opening()
    usual = ["plateau", "frontiers", "error", "causes"]
    if problems.solver[problems.ranked & ~problems.in_house].nunique() >= _MANY_SOLVERS:
        usual.insert(0, "frontiers")
    for name in filter(None, [wanted, *usual]):
        if name == "plateau":
            made = plateau(problems)
        elif name == "frontiers":
            made = _of_frontiers(found, insist=name == wanted)
        else:
            made = by_name[name].opening or _of_section(by_name[name], rows)
        if made:
            return made
    return _of_frontiers(found, insist=True) or Opening()


def _of_frontiers(found: Sequence[League], insist: bool) -> Opening | None:
    league = next((league for league in found if league.problems and not league.of_programs), None)
    if league is None or not (insist or len(league.entries) > 1):
        return None
    rivals = [entry for entry in league.entries if not entry.in_house] or league.entries
    first = rivals[0]
    if first.frontier is None:
        who = "No solver" if len(rivals) == len(league.entries) else "No outside solver"
        answer = f"{who} was accurate on every problem of the lowest degree."
        most = max(rivals, key=lambda entry: (not entry.partial, entry.recipe.accurate))
        detail = f"{most.solver} solved the most: {most.recipe.accurate:,} of "
        detail += f"{counted(most.recipe.problems, 'problem')}."
        if not most.recipe.accurate:
            detail = "As the study set them, no attempt was accurate."
        return Opening(answer, detail, picture=frontiers(league))
    best = [entry.solver for entry in _featured_first(rivals) if entry.frontier == first.frontier]
    verb = "stay" if len(best) > 1 else "stays"
    limit = ", the highest tried" if first.frontier == first.top else ""
    answer = f"{listed(best, 8)} {verb} accurate to degree {first.frontier}{limit}."
    if league.entries[0].frontier != first.frontier:
        answer = f"Of the outside solvers, {answer}"
    more = [_the_rest(rivals[len(best) :]), _the_quickest(league)]
    return Opening(answer, " ".join(filter(None, more)), picture=frontiers(league))


def _the_rest(rest: Sequence[Entry]) -> str:
    reached = [entry.frontier for entry in rest if entry.frontier is not None]
    if len(reached) < max(len(rest), 2) or min(reached) == max(reached):
        return ""
    return f"The others reach between degree {min(reached)} and {max(reached)}."


def _the_quickest(league: League) -> str:
    timed = sorted((e for e in league.entries if e.slowdown > 0), key=lambda e: e.slowdown)
    if len(timed) < 2 or timed[0].timing.solved.share < 1:
        return ""
    where = "" if league.timed_to is None else f" up to degree {league.timed_to}"
    if any(not (entry.partial or entry.timing.solved.problems) for entry in league.entries):
        where += " of those that were timed together"
    return f"By the time in the solver, the quickest{where} is {timed[0].solver}."


def _of_programs(rows: pd.DataFrame, found: Sequence[League], speed: Section) -> Opening:
    """The largest league, or the largest that has a featured solver."""
    scored = [league for league in found if league.problems]
    league = max(scored, key=lambda x: (any(e.featured for e in x.entries), len(x.problems)))
    if rows.problem.nunique() == 1:
        return _of_one_program(rows.iloc[0], league, speed)
    score, entries = league.entries[0].recipe, _featured_first(league.entries)
    best = [entry.solver for entry in entries if entry.recipe == score]
    programs = counted(score.problems, "Program")
    answer = f"{listed(best, 6)} solved {score.accurate:,} of {programs} accurately"
    if not score.accurate:
        answer = f"No solver was accurate on any of {programs}"
    if league.left_out:
        answer += f", with {league.left_out:,} more left out"
    others = [
        f"{entry.solver} {entry.recipe.accurate:,} of {entry.recipe.problems:,}"
        for entry in entries
        if entry.solver not in best and entry.recipe.problems
    ]
    details = [f"The others: {listed(others, 8)}."] if others else []
    if len(found) > 1:
        details.append(
            f"That is the league “{league.name}”. There are {len(found)}, since not every solver "
            "takes every Program."
        )
    return Opening(f"{answer}.", " ".join(details), picture=digits_chart(rows, league))


def _of_one_program(row: pd.Series, league: League, speed: Section) -> Opening:
    missed = [e.solver for e in _featured_first(league.entries) if not e.recipe.accurate]
    right = f"{len(league.entries) - len(missed)} of {counted(len(league.entries), 'solver')}"
    details = [f"Not accurate: {listed(missed, 12)}." if missed else "", _the_quickest(league)]
    if not math.isnan(row.optimal_value):
        details.insert(0, f"Its optimal value is {row.optimal_value:.9g}.")
    answer = f"{right} solved {shortened(row.program, 60)} accurately."
    return Opening(answer, " ".join(filter(None, details)), picture=_first_figure(speed))


def _first_figure(section: Section) -> Figure | None:
    return next((figure for group in section.groups for figure in group.figures), None)


def _featured_first(entries: Sequence[Entry]) -> list[Entry]:
    """So that a list which is cut short keeps them."""
    return sorted(entries, key=lambda entry: not entry.featured)


def _of_section(section: Section, rows: pd.DataFrame) -> Opening | None:
    figure = _first_figure(section)
    if isinstance(figure, Bars):
        missed = causes.misses(rows)
        answer = f"{len(missed):,} of {counted(int(rows.ranked.sum()), 'attempt')} missed."
        return Opening(answer, f"Their causes: {tally(missed.cause)}.", picture=figure)
    if isinstance(figure, Chart):
        answer = _along_a_path(figure) if figure.style == "paths" else _at_the_top(figure)
        return Opening(answer, f"{figure.title}: {figure.subtitle}.", picture=figure)
    return None


def _at_the_top(chart: Chart) -> str:
    """The least and the greatest of a chart's lines at its highest degree."""
    points = [
        (x, y, series.label)
        for series in chart.series
        for x, y in zip(series.x, series.y, strict=True)
        if series.key and math.isfinite(y)
    ]
    if not points:
        return ""
    degree = max(x for x, _, _ in points)
    ends = sorted((y, label) for x, y, label in points if x == degree)
    shown = duration if chart.y.scale == "seconds" else number
    (least, one), (most, other) = ends[0], ends[-1]
    said = f"At degree {degree:.0f} the {chart.y.label} is {shown(least)}"
    if shown(least) == shown(most):
        return f"{said}."
    return f"{said} with “{one}”, and {shown(most)} with “{other}”."


def _along_a_path(chart: Chart) -> str:
    """What the line that gains most from its tolerances pays for that."""
    paths = [
        (series.x[kept], series.y[kept].clip(chart.y.least), series.label)
        for series in chart.series
        if (kept := np.isfinite(series.x + series.y)).sum() > 1
    ]
    if not paths:
        return ""
    times, errors, label = max(paths, key=lambda path: path[1][0] / path[1][-1])
    return (
        f"A tighter tolerance takes the distance from the optimum from {number(errors[0])} to "
        f"{number(errors[-1])} for {label}. Its time goes from {duration(times[0])} to "
        f"{duration(times[-1])}."
    )
