"""Small copies of the fonts, for PDF files.

Matplotlib cuts a TrueType font down anew for each file, which takes eight times as long as the
rest of the file. From a copy that is small already, it takes next to nothing.
"""

import string
from pathlib import Path

from fontTools import subset
from matplotlib.figure import Figure as Canvas
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.text import Text

_USUAL = frozenset(string.printable + "‖−≥≤–…")


class SmallFonts:
    """Keeps its copies in ``folder``."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._copies: dict[tuple[str | int, frozenset[str]], Path] = {}

    def apply(self, canvas: Canvas) -> None:
        """Set every text of ``canvas`` in a copy that has its characters."""
        texts = canvas.findobj(Text)
        characters = _USUAL.union(*(text.get_text() for text in texts))
        for text in texts:
            text.get_fontproperties().set_file(self._copy(text.get_fontweight(), characters))

    def _copy(self, weight: str | int, characters: frozenset[str]) -> Path:
        if (weight, characters) not in self._copies:
            options = subset.Options(hinting=False, glyph_names=True, notdef_outline=True)
            options.drop_tables = [*options.drop_tables, "FFTM", "MATH", "GSUB", "GPOS", "GDEF"]
            path = self._copies[weight, characters] = self._folder / f"{len(self._copies)}.ttf"
            with subset.load_font(findfont(FontProperties(weight=weight)), options) as font:
                cutter = subset.Subsetter(options)
                cutter.populate(unicodes=sorted(map(ord, characters)))
                cutter.subset(font)
                font.save(path)
        return self._copies[weight, characters]
