"""The built-in routes, ``layer:solver``, and the code behind each, imported on first use."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from typing import Any, NamedTuple

from scipy import sparse

from bernbench.backends.solvers.records import Conic, Reply
from bernbench.backends.solvers.solver import Solver
from bernbench.formulations.program import CONE_KINDS, Program


class Package(NamedTuple):
    """The package that a solver comes in, and the cones that the solver takes."""

    name: str
    cones: frozenset[str]


_LINEAR, _ALL = frozenset({"zero", "nonneg"}), frozenset(CONE_KINDS)
LAYERS = {"cvxpy": ("cvxpy",), "direct": (), "pyomo": ("pyomo",)}
SOLVERS = {
    "clarabel": Package("clarabel", _ALL),
    "highs": Package("highspy", _LINEAR),
    "mosek": Package("mosek", _ALL),
    "osqp": Package("osqp", _LINEAR),
    "scs": Package("scs", _ALL),
}


@dataclass(frozen=True)
class Adapter:
    """``solve(data, options, verbose)`` answers a program; ``model(data)`` only builds it."""

    solver: Solver
    solve: partial[Reply]
    model: Callable[[Conic], Any]


def load_solver(name: str) -> Solver:
    """The tables of the solver in the route ``name``, without importing its layer."""
    return _module(f"solvers.{name.partition(':')[2]}").SOLVER


@cache
def load_route(name: str) -> Adapter:
    """Import the layer and the solver of a built-in route."""
    layer, _, short = name.partition(":")
    solver = load_solver(name)
    if layer == "direct":
        return Adapter(solver, partial(solver.solve), lambda data: solver.load(data, {}, False))
    if layer == "cvxpy":
        cvxpy = _module("layers.cvxpy")
        read = _module("solvers.mosek").read_mosek_dual if short == "mosek" else solver.read
        solve = partial(cvxpy.solve_cvxpy, solver=short.upper(), read=read)
        return Adapter(solver, solve, cvxpy.cvxpy_problem)
    model = _module("layers.pyomo.model").pyomo_model
    if short == "highs":
        return Adapter(solver, partial(_module("layers.pyomo.highs").solve_pyomo_highs), model)
    if short == "mosek":
        mosek = _module("layers.pyomo.mosek")
        return Adapter(solver, partial(mosek.solve_pyomo_mosek), mosek.pyomo_mosek_model)
    bridged = partial(_module("layers.pyomo.bridge").solve_bridged, solve=solver.solve)
    return Adapter(solver, bridged, model)


def as_conic(program: Program) -> Conic:
    """The Program as the plain record that adapters take. The arrays are shared."""
    size, cones = program.c.size, program.cones
    P = sparse.csc_matrix((size, size)) if program.P is None else program.P
    sizes = cones.zero, cones.nonneg, tuple(cones.soc), tuple(cones.psd)
    return Conic(P, program.c, program.A, program.b, program.offset, *sizes)


def _module(name: str) -> Any:
    return import_module(f"bernbench.backends.{name}")
