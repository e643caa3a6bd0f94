"""Three ways to write ‖q − p‖, where p is the target's projection.

R takes coefficients to orthonormal Legendre ones, M = RᵀR is the mass matrix, and z = Rp. The
polynomial's coefficients q are the Program's first variables.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bernbench.formulations.assembly import Assembly, identity
from bernbench.formulations.description import Description


def quadratic(assembly: Assembly, asked: Description, basis: str) -> None:
    """(q − p)ᵀM(q − p), the paper's. Mp is formed as Rᵀz, which is the target's moments."""
    factor, z = asked.space.least_squares(asked.metric, basis)
    assembly.quadratic[0] = 2 * asked.space.gram(asked.metric, basis)
    assembly.linear[0] = -2 * z @ factor
    assembly.offset = float(z @ z)


def least_squares(assembly: Assembly, asked: Description, basis: str) -> None:
    """‖r‖² with r = Rq − z."""
    factor, z = asked.space.least_squares(asked.metric, basis)
    residual = assembly.variables(len(z))
    assembly.quadratic[residual] = 2 * identity(len(z))
    assembly.require("zero", {0: -factor, residual: identity(len(z))}, z)


def norm(assembly: Assembly, asked: Description, basis: str) -> None:
    """t with ‖Rq − z‖ ≤ t."""
    radius = assembly.variables(1)
    assembly.linear[radius] = np.ones(1)
    factor, z = asked.space.least_squares(asked.metric, basis)
    blocks = [sparse.csr_matrix((1, asked.space.size)), sparse.csr_matrix(factor)]
    terms = {radius: np.ones((1, 1)), 0: sparse.vstack(blocks)}
    assembly.require("soc", terms, np.concatenate([[0.0], -z]))


class Objective(NamedTuple):
    """One form of the objective, and what others need to know about it.

    squared: whether its value is ‖q − p‖², a quadratic. Else it is the norm, in a cone.
    expanded: whether the Program holds the mass matrix M. Else it holds the factor R.
    """

    write: Callable[[Assembly, Description, str], None]
    squared: bool
    expanded: bool


OBJECTIVES = {
    "quadratic": Objective(quadratic, squared=True, expanded=True),
    "least-squares": Objective(least_squares, squared=True, expanded=False),
    "norm": Objective(norm, squared=False, expanded=False),
}
