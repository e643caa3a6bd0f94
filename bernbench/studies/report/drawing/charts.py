"""Draws charts, plates of them, and surfaces."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure as Canvas
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.tri import Triangulation

from bernbench.numerics.arithmetic import Floats
from bernbench.studies.report.blocks import Axis, Chart, Series, Surface
from bernbench.studies.report.drawing.frames import (
    BELOW,
    INK,
    LEGEND_ROW,
    LOGARITHMIC,
    PLOT,
    QUIET,
    RIGHT,
    TOP,
    WIDTH,
    frame,
    set_scale,
    tick_label,
)
from bernbench.studies.report.styles import Style
from bernbench.studies.report.words import shortened

_ROLES: dict[str, dict[str, Any]] = {
    "optimum": {"color": "#c3c9d1", "linewidth": 6, "solid_capstyle": "round", "zorder": 1.8},
    "projection": {"color": INK, "linewidth": 0.9, "linestyle": (0, (5, 3)), "zorder": 1.9},
    "target": {"color": INK, "linewidth": 1.2},
    "data": {"color": INK, "linestyle": "none", "marker": ".", "markersize": 4, "mew": 0},
    "others": {"color": "#aab1bb", "linestyle": "none", "marker": ".", "zorder": 1.9},
    "level": {"color": QUIET, "linewidth": 0.8, "linestyle": "-.", "zorder": 1.7},
    "line": {"linewidth": 1.2},
    "dashed": {"linewidth": 1.1, "linestyle": (0, (4, 2))},
    "dotted": {"linewidth": 1.3, "linestyle": (0, (1, 1.5))},
}
_EXACT = ("optimum", "projection")
_BOLD = 2.2


def draw_charts(charts: Sequence[Chart], styles: Mapping[str, Style]) -> Canvas:
    """One chart, or several in two columns."""
    below = BELOW + max(_legend_shape(chart)[0] for chart in charts) * LEGEND_ROW + 0.06
    rows, columns = math.ceil(len(charts) / 2), min(len(charts), 2)
    canvas = Canvas(figsize=(columns * WIDTH, rows * (TOP + PLOT + below)))
    grid = canvas.add_gridspec(rows, columns)
    for place, chart in enumerate(charts):
        _chart(canvas.add_subfigure(grid[place]), chart, styles, below)
    return canvas


def _legend_shape(chart: Chart) -> tuple[int, int]:
    labels = [series.label for series in chart.series]
    labels += [label for _, label in chart.levels if label]
    columns = 2 if all(len(label) <= 25 for label in labels) else 1
    return math.ceil(len(labels) / columns), columns


def _chart(canvas: FigureBase, chart: Chart, styles: Mapping[str, Style], below: float) -> None:
    looks = [_look(series, chart, styles) for series in chart.series]
    legend = [(series.label, look) for series, look in zip(chart.series, looks, strict=True)]
    legend += [(label, _ROLES["level"]) for _, label in chart.levels if label]
    _, columns = _legend_shape(chart)
    axes = frame(canvas, chart, below, RIGHT)
    for index, (label, look) in enumerate(legend):
        _legend_entry(canvas, label, look, divmod(index, columns), columns, below)

    xs = [_placed(series.x, chart.x) for series in chart.series]
    ys = [_placed(series.y, chart.y, exact=series.role in _EXACT) for series in chart.series]
    levels = _placed(np.array([value for value, _ in chart.levels]), chart.y)
    set_scale(axes.xaxis, chart.x, np.concatenate(xs))
    low, high = set_scale(axes.yaxis, chart.y, _framed(chart, ys, levels))

    drawstyle: Any = "steps-post" if chart.style == "steps" else "default"
    for x, y, look, marked in zip(xs, ys, looks, _marked(chart, ys, high - low), strict=True):
        axes.add_line(Line2D(x, y, drawstyle=drawstyle, markevery=marked, **look))
    for level in levels:
        axes.axhline(level, **_ROLES["level"])
    axes.grid(axis="y")
    axes.set_axisbelow(True)


def _framed(chart: Chart, ys: Sequence[Floats], levels: Floats) -> Floats:
    """The heights that the frame holds. A line that would flatten the others may leave it."""
    lines = list(zip(ys, chart.series, strict=True))
    heights = np.concatenate(ys)
    if chart.style == "curves":
        exact = np.concatenate([*(y for y, series in lines if not series.key), chart.y.covers])
        spare = 0.15 * (np.nanmax(exact) - np.nanmin(exact))
        low, high = np.nanmin(exact) - spare, np.nanmax(exact) + spare
        return np.append(np.clip(heights, low, high), levels[(low <= levels) & (levels <= high)])
    if chart.y.scale in LOGARITHMIC:
        lowest = min((np.nanmin(y) for y, s in lines if s.role != "projection"), default=-np.inf)
        heights = np.maximum(heights, max(lowest - 1.5, math.log10(chart.y.least)))
    return np.concatenate([heights, levels, _placed(np.array(chart.y.covers), chart.y)])


def _marked(chart: Chart, ys: Sequence[Floats], span: float) -> list[list[int]]:
    """Which points carry markers. Lines that run together take turns, so that each shows."""
    marked: list[list[int]] = [[] for _ in ys]
    places: defaultdict[float, list[tuple[float, int, int]]] = defaultdict(list)
    for line, (series, y) in enumerate(zip(chart.series, ys, strict=True)):
        points = np.flatnonzero(np.isfinite(y)).tolist()
        if chart.style in ("points", "paths") or series.role == "data":
            marked[line] = points
        elif chart.style != "lines" or len(points) > 32:
            step = max(len(points) // 6, 1)
            alone = [p for p in points if np.isfinite(y[max(p - 1, 0) : p + 2]).sum() == 1]
            marked[line] = points[line * step // len(ys) :: step] + alone
        elif series.key:
            for point in points:
                places[series.x[point]].append((y[point], line, point))
    for _, found in sorted(places.items()):
        while found:
            together = [entry for entry in found if entry[0] <= min(found)[0] + 0.015 * span]
            _, line, point = min(together, key=lambda entry: (len(marked[entry[1]]), entry[1]))
            marked[line].append(point)
            found = [entry for entry in found if entry not in together]
    return marked


def _look(series: Series, chart: Chart, styles: Mapping[str, Style]) -> dict[str, Any]:
    look = dict(_ROLES[series.role])
    if series.key:
        style = styles[series.key]
        look |= {"color": style.colour, "marker": style.marker, "markerfacecolor": "none"}
        look["markersize"] = 6.5 if style.marker in "*P" else 5
        if style.bold:
            look |= {"linewidth": _BOLD, "markerfacecolor": style.colour, "zorder": 2.1}
        if chart.style == "points":
            look |= {"linestyle": "none", "markersize": 8, "markeredgewidth": 1.5}
    return look


def _legend_entry(
    canvas: FigureBase,
    label: str,
    look: dict[str, Any],
    place: tuple[int, int],
    columns: int,
    below: float,
) -> None:
    (row, column), height = place, TOP + PLOT + below
    y = 1 - (TOP + PLOT + BELOW + (row + 0.5) * LEGEND_ROW) / height
    x = (0.1 + 1.95 * column + np.array([0, 0.16, 0.32, 0.4])) / WIDTH
    canvas.add_artist(Line2D(x[:3], [y] * 3, markevery=[1], **look))
    weight, room = ("bold", 50) if look.get("linewidth") == _BOLD else ("normal", 54)
    canvas.text(x[3], y, shortened(label, room // columns), size=8, va="center", weight=weight)


def _placed(values: Floats, axis: Axis, exact: bool = False) -> Floats:
    """Positions along the axis. An ``exact`` line runs off its lower end instead of along it."""
    if axis.scale in LOGARITHMIC:
        return np.log10(np.clip(values, 1e-307 if exact else axis.least, axis.most))
    return np.clip(values, -1e300, 1e300)


def draw_surface(surface: Surface) -> Canvas:
    """Filled contours, or dots, with a colour bar."""
    canvas = Canvas(figsize=(WIDTH, TOP + PLOT + BELOW))
    axes = frame(canvas, surface, BELOW, 1.05)
    x, y = surface.points
    low, high = surface.limits
    if high - low <= 1e-9 * abs(high):
        low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
    levels = MaxNLocator(10, symmetric=surface.signed).tick_values(low, high)
    colours = "RdBu_r" if surface.signed else "viridis"
    filled: Any
    if surface.lattice is None:
        look: dict[str, Any] = {"vmin": levels[0], "vmax": levels[-1], "cmap": colours}
        filled = axes.scatter(x, y, 14, surface.values, edgecolors=QUIET, linewidths=0.2, **look)
    else:
        mesh = Triangulation(x, y, Triangulation(*surface.lattice).triangles)
        filled = axes.tricontourf(mesh, surface.values, levels=levels, cmap=colours)
    for drawn, name, values in zip((axes.xaxis, axes.yaxis), "xy", surface.points, strict=True):
        set_scale(drawn, Axis(name), values)
    box = axes.get_position()
    bar = canvas.add_axes((box.x1 + 0.03, box.y0, 0.03, box.height))
    canvas.colorbar(
        filled, cax=bar, format=FuncFormatter(lambda value, _: tick_label(value, high - low))
    )
    return canvas
