"""``bb.solve``: choose a route, write the Problem for it, solve, and read the polynomial back."""

import warnings
from collections.abc import Mapping
from time import perf_counter
from typing import Any, NamedTuple

from bernbench.backends.answer import Answer
from bernbench.backends.contract import RawSolution, Settings, Status, Times
from bernbench.backends.in_house import automatic, prepare, solve_in_house, solver_for
from bernbench.backends.registry import Backend, get_backend
from bernbench.backends.solve_program import run
from bernbench.bases.exact import basis_name
from bernbench.caches import cold_caches
from bernbench.errors import AccuracyWarning
from bernbench.formulations.formulate import Formulation, default_basis, formulate, require_problem
from bernbench.formulations.objectives import OBJECTIVES
from bernbench.formulations.problem import Problem, describe
from bernbench.formulations.registry import get_recipe
from bernbench.inputs import choice
from bernbench.targets.data_target import undetermined

FOR_PROGRAMS = "direct:clarabel"
"""What "auto" means for a Program or a named formulation, which no in-house solver takes."""


class Route(NamedTuple):
    """Who solves a Problem and how it is written. An in-house solver has no basis or objective."""

    backend: Backend
    basis: str | None
    objective: str | None
    formulation: str | None = None


def resolve(
    problem: Problem,
    backend: str = "auto",
    basis: str | None = None,
    objective: str | None = None,
    formulation: str | None = None,
) -> Route:
    """The route with every name checked and every default filled in."""
    require_problem(problem)
    if is_auto(backend):
        backend = automatic(problem) if formulation is None else FOR_PROGRAMS
    found = get_backend(backend)
    if basis is not None:
        basis = basis_name(basis, problem.dimension)
    if objective is not None:
        objective = choice("objective", objective, OBJECTIVES)
    name = get_recipe(formulation).name
    if found.in_house:
        return Route(found, None, None)
    basis = basis or default_basis(problem)
    return Route(found, basis, objective or _default_objective(problem, found, basis), name)


def _default_objective(problem: Problem, backend: Backend, basis: str) -> str:
    """The form in which this solver is most accurate (measured in docs/formulations.md)."""
    if problem.space.has_pieces and problem.constraint == "linear" and backend.quadratic:
        return "quadratic"  # Its mass matrix is well conditioned, and its Program the smallest.
    splitting = backend.traits.splitting
    if splitting and problem.constraint == "linear" and basis in ("legendre", "chebyshev"):
        return "least-squares"
    return "norm" if "soc" in backend.cones else "quadratic"


def warm_up(problem: Problem, route: Route, time_limit: float | None = None) -> None:
    """Fill the caches that ``solve`` draws on, so that timing it measures none of them."""
    _ = problem.projection
    if route.backend.in_house:
        prepare(solver_for(problem, route.backend.name), problem.description, time_limit)
    else:
        formulate(problem, route.basis, route.objective, formulation=route.formulation)


def setup_time(problem: Problem, route: Route, time_limit: float | None = None) -> float | None:
    """The seconds that an in-house solver's factors and eigenvectors take from cold caches.

    ``warm_up`` keeps them out of a solve's times, while an outside solver factorises on its clock;
    for such a solver this is None. The projection is not counted. The rows of conditions, and their
    reduction, are. No cache is changed.
    """
    if not route.backend.in_house:
        return None
    solver, _ = solver_for(problem, route.backend.name), problem.projection
    with cold_caches():
        start = perf_counter()
        prepare(solver, describe(problem), time_limit)
        return perf_counter() - start


def solve(
    problem: Problem,
    backend: str = "auto",
    *,
    basis: str | None = None,
    objective: str | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
    formulation: str | None = None,
) -> Answer:
    """Find the bounded polynomial nearest the target. A numerical failure is a status.

    Args:
        problem: What to solve. Its projection is computed first, and is no part of the times.
        backend: A name from ``bb.list_backends()``. "auto" is the most accurate in-house solver.
        basis: The basis that an outside solver works in. By default the most accurate one.
        objective: The form of the objective that it gets. By default the most accurate one.
        tolerance: The solver's stopping tolerance. By default the layer's own.
        time_limit: Seconds that the solver is asked to keep to. For an in-house one they cover
            the analysis of conditions, and the explanation of a contradiction.
        options: The solver's own options, which win over ``tolerance`` and ``time_limit``.
        verbose: Show the solver's log.
        formulation: How an outside solver's Program is written: a name from ``bernbench list
            formulations``, such as "moment". By default "primal". If one is named, "auto" means
            direct:clarabel.

    Returns:
        The polynomial, with the solver's claim about it.

    Raises:
        Unsupported: If the backend cannot take this problem.
        Unavailable: If it is not installed or not licensed.

    Warns:
        AccuracyWarning: If the backend is "auto" and its answer is not optimal.

    Examples:
        >>> import bernbench as bb
        >>> problem = bb.Problem("abs(x - 0.4) - 0.1", 8, constraint="cone")
        >>> ours, theirs = bb.solve(problem), bb.solve(problem, "direct:clarabel")
        >>> abs(ours.l2_error - theirs.l2_error) < 1e-6
        True
    """
    route = resolve(problem, backend, basis, objective, formulation)
    settings = Settings(tolerance, time_limit, {} if options is None else options, verbose)
    answer = _solve_by(problem, route, settings)
    if is_auto(backend):
        warn_unless_optimal(answer)
    return answer


def is_auto(backend: object) -> bool:
    return isinstance(backend, str) and backend.strip().lower() == "auto"


def warn_unless_optimal(answer: Answer) -> None:
    """Tell a caller who asked for a curve, and not for a solver's claim, that it is in doubt."""
    if answer.status == Status.OPTIMAL:
        return
    if answer.status == Status.TIME_LIMIT:
        advice = "Raise the time limit, or lower the degree."
    elif answer.status == Status.INFEASIBLE and answer.formulation is None:
        advice = ""
    elif answer.formulation is not None:
        advice = "Leave out the backend and the formulation, to get bernbench's own solver."
    elif doubt := undetermined(answer.problem.projection):
        advice = "" if doubt in answer.message else doubt
    else:
        advice = "Lower the degree, or give a looser tolerance if that distance will do."
    said = [f"{answer.backend} ended as {answer.status}, not optimal.", answer.message, advice]
    warnings.warn(" ".join(filter(None, said)), AccuracyWarning, stacklevel=3)


def _solve_by(problem: Problem, route: Route, settings: Settings) -> Answer:
    _ = problem.projection
    if route.backend.in_house:
        return solve_in_house(problem, route.backend, settings)
    start = perf_counter()
    written = formulate(problem, route.basis, route.objective, formulation=route.formulation)
    writing = perf_counter() - start
    raw = run(route.backend, written.program, settings)
    return decoded(problem, route.backend.name, written, raw, writing, settings)


def decoded(
    problem: Problem,
    backend: str,
    written: Formulation,
    raw: RawSolution,
    writing: float = 0.0,
    asked: Settings | None = None,
) -> Answer:
    """The Answer in a solver's reply. Writing the Program took ``writing`` seconds."""
    spent = raw.times or Times(own_clock=False)
    # A solver that gave up before it had duals has no answer; one that has none is not at fault.
    no_point = raw.x is None or (
        raw.y is None and written.needs_duals and raw.status != Status.OPTIMAL
    )
    return Answer(
        problem,
        backend,
        None if no_point else written.decode(raw.x, raw.y),
        raw,
        Times(writing + spent.build, spent.solve, writing + spent.total, writing, spent.own_clock),
        written,
        asked=asked or Settings(),
    )
