"""One ``[[sweep]]`` of a study: its axes, with every value checked on its own."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from bernbench.bases.exact import basis_name
from bernbench.bases.pieces.mesh import Mesh
from bernbench.errors import InvalidProblem
from bernbench.formulations.fields import FIELDS, PAPER_FIELDS
from bernbench.formulations.objectives import OBJECTIVES
from bernbench.inputs import (
    choice,
    flag,
    is_data_file,
    is_unset,
    layer_of,
    number,
    positive_number,
    whole_number,
)
from bernbench.programs.models import lower
from bernbench.programs.models.model import Model
from bernbench.programs.program import Program
from bernbench.studies.planning.attempt import BASELINE_PREFIX
from bernbench.studies.planning.options import EVERY_SOLVER, as_list, option_choices
from bernbench.targets.data import Data
from bernbench.targets.tables.data_files import DataFile
from bernbench.targets.target import read_target

MAX_REPEATS = 1000
MAX_MISSES = 1000
PATH_HINT = "In double quotes a backslash is an escape: write a path with / instead."

_RANGE = re.compile(r"\s*(\d{1,99})\s*\.\.\s*(\d{1,99})(?:\s*(?:by|step)\s*(\d{1,99}))?\s*", re.I)
_SEVERAL = re.compile(r"\.\.|\d\s*(?:[-–:,;…]|to)\s*\d|\d\s+\d")
# Other words for a key. The nearest spelling would be a different key.
_MISNAMED = {
    word: advice
    for words, advice in {
        "solver solvers layer layers method route": 'backend = "LAYER:SOLVER", as in "direct:osqp"',
        "function functions f expression": 'target = "f2"',
        "data file files csv": 'target = "growth.csv"',
        "x y weights": 'target = { file = "growth.csv", x = "day", y = "height", weights = 3 }',
        "order m n": "degree = 8",
        "bound bounds min max minimum maximum lb ub": "lower = 0 and upper = 1",
        "interval range": "domain = [0, 1]",
        "condition": 'conditions = ["q(0) = 0", "q(1) = 1"]',
        "mass conserve": "preserve_mass = true",
        "tol eps": "tolerance = 1e-9",
        "timeout": "time_limit = 20",
        "settings max_iter max_iters": "options.SOLVER.NAME = VALUE",
    }.items()
    for word in words.split()
}

METHOD_AXES: dict[str, tuple[Any, ...]] = {"backend": (), "baseline": ()}
METHOD_AXES |= dict.fromkeys(("formulation", "basis", "objective", "tolerance"), (None,))
METHOD_AXES |= {"options": ({},), "time_limit": (None,), "repeats": (None,)}
"""The keys that say who solves and how, with their defaults."""

_SWITCHES = {"thinnest_layer": (False,), "diagnose": (None,), "stop_after_misses": (None,)}
_PROGRAM_KEYS = "program", "optima"
_PROBLEM_KEYS = (*FIELDS, "baseline", "formulation", "basis", "objective")
_DEFAULTS = {name: () if how.default is ... else (how.default,) for name, how in FIELDS.items()}
_DEFAULTS |= dict.fromkeys(_PROGRAM_KEYS, ()) | METHOD_AXES | {"skip_unsupported": (False,)}
_DEFAULTS |= _SWITCHES
# These are left out of a resolved study while they have their defaults.
_SELDOM = {*_DEFAULTS} - {*PAPER_FIELDS, "backend", "basis", "objective", "tolerance"}
AXES = tuple(_DEFAULTS)


@dataclass(frozen=True)
class Sweep:
    """Every combination of the values of its axes, which read as attributes.

    None stands for no bound, or for the default.
    """

    axes: Mapping[str, tuple[Any, ...]]

    def __getattr__(self, key: str) -> tuple[Any, ...]:
        if key not in AXES:
            raise AttributeError(key)
        return self.axes[key]


class NamedProgram(NamedTuple):
    """A Program or a model that was given in Python. ``sign`` is −1 if the model maximises."""

    name: str
    program: Program
    sign: int = 1


@contextmanager
def blame(place: str) -> Iterator[None]:
    """Put ``place`` before the message of an InvalidProblem from the block."""
    try:
        yield
    except InvalidProblem as error:
        raise InvalidProblem(f"{place}: {error}") from None


def known_keys(table: object, keys: Iterable[str], elsewhere: Mapping[str, str]) -> dict[str, Any]:
    """``table`` with its keys spelled as in ``keys``. ``elsewhere`` says where others belong."""
    if not isinstance(table, Mapping):
        raise InvalidProblem(f"Expected a table of keys and values, not {table!r}.")
    names = list(keys)
    found: dict[str, Any] = {}
    for typed, value in table.items():
        if (word := str(typed).strip().lower()) not in names and (advice := _MISNAMED.get(word)):
            raise InvalidProblem(f"Unknown key {typed!r}. In a [[sweep]], write {advice}.")
        key = choice("key", typed, dict.fromkeys([*names, *elsewhere]))
        if key not in names:
            raise InvalidProblem(f"The key '{key}' belongs {elsewhere[key]}.")
        if key in found:
            raise InvalidProblem(f"The key '{key}' is given twice. Keep one.")
        found[key] = value
    return found


def read_sweep(table: object, study_keys: Iterable[str] = ()) -> Sweep:
    """The Sweep for a table in which each key has one value or a list."""
    above = dict.fromkeys(study_keys, "at the top of the study, above the first [[sweep]]")
    given = known_keys(table, (*AXES, "model"), above)
    if "model" in given:  # A model is a Program that goes to every solver unless told otherwise.
        with blame("key 'model'"):
            models = _programs(given.pop("model"), "model")
        if not models:
            raise InvalidProblem("key 'model': The list is empty. Give a model.")
        given["program"] = [*as_list(given.get("program", [])), *models]
        given.setdefault("backend", "*")
    for key, example in (("target", '"f2"'), ("degree", '"1..8"')):
        if key not in given and "program" not in given:
            raise InvalidProblem(f"The key '{key}' is missing. Add, say, {key} = {example}.")
    for key in filter(given.__contains__, _PROBLEM_KEYS if "program" in given else _PROGRAM_KEYS):
        raise InvalidProblem(
            f"The key '{key}' does not go with '{'program' if 'program' in given else 'target'}'. "
            "A sweep has either programs, which are written already, or targets and degrees."
        )
    axes: dict[str, tuple[Any, ...]] = {}
    values: list[Any]
    for key in filter(given.__contains__, AXES):
        with blame(f"key '{key}'"):
            if key == "domain":
                values = _domains(given[key], axes.get("dimension", (None,)))
            elif key == "program":
                values = _programs(given[key])
            elif key == "options":
                values = [
                    options for table in as_list(given[key]) for options in option_choices(table)
                ]
            elif key in FIELDS and FIELDS[key].listed:
                items = as_list(given[key])
                several = any(_is_one_value(key, item) for item in items)
                values = [_CHECKS[key](value) for value in (items if several else [items])]
            else:
                values = [_CHECKS[key](value) for value in _expanded(key, given[key])]
            if not values and key not in ("backend", "baseline"):
                raise InvalidProblem("The list is empty. Give a value, or leave the key out.")
            if len(values) > 1 and key in _SWITCHES:
                raise InvalidProblem("It takes one value. Write a sweep for each.")
        axes[key] = tuple(values)
    names = axes.get("backend", ())
    named = [name for name in names if name.lower().startswith(BASELINE_PREFIX)]
    with blame("key 'backend'"):
        axes["baseline"] = (*axes.get("baseline", ()), *map(_baseline, named))
        axes["backend"] = tuple(name for name in names if name not in named)
        if not axes["backend"] and not axes["baseline"]:
            if "backend" in given:
                raise InvalidProblem("The list is empty. Give a value, or leave the key out.")
            axes["backend"] = ("auto",)
    return Sweep(_DEFAULTS | axes)


def as_table(sweep: Sweep) -> dict[str, Any]:
    """The sweep in TOML's types, with every default written out. ``read_sweep`` inverts it."""
    table: dict[str, Any] = {}
    for key in AXES:
        values = [_written(key, value) for value in getattr(sweep, key)]
        if key == "domain" and len(values) == 3:  # As pairs, three intervals look like a triangle.
            values = [[[v[0]], [v[1]]] if np.shape(v) == (2,) else v for v in values]
        unsaid = key in _SELDOM and getattr(sweep, key) == _DEFAULTS[key]
        if values and not unsaid and not (sweep.program and key in _PROBLEM_KEYS):
            table[key] = values[0] if len(values) == 1 and np.ndim(values[0]) < 2 else values
    return table


def _written(key: str, value: Any) -> Any:
    if value is None:
        return FIELDS[key].absent if key in FIELDS else "default"
    if isinstance(value, NamedProgram):
        return f"<program {value.name}>"
    if isinstance(value, Data):
        return f"<data {value.name}>"
    if isinstance(value, Mesh):
        return f"<mesh {value.name}>"
    if isinstance(value, DataFile):
        table = {
            name: v for name, v in (asdict(value) | {"x": [*value.x]}).items() if v or v is False
        }
        return value.file if len(table) == 1 and is_data_file(value.file) else table
    if isinstance(value, tuple):
        return np.array(value).tolist()
    if key == "options":
        owned = {
            owner: {name: [v] if isinstance(v, list) else v for name, v in options.items()}
            for owner, options in value.items()
        }
        return owned.pop(EVERY_SOLVER, {}) | owned
    is_object = key == "target" and not isinstance(value, str)
    return f"<callable {read_target(value)[1]}>" if is_object else value


def _expanded(key: str, given: Any) -> Iterator[Any]:
    for value in as_list(given):
        if key not in FIELDS or FIELDS[key].kind != "int64" or not _SEVERAL.search(str(value)):
            yield value
            continue
        if not (match := _RANGE.fullmatch(str(value))):
            ends = re.findall(r"\d+", str(value))
            meant = "1..16"
            if len(ends) > 1 and "," not in str(value):
                stepped = len(ends) == 3 and re.search("by|step", str(value))
                meant = "{}..{} by {}".format(*ends) if stepped else f"{ends[0]}..{ends[-1]}"
            raise InvalidProblem(
                f'{value!r} is not a range. Write "{meant}" or "2..60 by 2", or a list: [2, 4, 8].'
            )
        first, last, step = (int(number) for number in match.groups("1"))
        if first > last or not step:
            raise InvalidProblem(f"The range {value!r} is empty. Count upwards, by 1 or more.")
        _CHECKS[key](last)
        yield from range(first, last + 1, step)


def path_text(given: Any) -> str:
    """A path from a study file, in the spelling that works on every system."""
    text = os.fspath(given).strip()
    if not text.isprintable():
        raise InvalidProblem(f"The path {text!r} has a control character. {PATH_HINT}")
    return text if os.path.exists(text) else text.replace("\\", "/")


def _or_default(check: Callable[[Any], Any], *words: Any) -> Callable[[Any], Any]:
    return lambda value: None if is_unset(value, *words) else check(value)


def _target(value: Any) -> Any:
    if isinstance(value, Mapping):
        given = known_keys(value, DataFile.__annotations__, {})
        if "file" not in given:
            raise InvalidProblem('It needs a file, as in { file = "growth.csv", y = "height" }.')
        return DataFile.of(_file(given.pop("file")), **given)
    if isinstance(value, os.PathLike) or (isinstance(value, str) and is_data_file(value)):
        return DataFile(_file(value))
    return FIELDS["target"].read(_not_a_stand_in(value))


def _weight(value: Any) -> Any:
    if callable(weight := FIELDS["weight"].read(value)):
        raise InvalidProblem("In a study a weight is an expression, such as '1 + x^2'.")
    return weight


def _not_a_stand_in(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(("<callable ", "<program ", "<data ", "<mesh ")):
        raise InvalidProblem(
            f"{value} stands for a Python object. Run the script that declared this study."
        )
    return value


def _programs(given: Any, unnamed: str = "program") -> list[str | NamedProgram]:
    """Files, scripts and patterns as text. An object has its key in a mapping as its name."""
    found: list[str | NamedProgram] = []
    for item in [given] if layer_of(given) else as_list(given):
        if isinstance(item, NamedProgram):
            found.append(item)
            continue
        is_table = isinstance(item, Mapping) and not layer_of(item)
        for name, value in item.items() if is_table else [(unnamed, item)]:
            value = value() if callable(value) and not layer_of(value) else value
            if isinstance(value, Program | Model) or layer_of(value):
                model = lower(value)
                found.append(NamedProgram(str(name), model.program, model.sign))
            else:
                found.append(_file(_not_a_stand_in(value)))
    return found


def _file(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InvalidProblem(f"Expected the name of a file, not {value!r}.")
    return path_text(value)


def _formulation(value: Any) -> str:
    """Its name is looked up once the plug-ins are loaded."""
    if not isinstance(value, str):
        raise InvalidProblem(f"A formulation is given by name, such as 'moment', not {value!r}.")
    return value.strip()


def _backend(value: Any) -> str:
    if not isinstance(value, str):
        raise InvalidProblem(f"A backend is given by name, such as 'cvxpy:scs', not {value!r}.")
    return value.strip()


def _baseline(value: Any) -> str:
    from bernbench.judging.problems.baselines import BASELINES

    if isinstance(value, str):
        value = value.strip().lower().removeprefix(BASELINE_PREFIX)
    return choice("baseline", value, BASELINES)


def _domains(given: Any, dimensions: tuple[int | None, ...]) -> list[Any]:
    """Tell one domain, which is itself a list, from a list of them."""
    items = as_list(given)
    shape: tuple[int, ...] = ()
    with suppress(TypeError, ValueError):
        shape = np.array(items, dtype=object).shape
    if any(map(is_unset, items)) or (len(shape) == 1 and any(map(_is_list, items))):
        shape = ()
    single = shape == (2,) or (len(shape) == 2 and shape[0] == shape[1] + 1)
    if shape == (3, 2) and 2 not in dimensions and all(map(_is_interval, items)):
        if 1 not in dimensions:
            raise InvalidProblem(
                f"{items} can be one triangle or three intervals. Add dimension = 2 or 1."
            )
        single = False
    return [FIELDS["domain"].read(item) for item in ([items] if single else items)]


def _is_one_value(key: str, item: Any) -> bool:
    """Whether an entry of a listed field is a whole value, so that the list sweeps over several."""
    if key == "conditions" and isinstance(item, str):
        return ";" in item or is_unset(item, ("none", ""))
    return _is_list(item) or is_unset(item)


def _is_list(item: Any) -> bool:
    return np.iterable(item) and (not isinstance(item, str) or "," in item)


def _is_interval(item: Any) -> bool:
    with suppress(InvalidProblem):
        return len(FIELDS["domain"].read(item)) == 2
    return False


_CHECKS: dict[str, Callable[[Any], Any]] = {
    **{name: how.read for name, how in FIELDS.items()},
    "target": _target,
    "weight": _weight,
    "mesh": _or_default(lambda v: v if isinstance(v, Mesh) else _file(_not_a_stand_in(v))),
    "backend": _backend,
    "baseline": _baseline,
    "optima": _file,
    "formulation": _or_default(_formulation),
    "skip_unsupported": lambda v: flag("skip_unsupported", v),
    "thinnest_layer": lambda v: flag("thinnest_layer", v),
    "diagnose": lambda v: flag("diagnose", v),
    "stop_after_misses": lambda v: whole_number("stop_after_misses", number(v), 0, MAX_MISSES),
    "basis": _or_default(lambda v: basis_name(v, 1)),
    "objective": _or_default(lambda v: choice("objective", v, OBJECTIVES)),
    "tolerance": _or_default(lambda v: positive_number("tolerance", number(v))),
    "time_limit": _or_default(lambda v: positive_number("time_limit", number(v)), ["default"]),
    "repeats": _or_default(lambda v: whole_number("repeats", number(v), 1, MAX_REPEATS)),
}
