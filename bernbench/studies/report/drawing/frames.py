"""What all figures share: sizes, colours, titles and axes."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from bernbench.numerics.arithmetic import Floats
from bernbench.studies.report.blocks import Axis, Figure
from bernbench.studies.report.words import duration, number, setting, shortened

# Lengths are in inches.
WIDTH, LEFT, RIGHT, TOP, PLOT, BELOW, LEGEND_ROW = 4.0, 0.72, 0.18, 0.52, 2.2, 0.5, 0.17
INK, QUIET, FAINT = "#1d2430", "#5a6472", "#e7eaee"
LOGARITHMIC = ("log", "seconds")


def frame(canvas: FigureBase, figure: Figure, below: float, right: float) -> Axes:
    """The titles and the axes, on a canvas that has ``below`` inches left under the plot."""
    height = TOP + PLOT + below
    box = LEFT / WIDTH, below / height, (WIDTH - LEFT - right) / WIDTH, PLOT / height
    axes = canvas.add_axes(box)
    # Given a place, titles and labels do not measure the ticks to find one.
    axes.set_title("", y=1)
    axes.xaxis.set_label_coords(0.5, -0.27 / PLOT)
    axes.yaxis.set_label_coords(-0.54 / (WIDTH - LEFT - right), 0.5)
    headings(canvas, figure, WIDTH, height)
    return axes


def headings(canvas: FigureBase, figure: Figure, width: float, height: float) -> None:
    """The title and the subtitle, at the top left of a canvas of this size."""
    left = 0.06 / width
    canvas.text(left, 1 - 0.2 / height, shortened(figure.title, 42), size=10, weight="bold")
    canvas.text(left, 1 - 0.38 / height, shortened(figure.subtitle, 58), color=QUIET)


def set_scale(drawn: DrawnAxis, axis: Axis, values: Floats) -> tuple[float, float]:
    """Set the limits, ticks and label. A logarithmic axis holds exponents."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    if axis.scale == "share":
        low, high, ticks = 0.0, 1.0, np.linspace(0, 1, 5)
        labels = [f"{tick:.0%}" for tick in ticks]
    elif axis.scale in LOGARITHMIC:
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
        labels = [tick_label(tick, high - low) for tick in ticks]
    drawn.set_ticks(ticks, labels)
    drawn.set_label_text(axis.label)
    margin = 0.04 * (high - low)
    drawn.axes.set(**{f"{drawn.axis_name}lim": (low - margin, high + margin)})  # type: ignore[attr-defined]
    return low, high


def tick_label(value: float, span: float) -> str:
    """A tick's value on an axis of this span, without rounding noise."""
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
