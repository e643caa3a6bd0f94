"""Reads a large table with pandas, where it is as regular as its first lines.

Anything irregular returns None, and the general reader then takes the file and names the fault.
"""

import inspect
import io
import re
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from bernbench.dates import ISO, as_days
from bernbench.numerics.arithmetic import Floats
from bernbench.targets.tables.cells import Content, cell_at
from bernbench.targets.tables.columns import ColumnReader
from bernbench.targets.tables.grid import SPACES

if TYPE_CHECKING:
    from pandas import DataFrame

HEAD_BYTES = 1 << 14
"""The layout of a large file is taken from this much of it."""
_LARGE = 1 << 17
"""Up to this many bytes, the general reader is done before pandas would be imported."""
_DOUBTFUL_LABEL = re.compile(r"total|sum|average|avg|mean|median|gesamt|\n#")
"""In labels that are lowered and put on lines: what may be a row of totals, or a comment."""


def head_of(content: bytes) -> bytes | None:
    """The first lines of a large text file with ordinary line ends."""
    head = content[: content.rfind(b"\n", 0, HEAD_BYTES) + 1]
    is_ordinary = head and b"\0" not in head and not re.search(rb"\r(?!\n)", head)
    return head if is_ordinary and len(content) > _LARGE else None


def read_clean(content: bytes, reading: ColumnReader, used: list[int]) -> list[Floats] | None:
    """These columns, from the line on which the rows of the file's head begin."""
    table, start = reading.table, 0
    delimiter, width = table.grid.delimiter, len(table.rows[0])
    if (kinds := _kinds(reading, used, width)) is None:
        return None
    for _ in range(table.lines[0] - 1):
        start = content.index(b"\n", start) + 1
    start += 3 if not start and content.startswith(b"\xef\xbb\xbf") else 0
    if (marks := {reading.style.named} - {None} or reading.style.shown) == {","}:
        if delimiter == "," or content.find(b".", start) >= 0:
            return None
        content = content.replace(b",", b".")
    elif "," in marks or (delimiter == ";" and not marks):
        return None
    (stream := io.BytesIO(content)).seek(start)
    try:
        rows = _parsed(stream, delimiter, kinds)
        if rows.shape[1] != width or _has_doubtful_labels(rows, used, delimiter):
            return None
        columns = [_as_numbers(rows[at].to_numpy()) for at in used]
    except (ValueError, Warning):
        return None
    end = len(content) - (len(tail := content[-100:]) - len(tail.rstrip()))
    if len(rows) != content.count(b"\n", start, end) + 1:  # An empty line shifts the numbering.
        return None
    return columns if all(np.isfinite(own).all() for own in columns) else None


def _parsed(stream: io.BytesIO, delimiter: str, kinds: dict[int, Any]) -> "DataFrame":
    import pandas as pd

    # Older versions round each number correctly only on request. Newer ones deprecate the request.
    options: dict[str, Any] = {}
    if "float_precision" in inspect.signature(pd.read_csv).parameters:
        options["float_precision"] = "round_trip"
    with warnings.catch_warnings(action="ignore"):
        return pd.read_csv(
            stream,
            sep=r"\s+" if delimiter == SPACES else delimiter,
            header=None,
            dtype=kinds,
            na_filter=False,
            encoding_errors="replace",
            **options,
        )


def _has_doubtful_labels(rows: "DataFrame", used: list[int], delimiter: str) -> bool:
    for at in rows.columns.difference(used):
        if rows[at].dtype.kind not in "iuf":
            labels = rows[at].unique().tolist()
            is_short_row = delimiter == SPACES and "" in labels
            if is_short_row or _DOUBTFUL_LABEL.search("\n".join(["", *map(str, labels)]).lower()):
                return True
    return False


def _as_numbers(column: np.ndarray) -> Floats:
    """A column of numbers as it is, and one of ISO dates as days."""
    if column.dtype.kind == "f":
        return column
    with warnings.catch_warnings(action="error"):  # NumPy only warns of a time zone.
        days = as_days(column.astype("M8[us]"))
    assert days is not None
    return days


def _kinds(reading: ColumnReader, used: list[int], width: int) -> dict[int, Any] | None:
    """The type of each column that is used, or None if one needs the general reader."""
    table, kinds = reading.table, dict[int, Any]()
    for at in used:
        held = table.contents.get(at)
        if held == Content.NUMBER and at < width and not reading.holds_dates(at):
            kinds[at] = float
        elif at == used[0] and ISO.fullmatch(cell_at(table.rows[0], at)):
            kinds[at] = object
        else:
            return None
    return None if used[0] in table.joined else kinds
