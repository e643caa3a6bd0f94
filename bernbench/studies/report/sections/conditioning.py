"""Condition numbers and the rounding floor, beside the distances that they explain."""

import numpy as np
import pandas as pd

from bernbench.studies.report.blocks import Axis, Chart, Group, Role, Section, Series, Table, table
from bernbench.studies.report.rows import split
from bernbench.studies.report.sections.lines import (
    DEGREE,
    accuracy_level,
    by_degree,
    drawable,
    relative_axis,
)
from bernbench.studies.report.words import NOTHING, capitalized, number

_NUMBERS: list[tuple[str, str, Role]] = [
    ("objective_condition", "objective", "line"),
    ("constraint_condition", "constraints", "dashed"),
    ("kkt_condition", "KKT system", "dotted"),
]
_RESOLVED = 1 / np.finfo(float).eps


def section(rows: pd.DataFrame, accuracy: float) -> Section:
    """For each family and objective a pair of charts with a colour for each basis, and a table."""
    known = rows[rows.ran & rows.objective_condition.notna()]
    known = known.assign(floor=known.rounding_floor / known.scale)
    groups = []
    for family, part in split(known, "family"):
        charts = [
            chart
            for (name, objective), form in split(part, ["form", "objective"])
            if form.degree.nunique() > 1
            for chart in _charts(_joined(family, name, f"{objective} objective"), form, accuracy)
            if chart.series
        ]
        groups.append(Group(capitalized(family), charts, [_table(part)]))
    lead = (
        "The rounding floor is the distance from the true optimum to the exact optimum of the "
        "Program once it is rounded to float64. It is missing where rounding made the Program "
        "nonconvex, or where that optimum was not certified. Beside it is the best answer of the "
        "routes as the study set them; the gap between the two does not say what caused it. Every "
        "value is the worst over the problems of that degree."
    )
    return Section("conditioning", "Conditioning and the rounding floor", lead, groups)


def _joined(*names: str) -> str:
    return ", ".join(filter(None, names))


def _charts(subtitle: str, form: pd.DataFrame, accuracy: float) -> list[Chart]:
    bases = list(split(form, "basis"))
    numbers: list[Series] = []
    distances: list[Series] = []
    for basis, part in bases:
        key = f"basis {basis}"
        numbers += [
            by_degree(part, column, f"{basis}: {name}", key, role)
            for column, name, role in _NUMBERS[: 3 if len(bases) <= 2 else 2]
        ]
        answers = part.relative_distance.where(part.answered)
        best = answers.groupby(part.problem).transform("min")
        part = part.assign(best=best.where(best.notna().groupby(part.degree).transform("all")))
        distances += [
            by_degree(part, "best", f"{basis}: best answer", key),
            by_degree(part, "floor", f"{basis}: floor", key, "dotted"),
        ]
    return [
        Chart(
            "condition",
            "Condition numbers",
            subtitle,
            DEGREE,
            Axis("condition number", "log"),
            drawable(numbers),
            levels=[(_RESOLVED, "limit of float64")],
        ),
        Chart(
            "floor",
            "Best answer and rounding floor" if form.floor.notna().any() else "Best answer",
            subtitle,
            DEGREE,
            relative_axis("distance / scale"),
            drawable(distances),
            levels=[accuracy_level(accuracy)],
        ),
    ]


def _table(part: pd.DataFrame) -> Table:
    columns = [*(column for column, _, _ in _NUMBERS), "basis_condition", "floor"]
    lines = []
    for names, form in split(part, ["form", "basis", "objective"]):
        top = form[form.degree == form.degree.max()]
        nonconvex = form.degree[form.nonconvex.fillna(False).astype(bool)]
        lines.append(
            [
                _joined(*names),
                str(form.degree.max()),
                *(number(top[column].max()) for column in columns),
                f"degree {nonconvex.min()}" if len(nonconvex) else NOTHING,
            ]
        )
    headings = ["basis, objective", "at degree", *(name for _, name, _ in _NUMBERS)]
    headings += ["change of basis", "rounding floor", "first nonconvex"]
    caption = "Condition numbers at the highest degree. Rounding can make an objective nonconvex."
    return table(headings, lines, range(1, len(headings)), caption)
