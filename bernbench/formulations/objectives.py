"""Three ways to write ‖q − p‖, where p is the target's projection.

R takes coefficients to orthonormal Legendre ones, M = RᵀR is the mass matrix, and z = Rp. The
polynomial's coefficients q are the Program's first variables.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bernbench.bases import matrices
from bernbench.bases.arithmetic import Floats
from bernbench.formulations.assembly import Assembly, identity
from bernbench.formulations.description import Description


def mass_factor(asked: Description, basis: str) -> Floats:
    """R, to coordinates that are orthonormal in the metric."""
    plain = asked.space.mass_factor(basis)
    return plain if asked.metric.factor is None else asked.metric.factor @ plain


def mass_matrix(asked: Description, basis: str) -> Floats:
    """M = RᵀR."""
    if asked.metric.factor is None:
        return matrices.mass_matrix(*asked.space.factor, basis)
    factor = mass_factor(asked, basis)
    return factor.T @ factor


def quadratic(assembly: Assembly, asked: Description, basis: str) -> None:
    """(q − p)ᵀM(q − p), the paper's. Mp is formed as Rᵀz, which is the target's moments."""
    z = asked.metric.z
    assembly.quadratic[0] = 2 * mass_matrix(asked, basis)
    assembly.linear[0] = -2 * z @ mass_factor(asked, basis)
    assembly.offset = float(z @ z)


def least_squares(assembly: Assembly, asked: Description, basis: str) -> None:
    """‖r‖² with r = Rq − z."""
    factor = mass_factor(asked, basis)
    residual = assembly.variables(asked.space.size)
    assembly.quadratic[residual] = 2 * identity(asked.space.size)
    terms = {0: -factor, residual: identity(asked.space.size)}
    assembly.require("zero", terms, asked.metric.z)


def norm(assembly: Assembly, asked: Description, basis: str) -> None:
    """t with ‖Rq − z‖ ≤ t."""
    factor = mass_factor(asked, basis)
    radius = assembly.variables(1)
    assembly.linear[radius] = np.ones(1)
    terms = {radius: np.ones((1, 1)), 0: np.vstack([np.zeros(asked.space.size), factor])}
    assembly.require("soc", terms, np.concatenate([[0.0], -asked.metric.z]))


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
