"""The cvxpy layer."""

from functools import partial

from bernbench.backends.layers.cvxpy.problem import cvxpy_problem, solve_cvxpy
from bernbench.backends.solvers.records import Adapter
from bernbench.backends.solvers.solver import Solver


def adapter(solver: str, tables: Solver) -> Adapter:
    return Adapter(partial(solve_cvxpy, solver=solver.upper(), read=tables.read), cvxpy_problem)
