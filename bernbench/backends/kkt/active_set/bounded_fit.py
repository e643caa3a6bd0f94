"""min ‖Ry − z‖ subject to low ≤ y ≤ high, in plain float64, with a bound on the error.

This is the linear problem without elevation, in the Bernstein coefficients y. With one bound
on each yⱼ it is nonnegative least squares (NNLS). One that passes its other bound changes sides, as
in ``least_distance``.
"""

import math

import numpy as np
from scipy.linalg.lapack import dgeqrf, dlantr, dtrtri

from bernbench.backends.kkt.least_distance import (
    MOST_ROUNDS,
    ROUNDING,
    Indices,
    Solved,
    nonnegative_fit,
)
from bernbench.bases.arithmetic import Floats
from bernbench.bases.domain import EPS

# A residual that is all rounding, some 100 ε, for data of order one.
_EXACT_FIT = 2e-14
# Under mass the problem is divided by Σ bounds, and loses as many digits as that sum has lost.
_CANCELLED = 1e-4


def fit(
    factor: Floats, z: Floats, low: float, high: float, signs: Floats, mass: bool
) -> Solved | None:
    """The optimum for R = ``factor``, whose first row is constant. None if NNLS breaks down.

    Each yⱼ starts from its lower bound where ``signs`` is 1, and from its upper where it is −1.
    With ``mass``, Σy = 0 = z₀.
    """
    for _ in range(MOST_ROUNDS):
        # y = bounds + signs · v, with v ≥ 0.
        bounds = np.where(signs > 0, low, high)
        matrix, wanted = factor * signs, z - factor.dot(bounds)
        if mass:
            # With total = signs · v, the residual is (total · matrix − wanted · signsᵀ) v/total.
            # That is homogeneous, so signs · v/total = 1 can be one more row, met up to a factor.
            total = -float(bounds.sum())
            if not abs(total) > _CANCELLED * np.abs(bounds).sum():
                return None
            matrix = abs(total) * matrix - wanted[:, None] * (signs * math.copysign(1.0, total))
            matrix[0] = signs * math.copysign(1.0, total)
            wanted = np.zeros(len(z))
            wanted[0] = 1.0
        try:
            u = nonnegative_fit(matrix, wanted)[0]
        except RuntimeError:
            return None
        kept = float(matrix[0].dot(u)) if mass else 1.0
        if not kept > 0:
            return None
        v = u * (abs(total) / kept) if mass else u
        if np.count_nonzero(past := v > high - low):
            signs = np.where(past, -signs, signs)
            continue
        active = (u == 0).nonzero()[0]
        gradient, distance = _confirm(matrix, wanted, u, active)
        multipliers = (signs * gradient)[active]
        if mass:
            multipliers /= abs(total) * kept
        # Rounding R · bounds moves the target, and the optimum by no more.
        moved = ROUNDING * math.hypot(*np.abs(factor).dot(np.abs(bounds)).tolist())
        return Solved(bounds + signs * v, active, multipliers, distance / kept + moved)
    return None


def _confirm(matrix: Floats, wanted: Floats, v: Floats, active: Indices) -> tuple[Floats, float]:
    """The gradient at an NNLS solution, and a bound on its distance from the exact one.

    v is exact for a right-hand side moved by the residual's part in the free columns' span, as
    long as that move leaves the multipliers positive. Rounding the matrix turns that span by an
    angle of ε times its condition number, which moves the fit by that angle times ‖residual‖.
    """
    residual = matrix.dot(v) - wanted
    gradient, misfit = residual.dot(matrix), math.sqrt(residual.dot(residual))
    lengths = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    # The rounding of the residual itself: a few ε of 1 + Σ vⱼ‖columnⱼ‖.
    distance = ROUNDING * (1 + float(lengths.dot(v)))
    # No point fits better than exactly, so the residual itself bounds the distance too.
    if distance + misfit <= _EXACT_FIT:
        return np.maximum(gradient, 0.0), distance + misfit
    if count := len(v) - len(active):
        triangle = dgeqrf(np.concatenate((matrix.T[v > 0], residual[None])).T)[0][:count]
        inverse, singular = dtrtri(triangle[:, :count])
        angle = math.inf if singular else EPS * lengths.max() * dlantr("F", inverse)
        distance += math.hypot(*triangle[:, count].tolist()) + angle * misfit
    positive = np.count_nonzero((gradient > distance * lengths)[active]) == len(active)
    return gradient, distance if positive else math.inf
