"""``kkt:gradient``: bounds and mass on a mesh, by accelerated projected gradients.

The problem is min ½(x − p)ᵀM(x − p) over a box. With D the row sums of M, D⁻¹M has its spectrum
in [1/κ, 1], for the κ of one cell. So the steps do not grow in number with the mesh. One from y is
x = Π(y − D⁻¹M(y − p)), where Π projects in D's norm, and x is within √κ‖x − y‖_D of the optimum.
"""

import math
from time import perf_counter

import numpy as np

from bernbench.backends.contract import Settings
from bernbench.backends.kkt.solution import Certificate, Solution, conclude
from bernbench.backends.kkt.standard import Standard
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.formulations.description import Description
from bernbench.formulations.scope import MESHES
from bernbench.numerics.arithmetic import EPS, SUM_ROUNDING, Floats

SCOPES = (MESHES,)
DEFAULT_TOLERANCE = 1e-12
_MARGIN = 2
"""The aim is this far inside the tolerance, which leaves room for the rounding of the answer."""
_STEPS = 80
"""The most steps, over √κ. Each √κ of them gain a factor e, and 37 such reach rounding."""
_CHECK_EVERY = 4


def prepare(asked: Description) -> None:
    """Number the coefficients, and sum the mass matrix's rows."""
    assert isinstance(asked.space, MeshSpace)
    _ = asked.space.lumped


def solve(asked: Description, settings: Settings) -> Solution:
    """The answer's coefficients are within the bounds exactly."""
    deadline = perf_counter() + (settings.time_limit or math.inf)
    tolerance = settings.tolerance or DEFAULT_TOLERANCE
    standard, space = Standard(asked), asked.space
    assert isinstance(space, MeshSpace)
    centre, unit = standard.centre, standard.unit
    low, high = ((bound - centre) / unit for bound in asked.bounds)
    box = _Box(low, high, space.lumped if asked.keeps_mean else None)
    p = (asked.metric.legendre - centre) / unit
    x, distance, steps = _descend(space, p, box, tolerance / _MARGIN, deadline)

    coefficients = np.clip(centre + unit * x, *asked.bounds)
    coefficients[x <= low], coefficients[x >= high] = asked.bounds
    active = np.flatnonzero((x <= low) | (x >= high))
    multipliers = unit * (space.times_mass(x - p) - box.shift * space.lumped)[active]
    nu = unit * box.shift / space.constant_mode**2
    return conclude(
        asked.polynomial(coefficients, "bernstein"),
        Certificate(multipliers, active, mass_multiplier=nu, orders=0 * active),
        steps,
        standard.relative(distance),
        tolerance,
        settings.time_limit,
        out_of_time=perf_counter() > deadline,
    )


class _Box:
    """Projects onto low ≤ x ≤ high, and with ``weights`` onto weights · x = 0 as well.

    That is clip(x + shift), for the shift at which the weighted sum is 0.
    """

    def __init__(self, low: float, high: float, weights: Floats | None) -> None:
        self.low, self.high, self.weights, self.shift = low, high, weights, 0.0

    def project(self, x: Floats) -> Floats:
        if self.weights is None:
            return x.clip(self.low, self.high, out=x)
        # The sum rises with the shift in straight pieces: Newton's method, within a bracket.
        below, above = -float(x.max()), -float(x.min())
        self.shift = min(max(self.shift, below), above)
        while True:
            moved = x + self.shift
            found = moved.clip(self.low, self.high)
            excess = float(self.weights @ found)
            if abs(excess) <= EPS * float(self.weights @ np.abs(found)):
                return found
            below, above = (below, self.shift) if excess > 0 else (self.shift, above)
            slope = float(self.weights @ (found == moved))
            shift = self.shift - excess / slope if slope else math.inf
            if abs(shift - self.shift) <= EPS / 4:
                return found
            if not below < shift < above and not below < (shift := (below + above) / 2) < above:
                return found
            self.shift = shift


def _descend(
    space: MeshSpace, p: Floats, box: _Box, aim: float, deadline: float
) -> tuple[Floats, float, int]:
    """Nesterov's method: the last x, the bound on its distance, and the number of steps."""
    root, inverse = math.sqrt(space.condition), 1 / space.lumped
    momentum, pull = (root - 1) / (root + 1), inverse * space.times_mass(p)
    x = y = box.project(p.copy())
    for steps in range(1, math.ceil(_STEPS * root)):
        moved = space.times_mass(y)
        moved *= inverse
        moved -= pull
        before, x = x, box.project(np.subtract(y, moved, out=moved))
        if steps % _CHECK_EVERY == 1:
            change = x - y
            distance = root * math.sqrt(change @ (space.lumped * change))
            if distance <= aim or perf_counter() > deadline:
                break
        y = x - before
        y *= momentum
        y += x
    size = math.sqrt(x @ (space.lumped * x)) + math.sqrt(pull @ (space.lumped * pull))
    return x, distance + SUM_ROUNDING * root * size, steps
