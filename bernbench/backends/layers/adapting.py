"""What the built-in layers share: calling an adapter, and reading any solver's own words."""

import re
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from numbers import Integral
from time import perf_counter
from typing import Any

from bernbench.backends.contract import RawSolution, Settings, Status, Times
from bernbench.backends.solvers import load_solver
from bernbench.backends.solvers.records import Adapter, as_conic
from bernbench.backends.solvers.solver import Solver
from bernbench.programs.program import Program

# The first that matches a solver's word for its ending gives the status. A limit comes first, as
# the verdict that goes with it is a guess. OSQP calls a certificate "inaccurate" only at a limit.
ENDINGS = {
    r"time|clock": "time-limit",
    r"iter|infeasible inaccurate": "iteration-limit",
    r"dual.?infeasible|unbounded": "unbounded",
    r"infeasible": "infeasible",
    r"inaccurate|almost.?solved|close to optimal|acceptable": "inaccurate",
}


def call(route: str, adapter: Adapter, program: Program, settings: Settings) -> RawSolution:
    """The answer of ``adapter``, with the options that the layer set along the way."""
    solver, options, start = load_solver(route), dict(settings.options), perf_counter()
    if solver.clock_option:
        options.setdefault(solver.clock_option, True)
    reply = adapter.solve(as_conic(program), options, settings.verbose)
    options |= reply.set_by_layer
    reply = solver.settle(reply, {**solver.defaults, **options})
    if seconds := _clocked(solver, reply.native):
        reply = replace(reply, seconds=seconds, own_clock=True)
    until_answer = reply.finished - start
    in_solver, own_clock = min(reply.seconds, until_answer), reply.own_clock
    if own_clock and not in_solver > 0:  # Its clock is off, or never started.
        in_solver, own_clock = until_answer, False
    has_point = reply.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
    return RawSolution(
        status=Status(reply.status),
        x=reply.x if has_point else None,
        y=reply.y if has_point else None,
        iterations=reply.iterations,
        times=Times(until_answer - in_solver, in_solver, own_clock=own_clock),
        raw_status=reply.raw_status,
        message=reply.message,
        settings=options,
        layer_failed=reply.by_layer,
        layer_refused=reply.layer_refused,
    )


def _clocked(solver: Solver, result: Any) -> float:
    """The seconds by the solver's own clock, or 0 if ``result`` does not have them."""
    parts = [dig(result, name, f"info.{name}") for name in solver.clock]
    return 0.0 if None in parts else solver.clock_unit * sum(parts)


def own_adapter(package: str, solver: str) -> Adapter | None:
    """The ``ADAPTER`` of the layer's module of the solver's name, if it has one."""
    module = f"{package}.{solver}"
    found = solver.isidentifier() and find_spec(module)
    return getattr(import_module(module), "ADAPTER", None) if found else None


def dig(result: Any, *paths: str) -> Any:
    """What lies at the first of the dotted paths, of keys or attributes, that ``result`` has."""
    for path in paths:
        value = result
        for step in path.split("."):
            value = value.get(step) if isinstance(value, Mapping) else getattr(value, step, None)
        if value is not None:
            return value
    return None


def own_word(result: Any) -> str:
    """A solver's word for its ending, wherever solvers commonly keep it, or else ""."""
    found = dig(result, "info.infostring", "infostring", "info.status", "status")
    if isinstance(result, tuple):
        found = next((f"exit flag {part}" for part in result if type(part) is int), None)
    word = "" if found is None or isinstance(found, Integral) else getattr(found, "name", found)
    if re.search("interrupt|sigint", str(word), re.I):  # The solver took Ctrl-C for itself.
        raise KeyboardInterrupt
    return str(word).strip()


def ending(word: str, otherwise: str = "failed") -> str:
    """The status that a solver means by ``word``, given that it does not claim success."""
    return next((ENDINGS[text] for text in ENDINGS if re.search(text, word, re.I)), otherwise)
