"""Follow the central path to any precision, by rewriting dense data in arb as the gap shrinks.

After each ``step`` the variables are changed so that the iterate is x = 0 and s = z = λ, with μ = 1
and the Schur complement P + GᵀG near I. No conditioning is then too bad for float64.

Each change magnifies the rounding in the float64 data. So after a round of steps their combined
change is applied to the data in extended precision, by matrix products, and these are rounded anew.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from flint import ctx

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.algebra import largest, product, zeros
from bernbench.judging.programs.reference.conic.cones import ProductCone
from bernbench.judging.programs.reference.conic.step import ScaledPoint, step
from bernbench.numerics.arithmetic import Array, Floats, matmul, midpoints, times, to_arb, to_matrix

_MAGNIFICATION = 1e10
"""A round ends once rounding has grown by this, which leaves the data about five digits."""
_STEPS_IN_ROUND = 40
"""A round that has not gained its digits by then has met a stall."""
_FIRST_LOOK = 2
"""Rounds before an iterate is worth mapping back: no earlier one has 25 digits."""


class ChangeOfVariables(NamedTuple):
    """New variables u, s′, z′, with g·(x, 1) = M·(u, 1), s′ = g·Bs and z′ = g·B⁻ᵀz.

    ``matrix`` is M = [[T, shift], [0, g]], and ``scaling`` is B, or None for the identity.
    """

    matrix: Array
    scaling: Any = None


class Inequalities(NamedTuple):
    """The data, in either number system: ``cost`` is [P c], and ``rows`` is [G h]."""

    cost: Array
    rows: Array
    cone: ProductCone

    def changed(self, change: ChangeOfVariables) -> "Inequalities":
        """The same problem in the new variables: Tᵀ[P c]M and B[G h]M."""
        matrix = change.matrix.astype(self.rows.dtype, copy=False)
        rows = matmul(self.rows, matrix)
        if change.scaling is not None:
            rows = self.cone.apply(change.scaling, rows.T).T
        return Inequalities(matmul(matrix[:-1, :-1].T, matmul(self.cost, matrix)), rows, self.cone)

    def rounded(self) -> "Inequalities":
        return Inequalities(self.cost.astype(float), self.rows.astype(float), self.cone)

    def schur(self) -> Array:
        """[P + GᵀG, c + Gᵀh]."""
        return self.cost + matmul(self.rows[:, :-1].T, self.rows)

    def whitening(self) -> Array:
        """T with Tᵀ(P + GᵀG)T = I, in float64."""
        return np.linalg.inv(np.linalg.cholesky(self.schur()[:, :-1])).T


def homogeneous(linear: Array, shift: Array, gain: Any = 1.0) -> Array:
    """The matrix of a Change, for x = shift + linear·u / gain."""
    matrix = np.zeros((len(linear) + 1, linear.shape[1] + 1), dtype=linear.dtype)
    matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, -1] = linear, shift * gain, gain
    return matrix


def follow(
    data: Inequalities, start: ChangeOfVariables, clock: Clock
) -> Iterator[tuple[Array, Array]]:
    """Iterates (x, z) of ``data``, each about ten digits further on, while the precision lasts.

    ``start`` must make the Schur complement near I. Where there is no optimum they diverge along a
    certificate of that.
    """
    cone, data = data.cone, data.changed(start)
    # The start s = z = identity must be no smaller than h and c, or the first steps are tiny.
    size = np.abs(np.append(data.cost[:, -1], data.rows[:, -1]).astype(float)).max(initial=0)
    matrix = start.matrix.astype(object)
    for part in (matrix, data.cost, data.rows):
        part[:, -1] = to_arb(part[:, -1]) / (size or 1.0)
    changes = [ChangeOfVariables(midpoints(to_arb(matrix)))]
    iterate, rough = ScaledPoint(cone.identity, 1.0), data.rounded()
    residual = data.cost[:, -1] - product(cone.identity[None], data.rows[:, :-1])[0]

    # Most programs lose less than the magnification in a round, hence half as many rounds again.
    for done in range(1, math.ceil(1.5 * ctx.prec / math.log2(_MAGNIFICATION))):
        change, iterate = _round(rough, iterate._replace(share=1.0), clock)
        if change is None:
            return
        changes.append(change)
        data = data.changed(change)
        rough = data.rounded()
        residual = product(change.matrix[:-1, :-1].T, residual) * change.matrix[-1, -1]
        residual = midpoints(residual * iterate.share)
        if done >= _FIRST_LOOK:
            yield _undo(changes, cone, *_refined(data, rough, iterate.point, residual, done))


def _round(
    data: Inequalities, iterate: ScaledPoint, clock: Clock
) -> tuple[ChangeOfVariables | None, ScaledPoint]:
    """Take steps in float64 while it lasts. Returns their combined change, if there was a step."""
    cone, total = data.cone, None
    with (
        suppress(np.linalg.LinAlgError, FloatingPointError),
        np.errstate(all="raise", under="ignore"),
    ):
        for _ in range(_STEPS_IN_ROUND):
            clock.check()
            change, after = _advance(data, iterate)
            data = data.changed(change)
            if total is not None:
                scaling = cone.compose(change.scaling, total.scaling)
                change = ChangeOfVariables(total.matrix @ change.matrix, scaling)
            total, iterate = change, after
            # Rounding in G, h, P and c has grown by ‖B‖‖T‖, ‖B‖g, ‖T‖² and ‖T‖g.
            of_rows = np.abs(cone.apply(total.scaling, cone.identity)).max(initial=0)
            of_columns = np.abs(total.matrix[:-1, :-1]).max(initial=1)
            if max(of_rows, of_columns) * max(of_columns, total.matrix[-1, -1]) > _MAGNIFICATION:
                break
    return total, iterate


class _Whitened:
    """The Newton system in variables in which P + GᵀG = I."""

    def __init__(self, data: Inequalities, point: Floats) -> None:
        self.whitening, self.h = data.whitening(), data.rows[:, -1]
        self._G = data.rows[:, :-1] @ self.whitening
        self._residual = data.cost[:, -1] @ self.whitening - point @ self._G

    def solve(self, targets: Floats, cuts: Floats) -> tuple[Floats, Floats, Floats]:
        u = targets @ self._G - cuts[:, None] * self._residual
        return u, u @ self._G.T, u @ self._residual


def _advance(data: Inequalities, iterate: ScaledPoint) -> tuple[ChangeOfVariables, ScaledPoint]:
    """One step, and the change of variables that brings its end to x = 0 and μ = 1."""
    system = _Whitened(data, iterate.point)
    u, scaling, after = step(system, data.cone, iterate)
    mu = after.mu(data.cone)
    matrix = homogeneous(system.whitening, system.whitening @ u, mu**-0.5)
    after = after._replace(point=after.point * mu**-0.5, kappa=after.kappa / mu)
    return ChangeOfVariables(matrix, scaling), after


def _refined(
    data: Inequalities, rough: Inequalities, point: Floats, residual: Array, passes: int
) -> tuple[Array, Array]:
    """(x, 1) and z near (0, λ), with Px + c − Gᵀz = ``residual``, by iterative refinement.

    That is the residual that exact steps would have left, so this removes their rounding alone.
    Removing it all could leave the cone, if that has no interior point with a residual of 0.
    """
    whitening = rough.whitening()
    cost, across = to_matrix(data.cost), to_matrix(data.rows[:, :-1].T)
    x, z = np.append(zeros(len(residual)), to_arb(1)), to_arb(point)
    for _ in range(passes):
        excess = times(cost, x) - times(across, z) - residual
        if (size := largest(excess)) == 0:
            break
        change = whitening @ ((excess / size).astype(float) @ whitening)
        x[:-1] -= change.astype(object) * size
        z = z + (rough.rows[:, :-1] @ change).astype(object) * size
    return x, z


def _undo(
    changes: list[ChangeOfVariables], cone: ProductCone, x: Array, z: Array
) -> tuple[Array, Array]:
    """(x, 1) and z in the variables from before all ``changes``."""
    for matrix, scaling in reversed(changes):
        x = product(matrix, x)
        if scaling is not None:
            z = cone.apply(scaling, z, transposed=True)
    return midpoints(x / x[-1]), midpoints(z / x[-1])
