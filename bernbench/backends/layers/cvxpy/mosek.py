"""MOSEK through cvxpy, which wants its options nested and hands it the dual program."""

from dataclasses import replace
from functools import partial

from bernbench.backends.layers.cvxpy.problem import cvxpy_problem, solve_cvxpy
from bernbench.backends.solvers.mosek import read_mosek_dual
from bernbench.backends.solvers.records import Adapter, Conic, Options, Reply


def solve_cvxpy_mosek(data: Conic, options: Options, verbose: bool) -> Reply:
    given = {"mosek_params": options, "accept_unknown": True}
    reply = solve_cvxpy(data, given, verbose, "MOSEK", read_mosek_dual, needs_row=True)
    # Without accept_unknown, cvxpy returns no point but an optimal one.
    return replace(reply, layer_refused=reply.status != "optimal")


ADAPTER = Adapter(partial(solve_cvxpy_mosek), cvxpy_problem)
