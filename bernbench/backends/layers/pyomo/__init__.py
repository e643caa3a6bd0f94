"""The Pyomo layer: the solvers that Pyomo has an interface to, and our bridge to three more."""

import io
import sys
import threading
from functools import cache, partial
from importlib import metadata

from bernbench.backends.contract import RawSolution, Settings
from bernbench.backends.layers.adapting import call, own_adapter
from bernbench.backends.layers.layer import Offer, register_layer
from bernbench.backends.solvers import load_solver
from bernbench.backends.solvers.known import ALL, KNOWN, LINEAR, is_second_interface
from bernbench.backends.solvers.quiet import quiet
from bernbench.backends.solvers.records import Adapter, as_conic
from bernbench.programs.program import Program

BRIDGED = ("clarabel", "osqp", "scs")
# Pyomo runs any program on the PATH as an AMPL solver. Only these are looked for.
_AMPL_PROGRAMS = ("bonmin", "couenne", "minos", "snopt")
# Where Pyomo keeps its interfaces to optimisers. Its other entries drive these, or find roots.
_HOMES = ("solvers.", "contrib.solver.", "contrib.appsi.", "contrib.pynumero.algorithms.solvers.cy")
# The first two stand for whichever solver is named in an argument. SAS works through a server.
_LEFT_OUT = ("asl", "py", "sas")


@cache
def adapter(solver: str) -> Adapter:
    from bernbench.backends.layers.pyomo.bridge import solve_bridged
    from bernbench.backends.layers.pyomo.factory import solve_pyomo
    from bernbench.backends.layers.pyomo.model import pyomo_model

    if solver in BRIDGED:
        solve = load_solver(f"pyomo:{solver}").solve
        return Adapter(partial(solve_bridged, solve=solve), pyomo_model)
    own = own_adapter(__name__, solver)
    return own or Adapter(partial(solve_pyomo, solver=solver), pyomo_model)


def _solvers() -> list[str]:
    """Their names. No interface is created, and none that reaches a remote service is named."""
    from pyomo.environ import SolverFactory

    def is_optimiser(name: str) -> bool:
        home = SolverFactory.get_class(name).__module__
        is_ours = not home.startswith("pyomo.") or home.removeprefix("pyomo.").startswith(_HOMES)
        return is_ours and not name.startswith("_") and name not in _LEFT_OUT

    added = metadata.entry_points(group="pyomo.solvers").names
    return sorted({*filter(is_optimiser, SolverFactory), *added, *_AMPL_PROGRAMS, *BRIDGED})


@cache
def _describe(solver: str) -> Offer:
    from pyomo.common.log import LoggingIntercept

    from bernbench.backends.layers.pyomo.factory import pyomo_solver

    if adapter(solver).solve.func.__name__ != "solve_pyomo":
        return Offer(KNOWN[solver].cones)
    listed = not is_second_interface(solver)
    with quiet(), LoggingIntercept(io.StringIO(), "pyomo"):
        try:
            found = pyomo_solver(solver)
            ready = found.available(exception_flag=False) and found.license_is_valid()
        except Exception:
            ready = False
    if not ready:
        return Offer(LINEAR, missing=f"Pyomo does not find {solver}, or no licence for it.")
    # Only the older interfaces declare what they take.
    declares = hasattr(found, "_capabilities") and found.has_capability("linear")
    quadratic = not declares or found.has_capability("quadratic_objective")
    package = type(found).__module__.partition(".")[0]
    return Offer(LINEAR, bool(quadratic), None if package == "pyomo" else package, listed=listed)


@register_layer(
    "pyomo",
    solvers=_solvers,
    cones=ALL,
    describe=_describe,
    model=lambda program, solver: adapter(solver).model(as_conic(program)),
    requires=["pyomo"],
    thread_safe=False,  # Its interfaces redirect the process's output, and share temporary files.
)
def solve(program: Program, settings: Settings, solver: str) -> RawSolution:
    run = partial(call, f"pyomo:{solver}", adapter(solver), program, settings)
    if not settings.verbose or solver in BRIDGED or threading.active_count() == 1:
        return run()
    # Another thread could undo the redirections out of order, so the log is shown at the end.
    with quiet() as printed:
        raw, log = run(), printed.getvalue()
    sys.stdout.write(log)
    return raw
