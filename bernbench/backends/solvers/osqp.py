"""OSQP: an ADMM method for quadratic programs."""

from typing import Any

import osqp
from scipy import sparse

from bernbench.backends.solvers.records import Conic, Options, Reply, lower_limits
from bernbench.backends.solvers.solver import Solver
from bernbench.backends.solvers.traits import Traits

OSQP_STATUSES = {
    "solved": "optimal",
    "solved inaccurate": "inaccurate",
    "primal infeasible": "infeasible",
    "primal infeasible inaccurate": "infeasible",
    "dual infeasible": "unbounded",
    "dual infeasible inaccurate": "unbounded",
    "maximum iterations reached": "iteration-limit",
    "run time limit reached": "time-limit",
}


def load_osqp(data: Conic, options: Options, verbose: bool) -> osqp.OSQP:
    solver = osqp.OSQP()
    upper = sparse.triu(data.P, format="csc")
    solver.setup(upper, data.c, data.A, lower_limits(data), data.b, verbose=verbose, **options)
    return solver


def read_osqp(result: Any) -> Reply:
    info = result.info
    if info.status_val == osqp.SolverStatus.OSQP_SIGINT:  # OSQP takes Ctrl-C for itself.
        raise KeyboardInterrupt
    status = OSQP_STATUSES.get(info.status, "failed")
    # Without an iterate, OSQP fills x with a large finite placeholder.
    x, y = (None, None) if status in ("infeasible", "unbounded", "failed") else (result.x, result.y)
    return Reply(status, info.status, x, y, info.iter, info.run_time)


def solve_osqp(data: Conic, options: Options, verbose: bool) -> Reply:
    return read_osqp(load_osqp(data, options, verbose).solve(raise_error=False))


_extension = osqp.OSQP().ext
_defaults = _extension.OSQPSettings()
_extension.osqp_set_default_settings(_defaults)
_RECORDED = ("eps_abs", "eps_rel", "max_iter", "time_limit", "polishing", "scaling", "sigma")

SOLVER = Solver(
    title="OSQP",
    load=load_osqp,
    solve=solve_osqp,
    read=read_osqp,
    option_names={name for name in dir(_defaults) if not name.startswith("_")},
    defaults={name: getattr(_defaults, name) for name in _RECORDED},
    tolerance_options=("eps_abs", "eps_rel"),
    traits=Traits(splitting=True),
    time_limit_option="time_limit",
)
