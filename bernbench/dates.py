"""Dates and times as numbers: days since 1970-01-01, in UTC."""

import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d[\d:.]*(Z|[-+]\d\d(:?\d\d)?)?)?", re.IGNORECASE)
_ABSENT = "None", "nan", "NaT", "<NA>"
_MICROSECONDS = 86_400e6


def as_days(given: Any) -> NDArray[np.float64] | None:
    """The days for dates in NumPy's, pandas' or Python's types, or as ISO text. Else None."""
    if isinstance(given, float | int) or getattr(getattr(given, "dtype", None), "kind", "") == "f":
        return None
    try:
        array = np.asarray(given)
    except ValueError:
        return None
    if array.dtype.kind in "OU" and array.size:
        first = next((entry for entry in array.flat if str(entry) not in _ABSENT), None)
        is_text = isinstance(first, str) and ISO.fullmatch(first.strip())
        if not (is_text or isinstance(first, datetime.date | np.datetime64)):
            return None
        import pandas as pd

        stamps = pd.to_datetime(array.ravel(), utc=True, errors="coerce", format="ISO8601")
        array = stamps.tz_localize(None).to_numpy().reshape(array.shape)
    if array.dtype.kind != "M":
        return None
    return np.asarray((array.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D"))


def as_dates(days: Any) -> Any:
    """The inverse, to the microsecond."""
    return np.rint(np.asarray(days) * _MICROSECONDS).astype("m8[us]") + np.datetime64(0, "us")


def in_iso(days: float) -> str:
    """A date as text, to the millisecond, and without the parts of its time that are 0."""
    if np.isnan(days):
        return "nan"
    text = str(as_dates(days + 5e-4 / 86_400).astype("M8[ms]"))
    return text.removesuffix(".000").removesuffix("T00:00:00")
