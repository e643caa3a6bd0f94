"""How time grows with a problem's size, and how the optimum's error falls with it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bernbench.formulations.fields import FIELDS
from bernbench.inputs import listed
from bernbench.numerics.arithmetic import Floats
from bernbench.studies.report.blocks import (
    MOST_LINES,
    Axis,
    Chart,
    Group,
    Opening,
    Section,
    Series,
    table,
)
from bernbench.studies.report.rows import simplex_name, split, variant_in_words
from bernbench.studies.report.sections.lines import accuracy_level, error_axis, relative_axis
from bernbench.studies.report.selection import with_featured
from bernbench.studies.report.words import duration, number

_LEAST_SIZES = 3
_FITTED = 3
"""An exponent is fitted to this many of the largest sizes, where fixed costs matter least."""
_NOISE = 1e-13
"""An error below this share of the scale is left out of a fit."""
_AXES = {"pieces": "the mesh size", "degree": "the degree", "elevation": "the elevation"}


class _Order(NamedTuple):
    """One problem's orders of convergence, to a tenth: the optimum's, and the projection's."""

    target: str
    posed: str
    constraint: str
    last_error: float
    bounded: float
    free: float
    chart: Chart

    @property
    def loss(self) -> float:
        return self.free - self.bounded


def slope(x: Floats, y: Floats) -> float:
    """The exponent of y against x, by least squares on the last few points. NaN with under two."""
    kept = np.isfinite(y) & (y > 0) & (x > 0)
    x, y = np.log(x[kept][-_FITTED:]), np.log(y[kept][-_FITTED:])
    return float(np.polyfit(x, y, 1)[0]) if len(x) > 1 else np.nan


def _along(rows: pd.DataFrame, axis: str) -> list[pd.DataFrame]:
    """The sets of rows whose problems differ in ``axis`` alone, and have enough values of it."""
    others = [name for name in FIELDS if name != axis]
    groups = rows[rows[axis].notna()].groupby(others, dropna=False, sort=False)
    return [own.sort_values(axis) for _, own in groups if own[axis].nunique() >= _LEAST_SIZES]


def _described(own: pd.DataFrame, axis: str) -> str:
    first = own.iloc[0].copy()
    first[axis] = FIELDS[axis].default if axis != "degree" else first.degree
    degree = "" if axis == "degree" else f"degree {first.degree}"
    words = [simplex_name(first.dimension), first.constraint, degree, variant_in_words(first)]
    return ", ".join(filter(None, words))


def scale_section(rows: pd.DataFrame, accuracy: float) -> Section:
    """For each problem that several routes solved on meshes of several sizes."""
    groups, opening = [], None
    for own in _along(rows[rows.ranked & rows.pieces.notna()], "pieces"):
        if own.route.nunique() < 2:
            continue
        routes = sorted(split(own[own.answered], "route"), key=lambda pair: _last(pair[1]))
        title, posed, charts = own.target.iloc[0], _described(own, "pieces"), []
        lines = [
            [
                route,
                _size(tried),
                duration(tried.time.iloc[-1]),
                number(tried.relative_distance.iloc[-1]),
                _size(tried[tried.accurate]),
                _growth(tried),
            ]
            for route, tried in routes
        ]
        names = [route for route, _ in routes]
        panels = [names[start : start + MOST_LINES] for start in range(0, len(names), MOST_LINES)]
        for panel in with_featured(panels, own[own.answered]):
            shown = [(route, tried) for route, tried in routes if route in panel]
            times = Axis("time of the call", "seconds", covers=(own.time.min(), own.time.max()))
            charts.append(_against_size("Time", posed, times, shown, "time"))
            distances = relative_axis("distance / scale")
            level = [accuracy_level(accuracy)]
            charts.append(
                _against_size("Distance", posed, distances, shown, "relative_distance", level)
            )
        headings = [
            "route",
            "most unknowns",
            "time there",
            "distance there",
            "accurate to",
            "exponent",
        ]
        groups.append(Group(f"{title}: {posed}", charts, [table(headings, lines, range(1, 6))]))
        if routes and not opening:
            opening = _furthest(routes, charts[0])
    lead = (
        "Time and accuracy against the number of unknowns. The exponent p is that of time ∝ "
        f"unknownsᵖ, fitted to the {_FITTED} largest sizes at which a route gave an answer, right "
        "or wrong. Writing the Program is not timed."
    )
    return Section("scale", "Time against size", lead, groups, opening)


def _furthest(routes: list[tuple[str, pd.DataFrame]], chart: Chart) -> Opening | None:
    """The route that is accurate to the largest size, and the next three."""
    right = [(route, tried[tried.accurate]) for route, tried in routes[:4] if tried.accurate.any()]
    if not right:
        return None
    (route, good), *rivals = right
    answer = f"{route} solves {_size(good)} unknowns in {duration(good.time.iloc[-1])}."
    detail = f"Its time grows as the unknowns to the power {_growth(routes[0][1])}."
    if sizes := [f"{rival} to {_size(good)}" for rival, good in rivals]:
        detail += f" The next are accurate up to these sizes: {listed(sizes)}."
    return Opening(answer, detail, picture=chart)


def _size(rows: pd.DataFrame) -> str:
    return f"{rows.unknowns.max():,.0f}" if len(rows) else "none"


def _growth(tried: pd.DataFrame) -> str:
    return _exponent(slope(tried.unknowns.to_numpy(float), tried.time.to_numpy(float)), 2)


def _last(tried: pd.DataFrame) -> tuple[float, float]:
    """Routes are in order of the largest size that they solved accurately, and then of time."""
    good = tried[tried.accurate]
    return (-good.unknowns.iloc[-1], good.time.iloc[-1]) if len(good) else (0.0, 0.0)


def _against_size(
    what: str, posed: str, axis: Axis, routes: list, column: str, levels: list | None = None
) -> Chart:
    series = [
        Series(route, tried.unknowns.to_numpy(float), tried[column].to_numpy(float), route)
        for route, tried in routes
    ]
    unknowns = Axis("unknowns", "log")
    return Chart(
        "scale", f"{what} against size", posed, unknowns, axis, series, "lines", levels or ()
    )


def rates_section(rows: pd.DataFrame, by_degree: bool) -> Section:
    """The true optimum's order of convergence. That in the degree is shown only on request."""
    known = rows[rows.reference_error.notna()].drop_duplicates("problem")
    groups, opening = [], None
    for axis, words in _AXES.items():
        sets = _along(known if by_degree else known[known.pieces.notna()], axis)
        if axis == "degree":
            sets = [own for own in sets if own.pieces.isna().all()]
        if not (orders := [_order(own, sets, axis) for own in sets]):
            continue
        lines = [
            [o.target, o.posed, number(o.last_error), _exponent(o.bounded, 1), _exponent(o.free, 1)]
            for o in orders
        ]
        headings = ["target", "problem", "last error", "order", "the projection's order"]
        # Where the projection has no order, the slowest optimum comes first.
        gaps = [np.nan_to_num(o.bounded, nan=np.inf) - np.nan_to_num(o.free) for o in orders]
        figures = [orders[place].chart for place in np.argsort(gaps, kind="stable")[:2]]
        opening = opening or _greatest_loss(orders)
        groups.append(Group(f"In {words}", figures, [table(headings, lines, range(2, 5))]))
    lead = (
        "The order p in error ∝ 1/nᵖ, where n is the number of pieces along an edge, the degree, "
        f"or the degree after elevation. It is fitted to the {_FITTED} largest n at which the "
        "error is above rounding. No solver is involved. The charts show the widest gaps."
    )
    return Section("rates", "Orders of convergence", lead, groups, opening)


def _order(own: pd.DataFrame, sets: list[pd.DataFrame], axis: str) -> _Order:
    x = (own.degree + own.elevation if axis == "elevation" else own[axis]).to_numpy(float)
    errors = [
        own[name].where(own[name] > _NOISE * own.scale).to_numpy(float)
        for name in ("reference_error", "projection_error")
    ]
    bounded, free = (round(-slope(x, error), 1) for error in errors)
    if axis == "elevation":  # It does not change the projection.
        free = np.nan
    target, posed, constraint = own.target.iloc[0], _described(own, axis), own.constraint.iloc[0]
    optima = own.reference_error.to_numpy(float)
    series = [
        Series(f"optimum, {constraint} constraint", x, optima, role="optimum"),
        Series("projection", x, own.projection_error.to_numpy(float), role="projection"),
        *_under_the_cone(own, sets, axis),
    ]
    across = Axis("degree + elevation" if axis == "elevation" else axis, "log")
    # The axis would otherwise follow the optimum alone, and cut the projection off.
    up = replace(error_axis(own), covers=tuple(errors[1][errors[1] > 0]))
    chart = Chart("rate", f"Error for {target}", posed, across, up, series)
    return _Order(target, posed, constraint, optima[-1], bounded, free, chart)


def _greatest_loss(orders: list[_Order]) -> Opening | None:
    """The problem that loses most of its order of convergence to a bound, and the cone's worst."""
    if not (fitted := [order for order in orders if np.isfinite(order.loss)]):
        return None
    worst = max(fitted, key=lambda order: order.loss)
    answer = "At worst, a bound lowers the order of convergence "
    answer += f"from {_exponent(worst.free, 1)} to {_exponent(worst.bounded, 1)}."
    detail = f"That is for {worst.target}: {worst.posed}."
    on_the_cone = [order.loss for order in fitted if order.constraint == "cone"]
    if on_the_cone and worst.constraint != "cone":
        most = max(on_the_cone)
        lost = f"lowers it by {most:.1f} at most" if most > 0 else "never lowers it"
        detail += f" The cone, which bounds the curve itself, {lost}."
    return Opening(answer, detail, picture=worst.chart)


def _under_the_cone(own: pd.DataFrame, sets: list[pd.DataFrame], axis: str) -> list[Series]:
    """The errors of the same problems under the cone, if the study has them too."""
    others = [name for name in FIELDS if name not in (axis, "constraint")]
    posed = own.iloc[0][others]
    for cone in sets:
        first = cone.iloc[0]
        if cone is not own and first.constraint == "cone" and first[others].equals(posed):
            x, errors = (cone[name].to_numpy(float) for name in (axis, "reference_error"))
            return [Series("optimum, cone constraint", x, errors, "cone")]
    return []


def _exponent(value: float, digits: int) -> str:
    return "" if np.isnan(value) else f"{round(value, digits) + 0.0:.{digits}f}"
