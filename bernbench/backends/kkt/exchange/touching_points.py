"""The cone problem through the points where q touches a bound.

In orthonormal Legendre coordinates the optimum is c = z + Σ μᵢ sᵢ Dᵏφ(tᵢ), with μᵢ ≥ 0 and each
point's sign s and order k those of its limit. Under another metric the same holds of Rc.
``project`` solves for a fixed set of points, and ``newton`` moves the points as well.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dtrtrs

from bernbench.backends.kkt.elimination import Elimination
from bernbench.backends.kkt.exchange.cosine_series import PI, Cosines, snap
from bernbench.backends.kkt.least_distance import Indices, nonnegative_fit, shortest_step
from bernbench.bases.legendre import derivatives, differentiate
from bernbench.formulations.limits import Limit
from bernbench.numerics.arithmetic import Floats

# Quadratic convergence needs about five steps, and starts again whenever a point is dropped.
_NEWTON_STEPS = 12
# A step of the size of c's rounding: some 50 ε, with c of norm 1.
_CONVERGED = 1e-14
# Under this a Newton step would square to below rounding, so one that fails to halve is noise.
_QUADRATIC_RANGE = 1e-9
# A quarter of the period of cos(mθ), in grid cells. Further off, q's quadratic model is void.
_MOST_TRAVEL = 4


class Points(NamedTuple):
    """Points by angle, each with the number of its limit and a weight: a multiplier or a slack."""

    angles: Floats
    limits: Indices
    weights: Floats

    @staticmethod
    def under(limit: int, angles: Floats) -> "Points":
        return Points(angles, np.full(len(angles), limit), np.zeros(len(angles)))

    def where(self, mask: np.ndarray) -> "Points":
        return Points(self.angles[mask], self.limits[mask], self.weights[mask])

    def joined(self, *others: "Points") -> "Points":
        return Points(*map(np.concatenate, zip(self, *others, strict=True)))


NO_POINTS = Points.under(0, np.zeros(0))


class ConeProblem:
    """Find the c that is within ``limits``, and nearest the target of ``elimination``.

    A point's slack is its row of ``table`` times c, less its entry of ``bounds``. Either no limit
    has a form, or all have: ``maps`` then takes c to the Legendre coefficients of each, and has
    the shape (limits, degree + 1, size).
    """

    def __init__(self, basis: Cosines, limits: list[Limit], elimination: Elimination) -> None:
        self.basis, self.limits, self.elimination = basis, limits, elimination
        self.size, self.start = elimination.size, elimination.start
        self.orders = np.array([limit.order for limit in limits], dtype=np.intp)
        self.signs = np.array([limit.sign for limit in limits], dtype=float)
        self.bounds = np.array([limit.sign * limit.bound for limit in limits], dtype=float)
        self.ends = [limit.ends for limit in limits]
        self.maps: Floats | None = None
        forms = [limit.form for limit in limits if limit.form]
        # ``peaks`` bounds each limit's rows. The greatest |Dᵏφⱼ| are all at t = 1.
        if not forms and self.size == len(basis.orders):  # A spline has maps, even if none.
            self.peaks = derivatives(basis.table(np.zeros(len(limits))), self.orders)
            return
        self.maps = np.zeros((len(forms), len(basis.orders), self.size))
        for number, form in enumerate(forms):
            self.maps[number, : form.degree + 1] = form.rounded()[0]
        self.ends = [() if form.degree > 1 else (0, 1)[: form.degree + 1] for form in forms]
        self.peaks = basis.table(np.zeros(1))[0] @ np.abs(self.maps)

    def table(self, points: Points, slopes: int = 0) -> Floats:
        """The slacks' rows at these points, or those of their derivatives of order ``slopes``."""
        table = self.basis.table(points.angles)
        if self.maps is None:
            table = derivatives(table, self.orders[points.limits])
        for _ in range(slopes if len(table) else 0):
            table = differentiate(table)
        if self.maps is not None:
            local, table = table, np.empty((len(table), self.size))
            for number in np.unique(points.limits):
                own = points.limits == number
                table[own] = local[own] @ self.maps[number]
        return table * self.signs[points.limits, None]

    def with_slopes(self, points: Points) -> tuple[Floats, Floats, Floats]:
        """``table`` for the slacks, and for their first and second derivatives."""
        values = self.table(points)
        if self.maps is not None:
            return values, self.table(points, 1), self.table(points, 2)
        return values, (slopes := differentiate(values)), differentiate(slopes)

    def series(self, c: Floats, number: int) -> Floats:
        """The cosine series of a positive multiple of a limit's slack, less a constant."""
        if self.maps is None:
            return self.basis.series(self.signs[number] * c, self.orders[number])
        return self.basis.series(self.signs[number] * (self.maps[number] @ c))

    def slacks(self, c: Floats, points: Points) -> Floats:
        return self.table(points) @ c - self.bounds[points.limits]

    def stepped(self, c: Floats, change: Floats) -> Floats:
        """c after a change in the elimination's coordinates w."""
        return self.elimination.restored(c + self.elimination.step(change))


class Candidate(NamedTuple):
    """Coefficients, their touching points with multipliers, and a bound on the distance to go."""

    c: Floats
    touches: Points
    distance: float = math.inf


def extrema(cone: ConeProblem, c: Floats, thorough: bool = False) -> Points:
    """The local minima of each limit's slack, or the ends that stand for them, with that slack."""
    each = []
    for number, ends in enumerate(cone.ends):
        angles = PI * (1.0 - np.array(ends))
        if not ends:
            series = cone.series(c, number)
            angles = cone.basis.minima(series)
            if thorough or not angles.size:
                angles = np.append(angles, cone.basis.critical_points(series))
        each.append(Points.under(number, angles))
    found = NO_POINTS.joined(*each)
    return found._replace(weights=cone.slacks(c, found))


def project(cone: ConeProblem, points: Points, start: Floats) -> Candidate:
    """The c nearest ``start`` within limits at ``points``. RuntimeError if none is found."""
    table = cone.table(points)
    rows, shortfall = cone.elimination.rows(table), cone.bounds[points.limits] - table @ start
    if not rows.size or not (shortfall > 0).any():
        return Candidate(start, NO_POINTS)
    # The step is at least as long as any one row asks for, and is seldom far longer.
    scale = float((shortfall / np.maximum(np.linalg.norm(rows, axis=1), 1.0)).max())
    multipliers = scale * shortest_step(rows, shortfall / scale)
    c = cone.stepped(start, multipliers @ rows)
    return Candidate(c, points._replace(weights=multipliers).where(multipliers > 0))


def fit_multipliers(cone: ConeProblem, c: Floats, candidates: Points) -> Points:
    """Few of the ``candidates``, with the μ ≥ 0 that best explain the gradient."""
    rows = cone.elimination.reduced(cone.table(candidates))
    if not rows.size:
        return NO_POINTS
    try:
        weights = nonnegative_fit(rows.T, cone.elimination.gradient(c))[0]
    except RuntimeError:
        return candidates
    return candidates._replace(weights=weights).where(weights > 0)


def merge(touches: Points, extrema: Points) -> Points:
    """One touch for those that straddle each extremum, at their mean weighted by multiplier."""
    apart = np.abs(touches.angles[:, None] - extrema.angles)
    # Angles differ by at most π, so 3π more rules out the other limits' extrema.
    nearest = (apart + 3 * PI * (touches.limits[:, None] != extrema.limits)).argmin(axis=1)
    count = len(extrema.angles)
    weights = np.bincount(nearest, touches.weights, count).astype(float)
    held = weights > 0
    merged = Points(extrema.angles, extrema.limits, weights).where(held)
    mean = np.bincount(nearest, touches.weights * touches.angles, count)[held] / merged.weights
    several = np.bincount(nearest, minlength=count)[held] > 1
    inside = (merged.angles > 0) & (merged.angles < PI)
    return merged._replace(angles=np.where(inside & several, snap(mean), merged.angles))


def newton(cone: ConeProblem, c: Floats, touches: Points) -> Candidate | None:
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
            return Candidate(c, touches, size)
        else:
            previous = size
    return None


def _newton_step(cone: ConeProblem, c: Floats, touches: Points) -> Candidate | None:
    """With ν = μ·δt the step is δc = Vᵀδμ + V′ᵀν − e, where e = c − z − Vᵀμ.

    It meets V δc = bound − q and V′δc + (q″/μ) ν = −q′. Those are the normal equations of a
    least-norm problem with the matrix [Vᵀ, V′ᵀ; 0, diag √(q″/μ)], which is solved by QR instead.
    q″/μ > 0 says that each touch is a minimum of the slack.
    """
    angles, limits, mu = touches
    count, moved_by = len(angles), cone.elimination.residual(c)
    if not 0 < count <= len(moved_by):
        return None
    inside = (angles > 0) & (angles < PI)
    values, slopes, curvatures = cone.with_slopes(touches)
    curvature = (curvatures @ c / mu)[inside]
    slopes = slopes[inside]
    table = np.vstack([values, slopes])
    rows = cone.elimination.rows(table)
    if not (curvature > 0).all():
        return None

    residual = moved_by - mu @ rows[:count]
    wanted = np.append(cone.bounds[limits], np.zeros(len(slopes))) - table @ c + rows @ residual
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
    c = cone.stepped(c, step)
    # Moving the points leaves an error Σ μ δt² φ″/2 in stationarity, and each derivative in θ
    # multiplies by at most the degree: so it is about Σ |ν| ‖φ′‖ δθ m.
    lengths = np.linalg.norm(rows[count:], axis=1)
    second_order = float(np.abs(change[count:]) @ lengths) * travel * len(cone.basis.orders)
    size = float(np.linalg.norm(step)) + second_order
    return Candidate(c, Points(moved, limits, mu + change[:count]), size)
