"""What each method for a Program returns, and what it must reach."""

from typing import NamedTuple

from flint import arb

from bernbench.numerics.arithmetic import Array

REQUIRED = 1e-25
"""The residuals and gap without which there is no result."""
ROUNDING = 1e-14
"""A change of the data by this share, some fifty roundings, may come from writing them down."""


class Optimum(NamedTuple):
    """The fields of a ProgramReference, but with the objective less the Program's offset."""

    x: Array
    y: Array
    objective: arb
    tolerance: float
    bits: int
    error: float
    backward_error: float = 0.0
