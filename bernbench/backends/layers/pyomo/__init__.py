"""The Pyomo layer: the model, our bridge from it, and Pyomo's own HiGHS and MOSEK interfaces."""

from functools import partial

from bernbench.backends.layers.pyomo.bridge import pyomo_model, solve_bridged
from bernbench.backends.solvers.records import Adapter
from bernbench.backends.solvers.solver import Solver


def adapter(solver: str, tables: Solver) -> Adapter:
    return Adapter(partial(solve_bridged, solve=tables.solve), pyomo_model)
