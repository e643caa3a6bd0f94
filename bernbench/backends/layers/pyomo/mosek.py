"""MOSEK through Pyomo's own ``mosek_persistent`` interface."""

from dataclasses import replace
from functools import partial
from typing import Any

import mosek
import pyomo.environ as pyo
from pyomo.common.tempfiles import TempfileManager

from bernbench.backends.layers.pyomo.model import indexed, pyomo_model
from bernbench.backends.solvers.mosek import epigraph_form, read_mosek, without_epigraph
from bernbench.backends.solvers.records import Adapter, Conic, Options, Reply


def pyomo_mosek_model(data: Conic) -> Any:
    return pyomo_model(epigraph_form(data))


def solve_pyomo_mosek(data: Conic, options: Options, verbose: bool) -> Reply:
    model, solver = pyomo_mosek_model(data), pyo.SolverFactory("mosek_persistent")
    solver.set_instance(model)
    as_text = {name: str(value) for name, value in options.items()}
    refused = False
    try:
        solver.solve(options=as_text, tee=verbose, load_solutions=False, save_results=False)
    except mosek.Error as error:  # Pyomo asks any LP for its basic solution, which it may lack.
        if error.errno != mosek.rescode.err_undef_solution:
            raise
        refused = True
        TempfileManager.pop()  # As Pyomo would have done next.
    # The answer is read from the task: Pyomo loads no iterate after a failure, and no raw status.
    reply = replace(read_mosek(solver._solver_model), layer_refused=refused)
    if reply.x is None:
        return reply
    columns = [solver._pyomo_var_to_solver_var_map[variable] for variable in indexed(model.x)]
    rows = [solver._pyomo_con_to_solver_con_map[row] for row in indexed(model.rows)]
    return without_epigraph(replace(reply, x=reply.x[columns], y=reply.y[rows]), data)


ADAPTER = Adapter(partial(solve_pyomo_mosek), pyomo_mosek_model)
