"""Data from the columns of a table's file."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bernbench.errors import InvalidProblem
from bernbench.inputs import choice, flag, plural, read_file, some
from bernbench.numerics.arithmetic import Floats
from bernbench.targets.data import Data
from bernbench.targets.tables import calendar, columns, totals
from bernbench.targets.tables.cells import MISSING, cell_at, content_of
from bernbench.targets.tables.clean import head_of, read_clean
from bernbench.targets.tables.grid import Grid, read_grid, sample
from bernbench.targets.tables.numerals import MARKS, readings
from bernbench.targets.tables.table import DataTable
from bernbench.text_files import Malformed, joined, quoted
from bernbench.unpacking import unpacked

Column = str | int
_FLAGS = "header", "skip_missing", "transpose"
_CHOICES = {"dates": (*calendar.ORDERS, *calendar.CLOCK_DAYS, "none"), "totals": ("skip", "keep")}
_FEW_ROWS = 3
"""A table of at most this many rows, with more columns of numbers, may be lying on its side."""


class Columns(NamedTuple):
    """What was read: the positions ``x``, ``y`` and ``weights``, and the values of all in turn."""

    table: DataTable
    x: list[int]
    y: list[int]
    weights: list[int]
    values: list[Floats]
    lines: Any
    dates: bool


@dataclass(frozen=True)
class DataFile:
    """A file, and what to read of it. ``read_data`` explains the fields.

    Columns and the sheet are names, or numbers as text. ``name`` labels the Data.
    """

    file: str
    x: tuple[str, ...] = ()
    y: str | None = None
    weights: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    name: str | None = None
    header: bool | None = None
    dates: str | None = None
    skip_missing: bool | None = None
    totals: str | None = None
    transpose: bool | None = None

    @staticmethod
    def of(file: str, x: object = None, decimal: object = None, **others: object) -> "DataFile":
        """From what a user gave."""
        several = x if isinstance(x, list | tuple) else [] if x is None else [x]
        if decimal is not None:
            words = {mark: word for word, mark in MARKS.items()} | {"dot": "point"}
            decimal = words.get(str(decimal)) or choice("decimal", decimal, MARKS)
        named = {key: _checked(key, value) for key, value in others.items() if value is not None}
        x = tuple(_checked("x", each) for each in several)
        return DataFile(file, x, decimal=decimal, **named)

    def read(self, content: bytes) -> Data:
        """The Data in the file's ``content``. Its ``source`` says what was read."""
        table, x, y, w, values, lines, dates = self.chosen(content)
        points = values[0] if len(x) == 1 else np.column_stack(values[: len(x)])
        try:
            data = Data(
                points, *values[len(x) :], name=self.name or Path(self.file).name, lines=lines
            )
        except InvalidProblem as error:
            raise InvalidProblem(f"{self.file}: {error}") from None
        data.dates = dates
        data.source = {
            "file": self.file,
            "sheet": table.grid.sheet,
            "lines": [int(lines[0]), int(lines[-1])],
            "x": [table.label(at) for at in x],
            "y": table.label(y[0]),
            "weights": table.label(w[0]) if w else None,
            "unused": table.listing([at for at in table.columns if at not in (*x, *y, *w)]),
            "axes": [" ".join(table.names(at)) for at in (*x, *y)],
            "notes": table.notes,
        }
        return data

    def chosen(self, content: bytes, needs_y: bool = True) -> Columns:
        """The chosen columns of the file's ``content``."""
        try:
            content = unpacked(content)
            return self._of_clean(content, needs_y) or self._of_any(content, needs_y)
        except InvalidProblem as error:
            raise InvalidProblem(f"{self.file}: {error}") from None
        except MemoryError:
            raise InvalidProblem(
                f"{self.file}: memory ran out in reading it. Keep fewer rows or columns, or write "
                "it as plain numbers with no gaps, which takes far less."
            ) from None

    def _of_clean(self, content: bytes, needs_y: bool) -> Columns | None:
        if self.transpose or (head := head_of(content)) is None:
            return None
        with suppress(InvalidProblem):
            reading, x, y, w = self._layout(head, needs_y)
            table, dates = reading.table, len(x) == 1 and reading.holds_dates(x[0])
            values = read_clean(content, reading, x + y + w)
            if values and not self._sums(table, values[: len(x + y)]):
                lines = np.arange(len(values[0])) + table.lines[0]
                table.notes += ["x is read as dates."] if dates else []
                return Columns(table, x, y, w, values, lines, dates)
        return None

    def _layout(
        self, content: bytes, needs_y: bool
    ) -> tuple[columns.ColumnReader, list[int], list[int], list[int]]:
        grid = read_grid(content, self.sheet)
        if grid.delimiter == "," and self._is_one_column(grid, needs_y):
            grid = read_grid(content, delimiter="\t")
        if self.transpose is None and needs_y and not (self.x or self.y):
            _check_upright(grid)
        table = DataTable(grid.transposed() if self.transpose else grid, self.header)
        x = [table.find("x", name) for name in self.x]
        y = [] if self.y is None else [table.find("y", self.y)]
        w = [] if self.weights is None else [table.find("weights", self.weights)]
        columns.join_times(table, x + y + w)
        if needs_y:
            x, *y = columns.choose(table, x, y, w)
        else:
            x = x or columns.choose_x(table)
        return columns.ColumnReader(table, MARKS.get(self.decimal or ""), self.dates), x, y, w

    def _is_one_column(self, grid: Grid, needs_y: bool) -> bool:
        """Whether the commas are inside numbers, as 1,5 can be one cell or two."""
        if "2" in (*self.x, self.y) or (needs_y and self.decimal != "comma"):
            return False
        lines = [line for line in sample(grid.lines) if "," in grid.texts[line - 1]]
        if self.decimal == "comma" and not needs_y:  # Then a name may have a comma too.
            lines = lines[1:] or lines
        found = [readings(grid.texts[line - 1].strip()) for line in lines]
        if not (found and all(found)):
            return False
        if self.decimal:
            return all(MARKS[self.decimal] in each for each in found)
        raise Malformed(
            lines[0],
            f"{quoted(grid.texts[lines[0] - 1])} can be one number or two. Give --decimal comma "
            "or --decimal point, or name both columns in a header.",
        )

    def _of_any(self, content: bytes, needs_y: bool) -> Columns:
        reading, x, y, w = self._layout(content, needs_y)
        table, used = reading.table, x + y + w
        for row in reversed(self._settle_totals(table, totals.labelled(table))):
            del table.rows[row], table.lines[row]
        dates = len(x) == 1 and reading.holds_dates(x[0])
        values = [reading.days(at) if dates and at in x else reading.numbers(at) for at in used]
        faults = [~np.isfinite(own) & (values[-1] != 0 if w else True) for own in values]
        kept = np.ones(len(table.rows), dtype=bool)
        for at, bad in zip(used, faults, strict=True) if self.skip_missing else ():
            for row in np.flatnonzero(bad).tolist():
                kept[row] &= not MISSING.fullmatch(cell_at(table.rows[row], at))
        lines = np.array(table.lines)
        if left_out := lines[~kept].tolist():
            rows = f"{len(left_out):,} {plural('row', len(left_out))}"
            table.notes.append(f"Left out {rows} with a missing value: {some('line', left_out)}.")
        sums = [row for row in self._sums(table, values[: len(x + y)]) if kept[row]]
        kept[self._settle_totals(table, sums)] = False
        for at, bad in zip(used, faults & kept, strict=True):
            if bad.any():
                raise reading.complaint(at, np.flatnonzero(bad).tolist())
        if not kept.any():
            raise InvalidProblem("every row lacks a value. Choose other columns.")
        return Columns(table, x, y, w, [own[kept] for own in values], lines[kept], dates)

    def _sums(self, table: DataTable, values: list[Floats]) -> list[int]:
        return [] if self.totals == "keep" else totals.summing(values, bool(table.text_columns))

    def _settle_totals(self, table: DataTable, rows: list[int]) -> list[int]:
        """Those of these rows that are to be left out."""
        if self.totals == "keep" or not rows:
            return []
        if self.totals is None:
            raise Malformed(
                table.lines[rows[0]],
                f"{quoted(', '.join(table.rows[rows[0]]))} seems to be a total of other rows. "
                "Give --totals skip to leave it out, or --totals keep if it is a point.",
            )
        table.notes.append(f"Left out as totals: {some('line', [table.lines[k] for k in rows])}.")
        return rows


def _check_upright(grid: Grid) -> None:
    has_header = any(
        len(row) > 1 and not any(map(content_of, row)) for row in grid.rows[:_FEW_ROWS]
    )
    if has_header or len(grid.rows) > 2 * _FEW_ROWS:
        return
    counts = [sum(bool(content_of(cell)) for cell in row) for row in grid.rows]
    counts = [count for count in counts if count > 1]
    if 1 < len(counts) <= _FEW_ROWS and min(counts) > len(counts) + 1:
        raise InvalidProblem(
            f"it has {len(counts)} rows of {min(counts):,} numbers, so its points may run along "
            "the rows. Give --transpose if they do, and else --no-transpose."
        )


def as_table(data: Data, file: str) -> tuple[DataFile, bytes]:
    """A CSV file from which the same Data are read again, to the last bit."""
    x = ("x",) if data.dimension == 1 else tuple(f"x{k + 1}" for k in range(data.dimension))
    weights = None if data.weights is None else "weights"
    columns = [part for part in (data.x, data.y, data.weights) if part is not None]
    lines = [",".join(filter(None, (*x, "y", weights)))]
    lines += (",".join(map(repr, row)) for row in np.column_stack(columns).tolist())
    return DataFile(file, x, "y", weights, name=data.name, totals="keep"), joined(lines)


def _checked(key: str, given: object) -> Any:
    if key in _FLAGS:
        return flag(key, given)
    if key in _CHOICES:
        return choice(key, given, _CHOICES[key])
    if isinstance(given, bool) or not isinstance(given, str | int | np.integer):
        raise InvalidProblem(f"{key} takes a name, or a number from 1, not {given!r:.60}.")
    return str(given)


def read_data(
    path: str | os.PathLike[str],
    x: Column | Sequence[Column] | None = None,
    y: Column | None = None,
    weights: Column | None = None,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    dates: str | None = None,
    skip_missing: bool = False,
    totals: str | None = None,
    transpose: bool | None = None,
) -> Data:
    """Read points from a text table or an .xlsx workbook, as ``bernbench fit`` does.

    Text may be UTF-8, UTF-16 or Windows-1252, with any line ends. Cells are separated by commas,
    semicolons, tabs, spaces or bars, or as Excel's ``sep=`` line says. Numbers may have a decimal
    point or comma, an exponent with e or D, and thousands as in 1,234.5 or 1.234,5. Between
    semicolons 1,234 is 1.234. 1.234 is taken as a decimal, except between semicolons in a column
    that has whole numbers too. A header may have up to three rows, or be a comment as
    ``numpy.savetxt`` writes it. A workbook gives the saved values of its formulas.

    A date's time, PM and offset may have columns of their own. A year of two digits is 1969 to
    2068. A time of day or a duration counts from 1970-01-01.

    Args:
        path: The file. Its encoding, delimiter, title and header are told from its content.
        x: A column's name, or its number from 1; on a simplex, a list. By default the one
            called x, else the first of numbers or dates that does not just count the rows.
        y: The column of values. By default the next one.
        weights: The column of weights. By default there are none.
        sheet: A sheet's name or number. By default the only one with a table of numbers.
        decimal: "point" or "comma", where the file leaves open what 1,234 means.
        header: Whether a first row of numbers, such as 2023, 2024, names the columns.
        dates: "day-first", "month-first" or "year-first", where the column leaves open what
            01/02/2024 means. "none" takes 20240131 as a plain number. "next-day" or "same-day"
            says whether times of day that turn back have passed midnight.
        skip_missing: Leave out the rows in which a chosen cell is empty, NA or the like.
        totals: "skip" or "keep", for a row that seems to be a total of others.
        transpose: Whether the points run along the rows.

    Each keyword is also a flag of ``bernbench fit``, which is what messages call it.

    Returns:
        The Data. Its ``source`` says which lines and columns were read.

    Raises:
        InvalidProblem: If the file is ambiguous or a row lacks a number. It names the line.

    Examples:
        >>> import pathlib, bernbench as bb
        >>> _ = pathlib.Path("growth.csv").write_text("day;height\\n0;0,5\\n1;2,25\\n")
        >>> bb.read_data("growth.csv", y="height").y.tolist()
        [0.5, 2.25]
    """
    layout = {"sheet": sheet, "header": header, "transpose": transpose}
    rows = {"dates": dates, "skip_missing": skip_missing, "totals": totals}
    asked = DataFile.of(os.fspath(path), x, decimal, y=y, weights=weights, **layout, **rows)
    return asked.read(read_file(asked.file))
