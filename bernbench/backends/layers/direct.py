"""No modeling layer: the solver's own Python interface."""

from functools import cache, partial

from bernbench.backends.contract import RawSolution, Settings
from bernbench.backends.layers.adapting import call
from bernbench.backends.layers.layer import register_layer
from bernbench.backends.solvers import load_solver
from bernbench.backends.solvers.known import ALL, KNOWN
from bernbench.backends.solvers.records import Adapter, as_conic
from bernbench.programs.program import Program


@cache
def adapter(solver: str) -> Adapter:
    tables = load_solver(f"direct:{solver}")
    return Adapter(partial(tables.solve), lambda data: tables.load(data, {}, False))


@register_layer(
    "direct",
    solvers=[name for name, known in KNOWN.items() if "direct" in known.layers],
    cones=ALL,
    model=lambda program, solver: adapter(solver).model(as_conic(program)),
    thread_safe=True,
)
def solve(program: Program, settings: Settings, solver: str) -> RawSolution:
    return call(f"direct:{solver}", adapter(solver), program, settings)
