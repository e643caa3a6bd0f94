"""How far a polynomial breaks a Problem's bounds, shape and mass, from its exact coefficients."""

import math
from typing import NamedTuple

import numpy as np
from flint import arb

from bernbench.bases.arithmetic import Array, Floats, precision
from bernbench.bases.exact import difference_factor
from bernbench.bases.extrema import extrema
from bernbench.bases.polynomial import Polynomial, conversion_bits
from bernbench.bases.subdivision import depth_below_zero
from bernbench.formulations.problem import Problem


class Breach(NamedTuple):
    """``violation`` is of the posed constraint, ``excursion`` of the polynomial itself."""

    violation: float
    excursion: float


def coefficients(polynomial: Polynomial, elevation: int = 0, order: int = 0) -> Array:
    """The elevated Bernstein coefficients of Dᵏq (see ``formulations.limits``), as arb."""
    with precision(conversion_bits(polynomial.degree)):
        factor = arb(difference_factor(polynomial.degree, elevation, order))
        return np.diff(polynomial.extended("bernstein", elevation), order) * factor


def slacks(
    polynomial: Polynomial, sign: int, bound: float, elevation: int = 0, order: int = 0
) -> Floats:
    """sign · (coefficient − bound) for each of those coefficients."""
    with precision(conversion_bits(polynomial.degree)), np.errstate(over="ignore"):
        return sign * (coefficients(polynomial, elevation, order) - arb(bound)).astype(float)


def excursion(polynomial: Polynomial, sign: int, bound: float, order: int = 0) -> float:
    """How far the values of Dᵏq pass a lower (``sign`` 1) or upper (−1) bound."""
    inside = slacks(polynomial, sign, bound, order=order)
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
        found = extrema(polynomial.extended("monomial"), (sign,), order=order)
        return max([0.0, *(float(sign * (bound - extremum.value)) for extremum in found)])


def breach(problem: Problem, polynomial: Polynomial) -> Breach:
    """The worst over the bounds and the shape, in the target's units."""
    limits = [limit[:3] for limit in problem.limits]
    beyond = max([0.0, *(excursion(polynomial, s, bound, k) for k, s, bound in limits)])
    if problem.constraint != "linear":
        return Breach(beyond, beyond)
    posed = (-slacks(polynomial, s, bound, problem.elevation, k).min() for k, s, bound in limits)
    return Breach(float(max([0.0, *posed])), beyond)


def mass_error(problem: Problem, polynomial: Polynomial) -> float:
    """|∫q − ∫f|, whether or not the Problem asks for mass preservation."""
    projection = problem.projection
    with precision(conversion_bits(polynomial.degree)):
        apart = float(projection.measure(polynomial.extended("legendre"))[0] - projection.z[0])
    return abs(apart) * problem.constant_mode * problem.volume
