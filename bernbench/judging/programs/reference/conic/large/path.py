"""Follow the central path on sparse data, with x and the residuals in Doubled."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.doubled import Doubled
from bernbench.judging.programs.reference.conic.large.factors import SchurFactoriser
from bernbench.judging.programs.reference.conic.large.newton import ScaledSystem
from bernbench.judging.programs.reference.conic.large.reduced import Reduced
from bernbench.judging.programs.reference.conic.step import ScaledPoint, step
from bernbench.numerics.arithmetic import EPS

_START = 10.0
"""s and z start at this many times the data's size, so that the gap outweighs the residuals."""
_MAX_STEPS = 150
"""SDPLIB takes 20 to 40 steps, and up to 70 where a cone has no interior."""
_LAST_ROUNDS = 40
"""Rounds of conjugate gradients that may go into the dual residual of a result."""


class Iterate(NamedTuple):
    """A point on the path. ``doubt`` estimates the error in ``objective``, in the Program's units.

    ``residual`` is the dual residual that exact steps would have left.
    """

    x: Doubled
    system: ScaledSystem
    residual: Doubled
    objective: float
    doubt: float


def follow(data: Reduced, clock: Clock) -> Iterator[Iterate]:
    """Each iterate from which float64 finds a step. With no optimum they run off along a ray."""
    cone, identity, factoriser = data.cone, data.cone.identity, SchurFactoriser(data, clock)
    x = data.point(Doubled(np.eye(1, data.unknowns + 1, data.unknowns)[0]))
    s_size = _START * (np.linalg.norm(data.slack(x.high)) or 1.0)
    z_size = _START * (np.linalg.norm(data.residual(x.high, 0 * identity)) or 1.0)
    scaling, point = cone.scaling(s_size * identity, z_size * identity)
    at = ScaledPoint(point, s_size * z_size)
    first_dual = data.residual(x, Doubled(z_size * identity))
    first_primal = np.abs(s_size * identity - data.slack(x.high))
    for _ in range(_MAX_STEPS):
        clock.check()
        try:
            with np.errstate(all="raise", under="ignore"):
                system = ScaledSystem(data, factoriser, x, scaling, at.point)
                dx, change, after = step(system, cone, at)
                scaling, point = cone.shortened(cone.compose(change, scaling), after.point)
        except (np.linalg.LinAlgError, FloatingPointError):
            return
        dual, primal = first_dual * at.share, first_primal * at.share
        doubt = at.point @ at.point + primal @ np.abs(system.z.high)
        doubt += np.abs(dual.high) @ np.abs(x.high[data.free])
        yield Iterate(x, system, dual, data.objective(x.high), doubt / data.weight)
        if EPS * at.mu(cone) > s_size * z_size:  # Along a ray μ grows as 1/τ.
            return
        x, at = x + dx, after._replace(point=point)


def refined(data: Reduced, iterate: Iterate) -> tuple[Doubled, Doubled]:
    """The Program's x and y at ``iterate``, less what inexact steps have added to the residual.

    Removing all the residual could leave the cone, if that has no interior point where it is 0.
    """
    system, sizes = iterate.system, np.abs(iterate.x.high[data.free])
    excess = system.residual - iterate.residual
    x, z, least = iterate.x, system.z, np.abs(excess.high) @ sizes
    estimates = system.estimates(np.zeros((1, len(system.h))), excess[None])
    for dx, image, left, _ in islice(estimates, _LAST_ROUNDS):
        if (effect := np.abs(left[0]) @ sizes) < least:
            x, z, least = iterate.x + dx[0], system.z - system.unscaled(Doubled(image[0])), effect
        if least <= iterate.doubt * data.weight / _START:
            break
    return data.restored(x, z)


def flat_descent(data: Reduced, first: Iterate) -> tuple[Doubled, Doubled]:
    """The Program's x and y for the steepest direction that changes neither Px nor Gx.

    The steps leave such directions out. If the cost falls along one, it falls without limit.
    """
    system, no_target = first.system, np.zeros((1, len(first.system.h)))
    slopes = next(system.estimates(no_target, system.residual[None])).left
    slopes[:, system.kept] = 0
    x = data.point(Doubled(np.append(slopes, 0)[None]))
    seen = data.residual(x, -system.unscaled(system.scaled(data.slack(x))))
    correction = next(islice(system.estimates(no_target, seen), 1, None)).x
    return data.restored((x + correction)[0], Doubled(no_target[0]))
