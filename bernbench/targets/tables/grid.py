"""The cells of a text table or of a workbook's sheet, before anything is made of them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any

from bernbench.errors import InvalidProblem, ignoring
from bernbench.inputs import choice
from bernbench.targets.tables.cells import content_of
from bernbench.targets.tables.numerals import is_number
from bernbench.text_files import Malformed, decode

SPACES = " "
_DELIMITERS = "\t", ";", ",", "|", SPACES
"""Where two split a file equally well, the earlier one is taken."""
_SAMPLE = 200
"""Rows, from all over the file, that decide its delimiter and which columns hold numbers."""
# A comment, which no error such as #N/A is; a code fence; or a ruled line.
_REMARK = re.compile(
    r"\s*(#(?!N/?[AV]\b|[A-Z/0]+[!?]|GETTING_|#{3,}\s*[,;\t\d])|%|```|[|+: ]*[-=]{3}[-=|+: ]*$)"
)
_COMMENT = re.compile(r"\s*#(\s(?!of\b)|$)")
"""A # and a space always start a comment, so that any line can be left out. "# of" is a label."""
_LONGEST = csv.field_size_limit() // 2
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')


@dataclass
class Grid:
    """The rows that are not empty, without empty cells at their ends, and the line of each.

    ``remarks`` are the comments, by line. A sheet has no ``delimiter``, and no lines as ``texts``.
    """

    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    remarks: dict[int, str] = field(default_factory=dict)
    delimiter: str = ""
    sheet: str | None = None
    texts: list[str] = field(default_factory=list)

    def add(self, line: int, cells: list[str]) -> None:
        cells = list(map(str.strip, cells))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            self.rows.append(cells)
            self.lines.append(line)

    def transposed(self) -> "Grid":
        """Each column as a row, whose line is then the column's number."""
        turned = Grid(delimiter="\t", sheet=self.sheet)
        width = max(map(len, self.rows), default=0)
        long_rows = [row for row in self.rows if 2 * len(row) > width]  # A title is no column.
        for number, cells in enumerate(zip_longest(*long_rows, fillvalue=""), 1):
            turned.add(number, list(cells))
        return turned


def sample(rows: list[Any]) -> list[Any]:
    return rows[:: len(rows) // _SAMPLE + 1]


def read_grid(content: bytes, sheet: str | None = None, delimiter: str = "") -> Grid:
    """The content decides whether it is a workbook, whatever the file's name."""
    if content.startswith(b"PK\x03\x04"):
        return _of_workbook(content, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidProblem("it is an .xls file, or has a password. Save it as .xlsx or CSV.")
    if sheet is not None:
        raise InvalidProblem("it is text, and has no sheets. Leave out the sheet.")
    lines = re.split(r"\r*\n|\r", decode(content))
    grid = Grid(delimiter=delimiter, texts=lines)
    if told := re.fullmatch(r'"?sep=([^"])"?[,;\s]*', lines[0], re.IGNORECASE):  # Excel's own hint.
        grid.delimiter, lines[0] = told[1], ""
    marked = {at: line for at, line in enumerate(lines) if _REMARK.match(line)}
    some = sample([line for at, line in enumerate(lines) if line.strip() and at not in marked])
    if not any(re.search(r"\d", line) for line in some):  # Every row's label may start with a mark.
        some += sample([*marked.values()])
    grid.delimiter = grid.delimiter or max(_DELIMITERS, key=lambda mark: _merit(some, mark))
    others = [split(line[:_LONGEST], grid.delimiter) for line in some if not _REMARK.match(line)]
    for at, line in marked.items():
        if not _is_labelled_row(split(line[:_LONGEST], grid.delimiter), others):
            grid.remarks[at + 1], lines[at] = line.strip(), ""
    for number, cells in _records(lines, grid.delimiter):
        grid.add(number, cells)
    return grid


def _is_labelled_row(cells: list[str], others: list[list[str]]) -> bool:
    """Whether a line that starts with # or % is a row like ``others``, with that in its label."""
    if _COMMENT.match(cells[0]) or sum(bool(content_of(cell)) for cell in cells[1:]) < 2:
        return False
    rows = [row for row in others if sum(bool(content_of(cell)) for cell in row) > 1]
    return all(not content_of(row[0]) for row in rows) and len(cells) in {
        *map(len, rows or [cells])
    }


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    return [cell.strip() for cell in next(_records([line], delimiter))[1]]


def _records(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == SPACES:
        for number, line in enumerate(lines, 1):
            yield number, [inner or bare for inner, bare in _WORD.findall(line)]
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            long = [cell for cell in cells if "\n" in cell] if reader.line_num > first else ()
            for line in "\n".join(long).splitlines() if long else ():
                if sum(bool(content_of(cell.strip())) for cell in line.split(delimiter)) > 1:
                    raise csv.Error  # A cell of several lines must hide no row.
            yield first, cells
            first = reader.line_num + 1
    except csv.Error:
        raise Malformed(
            first, "a cell runs on over what may be rows. End its quotation on this line."
        ) from None


def _merit(lines: list[str], delimiter: str) -> int:
    """Rows gain by having two cells and up to two numbers. They lose by a cell that is several
    numbers, and by a length unlike the others'."""
    rows = [split(line[:_LONGEST], delimiter) for line in lines]
    merit = max(Counter(map(len, rows)).values(), default=0)
    for row in (row for row in rows if len(row) > 1):
        others = [cell for cell in row if not content_of(cell)]
        parts = ([*filter(None, re.split(r"[\s,;|]+", cell))] for cell in others)
        joined = any(each and all(map(is_number, each)) for each in parts)
        merit += 2 + min(len(row) - len(others), 2) - 2 * joined
    return merit


def _of_workbook(content: bytes, wanted: str | None) -> Grid:
    sheets = _sheets(content)
    if wanted is not None:
        numbered = {str(at): name for at, name in enumerate(sheets, 1) if str(at) not in sheets}
        return sheets[numbered.get(wanted.strip()) or choice("sheet", wanted, sheets)]
    for least in (2, 1):
        tables = [name for name, grid in sheets.items() if _has_rows_of(grid, least)]
        if len(tables) > 1:
            raise InvalidProblem(
                f"the sheets {', '.join(map(repr, tables))} all hold numbers. Choose one as sheet."
            )
        if tables:
            return sheets[tables[0]]
    return next((grid for grid in sheets.values() if grid.rows), Grid())


def _has_rows_of(grid: Grid, numbers: int) -> bool:
    found = (row for row in sample(grid.rows) if sum(bool(content_of(c)) for c in row) >= numbers)
    return len(list(islice(found, 2))) == 2


def _sheets(content: bytes) -> dict[str, Grid]:
    """Formulas have the values that were saved with them."""
    import openpyxl

    found = {}
    try:
        with ignoring(Warning):  # On styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                grid = found[sheet.title] = Grid(sheet=sheet.title)
                sheet.reset_dimensions()  # Some programs state too few rows.
                rows = [[*map(_text, values)] for values in sheet.iter_rows(values_only=True)]
                others = [row for row in sample(rows) if row and not _REMARK.match(row[0])]
                for line, cells in enumerate(rows, 1):
                    if cells and _REMARK.match(cells[0]) and not _is_labelled_row(cells, others):
                        grid.remarks[line] = "\t".join(cells).strip()
                    else:
                        grid.add(line, cells)
    except MemoryError:
        raise
    except Exception:  # openpyxl passes on whatever zipfile and the XML parser raise.
        raise InvalidProblem("it is no .xlsx workbook, or a damaged one. Save it as CSV.") from None
    return found


def _text(value: Any) -> str:
    """A float gets an exponent, so that its point cannot be taken to group thousands."""
    text = "" if value is None else str(value)
    return f"{text}e0" if isinstance(value, float) and text[-4:-3] == "." else text
