"""The modeling layers. Like ``solvers``, their code is copied into reproducer scripts.

Each has ``adapter(solver, tables)``. Where its interface to one solver needs code of its own, its
module of that solver's name has the ``ADAPTER``.
"""

from functools import cache
from importlib import import_module
from importlib.util import find_spec

from bernbench.backends.solvers import load_solver
from bernbench.backends.solvers.records import Adapter

# Each layer, and the packages that it needs.
LAYERS = {"direct": (), "cvxpy": ("cvxpy",), "pyomo": ("pyomo",)}


@cache
def load_route(name: str) -> Adapter:
    """Import the layer and the solver of the route ``layer:solver``."""
    layer, _, solver = name.partition(":")
    module = import_module(f"{__name__}.{layer}")
    if hasattr(module, "__path__") and find_spec(own := f"{module.__name__}.{solver}"):
        return import_module(own).ADAPTER
    return module.adapter(solver, load_solver(name))
