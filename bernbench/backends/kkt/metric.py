"""Coordinates w = Rc in which a fit to data is a nearest-point problem, as L2 is in c itself."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, svdvals
from scipy.linalg.lapack import dtrtrs

from bernbench.bases.arithmetic import Floats
from bernbench.bases.domain import EPS

# A multiplier this many times the gradient's rounding cannot be released by it.
_FIRMLY_HELD = 1e4


@dataclass(frozen=True)
class Metric:
    """R = ``factor``, None for the identity. With ``mass``, w₀ is held at 0 and is left out."""

    factor: Floats | None
    mass: bool

    def free(self, table: Floats) -> Floats:
        """Rows that act on c, as rows that act on the entries of w that may change."""
        if self.factor is not None and table.size:
            table = dtrtrs(self.factor, table.T, trans=1)[0].T
        return table[..., int(self.mass) :]

    def reduced(self, table: Floats) -> Floats:
        """Rows that act on c, as rows that act on the entries of c that mass leaves free."""
        if self.factor is not None and self.mass:
            table = table - table[..., :1] * self.factor[0]
        return table[..., int(self.mass) :]

    def measure(self, c: Floats) -> Floats:
        """Rc."""
        return c if self.factor is None else self.factor @ c

    def step(self, change: Floats) -> Floats:
        """The δc for a change in the free entries of w."""
        change = np.append(0.0, change) if self.mass else change
        return change if self.factor is None else dtrtrs(self.factor, change)[0]

    def with_mass(self, c: Floats) -> Floats:
        """c with the constant term that makes w₀ = 0, if the mass is held."""
        if self.factor is None or not self.mass:
            return c
        return np.append(-self.factor[0, 1:] @ c[1:], c[1:])

    def rounding(
        self, c: Floats, residual: float, rows: Floats | None = None, weights: Floats | None = None
    ) -> float:
        """An estimate of how far rounding R moves the optimum Rc: ε‖R‖(‖c‖ + ‖residual‖/σ).

        σ is R's least singular value on the c that the active ``rows`` leave free. Only rows whose
        multipliers, ``weights``, are far above that rounding count as active.
        """
        if self.factor is None:
            return 0.0
        factor, error = self.factor, EPS * float(np.linalg.norm(self.factor, 2))
        if rows is not None and weights is not None and len(rows):
            lengths = np.linalg.norm(rows, axis=1)
            held = np.abs(weights) * lengths > _FIRMLY_HELD * error * residual
            if held.any():
                factor = factor @ null_space(rows[held] / lengths[held, None], math.sqrt(EPS))
        least = float(svdvals(factor)[-1]) if factor.size else math.inf
        return error * (float(np.linalg.norm(c)) + (residual / least if least else math.inf))
