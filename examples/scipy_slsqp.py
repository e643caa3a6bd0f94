"""SciPy's SLSQP as a backend. Try: bernbench check scipy:slsqp --plugin scipy_slsqp.py"""

import numpy as np
from scipy.optimize import minimize

import bernbench as bb

STATUSES = {0: "optimal", 4: "infeasible", 9: "iteration-limit"}


@bb.register_backend("scipy:slsqp", cones={"zero", "nonneg"}, requires=["scipy"])
def slsqp(program: bb.Program, settings: bb.Settings) -> bb.RawSolution:
    A, b, n = program.A.toarray(), program.b, program.cones.zero
    P = np.zeros((program.c.size,) * 2) if program.P is None else program.P
    result = minimize(
        program.objective,
        np.zeros(program.c.size),
        jac=lambda x: P @ x + program.c,
        constraints=[
            {"type": "eq", "fun": lambda x: b[:n] - A[:n] @ x, "jac": lambda x: -A[:n]},
            {"type": "ineq", "fun": lambda x: b[n:] - A[n:] @ x, "jac": lambda x: -A[n:]},
        ],
        method="SLSQP",
        tol=settings.tolerance,
        options=settings.options,
    )
    status = STATUSES.get(result.status, "failed")
    return bb.RawSolution(status, result.x, iterations=result.nit, raw_status=result.message)
