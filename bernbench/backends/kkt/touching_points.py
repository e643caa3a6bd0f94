"""The cone problem through the points where q touches a bound.

In orthonormal Legendre coordinates the optimum is c = z + Σ sᵢμᵢ φ(tᵢ), with μᵢ ≥ 0 and sᵢ = 1 on
the lower bound, −1 on the upper. ``project`` solves for a fixed set of points, and ``newton``
moves the points as well.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dtrtrs

from bernbench.backends.kkt.cosine_series import PI, Cosines, snap
from bernbench.backends.kkt.least_distance import nonnegative_fit, shortest_step
from bernbench.bases.arithmetic import Floats
from bernbench.bases.legendre import differentiate

# Quadratic convergence needs about five steps, and starts again whenever a point is dropped.
_NEWTON_STEPS = 12
# A step of the size of c's rounding: some 50 ε, with c of norm 1.
_CONVERGED = 1e-14
# Under this a Newton step would square to below rounding, so one that fails to halve is noise.
_QUADRATIC_RANGE = 1e-9
# A quarter of the period of cos(mθ), in grid cells. Further off, q's quadratic model is void.
_MOST_TRAVEL = 4


@dataclass(frozen=True)
class Cone:
    """Find the c nearest z with low ≤ q ≤ high. With ``mass``, c₀ stays z₀."""

    basis: Cosines
    z: Floats
    low: float
    high: float
    mass: bool

    @property
    def signs(self) -> list[float]:
        return [s for s, bound in ((1.0, self.low), (-1.0, self.high)) if math.isfinite(bound)]

    def bounds(self, signs: Floats) -> Floats:
        return np.where(signs > 0, self.low, self.high)

    def free(self, table: Floats) -> Floats:
        """The columns of a table that belong to coefficients which may change."""
        return table[..., int(self.mass) :]


class Points(NamedTuple):
    """Points by angle, each with the sign of its bound and a weight: a multiplier or a slack."""

    angles: Floats
    signs: Floats
    weights: Floats

    def where(self, mask: np.ndarray) -> "Points":
        return Points(self.angles[mask], self.signs[mask], self.weights[mask])

    def joined(self, other: "Points") -> "Points":
        return Points(*map(np.append, self, other))


NO_POINTS = Points(np.zeros(0), np.zeros(0), np.zeros(0))


class Iterate(NamedTuple):
    """Coefficients, their touching points with multipliers, and a bound on the distance to go."""

    c: Floats
    touches: Points
    distance: float = math.inf


def extrema(cone: Cone, c: Floats, thorough: bool = False) -> Points:
    """The local extrema that face a bound, weighted by their slack (negative beyond it)."""
    found = NO_POINTS
    for sign in cone.signs:
        angles = cone.basis.minima(sign * c)
        if thorough or not angles.size:
            angles = np.append(angles, cone.basis.critical_points(sign * c))
        signs = np.full(len(angles), sign)
        slack = sign * (cone.basis.table(angles) @ c - cone.bounds(signs))
        found = found.joined(Points(angles, signs, slack))
    return found


def project(cone: Cone, points: Points) -> Iterate:
    """The nearest c that is within bounds at ``points``. RuntimeError if rounding hides it."""
    table = cone.basis.table(points.angles)
    shortfall = cone.bounds(points.signs) - table @ cone.z
    scale = float((points.signs * shortfall).max(initial=0.0))
    if scale <= 0 or not cone.free(table).size:
        return Iterate(cone.z, NO_POINTS)
    multipliers = scale * shortest_step(cone.free(table), points.signs, shortfall / scale)
    c = cone.z.copy()
    cone.free(c)[:] += (points.signs * multipliers) @ cone.free(table)
    return Iterate(c, points._replace(weights=multipliers).where(multipliers > 0))


def fit_multipliers(cone: Cone, c: Floats, candidates: Points) -> Points:
    """Few of the ``candidates``, with the μ ≥ 0 that minimise ‖c − z − Σ sᵢμᵢ φ(tᵢ)‖."""
    rows = cone.free(candidates.signs[:, None] * cone.basis.table(candidates.angles))
    if not rows.size:
        return NO_POINTS
    try:
        weights = nonnegative_fit(rows.T, cone.free(c - cone.z))[0]
    except RuntimeError:
        return candidates
    return candidates._replace(weights=weights).where(weights > 0)


def merge(touches: Points, extrema: Points) -> Points:
    """One touch for those that straddle each extremum, at their mean weighted by multiplier."""
    apart = np.abs(touches.angles[:, None] - extrema.angles)
    # Angles differ by at most π, so 3π more rules out the other bound's extrema.
    nearest = (apart + 3 * PI * (touches.signs[:, None] != extrema.signs)).argmin(axis=1)
    count = len(extrema.angles)
    weights = np.bincount(nearest, touches.weights, count).astype(float)
    held = weights > 0
    merged = Points(extrema.angles, extrema.signs, weights).where(held)
    mean = np.bincount(nearest, touches.weights * touches.angles, count)[held] / merged.weights
    several = np.bincount(nearest, minlength=count)[held] > 1
    inside = (merged.angles > 0) & (merged.angles < PI)
    return merged._replace(angles=np.where(inside & several, snap(mean), merged.angles))


def newton(cone: Cone, c: Floats, touches: Points) -> Iterate | None:
    """Solve q(tᵢ) = bound, and q′(tᵢ) = 0 inside. None if a guard finds the start too far off.

    The distance is the size of the last step, which near the end is all rounding.
    """
    previous = math.inf
    for _ in range(_NEWTON_STEPS):
        if (step := _newton_step(cone, c, touches)) is None:
            return None
        c, moved, size = step
        touches = moved.where(moved.weights > 0)
        if len(touches.angles) < len(moved.angles):
            previous = math.inf
        elif size <= _CONVERGED or previous / 2 < size < _QUADRATIC_RANGE:
            return Iterate(c, touches, size)
        else:
            previous = size
    return None


def _newton_step(cone: Cone, c: Floats, touches: Points) -> Iterate | None:
    """With ν = μ·δt the step is δc = Vᵀδμ + V′ᵀν − e, where e = c − z − Vᵀμ.

    It meets V δc = bound − q and V′δc + (q″/μ) ν = −q′. Those are the normal equations of a
    least-norm problem with the matrix [Vᵀ, V′ᵀ; 0, diag √(q″/μ)], which is solved by QR instead.
    q″/μ > 0 says that each touch is a minimum of the slack.
    """
    angles, signs, weights = touches
    count, mu = len(angles), signs * weights
    if not 0 < count <= len(cone.free(c)):
        return None
    inside = (angles > 0) & (angles < PI)
    values = cone.basis.table(angles)
    slopes = differentiate(values)
    curvature = (differentiate(slopes) @ c / mu)[inside]
    slopes = slopes[inside]
    table = np.vstack([values, slopes])
    rows = cone.free(table)
    if not (curvature > 0).all():
        return None

    residual = cone.free(c - cone.z) - mu @ rows[:count]
    wanted = np.append(cone.bounds(signs), np.zeros(len(slopes))) - table @ c + rows @ residual
    curvature_rows = np.hstack([np.zeros((len(slopes), count)), np.diag(np.sqrt(curvature))])
    basis, triangle = qr(np.vstack([rows.T, curvature_rows]), mode="economic", check_finite=False)
    reduced, singular = dtrtrs(triangle, wanted, trans=1)
    change = dtrtrs(triangle, reduced)[0]
    # δt = ν/μ, and cos θ = 2t − 1.
    shifts = 2 * change[count:] / mu[inside]
    if singular or not np.isfinite(change).all():
        return None
    moved = angles.copy()
    moved[inside] = snap(np.arccos(np.clip(np.cos(angles[inside]) + shifts, -1.0, 1.0)))
    travel = np.abs(moved - angles).max()
    if travel > _MOST_TRAVEL * cone.basis.spacing:
        return None

    step = basis[: rows.shape[1]] @ reduced - residual
    c = c.copy()
    cone.free(c)[:] += step
    # Moving the points leaves an error Σ μ δt² φ″/2 in stationarity, and each derivative in θ
    # multiplies by at most the degree: so it is about Σ |ν| ‖φ′‖ δθ m.
    second_order = float(np.abs(change[count:]) @ np.linalg.norm(slopes, axis=1)) * travel * len(c)
    size = float(np.linalg.norm(step)) + second_order
    return Iterate(c, Points(moved, signs, weights + signs * change[:count]), size)
