"""A program as a cvxpy Problem. Each solve builds a new one: nothing is cached or warm-started."""

from copy import copy
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.chain import Chain
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC
from scipy import sparse

from bernbench.backends.solvers.records import Conic, Options, Reply, cone_rows


def unpacking(order: int) -> sparse.csr_matrix:
    """U such that U @ block is the flattened symmetric matrix, and Uᵀ packs it again."""
    column, row = np.triu_indices(order)
    entry = np.empty((order, order), dtype=int)
    entry[row, column] = entry[column, row] = np.arange(row.size)
    weight = np.where(np.eye(order, dtype=bool), 1.0, np.sqrt(0.5))
    return sparse.csr_matrix((weight.ravel(), entry.ravel(), np.arange(order**2 + 1)))


def cvxpy_problem(data: Conic) -> cp.Problem:
    """The Problem in one variable ``x``, with one constraint per cone, in row order."""
    x = cp.Variable(data.c.size, name="x")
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
        else:
            U = unpacking(size)
            slack = U @ b[rows] - (U @ A[rows]) @ x
            constraints.append(cp.PSD(cp.reshape(slack, (size, size), order="F")))
    return cp.Problem(cp.Minimize(cost), constraints)


def cvxpy_duals(problem: cp.Problem) -> np.ndarray:
    parts = [np.zeros(0)]
    for constraint in problem.constraints:
        dual = np.concatenate([np.ravel(part.value) for part in constraint.dual_variables])
        is_matrix = isinstance(constraint, cp.PSD)
        parts.append(unpacking(constraint.shape[0]).T @ dual if is_matrix else dual)
    return np.concatenate(parts)


def solve_cvxpy(
    data: Conic, options: Options, verbose: bool, solver: str, read: Any, needs_row: bool = False
) -> Reply:
    """The steps of ``Problem.solve``, taken singly to see the solver's own status and iterate."""
    problem = cvxpy_problem(data)
    needs_row = needs_row or getattr(SOLVER_MAP_CONIC.get(solver), "REQUIRES_CONSTR", False)
    if needs_row and not problem.constraints:  # It gets 0 ≤ 1.
        problem = cp.Problem(problem.objective, [0 * problem.variables()[0][0] <= 1])
    # For OSQP and SCS, cvxpy writes its own defaults into ``options``, where the caller finds them.
    matrices, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    result = chain.solve_via_data(problem, matrices, False, verbose, options)
    reply = read(result)
    if reply.x is None or reply.status in ("infeasible", "unbounded"):
        return replace(reply, x=None, y=None)
    # cvxpy discards the iterate of a failed solve, unless its table calls that status a solution.
    interface = copy(chain.solver)
    known = [*getattr(interface, "STATUS_MAP", ()), reply.raw_status]
    interface.STATUS_MAP = dict.fromkeys(known, cp.OPTIMAL)
    solution = Chain(reductions=[*chain.reductions[:-1], interface]).invert(result, inverse)
    if not solution.primal_vars:
        return replace(reply, x=None, y=None)
    problem.unpack(solution)
    y = None if reply.y is None else cvxpy_duals(problem)[: data.b.size]
    return replace(reply, x=problem.variables()[0].value, y=y)
