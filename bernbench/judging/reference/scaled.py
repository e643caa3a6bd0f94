"""A Problem's data in extended precision, scaled to order one."""

import math
import sys
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from flint import arb

from bernbench.bases.arithmetic import (
    Arithmetic,
    Array,
    distance,
    inverse_of,
    matmul,
    midpoints,
    norm,
    power_of_two,
    precision,
    to_arb,
)
from bernbench.bases.domain import EPS
from bernbench.bases.projection import Projection
from bernbench.formulations.limits import Limit
from bernbench.formulations.problem import Problem
from bernbench.judging.reference.projector import Projector
from bernbench.targets.data_target import DataTarget
from bernbench.targets.target import QUADRATURE_GOAL, Target

# Projection onto a convex set expands no distance, so the moments need no more precision at high
# degree than at low. Only the solve does.
_MOMENTS = Arithmetic(224)
BASE_BITS = 2 * _MOMENTS.bits
"""The least precision of a solve, which keeps half of its bits and so all those of the moments."""
GUESS_FROM = 12
"""Coefficients from which a float64 guess at the active set saves more time than it takes."""


@lru_cache(maxsize=512)
def _integrate(target: Target, degree: int) -> Projection | None:
    with np.errstate(all="ignore"):
        found = target.project_extended(degree, _MOMENTS)
    if found is None:
        return None
    floor = max(found.uncertainty, _MOMENTS.eps * found.norm)
    return replace(found, legendre=midpoints(found.legendre), uncertainty=floor)


def best_projection(problem: Problem, extended: bool = True) -> Projection:
    """The projection in extended precision, or in float64 if that is all there is or is asked.

    Where float64 quadrature has not converged, more digits would not help. The extended rule has
    far fewer nodes, so it stands only if it agrees with the float64 one.
    """
    rough = problem.projection
    if isinstance(problem.function, DataTarget):
        return _of_data(problem.function, problem.degree)
    goal = QUADRATURE_GOAL * rough.norm
    if extended and rough.uncertainty <= goal:
        found = _integrate(problem.function, problem.degree)
        if found and found.uncertainty <= rough.floor:
            apart = distance(found.legendre, rough.legendre), abs(found.error - rough.error)
            if all(difference <= goal + found.uncertainty for difference in apart):
                return found
    return replace(rough, legendre=to_arb(rough.legendre), uncertainty=rough.floor)


def _of_data(target: DataTarget, degree: int) -> Projection:
    """Too many points keep their float64 metric, whose rounding counts cond(R) times over."""
    if found := target.project_extended(degree, _MOMENTS):
        return found
    rough = target.project(degree)
    assert rough.factor is not None
    exact = {name: to_arb(getattr(rough, name)) for name in ("legendre", "factor", "rotated")}
    return replace(rough, uncertainty=rough.floor * float(np.linalg.cond(rough.factor)), **exact)


def metric_bits(problem: Problem) -> int:
    """The precision that data cost a solve: rows R⁻¹ are squared, and half of the bits are kept."""
    if problem.data is None or (factor := best_projection(problem).factor) is None:
        return 0
    with precision(BASE_BITS):
        return 4 * math.frexp(min(norm(inverse_of(factor).ravel()), sys.float_info.max))[1]


@dataclass(frozen=True)
class Scaled:
    """Find the point nearest ``z``. Everything is divided by ``unit``.

    A point is Rc, for Legendre coefficients c and the metric's factor R. ``inverse`` is R⁻¹, or
    None for the identity. ``first`` is the first entry that mass preservation asks for.
    ``constant`` is the optimum where only a constant can be one.
    """

    unit: float
    z: Array
    limits: list[Limit]
    first: arb | None
    constant: Array | None
    inverse: Array | None = None

    @property
    def sides(self) -> list[tuple[int, arb]]:
        """(sign, bound) for each bound on q's values."""
        return [(limit.sign, limit.bound) for limit in self.limits if not limit.order]

    def rows(self, on_legendre: Array) -> Array:
        """Rows that act on Legendre coefficients, as rows that act on points."""
        if self.inverse is None or not len(on_legendre):
            return on_legendre
        return matmul(on_legendre, self.inverse)

    def legendre(self, point: Array) -> Array:
        """A point's Legendre coefficients."""
        return point if self.inverse is None else matmul(self.inverse, point[:, None])[:, 0]

    def projector(self) -> Projector:
        """A Projector that starts from z and holds the mass."""
        projector = Projector(self.z)
        if self.first is not None:
            projector.enforce("mass", to_arb(np.eye(1, len(self.z))[0]), self.first, equality=True)
        return projector


def scale_down(problem: Problem, projection: Projection) -> Scaled:
    """Divide by a power of two near the size of the target and of the optimum."""
    low, high = problem.bounds
    size = max(norm(projection.z), low, -high)
    unit = power_of_two(size)
    z = midpoints(projection.z / unit)
    limits = [limit._replace(bound=(arb(limit.bound) / unit).mid()) for limit in problem.limits]
    sides = [(limit.sign, limit.bound) for limit in limits if not limit.order]
    mode = arb(math.factorial(problem.dimension)).sqrt().mid()

    # The mean's error counts up to a few ulps: a rougher one must not put the optimum on a bound.
    unsure = min(projection.uncertainty / unit, 8 * EPS) * float(mode)
    level = sides[0][1] if low == high else None
    for sign, bound in sides:
        # A mean of 2/5 is on the bound 0.4, although float64 puts that 2e-17 away.
        blur = max(unsure, EPS / 2 * abs(float(bound)))
        if problem.preserve_mass and float(sign * (z[0] * mode - bound)) <= blur < math.inf:
            level = bound
    if projection.greatest <= low or projection.least >= high:
        # The quadrature rule's weights, times the target's overshoot, are the multipliers.
        level = sides[0 if projection.greatest <= low else -1][1]
    constant = None if level is None else to_arb(np.eye(1, len(z))[0]) * (level / mode).mid()
    inverse = None if projection.factor is None else inverse_of(projection.factor)
    return Scaled(unit, z, limits, z[0] if problem.preserve_mass else None, constant, inverse)
