"""The exact optimum of a Program, whose float64 data are taken as they stand."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from bernbench.errors import Uncertified
from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.faces import refute_on_a_face
from bernbench.judging.programs.reference.optimum import Optimum
from bernbench.judging.programs.reference.search import find_optimum
from bernbench.judging.refusals import IllPosed
from bernbench.numerics.arithmetic import Array, frozen, precision
from bernbench.programs.digest import content_digest
from bernbench.programs.program import Program

TIME_LIMIT = 60.0
"""Seconds of processor time that the reference of a Program may take, unless told otherwise."""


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
        tolerance: What the residuals and the gap were checked to. It is 1e-50 or 1e-25 for a
            small Program, a QP or an LP, and mostly under 1e-12 for any other.
        bits: The precision that it was solved in.
        backward_error: 0, or the relative change of the data for which this is the exact optimum.
            It is not 0 where rounding has made the data infeasible, unbounded or indefinite.
        error: A bound on the error in ``objective``. With a backward error it includes what a
            change of the data by that much does to the objective.
        digest: Of the Program's numbers, so that no other Program is judged against it.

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
    backward_error: float = 0.0
    error: float = 0.0
    digest: str = ""

    def to_dict(self) -> dict[str, Any]:
        """Write the reference out, for storage.

        Returns:
            Everything, without loss, in types that JSON holds.
        """
        return {
            "x": to_plain(self.x),
            "y": to_plain(self.y),
            "objective": to_plain([self.objective])[0],
            **{name: getattr(self, name) for name in (*_NUMBERS, "digest")},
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
        numbers = {name: data[name] for name in (*_NUMBERS, "digest") if name in data}
        return ProgramReference(frozen(x), frozen(y), objective, **numbers)

    def __reduce__(self) -> tuple[Any, ...]:
        return ProgramReference.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        value = self.objective.str(25, radius=False)
        text = f"objective={value}, tolerance={self.tolerance:g}"
        if self.backward_error:
            text += f", backward_error={self.backward_error:.1e}"
        return f"ProgramReference({text})"

    @staticmethod
    def of(program: Program, found: Optimum) -> "ProgramReference":
        """The reference for what a method found."""
        numbers = {name: getattr(found, name) for name in _NUMBERS}
        numbers["digest"] = content_digest(program)
        with precision(found.bits):
            objective = (found.objective + program.offset).mid()
        return ProgramReference(frozen(found.x), frozen(found.y), objective, **numbers)


_NUMBERS = "tolerance", "bits", "backward_error", "error"


def _optimum(program: Program, clock: Clock) -> Optimum:
    try:
        return find_optimum(program, clock)
    except IllPosed:
        with suppress(TimeoutError):
            refute_on_a_face(program, clock)
        raise


def program_reference(program: Program, time_limit: float) -> ProgramReference:
    """The certified optimum. It is not kept, since a Program's arrays can be written to."""
    try:
        return ProgramReference.of(program, _optimum(program, Clock(time_limit)))
    except TimeoutError:
        raise Uncertified(
            f"The reference needs more than its time limit of {time_limit:g} s. Raise time_limit."
        ) from None
