"""What a report is made of: plain data, with no markup and no Matplotlib."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from bernbench.numerics.arithmetic import Floats
from bernbench.studies.report.words import NOTHING

MOST_LINES = 7
"""Coloured lines in one chart."""

Role = Literal["line", "dashed", "dotted", "optimum", "projection", "target", "data", "others"]


@dataclass(frozen=True, eq=False)
class Series:
    """One line, with NaN for a gap. Series that share a ``key`` share a colour and a marker."""

    label: str
    x: Floats
    y: Floats
    key: str = ""
    role: Role = "line"


@dataclass(frozen=True)
class Axis:
    """A logarithmic axis draws values beyond ``least`` and ``most`` at those limits.

    The axis reaches the values in ``covers`` too, which lets several charts share their limits.
    """

    label: str
    scale: Literal["linear", "whole", "log", "seconds", "share"] = "linear"
    least: float = 1e-300
    most: float = 1e300
    covers: Sequence[float] = ()


@dataclass(frozen=True, eq=False)
class Chart:
    """One pair of axes. ``levels`` are horizontal lines, and ``topic`` starts the file name."""

    topic: str
    title: str
    subtitle: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    style: Literal["lines", "points", "paths", "steps", "curves"] = "lines"
    levels: Sequence[tuple[float, str]] = ()
    caption: str = ""


@dataclass(frozen=True, eq=False)
class Surface:
    """``values`` (n,) at ``points`` (2, n) of a triangle.

    ``lattice`` is their unit coordinates, or None for scattered points, which are drawn as dots.
    """

    topic: str
    title: str
    subtitle: str
    points: Floats
    lattice: Floats | None
    values: Floats
    limits: tuple[float, float]
    signed: bool = False
    caption: str = ""


@dataclass(frozen=True)
class Cell:
    """A table cell with a second, quieter line.

    A ``route`` cell shows that route's marker, and one with a ``share`` is filled that far.
    ``code`` is text to paste, and ``bold`` marks a featured solver.
    """

    text: str
    note: str = ""
    route: bool = False
    share: float | None = None
    code: bool = False
    bold: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """``numeric`` lists the columns to set flush right, ``breaks`` the rows that start a set.

    A row of one cell is a subheading. ``kind`` is a class in the style sheet.
    """

    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    numeric: Sequence[int] = ()
    caption: str = ""
    breaks: Sequence[int] = ()
    kind: str = ""


@dataclass(frozen=True)
class Mark:
    """A route at one degree: its worst verdict, the accurate share, and the counts in words."""

    verdict: str
    share: float
    counts: str


@dataclass(frozen=True)
class MapRow:
    """A route's line in a verdict map. A mark is None where the route was not tried.

    ``cured`` counts the accurate trials too, and is empty unless the study was diagnosed.
    """

    route: str
    frontier: str
    accurate: str
    cured: str
    worst: str
    marks: Sequence[Mark | None]


@dataclass(frozen=True, eq=False)
class VerdictMap:
    """Routes by degree for the family in ``subtitle``: a table on the page, and a figure file.

    ``signs`` has the sign of each verdict that occurs, from best to worst.
    """

    subtitle: str
    degrees: Sequence[int]
    rows: Sequence[MapRow]
    signs: Mapping[str, str]
    caption: str = ""
    topic: str = "verdicts"
    title: str = "Worst verdict at each degree"


@dataclass(frozen=True, eq=False)
class Bars:
    """A bar for each label, in parts. ``counts`` has each part's length in every bar."""

    topic: str
    title: str
    subtitle: str
    labels: Sequence[str]
    counts: Mapping[str, Sequence[int]]
    unit: str
    caption: str = ""


@dataclass(frozen=True, eq=False)
class Plate:
    """Charts in two columns, as one figure."""

    topic: str
    title: str
    panels: Sequence[Chart]
    caption: str = ""
    subtitle: str = ""


@dataclass(frozen=True)
class Frontier:
    """One solver's bar: its length, that in words, and the arguments that got it so far."""

    solver: str
    degree: int
    label: str
    recipe: str
    kind: Literal["outside", "in-house", "featured"]


@dataclass(frozen=True, eq=False)
class Frontiers:
    """The league in ``subtitle``, on a scale up to degree ``top``.

    The page draws the bars itself, so that a recipe can be copied. It is a figure file too.
    """

    subtitle: str
    top: int
    bars: Sequence[Frontier]
    caption: str = ""
    topic: str = "frontiers"
    title: str = "Accurate up to which degree, and how"


Figure = Chart | Surface | VerdictMap | Bars | Plate | Frontiers


@dataclass(frozen=True, eq=False)
class Group:
    """What a section shows under one subheading. A ``folded`` one is closed until it is chosen."""

    title: str
    figures: Sequence[Figure] = ()
    tables: Sequence[Table] = ()
    map: VerdictMap | None = None
    note: str = ""
    folded: bool = False


@dataclass(frozen=True, eq=False)
class Section:
    """``name`` is the anchor and the word in the menu. Without groups a section is left out.

    ``opening`` is its answer, for a report that opens with this section.
    """

    name: str
    title: str
    lead: str
    groups: Sequence[Group]
    opening: "Opening | None" = None


@dataclass(frozen=True)
class Finding:
    """A number, what it counts, and a sentence or two."""

    figure: str
    headline: str
    detail: str


@dataclass(frozen=True, eq=False)
class Opening:
    """The answer to a study's question, more about it, arguments to paste, and its picture."""

    answer: str = ""
    detail: str = ""
    recipe: str = ""
    picture: Figure | None = None


def score_cell(part: int, whole: int, prefix: str = "", note: str = "") -> Cell:
    """Such as "3/4", filled that far."""
    return Cell(f"{prefix}{part}/{whole}", note, share=part / whole) if whole else Cell(NOTHING)


def table(
    headings: Sequence[str],
    rows: Sequence[Sequence[Cell | str]],
    numeric: Sequence[int] = (),
    caption: str = "",
) -> Table:
    """A Table whose plain cells are given as strings."""
    cells = [[c if isinstance(c, Cell) else Cell(c) for c in row] for row in rows]
    return Table(headings, cells, numeric, caption)


def named_table(
    lines: Sequence[Mapping[str, Cell | str]], in_words: Collection[str], caption: str = ""
) -> Table:
    """A Table of cells by heading, less its empty columns. All but ``in_words`` are numeric."""
    empty = "", NOTHING, Cell(NOTHING)
    headings = [h for h in lines[0] if any(line[h] not in empty for line in lines)]
    numeric = [place for place, heading in enumerate(headings) if heading not in in_words]
    return table(headings, [[line[h] for h in headings] for line in lines], numeric, caption)
