"""Draws figures as SVG and PDF, without pyplot and without touching the user's settings.

Every figure is one pair of axes with its own legend, so that the page can reflow them and each
file stands alone in a paper. Margins are fixed, which spares Matplotlib its layout passes.
"""

import io
import math
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.tri import Triangulation

from bernbench.bases.arithmetic import Floats
from bernbench.studies.report.blocks import Axis, Chart, Figure, Series, Surface
from bernbench.studies.report.styles import Style
from bernbench.studies.report.words import duration, number, setting, shortened

# Lengths are in inches.
_WIDTH, _LEFT, _RIGHT, _TOP, _PLOT, _BELOW, _LEGEND_ROW = 4.0, 0.72, 0.18, 0.52, 2.2, 0.5, 0.17
_INK, _QUIET, _FAINT = "#1d2430", "#5a6472", "#e7eaee"
_SETTINGS = {
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.parse_math": False,
    "text.color": _INK,
    "axes.edgecolor": "#9aa3ae",
    "axes.labelcolor": _QUIET,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": _QUIET,
    "ytick.color": _QUIET,
    "grid.color": _FAINT,
    "svg.fonttype": "none",
    "svg.hashsalt": "bernbench",
    "pdf.fonttype": 3,  # Subsetting TrueType fonts would triple the time of the whole report.
}
_ROLES: dict[str, dict[str, Any]] = {
    "optimum": {"color": "#c3c9d1", "linewidth": 6, "solid_capstyle": "round", "zorder": 1.8},
    "projection": {"color": _INK, "linewidth": 0.9, "linestyle": (0, (5, 3)), "zorder": 1.9},
    "target": {"color": _INK, "linewidth": 1.2},
    "others": {"color": "#aab1bb", "linestyle": "none", "marker": ".", "zorder": 1.9},
    "level": {"color": _QUIET, "linewidth": 0.8, "linestyle": "-.", "zorder": 1.7},
    "line": {"linewidth": 1.2},
    "dashed": {"linewidth": 1.1, "linestyle": (0, (4, 2))},
    "dotted": {"linewidth": 1.3, "linestyle": (0, (1, 1.5))},
}
_EXACT = ("optimum", "projection")
_LOGARITHMIC = ("log", "seconds")


@dataclass(frozen=True)
class Drawing:
    """A figure's files. ``name`` is safe as a file name and unique within the report."""

    name: str
    svg: bytes
    pdf: bytes
    width: int
    height: int


def draw_all(figures: Sequence[Figure], styles: Mapping[str, Style]) -> dict[Figure, Drawing]:
    """The same bytes for the same figures, whatever the user's Matplotlib settings."""
    drawings = {}
    names: Counter[str] = Counter()
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # A name may be in a script that the font lacks. The SVG keeps it as text even so.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for figure in figures:
            canvas = _chart(figure, styles) if isinstance(figure, Chart) else _surface(figure)
            stem = _stem(figure)
            names[stem] += 1
            width, height = (round(96 * length) for length in canvas.get_size_inches())
            drawings[figure] = Drawing(
                stem if names[stem] == 1 else f"{stem}_{names[stem]}",
                _saved(
                    canvas, "svg", {"Date": None, "Creator": None, "Format": None, "Type": None}
                ),
                _saved(canvas, "pdf", {"CreationDate": None}),
                width,
                height,
            )
    return drawings


def _stem(figure: Figure) -> str:
    general = figure.topic not in ("error", "widest-gap", "approximation", "triangle")
    about = figure.subtitle.partition(";")[0] if general else f"{figure.title} {figure.subtitle}"
    about = re.sub(r"^Error for|(q|coefficients) ≥ 0(?![.\d])", "", about)
    words = re.findall("[a-z0-9]+", f"{figure.topic} {about}".lower())
    return "-".join(words)[:80].rstrip("-")


def _saved(canvas: Canvas, kind: str, metadata: dict[str, Any]) -> bytes:
    stream = io.BytesIO()
    canvas.savefig(stream, format=kind, metadata=metadata)
    return stream.getvalue()


def _frame(figure: Figure, below: float, right: float) -> tuple[Canvas, Axes]:
    height = _TOP + _PLOT + below
    canvas = Canvas(figsize=(_WIDTH, height))
    box = _LEFT / _WIDTH, below / height, (_WIDTH - _LEFT - right) / _WIDTH, _PLOT / height
    axes = canvas.add_axes(box)
    # Given a place, titles and labels do not measure the ticks to find one.
    axes.set_title("", y=1)
    axes.xaxis.set_label_coords(0.5, -0.27 / _PLOT)
    axes.yaxis.set_label_coords(-0.54 / (_WIDTH - _LEFT - right), 0.5)
    left = 0.06 / _WIDTH
    canvas.text(left, 1 - 0.2 / height, shortened(figure.title, 42), size=10, weight="bold")
    canvas.text(left, 1 - 0.38 / height, shortened(figure.subtitle, 58), color=_QUIET)
    return canvas, axes


def _chart(chart: Chart, styles: Mapping[str, Style]) -> Canvas:
    looks = [_look(series, chart, styles) for series in chart.series]
    legend = [(series.label, look) for series, look in zip(chart.series, looks, strict=True)]
    legend += [(label, _ROLES["level"]) for _, label in chart.levels if label]
    columns = 2 if all(len(label) <= 25 for label, _ in legend) else 1
    rows = math.ceil(len(legend) / columns)
    canvas, axes = _frame(chart, _BELOW + rows * _LEGEND_ROW + 0.06, _RIGHT)
    for index, (label, look) in enumerate(legend):
        _legend_entry(canvas, label, look, *divmod(index, columns), columns)

    xs = [_placed(series.x, chart.x) for series in chart.series]
    ys = [_placed(series.y, chart.y, exact=series.role in _EXACT) for series in chart.series]
    levels = _placed(np.array([value for value, _ in chart.levels]), chart.y)
    _scale(axes.xaxis, chart.x, np.concatenate(xs))
    low, high = _scale(axes.yaxis, chart.y, _framed(chart, ys, levels))

    drawstyle: Any = "steps-post" if chart.style == "steps" else "default"
    for x, y, look, marked in zip(xs, ys, looks, _marked(chart, ys, high - low), strict=True):
        axes.add_line(Line2D(x, y, drawstyle=drawstyle, markevery=marked, **look))
    for level in levels:
        axes.axhline(level, **_ROLES["level"])
    axes.grid(axis="y")
    axes.set_axisbelow(True)
    return canvas


def _framed(chart: Chart, ys: Sequence[Floats], levels: Floats) -> Floats:
    """The heights that the frame holds. A line that would flatten the others may leave it."""
    lines = list(zip(ys, chart.series, strict=True))
    heights = np.concatenate(ys)
    if chart.style == "curves":
        exact = np.concatenate([y for y, series in lines if not series.key])
        spare = 0.15 * (np.nanmax(exact) - np.nanmin(exact))
        low, high = np.nanmin(exact) - spare, np.nanmax(exact) + spare
        return np.append(np.clip(heights, low, high), levels[(low <= levels) & (levels <= high)])
    if chart.y.scale in _LOGARITHMIC:
        lowest = min((np.nanmin(y) for y, s in lines if s.role != "projection"), default=-np.inf)
        heights = np.maximum(heights, max(lowest - 1.5, math.log10(chart.y.least)))
    return np.concatenate([heights, levels, _placed(np.array(chart.y.covers), chart.y)])


def _marked(chart: Chart, ys: Sequence[Floats], span: float) -> list[list[int]]:
    """Which points carry markers. Lines that run together take turns, so that each shows."""
    marked: list[list[int]] = [[] for _ in ys]
    places: defaultdict[float, list[tuple[float, int, int]]] = defaultdict(list)
    for line, (series, y) in enumerate(zip(chart.series, ys, strict=True)):
        points = np.flatnonzero(np.isfinite(y)).tolist()
        if chart.style == "points":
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
        if chart.style == "points":
            look |= {"linestyle": "none", "markersize": 8, "markeredgewidth": 1.5}
    return look


def _legend_entry(
    canvas: Canvas, label: str, look: dict[str, Any], row: int, column: int, columns: int
) -> None:
    height = canvas.get_size_inches()[1]
    y = 1 - (_TOP + _PLOT + _BELOW + (row + 0.5) * _LEGEND_ROW) / height
    x = (0.1 + 1.95 * column + np.array([0, 0.16, 0.32, 0.4])) / _WIDTH
    canvas.add_artist(Line2D(x[:3], [y] * 3, markevery=[1], **look))
    canvas.text(x[3], y, shortened(label, 54 // columns), size=8, va="center")


def _placed(values: Floats, axis: Axis, exact: bool = False) -> Floats:
    """Positions along the axis. An ``exact`` line runs off its lower end instead of along it."""
    if axis.scale in _LOGARITHMIC:
        return np.log10(np.clip(values, 1e-307 if exact else axis.least, axis.most))
    return np.clip(values, -1e300, 1e300)


def _scale(drawn: DrawnAxis, axis: Axis, values: Floats) -> tuple[float, float]:
    """Set the limits, ticks and label. A logarithmic axis holds exponents."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    if axis.scale == "share":
        low, high, ticks = 0.0, 1.0, np.linspace(0, 1, 5)
        labels = [f"{tick:.0%}" for tick in ticks]
    elif axis.scale in _LOGARITHMIC:
        low, high, ticks = _decades(low, high)
        name = duration if axis.scale == "seconds" else number
        labels = [name(10.0**tick) for tick in ticks]
    else:
        if high - low <= 1e-9 * abs(high):
            low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
        whole = axis.scale == "whole"
        locator = MaxNLocator(8 if whole else 5, integer=whole, steps=[1, 2, 5, 10])
        ticks = np.asarray(locator.tick_values(low, high))
        ticks = ticks[np.abs(ticks - (low + high) / 2) <= 0.54 * (high - low)]
        labels = [_tick(tick, high - low) for tick in ticks]
    drawn.set_ticks(ticks, labels)
    drawn.set_label_text(axis.label)
    margin = 0.04 * (high - low)
    drawn.axes.set(**{f"{drawn.axis_name}lim": (low - margin, high + margin)})  # type: ignore[attr-defined]
    return low, high


def _tick(value: float, span: float) -> str:
    return setting(0 if abs(value) < 1e-9 * span else float(f"{value:.10g}"))


def _decades(low: float, high: float) -> tuple[float, float, Floats]:
    """Limits and ticks, as exponents: whole decades, or 1, 2 and 5 times them on a short axis."""
    if high - low < 1.5:
        marks = np.add.outer(np.arange(math.floor(low) - 1, high + 2), np.log10([1, 2, 5])).ravel()
        low, high = marks[marks <= low].max(), marks[marks > high].min()
        return low, high, marks[(low <= marks) & (marks <= high)]
    step = next((s for s in (1, 2, 3, 4, 5, 10, 20, 50) if high - low <= 6 * s), 100)
    if high - low < 2:
        low, high = math.floor(low + 0.02), math.ceil(high - 0.02)
    return low, high, step * np.arange(math.ceil(low / step), math.floor(high / step) + 1.0)


def _surface(surface: Surface) -> Canvas:
    canvas, axes = _frame(surface, _BELOW, 1.05)
    x, y = surface.points
    mesh = Triangulation(x, y, Triangulation(*surface.lattice).triangles)
    low, high = surface.limits
    if high - low <= 1e-9 * abs(high):
        low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
    levels = MaxNLocator(10, symmetric=surface.signed).tick_values(low, high)
    colours = "RdBu_r" if surface.signed else "viridis"
    filled = axes.tricontourf(mesh, surface.values, levels=levels, cmap=colours)
    for drawn, name, values in zip((axes.xaxis, axes.yaxis), "xy", surface.points, strict=True):
        _scale(drawn, Axis(name), values)
    box = axes.get_position()
    bar = canvas.add_axes((box.x1 + 0.03, box.y0, 0.03, box.height))
    canvas.colorbar(
        filled, cax=bar, format=FuncFormatter(lambda value, _: _tick(value, high - low))
    )
    return canvas
