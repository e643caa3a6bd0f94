"""Writes the report's figures, and removes those that an earlier report left."""

from collections.abc import Mapping
from dataclasses import replace

from bernbench.own_files import OwnFiles
from bernbench.studies.report.blocks import Figure
from bernbench.studies.report.drawing import Drawing
from bernbench.studies.results.folder import FIGURE_FILES

FIGURES = "figures"


def place_figures(files: OwnFiles, drawings: Mapping[Figure, Drawing]) -> dict[Figure, Drawing]:
    """Bring figures/ up to date. Returns the drawings under the names that their SVG files got."""
    placed, written = {}, set()
    for figure, drawing in drawings.items():
        svg = files.place(f"{FIGURES}/{drawing.name}.svg", drawing.svg)
        pdf = files.place(f"{FIGURES}/{drawing.name}.pdf", drawing.pdf)
        written |= {f"{FIGURES}/{path.name}" for path in (svg, pdf)}
        placed[figure] = replace(drawing, name=svg.stem)
    files.remove(FIGURE_FILES, keep=written)
    return placed
