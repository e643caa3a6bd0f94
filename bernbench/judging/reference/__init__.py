"""The true optimum of a Problem, in extended precision and certified."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from flint import arb

from bernbench.bases.arithmetic import Array, midpoints, norm, precision, times
from bernbench.bases.polynomial import Polynomial, conversion_bits, extended_conversion
from bernbench.errors import InvalidProblem
from bernbench.formulations.fields import BOUNDED
from bernbench.formulations.formulate import require_problem
from bernbench.formulations.problem import Problem
from bernbench.judging.reference.cone import solve_cone
from bernbench.judging.reference.linear import solve_linear
from bernbench.judging.reference.projector import Uncertified
from bernbench.judging.reference.scaled import BASE_BITS, best_projection, scale_down

__all__ = ["Reference", "Uncertified", "reference", "reference_for"]

_METHODS = {"linear": (solve_linear, 6), "cone": (solve_cone, 1)}
"""For each constraint, what solves it and the bits that it needs for each degree.

Bernstein constraints have a condition number of 2^degree. The Gram matrix of the active rows
squares it, and only half of the working precision is there to be lost (see ``negligible``).
"""
_BERNSTEIN_GROWTH = 16
"""Bernstein coefficients up to this many times the polynomial lose about a digit to rounding."""


@dataclass(frozen=True, eq=False, repr=False)
class Reference:
    """A Problem's optimum q. All norms are L2 norms on the Problem's domain.

    Attributes:
        problem: The Problem that q solves.
        legendre: q's orthonormal Legendre coefficients, as python-flint's arb.
        l2_error: ‖f − q‖.
        projection_error: ‖f − p‖ for the unconstrained projection p.
        floor: How far the target's integration can have moved q; float64's rounding for a callable.
        scale: The larger of ‖f‖ and ‖q‖ (‖1‖ if both vanish), which the judge measures against.
        active: Under the linear constraint, an independent set of active inequalities, numbered as
            in the Program: the lower bound's rows, then the upper's.
        on_bound: Whether q was known to lie on a bound throughout, so that nothing was solved.
        bits: The precision that it was solved in.

    Examples:
        The nonnegative line nearest x − ½ is x/4.

        >>> import bernbench as bb
        >>> exact = bb.reference(bb.Problem("x - 0.5", 1))
        >>> exact.polynomial.coefficients("bernstein").round(12).tolist(), exact.active
        ([0.0, 0.25], (0,))
    """

    problem: Problem
    legendre: Array
    l2_error: float
    projection_error: float
    floor: float
    scale: float
    active: tuple[int, ...]
    on_bound: bool
    bits: int

    @cached_property
    def polynomial(self) -> Polynomial:
        """q rounded to float64, in a basis that keeps its digits."""
        problem = self.problem
        if problem.constraint == "linear" and not problem.elevation:
            with precision(conversion_bits(problem.degree)):
                change = extended_conversion(
                    "legendre", "bernstein", problem.dimension, problem.degree
                )
                bernstein = np.clip(times(change, self.legendre).astype(float), *problem.bounds)
            spread = np.abs(bernstein).mean() * problem.norm_factor
            if spread <= _BERNSTEIN_GROWTH * self.scale * problem.constant_mode:
                return problem.polynomial(bernstein, "bernstein")
        return problem.polynomial(self.legendre.astype(float), "legendre")

    def distance(self, polynomial: Polynomial) -> float:
        """How far a polynomial is from the optimum.

        Args:
            polynomial: Of the Problem's degree and domain. Its coefficients are taken exactly.

        Returns:
            ‖polynomial − q‖.
        """
        with precision(self.bits):
            return norm(polynomial.extended("legendre") - self.legendre) * self.problem.norm_factor

    def to_dict(self) -> dict[str, Any]:
        """Write the reference out, for storage.

        Returns:
            Everything but the Problem, without loss, in types that JSON holds.
        """
        return {
            "legendre": [[hex(m), int(e)] for m, e in (c.man_exp() for c in self.legendre)],
            "active": list(self.active),
            **{name: getattr(self, name) for name in _NUMBERS},
        }

    @staticmethod
    def from_dict(problem: Problem, data: Mapping[str, Any]) -> "Reference":
        """Read a stored reference.

        Args:
            problem: The Problem that it solves.
            data: What ``to_dict`` returned.

        Returns:
            The reference, to the last bit.
        """
        with precision(max(data["bits"], conversion_bits(problem.degree))):
            legendre = np.array([arb((int(m, 16), e)) for m, e in data["legendre"]])
        numbers = {name: data[name] for name in _NUMBERS}
        return Reference(problem, legendre, active=tuple(data["active"]), **numbers)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reference.from_dict, (self.problem, self.to_dict())

    def __repr__(self) -> str:
        return f"Reference(l2_error={self.l2_error:.15e}, floor={self.floor:.1e}, bits={self.bits})"


_NUMBERS = ("l2_error", "projection_error", "floor", "scale", "on_bound", "bits")


def reference(problem: Problem) -> Reference:
    """The true optimum of a Problem, in extended precision. It is computed once.

    Args:
        problem: What to solve.

    Returns:
        The optimum, after its optimality conditions have been checked from scratch.

    Raises:
        Uncertified: If they could not be met.

    Examples:
        >>> import bernbench as bb
        >>> exact = bb.reference(bb.Problem("f0", 16, constraint="cone"))
        >>> print(f"{exact.l2_error:.3e}")
        3.302e-12
    """
    require_problem(problem)
    problem.require_understood("The reference", BOUNDED)
    # Kept on the Problem as well, since the shared cache forgets.
    if "_reference" not in vars(problem):
        vars(problem)["_reference"] = _compute(problem)
    return vars(problem)["_reference"]


def reference_for(problem: Problem, known: Reference | None) -> Reference:
    """``known`` if there is one, which must be this Problem's; else ``reference(problem)``."""
    if known is None:
        return reference(problem)
    theirs, ours = known.problem.arguments(), problem.arguments()
    if callable(problem.target):  # A callable is a new object in each process.
        theirs["target"] = ours["target"]
    if known.problem != problem and theirs != ours:
        raise InvalidProblem(f"This is the reference of {known.problem}, not of {problem}.")
    return known


@lru_cache(maxsize=256)
def _compute(problem: Problem) -> Reference:
    bits = BASE_BITS + _METHODS[problem.constraint][1] * problem.degree
    try:
        return _compute_at(problem, bits)
    except Uncertified:
        bits *= 3
    try:
        return _compute_at(problem, bits)
    except Uncertified as error:
        raise Uncertified(
            f"No reference for {problem.name} at degree {problem.degree}, even with {bits} bits. "
            f"{error} Try a lower degree."
        ) from None


def _compute_at(problem: Problem, bits: int) -> Reference:
    projection = best_projection(problem)
    active: list[int] = []
    with precision(bits):
        scaled = scale_down(problem, projection)
        if scaled.constant is not None:
            optimum = scaled.constant
        else:
            optimum, active = _METHODS[problem.constraint][0](problem, scaled)
        optimum = midpoints(optimum * scaled.unit)
        apart = norm(optimum - projection.legendre)
    factor = problem.norm_factor
    return Reference(
        problem,
        optimum,
        l2_error=math.hypot(projection.error, apart) * factor,
        projection_error=projection.error * factor,
        floor=projection.uncertainty * factor,
        scale=(max(projection.norm, norm(optimum)) or 1 / problem.constant_mode) * factor,
        active=tuple(active),
        on_bound=scaled.constant is not None,
        bits=bits,
    )
