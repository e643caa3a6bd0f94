"""Draws the figures that have a line of text for each solver or route: bars, frontiers and maps."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D

from bernbench.studies.report.blocks import Axis, Bars, Frontiers, VerdictMap
from bernbench.studies.report.drawing.frames import (
    BELOW,
    INK,
    LEGEND_ROW,
    QUIET,
    RIGHT,
    TOP,
    WIDTH,
    headings,
    set_scale,
)
from bernbench.studies.report.words import shortened
from bernbench.text_files import one_line

# The same as in report.css.
_VERDICTS = {
    "accurate": "#bfe5cf",
    "unverified": "#cfe2f3",
    "not-judged": "#e7eaee",
    "skipped": "#f4f6f8",
    "not-converged": "#fbeeb8",
    "off-target": "#f9c79b",
    "timeout": "#cdc7e4",
    "failed": "#cdc7e4",
    "false-claim": "#ee8a8a",
    "crashed": "#a99fd3",
}
_CAUSES = {
    "tolerance": "#0072b2",
    "settings": "#8ecdf0",
    "formulation": "#e69f00",
    "rounding": "#009e73",
    "nonconvex": "#8a5fb0",
    "solver": "#b3123f",
    "unknown": "#aab1bb",
}
# In inches: a character of a label, a line, a cell of the map, and an entry of a key.
_LETTER, _LINE, _CELL, _ENTRY = 0.066, 0.2, 0.26, 1.28
_LONGEST_LABEL = 56
# The frontiers' figure, in inches: its width, the longest bar, and a character and a line of code.
_PAGE, _BAR, _CODE_LETTER, _CODE_LINE = 8.0, 1.9, 0.055, 0.125
_BAR_COLOURS = {"outside": "#0072b2", "in-house": "#aab1bb", "featured": "#d55e00"}


def draw_bars(bars: Bars) -> Canvas:
    """Horizontal stacked bars."""
    top, plot = 0.36, 1.2 * _LINE * max(len(bars.labels), 2)
    below = BELOW + math.ceil(len(bars.counts) / 3) * LEGEND_ROW + 0.06
    left, height = 0.15 + _LETTER * max(map(len, bars.labels)), top + plot + below
    canvas = Canvas(figsize=(WIDTH, height))
    headings(canvas, bars, WIDTH, height)
    axes = canvas.add_axes(
        (left / WIDTH, below / height, 1 - (left + RIGHT) / WIDTH, plot / height)
    )
    places, ends = np.arange(len(bars.labels)), np.zeros(len(bars.labels))
    for part, counts in bars.counts.items():
        axes.barh(places, counts, 0.68, ends, color=_CAUSES[part])
        ends = ends + counts
    set_scale(axes.xaxis, Axis(bars.unit, "whole"), np.array([0.0, ends.max()]))
    axes.xaxis.set_label_coords(0.5, -0.27 / plot)
    axes.set_yticks(places, bars.labels, size=8, color=INK)
    axes.set(xlim=(0, None), ylim=(len(places) - 0.4, -0.6), axisbelow=True)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
    _key(canvas, {part: _CAUSES[part] for part in bars.counts}, {}, below - BELOW)
    return canvas


def draw_frontiers(shown: Frontiers) -> Canvas:
    """A bar for each solver with its degree at the end, and the recipe beside it."""
    names = [shortened(bar.solver, 24) for bar in shown.bars]
    left = 0.2 + _LETTER * max(map(len, names))
    code = left + _BAR + 0.55
    room = int((_PAGE - code - RIGHT) / _CODE_LETTER)
    recipes = [
        textwrap.wrap(one_line(bar.recipe), room, break_on_hyphens=False, max_lines=4)
        for bar in shown.bars
    ]
    heights = np.array([max(len(lines) * _CODE_LINE + 0.07, 1.2 * _LINE) for lines in recipes])
    height = TOP + heights.sum() + 0.08
    canvas = Canvas(figsize=(_PAGE, height))
    headings(canvas, shown, _PAGE, height)
    middles = (height - TOP - np.cumsum(heights) + heights / 2) / height
    for bar, name, lines, y in zip(shown.bars, names, recipes, middles, strict=True):
        end = left + _BAR * bar.degree / shown.top
        look: dict[str, Any] = {"color": _BAR_COLOURS[bar.kind], "solid_capstyle": "butt"}
        canvas.add_artist(Line2D([left / _PAGE, end / _PAGE], [y, y], linewidth=11, **look))
        canvas.text((left - 0.08) / _PAGE, y, name, size=8, ha="right", va="center")
        canvas.text((end + 0.05) / _PAGE, y, bar.label, size=8, weight="bold", va="center")
        canvas.text(code / _PAGE, y, "\n".join(lines), size=7, color=QUIET, va="center")
    return canvas


def draw_map(shown: VerdictMap) -> Canvas:
    """A row of cells for each route. As on the page, a cell's green part is its accurate share."""
    labels = [shortened(row.route, _LONGEST_LABEL) for row in shown.rows]
    left = 0.15 + _LETTER * max(*map(len, labels), 6)
    width = max(WIDTH, left + _CELL * len(shown.degrees) + RIGHT)
    below = math.ceil(len(shown.signs) / int(width / _ENTRY)) * LEGEND_ROW + 0.2
    height = TOP + _LINE * (len(labels) + 1) + below
    canvas = Canvas(figsize=(width, height))
    headings(canvas, shown, width, height)

    def write(x: float, y: float, text: str, align: str, colour: str = INK) -> None:
        canvas.text(x / width, y / height, text, size=8, ha=align, va="center", color=colour)

    xs = left + _CELL * (np.arange(len(shown.degrees)) + 0.5)
    ys = height - TOP - _LINE * (np.arange(len(labels) + 1) + 0.5)
    write(left - 0.06, ys[0], "degree", "right", QUIET)
    for x, degree in zip(xs, shown.degrees, strict=True):
        write(x, ys[0], str(degree), "center", QUIET)
    boxes = []
    centres: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    for y, label, row in zip(ys[1:], labels, shown.rows, strict=True):
        write(left - 0.06, y, label, "right")
        for x, mark in zip(xs, row.marks, strict=True):
            if mark:
                boxes.append((x, y, 1.0, _VERDICTS[mark.verdict]))
                if mark.share > 0:
                    boxes.append((x, y, min(mark.share, 0.85), _VERDICTS["accurate"]))
                centres[shown.signs[mark.verdict]].append((x, y))
    _paint(canvas, boxes, centres)
    _key(canvas, {name: _VERDICTS[name] for name in shown.signs}, shown.signs, below - 0.12)
    return canvas


def _key(canvas: Canvas, colours: Mapping[str, str], signs: Mapping[str, str], top: float) -> None:
    width, height = canvas.get_size_inches()
    for index, (name, colour) in enumerate(colours.items()):
        row, column = divmod(index, int(width / _ENTRY))
        x, y = 0.22 + _ENTRY * column, top - (row + 0.5) * LEGEND_ROW
        _paint(canvas, [(x, y, 1.0, colour)], {signs[name]: [(x, y)]} if signs else {}, LEGEND_ROW)
        canvas.text((x + 0.18) / width, y / height, name, size=8, va="center")


def _paint(
    canvas: Canvas,
    boxes: Sequence[tuple[float, float, float, str]],
    signs: Mapping[str, Sequence[tuple[float, float]]],
    line: float = _LINE,
) -> None:
    """Cells (x, y, share of the width, colour), and signs at their centres, all in inches.

    The signs are markers, since a thousand pieces of text would take seconds to lay out.
    """
    size = canvas.get_size_inches()
    unit, cell = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]), np.array([_CELL, line]) - 0.025
    corners = [((x, y) + (unit * (share, 1) - 0.5) * cell) / size for x, y, share, _ in boxes]
    canvas.add_artist(PolyCollection(corners, facecolors=[box[3] for box in boxes], linewidths=0))
    for sign, centres in signs.items():
        outline = TextPath((0, 0), sign, size=9.5)
        extent = outline.get_extents()
        marker = outline.transformed(Affine2D().translate(*-extent.get_points().mean(axis=0)))
        look: dict[str, Any] = {"marker": marker, "markersize": max(extent.size), "mew": 0.2}
        canvas.add_artist(Line2D(*(np.array(centres) / size).T, ls="none", color=INK, **look))
