"""min ‖Ry − z‖ subject to low ≤ y ≤ high, in plain float64, with a bound on the error.

This is the linear problem without elevation, in the Bernstein coefficients y. With one bound
on each yⱼ it is nonnegative least squares (NNLS). One that passes its other bound changes sides, as
in ``project_between``. Equalities enter NNLS as heavy rows, which only finds the active bounds.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgesvd, dlantr, dorgqr, dtrtri, dtrtrs

from bernbench.backends.kkt.least_distance import (
    MOST_SIDE_CHOICES,
    Indices,
    Mask,
    Solved,
    nonnegative_fit,
)
from bernbench.numerics.arithmetic import EPS, SUM_ROUNDING, Floats

# A residual that is all rounding, some 100 ε, for data of order one.
_EXACT_FIT = 2e-14
# Under mass the problem is divided by Σ bounds, and loses as many digits as that sum has lost.
_CANCELLED = 1e-4
# The weight of an equality's row. NNLS then misses it by its multiplier over the weight's square.
_HEAVY = 1e7


class Equations(NamedTuple):
    """rows · Ry = values, for rows of length 1. They alone keep the ``fixed`` yⱼ within bounds."""

    rows: Floats
    values: Floats
    fixed: Mask


def fit_above(factor: Floats, z: Floats, low: float, mass: bool) -> Solved | None:
    """``fit`` for the usual case of a lower bound alone, in fewer operations on arrays."""
    # y = low + v. The constant moves only the first mode.
    matrix, wanted, total = factor, z.copy(), -low * len(z)
    shift = total * factor.item(0)
    wanted[0] += shift
    if mass:
        matrix, wanted = _with_sum(matrix, wanted, 1.0, total)
    try:
        v = nonnegative_fit(matrix, wanted)[0]
    except RuntimeError:
        return None
    active, gradient, distance = _check_optimality(matrix, wanted, v, v > 0)
    if mass:
        if not (kept := sum(v.tolist())) > 0:
            return None
        v, gradient, distance = v * (total / kept), gradient / (total * kept), distance / kept
    return Solved(low + v, active, gradient, distance + SUM_ROUNDING * abs(shift))


def _with_sum(
    matrix: Floats, wanted: Floats, signs: Floats | float, total: float
) -> tuple[Floats, Floats]:
    """A system whose solution is a multiple of the v that fits best with signs · v = total > 0.

    The residual is then (total · matrix − wanted · signsᵀ) v/total. That is homogeneous, so
    signs · v = 1 can take the place of the first row, and be met up to a factor.
    """
    matrix, first = total * matrix - wanted[:, None] * signs, np.zeros(len(wanted))
    matrix[0], first[0] = signs, 1.0
    return matrix, first


def fit(
    factor: Floats,
    z: Floats,
    low: float,
    high: float,
    signs: Floats,
    mass: bool,
    equations: Equations | None = None,
) -> Solved | None:
    """The optimum for R = ``factor``, whose first row is constant. None if NNLS breaks down.

    Each yⱼ starts from its lower bound where ``signs`` is 1, and from its upper where it is −1.
    With ``mass``, Σy = 0 = z₀. That cannot go with ``equations``, which must then have its row.
    """
    for _ in range(MOST_SIDE_CHOICES):
        # y = bounds + signs · v, with v ≥ 0.
        bounds = np.where(signs > 0, low, high)
        matrix, wanted = factor * signs, z - factor.dot(bounds)
        if mass:
            total = -float(bounds.sum())
            if not abs(total) > _CANCELLED * np.abs(bounds).sum():
                return None
            matrix, wanted = _with_sum(matrix, wanted, signs * math.copysign(1, total), abs(total))
        try:
            if equations:
                values = equations.values - equations.rows.dot(z - wanted)
                u, free, wanted, missed = _fit_with_equations(
                    matrix, wanted, equations._replace(values=values)
                )
            else:
                u = nonnegative_fit(matrix, wanted)[0]
                free, missed = u > 0, 0.0
        except RuntimeError:
            return None
        kept = float(matrix[0].dot(u)) if mass else 1.0
        if not kept > 0:
            return None
        v = u * (abs(total) / kept) if mass else u
        past = v > high - low
        if np.count_nonzero(past & ~equations.fixed if equations else past):
            signs = np.where(past, -signs, signs)
            continue
        active, gradient, distance = _check_optimality(matrix, wanted, u, free)
        multipliers = signs[active] * gradient
        if mass:
            multipliers /= abs(total) * kept
        # Rounding R · bounds moves the target, and the optimum by no more.
        moved = SUM_ROUNDING * math.hypot(*np.abs(factor).dot(np.abs(bounds)).tolist())
        return Solved(bounds + signs * v, active, multipliers, distance / kept + moved + missed)
    return None


def _fit_with_equations(
    matrix: Floats, wanted: Floats, equations: Equations
) -> tuple[Floats, Mask, Floats, float]:
    """The v ≥ 0 for which Av is nearest b and CAv = e, with A = ``matrix`` and b = ``wanted``.

    The free columns of A are QT. Then Tv = Qᵀ(b + Cᵀν), with the ν for which CQ · Tv = e. So v is
    also the NNLS solution for b + Cᵀν, and can be checked as that.

    Returns:
        v, which entries are free, b + Cᵀν, and how far the rounding of CAv = e moves Av.

    Raises:
        RuntimeError: If the free columns that NNLS finds cannot meet the equations.
    """
    rows, values, fixed = equations
    heavy = np.concatenate((_HEAVY * rows.dot(matrix), matrix))
    free = (nonnegative_fit(heavy, np.concatenate((_HEAVY * values, wanted)))[0] > 0) | fixed
    count = np.count_nonzero(free)
    if count < len(rows):
        raise RuntimeError("There are fewer free coefficients than equations.")
    factors, reflectors, *_ = dgeqrf(matrix[:, free])
    basis = dorgqr(factors, reflectors)[0]
    along, nearest = rows.dot(basis), wanted.dot(basis)
    left, singular, right, failed = dgesvd(along, full_matrices=False)
    if failed or not singular[-1] > SUM_ROUNDING:
        raise RuntimeError("The equations are dependent on the free coefficients.")
    step = (values - along.dot(nearest)).dot(left) / singular
    v = np.zeros(len(free))
    v[free] = dtrtrs(factors[:count], nearest + step.dot(right))[0]
    if np.count_nonzero(~(v >= 0) & ~fixed):
        raise RuntimeError("The heavy rows led to the wrong active bounds.")
    nu = left.dot(step / singular)
    miss = np.abs(rows.dot(matrix.dot(v)) - values)
    miss += SUM_ROUNDING * (1 + np.abs(rows).dot(np.abs(matrix).dot(np.abs(v))))
    moved = math.hypot(*miss.tolist()) / singular[-1] + SUM_ROUNDING * math.hypot(*nu.tolist())
    return v, free, wanted + nu.dot(rows), moved


def _check_optimality(
    matrix: Floats, wanted: Floats, v: Floats, free: Mask
) -> tuple[Indices, Floats, float]:
    """An NNLS solution's active bounds and their multipliers, and a bound on its distance.

    v is exact for a right-hand side moved by the residual's part in the free columns' span, as
    long as that move leaves the multipliers positive. Rounding the matrix turns that span by an
    angle of ε times its condition number, which moves the fit by that angle times ‖residual‖.
    """
    residual, active = matrix.dot(v) - wanted, (~free).nonzero()[0]
    gradient, misfit = residual.dot(matrix)[active], math.sqrt(residual.dot(residual))
    lengths = np.sqrt(np.vecdot(matrix.T, matrix.T))
    # The rounding of the residual itself: a few ε of 1 + Σ vⱼ‖columnⱼ‖.
    distance = SUM_ROUNDING * (1 + float(lengths.dot(v)))
    # No point fits better than exactly, so the residual itself bounds the distance too.
    if distance + misfit <= _EXACT_FIT:
        return active, np.maximum(gradient, 0.0), distance + misfit
    if count := len(v) - len(active):
        triangle = dgeqrf(np.concatenate((matrix.T[free], residual[None])).T)[0][:count]
        inverse, singular = dtrtri(triangle[:, :count])
        angle = math.inf if singular else EPS * max(lengths.tolist()) * dlantr("F", inverse)
        distance += math.hypot(*triangle[:, count].tolist()) + angle * misfit
    if np.count_nonzero(gradient > distance * lengths[active]) < len(active):
        return active, abs(gradient), math.inf
    return active, gradient, distance
