"""How far a polynomial breaks a Problem's bounds and mass, from its coefficients taken exactly."""

import math
from typing import NamedTuple

import numpy as np
from flint import arb

from bernbench.bases.arithmetic import Floats, precision
from bernbench.bases.extrema import extrema
from bernbench.bases.polynomial import Polynomial, conversion_bits
from bernbench.bases.subdivision import depth_below_zero
from bernbench.formulations.problem import Problem


class Breach(NamedTuple):
    """``violation`` is of the posed constraint, ``excursion`` of the polynomial's own values."""

    violation: float
    excursion: float


def slacks(polynomial: Polynomial, sign: int, bound: float, elevation: int = 0) -> Floats:
    """sign · (coefficient − bound) for each elevated Bernstein coefficient."""
    with precision(conversion_bits(polynomial.degree)), np.errstate(over="ignore"):
        return sign * (polynomial.extended("bernstein", elevation) - arb(bound)).astype(float)


def excursion(polynomial: Polynomial, sign: int, bound: float) -> float:
    """How far the polynomial's values pass a lower (``sign`` 1) or upper (−1) bound."""
    inside = slacks(polynomial, sign, bound)
    if inside.min() >= 0:
        return 0.0
    if polynomial.dimension > 1:
        finite = np.isfinite(inside).all()
        return (
            depth_below_zero(inside, polynomial.dimension, polynomial.degree)
            if finite
            else math.inf
        )
    with precision(conversion_bits(polynomial.degree)):
        found = extrema(polynomial.extended("monomial"), (sign,))
        return max([0.0, *(float(sign * (bound - extremum.value)) for extremum in found)])


def breach(problem: Problem, polynomial: Polynomial) -> Breach:
    """The worse of the two sides, in the target's units."""
    beyond = max([0.0, *(excursion(polynomial, *side) for side in problem.sides)])
    if problem.constraint == "cone":
        return Breach(beyond, beyond)
    posed = (-slacks(polynomial, *side, problem.elevation).min() for side in problem.sides)
    return Breach(float(max([0.0, *posed])), beyond)


def mass_error(problem: Problem, polynomial: Polynomial) -> float:
    """|∫q − ∫f|, whether or not the Problem asks for mass preservation."""
    with precision(conversion_bits(polynomial.degree)):
        apart = float(polynomial.extended("legendre")[0] - problem.projection.legendre[0])
    return abs(apart) * problem.constant_mode * problem.simplex.volume
