"""Exponential or power cones, with Dahl and Andersen's primal–dual scaling and corrector.

The barrier's Hessian has eigenvalues from 1 to 1/μ², so all is done in coordinates in which nothing
cancels. At a point (p, q, r) with the margin ψ, those of a step d are

    n = ∇ψᵀd/ψ,    e = dp/p − dq/q,    b = dq/q.

The point itself is (1, 0, 1). Multipliers have the dual coordinates, so that yᵀd stays as it is.
"""

import numpy as np

from bernbench.judging.programs.reference.sparse.cones import triples
from bernbench.judging.programs.reference.sparse.cones.family import (
    Family,
    Linearised,
    Margins,
    Pattern,
)
from bernbench.judging.programs.reference.sparse.cones.surfaces import ConeSurface
from bernbench.judging.programs.reference.sparse.cones.triples import (
    cross,
    dot,
    inverse,
    times,
    transpose_times,
)
from bernbench.numerics.arithmetic import Array, Floats

_CENTRAL = 1e-8
"""A cone whose distance² from its central path is below this has only rounding as its direction."""
_REACH_TOLERANCE = 2e-3
"""The share to which the way to the boundary is found by bisection."""
_MOST_BISECTIONS = 40

_N, _E, _B = np.eye(3)[:, :, None]


class Nonsymmetric(Family):
    """The cones of one surface. Their rotated rows are all the first ones, then the second, …"""

    def __init__(self, surface: ConeSurface) -> None:
        count = surface.centre.shape[1]
        self.surface, self.sizes, self.degree = surface, np.full(count, 3), 3 * count
        self._index = np.array(surface.order)[:, None] + 3 * np.arange(count)
        self.centre = self.as_rows(surface.centre)
        rows, columns = np.broadcast_arrays(np.arange(3 * count).reshape(3, 1, -1), self._index)
        self.pattern = Pattern(rows.ravel(), columns.ravel(), 3 * count)

    def as_points(self, vector: Array, dual: bool = False) -> Array:
        """(p, q, r) for each cone. A dual vector is mapped into the cone itself."""
        points = vector[self._index]
        return self.surface.from_dual(points) if dual else points

    def as_rows(self, points: Floats) -> Floats:
        """The inverse of ``as_points``."""
        vector = np.empty(points.size)
        vector[self._index] = points
        return vector

    def margin(self, vector: Array, dual: bool = False) -> Floats:
        return self.surface.margin(self.as_points(vector, dual))

    def margin_after(self, vector: Floats, margin: Floats, step: Floats, dual: bool) -> Floats:
        at = _Point(self.surface, self.as_points(vector, dual), margin)
        step = self.as_points(step, dual)
        return at.margin_after(times(at.coordinates, step), step[2])

    def distance(self, vector: Array) -> Floats:
        return self.surface.distance(self.as_points(vector))

    def linearised(self, s: Floats, y: Floats, margins: Margins) -> Linearised:
        return _DahlAndersen(self, s, y, margins)


class _Point:
    """Interior points, with the matrices that give a step's ``coordinates`` (n, e, b)."""

    def __init__(self, surface: ConeSurface, point: Floats, margin: Floats) -> None:
        self.surface, self.margin = surface, margin
        self.p, self.q, self.r = p, q, r = point
        self.side = np.where(surface.is_two_sided & (r < 0), -1.0, 1.0)
        self.g = surface.height(p, q)
        self.by_p, by_q, self.k = surface.derivatives(p, self.g)
        normal, zero = np.array([self.by_p / p, by_q / q, -self.side]), np.zeros(p.size)
        self.coordinates = np.array([normal / margin, [1 / p, -1 / q, zero], [zero, 1 / q, zero]])

    def margin_after(self, step: Floats, dr: Floats) -> Floats:
        """The margin after a step that has these coordinates, and changes r by ``dr``."""
        n, e, b = step
        curved = (1 + b) * self.surface.below_tangent(self.p, self.g, e / (1 + b))
        margin = self.margin * (1 + n) - curved
        if self.surface.is_two_sided:
            margin += 2 * np.minimum(self.side * (self.r + dr), 0.0)
        return margin

    def reach(self, step: Floats, most: float) -> float:
        """How much of a step of (p, q, r) stays inside, if that is less than ``most``."""
        n, e, b = local = times(self.coordinates, step)
        # The margin is concave, so it ends no later than its tangent does.
        worst = min(n.min(), b.min(), (b + e).min(), -1 / most)
        inside, outside = 0.0, -1 / worst
        trial = outside * (1 - _REACH_TOLERANCE / 2)
        for _ in range(_MOST_BISECTIONS):
            if (self.margin_after(trial * local, trial * step[2]) > 0).all():
                inside = trial
            else:
                outside = trial
            if outside - inside <= _REACH_TOLERANCE * outside:
                break
            trial = (inside + outside) / 2
        return inside


class _Barrier:
    """The derivatives of f at a point, in its coordinates.

    Each logarithm in f has a slope ℓ, a linear form of the step. A side's has a curvature too.
    """

    def __init__(self, at: _Point) -> None:
        self._theta, (of_p, of_q) = at.surface.theta, at.surface.weights
        ones = np.ones(at.p.size)
        self._sides = [(_N * ones, at.k / at.margin)]
        if at.surface.is_two_sided:
            far = at.g + np.abs(at.r)
            self._sides.append((np.array([-at.margin, 2 * at.by_p, 2 * at.g]) / far, at.k / far))
        sides = [slope for slope, _ in self._sides]
        self._slopes = np.array([(_E + _B) * ones, _B * ones, *sides])
        self._weights = np.array([of_p * ones, of_q * ones, *[ones] * len(sides)])
        weighted = self._weights[:, None] * self._slopes
        self.descent = weighted.sum(axis=0)
        self.hessian = np.einsum("kin,kjn->ijn", weighted, self._slopes)
        self.hessian[1, 1] += sum(curvature for _, curvature in self._sides)
        self.inverse_hessian = inverse(self.hessian)

    def second_order(self, u: Floats, v: Floats) -> Floats:
        """−½∇³f[u, v]."""
        slopes = self._slopes
        total = transpose_times(slopes, self._weights * times(slopes, u) * times(slopes, v))
        for slope, curvature in self._sides:
            form = slope + _B + (2 - self._theta) / 3 * _E
            mixed = dot(form, u) * v[1] + dot(form, v) * u[1]
            total += curvature / 2 * (u[1] * v[1] * form + mixed * _E)
        return total


class _DahlAndersen(Linearised):
    """Complementarity is y = −μ∇f(s). H⁻¹ = CᵀC in a step's coordinates."""

    def __init__(self, cones: Nonsymmetric, s: Floats, y: Floats, margins: Margins) -> None:
        self._cones, surface = cones, cones.surface
        self._primal = at = _Point(surface, cones.as_points(s), margins.primal)
        self._dual = _Point(surface, cones.as_points(y, dual=True), margins.dual)
        self._barrier = _Barrier(at)
        factor = triples.triangular_factor(self._secant_rows(cones.as_points(y), margins))
        in_own_rows = np.einsum("ijn,jkn->ikn", factor, at.coordinates)
        rows, self._factor = triples.with_orthogonal_rows(in_own_rows, factor)
        lengths = np.sqrt(np.square(rows).sum(axis=1))
        self._rotation = rows / lengths[:, None]
        self._unrotation, self._unfactor = inverse(self._rotation), inverse(self._factor)
        self.of_ds, self.of_dy = lengths.ravel(), 1 / lengths.ravel()
        self.to_zero = -(self._factor[:, 0] + self._factor[:, 2]).ravel()
        self.s, self.y = -self.to_zero * self.of_dy, -self.to_zero * self.of_ds
        self.entries = self._rotation.ravel()

    def _shadow(self, y: Floats, margin: Floats) -> Floats:
        """The coordinates of the s̃ with −∇f(s̃) = y."""
        at = self._primal
        (p, q, r), own = at.surface.conjugate(y, margin)
        if at.surface.is_two_sided:
            own = own - 2 * np.minimum(at.side * r, 0.0)
        e, b = p / at.p - q / at.q, q / at.q
        return np.array([(own + b * at.surface.below_tangent(at.p, at.g, e / b)) / at.margin, e, b])

    def _secant_rows(self, y: Floats, margins: Margins) -> Floats:
        """A factor of the BFGS update of μ∇²f that takes s to y, and s̃ to ỹ = −∇f(s)."""
        at, barrier, gap, mu = self._primal, self._barrier, margins.gap, margins.gap / 3
        shadow, pull = self._shadow(y, margins.dual), at.side * y[2]
        s = (_N + _B) * np.ones(gap.size)
        y = np.array([-pull * at.margin, at.p * y[0] + pull * at.by_p, gap + pull * at.margin])
        off_s, off_y = s - mu * shadow, y - mu * barrier.descent
        # On the central path the second condition says nothing, and any that μ∇²f meets will do.
        is_central = ~(dot(off_s, off_y) > _CENTRAL * gap)
        off_s = np.where(is_central, _E, off_s)
        off_s = off_s - dot(y, off_s) / gap * s
        off_y = np.where(is_central, mu * times(barrier.hessian, off_s), off_y)
        off_y = off_y - dot(s, off_y) / gap * y
        rest = cross(s, off_s)
        of_rest = dot(rest, times(barrier.inverse_hessian, rest)) / mu
        return np.array([y, off_y, rest]) / np.sqrt([gap, dot(off_s, off_y), of_rest])[:, None]

    def rotate(self, residual: Floats) -> Floats:
        return times(self._rotation, self._cones.as_points(residual)).ravel()

    def unrotate(self, ds: Floats, dy: Floats) -> tuple[Floats, Floats]:
        return (
            self._cones.as_rows(times(self._unrotation, ds.reshape(3, -1))),
            self._cones.as_rows(transpose_times(self._rotation, dy.reshape(3, -1))),
        )

    def aim(self, target: float, ds: Floats, dy: Floats) -> Floats:
        barrier = self._barrier
        ds = times(self._unfactor, (self.of_ds * ds).reshape(3, -1))
        dy = transpose_times(self._factor, (self.of_dy * dy).reshape(3, -1))
        second_order = barrier.second_order(ds, times(barrier.inverse_hessian, dy))
        wanted = target * barrier.descent - second_order
        return self.to_zero + transpose_times(self._unfactor, wanted).ravel()

    def reach(self, ds: Floats, dy: Floats) -> float:
        ds, dy = self.unrotate(ds, dy)
        primal = self._primal.reach(self._cones.as_points(ds), 2.0)
        return primal and self._dual.reach(self._cones.as_points(dy, dual=True), primal)
