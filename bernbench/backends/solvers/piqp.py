"""PIQP: a proximal interior-point method for quadratic programs."""

import math
from typing import Any

import numpy as np
import piqp
from scipy import sparse

from bernbench.backends.solvers.bounds import Bounded, split_bounds
from bernbench.backends.solvers.records import Conic, Options, Reply
from bernbench.backends.solvers.solver import Solver
from bernbench.backends.solvers.traits import Rule, Stop, Traits, largest

PIQP_STATUSES = {
    "PIQP_SOLVED": "optimal",
    "PIQP_MAX_ITER_REACHED": "iteration-limit",
    "PIQP_PRIMAL_INFEASIBLE": "infeasible",
    "PIQP_DUAL_INFEASIBLE": "unbounded",
}


def setup_piqp(bounded: Bounded, options: Options, verbose: bool) -> Any:
    """The option ``backend`` chooses between its two solvers, as it does on the layers."""
    settings, rest = {**options, "verbose": verbose}, bounded.rest
    backend = settings.pop("backend", "sparse")
    if backend not in ("sparse", "dense"):
        raise ValueError(f"backend must be 'sparse' or 'dense', not {backend!r}.")
    solver = piqp.SparseSolver() if backend == "sparse" else piqp.DenseSolver()
    for name, value in settings.items():
        setattr(solver.settings, name, value)
    P, A, G = sparse.triu(rest.P, format="csc"), rest.A[: rest.zero], rest.A[rest.zero :]
    if backend == "dense":
        P, A, G = (matrix.toarray(order="F") for matrix in (P, A, G))
    b, h = rest.b[: rest.zero], rest.b[rest.zero :]
    solver.setup(P, rest.c, A, b, G, None, h, bounded.lower, bounded.upper)
    return solver


def load_piqp(data: Conic, options: Options, verbose: bool) -> Any:
    return setup_piqp(split_bounds(data), options, verbose)


def read_piqp(result: Any) -> Reply:
    info, word = result.info, result.info.status.name
    if word in ("PIQP_UNSOLVED", "PIQP_INVALID_SETTINGS"):  # It never began.
        return Reply("failed", word, None, None, None, info.run_time)
    x, y = np.array(result.x), np.append(result.y, result.z_u)
    status, on_bounds = PIQP_STATUSES.get(word, "failed"), np.array([result.z_bl, result.z_bu])
    return Reply(status, word, x, y, info.iter, info.run_time, on_bounds=on_bounds)


def solve_piqp(data: Conic, options: Options, verbose: bool) -> Reply:
    bounded = split_bounds(data)
    solver = setup_piqp(bounded, options, verbose)
    solver.solve()
    return bounded.restore(read_piqp(solver.result))


def _rule(at: Stop) -> Rule:
    """Each residual passes by an absolute or a relative test, whose scale is at least 1."""

    def either(prefix: str, *terms: np.ndarray) -> float:
        relative = at.settings[f"{prefix}_rel"] * max(1.0, largest(*terms))
        return max(at.settings[f"{prefix}_abs"], relative)

    gap = either("eps_duality_gap", at.gap_terms) if at.settings["check_duality_gap"] else math.inf
    return Rule(either("eps", at.ax, at.b, at.s), either("eps", at.px, at.c, at.aty), gap)


_fresh = piqp.SparseSolver()
_defaults = {
    name: getattr(_fresh.settings, name) for name in dir(_fresh.settings) if name[0] != "_"
}
_TOLERANCES = ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel")
_RECORDED = (*_TOLERANCES, "max_iter", "check_duality_gap", "reg_lower_limit")

SOLVER = Solver(
    title="PIQP",
    load=load_piqp,
    solve=solve_piqp,
    read=read_piqp,
    option_names=_defaults,
    defaults={name: _defaults[name] for name in _RECORDED},
    tolerance_options=_TOLERANCES,
    clock_option="compute_timings",
    clock=("run_time",),
    traits=Traits(
        takes_bounds=True,
        certificates=("eps_primal_inf", "eps_dual_inf"),
        rule=_rule,
        iteration_limit=("max_iter", 2500),
        alternatives=(
            {"reg_lower_limit": 1e-16, "reg_finetune_lower_limit": 1e-16},
            {"iterative_refinement_always_enabled": True},
            {"preconditioner_iter": 0},
            {"eps_dual_inf": 1e-12},  # By default it takes a small objective for an unbounded one.
        ),
    ),
)
