"""Follow the central path of  min ½xᵀPx + cᵀx  subject to  s = Gx + h  in a cone.

The method is Mehrotra's predictor–corrector on the homogeneous self-dual embedding, with
Nesterov–Todd scaling. After each step the variables are changed so that the iterate is x = 0,
τ = 1 and s = z = λ, with μ = 1 and the Schur complement P + GᵀG near I. In those variables
everything is of order one and float64 finds a step, however small the true μ has become.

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
from bernbench.numerics.arithmetic import Array, Floats, matmul, midpoints, times, to_arb, to_matrix

_MAGNIFICATION = 1e10
"""A round ends once rounding has grown by this, which leaves the data about five digits."""
_STEPS_IN_ROUND = 40
"""A round that has not gained its digits by then has met a stall."""
_TO_BOUNDARY = 0.9, 0.99
"""The share of the way to the boundary that a short step and a full step go, as in SDPT3."""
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
            rows = self.cone.apply(change.scaling, rows)
        return Inequalities(matmul(matrix[:-1, :-1].T, matmul(self.cost, matrix)), rows, self.cone)

    def rounded(self) -> "Inequalities":
        return Inequalities(self.cost.astype(float), self.rows.astype(float), self.cone)

    def schur(self) -> Array:
        """[P + GᵀG, c + Gᵀh]."""
        return self.cost + matmul(self.rows[:, :-1].T, self.rows)

    def whitening(self) -> Array:
        """T with Tᵀ(P + GᵀG)T = I, in float64."""
        return np.linalg.inv(np.linalg.cholesky(self.schur()[:, :-1])).T


class _ScaledPoint(NamedTuple):
    """λ and κ; and θ, the share of the residuals that is left of those at the round's start."""

    point: Floats
    kappa: float
    share: float = 1.0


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
    iterate, rough = _ScaledPoint(cone.identity, 1.0), data.rounded()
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
    data: Inequalities, iterate: _ScaledPoint, clock: Clock
) -> tuple[ChangeOfVariables | None, _ScaledPoint]:
    """Take steps in float64 while it lasts. Returns their combined change, if there was a step."""
    cone, total = data.cone, None
    with (
        suppress(np.linalg.LinAlgError, FloatingPointError),
        np.errstate(all="raise", under="ignore"),
    ):
        for _ in range(_STEPS_IN_ROUND):
            clock.check()
            change, after = _step(data, iterate)
            data = data.changed(change)
            if total is not None:
                scaling = cone.compose(change.scaling, total.scaling)
                change = ChangeOfVariables(total.matrix @ change.matrix, scaling)
            total, iterate = change, after
            # Rounding in G, h, P and c has grown by ‖B‖‖T‖, ‖B‖g, ‖T‖² and ‖T‖g.
            of_rows = np.abs(cone.apply(total.scaling, cone.identity[:, None])).max(initial=0)
            of_columns = np.abs(total.matrix[:-1, :-1]).max(initial=1)
            if max(of_rows, of_columns) * max(of_columns, total.matrix[-1, -1]) > _MAGNIFICATION:
                break
    return total, iterate


def _step(data: Inequalities, iterate: _ScaledPoint) -> tuple[ChangeOfVariables, _ScaledPoint]:
    """One step from x = 0, τ = 1, s = z = λ, and the change that brings it back to that form.

    The embedding is  Px − Gᵀz + cτ = 0,  s = Gx + hτ,  κ + cᵀx + hᵀz + xᵀPx/τ = 0.
    """
    cone, (point, kappa, share) = data.cone, iterate
    whitening = data.whitening()
    G, h, c = data.rows[:, :-1] @ whitening, data.rows[:, -1], data.cost[:, -1] @ whitening
    plus, minus = c + h @ G, c - h @ G
    pivot = kappa + minus @ plus + h @ h

    def direction(cut: float, pairs: Floats, pair: float) -> tuple[Floats, Floats, Floats, float]:
        """Newton's step that removes ``cut`` of the residuals: ds + dz = pairs, dκ + κ dτ = pair.

        Returns dx, (ds, dz) as columns, (dτ, dκ), and the step length that reaches the boundary.
        """
        wanted = pairs - cut * (h - point)
        partial = (wanted + cut * point) @ G - cut * c
        dtau = (cut * (kappa + h @ point) + pair + minus @ partial + h @ wanted) / pivot
        dx = partial - plus * dtau
        dz = wanted - G @ dx - h * dtau
        steps, dkappa = np.column_stack([pairs - dz, dz]), pair - kappa * dtau
        worst = min(cone.least(steps, point), dtau, dkappa / kappa)
        return dx, steps, np.array([dtau, dkappa]), 1 / max(-worst, _TO_BOUNDARY[0])

    # The predictor aims at μ = 0. The corrector aims at σ = (1 − its length)³, with the product
    # ds ∘ dz that the predictor neglected.
    _, steps, scalars, reach = direction(1.0, -point, -kappa)
    centring = (1 - min(reach, 1.0)) ** 3
    second_order = centring * cone.identity - cone.times(*steps.T)
    dx, steps, scalars, reach = direction(
        1 - centring, cone.divide(second_order, point) - point, centring - scalars.prod() - kappa
    )
    length = min(1.0, reach * float(np.interp(reach, (0, 1), _TO_BOUNDARY)))

    tau = 1 + length * scalars[0]
    kappa = (kappa + length * scalars[1]) / tau
    scaling, point = cone.scaling(*(point + length * steps.T) / tau)
    mu = (point @ point + kappa) / (cone.identity @ cone.identity + 1)
    matrix = homogeneous(whitening, whitening @ dx * (length / tau), mu**-0.5)
    share *= (1 - length * (1 - centring)) / tau
    return ChangeOfVariables(matrix, scaling), _ScaledPoint(point * mu**-0.5, kappa / mu, share)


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
        step = whitening @ ((excess / size).astype(float) @ whitening)
        x[:-1] -= step.astype(object) * size
        z = z + (rough.rows[:, :-1] @ step).astype(object) * size
    return x, z


def _undo(
    changes: list[ChangeOfVariables], cone: ProductCone, x: Array, z: Array
) -> tuple[Array, Array]:
    """(x, 1) and z in the variables from before all ``changes``."""
    for matrix, scaling in reversed(changes):
        x = product(matrix, x)
        if scaling is not None:
            z = cone.apply(scaling, z[:, None], transposed=True)[:, 0]
    return midpoints(x / x[-1]), midpoints(z / x[-1])
