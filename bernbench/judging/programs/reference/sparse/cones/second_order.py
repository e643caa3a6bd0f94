"""Second-order cones of any sizes, with Nesterov and Todd's scaling.

For a cone of rows (t, u), H = η²(2wwᵀ − J) with J = diag(1, −I) and wᵀJw = 1. Let a be the unit
vector along w's tail. The eigenvalues are η²(w₀ + ‖w₁‖)^±2 on (1, ±a)/√2, and η² on all that is
orthogonal to those two. A basis of that rest would be dense. But its part of a step's cost is
min over p of ‖du + p·a‖²/η², so the tail's rows stay as they are and gain one variable p.

A cone of n rows thus has n + 1 rotated ones. All the (1, a) come first, then the (1, −a), and then
the tails.
"""

import math
from collections.abc import Sequence

import numpy as np

from bernbench.judging.programs.reference.sparse.cones.family import (
    Family,
    Linearised,
    Margins,
    Pattern,
    into_band,
)
from bernbench.numerics.arithmetic import Array, Floats

_HALF_ROOT = math.sqrt(0.5)


class SecondOrderCones(Family):
    """The margin of (t, u) is t − ‖u‖.

    Attributes:
        heads: The row of each cone's t.
        tails: All other rows.
        cone_of: The cone of each row.
    """

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes, self.degree = np.array(sizes), len(sizes)
        count, total = len(sizes), sum(sizes)
        self.heads = np.cumsum(self.sizes) - self.sizes
        self.cone_of = np.repeat(np.arange(count), self.sizes)
        self.centre = np.zeros(total)
        self.centre[self.heads] = 1.0
        self.tails = np.flatnonzero(self.centre == 0)
        every, of_tails = np.arange(total), 2 * count + np.arange(self.tails.size)
        self.pattern = Pattern(
            np.concatenate([self.cone_of, count + self.cone_of, of_tails, of_tails]),
            np.concatenate([every, every, self.tails, total + self.cone_of[self.tails]]),
            total + count,
            auxiliary=count,
        )

    def tail_dot(self, first: Array, second: Array) -> Array:
        """For each cone, the product of two vectors without their heads."""
        products = first * second
        products[self.heads] *= 0
        return self.sums(products)

    def tail_norm(self, vector: Array) -> Array:
        """‖u‖ for each cone."""
        return np.sqrt(self.tail_dot(vector, vector))

    def joined(self, heads: Floats, tails: Floats) -> Floats:
        """``tails``, a new array with an entry for every row, with these heads put in."""
        tails[self.heads] = heads
        return tails

    def product(self, first: Floats, second: Floats) -> Floats:
        """Jordan's: (t, u)∘(t′, u′) = (tt′ + uᵀu′, tu′ + t′u)."""
        t, other = first[self.heads][self.cone_of], second[self.heads][self.cone_of]
        return self.joined(self.sums(first * second), t * second + other * first)

    def margin(self, vector: Array, dual: bool = False) -> Floats:
        return (vector[self.heads] - self.tail_norm(vector)).astype(float)

    def margin_after(self, vector: Floats, margin: Floats, step: Floats, dual: bool) -> Floats:
        both = self.tail_norm(vector) + self.tail_norm(vector + step)
        growth = self.tail_dot(2 * vector + step, step) / np.where(both > 0, both, 1.0)
        return margin + step[self.heads] - growth

    def distance(self, vector: Array) -> Floats:
        return np.maximum(-self.margin(vector), 0.0)

    def linearised(self, s: Floats, y: Floats, margins: Margins) -> Linearised:
        return _NesterovTodd(self, s, y, margins)


class _NesterovTodd(Linearised):
    """With W² = H and λ = W⁻¹s = Wy, complementarity is λ∘λ = μe."""

    def __init__(self, cones: SecondOrderCones, s: Floats, y: Floats, margins: Margins) -> None:
        self._cones, heads, each = cones, cones.heads, cones.cone_of
        # √(t² − ‖u‖²), by which s and y are normalised.
        of_s = np.sqrt(margins.primal * (s[heads] + cones.tail_norm(s)))
        of_y = np.sqrt(margins.dual * (y[heads] + cones.tail_norm(y)))
        s, y = s / of_s[each], y / of_y[each]
        gamma = np.sqrt((1 + np.maximum(margins.gap / (of_s * of_y), 1.0)) / 2)
        w = (s - y) / (2 * gamma[each])
        length = cones.tail_norm(w)
        # Where w has no tail H is a multiple of I, and any axis serves.
        w[heads[(length == 0) & (cones.sizes > 1)] + 1] = 1.0
        self._axis = cones.joined(0 * length, w / np.where(length > 0, length, 1.0)[each])

        eta, stretch = np.sqrt(of_s / of_y), np.hypot(1, length) + length
        self.of_dy = np.concatenate([eta * stretch, eta / stretch, eta[each[cones.tails]]])
        self.of_ds = 1 / self.of_dy
        mixed = (gamma + y[heads])[each] * s + (gamma + s[heads])[each] * y
        self._unit_lambda = cones.joined(gamma, mixed / (s[heads] + y[heads] + 2 * gamma)[each])
        self._size = np.sqrt(of_s * of_y)[each]
        self._lambda = self._size * self._unit_lambda
        self.to_zero = -self.rotate(self._lambda)
        self.s, self.y = -self.to_zero * self.of_dy, -self.to_zero * self.of_ds
        plus, minus = (_HALF_ROOT * (cones.centre + sign * self._axis) for sign in (1, -1))
        tails = cones.tails
        self.entries = np.concatenate([plus, minus, np.ones(tails.size), self._axis[tails]])

    def rotate(self, residual: Floats) -> Floats:
        cones = self._cones
        head, along = residual[cones.heads], cones.sums(self._axis * residual)
        rest = (residual - along[cones.cone_of] * self._axis)[cones.tails]
        return np.concatenate([_HALF_ROOT * (head + along), _HALF_ROOT * (head - along), rest])

    def _back(self, rotated: Floats) -> Floats:
        """Tᵀ·rotated, which drops the tails' part along the axis."""
        cones, count = self._cones, self._cones.degree
        plus, minus, vector = rotated[:count], rotated[count : 2 * count], np.zeros(self._axis.size)
        vector[cones.tails] = rotated[2 * count :]
        vector -= cones.sums(self._axis * vector)[cones.cone_of] * self._axis
        vector += (_HALF_ROOT * (plus - minus))[cones.cone_of] * self._axis
        return cones.joined(_HALF_ROOT * (plus + minus), vector)

    def unrotate(self, ds: Floats, dy: Floats) -> tuple[Floats, Floats]:
        return self._back(ds), self._back(dy)

    def _steps_of_lambda(self, ds: Floats, dy: Floats) -> tuple[Floats, Floats]:
        """W⁻¹ds and W·dy."""
        return self._back(self.of_ds * ds), self._back(self.of_dy * dy)

    def _change(self, product: Floats) -> Floats:
        """The rotated z with λ∘z = product."""
        cones, unit, each = self._cones, self._unit_lambda, self._cones.cone_of
        head = unit[cones.heads] * product[cones.heads] - cones.tail_dot(unit, product)
        z = cones.joined(head, (product - head[each] * unit) / unit[cones.heads][each])
        return self.rotate(z / self._size)

    def aim(self, target: float, ds: Floats, dy: Floats) -> Floats:
        second_order = self._cones.product(*self._steps_of_lambda(ds, dy))
        return self.to_zero + self._change(target * self._cones.centre - second_order)

    def reach(self, ds: Floats, dy: Floats) -> float:
        cones, unit, worst = self._cones, self._unit_lambda, 0.0
        for step in self._steps_of_lambda(ds, dy):
            # The Lorentz transformation that takes λ to e takes the step to (head, tail).
            step = step / self._size
            head = unit[cones.heads] * step[cones.heads] - cones.tail_dot(unit, step)
            share = (head + step[cones.heads]) / (unit[cones.heads] + 1)
            tail = step - share[cones.cone_of] * unit
            worst = max(worst, (cones.tail_norm(tail) - head).max())
        return 1 / worst if worst > 0 else math.inf

    def recentre(self, ds: Floats, dy: Floats, target: float) -> Floats:
        cones = self._cones
        product = cones.product(*(self._lambda + step for step in self._steps_of_lambda(ds, dy)))
        head, length = product[cones.heads], cones.tail_norm(product)
        upper, lower = into_band(head + length, target), into_band(head - length, target)
        share = (upper - lower) / (2 * np.where(length > 0, length, 1.0))
        return self._change(cones.joined((upper + lower) / 2, share[cones.cone_of] * product))
