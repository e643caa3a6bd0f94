"""The cvxpy layer: every solver that cvxpy has an interface to, with the cones that it declares."""

import dis
from functools import cache, partial
from typing import Any

from bernbench.backends.contract import RawSolution, Settings
from bernbench.backends.layers.adapting import call, own_adapter
from bernbench.backends.layers.layer import Offer, register_layer
from bernbench.backends.solvers import load_solver
from bernbench.backends.solvers.known import ALL, LINEAR, is_second_interface
from bernbench.backends.solvers.records import Adapter, as_conic
from bernbench.programs.program import Program

_NONSYMMETRIC = {"ExpCone": "exp", "PowCone3D": "power"}


@cache
def adapter(solver: str) -> Adapter:
    from bernbench.backends.layers.cvxpy.problem import cvxpy_problem, solve_cvxpy, solve_cvxpy_nlp

    if own := own_adapter(__name__, solver):
        return own
    if not _interfaces()[solver][0].SUPPORTED_CONSTRAINTS:
        return Adapter(partial(solve_cvxpy_nlp, solver=solver.upper()), cvxpy_problem)
    tables = load_solver(f"cvxpy:{solver}")
    bounds = tables.traits.takes_bounds
    solve = partial(solve_cvxpy, solver=solver.upper(), read=tables.read, bounds=bounds)
    return Adapter(solve, partial(cvxpy_problem, bounds=bounds))


@cache
def _interfaces() -> dict[str, list[Any]]:
    """Each solver's interfaces: for QPs, for cones, for smooth programs, as far as it has them."""
    from cvxpy.reductions.solvers import defines

    found: dict[str, list[Any]] = {}
    for kind in ("QP", "CONIC", "NLP"):
        for name, interface in getattr(defines, f"SOLVER_MAP_{kind}", {}).items():
            found.setdefault(name.lower(), []).append(interface)
    return found


@cache
def _describe(solver: str) -> Offer:
    from cvxpy.reductions.solvers.defines import INSTALLED_SOLVERS

    interfaces = _interfaces()[solver]
    declared = {cone.__name__ for each in interfaces for cone in each.SUPPORTED_CONSTRAINTS}
    cones = LINEAR | {kind for kind in ("soc", "psd") if kind.upper() in " ".join(declared)}
    cones |= {kind for name, kind in _NONSYMMETRIC.items() if name in declared}
    # Where a solver lacks them, cvxpy writes a second-order cone as a PSD one, and P as a cone.
    cones |= {"soc"} if "psd" in cones else set()
    quadratic = "soc" in cones or not declared or any(i.supports_quad_obj() for i in interfaces)
    steps = dis.get_instructions(interfaces[0].import_solver)
    package = next((s.argval.partition(".")[0] for s in steps if s.opname == "IMPORT_NAME"), None)
    if solver.upper() not in INSTALLED_SOLVERS:
        missing = f"cvxpy does not find {solver}, which needs the module {package}."
        return Offer(cones, quadratic, missing=missing)
    adapter(solver)
    return Offer(cones, quadratic, package, listed=not is_second_interface(solver, _interfaces()))


@register_layer(
    "cvxpy",
    solvers=_interfaces,
    cones=ALL,
    describe=_describe,
    model=lambda program, solver: adapter(solver).model(as_conic(program)),
    requires=["cvxpy"],
    thread_safe=True,
)
def solve(program: Program, settings: Settings, solver: str) -> RawSolution:
    return call(f"cvxpy:{solver}", adapter(solver), program, settings)
