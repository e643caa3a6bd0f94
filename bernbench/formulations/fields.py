"""The fields of a Problem, each declared once.

A study's keys, an attempt's identity, the columns of results.csv, the flags of the command and the
labels of the report all follow from these declarations. The command reads them to print its help,
so nothing heavy is imported here.
"""

import json
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import partial
from itertools import pairwise
from typing import Any

from bernbench.bases.size_limits import MAX_COEFFICIENTS, MAX_DEGREE, MAX_DIMENSION
from bernbench.errors import InvalidProblem, Unsupported
from bernbench.formulations.typed_numbers import (
    DOMAINS,
    is_list,
    read_constants,
    read_numbers,
    read_vertices,
)
from bernbench.inputs import bound, choice, flag, is_unset, number, real_number, whole_number

CONSTRAINTS = ("linear", "cone", "sos")
SHAPES = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}
"""For each shape, the order of the derivative that it bounds, and that derivative's sign."""

MAX_BERNSTEIN_DEGREE = 500
"""Bernstein matrices are built up to this degree, where their condition number is 1e300."""
MAX_BREAKPOINTS = 2000
MAX_CUTS = 100_000
MAX_SMOOTHING = 1e12
"""Under this much, the unconstrained optimum is a straight line to float64's precision."""
_SAME_SHAPES = {"nondecreasing": "increasing", "nonincreasing": "decreasing"}


@dataclass(frozen=True)
class Field:
    """How one field is checked, typed and shown.

    default: ``...`` for a field that must be given.
    check: takes a Python value to its plain form, which JSON can hold, or raises InvalidProblem.
    kind: the type of its column: "int64", "float64", "bool" or "text". A list is shown as JSON.
    absent: the word that stands for None in a file or a flag, if None is allowed.
    parse: reads the text of a flag or a file, where one value is a list.
    words: the label of a value, with {} for the value.
    listed: one value is itself a list, so a sweep over several is a list of lists.
    hint: it only helps to compute, and leaves the optimum as it is, so nothing has to refuse it.
    repeatable: its flag may be given several times, and the values are then one list.
    flag: the name of its flag, where that is not its own.
    """

    default: Any
    check: Callable[[Any], Any]
    kind: str
    help: str
    metavar: str | None = None
    absent: str | None = None
    parse: Callable[[Any], Any] | None = None
    words: str = ""
    listed: bool = False
    hint: bool = False
    repeatable: bool = False
    flag: str | None = None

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
    return _declare(
        default,
        partial(bound, side),
        "float64",
        *about,
        partial(read_constants, side),
        f"{side} {{:g}}",
    )


def _constraint(given: Any) -> str:
    return choice("constraint", given, CONSTRAINTS)


def _shape(given: Any) -> str | None:
    """The words apart by spaces, in the order of SHAPES, so that each shape has one spelling."""
    parts = list(given) if is_list(given) or isinstance(given, set | frozenset) else [given]
    if not all(isinstance(part, str) for part in parts):
        raise InvalidProblem(
            f"shape takes one of {', '.join(SHAPES)}, or a list of them, not {given!r}."
        )
    text = re.sub(r"\bnon[-_ ]?", "non", " ".join(parts).lower())
    typed = [w for w in re.split(r"""[\s,;+&'"()\[\]]+""", text) if w not in ("", "and", "none")]
    words = {_SAME_SHAPES.get(word, word) for word in typed}
    if vague := words & {"monotone", "monotonic", "monotonically"}:
        if not words & {"increasing", "decreasing"}:
            raise InvalidProblem(f"shape {given!r} has no direction. Say increasing or decreasing.")
        words -= vague
    if words & {"positive", "nonnegative"}:
        raise InvalidProblem(f"shape {given!r} is a bound, not a shape. Give a lower bound of 0.")
    if words & {"nonconvex", "nonconcave", "nonmonotone", "nonmonotonic"}:
        raise InvalidProblem(f"shape {given!r} is no constraint. Choose from: {', '.join(SHAPES)}.")
    words = {choice("shape", word, SHAPES) for word in sorted(words)}
    for pair, left in (("increasing decreasing", "a constant"), ("convex concave", "a line")):
        if words >= set(pair.split()):
            raise InvalidProblem(
                f"shape cannot be both {pair.replace(' ', ' and ')}: only {left} is. Keep one."
            )
    return " ".join(word for word in SHAPES if word in words) or None


def _target(given: Any) -> Any:
    from bernbench.targets.data import Data
    from bernbench.targets.target import read_target

    if isinstance(given, Data):
        return given
    formula, name = read_target(given)
    return getattr(formula, "function", name)


def _conditions(given: Any) -> tuple[str, ...] | None:
    from bernbench.targets.conditions import split_conditions

    return split_conditions(given)


def _weight(given: Any) -> Any:
    from bernbench.targets.weighted import read_weight

    formula, name = read_weight(given)
    return getattr(formula, "function", name)


def _smoothing(given: Any) -> float | str:
    if isinstance(given, str) and given.strip().lower() == "auto":
        return "auto"
    if isinstance(given, str | bool) or not 0 <= real_number("smoothing", given) <= MAX_SMOOTHING:
        raise InvalidProblem(
            f"smoothing takes 'auto' or a number from 0 to {MAX_SMOOTHING:g}, not {given!r}."
        )
    return float(given) + 0.0


def _truth(given: Any) -> bool:
    if given not in (0, 1):
        raise InvalidProblem(f"preserve_mass must be True or False, not {given!r}.")
    return bool(given)


def _domain(given: Any) -> tuple[Any, ...]:
    from bernbench.bases.domain import Domain

    corners = Domain.parse(read_constants("domain", given) if is_list(given) else given).vertices
    return corners if len(corners) > 2 else sum(corners, ())


def _points(what: str, given: Any, advice: str) -> list[float]:
    """The numbers in text, in a list or alone, in ascending order."""
    if isinstance(given, str):
        given = read_numbers(what, given)
    several = is_list(given) or isinstance(given, set | range) or getattr(given, "ndim", 0) > 0
    if several and len(given) > MAX_BREAKPOINTS:
        raise InvalidProblem(
            f"There are {len(given):,} {what}, above the limit of {MAX_BREAKPOINTS:,}. {advice}"
        )
    points = read_constants(what, list(given) if several else [given])
    return sorted(real_number(f"Each of {what}", x) + 0.0 for x in points)


def _breakpoints(given: Any) -> tuple[float, ...] | None:
    advice = "Give only the narrow features: kinks and jumps are found without them."
    return tuple(dict.fromkeys(_points("breakpoints", given, advice))) or None


def _knots(given: Any) -> tuple[float, ...] | None:
    knots = _points("knots", given, "Use fewer pieces.")
    if repeated := [x for x, following in pairwise(knots) if x == following]:
        raise InvalidProblem(
            f"The knot {repeated[0]} is given twice. Give each once, and use continuity to allow "
            "kinks or jumps."
        )
    return tuple(knots) or None


def _mesh(given: Any) -> Any:
    from bernbench.bases.pieces.mesh import Mesh
    from bernbench.bases.pieces.mesh_files import read_mesh

    if isinstance(given, str | os.PathLike):
        return read_mesh(given)
    if not isinstance(given, Mesh):
        raise InvalidProblem(
            f"mesh takes bb.Mesh(points, cells) or a file's name, not {given!r:.60}."
        )
    return given


def _outside(given: Any) -> str | float:
    from bernbench.bases.curves.piecewise import read_outside

    if (outside := read_outside(given)) == "nan":
        raise InvalidProblem(
            "A target cannot be NaN on a part of the domain. For a Problem, outside takes "
            "'constant', 'linear', 'polynomial', a number or 'error'."
        )
    return outside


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
        "linear",
        _constraint,
        "text",
        "linear (on coefficients), cone or sos.",
        words="{} constraint",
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
        None, _domain, "text", DOMAINS, "POINTS", "default", read_vertices, "on {}", compare=False
    )
    breakpoints: Any = _declare(
        None,
        _breakpoints,
        "text",
        "Where the target has narrow features, as in '0.3, 0.7'.",
        "POINTS",
        "none",
        listed=True,
        hint=True,
    )
    shape: Any = _declare(
        None,
        _shape,
        "text",
        "increasing, decreasing, convex or concave; or two, as in 'decreasing,convex'.",
        "SHAPE",
        "none",
        words="{}",
        repeatable=True,
    )
    conditions: Any = _declare(
        None,
        _conditions,
        "text",
        "Such as 'q(0) = 0', 'q <= 1 on [0, 0.5]', 'integral(x*q) = 0.3' or 'odd'. Repeat it.",
        "TEXT",
        "none",
        words="{}",
        listed=True,
        repeatable=True,
        flag="condition",
    )
    weight: Any = _declare(
        None, _weight, "text", "Of the squared error, as in '1 + x^2' or '1/f^2'.", "TEXT", "none"
    )
    knots: Any = _declare(
        None,
        _knots,
        "text",
        "Where a spline's pieces meet, as in '0.25, 0.5'.",
        "POINTS",
        "none",
        listed=True,
    )
    pieces: int | None = _whole(
        "pieces",
        None,
        1,
        MAX_CUTS,
        "A spline of so many pieces. On a simplex, the parts of each edge.",
        "N",
        "none",
        words="{:g} pieces",
    )
    continuity: int | None = _whole(
        "continuity",
        None,
        -1,
        MAX_DEGREE,
        "Continuous derivatives, or -1 for jumps. Default: degree - 1, or 0 on a mesh.",
        "K",
        "default",
        words="continuity {:g}",
    )
    mesh: Any = _declare(
        None, _mesh, "text", "A file of triangles or tetrahedra.", "FILE", "none", words="on {}"
    )
    outside: Any = _declare(
        None, _outside, "text", "What a piecewise target is beyond its mesh.", "RULE", "default"
    )
    smoothing: Any = _declare(
        None,
        _smoothing,
        "float64",
        "Add this times ∫q″² to the mean squared error. For data, 'auto' cross-validates.",
        "NUMBER|auto",
        "none",
        words="smoothing {:g}",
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
            if not (how.hint or name in understood) and getattr(self, name) != how.default:
                raise Unsupported(f"{who} cannot take a Problem with {name}.")


FIELDS: dict[str, Field] = {entry.name: entry.metadata["how"] for entry in fields(ProblemFields)}

PAPER_FIELDS = (
    *("target", "dimension", "domain", "degree"),
    *("constraint", "elevation", "lower", "upper", "preserve_mass"),
)
"""The fields that the paper's problems have. A user's formulation must declare any other."""


def cell(value: Any) -> Any:
    """A field's value as a table shows it."""
    if is_list(value) and value and isinstance(value[0], str):
        return "; ".join(value)
    if isinstance(value, Mapping) and "cells" in value:  # A mesh, as a study stores it.
        return value["name"]
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return json.dumps(value) if isinstance(value, list | tuple) else value


def in_words(values: Mapping[str, Any]) -> list[str]:
    """A label for each of these fields, unless it is unset or has a default that means "none"."""
    return [
        (FIELDS[name].words or f"{name} {{}}").format(cell(value))
        for name, value in values.items()
        if value == value and value not in (None, "")
        if value or value != FIELDS[name].default or FIELDS[name].absent
    ]
