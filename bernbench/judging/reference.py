"""The true optimum of a Problem or a Program, in extended precision and certified.

``problems/reference`` and ``programs/reference`` describe the methods.
"""

from typing import overload

from bernbench.errors import InvalidProblem, Uncertified
from bernbench.formulations.problem import Problem
from bernbench.inputs import positive_number, refuse_model
from bernbench.judging.problems.reference import problem_reference
from bernbench.judging.problems.reference.record import Reference
from bernbench.judging.programs.reference import TIME_LIMIT, ProgramReference, program_reference
from bernbench.judging.refusals import IllPosed, Nonconvex, NoOptimum
from bernbench.programs.program import Program

__all__ = [
    "IllPosed",
    "NoOptimum",
    "Nonconvex",
    "ProgramReference",
    "Reference",
    "Uncertified",
    "reference",
]
__path__: list[str] = []  # This was a package, and released pickles name its modules.


@overload
def reference(problem: Problem) -> Reference: ...
@overload
def reference(problem: Program, *, time_limit: float | None = None) -> ProgramReference: ...
def reference(
    problem: Problem | Program, *, time_limit: float | None = None
) -> Reference | ProgramReference:
    """The true optimum of a Problem, or of a convex Program, in extended precision.

    Args:
        problem: A Problem, whose reference is computed once; or a Program, taken exactly as its
            float64 numbers stand. It may be large and sparse, with any cones.
        time_limit: Seconds of processor time that a Program may take; by default 60.

    Returns:
        A ``Reference`` for a Problem and a ``ProgramReference`` for a Program, after the optimality
        conditions have been checked from scratch.

    Raises:
        Uncertified: If they could not be met, or not in time, or if the problem is too large.
        NoOptimum: An Uncertified whose ``status`` says that a Program is infeasible or unbounded,
            or that no polynomial meets a Problem's conditions.
        IllPosed: An Uncertified for a Program whose optimum is not attained, or is moved far by a
            tiny change of its data.
        Nonconvex: An Uncertified for a Program whose P is indefinite beyond rounding.

    Examples:
        >>> import bernbench as bb
        >>> exact = bb.reference(bb.Problem("f0", 16, constraint="cone"))
        >>> print(f"{exact.l2_error:.3e}")
        3.302e-12
        >>> program = bb.Program(c=[-1], A=[[3]], b=[1], cones=bb.Cones(nonneg=1))
        >>> print(bb.reference(program).objective.str(25, radius=False))
        -0.3333333333333333333333333
    """
    if isinstance(problem, Program):
        seconds = TIME_LIMIT if time_limit is None else positive_number("time_limit", time_limit)
        return program_reference(problem, seconds)
    if not isinstance(problem, Problem):
        refuse_model(problem)
        raise InvalidProblem(
            f"Expected a Problem or a Program, not {problem!r}. "
            "Build one with bb.Problem(target, degree), or take a Formulation's .program."
        )
    if time_limit is not None:
        raise InvalidProblem(
            "time_limit is for a Program. A Problem's reference has a limit on size: leave it out."
        )
    return problem_reference(problem)
