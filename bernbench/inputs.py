"""Checks for names and numbers that users type."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import cast

from bernbench.errors import InvalidProblem


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of ``known``, or all of them where none is near."""
    names = list(known)
    nearest = get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(names)}."


def choice(what: str, value: object, known: Iterable[str]) -> str:
    """The member of ``known`` that ``value`` spells, whatever its case, padding and _ or -."""
    names = list(known)
    if isinstance(value, str):
        if value in names:
            return names[names.index(value)]
        typed = value.strip().lower().replace("_", "-")
        for name in names:
            if name.lower().replace("_", "-") == typed:
                return name
    raise InvalidProblem(f"Unknown {what} {value!r}. {suggestion(str(value), names)}")


def whole_number(what: str, value: object, least: int = 0, most: int | None = None) -> int:
    """``value`` as an int from ``least`` to ``most``; 3.0 counts as whole, True does not."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool):
        raise InvalidProblem(f"{what} must be a whole number, not {value!r}.")
    number = int(cast(int, value))
    if number < least:
        raise InvalidProblem(f"{what} must be {least} or more, not {number}.")
    if most is not None and number > most:
        raise InvalidProblem(f"{what} is {number}, above the limit of {most}. Choose a lower one.")
    return number


def real_number(what: str, value: object) -> float:
    """``value`` as a float that is not NaN."""
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            if not math.isnan(value):
                return float(value)
        except OverflowError:
            raise InvalidProblem(f"{what} is too large for float64.") from None
    raise InvalidProblem(f"{what} must be a number, not {value!r}.")


def positive_number(what: str, value: object) -> float:
    """``value`` as a finite float above zero."""
    number = real_number(what, value)
    if not 0 < number < math.inf:
        raise InvalidProblem(f"{what} must be a positive, finite number, not {value!r}.")
    return number
