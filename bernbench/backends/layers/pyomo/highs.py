"""HiGHS through Pyomo's own ``highs`` interface."""

import io
from dataclasses import replace
from functools import partial
from typing import Any

import highspy
import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.solvers.highs import Highs

from bernbench.backends.layers.pyomo.model import indexed, pyomo_model
from bernbench.backends.solvers.bounds import Bounded, by_sign, split_bounds
from bernbench.backends.solvers.highs import (
    HIGHS_REFUSAL,
    highs_result,
    read_highs,
    with_row_if_needed,
)
from bernbench.backends.solvers.records import Adapter, Conic, Options, Reply, in_solver

# These act while a model is loaded, and Pyomo sets options only after that.
LOADING_OPTIONS = ("small_matrix_value", "large_matrix_value", "infinite_bound", "infinite_cost")


def pyomo_highs_model(data: Conic) -> Any:
    return pyomo_bounded(split_bounds(data))


def pyomo_bounded(bounded: Bounded) -> Any:
    model = pyomo_model(bounded.rest)
    limits = zip(bounded.lower.tolist(), bounded.upper.tolist(), strict=True)
    for variable, pair in zip(indexed(model.x), limits, strict=True):
        variable.bounds = pair
    return model


def solve_pyomo_highs(data: Conic, options: Options, verbose: bool) -> Reply:
    bounded = split_bounds(data)
    model, solver = pyomo_bounded(bounded), Highs()
    with LoggingIntercept(io.StringIO(), "pyomo") as log:
        results = solver.solve(
            model,
            solver_options=options,
            tee=verbose,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
    highs = solver._solver_model  # Pyomo's results leave out the solver's own status.
    reply = read_highs(highs_result(highs))
    # Pyomo goes on to solve whatever part of the model HiGHS accepted.
    if highs.getNumRow() != bounded.rest.b.size or "kError" in log.getvalue():
        with in_solver():
            raise ValueError(HIGHS_REFUSAL)
    if late := [name for name in LOADING_OPTIONS if name in options]:
        defaults = {name: highspy.Highs().getOptionValue(name)[1] for name in late}
        message = f"Pyomo sets {', '.join(late)} after loading the model, too late to act on it."
        reply = replace(reply, set_by_layer=defaults, message=message)
    if reply.x is not None:
        values = results.solution_loader.get_vars()
        x = [values[variable] for variable in indexed(model.x)]
        # Pyomo loads only a point that HiGHS calls feasible, and has an objective only for that.
        reply = replace(reply, x=x, layer_refused=results.incumbent_objective is None)
    if reply.y is not None:
        duals = results.solution_loader.get_duals()
        costs = results.solution_loader.get_reduced_costs()
        on_bounds = by_sign(-np.array([costs[variable] for variable in indexed(model.x)]))
        reply = replace(reply, y=[-duals[row] for row in indexed(model.rows)], on_bounds=on_bounds)
    return bounded.restore(reply)


ADAPTER = Adapter(partial(with_row_if_needed, solve=solve_pyomo_highs), pyomo_highs_model)
