"""Work–precision diagrams: distance against time, along a ladder of tolerances."""

import pandas as pd

from bernbench.studies.report.blocks import MOST_LINES, Axis, Chart, Group, Section, Series
from bernbench.studies.report.measures import LEAST_TIME
from bernbench.studies.report.rows import split
from bernbench.studies.report.sections.league import what_is_timed
from bernbench.studies.report.sections.lines import accuracy_level, facets, relative_axis
from bernbench.studies.report.selection import with_featured
from bernbench.studies.report.words import capitalized, setting

_LEAST_RUNGS = 3
_MOST_CHARTS = 12
_APART = "form", "objective", "basis", "layer"


def section(rows: pd.DataFrame, accuracy: float) -> Section:
    """A chart for each problem on which a route was run at three tolerances or more."""
    judged = rows[rows.ranked]
    drawn = judged.answered & judged.relative_distance.notna() & judged.time.notna()
    judged = judged.assign(
        time=judged.time.where(drawn), relative_distance=judged.relative_distance.where(drawn)
    )
    same = [judged.problem, judged.ladder]
    on_ladder = judged.tolerance.where(drawn).groupby(same).transform("nunique") >= _LEAST_RUNGS
    # A solver that was given no tolerance is one point. On a ladder, the default is no rung.
    fixed = judged.tolerance.groupby(same).transform("count") == 0
    is_rung = (on_ladder | (judged.featured != "")) & judged.tolerance.notna()
    kept = is_rung | (fixed & drawn)
    judged = judged[kept & judged.problem.isin(judged.problem[on_ladder])]
    groups = []
    for family, part in split(judged, "family"):
        charts: list[Chart] = []
        for shown, (_, problem) in enumerate(split(part, "problem")):
            if len(charts) >= _MOST_CHARTS:
                note = f"The first {shown} of {part.problem.nunique():,} problems."
                break
            charts += [_chart(problem, names, accuracy) for names in _panels(problem)]
        else:
            note = ""
        groups.append(Group(capitalized(family), charts, note=note))
    lead = (
        "What each further digit costs. A line joins one route's answers from its loosest "
        "tolerance to its tightest, and a lone point is a solver that was given none. Lower left "
        f"is better. A gap is an attempt with no answer. {what_is_timed(rows)}"
    )
    return Section("precision", "Work and precision", lead.strip(), groups)


def _panels(problem: pd.DataFrame) -> list[list[str]]:
    """Solvers that got the same Program stay together, and lone points join every chart."""
    problem = problem.assign(route=problem.ladder)
    ladders = problem.drop_duplicates("route")
    points = list(ladders.route[ladders.tolerance.isna()])
    panels = [panel + points for panel in facets(ladders[ladders.tolerance.notna()], _APART)]
    fits = max(map(len, panels)) <= MOST_LINES
    return with_featured(panels if fits else facets(ladders, _APART), problem)


def _chart(problem: pd.DataFrame, ladders: list[str], accuracy: float) -> Chart:
    first, shown = problem.iloc[0], problem[problem.ladder.isin(ladders)]
    series = []
    for ladder, own in split(shown, "ladder"):
        rungs = own.sort_values("tolerance", ascending=False)
        x, y = (rungs[column].to_numpy(float) for column in ("time", "relative_distance"))
        series.append(Series(ladder, x, y, ladder))
    bases = {*shown.basis} - {""}
    basis = f", {bases.pop()}" if len(bases) == 1 else ""
    asked = shown.tolerance.dropna()
    return Chart(
        "precision",
        first.program or f"{first.target}, degree {first.degree}{basis}",
        ", ".join(filter(None, [first.family, first.variant])),
        Axis("time", "seconds", LEAST_TIME),
        relative_axis("objective's error" if first.program else "distance / scale"),
        series,
        "paths",
        [accuracy_level(accuracy)],
        f"Tolerances {setting(asked.max())} to {setting(asked.min())}." if len(asked) else "",
    )
