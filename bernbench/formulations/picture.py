"""The picture of a polynomial against its Problem's target."""

import io
import threading
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from bernbench.bases.curves.piecewise import MeshField
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.bases.indices import control_points
from bernbench.errors import Unsupported
from bernbench.formulations.problem import Problem
from bernbench.numerics.arithmetic import Floats
from bernbench.targets.conditions import PARITIES, comparisons
from bernbench.targets.data_target import DataTarget

DRAWING = threading.RLock()
"""Threads share Matplotlib's settings, so they take turns."""
_DIVISIONS = {1: 2000, 2: 80}
_MOST_POINTS, _MOST_LABELS = 5000, 8


class Picture(Figure):
    """A Figure that a notebook shows without pyplot, and whose PDF has no Type 3 fonts."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with DRAWING, matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            options.setdefault("dpi", 150)
            super().savefig(*arguments, **options)

    def as_bytes(self, kind: str) -> bytes:
        """The content of a file with the suffix ``kind``, such as "png"."""
        self.savefig(stream := io.BytesIO(), format=kind)
        return stream.getvalue()

    def _repr_png_(self) -> bytes:
        return self.as_bytes("png")


def picture(problem: Problem, polynomial: Polynomial, backend: str) -> Picture:
    """The target, the polynomial and their difference."""
    if problem.dimension > 2:
        raise Unsupported("Only dimensions 1 and 2 can be drawn.")
    cells = None
    if isinstance(polynomial, MeshField) and problem.dimension == 2:
        corners, cells, found = polynomial.sampled()
        points = corners.T
        target = np.nan_to_num(problem.function.at(points), posinf=0.0, neginf=0.0)
    elif isinstance(problem.function, DataTarget):
        points, target = problem.function.drawn(_MOST_POINTS)
        found = polynomial(*points)
    else:
        unit = control_points(problem.dimension, _DIVISIONS[problem.dimension])
        points = problem.simplex.from_unit(unit)
        target, found = problem.function.at(points), polynomial.on_unit(unit)
        finite = np.isfinite(target)
        points, target, found = points[:, finite], target[finite], found[finite]
    figure = Picture(
        figsize=(7, 5.5) if problem.dimension == 1 else (12, 3.8), layout="constrained"
    )
    figure.suptitle(f"{problem.name}, degree {problem.degree}, {backend}", parse_math=False)
    if problem.dimension == 2:
        _on_triangle(figure, points, target, found, cells, scattered=problem.data is not None)
        if problem.conditions:
            named = np.array(problem.description.points, dtype=float).reshape(-1, 2).T
            figure.axes[1].plot(*problem.simplex.from_unit(named), "o", color="C3", clip_on=False)
            figure.supxlabel("; ".join(problem.conditions[:_MOST_LABELS]), parse_math=False)
        return figure
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    if problem.data is None:
        top.plot(points[0], target, color="0.65", linewidth=3, label="target")
        top.plot(points[0], found, color="C0", label="polynomial")
        bottom.plot(points[0], found - target, color="C0")
        bottom.set(xlabel="x", ylabel="polynomial − target")
    else:
        count = len(problem.data.y)
        label = "points" if len(target) == count else f"{len(target):,} of {count:,} points"
        top.plot(points[0], target, ".", color="0.55", label=label)
        _fits(top, problem, polynomial)
        bottom.axhline(0, color="0.8", linewidth=1)
        bottom.plot(points[0], found - target, ".", color="C0")
        x_name, y_name = (problem.data.source or {}).get("axes", ("", ""))
        top.set_ylabel(y_name or "y", parse_math=False)
        bottom.set_xlabel(x_name or "x", parse_math=False)
        bottom.set_ylabel("fit − point")
    for sign, bound in problem.sides:
        top.axhline(bound, color="C3", linestyle=":", label="lower" if sign > 0 else "upper")
    _conditions(top, problem, polynomial)
    top.legend()
    if problem.simplex.dates:  # Matplotlib counts days from the same date.
        bottom.xaxis_date()
        bottom.xaxis.set_major_formatter(ConciseDateFormatter(bottom.xaxis.get_major_locator()))
    return figure


def _conditions(axes: Axes, problem: Problem, polynomial: Polynomial) -> None:
    """Each condition in the legend, with a mark at its points and a line or a band on its part."""
    for number, text in enumerate(problem.conditions or ()):
        style: dict[str, Any] = {"color": f"C{(2, 4, 5, 6, 8, 9)[number % 6]}", "zorder": 4}
        label = text if number < _MOST_LABELS else None
        said = [] if text in PARITIES else comparisons(text)
        terms = [term for each in said for term in each.terms.values() if term.of == "q"]
        x = [term.point[0] for term in terms if term.point]
        limits = [limit for limit in problem.description.posed if limit.name == text]
        for limit in limits:
            if limit.form is None or limit.is_number:
                continue
            ends = problem.simplex.from_unit(limit.form.placed(np.array([[0.0, 1.0]])))[0]
            if limit.order:
                axes.axvspan(*ends, alpha=0.08, linewidth=0, label=label, **style)
            else:
                axes.plot(ends, [limit.bound] * 2, ":", label=label, **style)
            label = None
        marker = "o" if x else "none"
        axes.plot(x, polynomial(np.array(x)), marker=marker, linestyle="none", label=label, **style)


def _fits(axes: Axes, problem: Problem, polynomial: Polynomial) -> None:
    unit = control_points(1, _DIVISIONS[1])
    x = problem.simplex.from_unit(unit)[0]
    axes.plot(x, polynomial.on_unit(unit), color="C0", label="fit", zorder=3)
    if problem.limits or problem.conditions:
        low, high = axes.get_ylim()
        free = problem.polynomial(problem.projection.legendre, "legendre").on_unit(unit)
        axes.plot(x, free, "--", color="C1", label="unconstrained fit")
        # Between and beyond the points it can be huge, and must not flatten the rest.
        room, (bottom, top) = (high - low) / 2, axes.get_ylim()
        axes.set_ylim(max(bottom, low - room), min(top, high + room))


def _on_triangle(
    figure: Figure, points: Floats, target: Floats, found: Floats, cells: Any, scattered: bool
) -> None:
    shared = {"vmin": min(target.min(), found.min()), "vmax": max(target.max(), found.max())}
    reach = np.abs(found - target).max()
    panels = [
        ("target", target, shared),
        ("polynomial", found, shared),
        ("polynomial − target", found - target, {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}),
    ]
    for axes, (title, values, colours) in zip(figure.subplots(1, 3), panels, strict=True):
        if scattered:
            figure.colorbar(axes.scatter(*points, c=values, s=12, **colours))
        else:
            grid = Triangulation(points[0], points[1], cells)
            figure.colorbar(axes.tripcolor(grid, values, rasterized=True, **colours))
        axes.set(title=title, xlabel="x", ylabel="y", aspect="equal")
