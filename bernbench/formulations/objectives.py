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
from bernbench.formulations.problem import Problem


def mass_factor(problem: Problem, basis: str) -> Floats:
    """R. For data, its coordinates are orthonormal over the weighted points."""
    plain = matrices.mass_factor(problem.dimension, problem.degree, basis)
    return plain if problem.projection.factor is None else problem.projection.factor @ plain


def mass_matrix(problem: Problem, basis: str) -> Floats:
    """M = RᵀR."""
    if problem.data is None:
        return matrices.mass_matrix(problem.dimension, problem.degree, basis)
    factor = mass_factor(problem, basis)
    return factor.T @ factor


def quadratic(assembly: Assembly, problem: Problem, basis: str) -> None:
    """(q − p)ᵀM(q − p), the paper's. Mp is formed as Rᵀz, which is the target's moments."""
    z = problem.projection.z
    assembly.quadratic[0] = 2 * mass_matrix(problem, basis)
    assembly.linear[0] = -2 * z @ mass_factor(problem, basis)
    assembly.offset = float(z @ z)


def least_squares(assembly: Assembly, problem: Problem, basis: str) -> None:
    """‖r‖² with r = Rq − z."""
    factor = mass_factor(problem, basis)
    residual = assembly.variables(problem.size)
    assembly.quadratic[residual] = 2 * identity(problem.size)
    terms = {0: -factor, residual: identity(problem.size)}
    assembly.require("zero", terms, problem.projection.z)


def norm(assembly: Assembly, problem: Problem, basis: str) -> None:
    """t with ‖Rq − z‖ ≤ t."""
    factor = mass_factor(problem, basis)
    radius = assembly.variables(1)
    assembly.linear[radius] = np.ones(1)
    terms = {radius: np.ones((1, 1)), 0: np.vstack([np.zeros(problem.size), factor])}
    assembly.require("soc", terms, np.concatenate([[0.0], -problem.projection.z]))


class Objective(NamedTuple):
    """One form of the objective, and what others need to know about it.

    squared: whether its value is ‖q − p‖², a quadratic. Else it is the norm, in a cone.
    expanded: whether the Program holds the mass matrix M. Else it holds the factor R.
    """

    write: Callable[[Assembly, Problem, str], None]
    squared: bool
    expanded: bool


OBJECTIVES = {
    "quadratic": Objective(quadratic, squared=True, expanded=True),
    "least-squares": Objective(least_squares, squared=True, expanded=False),
    "norm": Objective(norm, squared=False, expanded=False),
}
