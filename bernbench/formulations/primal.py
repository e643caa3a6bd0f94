"""The default formulation: q's coefficients are the first variables, and the bounds are rows."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from bernbench.bases.curves.polynomial import Polynomial
from bernbench.formulations.assembly import Assembly
from bernbench.formulations.cone import coefficient_rows, limit_by_squares
from bernbench.formulations.description import Description
from bernbench.formulations.objectives import OBJECTIVES
from bernbench.formulations.problem import Problem
from bernbench.formulations.scope import MESHES, POLYNOMIALS, SPLINES, require_within
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.program import Program


def limit_coefficients(assembly: Assembly, asked: Description, basis: str) -> None:
    """Each limit bounds elevated Bernstein coefficients: the paper's Eq, or a derivative's."""
    for limit in asked.limits:
        assembly.require("nonneg", *coefficient_rows(asked.space, limit, basis))


LIMITS = {"linear": limit_coefficients, "cone": limit_by_squares, "sos": limit_by_squares}
"""This gives the function that writes the limits' rows under each constraint."""


def write(
    problem: Problem, basis: str, objective: str
) -> tuple[Program, Callable[[Floats], Polynomial]]:
    """The Program, and the map from its solution to q."""
    asked, assembly = problem.description, Assembly()
    require_within(asked, "The built-in formulations", POLYNOMIALS, SPLINES, MESHES)
    asked.space.require_basis(basis)
    assembly.variables(asked.space.size)
    LIMITS[asked.constraint](assembly, asked, basis)
    for equality in asked.equalities:
        rows, values = equality.written(asked.space, asked.metric, basis)
        if equality.is_mean:  # Rounding must not put it past a bound.
            values = values.clip(*asked.bounds)
        assembly.require("zero", {0: -rows}, values)
    OBJECTIVES[objective].write(assembly, asked, basis)
    return assembly.program(), partial(_first_entries, problem, basis)


def _first_entries(problem: Problem, basis: str, x: Floats) -> Polynomial:
    return problem.polynomial(x[: problem.size], basis)


def title(fields: Mapping[str, Any], basis: str | None = None) -> str:
    """The paper's name for a problem with these fields. An SDP needs a ``basis`` to have one."""
    if (constraint := fields["constraint"]) != "linear":
        spelled = basis if basis == "monomial" else str(basis).title()
        return f"{spelled} {constraint} SDP" if basis else constraint
    if fields["dimension"] > 1:
        if fields.get("mesh") or (fields.get("pieces") or 0) > 0:
            return "mesh QP"
        return "simplex QP"
    return "mass-preserving QP" if fields["preserve_mass"] else "linear QP"
