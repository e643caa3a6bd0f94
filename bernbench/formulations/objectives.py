"""Three ways to write ‖q − p‖, where p is the target's projection.

R takes coefficients to orthonormal Legendre ones, M = RᵀR is the mass matrix, and z = Rp. The
polynomial's coefficients q are the Program's first variables.
"""

import numpy as np

from bernbench.bases import matrices
from bernbench.formulations.assembly import Assembly, identity
from bernbench.formulations.problem import Problem


def quadratic(assembly: Assembly, problem: Problem, basis: str) -> None:
    """(q − p)ᵀM(q − p), the paper's. Mp is formed as Rᵀz, which is the target's moments."""
    z = problem.projection.legendre
    assembly.quadratic[0] = 2 * matrices.mass_matrix(problem.dimension, problem.degree, basis)
    assembly.linear[0] = -2 * z @ matrices.mass_factor(problem.dimension, problem.degree, basis)
    assembly.offset = float(z @ z)


def least_squares(assembly: Assembly, problem: Problem, basis: str) -> None:
    """‖r‖² with r = Rq − z."""
    factor = matrices.mass_factor(problem.dimension, problem.degree, basis)
    residual = assembly.variables(problem.size)
    assembly.quadratic[residual] = 2 * identity(problem.size)
    terms = {0: -factor, residual: identity(problem.size)}
    assembly.require("zero", terms, problem.projection.legendre)


def norm(assembly: Assembly, problem: Problem, basis: str) -> None:
    """t with ‖Rq − z‖ ≤ t."""
    factor = matrices.mass_factor(problem.dimension, problem.degree, basis)
    radius = assembly.variables(1)
    assembly.linear[radius] = np.ones(1)
    terms = {radius: np.ones((1, 1)), 0: np.vstack([np.zeros(problem.size), factor])}
    assembly.require("soc", terms, np.concatenate([[0.0], -problem.projection.legendre]))


OBJECTIVES = {"quadratic": quadratic, "least-squares": least_squares, "norm": norm}
