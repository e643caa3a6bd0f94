"""HiGHS through Pyomo's own ``highs`` interface."""

import io
from dataclasses import replace
from functools import partial

import highspy
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.solvers.highs import Highs

from bernbench.backends.layers.pyomo.model import indexed, pyomo_model
from bernbench.backends.solvers.highs import HIGHS_REFUSAL, highs_result, read_highs
from bernbench.backends.solvers.records import Adapter, Conic, Options, Reply, in_solver

# These act while a model is loaded, and Pyomo sets options only after that.
LOADING_OPTIONS = ("small_matrix_value", "large_matrix_value", "infinite_bound", "infinite_cost")


def solve_pyomo_highs(data: Conic, options: Options, verbose: bool) -> Reply:
    model, solver = pyomo_model(data), Highs()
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
    if highs.getNumRow() != data.b.size or "kError" in log.getvalue():
        with in_solver():
            raise ValueError(HIGHS_REFUSAL)
    if late := [name for name in LOADING_OPTIONS if name in options]:
        defaults = {name: highspy.Highs().getOptionValue(name)[1] for name in late}
        message = f"Pyomo sets {', '.join(late)} after loading the model, too late to act on it."
        reply = replace(reply, set_by_layer=defaults, message=message)
    if reply.x is not None:
        values = results.solution_loader.get_vars()
        reply = replace(reply, x=[values[variable] for variable in indexed(model.x)])
    if reply.y is not None:
        duals = results.solution_loader.get_duals()
        reply = replace(reply, y=[-duals[row] for row in indexed(model.rows)])
    return reply


ADAPTER = Adapter(partial(solve_pyomo_highs), pyomo_model)
