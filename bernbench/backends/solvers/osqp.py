"""OSQP: an ADMM method for quadratic programs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from bernbench.backends.solvers.records import Conic, Options, Reply, lower_limits
from bernbench.backends.solvers.solver import Solver
from bernbench.backends.solvers.traits import Rule, Stop, Traits, largest

OSQP_STATUSES = {
    "solved": "optimal",
    "solved inaccurate": "inaccurate",
    "primal infeasible": "infeasible",
    "dual infeasible": "unbounded",
    "maximum iterations reached": "iteration-limit",
    "run time limit reached": "time-limit",
}
# At a limit OSQP tries ten times its tolerances, and reports what passes in place of the limit.
OSQP_GUESSES = ("primal infeasible inaccurate", "dual infeasible inaccurate")


def load_osqp(data: Conic, options: Options, verbose: bool) -> osqp.OSQP:
    solver = osqp.OSQP()
    upper = sparse.triu(data.P, format="csc")
    solver.setup(upper, data.c, data.A, lower_limits(data), data.b, verbose=verbose, **options)
    return solver


def read_osqp(result: Any) -> Reply:
    info = result.info
    if info.status_val == osqp.SolverStatus.OSQP_SIGINT:  # OSQP takes Ctrl-C for itself.
        raise KeyboardInterrupt
    if info.status in OSQP_GUESSES:
        return Reply("iteration-limit", info.status, None, None, info.iter, info.run_time)
    status = OSQP_STATUSES.get(info.status, "failed")
    # Without an iterate, OSQP fills x with a large finite placeholder.
    x, y = (None, None) if status in ("infeasible", "unbounded", "failed") else (result.x, result.y)
    return Reply(status, info.status, x, y, info.iter, info.run_time)


def solve_osqp(data: Conic, options: Options, verbose: bool) -> Reply:
    return read_osqp(load_osqp(data, options, verbose).solve(raise_error=False))


def _which_limit(reply: Reply, in_force: Options) -> Reply:
    early = reply.raw_status in OSQP_GUESSES and reply.iterations < in_force["max_iter"]
    return replace(reply, status="time-limit") if early else reply


def _rule(at: Stop) -> Rule:
    """``check_termination`` in OSQP's auxil.c."""
    if at.settings["scaled_termination"] and at.settings["scaling"]:
        return Rule()  # It then tests its own scaled copy, which it does not hand out.
    absolute, relative = float(at.settings["eps_abs"]), float(at.settings["eps_rel"])
    # A polished point replaces the one that passed, on the strength of its residuals alone.
    tests_gap = at.settings["check_dualgap"] and not at.settings["polishing"]
    return Rule(
        absolute + relative * largest(at.ax, np.minimum(at.ax, at.b)),
        absolute + relative * largest(at.px, at.c, at.aty),
        absolute + relative * largest(at.gap_terms) if tests_gap else math.inf,
    )


_extension = osqp.OSQP().ext
_defaults = _extension.OSQPSettings()
_extension.osqp_set_default_settings(_defaults)
_RECORDED = (
    *("eps_abs", "eps_rel", "check_dualgap", "scaled_termination"),
    *("max_iter", "time_limit", "polishing", "scaling", "sigma"),
)
_TRAITS = Traits(
    splitting=True,
    rule=_rule,
    iteration_limit=("max_iter", 100_000),
    certificates=("eps_prim_inf", "eps_dual_inf"),
    alternatives=(
        # It polishes only what it calls solved, so the tolerance must be one that it reaches.
        {"polishing": True, "polish_refine_iter": 50, "eps_abs": 1e-8, "eps_rel": 1e-8},
        {"sigma": 1e-12},
        {"scaling": 0},
        {"adaptive_rho": 0, "rho": 1e-5, "sigma": 1e-12},
        {"eps_dual_inf": 1e-12},  # By default it takes a small objective for an unbounded one.
    ),
)

SOLVER = Solver(
    title="OSQP",
    load=load_osqp,
    solve=solve_osqp,
    read=read_osqp,
    option_names={name for name in dir(_defaults) if not name.startswith("_")},
    defaults={name: getattr(_defaults, name) for name in _RECORDED},
    tolerance_options=("eps_abs", "eps_rel"),
    settle=_which_limit,
    traits=_TRAITS,
    time_limit_option="time_limit",
    clock=("run_time",),
)
