"""Dates and times as tables spell them. pandas does the reading, once the order is settled."""

import re
from collections.abc import Sequence

import numpy as np

from bernbench.dates import as_days
from bernbench.errors import ignoring
from bernbench.numerics.arithmetic import Floats
from bernbench.text_files import Malformed, quoted

ORDERS = "day-first", "month-first", "year-first"
COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?", re.IGNORECASE)
_TIME = rf"(?P<time>(?:T|,? +){CLOCK.pattern} ?(Z|UTC|[-+]\d\d:?\d\d)?)?"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = r"\d\d?(st|nd|rd|th)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}(([-/.])\d\d?\2\d\d?{_TIME}|[-/]\d\d?)", re.IGNORECASE)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d){_TIME}", re.IGNORECASE)
_IN_WORDS = re.compile(
    rf"({_DAY}[-. ]+{_MONTH}[-, ]+(\d\d){{1,2}}|{_MONTH}[- ]+({_DAY},? +)?\d{{4}}){_TIME}", re.I
)


def is_date(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in (_YEAR_FIRST, _YEAR_LAST, _IN_WORDS, CLOCK))


def days_of(cells: Sequence[str], lines: Sequence[int], order: str | None) -> tuple[Floats, str]:
    """The days since 1970, with NaN for what is no date; and the order, if that had to be found."""
    numbered = [_YEAR_LAST.fullmatch(cell) for cell in cells]
    if not any(numbered):
        return _days(cells), ""

    def in_order(name: str) -> Floats:
        pairs = zip(cells, numbered, strict=True)
        return _days([_year_first(found, name) if found else cell for cell, found in pairs])

    if order:
        return in_order(order), order
    first, second = (in_order(name) for name in ORDERS[:2])
    faults = np.isnan(first).sum(), np.isnan(second).sum()
    if faults[0] == faults[1] and (differ := np.flatnonzero(np.abs(first - second) > 0)).size:
        raise Malformed(
            lines[differ[0]],
            f"{quoted(cells[differ[0]])} can have the day or the month first, and no other line "
            "tells. Give --dates day-first or --dates month-first.",
        )
    return (first, ORDERS[0]) if faults[0] <= faults[1] else (second, ORDERS[1])


def _year_first(found: re.Match[str], order: str) -> str:
    a, b, c = found[1], found[3], found[4]
    year, month, day = dict(zip(ORDERS, [(c, b, a), (c, a, b), (a, b, c)], strict=True))[order]
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # As strptime has it.
    return f"{int(year) + century}-{month:0>2}-{day:0>2}{found['time'] or ''}"


def _days(cells: Sequence[str]) -> Floats:
    import pandas as pd

    dated = [f"1970-01-01 {cell}" if CLOCK.fullmatch(cell) else cell for cell in cells]
    texts = pd.Series([cell if is_date(cell) or COMPACT.fullmatch(cell) else "" for cell in dated])
    with ignoring(UserWarning):
        stamps = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
        days = np.array(as_days(stamps.dt.tz_localize(None)))
        # The general parser would swap a month and a day to make a date of 2024-31-01.
        others = np.isnan(days) & texts.str.contains(r"[A-SU-Za-z]|^\d{4}\D(?:0?\d|1[0-2])\b")
        if others.any():
            stamps = pd.to_datetime(texts[others], format="mixed", errors="coerce", utc=True)
            days[others] = as_days(stamps.dt.tz_localize(None))
    return days
