"""Error, distance and violation against degree."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bernbench.studies.report.blocks import MOST_LINES, Axis, Chart, Group, Section
from bernbench.studies.report.ranking import Ranking, rank, spread
from bernbench.studies.report.rows import LEAST_DISTANCE, split
from bernbench.studies.report.sections.lines import (
    DEGREE,
    by_degree,
    drawable,
    facets,
    relative_axis,
)
from bernbench.studies.report.words import capitalized, listed, setting
from bernbench.studies.sweep import BASELINE_PREFIX

_MOST_CASES = 9
_MOST_FACETS = 12
_PROJECTION = BASELINE_PREFIX + "projection"


def error_section(rows: pd.DataFrame) -> Section:
    """A chart for each problem that was posed at several degrees."""
    groups = []
    for family, part in split(_with_degrees(rows), "family"):
        cases = part.case.unique()
        charts = [_error_chart(part[part.case == case], MOST_LINES) for case in cases[:_MOST_CASES]]
        note = f"The first {len(charts)} of {len(cases):,} cases." * (len(cases) > len(charts))
        groups.append(Group(capitalized(family), charts, note=note))
    lead = (
        "An accurate route lies on the grey band, the true optimum. Above it a route has lost "
        "accuracy; below it, a route has broken the constraint. Only the unconstrained projection, "
        "and baselines that keep a weaker constraint, belong there. A gap is an attempt with no "
        "answer."
    )
    return Section("error", "Error against degree", lead, groups)


def widest_gap(rows: pd.DataFrame) -> Chart | None:
    """The problem on which solvers fell furthest short of the optimum's error, in four lines."""
    rows = _with_degrees(rows[~rows.baseline])
    missed = rows[rows.ranked & rows.answered & ~rows.accurate]
    attainable = np.maximum(missed.reference_error, LEAST_DISTANCE * missed.scale)
    gaps = (missed.l2_error / attainable).dropna()
    if gaps.empty or gaps.max() < 2:
        return None
    chart = _error_chart(rows[rows.case == missed.case[gaps.idxmax()]], 4)
    caption = f"The widest gap between an answer's error and the optimum's. {chart.caption}"
    return replace(chart, topic="widest-gap", caption=caption.strip())


def distance_section(
    rows: pd.DataFrame, rankings: Mapping[str, Ranking], accuracy: float
) -> Section:
    """For each family, pairs of charts that between them show every route."""
    groups = []
    solvers = rows[rows.ranked]
    for family, part in split(solvers, "family"):
        if part.degree.nunique() < 2 or not part.answered.any():
            continue
        panels = facets(part[part.answered].drop_duplicates("route"))
        charts = [
            chart
            for routes in panels[:_MOST_FACETS]
            for chart in _distance_charts(family, part, routes, len(panels) > 1, accuracy)
        ]
        notes = [
            f"The first {_MOST_FACETS} of {len(panels):,} sets of routes."
            * (len(panels) > _MOST_FACETS),
            "The routes were not all given the same problems." * bool(rankings[family].caveat),
        ]
        groups.append(Group(capitalized(family), charts, note=" ".join(filter(None, notes))))
    lead = (
        "How far each answer is from the true optimum, and by how much it breaks the constraint, "
        "as shares of the problem's scale. Each point is the worst answer at that degree. "
        f"Values under {LEAST_DISTANCE:g}, zero included, are drawn there, and those over 1000 "
        "at 1000."
    )
    return Section("distance", "Distance and violation", lead, groups)


def _with_degrees(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that ran, in cases that have errors at two degrees or more."""
    degrees = rows[np.isfinite(rows.l2_error)].groupby("case").degree.nunique()
    return rows[rows.ran & rows.case.isin(degrees.index[degrees > 1])]


def _error_chart(case: pd.DataFrame, most: int) -> Chart:
    first = case.iloc[0]
    baselines = list(case.route[case.baseline & (case.backend != _PROJECTION)].unique())
    room = max(most - len(baselines), 3)
    solvers = list(case.route[~case.baseline].unique())
    shown = solvers if len(solvers) <= room else spread(rank(case), room) or solvers[:room]
    series = [
        by_degree(case, "reference_error", "true optimum", role="optimum"),
        by_degree(case, "projection_error", "unconstrained projection", role="projection"),
        *(by_degree(case[case.route == r], "l2_error", r, r) for r in shown),
        *(by_degree(case[case.route == r], "l2_error", r, r, "dotted") for r in baselines),
    ]
    scale = case.scale.max() if case.scale.max() > 0 else 1.0
    return Chart(
        "error",
        f"{first.target}, {first.family}",
        first.variant,
        DEGREE,
        Axis("error ‖f − q‖", "log", LEAST_DISTANCE * scale, 1e3 * scale),
        drawable(series),
        caption=f"{len(shown)} of {len(solvers):,} routes, spread from the best to the worst."
        * (len(shown) < len(solvers)),
    )


def _distance_charts(
    family: str, part: pd.DataFrame, routes: Sequence[str], faceted: bool, accuracy: float
) -> list[Chart]:
    own = [part[part.route == route] for route in routes]
    subtitle = family
    if faceted:
        shown = pd.concat(own)
        outside = shown if shown.in_house.all() else shown[~shown.in_house]
        subtitle += f": {listed(list(outside.solver.unique()), 3)}"
        objectives = outside.objective.unique()
        subtitle += f", {objectives[0]}" * (len(objectives) == 1 and bool(objectives[0]))
    return [
        Chart(
            topic,
            title,
            subtitle,
            DEGREE,
            relative_axis(f"{topic} / scale"),
            drawable(
                [by_degree(o, f"relative_{topic}", r, r) for r, o in zip(routes, own, strict=True)]
            ),
            levels=[(accuracy, f"accurate below {setting(accuracy)}")],
        )
        for topic, title in (("distance", "Distance to the optimum"), ("violation", "Violation"))
    ]
