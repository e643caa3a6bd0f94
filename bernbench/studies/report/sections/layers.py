"""One solver through several modeling layers: what each costs, and what it changes."""

import json
import math
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from bernbench.backends.registry import layer_names
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.inputs import listed
from bernbench.numerics.arithmetic import Floats, norm
from bernbench.studies.report.blocks import Axis, Cell, Chart, Group, Section, table
from bernbench.studies.report.rows import SETTINGS, split
from bernbench.studies.report.sections.lines import DEGREE, by_degree, drawable
from bernbench.studies.report.words import (
    NOTHING,
    capitalized,
    duration,
    number,
    setting,
    the_first,
)
from bernbench.studies.results.reading import Results

_MOST_SETS = 16
_HEADINGS = [
    "route",
    "overhead",
    "in the solver",
    "accurate",
    "answers differ by",
    "other settings",
]


def section(rows: pd.DataFrame, results: Results) -> Section:
    """For each family, the routes that differ only in their layer, on the problems they share."""
    layered = rows[rows.ranked & (rows.layer != "")]
    layered = layered.assign(overhead=layered.time - layered.solve_time)
    alike = ["solver", *SETTINGS]
    groups = []
    for family, part in split(layered, "family"):
        layers = part.groupby(alike, dropna=False).layer.transform("nunique")
        on_problem = part.groupby([*alike, "problem"], dropna=False).layer.transform("size")
        shared = part[(layers > 1) & (on_problem == layers)]
        if not shared.answered.any():
            continue
        sets = [same for _, same in split(shared, alike)]
        lines = [line for same in sets[:_MOST_SETS] for line in _lines(same, results)]
        caption = the_first(_MOST_SETS, len(sets), "sets")
        charts = [_overhead(family, shared)] if shared.degree.nunique() > 1 else []
        charts = [chart for chart in charts if chart.series]
        starts = list(accumulate(same.layer.nunique() for same in sets))
        tables = [replace(table(_HEADINGS, lines, range(1, 5), caption), breaks=starts)]
        groups.append(Group(capitalized(family), charts, tables))
    lead = (
        "The same solver, program and requested settings through different layers. Overhead is "
        "the median time outside the solver. A layer may have a default tolerance of its own. "
        "The first route of each set is the yardstick: the "
        "others show their largest distance from its answers, as a share of the scale, and the "
        "solver settings in force that differ from its own."
    )
    return Section("layers", "One solver across layers", lead, groups)


def _overhead(family: str, shared: pd.DataFrame) -> Chart:
    series = [
        by_degree(part, "overhead", layer, f"layer {layer}", how="median")
        for layer, part in split(shared, "layer")
    ]
    axis = Axis("median time outside the solver", "seconds", 1e-7)
    return Chart("overhead", "Overhead of each layer", family, DEGREE, axis, drawable(series))


def _lines(same: pd.DataFrame, results: Results) -> list[list[Cell | str]]:
    parts = [part for layer in layer_names() if len(part := same[same.layer == layer])]
    answers = [
        {r.problem: results.attempt(r.row) for r in part[part.answered].itertuples()}
        for part in parts
    ]
    scales = dict(zip(same.problem, same.scale, strict=True))
    of_data = same[same.data].drop_duplicates("problem").itertuples()
    points = {row.problem: results.problem(row.row).points for row in of_data}
    lines: list[list[Cell | str]] = []
    for part, own in zip(parts, answers, strict=True):
        pairs = [(answers[0][p], own[p], p) for p in own if p in answers[0]]
        difference, settings = NOTHING, ""
        if own is answers[0]:
            difference = "yardstick"
        elif pairs:
            gap = max(
                _distance(a.polynomial, b.polynomial, points.get(p)) / scales[p]
                for a, b, p in pairs
            )
            difference = number(gap) if gap else "identical"
            settings = _changed(pairs[0][0].settings, pairs[0][1].settings)
        lines.append(
            [
                Cell(part.route.iloc[0], route=True),
                duration(part.overhead.median()),
                duration(part.solve_time.median()),
                f"{part.accurate.sum()}/{len(part)}",
                difference,
                settings,
            ]
        )
    return lines


def _distance(one: Polynomial | None, other: Polynomial | None, points: Floats | None) -> float:
    """‖one − other‖ for two polynomials in one basis, or its root mean square over ``points``."""
    if one is None or other is None:
        return math.nan
    difference = one.coefficients() - other.coefficients()
    if not np.any(difference):
        return 0.0
    gap = Polynomial(difference, one.basis, one.domain)
    if points is not None:
        return math.hypot(*gap(*points)) / math.sqrt(points.shape[1])
    return norm(gap.extended("legendre")) * math.sqrt(one.domain.jacobian)


def _changed(yardstick: dict[str, Any], own: dict[str, Any]) -> str:
    """Settings that both layers record, with different values."""
    changed = [name for name in own if name in yardstick and own[name] != yardstick[name]]
    values = [setting(v) if isinstance(v := own[n], float) else json.dumps(v) for n in changed]
    return listed([f"{name}={value}" for name, value in zip(changed, values, strict=True)], 6)
