"""Exponential and power cones, as the points under the graph of a function g.

Both are {(p, q, r): p, q > 0 and r ≤ g(p, q)}, with g concave and g(tp, tq) = t·g(p, q). The power
cone has a second side, −r ≤ g. The margin is g − r on the nearer side. The barrier is

    f = −Σ over the sides of log(g ∓ r) − cₚ·log p − c_q·log q,

which has degree 3. Points are arrays of shape (3, cones), of float64 or, where so noted, of arb.
Nothing here depends on how steps are found.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from bernbench.numerics.arithmetic import Array, Floats, to_arb

_NEWTON_STEPS = 8
"""These bring either conjugate point to float64's rounding, from the first term of its series."""


class ConeSurface(ABC):
    """Some cones of one kind.

    Attributes:
        order: Which of a cone's three rows are p, q and r.
        is_two_sided: Whether −r ≤ g is required too.
        theta: The second derivative of g is −k·(dp/p − dq/q)², with k ∝ p^θ·q^(1−θ).
        weights: cₚ and c_q.
        centre: The point e with e = −∇f(e).
    """

    order: tuple[int, int, int]
    is_two_sided: bool
    theta: Floats | float
    weights: tuple[Floats | float, Floats | float]
    centre: Floats

    @abstractmethod
    def height(self, p: Array, q: Array) -> Array:
        """g, in either arithmetic."""

    @abstractmethod
    def derivatives(self, p: Floats, g: Floats) -> tuple[Floats, Floats, Floats]:
        """p·∂g/∂p, q·∂g/∂q, and the k of ``theta``."""

    @abstractmethod
    def below_tangent(self, p: Floats, g: Floats, rho: Floats) -> Floats:
        """How far g(p(1 + ρ), q) lies below the tangent plane at (p, q), to within eps·ρ."""

    @abstractmethod
    def from_dual(self, y: Array) -> Array:
        """The linear map that takes the dual cone onto the cone, in either arithmetic."""

    @abstractmethod
    def conjugate(self, y: Floats, margin: Floats) -> tuple[Floats, Floats]:
        """The point s with −∇f(s) = y, and its margin. ``margin`` is that of ``from_dual(y)``."""

    @abstractmethod
    def other_ways_in(self, point: Floats, deficit: Floats) -> Floats:
        """The least change of p or q that makes up for a margin of −deficit."""

    @abstractmethod
    def has_on_its_face(self, point: Floats) -> Array:
        """Whether a point with p ≤ 0 or q ≤ 0 is in the closed cone."""

    def margin(self, point: Array) -> Floats:
        """Of a point in either arithmetic. Where g is not defined, 0 in the cone and else −∞."""
        p, q, r = point
        margin = (self.height(p, q) - (abs(r) if self.is_two_sided else r)).astype(float)
        rough = point.astype(float)
        on_face = np.where(self.has_on_its_face(rough), 0.0, -np.inf)
        return np.where((rough[:2] > 0).all(axis=0), margin, on_face)

    def distance(self, point: Array) -> Floats:
        """A change of the entries of a point of arb that puts it in the closed cone.

        p and q are first raised above 0, if need be. Then one entry moves, whichever moves least.
        """
        rough = point.astype(float)
        raised = np.maximum(-rough[:2], 0.0).sum(axis=0)
        point, is_raised = point.copy(), rough[:2] <= 0
        rough[:2][is_raised] = np.finfo(float).tiny
        point[:2][is_raised] = to_arb(rough[:2][is_raised])
        deficit = np.maximum(-self.margin(point), 0.0)
        return raised + np.fmin(deficit, self.other_ways_in(rough, deficit))


class Exponential(ConeSurface):
    """g = p·log(q/p). A cone's rows (x, y, z) are (r, p, q)."""

    order, is_two_sided, theta, weights = (1, 2, 0), False, 1.0, (1.0, 1.0)

    def __init__(self, count: int) -> None:
        self.centre = np.tile(
            [[0.805102001584795], [1.290927709856958], [-0.827838399065679]], count
        )

    def height(self, p: Array, q: Array) -> Array:
        return p * np.log(q / p)

    def derivatives(self, p: Floats, g: Floats) -> tuple[Floats, Floats, Floats]:
        return g - p, p, p

    def below_tangent(self, p: Floats, g: Floats, rho: Floats) -> Floats:
        return p * ((1 + rho) * np.log1p(rho) - rho)

    def from_dual(self, y: Array) -> Array:
        return np.array([-y[2], y[1], y[2] - y[0]])

    def conjugate(self, y: Floats, margin: Floats) -> tuple[Floats, Floats]:
        # The margin of s is −1/y_r. Its ratio t to p has t + log(1 + t) = margin/−y_r.
        own = -1 / y[2]
        t = margin * own / 2
        for _ in range(_NEWTON_STEPS):
            t -= (t + np.log1p(t) - margin * own) * (1 + t) / (2 + t)
        p, q = own / t, (1 + t) / (t * y[1])
        return np.array([p, q, self.height(p, q) - own]), own

    def has_on_its_face(self, point: Floats) -> Array:
        p, q, r = point
        return (p == 0) & (q >= 0) & (r <= 0)

    def other_ways_in(self, point: Floats, deficit: Floats) -> Floats:
        p, _, r = point
        onto_the_face = p + np.maximum(r, 0.0)
        return np.fmin(np.exp(np.log(p) + r / p) * -np.expm1(-deficit / p), onto_the_face)


class Power(ConeSurface):
    """g = p^α·q^(1−α). A cone's rows (x, y, z) are (p, q, r)."""

    order, is_two_sided = (0, 1, 2), True

    def __init__(self, exponents: Sequence[float]) -> None:
        self.theta = self._alpha = alpha = np.array(exponents, dtype=float)
        self.weights = 1 - alpha, alpha
        self.centre = np.sqrt([1 + alpha, 2 - alpha, 0 * alpha])

    def _exponents(self, like: Array) -> tuple[Array, Array]:
        """α and 1 − α in the arithmetic of ``like``, since float64 rounds the second."""
        alpha = to_arb(self._alpha) if like.dtype == object else self._alpha
        return alpha, 1 - alpha

    def height(self, p: Array, q: Array) -> Array:
        return q * (p / q) ** self._exponents(p)[0]

    def derivatives(self, p: Floats, g: Floats) -> tuple[Floats, Floats, Floats]:
        alpha, beta = self._exponents(p)
        return alpha * g, beta * g, alpha * beta * g

    def below_tangent(self, p: Floats, g: Floats, rho: Floats) -> Floats:
        return g * (self._alpha * rho - np.expm1(self._alpha * np.log1p(rho)))

    def from_dual(self, y: Array) -> Array:
        alpha, beta = self._exponents(y)
        return np.array([y[0] / alpha, y[1] / beta, y[2]])

    def conjugate(self, y: Floats, margin: Floats) -> tuple[Floats, Floats]:
        # With t = 1 − r²/g² for s, and m the same for y's image, 1 − t = (1 − m)·exp(L(t)), where
        # L = 2α·log(1 + βt/2α) + 2β·log(1 + αt/2β).
        alpha, beta = self._exponents(y)
        g = margin + np.abs(y[2])
        m, rest = margin * (g + np.abs(y[2])) / g**2, (y[2] / g) ** 2
        t = m / 2
        for _ in range(_NEWTON_STEPS):
            first, second = beta * t / (2 * alpha), alpha * t / (2 * beta)
            grown = np.expm1(2 * alpha * np.log1p(first) + 2 * beta * np.log1p(second))
            slope = 1 + rest * (1 + grown) * (beta / (1 + first) + alpha / (1 + second))
            t += (m - t - rest * grown) / slope
        p, q = (2 * alpha / t + beta) / y[0], (2 * beta / t + alpha) / y[1]
        own = self.height(p, q)
        r = -y[2] * t * own**2 / 2
        return np.array([p, q, r]), t * own**2 / (own + np.abs(r))

    def has_on_its_face(self, point: Floats) -> Array:
        p, q, r = point
        return (p >= 0) & (q >= 0) & (r == 0)

    def other_ways_in(self, point: Floats, deficit: Floats) -> Floats:
        p, q, r = point
        alpha, beta = self._exponents(p)
        # Each is the entry that would do, times the share of it that is missing.
        short, log_r = np.log1p(-np.minimum(deficit / np.abs(r), 1.0)), np.log(np.abs(r))
        by_p = np.exp((log_r - beta * np.log(q)) / alpha) * -np.expm1(short / alpha)
        by_q = np.exp((log_r - alpha * np.log(p)) / beta) * -np.expm1(short / beta)
        return np.fmin(by_p, by_q)
