"""Hands a Program to a backend, and checks and completes what comes back."""

import io
import math
from collections.abc import Mapping
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import replace
from numbers import Integral, Real
from time import perf_counter
from typing import Any

import numpy as np

from bernbench.backends.contract import RawSolution, Settings, Status, Times, UnknownStatus
from bernbench.backends.layers import load_route
from bernbench.backends.registry import Backend, get_backend
from bernbench.backends.solvers import load_solver
from bernbench.backends.solvers.quiet import quiet
from bernbench.backends.solvers.records import as_conic
from bernbench.errors import Error, InvalidProblem, Unavailable, Unsupported
from bernbench.formulations.program import CONE_KINDS, Program

_NO_POINT = (Status.INFEASIBLE, Status.UNBOUNDED)
_SOLVED = (Status.OPTIMAL, Status.INACCURATE)


def solve_program(
    program: Program,
    backend: str = "direct:clarabel",
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
) -> RawSolution:
    """Solve any Program. A numerical failure is a status, not an exception.

    Args:
        program: The Program.
        backend: Who solves it: any name from ``list_backends`` but an in-house solver's.
        tolerance: The stopping tolerance. It means the same on every layer; left out, the
            layer's own default holds.
        time_limit: Seconds allowed in the solver.
        options: The solver's own options by name. They win over the two above.
        verbose: Whether the solver prints its log.

    Returns:
        The solver's answer, unchanged, with the objective, the times and the settings in force.

    Raises:
        InvalidProblem: A name, a setting or an option is wrong.
        Unsupported: The backend does not take this Program.
        Unavailable: The backend is not installed or not licensed.

    Examples:
        >>> import bernbench as bb
        >>> program = bb.Program([[2.0]], [-6.0], [[1.0]], [1.0], bb.Cones(nonneg=1))
        >>> raw = bb.solve_program(program, "direct:clarabel", tolerance=1e-10)
        >>> print(raw.status, raw.x.round(6), raw.y.round(6))
        optimal [1.] [4.]
    """
    settings = Settings(tolerance, time_limit, {} if options is None else options, verbose)
    return run(get_backend(backend), program, settings)


def run(backend: Backend, program: Program, settings: Settings) -> RawSolution:
    """``solve_program`` for a Backend in hand. Imports and option checks are not timed."""
    require_fit(backend, program)
    backend.check_options(settings.options)
    if reason := backend.unavailable():
        raise Unavailable(f"{backend.name} is unavailable: {reason}")
    solve = _run_route if backend.is_route else _run_plugin
    return _checked(backend.name, program, solve(backend, program, settings))


def native_model(program: Program, backend: str) -> Any:
    """The unsolved model that a backend would build, to inspect or to extend.

    Args:
        program: The Program.
        backend: A route, ``layer:solver``. No licence is needed.

    Returns:
        A cvxpy Problem, a Pyomo model, or for ``direct:`` the solver's own object.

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
    if not found.is_route:
        raise Unsupported(f"{found.name} is a plug-in: it gets the Program itself, not a model.")
    route = load_route(found.name)
    with quiet() as printed:
        try:
            return route.model(as_conic(deepcopy(program)))
        except Exception as error:
            reason = printed.getvalue().strip() or str(error)
            raise Unsupported(f"{found.name} cannot load this Program: {reason}") from error


def require_fit(backend: Backend, program: Program) -> None:
    """Raise unless ``program`` is a Program that ``backend`` can take."""
    if not isinstance(program, Program):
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
            "Clarabel and SCS take them all, on every layer."
        )


def _run_route(backend: Backend, program: Program, settings: Settings) -> RawSolution:
    route, solver = load_route(backend.name), load_solver(backend.name)
    options = solver.options(settings)
    with nullcontext(io.StringIO()) if settings.verbose else quiet() as printed:
        start = perf_counter()
        try:
            with solver.guard(options):
                reply = route.solve(as_conic(program), options, settings.verbose)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in Clarabel is not an Exception.
            spent = perf_counter() - start
            raw = _raised(backend.name, error, Times(spent, 0.0, spent), printed.getvalue())
            in_force = {**solver.defaults, **options}
            return replace(raw, settings=in_force, tolerance=solver.tolerance(in_force))
        total = perf_counter() - start
    until_answer = reply.finished - start
    in_solver = min(reply.seconds, until_answer)
    in_force = {**solver.defaults, **options, **reply.set_by_layer}
    notes = [reply.message]
    if reply.status == Status.FAILED:
        notes.insert(0, f"{backend.name} stopped with status '{reply.raw_status}'.")
        notes.append(solver.explain(as_conic(program)))
    if settings.tolerance is not None and settings.tolerance < solver.least_tolerance:
        notes.append(f"{solver.title} takes no tolerance below {solver.least_tolerance:g}.")
    has_point = reply.status not in _NO_POINT
    return RawSolution(
        status=Status(reply.status),
        x=reply.x if has_point else None,
        y=reply.y if has_point else None,
        iterations=reply.iterations,
        times=Times(until_answer - in_solver, in_solver, total),
        raw_status=reply.raw_status,
        message=" ".join(filter(None, notes)),
        tolerance=solver.tolerance(in_force),
        settings=in_force,
    )


def _run_plugin(backend: Backend, program: Program, settings: Settings) -> RawSolution:
    assert backend.function is not None
    # Copies, so that a plug-in that scales in place cannot change what it is judged against.
    arguments = deepcopy(program), replace(settings)
    start = perf_counter()
    try:
        raw = backend.function(*arguments)
    except BaseException as error:
        deliberate = isinstance(error, Error) and not isinstance(error, UnknownStatus)
        if deliberate or isinstance(error, KeyboardInterrupt):
            raise
        spent = perf_counter() - start
        raw = _raised(backend.name, error, Times(0.0, spent, spent))
    total = perf_counter() - start
    if fault := _malformed(raw):
        raw = RawSolution(Status.FAILED, message=f"{backend.name} returned {fault}.")
    elif raw.status == Status.FAILED and backend.name not in str(raw.message):
        reason = raw.message or raw.raw_status or "it gave no reason."
        raw = replace(raw, message=f"{backend.name} failed: {reason}")
    own = raw.times or Times(0.0, total)
    return replace(
        raw,
        times=Times(float(own.build), float(own.solve), total),
        raw_status=str(raw.raw_status or raw.status),
        message=str(raw.message),
        tolerance=settings.tolerance if raw.tolerance is None else float(raw.tolerance),
        settings={**settings.options, **raw.settings},
    )


def _raised(name: str, error: BaseException, times: Times, printed: str = "") -> RawSolution:
    kind = type(error).__name__
    detail = " ".join(f"{error} {printed}".split())[:500]
    message = f"{name} raised {kind}: {detail}" if detail else f"{name} raised {kind}."
    return RawSolution(Status.FAILED, times=times, raw_status=kind, message=message)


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


def _checked(name: str, program: Program, raw: RawSolution) -> RawSolution:
    """``raw`` with float vectors of the right length and an objective, or else as a failure."""
    x, x_fault = _vector("x", raw.x, program.c.size)
    y, y_fault = _vector("y", raw.y, program.b.size)
    if raw.x is None and raw.status in _SOLVED:
        x_fault = "no x"
    if (fault := x_fault or y_fault) and raw.status not in (*_NO_POINT, Status.FAILED):
        message = f"{name} reported '{raw.status}' but returned {fault}."
        raw = replace(raw, status=Status.FAILED, message=message)
    objective = None
    if x is not None:
        with np.errstate(all="ignore"):
            objective = program.objective(x) if raw.objective is None else float(raw.objective)
    iterations = None if raw.iterations is None else int(raw.iterations)
    settings = _jsonable(raw.settings)
    return replace(raw, x=x, y=y, objective=objective, iterations=iterations, settings=settings)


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
