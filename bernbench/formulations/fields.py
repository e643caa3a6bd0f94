"""The fields of a Problem, each declared once.

A study's keys, an attempt's identity, the columns of results.csv, the flags of the command and the
labels of the report all follow from these declarations. The command reads them to print its help,
so nothing heavy is imported here.
"""

import json
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from typing import Any

from bernbench.errors import InvalidProblem, Unsupported
from bernbench.inputs import bound, choice, flag, is_unset, number, real_number, whole_number

CONSTRAINTS = ("linear", "cone")

MAX_DEGREE = 500
MAX_DIMENSION = 12
MAX_COEFFICIENTS = 5000
"""Of the polynomial after elevation."""


@dataclass(frozen=True)
class Field:
    """How one field is checked, typed and shown.

    check: takes a Python value to its plain form, which JSON can hold, or raises InvalidProblem.
    kind: the type of its column: "int64", "float64", "bool" or "text". A list is shown as JSON.
    absent: the word that stands for None in a file or a flag, if None is allowed.
    parse: reads the text of a flag or a file, where one value is a list.
    words: the label of a value, with {} for the value.
    default: ``...`` for a field that must be given.
    """

    check: Callable[[Any], Any]
    kind: str
    help: str
    metavar: str | None = None
    absent: str | None = None
    parse: Callable[[Any], Any] | None = None
    words: str = ""
    default: Any = ...

    def read(self, typed: Any) -> Any:
        """The plain value for what a user wrote in a file or a flag."""
        if self.absent and is_unset(typed, (self.absent, "none", "")):
            return None
        if self.parse:
            return self.check(self.parse(typed))
        return self.check(typed if self.kind == "text" else number(typed))


def _declare(how: Field, default: Any = ..., compare: bool = True) -> Any:
    declared = partial(field, compare=compare, metadata={"how": replace(how, default=default)})
    return declared() if default is ... else declared(default=default)


def _whole(name: str, least: int, most: int, *about: Any, **more: Any) -> Field:
    return Field(partial(whole_number, name, least=least, most=most), "int64", *about, **more)


def _bound(side: str) -> Field:
    about = f"The {side} bound, or 'none'."
    return Field(partial(bound, side), "float64", about, "NUMBER", "none", words=f"{side} {{:g}}")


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
        raise InvalidProblem(
            f"domain takes 'a,b' or a simplex's vertices, as in '0,0; 2,0; 0,1', not {typed!r}."
        )
    return [values[start : start + width] for start in range(0, len(values), width)]


@dataclass(frozen=True)
class ProblemFields:
    """What a Problem is given. ``Problem`` adds the checks that span fields, and the mathematics.

    The target and the domain are compared through the function that they make together.
    """

    target: str | Callable[..., Any] = _declare(
        Field(_target, "text", "A name from 'list targets', or an expression."), compare=False
    )
    degree: int = _declare(
        _whole("degree", 0, MAX_DEGREE, "The polynomial's total degree.", "M", words="degree {}")
    )
    _: KW_ONLY
    dimension: int = _declare(
        _whole("dimension", 1, MAX_DIMENSION, "Default: the target's or domain's.", "D", "default"),
        None,
    )
    constraint: str = _declare(
        Field(
            partial(choice, "constraint", known=CONSTRAINTS),
            "text",
            "linear (Bernstein coefficients) or cone.",
            words="{} constraint",
        ),
        "linear",
    )
    elevation: int = _declare(
        _whole("elevation", 0, MAX_COEFFICIENTS, "Bound the coefficients of degree M + this.", "N"),
        0,
    )
    lower: float | None = _declare(_bound("lower"), 0.0)
    upper: float | None = _declare(_bound("upper"), None)
    preserve_mass: bool = _declare(
        Field(
            _truth,
            "bool",
            "Keep the target's integral.",
            parse=partial(flag, "preserve_mass"),
            words="mass preserved",
        ),
        False,
    )
    domain: Any = _declare(
        Field(
            _domain,
            "text",
            "'a,b', or vertices: '0,0; 2,0; 0,1'.",
            None,
            "default",
            _vertices,
            "on {}",
        ),
        None,
        compare=False,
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
    labels = []
    for name, value in values.items():
        how = FIELDS[name]
        if (
            value == value
            and value not in (None, "")
            and (value or value != how.default or how.absent)
        ):
            labels.append((how.words or f"{name} {{}}").format(cell(value)))
    return labels
