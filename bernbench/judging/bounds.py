"""What the judge and the baselines say of a polynomial's constraints and mass."""

from functools import cache
from typing import NamedTuple

from bernbench.bases.arithmetic import precision
from bernbench.bases.polynomial import Polynomial, conversion_bits
from bernbench.formulations.problem import Problem
from bernbench.formulations.violations import excursion, unmet, violation

_ROUNDINGS = 8
"""No float64 polynomial meets an equality exactly, so this many roundings count as no miss."""


class Breach(NamedTuple):
    """``violation`` is of the posed constraints, ``excursion`` of the polynomial's own values."""

    violation: float
    excursion: float


def breach(problem: Problem, polynomial: Polynomial) -> Breach:
    """The worst over the limits and equalities, in the target's units."""
    asked, q = problem.description, cache(polynomial.extended)
    passed = max((excursion(asked.space, q, limit) for limit in asked.limits), default=0.0)
    posed = violation(asked, q) if asked.is_polyhedral else passed
    rounding = _ROUNDINGS * asked.metric.floor * asked.space.constant_mode
    return Breach(max(posed, unmet(asked, asked.metric, q("legendre", 0)) - rounding), passed)


def mass_error(problem: Problem, polynomial: Polynomial) -> float:
    """|∫q − ∫f|, whether or not the Problem asks for mass preservation."""
    projection = problem.projection
    with precision(conversion_bits(polynomial.degree)):
        apart = float(projection.measure(polynomial.extended("legendre"))[0] - projection.z[0])
    return abs(apart) * problem.constant_mode * problem.volume
