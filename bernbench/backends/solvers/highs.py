"""HiGHS: simplex for linear programs, an active-set method for quadratic ones."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from bernbench.backends.solvers.records import Conic, Options, Reply, lower_limits
from bernbench.backends.solvers.solver import Solver

HIGHS_STATUSES = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kIterationLimit": "iteration-limit",
    "kTimeLimit": "time-limit",
    "kObjectiveBound": "inaccurate",
    "kObjectiveTarget": "inaccurate",
}
HIGHS_REFUSAL = "HiGHS refused the data; it takes no matrix entry above large_matrix_value (1e15)."


def load_highs(data: Conic, options: Options, verbose: bool) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"log_to_console": verbose, **options}.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError("the value has the wrong type or is out of range.")
    model = highspy.HighsModel()
    lp, matrix, hessian = model.lp_, model.lp_.a_matrix_, model.hessian_
    lp.num_row_, lp.num_col_ = data.A.shape
    lp.col_cost_, lp.offset_ = data.c, data.offset
    lp.col_lower_, lp.col_upper_ = np.full(data.c.size, -np.inf), np.full(data.c.size, np.inf)
    lp.row_lower_, lp.row_upper_ = lower_limits(data), data.b
    matrix.start_, matrix.index_, matrix.value_ = data.A.indptr, data.A.indices, data.A.data
    if data.P.nnz:
        lower = sparse.tril(data.P, format="csc")
        hessian.dim_, hessian.format_ = data.c.size, highspy.HessianFormat.kTriangular
        hessian.start_, hessian.index_, hessian.value_ = lower.indptr, lower.indices, lower.data
    if highs.passModel(model) == highspy.HighsStatus.kError:
        raise ValueError(HIGHS_REFUSAL)
    return highs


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
    return Reply(status, word, x, y, iterations, result["run_time"], message=message)


def solve_highs(data: Conic, options: Options, verbose: bool) -> Reply:
    highs = load_highs(data, options, verbose)
    highs.run()
    return read_highs(highs_result(highs))


_TOLERANCES = ("primal_feasibility_tolerance", "dual_feasibility_tolerance", "optimality_tolerance")
_RECORDED = (*_TOLERANCES, "time_limit", "small_matrix_value", "qp_regularization_value")
_fresh = highspy.Highs()
_fresh.silent()

SOLVER = Solver(
    title="HiGHS",
    load=load_highs,
    solve=solve_highs,
    read=read_highs,
    option_names={*_RECORDED, *(name for name in dir(highspy.HighsOptions) if name[0] != "_")},
    defaults={name: _fresh.getOptionValue(name)[1] for name in _RECORDED},
    tolerance_options=_TOLERANCES,
    time_limit_option="time_limit",
    least_tolerance=1e-10,
    is_unlisted_option=lambda name: _fresh.getOptionType(name)[0] == highspy.HighsStatus.kOk,
)
