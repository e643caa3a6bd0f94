"""Clarabel: an interior-point method for conic programs with a quadratic objective."""

from dataclasses import replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from bernbench.backends.solvers.records import Conic, Options, Reply, cone_rows
from bernbench.backends.solvers.solver import Solver
from bernbench.backends.solvers.traits import Rule, Stop, Traits, largest

CLARABEL_STATUSES = {
    "Solved": "optimal",
    "AlmostSolved": "inaccurate",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
    "MaxIterations": "iteration-limit",
    "MaxTime": "time-limit",
}


def clarabel_row_order(data: Conic) -> np.ndarray:
    """Our row for each of Clarabel's, whose PSD blocks are the upper triangle by columns."""
    order = np.arange(data.b.size)
    for kind, size, rows in cone_rows(data):
        if kind == "psd":
            column, row = np.triu_indices(size)
            order[rows] = rows.start + np.lexsort((column, row))
    return order


def load_clarabel(data: Conic, options: Options, verbose: bool) -> Any:
    settings = clarabel.DefaultSettings()
    for name, value in {**options, "verbose": verbose}.items():
        setattr(settings, name, value)
    cones = [clarabel.ZeroConeT(data.zero)] if data.zero else []
    cones += [clarabel.NonnegativeConeT(data.nonneg)] if data.nonneg else []
    cones += [clarabel.SecondOrderConeT(length) for length in data.soc]
    cones += [clarabel.PSDTriangleConeT(order) for order in data.psd]
    cones += [clarabel.ExponentialConeT() for _ in range(data.exp)]
    cones += [clarabel.PowerConeT(alpha) for alpha in data.power]
    A, b = data.A, data.b
    if data.psd:
        order = clarabel_row_order(data)
        A, b = A[order].sorted_indices(), b[order]
    return clarabel.DefaultSolver(sparse.triu(data.P, format="csc"), data.c, A, b, cones, settings)


def read_clarabel(result: Any) -> Reply:
    word = str(result.status)
    status = CLARABEL_STATUSES.get(word, "failed")
    return Reply(status, word, result.x, result.z, result.iterations, result.solve_time)


def solve_clarabel(data: Conic, options: Options, verbose: bool) -> Reply:
    reply = read_clarabel(load_clarabel(data, options, verbose).solve())
    y = np.empty(data.b.size)
    y[clarabel_row_order(data)] = reply.y
    return replace(reply, y=y)


def _rule(at: Stop) -> Rule:
    """``DefaultInfo::update`` and ``is_solved`` in Clarabel's info.rs."""
    feasible, absolute, relative = (float(at.settings[name]) for name in _TOLERANCES)
    x, s, y = (float(np.linalg.norm(vector)) for vector in (at.x, at.s, at.y))
    completed = at.settings.get("chordal_decomposition_complete_dual", True)  # Else y is not PSD.
    return Rule(
        feasible * max(1, largest(at.b) + x + s),
        feasible * max(1, largest(at.c) + x + y) if completed else None,
        max(absolute, relative * max(1, np.abs(at.objectives).min())),
    )


_defaults = clarabel.DefaultSettings()
_TOLERANCES = ("tol_feas", "tol_gap_abs", "tol_gap_rel")
_RECORDED = (
    *_TOLERANCES,
    "max_iter",
    "time_limit",
    "static_regularization_constant",
    "equilibrate_enable",
    "chordal_decomposition_enable",
)

SOLVER = Solver(
    title="Clarabel",
    load=load_clarabel,
    solve=solve_clarabel,
    read=read_clarabel,
    option_names={name for name in dir(_defaults) if "_" in name.strip("_") and name[0] != "_"},
    defaults={name: getattr(_defaults, name) for name in _RECORDED},
    tolerance_options=_TOLERANCES,
    time_limit_option="time_limit",
    clock=("solve_time",),
    traits=Traits(
        rule=_rule,
        iteration_limit=("max_iter", 500),
        certificates=("tol_infeas_rel",),
        alternatives=(
            {"max_step_fraction": 0.8},
            {"static_regularization_constant": 1e-12},
            {"equilibrate_enable": False},
        ),
    ),
)
