"""The stopping rules of the solvers in ``known``, and the settings that a diagnosis may try.

A test that cannot be restated for the program as it was given is left out, so it makes no claim
false. All of ECOS's are: they are relative to an equilibrated iterate of its homogeneous embedding,
and a point that passes them can be over 100 times outside their restatement. quadprog has no
option and tests no residual: it stops when no inactive row is violated.
"""

import math
from collections.abc import Iterator

import numpy as np

from bernbench.backends.solvers.traits import Rule, Stop, Traits, largest, mixed_tolerances


def _from_complementarity(at: Stop, primal: float, dual: float, product: float) -> Rule:
    """For a solver that tests sᵀy. The gap is sᵀy + xᵀ(dual residual) − yᵀ(primal residual)."""
    gap = product + dual * np.abs(at.x).sum() + primal * np.abs(at.y).sum()
    return Rule(primal, dual, float(gap))


def _qoco(at: Stop) -> Rule:
    """``check_stopping`` in QOCO's qoco_utils.c. The term that it names for ‖c‖ is ‖x‖."""
    product = at.settings["abstol"] + at.settings["reltol"] * max(1.0, largest(at.objectives))
    primal, dual = mixed_tolerances(at, "abstol", "reltol", at.x, *at.aty_parts)
    return _from_complementarity(at, primal, dual, product)


def _cvxopt(at: Stop) -> Rule:
    """Residuals in the 2-norm, relative to max(1, ‖b‖₂) and max(1, ‖c‖₂).

    With equations alone it solves one linear system, and says "optimal" without a test.
    """
    if at.data is not None and 0 < at.data.zero == at.b.size:
        return Rule(math.inf, math.inf, math.inf)
    primal, dual = (at.settings["feastol"] * max(1.0, math.hypot(*v)) for v in (at.b, at.c))
    product = max(at.settings["abstol"], at.settings["reltol"] * largest(at.objectives))
    return _from_complementarity(at, primal, dual, product)


def cvxopt_without_P(at: Stop) -> Rule:
    """Where a layer has made P a cone, with two more ones in b, only the primal test is ours."""
    if not at.px.any():
        return _cvxopt(at)
    return Rule(at.settings["feastol"] * math.hypot(*at.b, 1.0, 1.0))


def _pounce(at: Stop) -> Rule:
    """It chooses among its methods. This is the loosest of their tests on the unscaled rows."""
    return Rule(max(at.settings["tol"], float(at.settings["constr_viol_tol"])))


def _smaller_gaps(feastol: float) -> Iterator[dict[str, float]]:
    """The gap bounds the distance from the optimum, and can fall further than the residuals can."""
    return ({"feastol": feastol, "abstol": gap, "reltol": gap} for gap in (1e-12, 1e-11))


CVXOPT = Traits(
    rule=_cvxopt,
    iteration_limit=("maxiters", 1000),
    alternatives=(*_smaller_gaps(1e-7), {"kktsolver": "robust"}, {"refinement": 5}),
)
ECOS = Traits(
    iteration_limit=("max_iters", 1000),
    alternatives=(*_smaller_gaps(1e-8), {"nitref": 50}),
)
POUNCE = Traits(
    rule=_pounce,
    iteration_limit=("max_iter", 3000),
    alternatives=({"solver_selection": "qp-active-set"}, {"solver_selection": "nlp"}),
)
QOCO = Traits(
    rule=_qoco,
    iteration_limit=("max_iters", 2000),
    alternatives=({"ir_tol": 1e-14, "max_ir_iters": 20}, {"ruiz_iters": 10}),
)
QPALM = Traits(
    rule=lambda at: Rule(*mixed_tolerances(at, "eps_abs", "eps_rel"), math.inf),
    iteration_limit=("max_iter", 100_000),
    certificates=("eps_prim_inf", "eps_dual_inf"),
    alternatives=({"gamma_init": 1e14, "gamma_max": 1e14}, {"scaling": 0}),
)
