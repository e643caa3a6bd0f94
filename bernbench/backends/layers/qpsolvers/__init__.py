"""The qpsolvers layer: every solver that qpsolvers has an interface to. It writes no cones."""

import inspect
import pkgutil
import sys
from functools import cache, partial

from bernbench.backends.contract import RawSolution, Settings
from bernbench.backends.layers.adapting import call, own_adapter
from bernbench.backends.layers.layer import Offer, register_layer
from bernbench.backends.solvers import load_solver
from bernbench.backends.solvers.known import LINEAR
from bernbench.backends.solvers.records import Adapter, as_conic
from bernbench.programs.program import Program


@cache
def adapter(solver: str) -> Adapter:
    from bernbench.backends.layers.qpsolvers.problem import qpsolvers_problem, solve_qpsolvers

    if own := own_adapter(__name__, solver):
        return own
    bounds = load_solver(f"qpsolvers:{solver}").traits.takes_bounds
    model = partial(qpsolvers_problem, solver=solver, bounds=bounds)
    return Adapter(partial(solve_qpsolvers, solver=solver, bounds=bounds), model)


@cache
def _solvers() -> list[str]:
    from qpsolvers import solvers

    return [module.name.rstrip("_") for module in pkgutil.iter_modules(solvers.__path__)]


@cache
def _describe(solver: str) -> Offer:
    from qpsolvers.solvers import solve_function

    if solver not in solve_function:
        return Offer(missing=f"qpsolvers does not find {solver}. Its manual says what to install.")
    adapter(solver)
    # The solver's package is the one that its interface imports and the others do not.
    used = map(inspect.getmodule, solve_function[solver].__globals__.values())
    packages = {module.__name__.partition(".")[0] for module in used if module}
    packages -= {"numpy", "scipy", "qpsolvers", *sys.stdlib_module_names}
    return Offer(package=min((name for name in packages if name[0] != "_"), default=None))


@register_layer(
    "qpsolvers",
    solvers=_solvers,
    cones=LINEAR,
    describe=_describe,
    model=lambda program, solver: adapter(solver).model(as_conic(program)),
    requires=["qpsolvers"],
    thread_safe=True,
)
def solve(program: Program, settings: Settings, solver: str) -> RawSolution:
    return call(f"qpsolvers:{solver}", adapter(solver), program, settings)
