"""Says why no polynomial meets a Problem's conditions, and what would have an answer."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from time import thread_time
from typing import Any

from bernbench.bases.indices import space_size
from bernbench.errors import Error
from bernbench.formulations.conflicts import find_conflict, is_feasible
from bernbench.formulations.equalities import Mass
from bernbench.formulations.problem import Problem
from bernbench.numerics.time_limit import OutOfTime, at_most, check_time, time_left

_CONFLICT_SECONDS, _CURE_SECONDS = 10.0, 3.0
"""The most processor time that each search gets, even with no time limit."""
_SHARE = 0.75
"""Nor does it get more than this share of the time that is left, since its last step overruns."""
_MOST_NAMED = 20
"""A conflict that may have idle members is listed only this far."""
_MORE_DEGREES, _MOST_ELEVATION = 16, 64
"""A cure is sought no further away than this."""
_MORE_COEFFICIENTS, _MORE_ROWS = 40, 200
"""Nor where it adds more coefficients than this, before and after elevation. That takes seconds."""


def explain(problem: Problem) -> str:
    """The message for an infeasible Problem. It says less where time runs out."""
    with at_most(_SHARE * time_left()), at_most(_CONFLICT_SECONDS, thread_time):
        conflict = find_conflict(problem.description)
    cures = []
    with suppress(OutOfTime), at_most(_SHARE * time_left()), at_most(_CURE_SECONDS, thread_time):
        for cure in _cures(problem):
            cures.append(cure)

    names = [_in_words(problem, name) for name in conflict.names]
    doubt = ""
    if not conflict.is_irreducible:
        doubt = " The search was cut short, so some of these may play no part."
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED:] = [f"and {len(names) - _MOST_NAMED} more"]
    unmet, advice = names[0], "Change it."
    if len(names) > 1:
        unmet, advice = f"all of these: {'; '.join(names)}", "Loosen one of them."
    if cures:
        advice = f"There is an answer with {' or with '.join(cures)}."
    elif doubt:
        advice = "Loosen those that conflict."
    return f"No polynomial of degree {problem.degree} meets {unmet}.{doubt} {advice}"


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
    check_time()
    try:
        return replace(problem, **fields)
    except Error:
        return None


def _has_answer(problem: Problem, **fields: Any) -> bool:
    other = _changed(problem, **fields)
    with suppress(Error):  # It may be too near the edge to decide.
        return other is not None and is_feasible(other.description)
    return False
