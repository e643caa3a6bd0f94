"""What each method for a Program returns, and what it must reach."""

from typing import NamedTuple

from flint import arb

from bernbench.numerics.arithmetic import Array, Floats

REQUIRED = 1e-25
"""The residuals and gap without which there is no result."""
ROUNDING = 1e-14
"""A change of the data by this share, some fifty roundings, may come from writing them down."""


class Guess(NamedTuple):
    """A y that nearly proves a Program "infeasible", or an x that nearly proves it "unbounded".

    ``units`` are those in which it was computed.
    """

    status: str
    ray: Floats
    units: Floats | float = 1.0


class Optimum(NamedTuple):
    """The fields of a ProgramReference, but with the objective less the Program's offset."""

    x: Array
    y: Array
    objective: arb
    tolerance: float
    bits: int
    error: float
    backward_error: float = 0.0
