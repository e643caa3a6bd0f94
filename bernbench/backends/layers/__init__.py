"""The modeling layers. Like ``solvers``, their code is copied into reproducer scripts.

Each registers itself without importing its library, and has ``adapter(solver)``, which does. Where
its interface to one solver needs code of its own, that is in its module of the solver's name.
"""

from importlib import import_module

from bernbench.backends.solvers.records import Adapter
from bernbench.errors import Unsupported

_MODULES = {
    name: import_module(f"{__name__}.{name}") for name in ("direct", "cvxpy", "pyomo", "qpsolvers")
}


def load_route(name: str) -> Adapter:
    """Import the layer and the solver of the built-in route ``layer:solver``."""
    layer, _, solver = name.partition(":")
    if layer not in _MODULES:
        raise Unsupported(f"{name} cannot run without bernbench; only the built-in layers can.")
    return _MODULES[layer].adapter(solver)
