"""A program as a cvxpy Problem. Each solve builds a new one: nothing is cached or warm-started."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.chain import Chain
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC
from scipy import sparse

from bernbench.backends.layers.adapting import ending, own_word
from bernbench.backends.solvers.bounds import Bounded, split_bounds
from bernbench.backends.solvers.records import Conic, Options, Reply, cone_rows, in_solver

CVXPY_STATUSES = {
    cp.OPTIMAL: "optimal",
    cp.OPTIMAL_INACCURATE: "inaccurate",
    cp.INFEASIBLE: "infeasible",
    cp.INFEASIBLE_INACCURATE: "infeasible",
    cp.UNBOUNDED: "unbounded",
    cp.UNBOUNDED_INACCURATE: "unbounded",
    cp.USER_LIMIT: "iteration-limit",
}


def unpacking(order: int) -> sparse.csr_matrix:
    """U such that U @ block is the flattened symmetric matrix, and Uᵀ packs it again."""
    column, row = np.triu_indices(order)
    entry = np.empty((order, order), dtype=int)
    entry[row, column] = entry[column, row] = np.arange(row.size)
    weight = np.where(np.eye(order, dtype=bool), 1.0, np.sqrt(0.5))
    return sparse.csr_matrix((weight.ravel(), entry.ravel(), np.arange(order**2 + 1)))


def cvxpy_problem(data: Conic, bounds: bool = False) -> cp.Problem:
    return cvxpy_bounded(split_bounds(data, bounds))


def cvxpy_bounded(bounded: Bounded) -> cp.Problem:
    """The Problem in one variable ``x``, with its constraints in row order.

    Each cone is one constraint, but the exponential cones share one, and so do the power cones.
    """
    data = bounded.rest
    limits = [bounded.lower, bounded.upper] if bounded.has_bounds else None
    x = cp.Variable(data.c.size, name="x", bounds=limits)
    cost = data.c @ x + data.offset
    if data.P.nnz:
        # psd_wrap: cvxpy's own test rejects a PSD matrix that rounding has made indefinite.
        cost += cp.quad_form(x, cp.psd_wrap(data.P / 2))
    A, b, linear = data.A.tocsr(), data.b, data.zero + data.nonneg
    constraints: list[cp.Constraint] = []
    if data.zero:
        constraints.append(A[: data.zero] @ x == b[: data.zero])
    if data.nonneg:
        constraints.append(A[data.zero : linear] @ x <= b[data.zero : linear])
    for kind, size, rows in cone_rows(data):
        if size == 1:
            constraints.append(A[rows] @ x <= b[rows])
        elif kind == "soc":
            slack = b[rows] - A[rows] @ x
            constraints.append(cp.SOC(slack[0], slack[1:]))
        elif kind == "psd":
            U = unpacking(size)
            slack = U @ b[rows] - (U @ A[rows]) @ x
            constraints.append(cp.PSD(cp.reshape(slack, (size, size), order="F")))
    power_start = b.size - 3 * len(data.power)
    exp_start = power_start - 3 * data.exp

    def triples(start: int, stop: int) -> tuple[cp.Expression, cp.Expression, cp.Expression]:
        """The slacks x, y and z of the cones in these rows."""
        slack = b[start:stop] - A[start:stop] @ x
        return slack[0::3], slack[1::3], slack[2::3]

    if data.exp:
        constraints.append(cp.ExpCone(*triples(exp_start, power_start)))
    if data.power:
        constraints.append(cp.PowCone3D(*triples(power_start, b.size), np.array(data.power)))
    return cp.Problem(cp.Minimize(cost), constraints)


def cvxpy_duals(problem: cp.Problem) -> np.ndarray | None:
    parts = [np.zeros(0)]
    for constraint in problem.constraints:
        if any(part.value is None for part in constraint.dual_variables):
            return None
        duals = [np.ravel(part.value) for part in constraint.dual_variables]
        if isinstance(constraint, cp.PSD):
            parts.append(unpacking(constraint.shape[0]).T @ duals[0])
        elif isinstance(constraint, cp.ExpCone | cp.PowCone3D):
            parts.append(np.column_stack(duals).ravel())
        else:
            parts += duals
    return np.concatenate(parts)


def solve_cvxpy(
    data: Conic,
    options: Options,
    verbose: bool,
    solver: str,
    read: Any,
    needs_row: bool = False,
    bounds: bool = False,
) -> Reply:
    """The steps of ``Problem.solve``, taken singly to see the solver's own status and iterate.

    ``read`` interprets the solver's native result. Where it is None, cvxpy's reading is used.
    With ``bounds`` it must give x and the bounds' multipliers too: cvxpy clips the one to the
    bounds, and drops the others.
    """
    bounded = split_bounds(data, bounds)
    problem = cvxpy_bounded(bounded)
    needs_row = needs_row or getattr(SOLVER_MAP_CONIC.get(solver), "REQUIRES_CONSTR", False)
    if needs_row and not problem.constraints:  # It gets 0 ≤ 1.
        problem = cp.Problem(problem.objective, [0 * problem.variables()[0][0] <= 1])
    # For some solvers cvxpy writes its own defaults into ``options``, where the caller finds them.
    matrices, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    start = perf_counter()
    with in_solver():
        result = chain.solve_via_data(problem, matrices, False, verbose, options)
    finished, solution = perf_counter(), None
    if read:
        reply = read(result)
        if reply.x is None or reply.status in ("infeasible", "unbounded"):
            return replace(reply, x=None, y=None)
        with suppress(KeyError):  # cvxpy's table lacks this ending.
            solution = chain.invert(result, inverse)
    else:
        word, solution = own_word(result), chain.invert(result, inverse)
        reply = cvxpy_reply(solution.status, word, solution.attr.get("num_iters"), start, finished)
        reply = replace(reply, native=result)
        if reply.status in ("infeasible", "unbounded"):
            return reply
    is_refused = solution is None or solution.status not in cp.settings.SOLUTION_PRESENT
    if is_refused and hasattr(chain.solver, "STATUS_MAP"):
        reply = replace(reply, layer_refused=True)
        with suppress(Exception):  # The solver has no iterate.
            solution = cvxpy_iterate(chain, result, inverse, reply)
    if solution is None or not solution.primal_vars:
        return replace(reply, x=None, y=None)
    problem.unpack(solution)
    y = None if read and reply.y is None else cvxpy_duals(problem)
    x = reply.x if bounded.has_bounds else problem.variables()[0].value
    return bounded.restore(replace(reply, x=x, y=y if y is None else y[: bounded.rest.b.size]))


def cvxpy_iterate(chain: Any, result: Any, inverse: Any, reply: Reply) -> Any:
    """cvxpy discards the iterate of a failed solve, unless its table calls that a solution."""
    interface = copy(chain.solver)
    known = [*interface.STATUS_MAP, reply.raw_status]
    if isinstance(result, tuple):  # Its table may lack an exit flag, as it does DAQP's 4.
        known += [part for part in result if type(part) is int]
    interface.STATUS_MAP = dict.fromkeys(known, cp.OPTIMAL)
    return Chain(reductions=[*chain.reductions[:-1], interface]).invert(result, inverse)


def cvxpy_reply(said: str, word: str, iterations: Any, start: float, finished: float) -> Reply:
    """A Reply without vectors, from cvxpy's status and, if there is one, the solver's word."""
    status = CVXPY_STATUSES.get(said, "failed")
    if said == cp.USER_LIMIT and ending(word) == "time-limit":
        status = "time-limit"
    count = None if iterations is None else int(iterations)
    reply = Reply(status, word or said, None, None, count, finished - start, finished=finished)
    return replace(reply, own_clock=False)


def solve_cvxpy_nlp(data: Conic, options: Options, verbose: bool, solver: str) -> Reply:
    """For a solver of smooth programs. cvxpy reaches it in one call, which gives no duals."""
    problem, start = cvxpy_problem(data), perf_counter()
    try:
        problem.solve(solver=solver, nlp=True, verbose=verbose, **options)
    except cp.SolverError as error:
        return Reply(
            "failed", cp.SOLVER_ERROR, None, None, None, 0.0, message=str(error), own_clock=False
        )
    reply = cvxpy_reply(problem.status, "", problem.solver_stats.num_iters, start, perf_counter())
    return replace(reply, x=problem.variables()[0].value)
