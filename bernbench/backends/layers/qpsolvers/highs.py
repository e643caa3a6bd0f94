"""HiGHS through qpsolvers, which drops its status, its iterations and its clock."""

from dataclasses import replace
from functools import partial

import highspy

from bernbench.backends.layers.overhearing import overheard
from bernbench.backends.layers.qpsolvers.problem import (
    qpsolvers_problem,
    run_qpsolvers,
    with_vectors,
)
from bernbench.backends.solvers.bounds import split_bounds
from bernbench.backends.solvers.highs import highs_result, read_highs, with_row_if_needed
from bernbench.backends.solvers.records import Adapter, Conic, Options, Reply


def solve_qpsolvers_highs(data: Conic, options: Options, verbose: bool) -> Reply:
    bounded, solvers = split_bounds(data), []
    with overheard(highspy.Highs, "run", lambda _, highs: solvers.append(highs)):
        solution, _ = run_qpsolvers(bounded, options, verbose, "highs")
    own = read_highs(highs_result(solvers[-1]))
    if own.x is None:
        return own
    reply = with_vectors(own, solution, bounded)
    return replace(reply, y=None) if own.y is None else reply


ADAPTER = Adapter(
    partial(with_row_if_needed, solve=solve_qpsolvers_highs),
    partial(qpsolvers_problem, solver="highs", bounds=True),
)
