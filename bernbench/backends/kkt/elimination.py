"""Eliminates the equalities for the in-house solvers, and makes the metric Euclidean.

Ec = e fixes some coefficients, the pivots, in terms of the free ones u: c[pivots] = values − Tu.
Then ‖Rc − z‖² is ‖Su − t‖² plus a constant, with S triangular. In the coordinates w = Su the
problem is to find the point nearest t.
"""

import math

import numpy as np
from scipy.linalg import null_space, qr, svdvals
from scipy.linalg.lapack import dtrtrs

from bernbench.numerics.arithmetic import EPS, Floats
from bernbench.numerics.flat import reduced_echelon

_FIRMLY_HELD = 1e4
"""A multiplier this many times the gradient's rounding cannot be released by that rounding."""


class Elimination:
    """Takes R = ``metric``, which is None for the identity, z, and independent rows E.

    ``sizes`` choose the pivots, as in ``reduced_echelon``.

    Attributes:
        pivots: The coefficients that the equalities fix.
        free: The others.
        coupling: T.
        factor: S, or None for the identity.
        target: t.
        start: The c that is nearest z and meets the equalities.
    """

    def __init__(
        self,
        metric: Floats | None,
        z: Floats,
        rows: Floats,
        values: Floats,
        sizes: Floats | float | None = None,
    ) -> None:
        self.metric, self.size, self._equalities = metric, len(z), rows
        self.pivots, solved = reduced_echelon(np.column_stack([rows, values]), sizes)
        self.free: slice | np.ndarray = slice(len(rows), None)
        if self.pivots != list(range(len(rows))):
            self.free = np.delete(np.arange(self.size), self.pivots)
        self.coupling, self.values = solved[:, :-1][:, self.free], solved[:, -1]
        self.is_coupled = bool(self.coupling.any())
        self.factor, self.target = metric, z[self.free]
        if self.is_coupled or (self.pivots and metric is not None):
            whole = np.eye(self.size) if metric is None else metric
            system = np.column_stack([self.reduced(whole), z - whole[:, self.pivots] @ self.values])
            # With the pivots' rows last, the rest are triangular already and keep their digits.
            system = np.vstack([system[self.free], system[self.pivots]])
            triangle = qr(system, mode="r", check_finite=False)[0][: len(self.target)]
            self.factor, self.target = triangle[:, :-1], triangle[:, -1]
        self.start = self.restored(self.step(self.target))

    def reduced(self, table: Floats) -> Floats:
        """Rows that act on c, as rows that act on a change in u."""
        if self.is_coupled:
            return table[..., self.free] - table[..., self.pivots] @ self.coupling
        return table[..., self.free]

    def rows(self, table: Floats) -> Floats:
        """Rows that act on c, as rows that act on a change in w."""
        table = self.reduced(table)
        if self.factor is None or not table.size:
            return table
        return dtrtrs(self.factor, table.T, trans=1)[0].T

    def direction(self, change: Floats) -> Floats:
        """The change in c for a change in u, or for each column of changes."""
        if not self.pivots:
            return change
        whole = np.zeros((self.size, *change.shape[1:]))
        whole[self.free], whole[self.pivots] = change, -self.coupling @ change
        return whole

    def step(self, change: Floats) -> Floats:
        """The change in c for a change in w, or for each column of changes."""
        if self.factor is not None and change.size:
            change = dtrtrs(self.factor, change)[0]
        return self.direction(change)

    def restored(self, c: Floats) -> Floats:
        """c with the pivots that meet the equalities."""
        if not self.pivots:
            return c
        c = c.copy()
        c[self.pivots] = self.values - self.coupling @ c[self.free]
        return c

    def residual(self, c: Floats) -> Floats:
        """Su − t."""
        return (c[self.free] if self.factor is None else self.factor @ c[self.free]) - self.target

    def gradient(self, c: Floats) -> Floats:
        """The gradient of ½‖Su − t‖² in u."""
        return self.residual(c) if self.factor is None else self.residual(c) @ self.factor

    def length(self, change: Floats) -> float:
        """The norm of a change in c, in the metric."""
        return float(np.linalg.norm(change if self.metric is None else self.metric @ change))

    def rounding(self, c: Floats, residual: float, rows: Floats, multipliers: Floats) -> float:
        """An estimate of how far rounding R moves the optimum Rc: ε‖R‖(‖c‖ + ‖residual‖/σ).

        σ is R's least singular value on the c that the equalities and the active ``rows`` leave
        free. Only rows whose multipliers are far above that rounding count as active.
        """
        assert self.metric is not None
        factor, error = self.metric, EPS * float(np.linalg.norm(self.metric, 2))
        pulls = np.abs(multipliers) * np.linalg.norm(rows, axis=1)
        held = np.vstack([self._equalities, rows[pulls > _FIRMLY_HELD * error * residual]])
        if len(held) and len(self.target):
            normals = held / np.linalg.norm(held, axis=1, keepdims=True)
            factor = factor @ null_space(normals, math.sqrt(EPS))
        least = float(svdvals(factor)[-1]) if factor.size and len(self.target) else math.inf
        return error * (float(np.linalg.norm(c)) + (residual / least if least else math.inf))
