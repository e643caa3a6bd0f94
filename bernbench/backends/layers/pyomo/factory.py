"""Any solver in Pyomo's ``SolverFactory``, through the calls that all of them answer."""

import io
import re
from dataclasses import replace
from importlib import metadata
from time import perf_counter
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept

from bernbench.backends.layers.adapting import ending
from bernbench.backends.layers.pyomo.model import indexed, pyomo_model
from bernbench.backends.solvers.records import Conic, Options, Reply

PYOMO_STATUSES = {
    "optimal": "optimal",
    "locallyOptimal": "optimal",
    "globallyOptimal": "optimal",
    "feasible": "inaccurate",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "maxIterations": "iteration-limit",
    "maxEvaluations": "iteration-limit",
    "maxTimeLimit": "time-limit",
}
# Under any other solver status, Pyomo raises in place of loading the point.
PYOMO_LOADS = ("ok", "warning", "aborted")
# The own clock of Ipopt and POUNCE. Below a millisecond it reads 0.000, which is no measurement.
LOGGED_SECONDS = r"Total seconds in \w+ += (?!0\.000)(\d+\.\d+)"


def pyomo_solver(solver: str) -> Any:
    """A new interface. Pyomo itself does not import the packages that add one."""
    if solver not in pyo.SolverFactory:
        for entry in metadata.entry_points(group="pyomo.solvers", name=solver):
            entry.load()
    return pyo.SolverFactory(solver)


def solve_pyomo(data: Conic, options: Options, verbose: bool, solver: str) -> Reply:
    model, interface = pyomo_model(data), pyomo_solver(solver)
    interface.options.update(options)
    with LoggingIntercept(io.StringIO(), "pyomo") as log:
        start = perf_counter()
        try:
            if hasattr(interface, "set_instance"):
                interface.set_instance(model)
            results = interface.solve(model, tee=verbose, load_solutions=False)
        except InfeasibleConstraintException as error:
            reply = without_answer("infeasible", "layer: infeasible", 0.0, str(error))
            return replace(reply, by_layer=True)
        except ApplicationError as error:
            said = " ".join(log.getvalue().split())[-400:] or str(error)
            return without_answer("failed", "error", perf_counter() - start, said)
        finished = perf_counter()
        status, word = pyomo_status(results.solver)
        has_point = status not in ("infeasible", "unbounded") and len(results.solution)
        refused = str(results.solver.status) not in PYOMO_LOADS
        x, y = pyomo_vectors(model, results) if has_point else (None, None)
    reply = Reply(status, word, x, y, None, 0.0, finished=finished, layer_refused=refused)
    if logged := re.search(LOGGED_SECONDS, str(getattr(interface, "_log", ""))):
        return replace(reply, seconds=float(logged[1]))
    clocks = [getattr(results.solver, name, None) for name in ("time", "wallclock_time")]
    seconds = next((clock for clock in clocks if isinstance(clock, float)), finished - start)
    return replace(reply, seconds=seconds, own_clock=False)


def without_answer(status: str, word: str, seconds: float, message: str) -> Reply:
    return Reply(status, word, None, None, None, seconds, message=message, own_clock=False)


def pyomo_status(said: Any) -> tuple[str, str]:
    """Our status and the solver's word. An AMPL solver has one code for every limit, and one for
    every success, so its message decides among them."""
    condition = str(said.termination_condition)
    word = " ".join(said.message.split()) if isinstance(said.message, str) else condition
    word = word.replace("\\x3a", ":")
    status, meant = PYOMO_STATUSES.get(condition, "failed"), ending(word)
    if status == "iteration-limit" and not re.search("iter|limit|max|time|clock", word, re.I):
        return "failed", word  # POUNCE gives the code of a limit to a step that is too small.
    refined = {"iteration-limit": "time-limit", "optimal": "inaccurate"}.get(status)
    return meant if meant == refined else status, word


def pyomo_vectors(model: Any, results: Any) -> tuple[list[float], list[float] | None]:
    """x and y. A variable or a row that Pyomo left out, as it has no effect, gets 0."""
    results.solver.status = pyo.SolverStatus.ok  # Or Pyomo would not load a last iterate.
    model.solutions.load_from(results)
    x = [variable.value or 0.0 for variable in indexed(model.x)]
    y = [-model.dual.get(row, 0.0) for row in indexed(model.rows)]
    return x, y if len(model.dual) or not y else None
