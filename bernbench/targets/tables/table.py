"""A Grid as a table of numbers: what is its title, what its header, and what each column holds."""

import re
from collections import Counter
from itertools import pairwise

from bernbench.errors import InvalidProblem
from bernbench.inputs import plural, some
from bernbench.targets.tables.cells import cell_at, content_of, is_value, value_columns
from bernbench.targets.tables.grid import SPACES, Grid, sample, split
from bernbench.targets.tables.numerals import is_number
from bernbench.text_files import Malformed, quoted

_HEADER_ROWS = 3
"""Groups, names and units."""
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")
_YEARS = range(1800, 2201)
LEAVE_OUT = "or put # and a space before a line to leave it out"


class DataTable:
    """Every row from the first with a value is data. ``notes`` say what else the file held.

    ``columns`` are the positions of those that have a name or a cell. ``contents`` has what those
    that mostly hold values hold. ``has_header`` settles whether a first row of numbers is names.
    ``joined`` has the last column of each date that fills several.
    """

    def __init__(self, grid: Grid, has_header: bool | None = None) -> None:
        self.grid, self.joined = grid, dict[int, int]()
        self.contents = value_columns(sample(grid.rows))
        if not self.contents:
            what = "numbers" if grid.rows else "rows"
            raise InvalidProblem(f"it has no {what}. Give a table with a row for each point.")
        start = self._start()
        self.rows, self.lines = grid.rows[start:], grid.lines[start:]
        beside = self._cut_notes_beside()
        width = Counter(map(len, self.rows)).most_common(1)[0][0]
        header = {} if has_header is False else self._header(start, width, bool(has_header))
        if has_header is not False and self._starts_with_names(bool(header), has_header):
            header = {self.lines[0]: self.rows[0]}
            self.rows, self.lines = self.rows[1:], self.lines[1:]
        if not self.rows:
            raise InvalidProblem("it has a header, but no rows. Give a row for each point.")
        self.header = list(header.values())
        lengths = Counter(map(len, self.rows))
        self._check_lengths(lengths)
        self.columns = [
            at
            for at in range(max(*lengths, *map(len, self.header), 0))
            if self.names(at) or any(row[at] for row in self.rows if len(row) > at)
        ]
        self.text_columns = [at for at in self.columns if at not in self.contents]
        skipped = sorted({*grid.lines[:start], *grid.remarks} - {*header})
        self.notes = [f"Skipped as text or comments: {some('line', skipped)}."] if skipped else []
        if beside:
            self.notes.append(
                f"Skipped as notes beside the table: cells in {some('line', beside)}."
            )
        if len(header) > 1 or any(is_number(name) for row in self.header for name in row):
            self.notes.append(f"The header is {some('line', [*header])}.")

    def _values(self, row: list[str]) -> list[bool]:
        """For each cell of a column of values that is not empty, whether it is a value."""
        cells = ((cell_at(row, at), held) for at, held in self.contents.items())
        return [is_value(cell, held) for cell, held in cells if cell]

    def _start(self) -> int:
        """The first row of numbers, or above it one that has lost a value and so must not go."""
        rows, least = self.grid.rows, min(2, len(self.contents))
        whole = (len(found := self._values(row)) >= least and all(found) for row in rows)
        start = next((at for at, is_whole in enumerate(whole) if is_whole), 0)
        while start and any(self._values(row := rows[start - 1])):
            if self.grid.delimiter == SPACES and len(row) > len(rows[start]) and row[0].isalpha():
                break  # Spaces split a title such as "Run 3 of May" too.
            start -= 1
        return start

    def _cut_notes_beside(self) -> list[int]:
        """Drop what stands right of the table, after an empty cell or with no value in its row."""
        width, cut = max(self.contents) + 1, []
        beyond = [at for at, row in enumerate(self.rows) if len(row) > width]
        if 2 * len(beyond) > len(self.rows):
            return []
        for at in beyond:
            if not self.rows[at][width] or not any(self.rows[at][:width]):
                self.rows[at] = self.rows[at][:width]
                cut.append(self.lines[at])
        if cut:
            kept = [at for at, row in enumerate(self.rows) if any(row)]
            self.rows, self.lines = [self.rows[at] for at in kept], [self.lines[at] for at in kept]
        return cut

    def _header(self, start: int, width: int, is_told: bool) -> dict[int, list[str]]:
        """The rows of names just above the data, by line; else a comment that names each column."""
        grid = self.grid
        found: dict[int, list[str]] = {}
        for at in reversed(range(max(start - _HEADER_ROWS, 0), start)):
            names = _with_units(grid.rows[at]) if grid.delimiter == SPACES else grid.rows[at]
            if len(names) == width - 1 and self._has_row_names(grid.lines[at], width, is_told):
                names = ["", *names]  # R and pandas give their row names no cell in the header.
            fits = len(names) == width if grid.delimiter == SPACES else len(names) >= min(2, width)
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
        return dict(sorted(found.items()))

    def _has_row_names(self, line: int, width: int, is_told: bool) -> bool:
        """Whether it is the first column that a header one cell short leaves out, not the last."""
        firsts, delimiter = [row[0] for row in self.rows], self.grid.delimiter
        text = self.grid.texts[line - 1] if self.grid.texts else ""
        if delimiter == SPACES:  # A printed frame has blanks above its index.
            row = self.grid.texts[self.lines[0] - 1]
            if text[: row.find(firsts[0]) + len(firsts[0]) + 1].isspace():
                return True
        if width < 3 or width - 1 not in self.contents or len({*firsts}) < len(firsts):
            return False
        if 0 not in self.contents or not all(map(str.isdigit, firsts)):
            return 0 not in self.contents
        if is_told or text.startswith('"') or not (delimiter in (SPACES, ",") or "0" in firsts):
            return True
        raise Malformed(
            line,
            f"it has {width - 1} names for {width} columns. Give --header if the first column "
            "numbers the rows, or --no-header if this is a title. Else name each column, and "
            "write decimals with a point.",
        )

    def _starts_with_names(self, has_names: bool, is_told: bool | None) -> bool:
        """Whether the first row of the data is a header. Raises Malformed where it may be."""
        row = self.rows[0]
        own = ((cell_at(row, at), held) for at, held in self.contents.items())
        texts = [cell for cell, held in own if cell and not is_value(cell, held)]
        if is_told or has_names:
            return bool(is_told) and (not has_names or bool(texts))
        if len(self.rows) > 1 and texts and not any(re.search(r"\d", cell) for cell in texts):
            return True
        numbers = self._whole_numbers(row)
        if numbers == [*range(len(row) - 1)] and numbers and not row[0]:  # pandas, with its index.
            return True
        if texts:
            doubt = f"{quoted(texts[0])} stands beside numbers"
        elif len(numbers) > 1 and len(self.rows) > 2 and self._may_name_columns(numbers):
            doubt = f"{quoted(', '.join(row))} counts up as columns do"
        else:
            return False
        raise Malformed(
            self.lines[0],
            f"{doubt}, so this may be a header or a row of data. Give --header or --no-header.",
        )

    def _whole_numbers(self, row: list[str]) -> list[int]:
        """A row's values, if they are all whole numbers that rise."""
        cells = [cell for at in self.contents if (cell := cell_at(row, at))]
        numbers = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,9}", cell)]
        is_rising = len(numbers) == len(cells) and all(a < b for a, b in pairwise(numbers))
        return numbers if is_rising else []

    def _may_name_columns(self, numbers: list[int]) -> bool:
        if numbers == [*range(len(numbers))]:
            return True
        later = [self._whole_numbers(row) for row in sample(self.rows[1:])]
        if all(number in _YEARS for number in numbers):
            return not any(own and all(number in _YEARS for number in own) for own in later)
        has_label = any(cell and not content_of(cell) for cell in self.rows[0])
        cells = (cell_at(row, at) for row in sample(self.rows[1:]) for at in self.contents)
        return has_label and not any(cell.isdigit() for cell in cells)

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
                    f"{advice if delimiter == ',' else 'Give each column one'}, {LEAVE_OUT}.",
                )

    def names(self, at: int) -> list[str]:
        return [name for row in self.header if (name := " ".join(cell_at(row, at).split()))]

    def label(self, at: int) -> str:
        """Such as "column 2 'height'"."""
        name = " ".join(self.names(at))
        place = (
            f"columns {at + 1} to {self.joined[at] + 1}"
            if at in self.joined
            else f"column {at + 1}"
        )
        return f"{place} {quoted(name)}" if name else place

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
        bare = name.lstrip("#% ")  # A header that starts with a mark was read as a comment.
        return self.called(bare) if bare != name else []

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


def _with_units(words: list[str]) -> list[str]:
    """Names that spaces have split, with each "(unit)" joined to its name again."""
    names: list[str] = []
    for word in words:
        if names and _UNIT.fullmatch(word) and not _UNIT.fullmatch(names[-1]):
            word = f"{names.pop()} {word}"
        names.append(word)
    return names
