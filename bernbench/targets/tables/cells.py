"""What a cell of a table holds, and from that what a column does."""

import re
from collections import Counter
from enum import Enum

from bernbench.targets.tables.calendar import MONTH, is_date
from bernbench.targets.tables.numerals import is_number, without_unit

MISSING = re.compile(
    r"|[-+]?nan|nat|<na>|#?n/?a|n\.a\.|null|none|[-–—.?]|(?-i:#[A-Z/0_]+[!?]?)", re.IGNORECASE
)
TOTAL = re.compile(
    r"[#% ]*((grand|sub|overall)[- ]?)?(totals?|sum|average|avg|mean|median|summe|gesamt)\b.{0,20}",
    re.IGNORECASE,
)
"""A label such as "Total" or "Grand total:"."""
_NAME = re.compile(
    rf"(?!({MONTH}|[ap]\.?m\.?|(?-i:[A-Z]{{2,4}}T)|(q|fy|pt|day|week|month|year) ?\d+\w?)$)"
    r"\W*?([^\W\d]|#)\D*(\d+\D*)?",
    re.IGNORECASE,
)
"""Letters and then at most one number, but no month, PM, time zone or period."""
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)


class Content(Enum):
    NUMBER = "numbers"
    DATE = "dates"
    QUANTITY = "numbers with a unit"


def content_of(cell: str) -> Content | None:
    """None for text."""
    if is_number(cell):
        return Content.NUMBER
    if is_date(cell):
        return Content.DATE
    return Content.QUANTITY if without_unit(cell) else None


def is_value(cell: str, column: Content) -> bool:
    """Whether a cell can be a value of such a column, or stands for one that is missing."""
    if len(cell) > 1 and (MISSING.fullmatch(cell) or _INFINITE.fullmatch(cell)):
        return True
    return content_of(cell) in (Content.NUMBER, column)


def value_columns(rows: list[list[str]]) -> dict[int, Content]:
    """The columns that mostly hold values, by position."""
    found = [
        [(at, held) for at, cell in enumerate(row) if (held := content_of(cell))] for row in rows
    ]
    most = min(2, max(map(len, found), default=0))
    counted = [own for own in found if len(own) >= most]
    counts, columns = Counter(pair for own in counted for pair in own), {}
    for at in sorted({at for at, _ in counts}):
        own = Counter({held: counts[at, held] for held in reversed(Content)})
        if 2 * own.total() >= len(counted):
            columns[at] = own.most_common(1)[0][0]
    return columns


def are_names(cells: list[str]) -> bool:
    """Whether a column is labels such as Ann, S1 or Plot 7, and not values in an unknown form."""
    present = [cell for cell in cells if not MISSING.fullmatch(cell)]
    numbered = {found[1] for cell in present if (found := re.match(r"(.*[-./' ])\d", cell))}
    is_mostly_names = 2 * sum(map(bool, map(_NAME.fullmatch, present))) > len(present)
    return is_mostly_names and len(numbered) < 2 and not any(map(content_of, present))


def cell_at(row: list[str], at: int) -> str:
    return row[at] if at < len(row) else ""
