"""PIQP through qpsolvers, with duals. Needs: pip install qpsolvers piqp

Try: bernbench check qpsolvers:piqp --plugin qpsolvers_piqp.py
"""

import numpy as np
from scipy import sparse

import bernbench as bb

STATUSES = {
    "PIQP_SOLVED": "optimal",
    "PIQP_MAX_ITER_REACHED": "iteration-limit",
    "PIQP_PRIMAL_INFEASIBLE": "infeasible",
    "PIQP_DUAL_INFEASIBLE": "unbounded",
}
TOLERANCES = ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel")


@bb.register_backend(
    "qpsolvers:piqp",
    cones={"zero", "nonneg"},
    requires=["piqp", "qpsolvers"],
    options=[*TOLERANCES, "max_iter", "preconditioner_iter"],
)
def piqp(program: bb.Program, settings: bb.Settings) -> bb.RawSolution:
    import qpsolvers  # Imported here, so that without it the backend is listed as unavailable.

    size, n = program.c.size, program.cones.zero
    P = sparse.csc_matrix((size, size)) if program.P is None else program.P
    equations = (program.A[:n], program.b[:n]) if n else (None, None)
    inequalities = (program.A[n:], program.b[n:]) if program.cones.nonneg else (None, None)
    options = dict.fromkeys(TOLERANCES, settings.tolerance) if settings.tolerance else {}
    options.update(settings.options)

    problem = qpsolvers.Problem(P, program.c, *inequalities, *equations)
    solution = qpsolvers.solve_problem(problem, "piqp", verbose=settings.verbose, **options)

    info = solution.extras["info"]
    return bb.RawSolution(
        status=STATUSES.get(info.status.name, "failed"),
        x=solution.x,
        y=np.concatenate([solution.y, solution.z]),  # qpsolvers' signs are ours.
        iterations=info.iter,
        raw_status=info.status.name,
        settings=options,
    )
