"""A Grid as a table of numbers: what is its title, what its header, and what each column holds."""

import re
from collections import Counter
from contextlib import suppress

import numpy as np

from bernbench.bases.arithmetic import Floats
from bernbench.errors import InvalidProblem
from bernbench.inputs import plural, some
from bernbench.targets.tables.grid import SPACES, Grid, sample, split
from bernbench.targets.tables.numerals import NumberStyle, grouped, is_number
from bernbench.text_files import Malformed, quoted

_HEADER_ROWS = 3
"""Groups, names and units."""
_NO_VALUE = re.compile(r"[-+]?(nan|inf(inity)?)|n/?a|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")
_LEAVE_OUT = "or put # before a line to leave it out"


class DataTable:
    """Every row from the first with a value is data. ``notes`` say what else the file held.

    ``columns`` are the positions of those that have a name or a cell, and ``numeric`` of those
    that mostly hold numbers.
    """

    def __init__(self, grid: Grid, decimal: str | None = None) -> None:
        self.grid = grid
        self.numeric = _numeric_columns(sample(grid.rows))
        start = self._start()
        self.rows, self.lines = grid.rows[start:], grid.lines[start:]
        lengths = Counter(map(len, self.rows))
        header = self._header(start, lengths.most_common(1)[0][0])
        self.header = list(header.values())
        self._check_lengths(lengths)
        self.columns = [
            at
            for at in range(max(*lengths, *map(len, self.header), 0))
            if self.names(at) or any(row[at] for row in self.rows if len(row) > at)
        ]
        cells = (_cell(row, at) for row in sample(self.rows) for at in self.numeric)
        self.style = NumberStyle.of(cells, grid.delimiter, decimal)
        skipped = sorted({*grid.lines[:start], *grid.remarks} - {*header})
        self.notes = [f"Skipped as text or comments: {some('line', skipped)}."] if skipped else []
        if len(header) > 1:
            self.notes.append(f"The header is {some('line', [*header])}.")

    def _start(self) -> int:
        """The first row of numbers, or above it one that has lost a value and so must not go."""
        rows = self.grid.rows

        def is_whole(row: list[str]) -> bool:
            cells = [_cell(row, at) for at in self.numeric if _cell(row, at)]
            return len(cells) >= min(2, len(self.numeric)) and all(map(_is_value, cells))

        start = next((at for at, row in enumerate(rows) if is_whole(row)), 0)
        while start and any(_is_value(_cell(rows[start - 1], at)) for at in self.numeric):
            row = rows[start - 1]
            if self.grid.delimiter == SPACES and len(row) > len(rows[start]) and row[0].isalpha():
                break  # Spaces split a title such as "Run 3 of May" too.
            start -= 1
        return start

    def _header(self, start: int, width: int) -> dict[int, list[str]]:
        """The rows of names just above the data, by line; else a comment that names each column."""
        grid = self.grid
        found: dict[int, list[str]] = {}
        for at in reversed(range(max(start - _HEADER_ROWS, 0), start)):
            names = _with_units(grid.rows[at]) if grid.delimiter == SPACES else grid.rows[at]
            if len(names) == width - 1 > 1 and self._counts_rows():
                names = ["", *names]  # R gives its row numbers no cell in the header.
            fits = len(names) == width if grid.delimiter == SPACES else len(names) > 1
            apart = grid.lines[at] + 1 not in found or any(map(is_number, names))
            if not fits or (found and apart):
                break
            found[grid.lines[at]] = names
        above = [line for line in grid.remarks if line < self.lines[0]]
        for line in above[-1:] if not found else ():
            for delimiter in (grid.delimiter or "\t", SPACES):
                names = _with_units(split(grid.remarks[line].lstrip("#% "), delimiter))
                if len(names) == width and not all(map(is_number, names)):
                    return {line: names}
        if not found:
            self._check_first_row()
        return dict(sorted(found.items()))

    def _counts_rows(self) -> bool:
        return all(row[0] == str(count) for count, row in enumerate(self.rows, 1))

    def _check_first_row(self) -> None:
        for cell in (_cell(self.rows[0], at) for at in self.numeric):
            if cell and not _is_value(cell):
                raise Malformed(
                    self.lines[0],
                    f"{quoted(cell)} stands beside numbers, so this may be a header or a row of "
                    "data. Put # before a header or a title, or correct the row.",
                )

    def _check_lengths(self, lengths: Counter[int]) -> None:
        """A cell too many or too few shifts the others, unless delimiters keep its place."""
        delimiter = self.grid.delimiter
        named = max(map(len, self.header), default=0)
        if delimiter == SPACES:
            usual, what = lengths.most_common(1)[0][0], "most rows have"
        elif delimiter == ",":
            usual = named or min((n for n in lengths if n > 1), default=1)
            what = "the header has" if named else "others have"
        else:
            return
        for row, line in zip(self.rows, self.lines, strict=True) if {*lengths} != {usual} else ():
            if any(map(is_number, row[usual:])) or (delimiter == SPACES and len(row) < usual):
                advice = "Write decimals with a point and no commas in a number"
                raise Malformed(
                    line,
                    f"it has {len(row)} {plural('cell', len(row))}, but {what} {usual}. "
                    f"{advice if delimiter == ',' else 'Give each column one'}, {_LEAVE_OUT}.",
                )

    def names(self, at: int) -> list[str]:
        return [name for row in self.header if (name := " ".join(_cell(row, at).split()))]

    def label(self, at: int) -> str:
        """Such as "column 2 'height'"."""
        name = " ".join(self.names(at))
        return f"column {at + 1} {quoted(name)}" if name else f"column {at + 1}"

    def listing(self, columns: list[int]) -> str:
        first = ", ".join(map(self.label, columns[:12]))
        return f"{first}, …" if len(columns) > 12 else first

    def called(self, name: str) -> list[int]:
        """The columns with this name: as it is spelled, else in any case, else without a unit."""
        spellings = {at: [*self.names(at), " ".join(self.names(at))] for at in self.columns}
        for fold in (str, str.casefold, lambda text: _UNIT.sub("", text).casefold()):
            wanted = " ".join((name if fold is str else name.casefold()).split())
            found = [at for at, names in spellings.items() if wanted in map(fold, names)]
            if wanted and found:
                return found
        return []

    def find(self, role: str, given: str) -> int:
        """The column that has this name, or else this number from 1."""
        found = self.called(given) or [at for at in self.columns if str(at + 1) == given.strip()]
        if len(found) > 1:
            raise InvalidProblem(f"{role} can be {self.listing(found)}. Give its number.")
        if not found:
            raise InvalidProblem(
                f"there is no column {quoted(given)} for {role}. Give the name or the number of "
                f"one of: {self.listing(self.columns)}."
            )
        return found[0]

    def numbers(self, at: int) -> Floats:
        """The column's values. Raises InvalidProblem unless every row has a finite one."""
        cells = [row[at] if len(row) > at else "" for row in self.rows]
        style = self.style
        if "," not in (style.named, *style.shown) and style.delimiter != ";":
            with suppress(ValueError):  # Most files need no more than Python's own reading.
                if np.isfinite(values := np.array(cells, float)).all() and "_" not in "".join(
                    cells
                ):
                    return values
        plain = style.plain(cells, self.lines, "Give decimal (--decimal) as 'point' or 'comma'.")
        values = np.array([number or "nan" for number in plain], float)
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise InvalidProblem(self._complaint(at, cells[bad[0]], bad.tolist()))
        self.notes += filter(None, [grouped(cells, plain)])
        return values

    def _complaint(self, at: int, cell: str, bad: list[int]) -> str:
        what = f"has {quoted(cell)}, which is no finite number," if cell else "is empty"
        lines = [self.lines[row] for row in bad]
        more = f" There is no number in {some('line', lines[1:])} either." if lines[1:] else ""
        advice = f"Correct that, {_LEAVE_OUT}."
        if self.style.named and is_number(cell):
            advice = f"Is the decimal mark really {self.style.named!r}?"
        elif re.match(r"\d+([-/.])\d+\1\d|\d+:\d\d", cell):
            advice = "Give dates and times as numbers, such as the days since the first."
        if at not in self.numeric and len(self.numeric) > 1:
            advice = f"Choose x and y from: {self.listing(self.numeric)}."
        elif not cell and self.grid.sheet is not None:
            advice += " A formula has a value only once a spreadsheet program has saved it."
        return f"{self.label(at)} {what} in line {lines[0]}.{more} {advice}"


def _cell(row: list[str], at: int) -> str:
    return row[at] if at < len(row) else ""


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_NO_VALUE.fullmatch(cell))


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    numbers = [[at for at, cell in enumerate(row) if is_number(cell)] for row in rows]
    most = min(2, max(map(len, numbers), default=0))
    if not most:
        raise InvalidProblem(
            f"it has no {'numbers' if rows else 'rows'}. Give a table with a row for each point."
        )
    counted = [found for found in numbers if len(found) >= most]
    counts = Counter(at for found in counted for at in found)
    return sorted(at for at, count in counts.items() if 2 * count >= len(counted))


def _with_units(words: list[str]) -> list[str]:
    """Names that spaces have split, with each "(unit)" joined to its name again."""
    names: list[str] = []
    for word in words:
        if names and _UNIT.fullmatch(word) and not _UNIT.fullmatch(names[-1]):
            word = f"{names.pop()} {word}"
        names.append(word)
    return names
