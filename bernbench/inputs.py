"""Checks for names and numbers that users type."""

import math
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, cast

from bernbench.errors import InvalidProblem

_TABLES = ".csv", ".tsv", ".tab", ".txt", ".dat", ".prn", ".xy", ".xlsx", ".xlsm", ".xls"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of ``known``, or all of them where none is near."""
    names = list(known)
    nearest = get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(names)}."


def layer_of(value: object) -> str | None:
    """The modeling layer, "cvxpy" or "pyomo", that ``value`` is an object of. None of others."""
    packages = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    return next((layer for layer in ("cvxpy", "pyomo") if layer in packages), None)


def refuse_model(value: object) -> None:
    """Say what to call, where a cvxpy or Pyomo model was given in place of something else."""
    if layer := layer_of(value):
        raise InvalidProblem(
            f"This is a {layer} model. Call bb.audit(model) to judge the values that it holds, or "
            "bb.to_program(model) for a Program to solve, write or study."
        )


def plural(noun: str, count: int) -> str:
    """The noun as it stands after this count."""
    return noun if count == 1 else f"{noun}s"


def listed(entries: Sequence[object], most: int = 4) -> str:
    """Such as "a, b and c", or "a, b, c and 5 more"."""
    shown = [*map(str, entries if len(entries) <= most else entries[: most - 1])]
    if len(entries) > most:
        shown.append(f"{len(entries) - len(shown):,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def some(noun: str, numbers: Sequence[int], most: int = 8) -> str:
    """Such as "rows 3, 7 and 9", or the first ``most`` and a count of the rest."""
    return f"{plural(noun, len(numbers))} {listed(numbers, most + 1)}"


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
    count = int(cast(int, value))
    if count < least:
        raise InvalidProblem(f"{what} must be {least} or more, not {count}.")
    if most is not None and count > most:
        raise InvalidProblem(f"{what} is {count}, above the limit of {most}. Choose a lower one.")
    return count


def real_number(what: str, value: object) -> float:
    """``value`` as a float that is not NaN."""
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            if not math.isnan(value):
                return float(value)
        except OverflowError:
            raise InvalidProblem(f"{what} is too large for float64.") from None
    raise InvalidProblem(f"{what} must be a number, not {value!r}.")


def number(value: Any) -> Any:
    """The number that ``value`` spells if it is a numeral in text, and else ``value``."""
    if isinstance(value, str):
        with suppress(ValueError):
            return float(value.replace("−", "-"))
    return value


def is_unset(value: object, words: Iterable[str] = ("none", "default")) -> bool:
    """Whether ``value`` is None, or one of the ``words`` that stand for it in text."""
    return value is None or (isinstance(value, str) and value.strip().lower() in words)


def read_file(path: str | os.PathLike[str]) -> bytes:
    """The content of a file that a user named."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            return file.read()
    except OSError as error:
        raise InvalidProblem(f"Cannot read '{path}': {error.strerror}.") from None


def is_data_file(target: str) -> bool:
    """Whether a target ends as a table's file does, which no expression can."""
    return target.strip().lower().removesuffix(".gz").endswith(_TABLES)


def bound(side: str, value: object) -> float | None:
    """A "lower" or "upper" bound. None and the infinity on that side mean no bound."""
    absent = -math.inf if side == "lower" else math.inf
    found = absent if value is None else real_number(side, value)
    if found == -absent:
        raise InvalidProblem(f"{side} cannot be {found}. Give a finite bound, or None for none.")
    return None if found == absent else found + 0.0


def flag(what: str, value: object) -> bool:
    """``value`` as a bool; the words true and false may be text."""
    word = str(value).strip().lower().removesuffix(".0")
    if word not in ("true", "false", "yes", "no", "1", "0"):
        raise InvalidProblem(f"{what} must be true or false, not {value!r}.")
    return word in ("true", "yes", "1")


def positive_number(what: str, value: object) -> float:
    """``value`` as a finite float above zero."""
    found = real_number(what, value)
    if not 0 < found < math.inf:
        raise InvalidProblem(f"{what} must be a positive, finite number, not {value!r}.")
    return found
