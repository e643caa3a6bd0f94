"""Newton's equations at one point, in the rotated unknowns of ``system``.

    [P + ρI    Aᵀ      ] [dx]   [−dual residual                  ]
    [A         −H − δI ] [dy] = [−primal residual − change/of_ds ]

H is diagonal, and S/Y for inequalities. ρ and δ are proximal weights. They keep the matrix regular
and shorten the step, but are no part of the residuals, so they do not move the optimum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bernbench.judging.programs.reference.sparse.cones import LinearisedProduct
from bernbench.judging.programs.reference.sparse.cones.orthant import LinearisedOrthant
from bernbench.judging.programs.reference.sparse.exact import ExactPoint, Move
from bernbench.judging.programs.reference.sparse.system import System
from bernbench.numerics.arithmetic import Floats


def largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))


class Direction(NamedTuple):
    """A rotated step of the iterate, and what it does to the pairs in the equations' ``cones``."""

    move: Move
    ds: Floats
    dy: Floats


class NewtonEquations:
    """Those of the optimality conditions themselves. A full step removes the whole residual.

    ``solve(diagonal, rhs)`` solves the system's matrix with that diagonal added.
    """

    def __init__(
        self,
        at: ExactPoint,
        system: System,
        weights: Floats,
        solve: Callable[[Floats, Floats], Floats],
    ) -> None:
        data = at.data
        self.system, self._solve, (rho, self._delta) = system, solve, weights
        self.cones = data.cones.linearised(at.s, at.v[data.inequalities], at.margins)
        self.gap, self.degree = at.gap, data.cones.degree
        system.update(self.cones)
        self.residual = system.rotate(self.cones, at.residual)
        H = self.cones.of_dy / self.cones.of_ds
        self._diagonal = np.full(self.residual.size, -self._delta)
        self._diagonal[system.x] = rho
        self._diagonal[system.inequalities] -= H
        self._is_inactive = largest(at.v[data.x]) / (largest(at.v[data.y]) or 1.0) < H

    def removing(self, share: float, change: Floats) -> Move:
        """The step that removes a share of the residual, and makes this change of the cones."""
        cones, rows, rhs = self.cones, self.system.inequalities, -share * self.residual
        rhs[rows] -= change / cones.of_ds
        dv = self._solve(self._diagonal, rhs)
        # Each formula for ds keeps its digits where the other loses them.
        image = (self.system.matrix @ dv)[rows]
        from_row = self._delta * dv[rows] - share * self.residual[rows] - image
        from_cone = (change - cones.of_dy * dv[rows]) / cones.of_ds
        return Move(dv, np.where(self._is_inactive, from_row, from_cone))

    def direction(self, change: Floats, centring: float) -> Direction:
        """The step that makes this change, which aims at the share ``centring`` of the gap."""
        move = self.removing(1.0, change)
        return Direction(move, move.s, move.v[self.system.inequalities])

    def unrotated(self, direction: Direction) -> Move:
        """The step of the iterate."""
        return self.system.unrotate(self.cones, direction.move)


class Embedded:
    """Those of the homogeneous self-dual embedding, in which b and c are multiplied by τ.

    It has one more complementary pair (τ, κ), and the equation κ + xᵀPx/τ + cᵀx + bᵀy = 0. The
    residuals and the gap fall at one rate, from any start, and v/τ nears an optimum or else a ray.

    The iterate is kept divided by τ. So a step (dv, dτ) of length α moves it by
    α(dv − v·dτ)/(1 + α·dτ), and no term of the equations is larger than the residuals and the gap.
    """

    def __init__(self, plain: NewtonEquations, kappa: float) -> None:
        self._plain, self._kappa = plain, kappa
        rows, pair = plain.cones.s.size, LinearisedOrthant(np.ones(1), np.full(1, kappa))
        self.cones = LinearisedProduct([(plain.cones, slice(rows)), (pair, slice(rows, None))])
        self.gap, self.degree = plain.gap + kappa, plain.degree + 1
        self._by_tau = plain.removing(1.0, 2 * plain.cones.to_zero)
        # xᵀPx + cᵀx + bᵀy = sᵀy + signedᵀv.
        self._signed = plain.residual.copy()
        self._signed[plain.system.y] *= -1
        self._pivot = kappa + max(plain.gap - float(self._signed @ self._by_tau.v), 0.0)

    def direction(self, change: Floats, centring: float) -> Direction:
        """The step that makes this change, and leaves the share ``centring`` of the residuals."""
        cones, of_cones, of_pair = self._plain.cones, change[:-1], change[-1]
        fixed = self._plain.removing(1 - centring, of_cones)
        of_gap = of_pair + cones.y @ (of_cones / cones.of_ds)
        tau = (of_gap + self._signed @ fixed.v + (1 - centring) * self.gap) / self._pivot
        move = Move(fixed.v + tau * self._by_tau.v, fixed.s + tau * self._by_tau.s)
        dy = move.v[self._plain.system.inequalities] + tau * cones.y
        ds = move.s + tau * cones.s
        return Direction(move, np.append(ds, tau), np.append(dy, of_pair - self._kappa * tau))
