"""A colour and a marker for each route, the same throughout a report."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from bernbench.studies.report.blocks import Chart, Figure, Plate

# The first five are from Okabe and Ito's palette for colour-blind readers.
_COLOURS = ["#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#5b3a9b", "#3fa7d6"]
_COLOURS += ["#7a4a21", "#8a9a1b", "#b3123f"]
_MARKERS = {
    "o": "●",
    "s": "■",
    "^": "▲",
    "D": "◆",
    "v": "▼",
    "P": "✚",
    "*": "★",
    "<": "◄",
    ">": "►",
}


@dataclass(frozen=True)
class Style:
    """``marker`` is Matplotlib's name for the shape that ``sign`` shows in text."""

    colour: str
    marker: str
    bold: bool = False

    @property
    def sign(self) -> str:
        return _MARKERS[self.marker]


# A layer's line stands for several routes, so it takes none of their colours.
_LAYERS = {
    "layer direct": Style("#1c2330", "s"),
    "layer pyomo": Style("#5c6675", "^"),
    "layer cvxpy": Style("#98a1ad", "o"),
    "layer qpsolvers": Style("#747e8c", "D"),
}


def assign_styles(
    figures: Sequence[Figure], routes: Sequence[str], featured: Collection[str] = ()
) -> dict[str, Style]:
    """Styles by key. As far as they last, keys in one chart differ in colour and in marker too."""
    neighbours: defaultdict[str, list[str]] = defaultdict(list)
    for figure in figures:
        for chart in figure.panels if isinstance(figure, Plate) else [figure]:
            keys = [s.key for s in chart.series if s.key] if isinstance(chart, Chart) else []
            for key in keys:
                neighbours[key] += keys
    choices = [Style(colour, marker) for colour in _COLOURS for marker in _MARKERS]
    styles = {key: style for key, style in _LAYERS.items() if key in neighbours}
    used: Counter[Style | str] = Counter()
    others = dict.fromkeys(key for key in (*neighbours, *routes) if key not in _LAYERS)
    for key in sorted(others, key=lambda key: key not in featured):
        beside = [styles[other] for other in neighbours[key] if other in styles]
        taken = Counter(part for style in beside for part in (style, style.colour, style.marker))
        style = styles[key] = min(
            choices,
            key=lambda s: (taken[s], taken[s.colour], taken[s.marker], used[s], used[s.colour]),
        )
        used.update([style, style.colour])
    return {key: replace(style, bold=key in featured) for key, style in styles.items()}
