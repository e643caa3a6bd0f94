"""Checks that a Problem's fields agree with each other. ``fields.py`` checks each one alone."""

from bernbench.bases.curves.piecewise import Piecewise
from bernbench.bases.domain import Domain
from bernbench.errors import InvalidProblem
from bernbench.formulations.fields import MAX_DIMENSION, ProblemFields
from bernbench.inputs import whole_number
from bernbench.targets.callables import Pointwise
from bernbench.targets.data import Data
from bernbench.targets.expressions import Expression
from bernbench.targets.target import CATALOGUE


def check_together(fields: ProblemFields, domain: Domain, hint: str) -> None:
    """Raise InvalidProblem if two fields conflict. ``hint`` may explain an unmeant dimension."""
    _check_constraint(fields, hint)
    _check_breakpoints(fields, domain)
    _check_shape(fields)
    _check_smoothing(fields)
    if fields.outside is not None and not isinstance(fields.target, Piecewise):
        raise InvalidProblem(
            "outside is for a target that is a field or a spline, so leave it out here. To "
            "evaluate an answer beyond its domain, give it in the call: q(x, outside='constant')."
        )


def _check_constraint(fields: ProblemFields, hint: str) -> None:
    low, high = fields.lower, fields.upper
    if low is not None and high is not None and low > high:
        raise InvalidProblem(
            f"lower ({low}) is above upper ({high}). Swap them, or pass lower=None for none."
        )
    if fields.constraint == "cone" and fields.dimension > 1:
        raise InvalidProblem(
            f"The cone constraint exists in dimension 1 only, not {fields.dimension}: on a "
            "simplex sums of squares miss a few nonnegative polynomials. Use constraint='sos' "
            "for them, or constraint='linear'." + hint
        )
    if fields.constraint == "cone" and fields.elevation:
        raise InvalidProblem(
            "On an interval elevation helps the linear constraint only: the cone already holds "
            "every bounded polynomial. Leave out elevation, or use constraint='linear'."
        )


def _check_breakpoints(fields: ProblemFields, domain: Domain) -> None:
    if fields.breakpoints and fields.dimension > 1:
        raise InvalidProblem(
            "breakpoints are for an interval. On a simplex, write the target as an expression: "
            "its planar kinks and jumps are then found from it."
        )
    low, high = domain.vertices[0][0], domain.vertices[1][0]
    if outside := [x for x in fields.breakpoints or () if not low <= x <= high]:
        raise InvalidProblem(
            f"The breakpoint {outside[0]} is outside the domain ({low}, {high}). "
            "Give breakpoints in the domain's own x."
        )


def _check_shape(fields: ProblemFields) -> None:
    if fields.shape and fields.dimension > 1:
        raise InvalidProblem(
            f"A shape exists on an interval only, not in dimension {fields.dimension}. "
            "Leave out shape."
        )
    if fields.shape and fields.constraint not in ("linear", "cone"):
        raise InvalidProblem(
            f"A shape takes the linear constraint or the cone, not {fields.constraint}. "
            "Use constraint='cone', which on an interval is the same set."
        )


def _check_smoothing(fields: ProblemFields) -> None:
    if not fields.smoothing:
        return
    if fields.dimension > 1:
        raise InvalidProblem(
            f"smoothing penalises q″ on an interval, and this is dimension {fields.dimension}. "
            "Leave it out, and lower the degree instead."
        )
    continuity = fields.degree - 1 if fields.continuity is None else fields.continuity
    if (fields.pieces or fields.knots) and continuity < 1:
        raise InvalidProblem(
            "smoothing penalises ∫q″², which is infinite where q or its slope jumps. Give the "
            "spline a degree of 2 or more and a continuity of 1 or more, or leave out smoothing."
        )
    if fields.smoothing == "auto" and not isinstance(fields.target, Data):
        raise InvalidProblem(
            "smoothing='auto' cross-validates data, and a function has no noise to leave out. "
            "Give a number, such as 1e-6."
        )


def exponent_hint(formula: Expression | Pointwise) -> str:
    """A sentence on an x2 that may be a mistyped x^2: one that stands without x1."""
    names = {step.name for step in formula.steps} if isinstance(formula, Expression) else set()
    numbered = sorted(name for name in names if name[0] == "x" and name[1:])
    if not numbered or "x1" in numbered:
        return ""
    name, k = numbered[0], numbered[0][1:]
    return f" {name} is coordinate number {k}: for a power write x^{k}."


def choose_domain(
    formula: Expression | Pointwise, name: str, dimension: int | None, domain: object
) -> Domain:
    """The simplex on which the target, the dimension and the domain agree."""
    needed = formula.dimension
    simplex = Domain.unit(dimension or needed) if domain is None else Domain.parse(domain)
    whole_number("dimension", simplex.dimension, 1, MAX_DIMENSION)
    if dimension not in (None, simplex.dimension):
        raise InvalidProblem(
            f"dimension is {dimension} but the domain has dimension {simplex.dimension}. "
            "Leave out dimension, or give a matching domain."
        )
    if simplex.dimension < needed or (name in CATALOGUE and simplex.dimension != needed):
        raise InvalidProblem(
            f"The target {name} is a function in dimension {needed}, not {simplex.dimension}. "
            f"Leave out dimension, or give a matching domain.{exponent_hint(formula)}"
        )
    return simplex
