"""Lines against degree, and the ways to keep their number readable."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bernbench.studies.report.blocks import MOST_LINES, Axis, Role, Series
from bernbench.studies.report.rows import LEAST_DISTANCE, split
from bernbench.studies.report.words import setting

DEGREE = Axis("degree", "whole")
_FACETS = ["solver", "form", "objective", "basis", "layer"]


def relative_axis(label: str) -> Axis:
    """An axis for shares of the problem's scale, on which nonsense does not flatten the rest."""
    return Axis(label, "log", LEAST_DISTANCE, 1e3)


def error_axis(rows: pd.DataFrame) -> Axis:
    """The axis for one target's errors, with the limits of a relative one."""
    scale = float(np.clip(rows.scale.max(), 1e-280, 1e280)) if rows.scale.max() > 0 else 1.0
    label = "root mean square error" if rows.data.any() else "error ‖f − q‖"
    return Axis(label, "log", LEAST_DISTANCE * scale, 1e3 * scale)


def accuracy_level(accuracy: float) -> tuple[float, str]:
    """The line under which a relative distance is accurate."""
    return accuracy, f"accurate below {setting(accuracy)}"


def by_degree(
    rows: pd.DataFrame,
    column: str,
    label: str,
    key: str = "",
    role: Role = "line",
    how: str = "max",
) -> Series:
    """``column`` against degree, combined by ``how`` where a degree has several rows."""
    values = rows[column].groupby(rows.degree).agg(how)
    return Series(label, values.index.to_numpy(float), values.to_numpy(float), key, role)


def drawable(series: Sequence[Series]) -> list[Series]:
    """The series that have a point to show."""
    return [line for line in series if not np.isnan(line.y).all()]


def facets(routes: pd.DataFrame, by: Sequence[str] = _FACETS, depth: int = 0) -> list[list[str]]:
    """Share out ``routes``, a row for each, among charts so that like is drawn with like."""
    names = list(routes.route)
    if len(names) <= MOST_LINES:
        return [names]
    if depth == len(by):
        return [names[start : start + MOST_LINES] for start in range(0, len(names), MOST_LINES)]
    panels = [p for _, part in split(routes, by[depth]) for p in facets(part, by, depth + 1)]
    if depth:
        return panels
    # A solver with a single route joins a chart that has room.
    full = [panel for panel in panels if len(panel) > 1]
    for single in (panel for panel in panels if len(panel) == 1):
        if (home := next((panel for panel in full if len(panel) < MOST_LINES), None)) is None:
            full.append(single)
        else:
            home += single
    return full
