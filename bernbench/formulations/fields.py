"""The fields of a Problem, each declared once.

A study's keys, an attempt's identity, the columns of results.csv, the flags of the command and the
labels of the report all follow from these declarations. The command reads them to print its help,
so nothing heavy is imported here.
"""

import json
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import partial
from typing import Any

from bernbench.errors import InvalidProblem, Unsupported
from bernbench.inputs import bound, choice, flag, is_unset, number, real_number, whole_number

CONSTRAINTS = ("linear", "cone")

MAX_DEGREE = 500
MAX_DIMENSION = 12
MAX_COEFFICIENTS = 5000
"""Of the polynomial after elevation."""
_DOMAINS = "'a,b', or a simplex's vertices, as in '0,0; 2,0; 0,1'"


@dataclass(frozen=True)
class Field:
    """How one field is checked, typed and shown.

    default: ``...`` for a field that must be given.
    check: takes a Python value to its plain form, which JSON can hold, or raises InvalidProblem.
    kind: the type of its column: "int64", "float64", "bool" or "text". A list is shown as JSON.
    absent: the word that stands for None in a file or a flag, if None is allowed.
    parse: reads the text of a flag or a file, where one value is a list.
    words: the label of a value, with {} for the value.
    """

    default: Any
    check: Callable[[Any], Any]
    kind: str
    help: str
    metavar: str | None = None
    absent: str | None = None
    parse: Callable[[Any], Any] | None = None
    words: str = ""

    def read(self, typed: Any) -> Any:
        """The plain value for what a user wrote in a file or a flag."""
        if self.absent and is_unset(typed, (self.absent, "none", "")):
            return None
        if self.kind == "bool":
            return flag("The value", typed)
        typed = self.parse(typed) if self.parse else typed
        return self.check(typed if self.kind == "text" else number(typed))


def _declare(default: Any, *how: Any, compare: bool = True, **more: Any) -> Any:
    declared = partial(field, compare=compare, metadata={"how": Field(default, *how, **more)})
    return declared() if default is ... else declared(default=default)


def _whole(name: str, default: Any, least: int, most: int, *about: Any, **more: Any) -> Any:
    check = partial(whole_number, name, least=least, most=most)
    return _declare(default, check, "int64", *about, **more)


def _bound(side: str, default: float | None) -> Any:
    about = f"The {side} bound, or 'none'.", "NUMBER", "none"
    return _declare(default, partial(bound, side), "float64", *about, words=f"{side} {{:g}}")


def _constraint(given: Any) -> str:
    return choice("constraint", given, CONSTRAINTS)


def _target(given: Any) -> Any:
    from bernbench.formulations.targets import read_target

    name = read_target(given)[1]
    return given if callable(given) else name


def _truth(given: Any) -> bool:
    if given not in (0, 1):
        raise InvalidProblem(f"preserve_mass must be True or False, not {given!r}.")
    return bool(given)


def _domain(given: Any) -> tuple[Any, ...]:
    from bernbench.bases.domain import Domain

    corners = Domain.parse(given).vertices
    return corners if len(corners) > 2 else sum(corners, ())


def _vertices(typed: Any) -> Any:
    """The domain in text such as '0,0; 2,0; 0,1'."""
    if not isinstance(typed, str):
        return typed
    values = [real_number("domain", number(part)) for part in re.findall(r"[^\s,;()\[\]]+", typed)]
    width = math.isqrt(len(values))
    if not values or len(values) != width * (width + 1):
        raise InvalidProblem(f"domain takes {_DOMAINS}, not {typed!r}.")
    return [values[start : start + width] for start in range(0, len(values), width)]


@dataclass(frozen=True)
class ProblemFields:
    """What a Problem is given. ``Problem`` adds the checks that span fields, and the mathematics.

    The target and the domain are compared through the function that they make together.
    """

    target: Any = _declare(..., _target, "text", "A name, or an expression.", compare=False)
    degree: int = _whole("degree", ..., 0, MAX_DEGREE, "The polynomial's total degree.", "M")
    _: KW_ONLY
    dimension: int = _whole(
        "dimension", None, 1, MAX_DIMENSION, "Default: the target's or domain's.", "D", "default"
    )
    constraint: str = _declare(
        "linear", _constraint, "text", "linear (on coefficients) or cone.", words="{} constraint"
    )
    elevation: int = _whole(
        "elevation", 0, 0, MAX_COEFFICIENTS, "Bound the coefficients of degree M + this.", "N"
    )
    lower: float | None = _bound("lower", 0.0)
    upper: float | None = _bound("upper", None)
    preserve_mass: bool = _declare(
        False, _truth, "bool", "Keep the target's integral.", words="mass preserved"
    )
    domain: Any = _declare(
        None, _domain, "text", _DOMAINS, "POINTS", "default", _vertices, "on {}", compare=False
    )

    def __post_init__(self) -> None:
        for name, how in FIELDS.items():
            if (given := getattr(self, name)) is not None or not how.absent:
                object.__setattr__(self, name, how.check(given))

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments that build this Problem again."""
        return {name: getattr(self, name) for name in FIELDS}

    def require_understood(self, who: str, understood: Collection[str]) -> None:
        """Raise Unsupported if a field that ``who`` does not understand has been given."""
        for name, how in FIELDS.items():
            if name not in understood and getattr(self, name) != how.default:
                raise Unsupported(f"{who} cannot take a Problem with {name}.")


FIELDS: dict[str, Field] = {entry.name: entry.metadata["how"] for entry in fields(ProblemFields)}

BOUNDED = (
    *("target", "dimension", "domain", "degree"),
    *("constraint", "elevation", "lower", "upper", "preserve_mass"),
)
"""The paper's fields, which every solver understands. Whatever takes another must say so."""


def cell(value: Any) -> Any:
    """A field's value as a table shows it."""
    return json.dumps(value) if isinstance(value, list | tuple) else value


def in_words(values: Mapping[str, Any]) -> list[str]:
    """A label for each of these fields, unless it is unset or has a default that means "none"."""
    return [
        (FIELDS[name].words or f"{name} {{}}").format(cell(value))
        for name, value in values.items()
        if value == value and value not in (None, "")
        if value or value != FIELDS[name].default or FIELDS[name].absent
    ]
