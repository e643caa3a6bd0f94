"""The default formulation: q's coefficients are the first variables, and the bounds are rows."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from bernbench.bases.arithmetic import Floats
from bernbench.bases.polynomial import Polynomial
from bernbench.formulations import cone, linear
from bernbench.formulations.assembly import Assembly
from bernbench.formulations.objectives import OBJECTIVES
from bernbench.formulations.problem import Problem
from bernbench.programs.program import Program

BOUNDS = {
    "linear": linear.bound_coefficients,
    "cone": cone.bound_polynomial,
    "sos": cone.bound_polynomial,
}
"""For each constraint, what writes its rows."""


def write(
    problem: Problem, basis: str, objective: str
) -> tuple[Program, Callable[[Floats], Polynomial]]:
    """The Program, and the map from its solution to q."""
    assembly = Assembly()
    assembly.variables(problem.size)
    BOUNDS[problem.constraint](assembly, problem, basis)
    if problem.preserve_mass:
        linear.preserve_mass(assembly, problem, basis)
    OBJECTIVES[objective].write(assembly, problem, basis)
    return assembly.program(), partial(_first_entries, problem, basis)


def _first_entries(problem: Problem, basis: str, x: Floats) -> Polynomial:
    return problem.polynomial(x[: problem.size], basis)


def title(fields: Mapping[str, Any], basis: str | None = None) -> str:
    """The paper's name for a problem with these fields. An SDP needs a ``basis`` to have one."""
    if (constraint := fields["constraint"]) != "linear":
        spelled = basis if basis == "monomial" else str(basis).title()
        return f"{spelled} {constraint} SDP" if basis else constraint
    if fields["dimension"] > 1:
        return "simplex QP"
    return "mass-preserving QP" if fields["preserve_mass"] else "linear QP"
