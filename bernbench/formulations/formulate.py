"""From a Problem to a Program, and from the Program's solution back to a polynomial."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bernbench.bases import matrices
from bernbench.bases.exact import basis_name
from bernbench.bases.polynomial import Polynomial
from bernbench.errors import InvalidProblem
from bernbench.formulations.objectives import OBJECTIVES, Objective
from bernbench.formulations.problem import Problem
from bernbench.formulations.program import Program
from bernbench.formulations.registry import DEFAULT, get_recipe
from bernbench.inputs import choice

# Past this condition number, Bernstein constraints on Legendre coefficients defeat every solver.
_WORST_CONSTRAINTS = 1e9


@dataclass(frozen=True, eq=False)
class Formulation:
    """One way to write a Problem, as ``bb.formulate`` returns it.

    Attributes:
        problem: What was written.
        basis: The basis that it was written in.
        objective: The form of its objective.
        program: The Program. In the default formulation its first variables are q's coefficients.
        name: The formulation's name in the registry.
        decoder: What ``decode`` calls.

    Examples:
        >>> import bernbench as bb
        >>> written = bb.formulate(bb.Problem("x", 1), "bernstein", "quadratic")
        >>> float(written.decode([0.0, 1.0])(0.25))
        0.25
    """

    problem: Problem
    basis: str
    objective: str
    program: Program
    name: str = DEFAULT
    decoder: Callable[..., Polynomial] | None = field(default=None, repr=False)

    @property
    def form(self) -> Objective | None:
        """The objective's declaration, where the Program is known to follow it."""
        return OBJECTIVES[self.objective] if self.name == DEFAULT else None

    def value(self, distance: float) -> float | None:
        """The Program's objective at a q this far from the projection, where that is known."""
        return None if self.form is None else distance * distance if self.form.squared else distance

    def decode(self, x: ArrayLike) -> Polynomial:
        """The polynomial in a solution, untouched.

        Args:
            x: The Program's solution vector.

        Returns:
            The polynomial q.
        """
        solution = np.asarray(x, dtype=float)
        if solution.shape != self.program.c.shape:
            raise InvalidProblem(
                f"A solution of this Program has shape {self.program.c.shape}, "
                f"not {solution.shape}."
            )
        if self.decoder:
            return self.decoder(solution)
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
    problem: Problem,
    basis: str | None = None,
    objective: str | None = None,
    *,
    formulation: str | None = None,
) -> Formulation:
    """Write a Problem as a Program, for any solver.

    Args:
        problem: What to write.
        basis: "bernstein", "monomial", "legendre" or "chebyshev". By default the one in which
            solvers are most accurate.
        objective: "quadratic", "least-squares" or "norm". By default least-squares, which every
            QP solver can take.
        formulation: A name from ``bernbench list formulations``. By default "primal".

    Returns:
        The Program, with the way back from its solution to a polynomial.

    Raises:
        Unsupported: If the formulation does not take this Problem.

    Examples:
        >>> import bernbench as bb
        >>> bb.formulate(bb.Problem("f2", 4), "bernstein", "quadratic").program.cones
        Cones(zero=0, nonneg=5, soc=(), psd=())
    """
    require_problem(problem)
    basis = default_basis(problem) if basis is None else basis_name(basis, problem.dimension)
    objective = "least-squares" if objective is None else choice("objective", objective, OBJECTIVES)
    recipe = get_recipe(formulation)
    recipe.require_fit(problem)
    program, decoder = recipe.function(problem, basis, objective)
    return Formulation(problem, basis, objective, program, recipe.name, decoder)
