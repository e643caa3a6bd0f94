"""A sweep's solver options: the choices that one table stands for, and whom each is meant for."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from bernbench.errors import InvalidProblem
from bernbench.inputs import suggestion

EVERY_SOLVER = ""
"""The owner of options that are given without a solver's name."""

MAX_ATTEMPTS = 1_000_000

Options = dict[str, dict[str, Any]]
"""One choice of options: for each solver or backend name, each option's value."""


def as_list(given: Any) -> list[Any]:
    """One value or several, as a list."""
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if isinstance(given, str | bytes | Mapping) or callable(given) or not np.iterable(given):
        return [given]
    if isinstance(given, range) and given[MAX_ATTEMPTS:]:
        raise InvalidProblem(f"{given!r} has more than {MAX_ATTEMPTS:,} values. Shorten it.")
    return sorted(given, key=repr) if isinstance(given, set | frozenset) else list(given)


def option_choices(table: Any) -> list[Options]:
    """Every choice in one ``options`` table."""
    if not isinstance(table, Mapping):
        raise InvalidProblem(f"Expected a table like {{scs = {{max_iters = 500}}}}, not {table!r}.")
    owned: dict[str, list[Any]] = {}
    for name, value in table.items():
        entries = as_list(value)
        if entries and all(isinstance(entry, Mapping) for entry in entries):
            owned.setdefault(str(name).strip().lower(), []).extend(entries)
        else:
            owned.setdefault(EVERY_SOLVER, [{}])[0][name] = entries
    choices = {
        owner: [values for entry in entries for values in _combinations(_option_axes(entry))]
        for owner, entries in owned.items()
    }
    return _combinations(choices)


def _option_axes(table: Mapping[Any, Any]) -> dict[str, list[Any]]:
    axes = {str(name): [_plain(name, v) for v in as_list(given)] for name, given in table.items()}
    for name, values in axes.items():
        if not values:
            raise InvalidProblem(f"The option '{name}' has an empty list. Give it a value.")
    return axes


def _combinations(axes: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    if math.prod(map(len, axes.values())) > MAX_ATTEMPTS:
        raise InvalidProblem(f"The options have more than {MAX_ATTEMPTS:,} combinations.")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _plain(name: object, value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
    if not isinstance(value, str | int | float):
        raise InvalidProblem(
            f"The option '{name}' must be a number, text, true or false, not {value!r}."
        )
    return value


def owners_of(*backends: str) -> list[str]:
    """The names under which each backend gets options: its solver's, then its own."""
    names = (name.lower() for name in backends)
    return list(dict.fromkeys(owner for name in names for owner in (name.rpartition(":")[2], name)))


def check_owners(choices: tuple[Options, ...], backends: list[str]) -> None:
    """Refuse options that are for none of ``backends``."""
    known = owners_of(*backends)
    for owner in {owner for choice in choices for owner in choice} - {*known, EVERY_SOLVER}:
        hint = suggestion(owner, known) if known else ""
        raise InvalidProblem(f"'{owner}' is not a backend or a solver of this sweep. {hint}")
