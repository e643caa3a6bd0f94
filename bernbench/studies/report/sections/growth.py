"""How time grows with a problem's size, and how the optimum's error falls with it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bernbench.formulations.fields import FIELDS
from bernbench.numerics.arithmetic import Floats
from bernbench.studies.report.blocks import MOST_LINES, Axis, Chart, Group, Section, Series, table
from bernbench.studies.report.rows import simplex_name, split, variant_in_words
from bernbench.studies.report.sections.lines import accuracy_level, error_axis, relative_axis
from bernbench.studies.report.words import duration, number

_LEAST_SIZES = 3
_FITTED = 3
"""An exponent is fitted to this many of the largest sizes, where fixed costs matter least."""
_ROUNDING = 1e-13
"""An error below this share of the scale is left out of a fit."""
_AXES = {"pieces": "the mesh size", "degree": "the degree", "elevation": "the elevation"}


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
    groups = []
    for own in _along(rows[rows.ranked & rows.pieces.notna()], "pieces"):
        if own.route.nunique() < 2:
            continue
        routes = sorted(split(own[own.answered], "route"), key=lambda pair: _last(pair[1]))
        title, posed = own.target.iloc[0], _described(own, "pieces")
        lines, charts = [], []
        for route, tried in routes:
            x, good = tried.unknowns.to_numpy(float), tried[tried.accurate]
            lines.append(
                [
                    route,
                    f"{x[-1]:,.0f}",
                    duration(tried.time.iloc[-1]),
                    number(tried.relative_distance.iloc[-1]),
                    f"{good.unknowns.max():,.0f}" if len(good) else "none",
                    _exponent(slope(x, tried.time.to_numpy(float)), 2),
                ]
            )
        for start in range(0, len(routes), MOST_LINES):
            shown = routes[start : start + MOST_LINES]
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
    lead = (
        "Time and accuracy against the number of unknowns. The exponent p is that of time ∝ "
        f"unknownsᵖ, fitted to the {_FITTED} largest sizes at which a route gave an answer, right "
        "or wrong. Writing the Program is not timed."
    )
    return Section("scale", "Time against size", lead, groups)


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
    groups = []
    for axis, words in _AXES.items():
        sets = _along(known if by_degree else known[known.pieces.notna()], axis)
        if axis == "degree":
            sets = [own for own in sets if own.pieces.isna().all()]
        lines, charts = [], []
        for own in sets:
            x = (own.degree + own.elevation if axis == "elevation" else own[axis]).to_numpy(float)
            errors = [
                own[name].where(own[name] > _ROUNDING * own.scale).to_numpy(float)
                for name in ("reference_error", "projection_error")
            ]
            target, posed = own.target.iloc[0], _described(own, axis)
            orders = [_exponent(-slope(x, error), 1) for error in errors]
            if axis == "elevation":  # It does not change the projection.
                orders[1] = ""
            lines.append([target, posed, number(own.reference_error.iloc[-1]), *orders])
            optimum = f"optimum, {own.constraint.iloc[0]} constraint"
            series = [
                Series(optimum, x, own.reference_error.to_numpy(float), role="optimum"),
                Series("projection", x, own.projection_error.to_numpy(float), role="projection"),
                *_under_the_cone(own, sets, axis),
            ]
            across = Axis("degree + elevation" if axis == "elevation" else axis, "log")
            # The axis would otherwise follow the optimum alone, and cut the projection off.
            up = replace(error_axis(own), covers=tuple(errors[1][errors[1] > 0]))
            chart = Chart("rate", f"Error for {target}", posed, across, up, series)
            charts.append((float(orders[0] or "inf") - float(orders[1] or 0), chart))
        headings = ["target", "problem", "last error", "order", "the projection's order"]
        widest = sorted(charts, key=lambda pair: pair[0])[:2]
        if lines:
            figures = [chart for _, chart in widest]
            groups.append(Group(f"In {words}", figures, [table(headings, lines, range(2, 5))]))
    lead = (
        "The order p in error ∝ 1/nᵖ, where n is the number of pieces along an edge, the degree, "
        f"or the degree after elevation. It is fitted to the {_FITTED} largest n at which the "
        "error is above rounding. No solver is involved. The charts show the widest gaps."
    )
    return Section("rates", "Orders of convergence", lead, groups)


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
