"""From a Problem to a Program, and from the Program's solution back to a polynomial."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bernbench.bases import matrices
from bernbench.bases.exact import basis_name
from bernbench.bases.polynomial import Polynomial
from bernbench.errors import InvalidProblem
from bernbench.formulations import cone, linear
from bernbench.formulations.assembly import Assembly
from bernbench.formulations.objectives import OBJECTIVES
from bernbench.formulations.problem import Problem
from bernbench.formulations.program import Program
from bernbench.inputs import choice

FORMULATIONS = {
    "linear QP": 'constraint="linear"',
    "mass-preserving QP": 'constraint="linear", preserve_mass=True',
    "simplex QP": 'constraint="linear", dimension 2 or more',
    "monomial cone SDP": 'constraint="cone", basis="monomial"',
    "Bernstein cone SDP": 'constraint="cone", basis="bernstein"',
    "Chebyshev cone SDP": 'constraint="cone", basis="chebyshev"',
    "Legendre cone SDP": 'constraint="cone", basis="legendre"',
}
"""Each formulation's name, and how it is spelled."""

_WORST_CONSTRAINTS = 1e9


@dataclass(frozen=True, eq=False)
class Formulation:
    """One way to write a Problem. The Program's first variables are q's coefficients."""

    problem: Problem
    basis: str
    objective: str
    program: Program

    def decode(self, x: ArrayLike) -> Polynomial:
        """The polynomial in a solution vector, untouched."""
        solution = np.asarray(x, dtype=float)
        if solution.shape != self.program.c.shape:
            raise InvalidProblem(
                f"A solution of this Program has shape {self.program.c.shape}, "
                f"not {solution.shape}."
            )
        return self.problem.polynomial(solution[: self.problem.size], self.basis)


def require_problem(problem: object) -> None:
    """Raise unless ``problem`` is a Problem."""
    if not isinstance(problem, Problem):
        raise InvalidProblem(
            f"Expected a Problem, not {problem!r}. Build one with bb.Problem(target, degree), "
            "and solve a Program with bb.solve_program."
        )


def default_basis(problem: Problem) -> str:
    """The basis in which solvers are most accurate (measured in docs/formulations.md).

    Bernstein wins where its constraints are plain bounds on the variables of an interval problem,
    and where the constraints are too ill-conditioned in Legendre coordinates.
    """
    if problem.constraint == "cone":
        return "chebyshev"
    if problem.dimension == 1 and not problem.elevation:
        return "bernstein"
    eigenvalues = matrices.mass_eigenvalues(problem.dimension, problem.degree, problem.elevation)
    return "legendre" if eigenvalues[0] < _WORST_CONSTRAINTS**2 * eigenvalues[-1] else "bernstein"


def formulate(
    problem: Problem, basis: str | None = None, objective: str | None = None
) -> Formulation:
    """Write ``problem`` as a Program, in ``basis`` and with that form of ``objective``.

    Left out, the objective is least-squares, which every QP solver can take.
    """
    require_problem(problem)
    basis = default_basis(problem) if basis is None else basis_name(basis, problem.dimension)
    objective = "least-squares" if objective is None else choice("objective", objective, OBJECTIVES)
    assembly = Assembly()
    assembly.variables(problem.size)
    if problem.constraint == "cone":
        cone.bound_polynomial(assembly, problem, basis)
    else:
        linear.bound_coefficients(assembly, problem, basis)
    if problem.preserve_mass:
        linear.preserve_mass(assembly, problem, basis)
    OBJECTIVES[objective](assembly, problem, basis)
    return Formulation(problem, basis, objective, assembly.program())
