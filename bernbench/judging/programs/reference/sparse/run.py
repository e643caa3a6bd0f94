"""An iterate on its way along the central path: its steps, its sizes and its error."""

import numpy as np

from bernbench.judging.programs.reference.optimum import ROUNDING
from bernbench.judging.programs.reference.sparse.certificate import ErrorBound, error_bound
from bernbench.judging.programs.reference.sparse.equations import NewtonEquations, largest
from bernbench.judging.programs.reference.sparse.exact import ExactPoint, Move
from bernbench.judging.programs.reference.sparse.newton import Newton, Pace, predict_and_correct
from bernbench.judging.programs.reference.sparse.scaling import Balanced
from bernbench.numerics.arithmetic import Array, Floats

FIRST_WEIGHT = 1e-8
"""Both proximal weights start at this share of ‖x‖ and ‖y‖.

With a product below eps, LDLᵀ often needs pivoting.
"""
FAR = 10.0
"""The start ignores how far beyond this a bound lies, or a loose one would pull x out to it."""
PATIENCE = 12
"""A run must make headway in this many steps."""
MOST_STEPS = 400
_LEAST_SIZE = 1e-3
"""‖x‖ and ‖y‖ count as at least this share of what was expected, for the optimum may be 0."""
_STALE = 1e-12
"""The residuals are formed anew once they are this share of the steps that they were updated by."""

DUAL, PRIMAL = 0, 1
"""The sides, which index every pair here. Moving x removes the dual residual, and y the primal."""


def by_side(data: Balanced, vector: Floats) -> Floats:
    """The largest magnitude in x's part of a vector, and in y's."""
    return np.array([largest(vector[data.x]), largest(vector[data.y])])


class Run:
    """Steps from one start, where x and y are ``expected`` to have these sizes.

    Attributes:
        weights: The proximal weights, as shares of ‖x‖ and ‖y‖.
        held_back: What the weights kept the last step from removing of the ``residuals``.
    """

    def __init__(
        self, point: ExactPoint, expected: Floats, newton: Newton, weights: Floats, pace: Pace
    ) -> None:
        self.point, self.data, self.expected = point, point.data, expected
        self._newton, self.weights, self.pace = newton, weights, pace
        self.held_back = np.zeros(2)

    @property
    def sizes(self) -> Floats:
        """‖x‖ and ‖y‖."""
        return np.maximum(by_side(self.data, self.point.v), _LEAST_SIZE * self.expected)

    @property
    def residuals(self) -> Floats:
        """The dual residual over ‖y‖, and the primal one over ‖x‖."""
        return by_side(self.data, self.point.residual) / self.sizes[::-1]

    @property
    def are_at_rounding(self) -> Array:
        """Whether each residual is no more than a rounding of the data would leave."""
        return self.residuals < ROUNDING

    @property
    def mu(self) -> float:
        """The mean of the products sᵢyᵢ, over ‖x‖‖y‖."""
        return self.point.gap / max(self.data.cones.degree, 1) / float(self.sizes.prod())

    def error(self) -> ErrorBound:
        """The bound on the objective's error, by the residuals and gap in float64."""
        at, data = self.point, self.data
        x = at.v[data.x]
        curved = (data.matrix @ np.append(x, np.zeros(at.v.size - x.size)))[data.x]
        objective = (curved / 2 + data.constant[data.x]) @ x + data.offset
        return error_bound(data, at.v, at.residual, at.gap, objective)

    def find_step(self, equations: NewtonEquations) -> tuple[Move, float]:
        """The step, and the length to take of it."""
        direction, length = predict_and_correct(equations, self.pace)
        return equations.unrotated(direction), length

    def step(self) -> bool:
        """Take a step. Returns False if float64 finds none."""
        at, data, sizes = self.point, self.data, self.sizes
        try:
            equations = self._newton.equations(at, self.weights * sizes[::-1] / sizes)
            step, length = self.find_step(equations)
        except RuntimeError:  # SuperLU's word for a singular matrix.
            return False
        if not (np.isfinite(step.v).all() and np.isfinite(step.s).all() and length > 0):
            return False
        at.move(step, length)
        self.held_back = self.weights * by_side(data, step.v) / sizes
        moved = (by_side(data, at.moved.v) / sizes).max()
        if max(self.residuals.min(), self.mu) < _STALE * moved or at.has_stale_margins():
            at.refresh()
        return at.is_interior()
