"""The picture of ``bernbench solve --plot``."""

import io
from pathlib import Path

import numpy as np

from bernbench.bases.indices import control_points
from bernbench.bases.polynomial import Polynomial
from bernbench.errors import InvalidProblem
from bernbench.formulations.problem import Problem
from bernbench.studies.results.safe_writing import OwnFiles, write_files

_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")


def check(problem: Problem, path: Path) -> None:
    """Refuse before solving what could not be drawn after."""
    if problem.dimension > 2:
        raise InvalidProblem("--plot draws dimensions 1 and 2 only. Leave it out.")
    if path.suffix.lower() not in _FORMATS:
        raise InvalidProblem(f"--plot needs a file name that ends in one of {', '.join(_FORMATS)}.")
    if not path.parent.is_dir():
        raise InvalidProblem(f"--plot cannot write to {path}: create its folder first.")
    OwnFiles(path.parent).check([path.name])


def draw(problem: Problem, polynomial: Polynomial, backend: str, path: Path) -> None:
    """The target, the polynomial and their difference."""
    from matplotlib.figure import Figure

    unit = control_points(problem.dimension, 2000 if problem.dimension == 1 else 80)
    points = problem.simplex.from_unit(unit)
    target, found = problem.function.at(points), polynomial.on_unit(unit)
    finite = np.isfinite(target)
    points, target, found = points[:, finite], target[finite], found[finite]
    figure = Figure(figsize=(7, 5.5) if problem.dimension == 1 else (12, 3.8), layout="constrained")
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
    figure.savefig(picture := io.BytesIO(), format=path.suffix[1:].lower(), dpi=150)
    write_files(path.parent, {path.name: picture.getvalue()})
