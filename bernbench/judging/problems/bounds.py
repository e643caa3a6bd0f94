"""What the judge and the baselines say of a polynomial's constraints and mass."""

from functools import cache
from typing import NamedTuple

from bernbench.bases.curves.polynomial import Polynomial
from bernbench.formulations.problem import Problem
from bernbench.formulations.violations import excursion, unmet, violation

_EQUALITY_ROUNDINGS = 8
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
    rounding = _EQUALITY_ROUNDINGS * asked.metric.floor * asked.space.constant_mode
    return Breach(max(posed, unmet(asked, asked.metric, q("legendre", 0)) - rounding), passed)
