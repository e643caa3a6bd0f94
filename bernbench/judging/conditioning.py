"""``bb.conditioning``: how hard a Problem's formulation or a Program is, before any solver runs."""

from typing import Any

from bernbench.errors import InvalidProblem
from bernbench.formulations.formulate import require_problem
from bernbench.formulations.problem import Problem
from bernbench.judging.condition_numbers import Conditioning
from bernbench.judging.problems.conditioning import problem_conditioning
from bernbench.judging.programs.conditioning import program_conditioning
from bernbench.programs.program import Program


def conditioning(
    problem: Problem | Program,
    basis: str | None = None,
    objective: str | None = None,
    *,
    formulation: str | None = None,
    reference: Any = None,
) -> Conditioning:
    """Measure what a formulation loses before any solver sees it, or how a Program is scaled.

    Args:
        problem: What is asked. A Program takes only ``reference`` with it.
        basis: As in ``bb.formulate``.
        objective: As in ``bb.formulate``.
        formulation: As in ``bb.formulate``.
        reference: Its reference, if it is at hand.

    Returns:
        The condition numbers and the rounding floor of what ``bb.formulate`` writes, or the
        Program's condition numbers with advice on its scaling.

    Raises:
        Uncertified: If the Problem's reference is needed and cannot be computed.

    Examples:
        >>> import bernbench as bb
        >>> problem = bb.Problem("f0", 20)
        >>> bb.conditioning(problem, "bernstein", "least-squares").rounding_floor < 1e-14
        True
        >>> bb.conditioning(problem, "monomial", "quadratic").nonconvex
        True
        >>> boxed = bb.Program(c=[1], A=[[-1], [1]], b=[0, 1e10], cones=bb.Cones(nonneg=2))
        >>> bb.conditioning(boxed).advice
        ('no-far-bounds: leave out row 1, with a bound of 1e+10',)
    """
    if not isinstance(problem, Program):
        require_problem(problem)
        return problem_conditioning(problem, basis, objective, formulation, reference)
    if (basis, objective, formulation) != (None, None, None):
        raise InvalidProblem(
            "A Program is written already. Leave out basis, objective and formulation."
        )
    return program_conditioning(problem, reference)
