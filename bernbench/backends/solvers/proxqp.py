"""ProxQP: a proximal augmented Lagrangian method for quadratic programs."""

import math
from typing import Any

import numpy as np
from proxsuite import proxqp

from bernbench.backends.solvers.records import Conic, Options, Reply
from bernbench.backends.solvers.solver import Solver
from bernbench.backends.solvers.traits import Rule, Stop, Traits, mixed_tolerances

PROXQP_STATUSES = {
    "PROXQP_SOLVED": "optimal",
    "PROXQP_MAX_ITER_REACHED": "iteration-limit",
    "PROXQP_PRIMAL_INFEASIBLE": "infeasible",
    "PROXQP_SOLVED_CLOSEST_PRIMAL_FEASIBLE": "infeasible",
    "PROXQP_DUAL_INFEASIBLE": "unbounded",
}
# These are arguments of its ``init``. The other options are attributes of its settings.
PROXQP_ARGUMENTS = ("rho", "mu_eq", "mu_in", "compute_preconditioner")


def load_proxqp(data: Conic, options: Options, verbose: bool) -> Any:
    """The option ``backend`` chooses between its two solvers, as it does on the layers."""
    settings = {**options, "verbose": verbose}
    backend = settings.pop("backend", "sparse")
    if backend not in ("sparse", "dense"):
        raise ValueError(f"backend must be 'sparse' or 'dense', not {backend!r}.")
    arguments = {name: settings.pop(name) for name in PROXQP_ARGUMENTS if name in settings}
    solver = getattr(proxqp, backend).QP(data.c.size, data.zero, data.nonneg)
    for name, value in settings.items():
        setattr(solver.settings, name, value)
    P, A, C = data.P, data.A[: data.zero], data.A[data.zero :]
    if backend == "dense":
        P, A, C = (matrix.toarray() for matrix in (P, A, C))
    b, upper = data.b[: data.zero], data.b[data.zero :]
    solver.init(P, data.c, A, b, C, np.full(data.nonneg, -np.inf), upper, **arguments)
    return solver


def solve_proxqp(data: Conic, options: Options, verbose: bool) -> Reply:
    solver = load_proxqp(data, options, verbose)
    solver.solve()
    results, word = solver.results, solver.results.info.status.name
    x, y = np.array(results.x), np.append(results.y, results.z)
    seconds = results.info.run_time / 1e6
    return Reply(PROXQP_STATUSES.get(word, "failed"), word, x, y, results.info.iter, seconds)


def _rule(at: Stop) -> Rule:
    gap = None if at.settings["check_duality_gap"] else math.inf
    return Rule(*mixed_tolerances(at, "eps_abs", "eps_rel", *at.aty_parts), gap)


_fresh = proxqp.dense.QP(1, 0, 0)
_defaults = {
    name: getattr(_fresh.settings, name) for name in dir(_fresh.settings) if name[0] != "_"
}
_defaults |= {name: _defaults[f"default_{name}"] for name in ("rho", "mu_eq", "mu_in")}
_TOLERANCES = ("eps_abs", "eps_rel")
_CERTIFICATES = ("eps_primal_inf", "eps_dual_inf")
_RECORDED = (*_TOLERANCES, "max_iter", "check_duality_gap", *_CERTIFICATES)

SOLVER = Solver(
    title="ProxQP",
    load=load_proxqp,
    solve=solve_proxqp,
    option_names=_defaults,
    defaults={name: _defaults[name] for name in _RECORDED},
    tolerance_options=_TOLERANCES,
    clock=("run_time",),
    clock_unit=1e-6,
    clock_option="compute_timings",
    traits=Traits(
        rule=_rule,
        iteration_limit=("max_iter", 100_000),
        tests_signs=False,
        certificates=_CERTIFICATES,
        alternatives=(
            {"rho": 1e-12},
            {"backend": "dense"},
            # Each of these cures a false "infeasible". No layer passes on the first.
            dict.fromkeys(_CERTIFICATES, 1e-12),
            {"rho": 1e-2},
            {"rho": 1.0},
        ),
    ),
)
