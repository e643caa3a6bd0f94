"""Dates and times as tables spell them. pandas does the reading, once the order is settled."""

import re
from collections.abc import Sequence

import numpy as np

from bernbench.dates import as_days
from bernbench.errors import ignoring
from bernbench.numerics.arithmetic import Floats
from bernbench.text_files import Malformed, quoted

ORDERS = "day-first", "month-first", "year-first"
CLOCK_DAYS = "same-day", "next-day"
COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sept?(?:ember)?|oct(?:ober)?|(?:nov|dec)(?:ember)?)\.?"
)
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]\.?m\.?)? ?(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)?"
_DURATION = r"(\d+ days?,? )?\d+:\d\d:\d\d(\.\d+)?"
_TIME = rf"(?P<time>(?:T|,? +){_CLOCK})?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}(([-/.])\d\d?\2\d\d?{_TIME}|[-/]\d\d?)", re.I)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d){_TIME}", re.I)
_IN_WORDS = re.compile(
    rf"(?!{MONTH}[-/ ]+\d\d,? +\d+:)"  # In Jan 15 10:30, the 15 is no year.
    rf"({_DAY}[-./ ]*{MONTH}[-,/ ]*|{MONTH}[-/ ]+(?:{_DAY}[-,/ ]+)?)(\d{{4}}|\d\d){_TIME}",
    re.I,
)
_WITHOUT_DATE = re.compile(f"{_CLOCK}|{_DURATION}", re.I)
_MONTH_AND_DAY = re.compile(rf"{MONTH}[-/ ]+(0[1-9]|[12]\d|3[01])", re.I)


def is_date(cell: str) -> bool:
    """A time of day and a duration count too."""
    return any(form.fullmatch(cell) for form in (_YEAR_FIRST, _YEAR_LAST, _IN_WORDS, _WITHOUT_DATE))


def days_of(cells: list[str], lines: Sequence[int], told: str | None) -> tuple[Floats, str]:
    """The days since 1970, with NaN for what is no date; and the order, if the cells need one."""
    first = next(filter(is_date, cells), "")
    if _WITHOUT_DATE.fullmatch(first):
        return _times(cells, lines, told), ""
    if told in ORDERS:
        return _days(cells, told), told if _YEAR_LAST.fullmatch(first) else ""
    if numbered := next(filter(None, map(_YEAR_LAST.fullmatch, cells)), None):
        return _in_only_order(cells, lines[cells.index(numbered[0])], numbered)
    days = _days(cells)
    if _MONTH_AND_DAY.fullmatch(first) and (np.diff(np.unique(days)) >= 365).any():
        raise Malformed(
            lines[cells.index(first)],
            f"{quoted(first)} can end in a day or a year. Give --dates month-first if it is "
            "the year, and else add the year.",
        )
    return days, ""


def _in_only_order(cells: list[str], line: int, first: re.Match[str]) -> tuple[Floats, str]:
    """The reading under which most cells are dates, if no other is as good."""
    readings = {order: _days(cells, order) for order in ORDERS[: 2 if first[4][2:] else 3]}
    found = {order: days[np.isfinite(days)].tolist() for order, days in readings.items()}
    best = max(ORDERS[:2], key=lambda order: len(found[order]))
    rivals = [order for order in found if len(found[order]) >= len(found[best])]
    # 31/01/24 could be in 2031. That is asked only with hyphens, or if the dates then lie closer.
    spans = {order: np.ptp(days or 0) for order, days in found.items()}
    if "year-first" in rivals and first[2] != "-" and spans["year-first"] >= spans[best]:
        rivals.remove("year-first")
    if any(found[order] != found[best] for order in rivals):
        flags = " or ".join(f"--dates {order}" for order in rivals)
        raise Malformed(line, f"no line tells the order within {quoted(first[0])}. Give {flags}.")
    return readings[best], best


def _with_full_year(cell: str, order: str) -> str:
    """The cell as pandas cannot mistake it. Empty if it is no date."""
    if found := _YEAR_LAST.fullmatch(cell):
        a, b, c = found[1], found[3], found[4]
        year, month, day = dict(zip(ORDERS, [(c, b, a), (c, a, b), (a, b, c)], strict=True))[order]
        return f"{_year(year)}-{month:0>2}-{day:0>2}{found['time'] or ''}"
    if found := _IN_WORDS.fullmatch(cell):
        *words, year = re.findall(r"\d+|[a-z]{3,}", f"{found[1]} {found[2]}", re.I)
        if order == "year-first" and words[0].isdigit():
            year, words[0] = words[0], year
        return f"{' '.join(words)} {_year(year)}{found['time'] or ''}"
    return cell if _YEAR_FIRST.fullmatch(cell) or COMPACT.fullmatch(cell) else ""


def _year(digits: str) -> int:
    """Two digits are 1969 to 2068, as in strptime."""
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


def _days(cells: list[str], order: str = "day-first") -> Floats:
    import pandas as pd

    texts = pd.Series([_with_full_year(cell, order) for cell in cells])
    with ignoring(UserWarning):
        stamps = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
        days = np.array(as_days(stamps.dt.tz_localize(None)))
        # The general parser would swap a month and a day to make a date of 2024-31-01.
        others = np.isnan(days) & texts.str.contains(r"^\D|^\d\d? |^\d{4}\D(?:0?\d|1[0-2])\b")
        if others.any():
            stamps = pd.to_datetime(texts[others], format="mixed", errors="coerce", utc=True)
            days[others] = as_days(stamps.dt.tz_localize(None))
    return days


def _times(cells: list[str], lines: Sequence[int], told: str | None) -> Floats:
    """Times of day, or durations. A clock that turns back may have passed midnight."""
    import pandas as pd

    days = _days([f"1970-01-01 {cell}" for cell in cells])
    is_clock = np.isfinite(days)
    if long := [k for k in np.flatnonzero(~is_clock) if re.fullmatch(_DURATION, cells[k])]:
        days[long] = pd.to_timedelta([cells[k] for k in long], errors="coerce") / pd.Timedelta("1D")
        return days
    steps = np.sign(np.diff(days[is_clock], prepend=days[is_clock][:1]))
    onward = -1 if steps.sum() < 0 else 1
    if told == "next-day":
        days[is_clock] += onward * np.cumsum(steps == -onward)
    elif told != "same-day" and (turns := np.flatnonzero(is_clock)[steps == -onward]).size:
        raise Malformed(
            lines[turns[0]],
            f"the time turns back at {quoted(cells[turns[0]])}. Give --dates next-day if it "
            "passes midnight, or --dates same-day.",
        )
    return days
