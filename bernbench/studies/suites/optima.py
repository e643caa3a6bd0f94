"""The columns of a suite's index that hold optima and conditioning."""

import math

from flint import arb

from bernbench.errors import Error
from bernbench.formulations.formulate import formulate
from bernbench.formulations.problem import Problem
from bernbench.judging.problems.reference.scaled import best_projection
from bernbench.judging.reference import Nonconvex, NoOptimum, Reference, Uncertified, reference
from bernbench.numerics.arithmetic import precision
from bernbench.programs.program import Program
from bernbench.studies.planning.attempt import Attempt, Values

DIGITS = 25


def known_digits(value: arb, doubt: float) -> str:
    """``value`` to DIGITS digits, or to as many as an error of ``doubt`` leaves."""
    size = abs(float(value))
    if size <= doubt:
        return "0"
    digits = DIGITS if size > doubt * 10.0**DIGITS else max(1, int(math.log10(size / doubt)))
    return str(value.mid().str(digits, radius=False, more=True))


def of_program(program: Program, time_limit: float) -> Values:
    """The optimum of the float64 data as they stand, or of a neighbour within rounding."""
    try:
        exact = reference(program, time_limit=time_limit)
    except NoOptimum as proof:
        return {"program_status": proof.status}
    except Uncertified as error:
        status = "nonconvex" if isinstance(error, Nonconvex) else "unknown"
        return {"program_status": status, "note": str(error)}
    found = {"program_status": "optimal"}
    if exact.backward_error:
        found["note"] = f"The optimum is of data within {exact.backward_error:.0e} of these."
    return found | {"program_optimum": known_digits(exact.objective, exact.error)}


def of_problem(attempt: Attempt, problem: Problem) -> Values:
    """The optimum of what was asked, before any rounding, and the conditioning of its writing."""
    written = formulate(problem, **attempt.method.how_written)
    values: Values = {"needs_duals": written.needs_duals}
    try:
        exact = reference(problem)
    except Error as error:
        return values | {"note": str(error)}
    apart, doubt = _from_projection(exact)
    with precision(exact.bits):
        values |= {"l2_error": exact.l2_error, "projection_distance": known_digits(apart, doubt)}
        if written.form and written.form.squared:
            values["problem_optimum"] = known_digits(apart**2, (2 * float(apart) + doubt) * doubt)
        elif written.form:
            values["problem_optimum"] = values["projection_distance"]
    return values


def _from_projection(exact: Reference) -> tuple[arb, float]:
    """‖q − p‖ on the unit simplex, as a Program's objective measures it, and its uncertainty."""
    problem = exact.problem
    extended = exact.floor < problem.projection.floor * problem.norm_factor
    projection = best_projection(problem, extended)
    with precision(exact.bits):
        step = projection.measure(exact.legendre) - projection.z
        return (step @ step).mid().sqrt().mid(), projection.uncertainty
