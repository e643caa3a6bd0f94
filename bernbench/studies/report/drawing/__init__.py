"""Draws figures as SVG and PDF, without pyplot and without touching the user's settings.

Every chart is one pair of axes with its own legend, so that the page can reflow them and each
file stands alone in a paper. Margins are fixed, which spares Matplotlib its layout passes.
"""

import io
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure as Canvas

from bernbench.errors import ignoring
from bernbench.formulations.picture import DRAWING
from bernbench.studies.report.blocks import Bars, Figure, Frontiers, Plate, Surface, VerdictMap
from bernbench.studies.report.drawing.charts import draw_charts, draw_surface
from bernbench.studies.report.drawing.fonts import SmallFonts
from bernbench.studies.report.drawing.frames import FAINT, INK, QUIET
from bernbench.studies.report.drawing.grids import draw_bars, draw_frontiers, draw_map
from bernbench.studies.report.styles import Style

_ON_ONE_TARGET = "error", "optima", "widest-gap", "approximation", "triangle", "precision"
_SETTINGS = {
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.parse_math": False,
    "text.color": INK,
    "axes.edgecolor": "#9aa3ae",
    "axes.labelcolor": QUIET,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": QUIET,
    "ytick.color": QUIET,
    "grid.color": FAINT,
    "svg.fonttype": "none",
    "svg.hashsalt": "bernbench",
    "pdf.fonttype": 42,  # TrueType. Many publishers refuse the default, Type 3.
}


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
    with (
        DRAWING,
        matplotlib.style.context(["default", _SETTINGS]),
        # A name may be in a script that the font lacks. The SVG keeps it as text even so.
        ignoring(UserWarning, "Glyph .* missing|Matplotlib currently does not support"),
        TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
    ):
        fonts = SmallFonts(Path(scratch))
        for figure in figures:
            canvas, stem = _drawn(figure, styles), _stem(figure)
            names[stem] += 1
            name = stem if names[stem] == 1 else f"{stem}_{names[stem]}"
            svg = _saved(canvas, "svg", dict.fromkeys(["Date", "Creator", "Format", "Type"]))
            fonts.apply(canvas)
            pdf = _saved(canvas, "pdf", {"CreationDate": None})
            width, height = (round(96 * length) for length in canvas.get_size_inches())
            drawings[figure] = Drawing(name, svg, pdf, width, height)
    return drawings


def _drawn(figure: Figure, styles: Mapping[str, Style]) -> Canvas:
    match figure:
        case Surface():
            return draw_surface(figure)
        case Bars():
            return draw_bars(figure)
        case Frontiers():
            return draw_frontiers(figure)
        case VerdictMap():
            return draw_map(figure)
    return draw_charts(figure.panels if isinstance(figure, Plate) else [figure], styles)


def _stem(figure: Figure) -> str:
    general = figure.topic not in _ON_ONE_TARGET
    about = figure.subtitle.partition(";")[0] if general else f"{figure.title} {figure.subtitle}"
    about = re.sub(r"^(Error|Optima) for|(q|coefficients) ≥ 0(?![.\d])", "", about)
    words = re.findall("[a-z0-9]+", f"{figure.topic} {about}".lower())
    return "-".join(words)[:80].rstrip("-")


def _saved(canvas: Canvas, kind: str, metadata: dict[str, Any]) -> bytes:
    stream = io.BytesIO()
    canvas.savefig(stream, format=kind, metadata=metadata)
    return stream.getvalue()
