"""DAQP through qpsolvers, which drops its exit flag, its iterations and its clock."""

from functools import partial

import daqp

from bernbench.backends.layers.overhearing import overheard
from bernbench.backends.layers.qpsolvers.problem import (
    qpsolvers_problem,
    run_qpsolvers,
    with_vectors,
)
from bernbench.backends.solvers.bounds import split_bounds
from bernbench.backends.solvers.daqp import read_daqp
from bernbench.backends.solvers.records import Adapter, Conic, Options, Reply


def solve_qpsolvers_daqp(data: Conic, options: Options, verbose: bool) -> Reply:
    bounded, results = split_bounds(data), []
    with overheard(daqp, "solve", lambda result, *_: results.append(result)):
        solution, _ = run_qpsolvers(bounded, options, verbose, "daqp")
    reply = read_daqp(results[-1], bounded.has_bounds)
    return reply if reply.x is None else with_vectors(reply, solution, bounded)


ADAPTER = Adapter(
    partial(solve_qpsolvers_daqp), partial(qpsolvers_problem, solver="daqp", bounds=True)
)
