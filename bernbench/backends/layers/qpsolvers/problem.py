"""A program as a qpsolvers Problem, and its Solution in our terms."""

import re
from time import perf_counter

import numpy as np
import qpsolvers
from scipy import sparse

from bernbench.backends.layers.adapting import dig, ending, own_word
from bernbench.backends.solvers.records import Conic, Options, Reply, in_solver


def qpsolvers_problem(data: Conic, solver: str, dense: bool = False) -> qpsolvers.Problem:
    """Sparse for a solver that takes sparse matrices, unless ``dense``."""
    P, A, b = data.P.copy(), data.A, data.b.copy()
    if not b.size:  # It gets 0 ≤ 1: without a row qpsolvers may run SciPy's LSQR in its place.
        A, b = sparse.csc_matrix((1, data.c.size)), np.ones(1)
    if dense or solver not in qpsolvers.sparse_solvers:
        P, A = P.toarray(), A.toarray(order="C")
    equations = (A[: data.zero], b[: data.zero]) if data.zero else (None, None)
    inequalities = (A[data.zero :], b[data.zero :]) if b.size > data.zero else (None, None)
    return qpsolvers.Problem(P, data.c.copy(), *inequalities, *equations)


def solve_qpsolvers(data: Conic, options: Options, verbose: bool, solver: str) -> Reply:
    problem = qpsolvers_problem(data, solver, dense=options.get("backend") == "dense")
    start = perf_counter()
    with in_solver():
        solution = qpsolvers.solve_problem(problem, solver, verbose=verbose, **options)
    seconds, word = perf_counter() - start, own_word(solution.extras)
    status = "optimal" if solution.found else ending(word)
    count = dig(solution.extras, "info.iter", "iter", "iterations")
    iterations = None if count is None else int(np.ravel(count)[0])
    # With no word, or with one of these, the vectors are placeholders or a certificate.
    if not solution.found and (not word or re.search("infeasible|unbounded|convex", word, re.I)):
        message = "" if word else f"qpsolvers does not pass on {solver}'s reason."
        return Reply(
            status,
            word or "not found",
            None,
            None,
            iterations,
            seconds,
            message=message,
            own_clock=False,
        )
    duals = np.concatenate([[] if part is None else part for part in (solution.y, solution.z)])
    y = duals[: data.b.size] if duals.size >= data.b.size else None  # Its signs are ours.
    return Reply(status, word or "found", solution.x, y, iterations, seconds, own_clock=False)
