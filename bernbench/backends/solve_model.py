"""Solves a copy of someone's model with the call that they would write, through their own layer."""

import warnings
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

from bernbench.backends.contract import Settings, Status
from bernbench.backends.registry import Backend, matching
from bernbench.backends.solve_program import require_fit
from bernbench.backends.solvers.quiet import quiet
from bernbench.errors import Error
from bernbench.programs.models.model import HeldValues, Model

# cvxpy wants these solvers' options in a dictionary of their own.
_NESTED = {"mosek": "mosek_params", "highs": "highs_options"}


class ModelRun(NamedTuple):
    """What the copy held afterwards, and the ``call`` that gave it, without its time limit."""

    held: HeldValues
    call: dict[str, Any]
    iterations: int | None = None


def routes_for(model: Model) -> list[Backend]:
    """The installed solvers that the model's layer itself reaches, and that take its cones."""
    found = []
    for backend in matching(f"{model.layer}:*"):
        try:
            require_fit(backend, model.program)
        except Error:
            continue
        if _is_layers_own(backend) and backend.unavailable() is None:
            found.append(backend)
    return found


def _is_layers_own(backend: Backend) -> bool:
    """Whether a user's own call can reach this route. Our bridge from Pyomo is not Pyomo's."""
    from bernbench.backends.layers.pyomo import BRIDGED

    return backend.name not in (f"pyomo:{solver}" for solver in BRIDGED)


def status_of(model: Model, held: HeldValues) -> Status | None:
    """The layer's word for the last solve as a Status, if there was one."""
    if held.status is None or model.layer != "cvxpy":
        return None if held.status is None else Status(held.status)
    from bernbench.backends.layers.cvxpy.problem import CVXPY_STATUSES

    return Status(CVXPY_STATUSES.get(held.status, Status.FAILED))


def solve_model(model: Model, backend: Backend, settings: Settings) -> ModelRun:
    """Solve a copy. Where the layer raises, the copy holds nothing and its status is a failure."""
    backend.check_settings(settings)
    solver, name = backend.solver, backend.solver_name
    assert solver is not None
    options = solver.options(settings)
    call, solve = (_cvxpy_call, _by_cvxpy) if model.layer == "cvxpy" else (_pyomo_call, _by_pyomo)
    untimed = call(name, solver.options(replace(settings, time_limit=None)))
    with warnings.catch_warnings(), quiet(), solver.guard(options):
        warnings.simplefilter("ignore")
        try:
            held, iterations = solve(model, call(name, options))
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException:  # A panic in Clarabel is not an Exception.
            return ModelRun(HeldValues(Status.FAILED), untimed)
    return ModelRun(held, untimed, iterations)


def as_code(layer: str, call: dict[str, Any]) -> str:
    """The call as a line to paste."""
    if layer == "pyomo":
        options = f", options={_literal(call['options'])}" if call["options"] else ""
        return f'SolverFactory("{call["solver"]}").solve(model{options})'
    return f"problem.solve({', '.join(f'{k}={_literal(v)}' for k, v in call.items())})"


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_literal(k)}: {_literal(v)}' for k, v in value.items())}}}"
    if isinstance(value, str):
        return f'"{value}"'
    return repr(value).replace("e-0", "e-")


def _cvxpy_call(solver: str, options: dict[str, Any]) -> dict[str, Any]:
    is_nested = solver in _NESTED and options
    return {"solver": solver.upper(), **({_NESTED[solver]: options} if is_nested else options)}


def _pyomo_call(solver: str, options: dict[str, Any]) -> dict[str, Any]:
    return {"solver": solver, "options": options}


def _by_cvxpy(model: Model, call: dict[str, Any]) -> tuple[HeldValues, int | None]:
    copy = model.copy()
    copy.solve(**deepcopy(call))  # cvxpy writes into the options.
    return model.held(copy), copy.solver_stats.num_iters


def _by_pyomo(model: Model, call: dict[str, Any]) -> tuple[HeldValues, None]:
    from bernbench.backends.layers.pyomo.factory import pyomo_solver, pyomo_status

    copy = model.copy()
    results = pyomo_solver(call["solver"]).solve(copy, options=call["options"])
    return replace(model.held(copy), status=pyomo_status(results.solver)[0]), None
