"""Linear inequalities. Each entry is its own margin, and nothing is rotated."""

import math

import numpy as np

from bernbench.judging.programs.reference.sparse.cones.family import Linearised, into_band
from bernbench.numerics.arithmetic import Floats


class LinearisedOrthant(Linearised):
    """Complementarity is s∘y = μ."""

    def __init__(self, s: Floats, y: Floats) -> None:
        self.s, self.y, self.of_ds, self.of_dy = s, y, y, s
        self.to_zero, self.entries = -s * y, np.zeros(0)

    def rotate(self, residual: Floats) -> Floats:
        return residual

    def unrotate(self, ds: Floats, dy: Floats) -> tuple[Floats, Floats]:
        return ds, dy

    def aim(self, target: float, ds: Floats, dy: Floats) -> Floats:
        return target + self.to_zero - ds * dy

    def reach(self, ds: Floats, dy: Floats) -> float:
        worst = min((ds / self.s).min(initial=0.0), (dy / self.y).min(initial=0.0))
        return -1 / worst if worst < 0 else math.inf

    def recentre(self, ds: Floats, dy: Floats, target: float) -> Floats:
        return into_band((self.s + ds) * (self.y + dy), target)
