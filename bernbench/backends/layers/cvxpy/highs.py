"""HiGHS through cvxpy."""

from functools import partial

from bernbench.backends.layers.cvxpy.problem import cvxpy_problem, solve_cvxpy
from bernbench.backends.solvers.highs import read_highs, with_row_if_needed
from bernbench.backends.solvers.records import Adapter, Conic, Options, Reply


def solve_cvxpy_highs(data: Conic, options: Options, verbose: bool) -> Reply:
    return solve_cvxpy(data, options, verbose, "HIGHS", read_highs, bounds=True)


ADAPTER = Adapter(
    partial(with_row_if_needed, solve=solve_cvxpy_highs), partial(cvxpy_problem, bounds=True)
)
