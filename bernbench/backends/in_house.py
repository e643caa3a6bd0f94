"""Chooses and runs an in-house solver: the conditions' analysis, the solve, and its fallbacks."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import import_module
from time import perf_counter
from types import ModuleType

from bernbench.backends.answer import Answer
from bernbench.backends.contract import RawSolution, Settings, Status, Times
from bernbench.backends.kkt import IN_HOUSE
from bernbench.backends.kkt.regularised_fallback import best_feasible, or_linear
from bernbench.backends.kkt.solution import Solution
from bernbench.backends.registry import Backend, get_backend
from bernbench.errors import Error, Unsupported
from bernbench.formulations.conflicts import is_feasible
from bernbench.formulations.description import Description
from bernbench.formulations.explanation import explain
from bernbench.formulations.problem import Problem
from bernbench.formulations.scope import require_within
from bernbench.numerics.time_limit import OutOfTime, at_most
from bernbench.once import once_for_each
from bernbench.targets.data_target import undetermined

_LARGE_SPLINE = 250
"""With more coefficients than this, a step of kkt:active-set takes tenths of a second."""
_AUTOMATIC = {
    (entry.constraint, entry.on_meshes): name for name, entry in reversed(IN_HOUSE.items())
}
_AN_INSTANT = 1e-9
"""The time limit of a solver whose time is already up. It then returns its starting point."""


def automatic(problem: Problem) -> str:
    """On an interval the cone and sums of squares are one set, so either's solver can take it.

    The exchange keeps more digits under conditions, and the interior-point method is quicker on
    the many small pieces of a spline. For a large spline that is so under either constraint.
    """
    constraint, on_an_interval = problem.constraint, problem.dimension == 1
    if on_an_interval and constraint == "sos" and problem.conditions:
        return _AUTOMATIC["cone", False]
    if not problem.space.has_pieces:
        return _AUTOMATIC[constraint, False]
    if problem.mesh:
        return _AUTOMATIC[constraint, True]
    if on_an_interval and (constraint == "cone" or problem.size > _LARGE_SPLINE):
        return _AUTOMATIC["sos", False]
    return _AUTOMATIC[constraint, not on_an_interval]


_module = cache(import_module)


def require_in_house_fit(problem: Problem, backend: Backend) -> None:
    """Raise Unsupported unless this in-house solver takes ``problem``."""
    entry = IN_HOUSE[backend.name]
    if entry.constraint != problem.constraint and backend.name != automatic(problem):
        raise Unsupported(
            f"{backend.name} solves the {entry.constraint} constraint only. "
            f"For the {problem.constraint} constraint use {automatic(problem)}."
        )
    try:
        require_within(problem.description, backend.name, *_module(entry.module).SCOPES)
    except Unsupported as error:
        better = automatic(problem)
        raise Unsupported(f"{error} Use {better}.") if better != backend.name else error from None


@once_for_each
def solver_for(problem: Problem, name: str) -> ModuleType:
    """The module of this in-house solver. Raises Unsupported unless it takes ``problem``."""
    require_in_house_fit(problem, get_backend(name))
    return _module(IN_HOUSE[name].module)


def prepare(solver: ModuleType, asked: Description, time_limit: float | None) -> None:
    """Fill the caches that the solver may draw on. A solve alone computes only what it needs."""
    with suppress(OutOfTime):
        if _has_answer(asked, time_limit):
            solver.prepare(asked.reduced)


def solve_in_house(problem: Problem, backend: Backend, settings: Settings) -> Answer:
    """The time limit covers every step, though it is looked at only between them."""
    solver = solver_for(problem, backend.name)
    if settings.options:
        backend.check_options(settings.options)
    start = perf_counter()
    try:
        has_answer = _has_answer(problem.description, settings.time_limit)
        status = None if has_answer else Status.INFEASIBLE
    except OutOfTime:
        status = Status.TIME_LIMIT
    built = perf_counter()
    if status is not None:
        message = "Time ran out before it was known whether any polynomial meets the conditions."
        if status == Status.INFEASIBLE:
            with at_most(_since(start, settings).time_limit or math.inf):
                message = explain(problem)
        times = Times(0.0, built - start, built - start)
        raw = RawSolution(status, times=times, raw_status=str(status), message=message)
        return Answer(problem, backend.name, None, raw, times, asked=settings)
    found = _solution(problem, solver, _since(start, settings) if problem.conditions else settings)
    end = perf_counter()
    times = Times(built - start, end - built, end - start)
    raw = RawSolution(
        found.status,
        x=None if found.polynomial is None else found.polynomial.coefficients(),
        iterations=found.iterations,
        times=times,
        raw_status=str(found.status),
        message=found.message,
        tolerance=found.tolerance,
        settings={
            "tolerance": found.tolerance,
            "time_limit": settings.time_limit or found.time_limit,
        },
        asked=settings,
    )
    return Answer(
        problem, backend.name, found.polynomial, raw, times, None, found.certificate, settings
    )


def _has_answer(asked: Description, time_limit: float | None) -> bool:
    """Raises OutOfTime if that is not known within the limit."""
    if not asked.conditions:
        return True
    with at_most(time_limit or math.inf):
        return is_feasible(asked)


def _since(start: float, settings: Settings) -> Settings:
    """The same settings, with what is left of their time limit."""
    if settings.time_limit is None:
        return settings
    left = settings.time_limit - (perf_counter() - start)
    return replace(settings, time_limit=max(left, _AN_INSTANT))


def _solution(problem: Problem, solver: ModuleType, settings: Settings) -> Solution:
    """The solver's own, or a better curve where rounding in the metric has hidden the optimum."""
    start, asked = perf_counter(), problem.description
    found = solver.solve(asked.reduced, settings)
    if found.status != Status.INACCURATE:
        return found
    doubt = undetermined(problem.projection)
    if doubt and not asked.space.has_pieces:
        found = best_feasible(problem, found, solver.solve, _since(start, settings))
    if not asked.is_polyhedral and asked.metric.factor is not None:
        # The linear constraint may be too large to pose, or too tight to have an answer.
        with suppress(Error, OutOfTime):
            linear = replace(problem, constraint="linear")
            if _has_answer(linear.description, _since(start, settings).time_limit):
                other = solver_for(linear, automatic(linear))
                found = or_linear(asked, found, _solution(linear, other, _since(start, settings)))
    return found._replace(message=f"{found.message} {doubt}".strip())
