"""The inverse of a monotone curve on an interval."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bernbench.errors import InvalidProblem
from bernbench.numerics.arithmetic import EPS, Array, Floats

_WOBBLE = 1e-8
"""A curve counts as monotone if it turns back by less than this share of its range."""
_HALVINGS = 100
"""Bisection then has x to the last bit, unless that is within 1e-14 of the domain from 0."""


class Monotone(NamedTuple):
    """A curve that goes from ``values[0]`` at ``ends[0]`` to ``values[1]`` at ``ends[1]``.

    ``sign`` is 1 if it rises and −1 if it falls. A difference in value up to ``noise`` is none.
    """

    curve: Callable[[Floats], Floats]
    ends: Floats
    values: Floats
    sign: float
    noise: float

    @staticmethod
    def checked(curve: Callable[[Floats], Floats], x: Floats) -> "Monotone":
        """``x`` are its ends and all the points at which it may turn, in order."""
        values = curve(x)
        sign = 1.0 if values[-1] >= values[0] else -1.0
        noise = _WOBBLE * np.ptp(values) + 64 * EPS * np.abs(values).max()
        fallen = np.maximum.accumulate(sign * values) - sign * values
        if not fallen.max() <= noise < np.ptp(values):
            fault = f"turns back by {fallen.max():.3g} near x = {x[fallen.argmax()]:.6g}"
            fault = fault if fallen.max() > noise else "is constant"
            raise InvalidProblem(
                f"This curve has no inverse: it {fault}. "
                "Fit it with shape='increasing' or 'decreasing'."
            )
        return Monotone(curve, x[[0, -1]], values[[0, -1]], sign, float(noise))

    def misses(self, y: Floats) -> Array:
        """True for each y that it does not reach."""
        return np.asarray(
            (y < self.values.min() - self.noise) | (y > self.values.max() + self.noise)
        )

    def bisect(self, y: Floats) -> Floats:
        """The first x at which it has each value, or the nearest value that it reaches."""
        (start, end), (least, most) = self.ends, self.sign * self.values
        wanted = np.clip(self.sign * y, least, most)
        low, high = np.full(wanted.shape, start), np.where(wanted <= least, start, end)
        for _ in range(_HALVINGS):
            middle = low + (high - low) / 2
            if ((middle == low) | (middle == high)).all():
                break
            is_short = self.sign * self.curve(middle) < wanted
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return np.where(np.isnan(wanted), np.nan, high)

    def nearest_end(self, y: Floats) -> Floats:
        """For values that it does not reach, the end that comes nearest."""
        return self.ends[self._side(y)]

    def along_tangent(self, y: Floats, slopes: Floats) -> Floats:
        """Where the tangent at that end reaches them. NaN if that end's slope is 0."""
        is_flat = self.sign * slopes * np.ptp(self.ends) <= self.noise
        side = self._side(y)
        return self.ends[side] + (y - self.values[side]) / np.where(is_flat, np.nan, slopes)[side]

    def _side(self, y: Floats) -> Array:
        return np.asarray(self.sign * y > self.sign * self.values[0], dtype=int)
