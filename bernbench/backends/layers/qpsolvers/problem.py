"""A program as a qpsolvers Problem, and its Solution in our terms."""

import re
from dataclasses import replace
from time import perf_counter

import numpy as np
import qpsolvers

from bernbench.backends.layers.adapting import dig, ending, own_word
from bernbench.backends.solvers.bounds import Bounded, by_sign, split_bounds
from bernbench.backends.solvers.records import Conic, Options, Reply, in_solver, with_empty_row

# These have no clock, and do all their work in the one call that qpsolvers times. For other
# solvers its ``solve_time`` may leave out the setup.
TIMED_IN_FULL = ("cvxopt", "quadprog")


def qpsolvers_problem(data: Conic, solver: str, bounds: bool = False) -> qpsolvers.Problem:
    return bounded_problem(split_bounds(data, bounds), solver)


def bounded_problem(bounded: Bounded, solver: str, dense: bool = False) -> qpsolvers.Problem:
    """Sparse for a solver that takes sparse matrices, unless ``dense``."""
    data = bounded.rest
    # Without a constraint qpsolvers may run SciPy's LSQR in the solver's place.
    if not (data.b.size or bounded.has_bounds):
        data = with_empty_row(data)
    P, A, b = data.P.copy(), data.A, data.b.copy()
    if dense or solver not in qpsolvers.sparse_solvers:
        P, A = P.toarray(), A.toarray(order="C")
    equations = (A[: data.zero], b[: data.zero]) if data.zero else (None, None)
    inequalities = (A[data.zero :], b[data.zero :]) if b.size > data.zero else (None, None)
    limits = (bounded.lower, bounded.upper) if bounded.has_bounds else (None, None)
    return qpsolvers.Problem(P, data.c.copy(), *inequalities, *equations, *limits)


def run_qpsolvers(
    bounded: Bounded, options: Options, verbose: bool, solver: str
) -> tuple[qpsolvers.Solution, float]:
    """The Solution, and the wall time of the call."""
    problem = bounded_problem(bounded, solver, dense=options.get("backend") == "dense")
    start = perf_counter()
    with in_solver():
        solution = qpsolvers.solve_problem(problem, solver, verbose=verbose, **options)
    seconds = perf_counter() - start
    if solver in TIMED_IN_FULL and solution.solve_time:
        seconds = solution.solve_time
    return solution, seconds


def with_vectors(reply: Reply, solution: qpsolvers.Solution, bounded: Bounded) -> Reply:
    """``reply`` with the Solution's x and duals, whose signs are ours."""
    duals = np.concatenate([[] if part is None else part for part in (solution.y, solution.z)])
    count = bounded.rest.b.size
    y = duals[:count] if duals.size >= count else None
    on_bounds = by_sign(np.asarray(solution.z_box)) if bounded.has_bounds else None
    refused = not solution.found  # Its solve_qp then returns None.
    reply = replace(reply, x=solution.x, y=y, on_bounds=on_bounds, layer_refused=refused)
    return bounded.restore(reply)


def solve_qpsolvers(
    data: Conic, options: Options, verbose: bool, solver: str, bounds: bool = False
) -> Reply:
    bounded = split_bounds(data, bounds)
    solution, seconds = run_qpsolvers(bounded, options, verbose, solver)
    extras, word = solution.extras, own_word(solution.extras)
    status = "optimal" if solution.found else ending(word)
    count = dig(extras, "info.iter", "iter", "iterations")
    iterations = None if count is None else int(np.ravel(count)[0])
    said = word or ("found" if solution.found else "not found")
    reply = Reply(status, said, None, None, iterations, seconds, own_clock=False, native=extras)
    # With no word, or with one of these, the vectors are placeholders or a certificate.
    if not (solution.found or word):
        return replace(reply, message=f"qpsolvers does not pass on {solver}'s reason.")
    if not solution.found and re.search("infeasible|unbounded|convex", word, re.I):
        return reply
    return with_vectors(reply, solution, bounded)
