"""A Problem's data in extended precision, scaled to order one."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import arb

from bernbench.bases.integration.projection import Projection
from bernbench.bases.space import Space
from bernbench.caches import cached
from bernbench.formulations.description import Description
from bernbench.formulations.limits import Limit
from bernbench.formulations.metrics import Measured
from bernbench.formulations.problem import Problem, measured_target
from bernbench.numerics.arithmetic import (
    EPS,
    Arithmetic,
    Array,
    distance,
    inverse_of,
    matmul,
    midpoints,
    norm,
    power_of_two,
    precision,
)
from bernbench.numerics.flat import Flat
from bernbench.once import once_for_each
from bernbench.targets.on_pieces import MeshTarget
from bernbench.targets.target import QUADRATURE_GOAL

# Projection onto a convex set expands no distance, so the moments need no more precision at high
# degree than at low. Only the solve does.
_MOMENTS = Arithmetic(224)
BASE_BITS = 2 * _MOMENTS.bits
"""The least precision of a solve, which keeps half of its bits and so all those of the moments."""
_LEAST_UNIT = 2.0**-60
"""The unit is at least this share of the level, so that a constant's noise is not magnified."""
_SAME_OBJECTIVE = 1e-10
"""Rounding a point moves a Gram entry by about degree² · eps, which is this much at degree 700."""
GUESS_FROM = 12
"""Coefficients from which a float64 guess at the active set saves more time than it takes."""

Equations = tuple[Array, Array]
"""E and e of Ec = e."""


@cached(512)
def _integrate(target: Measured, degree: int) -> Projection | None:
    with np.errstate(all="ignore"):
        found = target.project_extended(degree, _MOMENTS)
    if found is None:
        return None
    floor = max(found.uncertainty, _MOMENTS.eps * found.norm)
    return replace(found, legendre=midpoints(found.legendre), uncertainty=floor)


def best_projection(problem: Problem, extended: bool = True) -> Projection:
    """The description's metric in extended precision, or in float64 if that is all there is.

    Where float64 quadrature has not converged, more digits would not help. The extended one is
    found from the target, by a rule with far fewer nodes, so it stands only if the two agree.
    """
    rough, target = problem.description.metric, measured_target(problem)
    if isinstance(target, MeshTarget):
        return rough
    if rough.factor is not None:
        return _with_factor(problem)
    goal = QUADRATURE_GOAL * rough.norm
    if extended and rough.uncertainty <= goal:
        found = _integrate(target, problem.degree)
        if found and found.uncertainty <= rough.floor:
            apart = distance(found.legendre, rough.legendre), abs(found.error - rough.error)
            if all(difference <= goal + found.uncertainty for difference in apart):
                return found
    return replace(rough.in_arb(), uncertainty=rough.floor)


@once_for_each
def _with_factor(problem: Problem) -> Projection:
    rough, target = problem.description.metric, measured_target(problem)
    assert rough.factor is not None
    if problem.data is not None:
        found = target.project_extended(problem.degree, _MOMENTS)
    elif found := _integrate(target, problem.degree):
        apart = max(abs(found.mean - rough.mean), abs(found.norm - rough.norm))
        is_alike = math.isclose(found.mean_weight, rough.mean_weight, rel_tol=QUADRATURE_GOAL)
        found = found if is_alike and apart <= QUADRATURE_GOAL * rough.norm else None
    if found and _is_same_objective(found, rough):
        return found
    # The rounding of a float64 metric counts cond(R) times over.
    return replace(rough.in_arb(), uncertainty=rough.floor * float(np.linalg.cond(rough.factor)))


def _is_same_objective(exact: Projection, rough: Projection) -> bool:
    """Whether RᵀR and Rᵀz agree. Unlike R and z, they are well conditioned."""
    if exact.factor is None or rough.factor is None:
        return False
    unit = rough.norm or 1.0
    one = np.column_stack([exact.factor, exact.z / unit]).astype(float)
    other = np.column_stack([rough.factor, rough.z / unit])
    gram, rounded = one[:, :-1].T @ one, other[:, :-1].T @ other
    return bool(np.abs(gram - rounded).max() <= _SAME_OBJECTIVE * np.abs(gram).max())


def metric_bits(problem: Problem) -> int:
    """The precision that a metric costs: rows R⁻¹ are squared, and half of the bits are kept."""
    if problem.description.metric.factor is None:
        return 0
    factor = _with_factor(problem).factor
    assert factor is not None
    with precision(BASE_BITS):
        return 4 * math.frexp(min(norm(inverse_of(factor).ravel()), sys.float_info.max))[1]


@dataclass(frozen=True)
class Scaled:
    """Find the shortest step that takes ``start`` within ``limits``.

    The polynomial is q = centre + unit · c, and ``start`` is the c that is optimal without limits.
    A step is a change in Rc along ``flat``, for the metric's factor R. ``inverse`` is R⁻¹, or None
    for the identity. Under conditions ``inside`` is a c that is strictly within the limits.
    """

    space: Space
    centre: float
    unit: float
    limits: list[Limit]
    start: Array
    flat: Flat
    inverse: Array | None
    inside: Array | None = None

    @property
    def sides(self) -> list[tuple[int, arb]]:
        """(sign, bound) for each bound on c's values."""
        return [(limit.sign, limit.bound) for limit in self.limits if limit.is_side]

    def rows(self, on_legendre: Array) -> Array:
        """Rows that act on c, as rows that act on a step. They may be in float64."""
        if self.inverse is not None and len(on_legendre):
            on_legendre = matmul(on_legendre, self.inverse.astype(on_legendre.dtype))
        return self.flat.along(on_legendre)

    def shortfall(self, on_legendre: Array, bounds: Array) -> Array:
        """What a step must add to each of these rows, to bring it up to its bound."""
        if not len(bounds):
            return bounds
        return midpoints(bounds - matmul(on_legendre, self.start[:, None])[:, 0])

    def after(self, step: Array) -> Array:
        """c after this step."""
        change = step if self.inverse is None else matmul(self.inverse, step[:, None])[:, 0]
        return midpoints(self.start + change)

    def legendre(self, step: Array) -> Array:
        """q's Legendre coefficients after this step."""
        return midpoints(self.after(step) * self.unit + self.space.constant(self.centre))


def scale_down(
    asked: Description, metric: Projection, limits: Sequence[Limit], equations: Equations
) -> Scaled:
    """Take away the constant nearest the target, and divide by a power of two near what is left."""
    space, centre = asked.space, asked.centre
    z = metric.z - space.constant(centre)
    forced = asked.sizes[1] if asked.conditions else 0.0
    unit = power_of_two(max(norm(z), _LEAST_UNIT * norm(metric.z), forced))
    limits = [replace(limit, bound=arb(limit.bound)) for limit in limits]
    limits = [limit.rescaled(arb(centre), unit) for limit in limits]
    limits = [replace(limit, bound=limit.bound.mid()) for limit in limits]
    inverse = None if metric.factor is None else inverse_of(metric.factor)
    rows, values = equations
    values = (values - rows @ space.constant(centre)) / unit
    flat = Flat(rows if inverse is None or not len(rows) else matmul(rows, inverse), values)
    start = flat.nearest(midpoints(z / unit))
    if inverse is not None:
        start = matmul(inverse, start[:, None])[:, 0]
    inside = (asked.reduction.inside - space.constant(centre)) / unit if asked.reduction else None
    return Scaled(space, centre, unit, limits, start, flat, inverse, inside)


def bound_throughout(asked: Description, metric: Projection) -> float | None:
    """The bound that the optimum lies on everywhere, if one or two of the parts show that alone.

    The caller must check it against the others.
    """
    low, high = asked.bounds
    # Where the target is nowhere inside, the rule's weights times its overshoot are multipliers.
    if low == high or metric.greatest <= low:
        return low
    if metric.least >= high:
        return high
    # The mean's error counts up to a few ulps: a rougher one must not put the optimum on a bound.
    unsure = min(metric.uncertainty, 8 * EPS * norm(metric.z)) * asked.space.constant_mode
    for equality in asked.equalities:
        for sign, bound in asked.sides if equality.is_mean else ():
            # A mean of 2/5 is on the bound 0.4, although float64 puts that 2e-17 away.
            (mean,) = equality.system(asked.space, metric)[1]
            if float(sign * (mean - bound)) <= max(unsure, EPS / 2 * abs(bound)):
                return bound
    return None
