"""What each method for a Program returns, and what it must reach."""

from typing import NamedTuple

from flint import arb

from bernbench.judging.refusals import NoOptimum
from bernbench.numerics.arithmetic import Array, Floats

REQUIRED = 1e-25
"""The residuals and gap without which there is no result."""
ROUNDING = 1e-14
"""A change of the data by this share, some fifty roundings, may come from writing them down."""


class Guess(NamedTuple):
    """A y that nearly proves a Program "infeasible", or an x that nearly proves it "unbounded".

    ``units`` are those in which it was computed. ``unrounded`` is the ray in extended precision, if
    it has more digits: one on an irrational face of a cone is within it only with those.
    """

    status: str
    ray: Floats
    units: Floats | float = 1.0
    unrounded: Array | None = None


class NearRay(NoOptimum):
    """A method's claim of no optimum, whose ray is known in extended precision but is not exact."""

    def __init__(self, status: str, ray: Array) -> None:
        super().__init__(status, ray.astype(float))
        self.unrounded = ray


class Optimum(NamedTuple):
    """The fields of a ProgramReference, but with the objective less the Program's offset."""

    x: Array
    y: Array
    objective: arb
    tolerance: float
    bits: int
    error: float
    backward_error: float = 0.0
