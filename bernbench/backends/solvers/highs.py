"""HiGHS: simplex for linear programs, an active-set method for quadratic ones."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from bernbench.backends.solvers.bounds import Bounded, by_sign, split_bounds
from bernbench.backends.solvers.faults import nonconvexity, too_large
from bernbench.backends.solvers.quiet import quiet
from bernbench.backends.solvers.records import Conic, Options, Reply, lower_limits, with_empty_row
from bernbench.backends.solvers.solver import Solver
from bernbench.backends.solvers.traits import Rule, Stop, Traits

HIGHS_STATUSES = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kIterationLimit": "iteration-limit",
    "kTimeLimit": "time-limit",
    "kObjectiveBound": "inaccurate",
    "kObjectiveTarget": "inaccurate",
}
HIGHS_REFUSAL = "HiGHS refused the data."
HIGHS_SECOND_CALL = (
    "Given no rows, HiGHS ended with {} before its first iteration. "
    "This is its answer with the empty row 0 ≤ 1 added."
)


def setup_highs(bounded: Bounded, options: Options, verbose: bool) -> highspy.Highs:
    highs, data = highspy.Highs(), bounded.rest
    for name, value in {"log_to_console": verbose, **options}.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError("the value has the wrong type or is out of range.")
    model = highspy.HighsModel()
    lp, matrix, hessian = model.lp_, model.lp_.a_matrix_, model.hessian_
    lp.num_row_, lp.num_col_ = data.A.shape
    lp.col_cost_, lp.offset_ = data.c, data.offset
    lp.col_lower_, lp.col_upper_ = bounded.lower, bounded.upper
    lp.row_lower_, lp.row_upper_ = lower_limits(data), data.b
    matrix.start_, matrix.index_, matrix.value_ = data.A.indptr, data.A.indices, data.A.data
    if data.P.nnz:
        lower = sparse.tril(data.P, format="csc")
        hessian.dim_, hessian.format_ = data.c.size, highspy.HessianFormat.kTriangular
        hessian.start_, hessian.index_, hessian.value_ = lower.indptr, lower.indices, lower.data
    if highs.passModel(model) == highspy.HighsStatus.kError:
        raise ValueError(HIGHS_REFUSAL)
    return highs


def load_highs(data: Conic, options: Options, verbose: bool) -> highspy.Highs:
    return setup_highs(split_bounds(data), options, verbose)


def highs_result(highs: highspy.Highs) -> dict[str, Any]:
    """The state of a finished run, under the keys that cvxpy uses for it."""
    return {
        "model_status": highs.getModelStatus().name,
        "solution": highs.getSolution(),
        "info": highs.getInfo(),
        "run_time": highs.getRunTime(),
    }


def read_highs(result: Any) -> Reply:
    word, solution, info = result["model_status"], result["solution"], result["info"]
    x = np.array(solution.col_value) if solution.value_valid else None
    y = -np.array(solution.row_dual) if solution.dual_valid else None
    methods = ("simplex", "ipm", "crossover", "pdlp", "qp")
    iterations = sum(max(getattr(info, f"{method}_iteration_count"), 0) for method in methods)
    status = HIGHS_STATUSES.get(word, "failed")
    message = HIGHS_REFUSAL if word == "kModelEmpty" else ""
    on_bounds, seconds = by_sign(-np.array(solution.col_dual)), result["run_time"]
    return Reply(status, word, x, y, iterations, seconds, message=message, on_bounds=on_bounds)


def with_row_if_needed(
    data: Conic, options: Options, verbose: bool, solve: Callable[[Conic, Options, bool], Reply]
) -> Reply:
    """``solve``, and where HiGHS's start for a QP without rows breaks down, again with a row.

    Once every inequality has become a bound, HiGHS starts from −P⁻¹c, by a Cholesky factor that it
    does not guard. A singular P then gives kSolveError, and a large minimiser kUnbounded. With any
    row it starts from a vertex. That start is not always the better one: on meshes it ends in a
    false kUnbounded where the first is exact. The seconds are those of both calls.
    """
    first = solve(data, options, verbose)
    never_began = first.raw_status in ("kSolveError", "kUnbounded") and not first.iterations
    if not (never_began and data.P.nnz) or split_bounds(data).rest.b.size:
        return first
    if "time_limit" in options:
        options = options | {"time_limit": max(options["time_limit"] - first.seconds, 0.0)}
    second = solve(with_empty_row(data), options, verbose)
    return replace(
        second,
        y=None if second.y is None else second.y[:-1],
        seconds=first.seconds + second.seconds,
        message=f"{HIGHS_SECOND_CALL.format(first.raw_status)} {second.message}".strip(),
    )


def solve_highs(data: Conic, options: Options, verbose: bool) -> Reply:
    return with_row_if_needed(data, options, verbose, run_highs)


def run_highs(data: Conic, options: Options, verbose: bool) -> Reply:
    bounded = split_bounds(data)
    highs = setup_highs(bounded, options, verbose)
    highs.run()
    return bounded.restore(read_highs(highs_result(highs)))


def _kkt_tolerance(settings: Mapping[str, Any]) -> float | None:
    """Once changed from its default, it takes the place of every other tolerance."""
    given = float(settings.get("kkt_tolerance", _default("kkt_tolerance")))
    return None if given == _default("kkt_tolerance") else given


def _objective_scale(settings: Mapping[str, Any]) -> float:
    """What HiGHS multiplies the objective by before it solves."""
    return np.exp2(float(settings.get("user_objective_scale", 0)))


def _rule(at: Stop) -> Rule:
    """From "Feasibility and optimality" in HiGHS's guide: absolute tests, and none of the gap.

    Only an answer without a basis, from a first-order method or with no crossover, is tested
    against the size of the data.
    """
    primal, dual = (_kkt_tolerance(at.settings) or float(at.settings[n]) for n in _TOLERANCES[:2])
    dual /= min(_objective_scale(at.settings), 1.0)
    method = at.settings.get("solver", "")
    if "pdlp" in method or method == "hipo" or at.settings.get("run_crossover", "on") != "on":
        return Rule(primal * (1 + math.hypot(*at.b)), dual * (1 + math.hypot(*at.c)))
    return Rule(primal, dual, math.inf)


def _as_solved(data: Conic, settings: Mapping[str, Any]) -> tuple[Conic, list[str]]:
    """HiGHS drops small entries, and adds a multiple of the identity to the Hessian of a QP."""
    P, A, changed = data.P.copy(), data.A.copy(), []
    for matrix in (P, A):
        matrix.data[np.abs(matrix.data) <= float(settings["small_matrix_value"])] = 0.0
    if (shift := float(settings["qp_regularization_value"])) and P.count_nonzero():
        changed.append("qp_regularization_value")
    if (P != data.P).nnz or (A != data.A).nnz:
        changed.append("small_matrix_value")
    if P.count_nonzero():
        P = P + shift / _objective_scale(settings) * sparse.identity(data.c.size, format="csc")
    return replace(data, P=P, A=A), changed


def _explain(data: Conic, in_force: Options) -> str:
    """What in the data HiGHS does not take. Its own log is the only other place that says."""
    data = split_bounds(data).rest
    entry, bound, cost = (
        float(in_force.get(name, _default(name)))
        for name in ("large_matrix_value", "infinite_bound", "infinite_cost")
    )
    refused = f"HiGHS takes no matrix entry above large_matrix_value ({entry:g})"
    infinite = "HiGHS reads any beyond {} ({:g}) as infinite".format
    # An inequality with a huge right-hand side is only dropped.
    binding = np.append(data.b[: data.zero], np.minimum(data.b[data.zero :], 0.0))
    faults = (
        too_large("A", data.A.data, entry, refused),
        too_large("P", data.P.data, entry, refused),
        too_large("b", binding, bound, infinite("infinite_bound", bound)),
        too_large("c", data.c, cost, infinite("infinite_cost", cost)),
        nonconvexity(data),
    )
    return " ".join(filter(None, faults))


@contextmanager
def _own_pool(options: Options) -> Iterator[None]:
    """HiGHS keeps the thread pool of its first solve, and fails when asked for another size."""
    if "threads" not in options:
        yield
        return
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def _default(name: str) -> Any:
    return _fresh.getOptionValue(name)[1]


class _Highs(Solver):
    def tolerance(self, in_force: Options) -> Any:
        return _kkt_tolerance(in_force) or super().tolerance(in_force)


_TOLERANCES = ("primal_feasibility_tolerance", "dual_feasibility_tolerance", "optimality_tolerance")
_RECORDED = (*_TOLERANCES, "time_limit", "small_matrix_value", "qp_regularization_value")
with quiet():  # Some builds print a banner.
    _fresh = highspy.Highs()
_fresh.silent()
# Its QP method has absolute thresholds, under which the curvature of a small objective is lost.
_MAGNIFIED = {"user_objective_scale": 20, "small_matrix_value": 1e-12}
# Its interior-point method for QPs comes with highspy[extras].
_HIPO = {"solver": "hipo", "ipm_optimality_tolerance": 1e-12, "small_matrix_value": 1e-12}

SOLVER = _Highs(
    title="HiGHS",
    load=load_highs,
    solve=solve_highs,
    read=read_highs,
    option_names={*_RECORDED, *(name for name in dir(highspy.HighsOptions) if name[0] != "_")},
    defaults={name: _default(name) for name in _RECORDED},
    tolerance_options=_TOLERANCES,
    time_limit_option="time_limit",
    least_tolerance=1e-10,
    is_unlisted_option=lambda name: _fresh.getOptionType(name)[0] == highspy.HighsStatus.kOk,
    guard=_own_pool,
    explain=_explain,
    traits=Traits(
        takes_bounds=True,
        rule=_rule,
        alters=_as_solved,
        iteration_limit=("qp_iteration_limit", 20_000),
        overriding=("kkt_tolerance",),
        alternatives=(
            {"qp_regularization_value": 0.0},
            _MAGNIFIED,
            {"qp_regularization_value": 0.0, "small_matrix_value": 1e-12, "kkt_tolerance": 1e-10},
            {"qp_regularization_value": 1e-12},
            *([_HIPO] if find_spec("highspy_extras") else []),
        ),
    ),
)
