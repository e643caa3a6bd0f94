"""Says why no polynomial meets a Problem's conditions, and what would have an answer."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import chain, combinations, islice
from typing import Any

from bernbench.errors import Error
from bernbench.formulations.description import Description
from bernbench.formulations.equalities import Mass
from bernbench.formulations.problem import Problem
from bernbench.formulations.reduction import Infeasible

_MOST_SUBSETS = 300
"""Beyond this many smaller sets, the one that is named is only known to have no spare member."""
_DEGREES, _ELEVATIONS = (1, 2, 3, 4, 6, 8, 12, 16), (1, 2, 4, 8, 16, 32, 64)
"""How far the degree and the elevation are raised, before the least that serves is sought."""


def is_feasible(asked: Description) -> bool:
    """Whether some polynomial meets its conditions."""
    try:
        _ = asked.reduced
    except Infeasible:
        return False
    return True


def explain(problem: Problem) -> str:
    """The message for an infeasible Problem."""
    if "_conflict" not in vars(problem):
        names = [_in_words(problem, name) for name in smallest_conflict(problem.description)]
        said = f"No polynomial of degree {problem.degree} meets {names[0]}."
        if names[1:]:
            said = (
                f"No polynomial of degree {problem.degree} meets all of these: {'; '.join(names)}."
            )
        advice = "Loosen one of them." if names[1:] else "Change it."
        if cures := list(_cures(problem)):
            advice = f"There is an answer with {' or with '.join(cures)}."
        vars(problem)["_conflict"] = f"{said} {advice}"
    return vars(problem)["_conflict"]


def smallest_conflict(asked: Description) -> list[str]:
    """The names of as few equalities and limits as contradict each other."""
    names = list(dict.fromkeys(part.name for part in (*asked.equalities, *asked.limits)))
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
    if degree := _least(problem, "degree", _DEGREES):
        yield f"degree={degree}"
    if problem.constraint != "linear":
        return
    looser = "cone" if problem.dimension == 1 else "sos"
    if _has_answer(problem, constraint=looser, elevation=0):
        if elevation := _least(problem, "elevation", _ELEVATIONS):
            yield f"elevation={elevation}"
        yield f"constraint='{looser}'"


def _least(problem: Problem, field: str, steps: tuple[int, ...]) -> int | None:
    """The least value of this field that has an answer. Raising it only adds polynomials."""
    failing = start = getattr(problem, field)
    for step in steps:
        if _has_answer(problem, **{field: (serving := start + step)}):
            while serving - failing > 1:
                middle = (failing + serving) // 2
                is_enough = _has_answer(problem, **{field: middle})
                failing, serving = (failing, middle) if is_enough else (middle, serving)
            return serving
        failing = serving
    return None


def _has_answer(problem: Problem, **changed: Any) -> bool:
    try:
        return is_feasible(replace(problem, **changed).description)
    except Error:  # Too large, or too few points for that degree.
        return False
