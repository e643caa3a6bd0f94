"""Hands a Program to a backend, and checks and completes what comes back."""

import io
import math
import re
import threading
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from time import perf_counter
from traceback import walk_tb
from typing import Any

import numpy as np

from bernbench.backends import solvers
from bernbench.backends.contract import RawSolution, Settings, Status, Times, UnknownStatus
from bernbench.backends.layers.layer import Layer
from bernbench.backends.registry import Backend, get_backend
from bernbench.backends.solvers.memory import require_dense_fit
from bernbench.backends.solvers.quiet import quiet
from bernbench.backends.solvers.records import IN_SOLVER, as_conic
from bernbench.errors import InvalidProblem, Unavailable, Unsupported
from bernbench.inputs import refuse_model
from bernbench.programs.program import CONE_KINDS, Program
from bernbench.programs.rewriting import rewrite

_NO_POINT = (Status.INFEASIBLE, Status.UNBOUNDED)
_SOLVED = (Status.OPTIMAL, Status.INACCURATE)
_LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
_WRONG_CALL = "incompatible (function|constructor) arguments|unexpected keyword argument"
_TURNS: dict[str, Any] = {}


def solve_program(
    program: Program,
    backend: str = "direct:clarabel",
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
    formulation: str | None = None,
) -> RawSolution:
    """Solve any Program. A numerical failure is a status, not an exception.

    Args:
        program: The Program.
        backend: Who solves it: any name from ``list_backends`` but an in-house solver's.
        tolerance: The stopping tolerance. It means the same on every layer; left out, the
            layer's own default holds.
        time_limit: Seconds allowed in the solver. If it has no such limit and runs past this
            one, the message says so.
        options: The solver's own options by name. They win over the two above.
        verbose: Whether the solver prints its log.
        formulation: How to rewrite the Program first, as a diagnosis may advise: "no-far-bounds",
            "scaled-objective" or "equilibrated". x and y are taken back to this Program, and the
            message says what was changed.

    Returns:
        The solver's answer, unchanged, with the objective, the times and the settings in force.

    Raises:
        InvalidProblem: A name, a setting or an option is wrong.
        Unsupported: The backend does not take this Program, or takes no tolerance. Or the
            formulation finds nothing to change.
        Unavailable: The backend is not installed or not licensed.

    Examples:
        >>> import bernbench as bb
        >>> program = bb.Program([[2.0]], [-6.0], [[1.0]], [1.0], bb.Cones(nonneg=1))
        >>> raw = bb.solve_program(program, "direct:clarabel", tolerance=1e-10)
        >>> print(raw.status, raw.x.round(6), raw.y.round(6))
        optimal [1.] [4.]
    """
    settings = Settings(tolerance, time_limit, {} if options is None else options, verbose)
    found = get_backend(backend)
    if formulation is None:
        return run(found, program, settings)
    require_fit(found, program)
    rewritten = rewrite(program, formulation)
    raw = run(found, rewritten.program, settings)
    x, y = rewritten.restore(raw.x, raw.y)
    message = f"To do the same in the model, {rewritten.change}. {raw.message}".strip()
    return completed(found.name, program, replace(raw, x=x, y=y, objective=None, message=message))


def run(backend: Backend, program: Program, settings: Settings) -> RawSolution:
    """``solve_program`` for a Backend in hand. Imports and option checks are not timed."""
    require_fit(backend, program)
    backend.check_settings(settings)
    if backend.is_route and settings.options.get("backend") == "dense":
        require_dense_fit(backend.name, as_conic(program))
    if reason := backend.unavailable():
        raise Unavailable(f"{backend.name} is unavailable: {reason}")
    solve = _run_route if backend.layer else _run_plugin
    raw = completed(backend.name, program, solve(backend, program, settings))
    return replace(raw, backend=backend.name, asked=settings)


def native_model(program: Program, backend: str) -> Any:
    """The unsolved model that a backend would build, to inspect or to extend.

    Args:
        program: The Program.
        backend: A route, ``layer:solver``. No licence is needed.

    Returns:
        A cvxpy or qpsolvers Problem, a Pyomo model, or for ``direct:`` the solver's own object.

    Raises:
        Unsupported: The backend builds no model, or cannot load this Program.
        Unavailable: The backend is not installed.

    Examples:
        >>> import bernbench as bb
        >>> program = bb.Program([[2.0]], [-6.0], [[1.0]], [1.0], bb.Cones(nonneg=1))
        >>> print(bb.native_model(program, "direct:clarabel").solve().status)
        Solved
    """
    found = get_backend(backend)
    require_fit(found, program)
    if reason := found.missing():
        raise Unavailable(f"{found.name} is unavailable: {reason}")
    if not (found.layer and found.layer.model):
        raise Unsupported(f"{found.name} is a plug-in: it gets the Program itself, not a model.")
    with _turn(found.layer), quiet() as printed:
        try:
            return found.layer.model(deepcopy(program), found.solver_name)
        except Exception as error:
            reason = printed.getvalue().strip() or str(error)
            raise Unsupported(f"{found.name} cannot load this Program: {reason}") from error


def require_fit(backend: Backend, program: Program) -> None:
    """Raise unless ``program`` is a Program that ``backend`` can take."""
    if not isinstance(program, Program):
        refuse_model(program)
        raise InvalidProblem(
            f"Expected a Program, not {type(program).__name__}. "
            "bernbench.formulate(problem).program makes one from a Problem."
        )
    if backend.in_house:
        raise Unsupported(
            f"{backend.name} works on a Problem, not a Program. "
            f"Call bernbench.solve(problem, backend='{backend.name}')."
        )
    extra = [kind for kind in CONE_KINDS if kind in program.cones.kinds - backend.cones]
    if extra and not backend.defect:
        raise Unsupported(
            f"{backend.name} does not take {' or '.join(extra)} cones. "
            "Clarabel and SCS take them all, directly and through cvxpy or Pyomo."
        )
    is_quadratic = program.P is not None and program.P.nnz > 0
    if is_quadratic and not backend.quadratic:
        raise Unsupported(f"{backend.name} takes only a linear objective.")
    if not is_quadratic and (solver := backend.solver) and solver.needs_P:
        raise Unsupported(f"{backend.name} takes no linear objective: it needs a definite P.")
    if (solver := backend.solver) and solver.dense:
        require_dense_fit(backend.name, as_conic(program))


def _turn(layer: Layer) -> AbstractContextManager[Any]:
    """Keeps other threads out of a layer that cannot have two at once."""
    return nullcontext() if layer.thread_safe else _TURNS.setdefault(layer.name, threading.RLock())


def _run_route(backend: Backend, program: Program, settings: Settings) -> RawSolution:
    layer, solver = backend.layer, backend.solver
    assert layer is not None and solver is not None
    options = dict(settings.options) if layer.own_settings else solver.options(settings)
    # A copy, so that a plug-in that scales in place cannot change what it is judged against.
    given = program if layer.builtin else deepcopy(program), replace(settings, options=options)
    silence = nullcontext(io.StringIO()) if settings.verbose else quiet()
    with _turn(layer), silence as printed, solver.guard(options):
        raw = _call(backend, lambda: layer.function(*given, backend.solver_name), printed)
    in_force = {**solver.defaults, **options, **raw.settings}
    notes = [raw.message]
    if raw.status == Status.FAILED:
        if backend.name not in raw.message:
            notes.insert(0, f"{backend.name} stopped with status '{raw.raw_status}'.")
        notes.append(solver.explain(as_conic(program), in_force))
    if settings.tolerance is not None and settings.tolerance < solver.least_tolerance:
        notes.append(f"{solver.title} takes no tolerance below {solver.least_tolerance:g}.")
    assert raw.times is not None
    if raw.times.solve > (settings.time_limit or math.inf) and not backend.takes_time_limit:
        notes.append(f"{solver.title} takes no time_limit, and ran past the one given.")
    tolerance = settings.tolerance if layer.own_settings else solver.tolerance(in_force)
    return replace(
        raw,
        message=" ".join(dict.fromkeys(filter(None, notes))),
        tolerance=tolerance if raw.tolerance is None else raw.tolerance,
        settings=in_force,
    )


def _run_plugin(backend: Backend, program: Program, settings: Settings) -> RawSolution:
    assert backend.function is not None
    call = partial(backend.function, deepcopy(program), replace(settings))
    raw = _call(backend, call, io.StringIO())
    if raw.status == Status.FAILED and backend.name not in raw.message:
        reason = raw.message or (raw.raw_status != raw.status and raw.raw_status)
        raw = replace(raw, message=f"{backend.name} failed: {reason or 'it gave no reason.'}")
    return replace(
        raw,
        tolerance=settings.tolerance if raw.tolerance is None else raw.tolerance,
        settings={**settings.options, **raw.settings},
    )


def _call(backend: Backend, call: Callable[[], Any], printed: io.StringIO) -> RawSolution:
    """What ``call`` returns, timed. An exception or a malformed record becomes a failure."""
    start = perf_counter()
    try:
        raw = call()
    except BaseException as error:  # A panic in Clarabel is not an Exception.
        deliberate = isinstance(
            error, InvalidProblem | Unsupported | Unavailable
        ) and not isinstance(error, UnknownStatus)
        stops = (KeyboardInterrupt, SystemExit) if backend.builtin else KeyboardInterrupt
        if deliberate or isinstance(error, stops):
            raise
        raw = _raised(backend, error, printed.getvalue())
        if backend.layer:
            raw = replace(raw, times=Times(perf_counter() - start, own_clock=False))
    total = perf_counter() - start
    if fault := _malformed(raw):
        message = f"{backend.name} returned {fault}."
        raw = RawSolution(Status.FAILED, message=message, layer_failed=bool(backend.layer))
    own = raw.times or Times(0.0, total, own_clock=False)
    return replace(
        raw,
        times=Times(float(own.build), float(own.solve), total, own_clock=bool(own.own_clock)),
        raw_status=str(raw.raw_status or raw.status),
        message=str(raw.message),
        tolerance=None if raw.tolerance is None else float(raw.tolerance),
    )


def _raised(backend: Backend, error: BaseException, printed: str) -> RawSolution:
    kind, detail = type(error).__name__, " ".join(f"{error} {printed}".split())[:500]
    what = f"{kind}: {detail}" if detail else f"{kind}."
    if backend.layer and not what.endswith((".", "?", "!")):  # More sentences may follow.
        what += "."
    if backend.layer is None or _is_solvers(backend, error):
        return RawSolution(Status.FAILED, raw_status=kind, message=f"{backend.name} raised {what}")
    where = f"in the layer {backend.layer.name}, not in {backend.solver_name}"
    message = f"{backend.name} broke down {where}. {what}"
    return RawSolution(
        Status.FAILED, raw_status=f"layer: {kind}", message=message, layer_failed=True
    )


def _is_solvers(backend: Backend, error: BaseException) -> bool:
    """Whether an exception on a route is the solver's, by where its first cause was raised."""
    handed_over = IN_SOLVER in getattr(error, "__notes__", ())
    while error.__cause__ is not None and error.__cause__.__traceback__:
        error = error.__cause__
    modules = [f"{frame.f_globals.get('__name__')}." for frame, _ in walk_tb(error.__traceback__)]
    assert backend.layer is not None
    packages = [module for module in backend.requires if module not in backend.layer.requires]
    own = (*(f"{name}." for name in packages), f"{solvers.__name__}.{backend.solver_name}.")
    if any(module.startswith(own) for module in modules):
        return True
    # Compiled code leaves no frame. NumPy or SciPy, called by no solver, is the layer at work,
    # and so is a call that fits none of a compiled function's signatures.
    if isinstance(error, TypeError) and re.search(_WRONG_CALL, str(error)):
        return False
    return handed_over and not modules[-1].startswith(("numpy.", "scipy."))


def _malformed(raw: Any) -> str | None:
    """What is wrong with a plug-in's return value, apart from its vectors."""
    if not isinstance(raw, RawSolution):
        return f"{type(raw).__name__}, not a bernbench.RawSolution"
    kinds = {"iterations": Integral, "objective": Real, "tolerance": Real, "times": Times}
    for field, kind in kinds.items():
        value = getattr(raw, field)
        if value is not None and not isinstance(value, kind):
            return f"{field}={value!r}, which is not of type {kind.__name__}"
    seconds = (raw.times.build, raw.times.solve) if raw.times else ()
    for value in (*seconds, raw.tolerance or 0.0):
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            return f"{value!r} as a time or tolerance"
    if not isinstance(raw.settings, Mapping):
        return "settings that are not a mapping"
    return None


def completed(name: str, program: Program, raw: RawSolution) -> RawSolution:
    """``raw`` with float vectors of the right length and an objective, or else as a failure."""
    x, x_fault = _vector("x", raw.x, program.c.size)
    y, y_fault = _vector("y", raw.y, program.b.size)
    if raw.x is None and raw.status in _SOLVED:
        x_fault = "no x"
    if raw.status in _LIMITS and y_fault == "NaN or infinity in y":
        y_fault = None  # A solver that is cut short may have no duals yet.
    if (fault := x_fault or y_fault) and raw.status not in (*_NO_POINT, Status.FAILED):
        message = f"{name} reported '{raw.status}' but returned {fault}."
        raw = replace(raw, status=Status.FAILED, message=message)
    objective = None
    if x is not None:
        with np.errstate(all="ignore"):
            objective = program.objective(x) if raw.objective is None else float(raw.objective)
    iterations = None if raw.iterations is None else int(raw.iterations)
    settings = _jsonable(raw.settings)
    return replace(
        raw,
        x=x,
        y=y,
        objective=objective,
        iterations=iterations,
        settings=settings,
        layer_refused=bool(raw.layer_refused) and x is not None,
    )


def _vector(name: str, values: Any, size: int) -> tuple[np.ndarray | None, str | None]:
    """The vector, or None and what is wrong with it."""
    if values is None:
        return None, None
    try:
        if np.iscomplexobj(values):
            return None, f"complex numbers in {name}"
        vector = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return None, f"{name} that is not an array of numbers"
    if vector.shape != (size,):
        return None, f"{name} of shape {vector.shape}, not ({size},)"
    if not np.isfinite(vector).all():
        return None, f"NaN or infinity in {name}"
    return vector, None


def _jsonable(value: Any) -> Any:
    """``value`` in the types of strict JSON; anything else, infinity included, becomes text."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    plain = isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
    return value if plain or value is None else str(value)
