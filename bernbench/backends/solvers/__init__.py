"""One module per outside solver: its option and status tables, and how to call it.

The layers reuse these, so a setting or a status means the same on every route. ``reproducer``
copies the calling code into scripts that run without bernbench, which is why that code works on
the plain records of ``records`` and gives each top-level name to one module only.
"""

from importlib import import_module
from typing import NamedTuple

from bernbench.backends.solvers.solver import Solver
from bernbench.formulations.program import CONE_KINDS


class Package(NamedTuple):
    """What is known of a solver before it is imported: its package and its cones."""

    name: str
    cones: frozenset[str]


_LINEAR, _ALL = frozenset({"zero", "nonneg"}), frozenset(CONE_KINDS)
SOLVERS = {
    "clarabel": Package("clarabel", _ALL),
    "highs": Package("highspy", _LINEAR),
    "mosek": Package("mosek", _ALL),
    "osqp": Package("osqp", _LINEAR),
    "scs": Package("scs", _ALL),
}
# What to give pip for a package, where that is not its name.
INSTALL = {"mosek": '"bernbench[mosek]"'}


def load_solver(route: str) -> Solver:
    """The tables of the solver in ``layer:solver``, without importing the layer."""
    return import_module(f"{__name__}.{route.partition(':')[2]}").SOLVER
