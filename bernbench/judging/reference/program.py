"""The exact optimum of a Program, whose float64 data are taken as they stand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from bernbench.bases.arithmetic import Array, frozen, precision
from bernbench.formulations.program import Program
from bernbench.judging.reference import conic

TIME_LIMIT = 60.0
"""Seconds that the reference of a Program may take, unless told otherwise."""


def to_plain(numbers: Any) -> list[list[Any]]:
    """Exact arb as [mantissa in hexadecimal, exponent], which JSON holds."""
    return [[hex(m), int(e)] for m, e in (number.man_exp() for number in numbers)]


def from_plain(pairs: list[list[Any]]) -> Array:
    """The inverse of ``to_plain``."""
    with precision(max([64, *(4 * len(m) for m, _ in pairs)])):
        return np.array([arb((int(m, 16), e)) for m, e in pairs], dtype=object)


@dataclass(frozen=True, eq=False, repr=False)
class ProgramReference:
    """A Program's optimum in extended precision, as ``bb.reference(program)`` returns it.

    The numbers are python-flint's arb: ``float()`` and ``.astype(float)`` round them.

    Attributes:
        x: An optimal point; one of many, if the optimum is not unique.
        y: Its multipliers, with Px + c + Aᵀy = 0 and y in the dual cone.
        objective: ½xᵀPx + cᵀx + offset.
        tolerance: What the residuals and the gap were checked to: 1e-50, or else 1e-25.
        bits: The precision that it was solved in.

    Examples:
        >>> import bernbench as bb
        >>> exact = bb.reference(bb.Program([[3]], [-1]))
        >>> print(exact.x[0].str(24, radius=False), exact.objective.str(24, radius=False))
        0.333333333333333333333333 -0.166666666666666666666667
    """

    x: Array
    y: Array
    objective: arb
    tolerance: float
    bits: int

    def to_dict(self) -> dict[str, Any]:
        """Write the reference out, for storage.

        Returns:
            Everything, without loss, in types that JSON holds.
        """
        return {
            "x": to_plain(self.x),
            "y": to_plain(self.y),
            "objective": to_plain([self.objective])[0],
            "tolerance": self.tolerance,
            "bits": self.bits,
        }

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> "ProgramReference":
        """Read a stored reference.

        Args:
            data: What ``to_dict`` returned.

        Returns:
            The reference, to the last bit.
        """
        x, y, (objective,) = map(from_plain, (data["x"], data["y"], [data["objective"]]))
        return ProgramReference(frozen(x), frozen(y), objective, data["tolerance"], data["bits"])

    def __reduce__(self) -> tuple[Any, ...]:
        return ProgramReference.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        value = self.objective.str(25, radius=False)
        return f"ProgramReference(objective={value}, tolerance={self.tolerance:g})"


def program_reference(program: Program, time_limit: float) -> ProgramReference:
    """The certified optimum. It is not kept, since a Program's arrays can be written to."""
    data = conic.Conic.of(program)
    x, y, tolerance, bits = conic.solve(data, time_limit)
    with precision(bits):
        objective = (data.objective(x) + program.offset).mid()
    return ProgramReference(frozen(x), frozen(y), objective, tolerance, bits)
