"""A Problem's certified optimum, as it is kept, stored and compared with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bernbench.bases.curves.polynomial import Polynomial, converted
from bernbench.formulations.problem import Problem
from bernbench.judging.problems.reference.scaled import (
    best_projection,
)
from bernbench.judging.programs.reference import (
    from_plain,
    to_plain,
)
from bernbench.numerics.arithmetic import Array, norm, precision
from bernbench.once import once

_HIDDEN = 1e-8
"""A polynomial this much smaller at the points than in L2 loses half its digits to a float64 R."""
_BERNSTEIN_GROWTH = 16
"""Bernstein coefficients up to this many times the polynomial lose about a digit to rounding."""


@dataclass(frozen=True, eq=False, repr=False)
class Reference:
    """A Problem's optimum q. All norms are L2 norms on the Problem's domain.

    Attributes:
        problem: The Problem that q solves.
        legendre: q's orthonormal Legendre coefficients, as python-flint's arb. For a spline
            they are its coordinates, and on a mesh its Bernstein coefficients in float64.
        l2_error: ‖f − q‖.
        projection_error: ‖f − p‖ for the unconstrained projection p.
        floor: How far the target's integration can have moved q; float64's rounding for a callable,
            and where the integration is too large for extended precision.
        scale: What the judge measures against. It is the larger of ‖f‖ and ‖q‖ (‖1‖ if both
            vanish), or 100 times the target's spread where the level dwarfs that.
        active: Under the linear constraint, an independent set of active inequalities, numbered as
            in the Program: the lower bound's rows, then the upper's, the shape's and the
            conditions'.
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

    @once
    def polynomial(self) -> Polynomial:
        """q rounded to float64, in a basis that keeps its digits."""
        problem, space = self.problem, self.problem.description.space
        if space.has_pieces:
            return problem.polynomial(self.legendre, "legendre")
        if problem.description.is_polyhedral and not space.elevation:
            bernstein = converted(space, self.legendre, "legendre", "bernstein").astype(float)
            bernstein = bernstein.clip(*problem.bounds)
            size = max(self.scale, problem.norm) / problem.norm_factor * space.constant_mode
            if np.abs(bernstein).mean() <= _BERNSTEIN_GROWTH * size:
                return problem.polynomial(bernstein, "bernstein")
        return problem.polynomial(self.legendre.astype(float), "legendre")

    def distance(self, polynomial: Polynomial) -> float:
        """How far a polynomial is from the optimum.

        Args:
            polynomial: Of the Problem's degree and domain. Its coefficients are taken exactly.

        Returns:
            ‖polynomial − q‖.
        """
        return distance_to(self, polynomial.extended("legendre"))

    def to_dict(self) -> dict[str, Any]:
        """Write the reference out, for storage.

        Returns:
            Everything but the Problem, without loss, in types that JSON holds.
        """
        is_exact = self.legendre.dtype == object
        return {
            "legendre": to_plain(self.legendre) if is_exact else self.legendre.tolist(),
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
        given = data["legendre"]
        legendre = from_plain(given) if isinstance(given[0], list) else np.array(given)
        numbers = {name: data[name] for name in _NUMBERS}
        return Reference(problem, legendre, active=tuple(data["active"]), **numbers)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reference.from_dict, (self.problem, self.to_dict())

    def __repr__(self) -> str:
        return f"Reference(l2_error={self.l2_error:.15e}, floor={self.floor:.1e}, bits={self.bits})"


_NUMBERS = ("l2_error", "projection_error", "floor", "scale", "on_bound", "bits")


def distance_to(exact: Reference, legendre: Array) -> float:
    """‖q − q*‖ for the q with these Legendre coefficients, as arb."""
    problem = exact.problem
    projection = problem.description.metric
    with precision(exact.bits):
        apart = legendre - exact.legendre
        found = norm(projection.measure(apart))
        if projection.factor is not None and found < _HIDDEN * norm(apart):
            found = norm(best_projection(problem).measure(apart))
    return found * problem.norm_factor
