"""Error, distance and violation against degree."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bernbench.inputs import listed
from bernbench.studies.planning.attempt import BASELINE_PREFIX
from bernbench.studies.report.blocks import MOST_LINES, Chart, Group, Section
from bernbench.studies.report.ranking import Ranking, rank, spread
from bernbench.studies.report.rows import LEAST_DISTANCE, split
from bernbench.studies.report.sections.lines import (
    DEGREE,
    accuracy_level,
    by_degree,
    drawable,
    error_axis,
    facets,
    relative_axis,
)
from bernbench.studies.report.selection import best, with_featured
from bernbench.studies.report.words import capitalized, counted, the_first

_MOST_CASES = 9
_MOST_FACETS = 12
_PROJECTION = BASELINE_PREFIX + "projection"


def error_section(rows: pd.DataFrame) -> Section:
    """A chart for each problem that was posed at several degrees."""
    groups = []
    for family, part in split(_over_degrees(rows), "family"):
        cases = part.case.unique()
        charts = [_error_chart(part[part.case == case], MOST_LINES) for case in cases[:_MOST_CASES]]
        note = the_first(len(charts), len(cases), "cases")
        groups.append(Group(capitalized(family), charts, note=note))
    if groups and (widest := _widest_gap(rows)):
        groups.append(Group("The widest gap", [widest]))
    for_data = ", or for data the root mean square over the points" if rows.data.any() else ""
    lead = (
        f"The L2 distance from the target f to its approximation q{for_data}. "
        "An accurate route lies on the "
        "grey band, the true optimum; below it, a solver has broken the constraint. The error is "
        "flat near the optimum, so a route can lie on the band and still miss. The projection and "
        "the baselines answer other questions. A gap is an attempt with no answer."
    )
    return Section("error", "Error against degree", lead, groups)


def _widest_gap(rows: pd.DataFrame) -> Chart | None:
    """The problem on which solvers fell furthest short of the optimum's error, in four lines."""
    rows = _over_degrees(rows[~rows.baseline])
    missed = rows[rows.ranked & rows.answered & ~rows.accurate]
    attainable = np.maximum(missed.reference_error, LEAST_DISTANCE * missed.scale)
    gaps = (missed.l2_error / attainable).dropna()
    if gaps.empty or gaps.max() < 2:
        return None
    worst = missed.loc[gaps.idxmax()]
    chart = _error_chart(rows[rows.case == worst.case], 4, worst.route)
    caption = f"Where an answer's error is furthest above the optimum's. {chart.caption}"
    return replace(chart, topic="widest-gap", caption=caption.strip())


def distance_section(
    rows: pd.DataFrame, rankings: Mapping[str, Ranking], accuracy: float
) -> Section:
    """For each family, charts that between them show every route."""
    groups = []
    for family, part in split(rows[rows.ranked], "family"):
        if part.degree.nunique() < 2:
            continue
        # A missing answer leaves a gap, lest the route's other answers pass for its worst.
        whole = part.groupby(["route", "degree"]).answered.transform("all")
        part = part.assign(
            distance=part.relative_distance.where(whole),
            violation=part.relative_violation.where(whole & (part.violation > 0)),
        )
        panels = with_featured(facets(part[whole].drop_duplicates("route")), part[whole])
        charts = [
            _distance_chart(topic, part, routes, len(panels) > 1, accuracy)
            for topic in ("distance", "violation")
            for routes in panels[:_MOST_FACETS]
            if part[topic][part.route.isin(routes)].notna().any()
        ]
        notes = [
            the_first(_MOST_FACETS, len(panels), "sets of routes"),
            "The routes were not all given the same problems." if rankings[family].caveat else "",
        ]
        if charts:
            groups.append(Group(capitalized(family), charts, note=" ".join(filter(None, notes))))
    lead = (
        "How far each route's worst answer is from the true optimum, and by how much it breaks the "
        "constraint, as shares of the problem's scale. There is no point where an attempt gave no "
        f"answer, or for a violation of zero. The axes end at {LEAST_DISTANCE:g} and 1000."
    )
    return Section("distance", "Distance and violation", lead, groups)


def _over_degrees(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that ran, in cases that have errors at two degrees or more."""
    degrees = rows[np.isfinite(rows.l2_error)].groupby("case").degree.nunique()
    return rows[rows.ran & rows.case.isin(degrees.index[degrees > 1])]


def _error_chart(case: pd.DataFrame, most: int, wanted: str = "") -> Chart:
    first = case.iloc[0]
    baselines = list(case.route[case.baseline & (case.backend != _PROJECTION)].unique())
    room = max(most - len(baselines), 3)
    solvers = list(case.route[~case.baseline].unique())
    shown = solvers
    if len(solvers) > room:
        shown = spread(rank(case), room - bool(wanted)) or best(solvers, case, room)
    if wanted and wanted not in shown:
        shown = [*shown, wanted]
    series = [
        by_degree(case, "reference_error", "true optimum", role="optimum"),
        by_degree(case, "projection_error", "unconstrained projection", role="projection"),
        *(by_degree(case[case.route == r], "l2_error", r, r) for r in shown),
        *(by_degree(case[case.route == r], "l2_error", r, r, "dotted") for r in baselines),
    ]
    return Chart(
        "error",
        f"Error for {first.target}",
        f"{first.family}, {first.variant}",
        DEGREE,
        error_axis(case),
        drawable(series),
        caption=f"{len(shown)} of {len(solvers):,} routes, from best to worst."
        if len(shown) < len(solvers)
        else "",
    )


def _distance_chart(
    topic: str, part: pd.DataFrame, routes: Sequence[str], faceted: bool, accuracy: float
) -> Chart:
    shown = part[part.route.isin(routes)]
    subtitle = shown.family.iloc[0]
    if faceted:
        outside = shown if shown.in_house.all() else shown[~shown.in_house]
        subtitle += f": {listed(list(outside.solver.unique()), 3)}"
        objectives = outside.objective.unique()
        if len(objectives) == 1 and objectives[0]:
            subtitle += f", {objectives[0]}"
    lines = drawable([by_degree(shown[shown.route == r], topic, r, r) for r in routes])
    worst = part.groupby(["route", "degree"])[topic].max()
    clean = len(routes) - len(lines)
    return Chart(
        topic,
        "Distance to the optimum" if topic == "distance" else "Violation",
        subtitle,
        DEGREE,
        replace(relative_axis(f"{topic} / scale"), covers=(worst.min(), worst.max())),
        lines,
        levels=[accuracy_level(accuracy)],
        caption=f"Not drawn: {counted(clean, 'route')} with no violation." if clean else "",
    )
