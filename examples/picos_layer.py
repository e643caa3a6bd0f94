"""PICOS as a layer, with every solver that it finds. Needs: pip install picos

Try: bernbench check picos:cvxopt --plugin picos_layer.py
"""

import math

import numpy as np
import picos

import bernbench as bb

STATUSES = {"feasible": "inaccurate"} | {s: s for s in ("optimal", "infeasible", "unbounded")}


def unpacking(order: int) -> np.ndarray:
    """U such that U @ block is the whole symmetric matrix, flattened. Uᵀ packs it again."""
    column, row = np.triu_indices(order)
    U, entry = np.zeros((order, order, row.size)), np.arange(row.size)
    U[row, column, entry] = U[column, row, entry] = np.where(row == column, 1, np.sqrt(0.5))
    return U.reshape(order**2, -1)


def model(program: bb.Program, solver: str) -> picos.Problem:
    """A Problem in the variable x, with one constraint for each cone."""
    problem, x = picos.Problem(), picos.RealVariable("x", program.c.size)
    cost = (picos.Constant(program.c) | x) + program.offset
    if program.P is not None:
        cost += x.T * picos.Constant(program.P.toarray() / 2) * x
    problem.minimize = cost
    for kind, size, rows in program.cones.blocks():
        slack = picos.Constant(program.b[rows]) - picos.Constant(program.A[rows].toarray()) * x
        if kind == "zero":
            problem += slack == 0
        elif kind == "nonneg" or size == 1:
            problem += slack >= 0
        elif kind == "soc":
            problem += abs(slack[1:]) <= slack[0]
        else:
            problem += (picos.Constant(unpacking(size)) * slack).reshaped((size, size)) >> 0
    return problem


@bb.register_layer(
    "picos",
    solvers=lambda: [s for s in picos.available_solvers() if s != "mskfsn"],  # That is MOSEK again.
    cones={"zero", "nonneg", "soc", "psd"},
    model=model,
    requires=["picos"],
    own_settings=True,  # PICOS has its own names for tolerances and options.
)
def solve(program: bb.Program, settings: bb.Settings, solver: str) -> bb.RawSolution:
    problem = model(program, solver)
    tolerance = settings.tolerance or problem.options.rel_ipm_opt_tol
    options = {"*_fsb_tol": tolerance, "*_ipm_opt_tol": tolerance, "verbosity": +settings.verbose}
    options |= {"timelimit": settings.time_limit and math.ceil(settings.time_limit)}
    found = problem.solve(solver=solver, primals=None, **(options | settings.options))
    status = STATUSES.get(found.claimedStatus, STATUSES.get(found.problemStatus, "failed"))
    said = {"raw_status": found.claimedStatus, "times": bb.Times(0, found.searchTime)}
    x, duals = problem.variables["x"], [c.dual for c in problem.constraints.values()]
    if status in ("infeasible", "unbounded") or not x.valued:
        return bb.RawSolution(status, **said)
    y = [np.zeros(0)]
    for (kind, size, _), dual in zip(program.cones.blocks(), duals, strict=True):
        y.append(unpacking(size).T @ np.ravel(dual) if kind == "psd" else np.ravel(dual))
    return bb.RawSolution(status, np.ravel(x.np), np.concatenate(y), tolerance=tolerance, **said)
