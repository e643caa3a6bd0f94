"""Data from the columns of a table's file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bernbench.errors import InvalidProblem
from bernbench.inputs import choice, read_file
from bernbench.targets.data import Data
from bernbench.targets.tables.grid import read_grid
from bernbench.targets.tables.numerals import MARKS
from bernbench.targets.tables.table import DataTable
from bernbench.text_files import joined

Column = str | int


@dataclass(frozen=True)
class DataFile:
    """A file, and what to read of it. Columns and the sheet are names, or numbers as text.

    ``name`` labels the Data, in place of the file's.
    """

    file: str
    x: tuple[str, ...] = ()
    y: str | None = None
    weights: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    name: str | None = None

    @staticmethod
    def of(file: str, x: object = None, decimal: object = None, **others: object) -> "DataFile":
        """From what a user gave."""
        several = x if isinstance(x, list | tuple) else [] if x is None else [x]
        if decimal is not None:
            words = {mark: word for word, mark in MARKS.items()} | {"dot": "point"}
            decimal = words.get(str(decimal)) or choice("decimal", decimal, MARKS)
        named = {key: _text(key, value) for key, value in others.items() if value is not None}
        return DataFile(file, tuple(_text("x", each) for each in several), decimal=decimal, **named)

    def read(self, content: bytes) -> Data:
        """The Data in the file's ``content``. Its ``source`` says what was read."""
        try:
            return self._read(
                DataTable(read_grid(content, self.sheet), MARKS.get(self.decimal or ""))
            )
        except InvalidProblem as error:
            raise InvalidProblem(f"{self.file}: {error}") from None

    def _read(self, table: DataTable) -> Data:
        x, y, w = self._columns(table)
        points = np.column_stack([table.numbers(at) for at in x])
        values, weights = table.numbers(y), None if w is None else table.numbers(w)
        data = Data(
            points, values, weights, name=self.name or Path(self.file).name, lines=table.lines
        )
        data.source = {
            "file": self.file,
            "sheet": table.grid.sheet,
            "lines": [table.lines[0], table.lines[-1]],
            "x": [table.label(at) for at in x],
            "y": table.label(y),
            "weights": None if w is None else table.label(w),
            "unused": table.listing([at for at in table.columns if at not in (*x, y, w)]),
            "axes": [" ".join(table.names(at)) for at in (*x, y)],
            "notes": table.notes,
        }
        return data

    def _columns(self, table: DataTable) -> tuple[list[int], int, int | None]:
        """Those that are named; else those called x and y; else the first that are left."""
        x = [table.find("x", name) for name in self.x]
        y = [] if self.y is None else [table.find("y", self.y)]
        w = [] if self.weights is None else [table.find("weights", self.weights)]
        if twice := [at for at in x + y if (x + y).count(at) > 1]:
            raise InvalidProblem(f"{table.label(twice[0])} is chosen twice. Choose another.")
        called = [[at for at in table.called(name) if at not in w] for name in "xy"]
        if not x and not y and all(len(found) == 1 for found in called):
            x, y = called
        left = [at for at in table.columns if at not in x + y + w]
        if len(left) < (needed := (not x) + (not y)):
            raise InvalidProblem(
                f"it has only {table.listing(table.columns)}. x and y need one each, apart by "
                "commas, semicolons, tabs or spaces."
            )
        if 0 < needed < len(left) and table.header and not table.names(left[0]):
            raise InvalidProblem(
                f"{table.label(left[0])} has no name, and may only label the rows. Choose x and y "
                f"from: {table.listing(table.columns)}."
            )
        x = x or [left.pop(0)]
        return x, (y or left)[0], w[0] if w else None


def as_table(data: Data, file: str) -> tuple[DataFile, bytes]:
    """A CSV file from which the same Data are read again, to the last bit."""
    x = ("x",) if data.dimension == 1 else tuple(f"x{k + 1}" for k in range(data.dimension))
    weights = None if data.weights is None else "weights"
    columns = [part for part in (data.x, data.y, data.weights) if part is not None]
    lines = [",".join(filter(None, (*x, "y", weights)))]
    lines += (",".join(map(repr, row)) for row in np.column_stack(columns).tolist())
    return DataFile(file, x, "y", weights, name=data.name), joined(lines)


def _text(key: str, given: object) -> str:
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
) -> Data:
    """Read points from a text table or an .xlsx workbook, as ``bernbench fit`` does.

    Args:
        path: The file. Its encoding, delimiter, title and header are told from its content.
        x: A column's name, or its number from 1; on a simplex, a list. By default the first
            column, unless the header has the names x and y.
        y: The column of values. By default the next one.
        weights: The column of weights. By default there are none.
        sheet: A sheet's name or number. By default the only one with a table of numbers.
        decimal: "point" or "comma", where the file leaves open what 1,234 means.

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
    asked = DataFile.of(os.fspath(path), x, decimal, y=y, weights=weights, sheet=sheet)
    return asked.read(read_file(asked.file))
