"""Chooses a table's columns, and reads their values."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bernbench.errors import InvalidProblem
from bernbench.inputs import some
from bernbench.numerics.arithmetic import Floats
from bernbench.targets.tables import calendar
from bernbench.targets.tables.cells import MISSING, Content, are_names, cell_at
from bernbench.targets.tables.grid import SPACES, sample
from bernbench.targets.tables.numerals import NumberStyle, grouped, is_number, without_unit
from bernbench.targets.tables.table import LEAVE_OUT, DataTable
from bernbench.text_files import Malformed, quoted

_COUNTER = re.compile(
    r"#|(s\.? ?)?no\.?|nr\.?|index|idx|row([ _]?(no|num|number))?|obs|unnamed: 0", re.IGNORECASE
)
_IDENTIFIER = re.compile(r"(.*[ _])?id", re.IGNORECASE)
_UNITS = re.compile(r"[kcmµun]?[mglLsVAW]|min|h|d|in|ft|lb|oz|%|°[CF]|[kM]?(Hz|Pa)")
"""Where spaces part the cells, a column of these words holds its neighbour's units."""
_TIME_PART = re.compile(
    r"\d\d?:\d\d.*|[ap]\.?m\.?|Z|UTC|GMT|[-+](0\d|1[0-4]):?(00|30|45)|[-+]0\d|\+1[0-4]", re.I
)
"""A clock, its half of the day, or its zone, as far as a column of numbers would not look so."""


def choose(table: DataTable, x: list[int], y: list[int], taken: list[int]) -> tuple[list[int], int]:
    """The x and y that are named; else those called so; else the first columns of values.

    Where only x is named, y is the next one.
    """
    if twice := [at for at in x + y if (x + y).count(at) > 1]:
        raise InvalidProblem(f"{table.label(twice[0])} is chosen twice. Choose another.")
    called = [[at for at in table.called(name) if at not in x + y + taken] for name in "xy"]
    if all(given or len(found) == 1 for given, found in zip((x, y), called, strict=True)):
        return x or called[0], (y or called[1])[0]
    needed = (not x) + (not y)
    left = [at for at in table.columns if at not in x + y + taken]
    if len(left) < needed:
        raise InvalidProblem(
            f"it has only {table.listing(table.columns)}. x and y need one each, apart by "
            "commas, semicolons, tabs or spaces."
        )
    values = [at for at in left if at in table.contents]
    if len(values) > needed and labels_the_rows(table, values[0]):
        values = values[1:]
    if x:
        values = [at for at in values if at > max(x)][:1] or values
    has_labels_first = any(at not in table.contents for at in left[:needed])
    if len(values) < needed:
        values = left  # Reading them will name what is wrong.
    elif len(values) > needed and (x or has_labels_first):
        raise InvalidProblem(f"choose x and y from: {_choices(table)}")
    start = max(x) if x and max(x) < values[0] else -1
    _check_passed_over(table, [at for at in left if start < at < values[needed - 1]])
    x = x or [values.pop(0)]
    return x, (y or values)[0]


def choose_x(table: DataTable) -> list[int]:
    """The column called x, else the first of values."""
    if called := table.called("x"):
        return called[:1]
    x = min(table.contents, key=lambda at: (labels_the_rows(table, at), at))
    _check_passed_over(table, [at for at in table.columns if at < x], "--x")
    return [x]


def _choices(table: DataTable, flags: str = "--x and --y") -> str:
    return f"{table.listing([*table.contents])}. Name your choice with {flags}."


def _check_passed_over(table: DataTable, passed: list[int], flags: str = "--x and --y") -> None:
    """Only labels are passed over. Any other column may be the one that is meant."""
    for at in passed:
        cells = [cell_at(row, at) for row in sample(table.rows)]
        is_blank = not any(cells) and table.grid.sheet is None  # A sheet may have unsaved formulas.
        if not (at in table.contents or is_blank or labels_the_rows(table, at) or are_names(cells)):
            raise InvalidProblem(
                f"{table.label(at)} has {quoted(cells[0])}, and is neither values nor plainly "
                "labels. If it is to be used, write it as numbers or as dates like 2024-01-31 "
                f"13:30+01:00. Else choose from: {_choices(table, flags)}"
            )


def labels_the_rows(table: DataTable, at: int) -> bool:
    """Whether a column is row numbers or identifiers, going by its name."""
    name = " ".join(table.names(at))
    if not table.header or table.contents.get(at, Content.NUMBER) != Content.NUMBER:
        return False
    cells = [cell_at(row, at) for row in sample(table.rows)]
    is_counter = all(map(str.isdigit, cells)) and (not name or _COUNTER.fullmatch(name))
    return bool(is_counter or _IDENTIFIER.fullmatch(name))


def join_times(table: DataTable, named: list[int]) -> None:
    """Take into each date the next columns that hold its time, PM or zone, unless ``named``."""
    start = -1
    for at in [*table.columns]:
        pairs = [
            (cell_at(row, start), cell_at(row, at)) for row in sample(table.rows) if start >= 0
        ]
        fitting = [pair for pair in pairs if _TIME_PART.fullmatch(pair[1])]
        if at in named or 2 * sum(calendar.is_date(_joined(*p)) for p in fitting) <= len(pairs):
            start = at if table.contents.get(at) == Content.DATE else -1
            continue
        for row in (row for row in table.rows if len(row) > start):
            row[start] = _joined(row[start], cell_at(row, at))
        table.joined[start] = at
        table.columns.remove(at)
        table.contents.pop(at, None)


def _joined(date: str, part: str) -> str:
    """A spreadsheet gives a date the time 00:00:00, which yields to the real one."""
    whole = re.sub(r"[ T]00:00:00 (?=\d+:)", " ", f"{date} {part}")
    return next(filter(MISSING.fullmatch, (date, part)), whole)


@dataclass
class ColumnReader:
    """Reads columns of a table. ``decimal`` and ``dates`` are what the user said of them."""

    table: DataTable
    decimal: str | None
    dates: str | None

    def __post_init__(self) -> None:
        table = self.table
        cells = (cell_at(row, at) for row in sample(table.rows) for at in table.contents)
        self.style = NumberStyle.of(cells, table.grid.delimiter, self.decimal)

    def cells(self, at: int) -> list[str]:
        return [row[at] if len(row) > at else "" for row in self.table.rows]

    def holds_dates(self, at: int) -> bool:
        if self.table.contents.get(at) == Content.DATE:
            return True
        compact = (calendar.COMPACT.fullmatch(c) or MISSING.fullmatch(c) for c in self.cells(at))
        return self.dates != "none" and at in self.table.contents and all(compact)

    def days(self, at: int) -> Floats:
        """A column of dates, with NaN for what is no date."""
        table = self.table
        days, order = calendar.days_of(self.cells(at), table.lines, self.dates)
        said = f"x is read as dates, {order}." if order else "x is read as dates."
        if table.contents[at] != Content.DATE:
            said += " Give --dates none if it holds plain numbers."
        table.notes.append(said)
        return days

    def numbers(self, at: int) -> Floats:
        """A column of numbers, with NaN for what is no number."""
        table, style, cells = self.table, self.style, self._without_unit(at)
        if "," not in (style.named, *style.shown) and style.delimiter != ";":
            with suppress(ValueError):  # Most files need no more than Python's own reading.
                if "_" not in "".join(cells):
                    return np.array(cells, float)
        plain = style.plain(cells, table.lines, "Give decimal (--decimal) as 'point' or 'comma'.")
        table.notes += filter(None, [grouped(cells, plain)])
        return np.array([number or "nan" for number in plain], float)

    def _without_unit(self, at: int) -> list[str]:
        table, cells = self.table, self.cells(at)
        if table.contents.get(at) == Content.QUANTITY:
            parts = [without_unit(cell) or (cell, "") for cell in cells]
            cells, units = [number for number, _ in parts], [unit for _, unit in parts]
        elif table.grid.delimiter == SPACES and all(map(_UNITS.fullmatch, self.cells(at + 1))):
            units = self.cells(at + 1)
        else:
            return cells
        rows = [k for k, cell in enumerate(cells) if is_number(cell)]
        if other := [k for k in rows if units[k] != units[rows[0]]]:
            one, another = (
                quoted(units[k]) if units[k] else "no unit" for k in (other[0], rows[0])
            )
            raise Malformed(
                table.lines[other[0]],
                f"{table.label(at)} mixes units: it has {one} here, and {another} in line "
                f"{table.lines[rows[0]]}. Write the whole column in one unit.",
            )
        table.notes += [f"Took {quoted(units[k])} off {table.label(at)}." for k in rows[:1]]
        return cells

    def complaint(self, at: int, bad: list[int]) -> InvalidProblem:
        """The error for these rows, which have no value in this column."""
        table, cell = self.table, self.cells(at)[bad[0]]
        held = table.contents.get(at)
        wanted = "date" if held == Content.DATE and not calendar.is_date(cell) else "finite number"
        what = f"has {quoted(cell)}, which is no {wanted}," if cell else "is empty"
        lines = [table.lines[row] for row in bad]
        more = f" There is no number in {some('line', lines[1:])} either." if lines[1:] else ""
        advice = f"Correct that, {LEAVE_OUT}."
        if MISSING.fullmatch(cell):
            advice = "Correct that, or give --skip-missing to leave such rows out."
        elif self.style.named and is_number(cell):
            advice = f"Is the decimal mark really {self.style.named!r}?"
        elif calendar.is_date(cell):
            advice = "Only x can be dates, and only ones that exist. Correct that, or choose --x."
        elif without_unit(cell):
            advice = "The column mixes units. Write all of it in one unit, or in none."
        if held is None and len(table.contents) > 1:
            advice = f"Choose x and y from: {_choices(table)}"
        elif not cell and table.grid.sheet is not None:
            advice += " A formula has a value only once a spreadsheet program has saved it."
        return InvalidProblem(f"{table.label(at)} {what} in line {lines[0]}.{more} {advice}")
