"""One step of Mehrotra's predictor–corrector method, in float64."""

import math
from typing import NamedTuple

import numpy as np

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.sparse.equations import (
    Direction,
    Embedded,
    NewtonEquations,
    largest,
)
from bernbench.judging.programs.reference.sparse.exact import ExactPoint
from bernbench.judging.programs.reference.sparse.factors import Factoriser, Solve
from bernbench.judging.programs.reference.sparse.scaling import Balanced
from bernbench.judging.programs.reference.sparse.system import System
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
_LEAST_PRODUCT = 1e-60
"""No product sᵢyᵢ is aimed lower, so that its factors keep digits in fixed point."""


class Pace(NamedTuple):
    """How bold a run's steps are.

    Attributes:
        least_centring: The least share of the gap that a step aims at.
        to_boundary: The share of the way to the boundary that it goes: as a rule, and at most.
    """

    least_centring: float
    to_boundary: tuple[float, float]


class Newton:
    """Solves the equations of one Program. ``has_digits`` says if the last factors were usable."""

    def __init__(self, data: Balanced, clock: Clock) -> None:
        self._system, self._diagonal = System(data), np.zeros(0)
        self._factoriser = Factoriser(self._system.matrix, clock)
        self._pivoted_steps, self.has_digits = 0, True

    def solve(self, diagonal: Floats, rhs: Floats) -> Floats:
        """Factorise with this diagonal, and solve for a first right-hand side."""
        self._diagonal, self.has_digits = diagonal, True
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
        solution, error = self._refined(rhs)
        self.has_digits = error <= _USABLE
        return solution

    def _pivoting_scales(self) -> Floats:
        """Units in which ρ = δ, and in which no diagonal entry is above 1."""
        system, diagonal = self._system, np.abs(self._diagonal)
        ratio = (diagonal[system.y].min(initial=diagonal[0]) / diagonal[0]) ** 0.25
        scales = np.full(diagonal.size, 1 / ratio)
        scales[system.x] = ratio
        return np.minimum(scales, (diagonal + np.abs(system.matrix.diagonal())) ** -0.5)

    def _refined(self, rhs: Floats) -> tuple[Floats, float]:
        """A solution by the generalised conjugate residual method, and its relative residual."""
        weights = np.abs(self._diagonal) ** -0.5
        weights /= largest(weights * rhs) or 1.0

        def image(vector: Floats) -> Floats:
            return weights * (self._system.matrix @ vector + self._diagonal * vector)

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

    def equations(self, at: ExactPoint, weights: Floats) -> NewtonEquations:
        """Those at a point, with the proximal ``weights`` ρ and δ. They are factorised once."""

        def solve(diagonal: Floats, rhs: Floats) -> Floats:
            is_factorised = diagonal is self._diagonal
            return self._refined(rhs)[0] if is_factorised else self.solve(diagonal, rhs)

        return NewtonEquations(at, self._system, weights, solve)


def predict_and_correct(
    equations: NewtonEquations | Embedded, pace: Pace
) -> tuple[Direction, float]:
    """The step, and the length to take of it."""
    cones = equations.cones

    def direction(change: Floats, centring: float) -> tuple[Direction, float]:
        step = equations.direction(change, centring)
        return step, cones.reach(step.ds, step.dy)

    step, reach = direction(cones.to_zero, 0.0)
    if not equations.degree:
        return step, 1.0
    length = min(reach, 1.0)
    predicted = (cones.s + length * step.ds) @ (cones.y + length * step.dy)
    centring = max(min(float(predicted / equations.gap), 1.0) ** 3, pace.least_centring)
    target = max(centring * equations.gap / equations.degree, _LEAST_PRODUCT)
    # After a very short predictor its second-order term is far too large.
    change = cones.aim(target, step.ds, step.dy * (1.0 if reach > 0.1 else reach))
    step, reach = direction(change, centring)
    for _ in range(_CORRECTORS):
        if reach > _LONG:
            break
        length = min(1.5 * reach + 0.2, 1.0)
        centred = change + cones.recentre(length * step.ds, length * step.dy, target)
        better, better_reach = direction(centred, centring)
        if better_reach < 1.01 * reach:
            break
        step, reach, change = better, better_reach, centred
    return step, min(1.0, float(np.clip(1 - abs(1 - reach), *pace.to_boundary)) * reach)
