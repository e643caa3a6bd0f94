"""min ‖c − z‖ subject to low ≤ Gc ≤ high, in plain float64, with a bound on the error.

Nonnegative least squares (NNLS) finds the active rows, their pseudoinverse refines c, and the
residuals of the optimality conditions bound its distance from the optimum. Where G is too
ill-conditioned for that, the active rows are only a guess.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgels
from scipy.optimize import nnls

from bernbench.caches import cached
from bernbench.numerics.arithmetic import EPS, SUM_ROUNDING, Floats, frozen
from bernbench.numerics.compensated import Pair

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
ExactValues = Callable[[Floats, Indices], Pair]

MOST_SIDE_CHOICES = 12
"""One to four choices of sides are usual. Only a nearly singular matrix needs more."""
# AX differs from I by about ε times the trace of |A||X|. This keeps three digits of X = A⁺.
_MOST_TRACE = 1e-3 / EPS
# Lawson and Hanson's method takes a few steps for each active row. Only cycling reaches this many
# for each row and column.
_MOST_NNLS_STEPS = 50


class Solved(NamedTuple):
    """The unknowns, the rows on a bound, and their multipliers: positive on the lower bound.

    A multiplier of zero has its bound's sign too. ``distance`` bounds the polynomial's distance
    from the optimum, and is infinite where float64 cannot confirm the active rows.
    """

    x: Floats
    active: Indices
    multipliers: Floats
    distance: float


def nonnegative_fit(matrix: Floats, wanted: Floats) -> tuple[Floats, float]:
    """The u ≥ 0 that minimises ‖matrix · u − wanted‖, and that norm. RuntimeError if it cycles."""
    return nnls(matrix, wanted, maxiter=_MOST_NNLS_STEPS * sum(matrix.shape))


def shortest_step(rows: Floats, shortfall: Floats) -> Floats:
    """The μ ≥ 0 for which δ = Σ μᵢ rowᵢ is the shortest δ with rowᵢ · δ ≥ shortfallᵢ.

    If u ≥ 0 minimises ρ = ‖[rowsᵀ; shortfallᵀ] u − eₙ₊₁‖, then μ = u/ρ² (Lawson and Hanson).
    ρ² = 1/(1 + ‖δ‖²) loses digits if δ is long, so scale the shortfall to about 1.

    Raises:
        RuntimeError: If the method cycles, or to rounding the rows contradict each other.
    """
    matrix = np.empty((rows.shape[1] + 1, len(rows)))
    matrix[:-1], matrix[-1] = rows.T, shortfall
    u, remainder = nonnegative_fit(matrix, _identity(len(matrix))[-1])
    if not remainder:
        raise RuntimeError("To rounding, the constraints contradict each other.")
    return u / remainder**2


def project_between(
    rows: Floats,
    z: Floats,
    low: float,
    high: float,
    signs: Floats,
    goal: float,
    exact_values: ExactValues,
) -> Solved | None:
    """As ``project``, for low ≤ Gc ≤ high. A row starts from the bound of its sign: 1 is ``low``.

    NNLS sees one bound of each row. If one passes its other bound, every row takes its nearer one.
    That drops idle constraints and adds a violated one, so the objective rises and no choice comes
    twice.
    """

    def signed_values(c: Floats, chosen: Indices) -> Pair:
        values, errors = exact_values(c, chosen)
        return signs[chosen] * values, signs[chosen] * errors

    for _ in range(MOST_SIDE_CHOICES):
        signed, on_lower = rows * signs[:, None], signs > 0
        own, other = np.where(on_lower, low, -high), np.where(on_lower, high, -low)
        found = project(signed, z, own, goal, signed_values, other)
        if isinstance(found, Solved):
            return found._replace(multipliers=signs[found.active] * found.multipliers)
        if found is None:
            break
        signs = np.where(found, -signs, signs)
    return None


def project(
    rows: Floats,
    z: Floats,
    low: Floats,
    goal: float,
    exact_values: ExactValues | None,
    high: Floats | None = None,
) -> Solved | Mask | None:
    """The c nearest z with Gc ≥ low, for z and c of norm about 1. None if no active rows are found.

    Let A be the active rows, b their bounds, X = A⁺, r = c − z − Aᵀμ and δ = X(Ac − b). If c − δ is
    inside the other bounds, it is the exact optimum for the target z + r − δ. Projection moves no
    two targets further apart, so the distance is at most ‖r‖ + 2‖δ‖. Both are bounded entry by
    entry, with their rounding, because their entries differ in size as the columns of G do.
    If c − δ may pass another bound by v, the duality gap adds √(2v Σμ) + v.

    Args:
        rows: G. Its columns may differ in size by many orders, if the largest come last.
        z: The target.
        low: Each row's lower bound.
        goal: A distance that is small enough. No work goes into a sharper bound.
        exact_values: Some rows of Gc as a compensated pair, from c and those rows. It may round c.
            None if G is known only to float64's precision.
        high: Upper bounds, which are only checked. If c passes one, the result is instead a mask
            of the rows that are nearer their upper bound.
    """
    try:
        mu = shortest_step(rows, low - rows.dot(z))
    except RuntimeError:
        return None
    active = mu.nonzero()[0]
    if not 0 < len(active) <= len(z):
        return None
    a, b, mu = rows.take(active, axis=0), low[active], mu[active]
    # Householder's method keeps the small columns' digits if it meets the large ones first.
    _, inverse, singular = dgels(a[:, ::-1], _identity(len(z))[:, : len(active)])
    inverse, c = inverse[::-1].copy(), z + mu.dot(a)
    spread, magnitudes = abs(inverse), abs(a)
    if singular or not np.vdot(spread.T, magnitudes) < _MOST_TRACE:
        return Solved(c, active, mu, math.inf)
    step = inverse.dot(b - a.dot(c))
    c, mu = c + step, mu + step.dot(inverse)

    rounding = SUM_ROUNDING * abs(c)
    delta = spread.dot(abs(a.dot(c) - b) + magnitudes.dot(rounding))
    slack, margin = rows.dot(c) - low, abs(rows).dot(rounding + delta)
    if high is not None:
        width = high - low
        if np.count_nonzero(slack > width + margin):
            return slack > width / 2 + margin
        slack = np.minimum(slack, width - slack)
    slack[active] = math.inf
    # Where q lies on a bound along an edge, rows that depend on the active ones are on it too.
    near = (slack < margin).nonzero()[0]

    off, passed = _norm(delta), 0.0
    if exact_values is None:
        passed = math.inf if near.size else 0.0
    elif 4 * off > goal or near.size:
        # Nearly parallel rows magnify the rounding of Ac. After a step from its exact value,
        # δ is the same bound for that far smaller step, and the rounding of c.
        values, errors = exact_values(c, np.concatenate((active, near)))
        step = inverse.dot(shortfall := (b - values[: len(b)]) - errors[: len(b)])
        c, mu = c + step, mu + step.dot(inverse)
        step_rounding = SUM_ROUNDING * abs(step)
        left = spread.dot(abs(a.dot(step) - shortfall) + magnitudes.dot(step_rounding))
        off = _norm(left + rounding)
        if near.size:
            others, values = rows.take(near, axis=0), values[len(b) :]
            errors = errors[len(b) :] + others.dot(step)
            slack = (values - low[near]) + errors
            if high is not None:
                slack = np.minimum(slack, (high[near] - values) - errors)
            overshoot = max(0.0, (abs(others).dot(left + step_rounding) - slack).max())
            passed = math.sqrt(2 * overshoot * abs(mu).sum()) + overshoot

    mu = np.maximum(mu, 0.0)
    r = abs(c - z - mu.dot(a)) + SUM_ROUNDING * mu.dot(magnitudes) + rounding
    unexplained = _norm(r)
    # If μ + Xᵀr keeps its signs it can replace μ, and r shrinks to (I − AᵀXᵀ)r.
    if 2 * unexplained > goal and not np.count_nonzero((change := r.dot(spread)) > mu):
        outside = r.dot(abs(_identity(len(z)) - inverse.dot(a)))
        unexplained = _norm(outside + SUM_ROUNDING * change.dot(magnitudes))
    return Solved(c, active, mu, unexplained + 2 * off + passed)


@cached(8)
def _identity(size: int) -> Floats:
    return frozen(np.eye(size))


def _norm(vector: Floats) -> float:
    return math.sqrt(vector.dot(vector))
