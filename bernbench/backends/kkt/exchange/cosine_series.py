"""A Legendre series on [0, 1] as a cosine series in θ, where t = (1 + cos θ)/2.

Extrema are about evenly spaced in θ, and tables of values need no recurrence.
"""

import numpy as np
from numpy.polynomial import chebyshev

from bernbench.bases import matrices
from bernbench.caches import cached
from bernbench.numerics.arithmetic import EPS, Floats

# The fastest term, cos(mθ), has a period of 16 cells: a grid minimum is within Newton's reach.
_CELLS_PER_DEGREE = 8
# Rounding splits a root of multiplicity k by ε^(1/k), which is under this up to k = 8.
_NEARLY_REAL = 0.01
# Angles are multiples of this, so that kθ is exact (53 bits, less 12 for k < 4096/π) and
# cos(kθ) is right to rounding.
_QUANTUM = 2.0**-41
PI = float(np.round(np.pi / _QUANTUM) * _QUANTUM)


def snap(angles: Floats) -> Floats:
    """The nearest usable angles in [0, π]."""
    return np.minimum(np.maximum(np.rint(angles / _QUANTUM) * _QUANTUM, 0.0), PI)


class Cosines:
    """Tables for one degree."""

    def __init__(self, degree: int) -> None:
        self.orders = np.arange(degree + 1.0)
        self.from_legendre = matrices.legendre_cosines(degree)
        cells = _CELLS_PER_DEGREE * (degree + 1)
        self.spacing = np.pi / cells
        self.grid = snap(np.linspace(0, np.pi, cells + 1))

    def table(self, angles: Floats) -> Floats:
        """The orthonormal Legendre functions at ``angles``: shape (count, degree + 1)."""
        return np.cos(np.outer(angles, self.orders)) @ self.from_legendre

    def series(self, c: Floats, order: int = 0) -> Floats:
        """The cosine series of a positive multiple of the derivative of this order."""
        series = self.from_legendre @ c
        return np.append(chebyshev.chebder(series, order), np.zeros(order)) if order else series

    def minima(self, series: Floats) -> Floats:
        """The angles of the local minima that the grid reveals."""
        values = np.fft.rfft(series, 2 * len(self.grid) - 2).real
        # The series is even about both ends.
        padded = np.concatenate([values[1:2], values, values[-2:-1]])
        found = (values < padded[:-2]) & (values <= padded[2:])
        return self._descend(series, self.grid[found], steps=3)

    def critical_points(self, series: Floats) -> Floats:
        """The ends and every root of the derivative, as eigenvalues of its colleague matrix."""
        slope = chebyshev.chebder(series)
        roots = chebyshev.chebroots(chebyshev.chebtrim(slope, EPS * np.abs(slope).max()))
        angles = np.arccos(roots.real[(abs(roots.real) < 1) & (abs(roots.imag) < _NEARLY_REAL)])
        return np.concatenate([[0.0, PI], snap(angles), self._descend(series, angles, 2)])

    def _descend(self, series: Floats, angles: Floats, steps: int) -> Floats:
        """Newton's method on the derivative, θ ← θ − q′/q″, at most a grid cell a step."""
        first = self.orders * series
        second = self.orders * first
        for _ in range(steps):
            phases = np.outer(angles, self.orders)
            slope, curvature = -np.sin(phases) @ first, -np.cos(phases) @ second
            limit = np.abs(slope) / self.spacing + np.finfo(float).tiny
            at_end = (angles == 0) | (angles == PI)
            # An end that curves down has a minimum close by, but no slope to lead there.
            inward = np.where(curvature < 0, np.sign(angles - 1) * self.spacing / 2, 0.0)
            angles = angles - np.where(at_end, inward, slope / np.maximum(curvature, limit))
        return snap(angles)


cosines = cached(64)(Cosines)
