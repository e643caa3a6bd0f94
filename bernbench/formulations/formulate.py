"""From a Problem to a Program, and from the Program's solution back to a polynomial."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from inspect import Parameter, signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernbench.bases.curves.piecewise import Piecewise
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.bases.exact import basis_name
from bernbench.errors import InvalidProblem, Unsupported
from bernbench.formulations.objectives import OBJECTIVES, Objective
from bernbench.formulations.problem import Problem
from bernbench.formulations.registry import DEFAULT, blamed, get_recipe
from bernbench.inputs import choice, refuse_model
from bernbench.programs.program import Program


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

    @property
    def needs_duals(self) -> bool:
        """Whether ``decode`` needs y as well as x."""
        if isinstance(inner := getattr(self.decoder, "__self__", None), Formulation):
            return inner.needs_duals
        return _second_parameter(self.decoder) is Parameter.empty

    def value(self, distance: float) -> float | None:
        """The Program's objective at a q this far from the projection, where that is known."""
        return None if self.form is None else distance * distance if self.form.squared else distance

    def decode(self, x: ArrayLike, y: ArrayLike | None = None) -> Polynomial:
        """The polynomial in a solution, untouched.

        Args:
            x: The Program's solution vector.
            y: Its duals, which some formulations need.

        Returns:
            The polynomial q.
        """
        solution = np.asarray(x, dtype=float)
        if solution.shape != self.program.c.shape:
            raise InvalidProblem(
                f"A solution of this Program has shape {self.program.c.shape}, "
                f"not {solution.shape}."
            )
        if self.decoder is None:
            return self.problem.polynomial(solution[: self.problem.size], self.basis)
        vectors = [solution.copy()]  # A decoder may scale in place.
        if y is None and self.needs_duals:
            raise Unsupported(f"The formulation {self.name} needs duals, and there are none.")
        if y is not None and _second_parameter(self.decoder) in (Parameter.empty, None):
            vectors.append(np.array(y, dtype=float))
        with blamed(self.name, "decoding the answer"):
            found = self.decoder(*vectors)
        space = self.problem.degree, self.problem.simplex
        kind = Piecewise if self.problem.space.has_pieces else Polynomial
        if not isinstance(found, kind) or (found.degree, found.domain) != space:
            raise InvalidProblem(
                f"The decode of {self.name} must return a Polynomial of the Problem's degree and "
                f"domain, as problem.polynomial(coefficients, basis) is, not {found!r}."
            )
        return found


def _second_parameter(decoder: Any) -> Any:
    """``Parameter.empty`` for decode(x, y), None for decode(x, y=None), and else False."""
    with suppress(TypeError, ValueError, IndexError):
        second = list(signature(decoder).parameters.values())[1]
        if second.kind <= second.POSITIONAL_OR_KEYWORD:
            return next((mark for mark in (Parameter.empty, None) if second.default is mark), False)
    return False


def require_problem(problem: object) -> None:
    """Raise unless ``problem`` is a Problem."""
    if not isinstance(problem, Problem):
        refuse_model(problem)
        raise InvalidProblem(
            f"Expected a Problem, not {problem!r}. Build one with bb.Problem(target, degree), "
            "and solve a Program with bb.solve_program."
        )


def default_basis(problem: Problem) -> str:
    """The basis in which solvers are most accurate."""
    return problem.space.best_basis(problem.constraint == "linear")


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
    program, decoder = recipe.write(problem, basis, objective)
    return Formulation(problem, basis, objective, program, recipe.name, decoder)
