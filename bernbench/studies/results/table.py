"""The text of results.csv."""

import csv
import re
from collections.abc import Iterator
from itertools import chain
from types import SimpleNamespace
from typing import Any

from bernbench.studies.results.reading import Results

RESULTS_FILE = "results.csv"
_NUMERAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def table_lines(results: Results, columns: int | None = None) -> Iterator[str]:
    """The header and each finished row, cut to the first ``columns`` cells if that is given."""
    writer = csv.writer(SimpleNamespace(write=str), lineterminator="\n")  # Returns each line.
    for row in chain([results.columns], results.rows()):
        yield writer.writerow(map(safe_cell, row[:columns]))


def safe_cell(value: Any) -> Any:
    """A spreadsheet runs text that starts with = + - or @, unless an apostrophe comes first."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return value if _NUMERAL.fullmatch(value) else f"'{value}"
    return value
