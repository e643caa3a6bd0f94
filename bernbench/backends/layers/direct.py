"""No modeling layer: the solver's own Python interface."""

from functools import partial

from bernbench.backends.solvers.records import Adapter
from bernbench.backends.solvers.solver import Solver


def adapter(solver: str, tables: Solver) -> Adapter:
    return Adapter(partial(tables.solve), lambda data: tables.load(data, {}, False))
