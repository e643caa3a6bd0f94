"""One step along the central path of  min ½xᵀPx + cᵀx  subject to  s = Gx + h  in a cone.

It is Mehrotra's predictor–corrector on the homogeneous self-dual embedding

    Px − Gᵀz + cτ = 0,   s = Gx + hτ,   κ + cᵀx + hᵀz + xᵀPx/τ = 0,

with Nesterov–Todd scaling. The variables have been changed so that the iterate is x = 0, τ = 1 and
s = z = λ. In those variables float64 finds a step, however small the gap has become.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from bernbench.judging.programs.reference.conic.cones import ProductCone
from bernbench.numerics.arithmetic import Floats

_TO_BOUNDARY = 0.9, 0.99
"""The share of the way to the boundary that a short step and a full step go, as in SDPT3."""


class ScaledPoint(NamedTuple):
    """λ and κ; and θ, the share of the residuals that is left of those at the start."""

    point: Floats
    kappa: float
    share: float = 1.0

    def mu(self, cone: ProductCone) -> float:
        return float((self.point @ self.point + self.kappa) / (cone.identity @ cone.identity + 1))


class NewtonSystem(Protocol):
    """The data in the iterate's variables. Its dual residual is r = c − Gᵀλ."""

    h: Floats

    def solve(self, targets: Floats, cuts: Floats) -> tuple[Any, Floats, Floats]:
        """For each target w and cut k, the u with (P + GᵀG)u = Gᵀw − kr. Returns u, Gu and rᵀu."""


def step(
    system: NewtonSystem, cone: ProductCone, iterate: ScaledPoint
) -> tuple[Any, list[Any], ScaledPoint]:
    """The next iterate, divided by its τ: its x, the scaling B with Bs = B⁻ᵀz, and the rest."""
    (point, kappa, share), h, mu = iterate, system.h, iterate.mu(cone)

    def solved(targets: list[Floats], cuts: list[float]) -> list[tuple[Any, Floats, float]]:
        """For each target: u, Gu and (c − Gᵀh)ᵀu."""
        u, images, slopes = system.solve(np.array(targets), np.array(cuts))
        return [(u[k], images[k], slopes[k] - images[k] @ (h - point)) for k in range(len(cuts))]

    (x_per_tau, image_per_tau, slope_per_tau), affine = solved([-point - h, -h], [1.0, 1.0])
    pivot = kappa + h @ h - slope_per_tau

    def direction(
        cut: float, pairs: Floats, pair: float, at_fixed_tau: tuple[Any, Floats, float]
    ) -> tuple[Any, Floats, Floats, float]:
        """Newton's step that removes ``cut`` of the residuals: ds + dz = pairs, dκ + κ dτ = pair.

        Returns dx, (ds, dz), (dτ, dκ), and the step length that reaches the boundary.
        """
        (dx, image, slope), wanted = at_fixed_tau, pairs - cut * (h - point)
        dtau = (cut * (kappa + h @ point) + pair + slope + h @ wanted) / pivot
        dz = wanted - image - (image_per_tau + h) * dtau
        steps, dkappa = np.array([pairs - dz, dz]), pair - kappa * dtau
        worst = min(cone.least(steps, point), float(dtau), float(dkappa / kappa))
        reach = 1 / max(-worst, _TO_BOUNDARY[0])
        return dx + x_per_tau * dtau, steps, np.array([dtau, dkappa]), reach

    # The predictor aims at μ = 0. The corrector aims at σ = (1 − its length)³ times μ, with the
    # product ds ∘ dz that the predictor neglected.
    _, steps, scalars, reach = direction(1.0, -point, -kappa, affine)
    centring = (1 - min(reach, 1.0)) ** 3
    cut, pair = 1 - centring, centring * mu - scalars.prod() - kappa
    pairs = cone.divide(centring * mu * cone.identity - cone.times(*steps), point) - point
    (corrected,) = solved([pairs - cut * (h - point)], [cut])
    dx, steps, scalars, reach = direction(cut, pairs, pair, corrected)
    length = min(1.0, reach * float(np.interp(reach, (0, 1), _TO_BOUNDARY)))

    tau = 1 + length * scalars[0]
    scaling, point = cone.scaling(*(point + length * steps) / tau)
    kappa, share = (kappa + length * scalars[1]) / tau, share * (1 - length * cut) / tau
    return dx * (length / tau), scaling, ScaledPoint(point, kappa, share)
