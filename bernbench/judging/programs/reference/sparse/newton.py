"""One step of Mehrotra's predictor–corrector method, in float64.

    [P + ρI    Aᵀ        ] [dx]   [−dual residual                  ]
    [A         −S/Y − δI ] [dy] = [−primal residual − (change of sy)/y]

ρ and δ are proximal weights. They keep the matrix regular and shorten the step, but are no part of
the residuals, so they do not move the optimum.
"""

import math

import numpy as np

from bernbench.judging.programs.reference.sparse.exact import ExactPoint, Move
from bernbench.judging.programs.reference.sparse.factors import Factoriser, Solve
from bernbench.judging.programs.reference.sparse.scaling import Balanced
from bernbench.numerics.arithmetic import Floats

_REFINED = 1e-6
"""A solve is refined until its residual is this share of the right-hand side."""
_USABLE = 1e-3
"""A factorisation without pivoting that leaves more than this is replaced by one with."""
_REFINEMENTS = 10
_PIVOTED_STEPS = 3
"""Steps that use pivoting once it was needed, before the quicker way is tried again."""
_CORRECTORS = 2
"""Gondzio's centrality correctors, tried while a step is shorter than _LONG."""
_LONG = 0.9
_TO_BOUNDARY = 0.99, 0.9999
"""The share of the way to the boundary that a step goes: as a rule, and at most."""
_LEAST_CENTRING = {False: 1e-6, True: 1e-2}
"""The least share of the gap that a step aims at: in a quick run, and in a careful one."""
_LEAST_PRODUCT = 1e-60
"""No product sᵢyᵢ is aimed lower, so that its factors keep digits in fixed point."""


def largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))


class Newton:
    """Finds the steps of one Program."""

    def __init__(self, data: Balanced, factoriser: Factoriser) -> None:
        self._data, self._factoriser = data, factoriser
        self._pivoted_steps = 0

    def solve(self, diagonal: Floats, rhs: Floats) -> Floats:
        """Factorise with this diagonal, and solve for a first right-hand side."""
        self._diagonal = diagonal
        if not self._pivoted_steps:
            try:
                self._solve: Solve = self._factoriser.unpivoted(diagonal)
                solution, error = self._refined(rhs)
            except RuntimeError:
                error = math.inf
            if error <= _USABLE:
                return solution
            self._pivoted_steps = _PIVOTED_STEPS
        self._pivoted_steps -= 1
        self._solve = self._factoriser.pivoted(diagonal, self._pivoting_scales())
        return self._refined(rhs)[0]

    def _pivoting_scales(self) -> Floats:
        """Units in which ρ = δ, and in which no diagonal entry is above 1."""
        data, diagonal = self._data, np.abs(self._diagonal)
        ratio = (diagonal[data.y].min(initial=diagonal[0]) / diagonal[0]) ** 0.25
        scales = np.full(diagonal.size, 1 / ratio)
        scales[data.x] = ratio
        return np.minimum(scales, (diagonal + np.abs(data.matrix.diagonal())) ** -0.5)

    def _refined(self, rhs: Floats) -> tuple[Floats, float]:
        """A solution by the generalised conjugate residual method, and its relative residual."""
        weights = np.abs(self._diagonal) ** -0.5
        weights /= largest(weights * rhs) or 1.0

        def image(vector: Floats) -> Floats:
            return weights * (self._data.matrix @ vector + self._diagonal * vector)

        solution = self._solve(rhs)
        residual = weights * rhs - image(solution)
        basis: list[tuple[Floats, Floats]] = []
        while len(basis) < _REFINEMENTS and largest(residual) > _REFINED:
            direction = self._solve(residual / weights)
            effect = image(direction)
            for earlier, its_effect in basis:
                share = effect @ its_effect
                direction, effect = direction - share * earlier, effect - share * its_effect
            if not (length := math.sqrt(effect @ effect)) > 0:
                break
            basis.append((direction / length, effect / length))
            share = residual @ effect / length**2
            solution, residual = solution + share * direction, residual - share * effect
        return solution, largest(weights * rhs - image(solution) if basis else residual)

    def step(self, at: ExactPoint, rho: float, delta: float, careful: bool) -> tuple[Move, float]:
        """The step from a point, and the length to take of it."""
        data, rows = self._data, self._data.inequalities
        s, y = at.s, at.v[rows]
        diagonal = np.full(at.v.size, -delta)
        diagonal[data.x] = rho
        diagonal[rows] -= s / y
        is_inactive = s / y > largest(at.v[data.x]) / (largest(at.v[data.y]) or 1.0)

        def direction(change: Floats, first: bool = False) -> tuple[Move, float]:
            """Newton's step that changes s∘y by ``change``, and its length to the boundary."""
            rhs = -at.residual
            rhs[rows] -= change / y
            dv = self.solve(diagonal, rhs) if first else self._refined(rhs)[0]
            # Each formula for ds keeps its digits where the other loses them.
            from_row = delta * dv[rows] - at.residual[rows] - (data.matrix @ dv)[rows]
            ds = np.where(is_inactive, from_row, (change - s * dv[rows]) / y)
            worst = min((ds / s).min(initial=0.0), (dv[rows] / y).min(initial=0.0))
            return Move(dv, ds), -1 / worst if worst < 0 else math.inf

        def products(step: Move, length: float) -> Floats:
            return (s + length * step.s) * (y + length * step.v[rows])

        step, reach = direction(-s * y, first=True)
        if not s.size:
            return step, 1.0
        mu = float(s @ y) / s.size
        centring = min(float(products(step, min(reach, 1.0)).mean()) / mu, 1.0) ** 3
        target = max(mu * max(centring, _LEAST_CENTRING[careful]), _LEAST_PRODUCT)
        # After a very short predictor its second-order term is far too large.
        change = target - s * y - step.s * step.v[rows] * (1.0 if reach > 0.1 else reach)
        step, reach = direction(change)
        for _ in range(_CORRECTORS):
            if reach > _LONG:
                break
            further = products(step, min(1.5 * reach + 0.2, 1.0))
            centred = np.maximum(np.clip(further, target / 10, 10 * target) - further, -10 * target)
            better, better_reach = direction(change + centred)
            if better_reach < 1.01 * reach:
                break
            step, reach, change = better, better_reach, change + centred
        share = _TO_BOUNDARY[0] if careful else np.clip(1 - abs(1 - reach), *_TO_BOUNDARY)
        return step, min(1.0, float(share) * reach)
