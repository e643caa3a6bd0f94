"""The picture of a polynomial against its Problem's target."""

import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from bernbench.bases.indices import control_points
from bernbench.bases.polynomial import Polynomial
from bernbench.errors import Unsupported
from bernbench.formulations.problem import Problem


class Picture(Figure):
    """A Figure that a notebook shows without pyplot, and whose PDF has no Type 3 fonts."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **{"dpi": 150} | options)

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
    unit = control_points(problem.dimension, 2000 if problem.dimension == 1 else 80)
    points = problem.simplex.from_unit(unit)
    target, found = problem.function.at(points), polynomial.on_unit(unit)
    finite = np.isfinite(target)
    points, target, found = points[:, finite], target[finite], found[finite]
    figure = Picture(
        figsize=(7, 5.5) if problem.dimension == 1 else (12, 3.8), layout="constrained"
    )
    figure.suptitle(f"{problem.name}, degree {problem.degree}, {backend}", parse_math=False)
    if problem.dimension == 1:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        top.plot(points[0], target, color="0.65", linewidth=3, label="target")
        top.plot(points[0], found, color="C0", label="polynomial")
        for sign, bound in problem.sides:
            top.axhline(bound, color="C3", linestyle=":", label="lower" if sign > 0 else "upper")
        top.legend()
        bottom.plot(points[0], found - target, color="C0")
        bottom.set(xlabel="x", ylabel="polynomial − target")
    else:
        shared = {"vmin": min(target.min(), found.min()), "vmax": max(target.max(), found.max())}
        reach = np.abs(found - target).max()
        panels = [
            ("target", target, shared),
            ("polynomial", found, shared),
            (
                "polynomial − target",
                found - target,
                {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"},
            ),
        ]
        for axes, (title, values, colours) in zip(figure.subplots(1, 3), panels, strict=True):
            figure.colorbar(axes.tripcolor(*points, values, rasterized=True, **colours))
            axes.set(title=title, xlabel="x", ylabel="y", aspect="equal")
    return figure
