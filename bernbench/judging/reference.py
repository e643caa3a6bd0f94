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

    A semidefinite Program may have 5,000 unknowns. Those are what the equalities leave of the
    variables, in the Program or its dual, whichever has fewer. So a matrix variable of order 300
    under 1,000 equalities has 1,000. Beside a semidefinite block, an exponential cone adds 14
    unknowns and a power cone 29.

    To tell an ill-posed Program, the objective is followed for 50 digits if the Program is small,
    and for at most 12 if it is large. A large one whose objective pauses for that long, or until
    the time limit, is taken to have its optimum there.

    Args:
        problem: A Problem, whose reference is computed once; or a Program, taken exactly as its
            float64 numbers stand. It may be large and sparse, with any cones.
        time_limit: Seconds of processor time that a Program may take; by default 60.

    Returns:
        A ``Reference`` for a Problem and a ``ProgramReference`` for a Program, after the optimality
        conditions have been checked from scratch.

    Raises:
        Uncertified: If they could not be met, or not in time, or if the problem is too large. Such
            a Program is hard, and need not be ill-posed. The next three are kinds of Uncertified,
            in ``bernbench.judging.reference``.
        NoOptimum: Its ``status`` says that a Program is infeasible or unbounded, or that no
            polynomial meets a Problem's conditions. A Program's ``certificate`` proves it, exactly
            for linear cones and to 1e-50 for others. All certificates may lie on an irrational
            face of a cone, as for the Lyapunov inequality of an unstable matrix. Unless such a
            Program is small, it is only said to "look" infeasible.
        IllPosed: A Program's optimum is not attained, it has a duality gap, or a tiny change of
            its data moves the optimum far.
        Nonconvex: A Program's P is indefinite beyond rounding, and the variables' bounds prove no
            minimum.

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
