"""The moment form: the Lagrange dual of the sum-of-squares Program.

That Program minimises ½xᵀPx + cᵀx subject to Ax + Kg + s = b, where the Gram matrices g are
positive semidefinite and s lies in the other cones. Its dual is

    min ½wᵀPw + bᵀy  subject to  Pw + Aᵀy = −c,  Kᵀy ⪰ 0,  y in the dual of the other cones.

The y of the matching rows are the moments of a measure on the points where q touches a bound, and
Kᵀy are its moment matrices. No Gram entry is a variable. The multipliers of the equalities are −x,
whose first entries are q's coefficients, and the optimal value is minus the Program's.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from bernbench.bases.curves.polynomial import Polynomial
from bernbench.formulations import primal
from bernbench.formulations.problem import Problem
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.program import Cones, Program

CONSTRAINTS = ("cone", "sos")


def write(
    problem: Problem, basis: str, objective: str
) -> tuple[Program, Callable[[Floats, Floats], Polynomial]]:
    """The Program, and the map from its solution and duals to q."""
    program, decode = primal.write(problem, basis, objective)
    return _dual(program), lambda x, y: decode(-y)


def _dual(program: Program) -> Program:
    """The dual of a Program whose PSD rows each hold one variable, which has no cost."""
    cones, by_rows = program.cones, program.A.tocsr()
    kept = cones.zero + cones.nonneg + sum(cones.soc)
    grams = by_rows[kept:].indices
    free = np.setdiff1d(np.arange(program.c.size), grams)
    P = sparse.csc_matrix((program.c.size,) * 2) if program.P is None else program.P
    curved = np.unique(P.nonzero()[0])
    across = by_rows[:kept].T.tocsr()
    in_cones = sparse.vstack([sparse.identity(kept, format="csr")[cones.zero :], across[grams]])
    hessian = sparse.block_diag([P[curved][:, curved], sparse.csc_matrix((kept, kept))])
    return Program(
        P=hessian if curved.size else None,
        c=np.concatenate([np.zeros(len(curved)), program.b[:kept]]),
        A=sparse.bmat([[P[free][:, curved], across[free]], [None, -in_cones]]),
        b=np.concatenate([-program.c[free], np.zeros(in_cones.shape[0])]),
        cones=Cones(len(free), cones.nonneg, cones.soc, cones.psd),
        offset=-program.offset,
    )
