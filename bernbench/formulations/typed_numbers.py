"""Reads the numbers in a field's text, such as '(0, 2*pi)'. Nothing heavy is imported here."""

import math
import re
from typing import Any

from bernbench.errors import InvalidProblem
from bernbench.inputs import number, real_number

DOMAINS = "'a,b', or a simplex's vertices, as in '0,0; 2,0; 0,1'"


def is_list(given: Any) -> bool:
    return isinstance(given, list | tuple)


def read_constants(what: str, given: Any) -> Any:
    """``given``, or a nested list like it, with numbers in place of text such as '2*pi'."""
    if is_list(given):
        entries = [read_constants(what, entry) for entry in given]
        return entries if isinstance(given, list) else tuple(entries)
    if not isinstance(value := number(given), str):
        from bernbench.dates import as_days

        return value if (days := as_days(value)) is None else days.tolist()
    from bernbench.targets.expressions import constant

    return constant(what, value)


def read_numbers(what: str, text: str) -> list[float]:
    """The numbers in text such as '(0, 2*pi)' or '-1 1', whatever brackets group them."""
    # Spaces round an operator separate nothing, but one before a sign does.
    text = re.sub(r"\s*([*/^])\s*|\s*([-+])\s+", lambda m: m[1] or m[2], text)
    parts = []
    for part in re.findall(r"[^\s,;\[\]]+", text.replace(")(", ") (")):
        while part.count("(") > part.count(")") and part.startswith("("):
            part = part[1:]
        while part.count(")") > part.count("(") and part.endswith(")"):
            part = part[:-1]
        parts.append(part)
    return [real_number(what, read_constants(what, part)) for part in parts if part]


def read_vertices(typed: Any) -> Any:
    """The domain in text such as '0,0; 2,0; 0,1'."""
    if not isinstance(typed, str):
        return typed
    values = read_numbers("domain", typed)
    width = math.isqrt(len(values))
    if not values or len(values) != width * (width + 1):
        advice = " Write decimals with a point, as in 0.5." if re.search(r"\d,\d", typed) else ""
        raise InvalidProblem(f"domain takes {DOMAINS}, not {typed!r}.{advice}")
    return [values[start : start + width] for start in range(0, len(values), width)]
