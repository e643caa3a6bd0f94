"""Says why no polynomial meets a Problem's conditions, and what would have an answer."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, combinations, islice
from typing import Any

from bernbench.bases.indices import space_size
from bernbench.errors import Error
from bernbench.formulations.description import Description
from bernbench.formulations.equalities import Mass
from bernbench.formulations.problem import Problem
from bernbench.formulations.reduction.fixed_rows import Infeasible
from bernbench.once import once_for_each

_MOST_SUBSETS = 300
"""Beyond this many smaller sets, the one that is named is only known to have no spare member."""
_MORE_DEGREES, _MOST_ELEVATION = 16, 64
"""A cure is sought no further away than this."""
_MORE_COEFFICIENTS, _MORE_ROWS = 40, 200
"""Nor where it adds more coefficients than this, before and after elevation. That takes seconds."""


def is_feasible(asked: Description) -> bool:
    """Whether some polynomial meets its conditions."""
    try:
        _ = asked.reduced
    except Infeasible:
        return False
    return True


@once_for_each
def explain(problem: Problem) -> str:
    """The message for an infeasible Problem."""
    names = [_in_words(problem, name) for name in smallest_conflict(problem.description)]
    unmet, advice = names[0], "Change it."
    if len(names) > 1:
        unmet, advice = f"all of these: {'; '.join(names)}", "Loosen one of them."
    if cures := list(_cures(problem)):
        advice = f"There is an answer with {' or with '.join(cures)}."
    return f"No polynomial of degree {problem.degree} meets {unmet}. {advice}"


def smallest_conflict(asked: Description) -> list[str]:
    """The names of as few equalities and limits as contradict each other."""
    names = [equality.name for equality in asked.equalities]
    names = list(dict.fromkeys(names + [limit.name for limit in asked.limits]))
    found = names
    for name in reversed(names):
        rest = [other for other in found if other != name]
        found = found if _allows(asked, rest) else rest
    smaller = chain.from_iterable(combinations(names, size) for size in range(1, len(found)))
    for subset in islice(smaller, _MOST_SUBSETS):
        if not (set(subset) <= set(found) or _allows(asked, subset)):
            return list(subset)
    return found


def _allows(asked: Description, names: Collection[str]) -> bool:
    equalities = tuple(equality for equality in asked.equalities if equality.name in names)
    limits = tuple(replace(limit, ends=()) for limit in asked.limits if limit.name in names)
    return is_feasible(replace(asked, equalities=equalities, posed=limits))


def _in_words(problem: Problem, name: str) -> str:
    if name in ("lower", "upper"):
        return f"{name}={getattr(problem, name):.15g}"
    is_shape = name in (problem.shape or "").split()
    return f"shape={name}" if is_shape else f"{name}=True" if name == Mass.name else name


def _cures(problem: Problem) -> Iterator[str]:
    """The nearest degree, elevation and constraint at which there is an answer."""
    if degree := _least(problem, "degree", _MORE_DEGREES, _MORE_COEFFICIENTS):
        yield f"degree={degree}"
    if problem.constraint != "linear":
        return
    looser = "cone" if problem.dimension == 1 else "sos"
    if _has_answer(problem, constraint=looser, elevation=0):
        if elevation := _least(problem, "elevation", _MOST_ELEVATION, _MORE_ROWS):
            yield f"elevation={elevation}"
        yield f"constraint='{looser}'"


def _least(problem: Problem, field: str, most: int, growth: int) -> int | None:
    """The least value of this field that has an answer. Raising it only adds polynomials."""
    start, total = getattr(problem, field), problem.degree + problem.elevation
    pieces = len(problem.description.space.local_maps()) if problem.dimension == 1 else 1
    sizes = [pieces * space_size(problem.dimension, total + step) for step in range(most + 1)]
    most = max(1, bisect_right(sizes, sizes[0] + growth) - 1)
    if problem.data is not None:  # They may be too few for the highest degree.
        most = next((n for n in range(most, 0, -1) if _changed(problem, **{field: start + n})), 0)

    def serves(value: int) -> bool:
        return _has_answer(problem, **{field: value})

    if not (most and serves(start + most)):
        return None
    return start + 1 + bisect_left(range(start + 1, start + most), True, key=serves)


def _changed(problem: Problem, **fields: Any) -> Problem | None:
    try:
        return replace(problem, **fields)
    except Error:
        return None


def _has_answer(problem: Problem, **fields: Any) -> bool:
    other = _changed(problem, **fields)
    with suppress(Error):  # It may be too near the edge to decide.
        return other is not None and is_feasible(other.description)
    return False
