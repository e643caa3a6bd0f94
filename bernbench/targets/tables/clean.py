"""Reads a large table in one pass of compiled code, where it is as regular as its first lines.

NumPy's reader is used, not pandas', because it rounds every number correctly at the same speed.
Anything irregular returns None, and the general reader then takes the file and names the fault.
"""

import io
import re
import warnings
from typing import Any

import numpy as np

from bernbench.bases.arithmetic import Floats
from bernbench.dates import ISO, as_days
from bernbench.targets.tables.cells import Content
from bernbench.targets.tables.columns import Reading, is_time_of_day
from bernbench.targets.tables.grid import SPACES

HEAD_BYTES = 1 << 16
"""The layout of a file of more than twice this size is taken from this much of it."""
_TOTALS = b"otal", b"OTAL", b"Sum", b"SUM", b"sum", b"verage", b"Mean", b"mean", b"esamt"


def head_of(content: bytes) -> bytes | None:
    """The first lines of a large text file with ordinary line ends."""
    head = content[: content.rfind(b"\n", 0, HEAD_BYTES) + 1]
    is_ordinary = head and b"\0" not in head and not re.search(rb"\r(?!\n)", head)
    return head if is_ordinary and len(content) > 2 * HEAD_BYTES else None


def read_clean(content: bytes, reading: Reading, used: list[int]) -> list[Floats] | None:
    """These columns, from the line on which the rows of the file's head begin."""
    table, start = reading.table, 0
    delimiter, width = table.grid.delimiter, len(table.rows[0])
    if (kinds := _kinds(reading, used, width)) is None:
        return None
    for _ in range(table.lines[0] - 1):
        start = content.index(b"\n", start) + 1
    start += 3 if not start and content.startswith(b"\xef\xbb\xbf") else 0
    has_labels = len(table.contents) < width
    if has_labels and any(content.find(word, start) >= 0 for word in (*_TOTALS, b"\n#")):
        return None
    if (marks := {reading.style.named} - {None} or reading.style.shown) == {","}:
        if delimiter == "," or content.find(b".", start) >= 0:
            return None
        content = content.replace(b",", b".")
    elif "," in marks or (delimiter == ";" and not marks):
        return None
    (stream := io.BytesIO(content)).seek(start)
    try:
        with warnings.catch_warnings(action="error"):  # NumPy only warns of a time zone.
            apart: Any = None if delimiter == SPACES else delimiter
            text = io.TextIOWrapper(stream, "latin-1")
            rows = np.loadtxt(text, kinds, None, apart, quotechar='"', ndmin=1)
    except (ValueError, Warning):
        return None
    end = len(content) - (len(tail := content[-100:]) - len(tail.rstrip()))
    if len(rows) != content.count(b"\n", start, end) + 1:  # An empty line shifts the numbering.
        return None
    columns = [rows[str(at)] for at in used]
    columns = [own if (days := as_days(own)) is None else days for own in columns]
    return columns if all(np.isfinite(own).all() for own in columns) else None


def _kinds(reading: Reading, used: list[int], width: int) -> list[tuple[str, str]] | None:
    """NumPy's type for each column. One that is not used is cut to a byte."""
    table, kinds = reading.table, [(str(at), "S1") for at in range(width)]
    for at in used:
        held = table.contents.get(at)
        if held == Content.NUMBER and at < width and not reading.holds_dates(at):
            kinds[at] = str(at), "f8"
        elif at == used[0] < width and ISO.fullmatch(table.rows[0][at]):
            kinds[at] = str(at), "M8[us]"
        else:
            return None
    return None if is_time_of_day(table, used[0] + 1) else kinds
