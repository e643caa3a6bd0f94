"""The plain data of a diagnosis: the experiments, what they showed, and the conclusion."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from bernbench.display import Shown

Arguments = dict[str, Any]


class Cause(StrEnum):
    """Where an answer's digits went. Each member equals its text, such as "tolerance".

    Attributes:
        NONE: The answer is accurate.
        TOLERANCE: The same route is accurate with a tighter tolerance, or more iterations or time.
        SETTINGS: It is accurate with another of the solver's settings, such as no regularisation.
        ROUNDING: No setting helps, and the float64 Program is nonconvex or its exact optimum is
            itself too far away.
        FORMULATION: No setting helps and rounding is not at fault, but this solver is accurate in
            another basis, objective or formulation. For a bare Program that is without a far
            bound, or in other units.
        NONCONVEX: A bare Program is not convex, so no convex solver's answer to it means much.
        SOLVER: Nothing that was tried helps.
        UNKNOWN: The budget ran out first, the answer could not be judged, or the layer was in
            the way.

    Examples:
        >>> import bernbench as bb
        >>> bb.diagnose(bb.solve(bb.Problem("f2", 4))).cause is bb.Cause.NONE
        True
    """

    NONE = "none"
    TOLERANCE = "tolerance"
    SETTINGS = "settings"
    ROUNDING = "rounding"
    FORMULATION = "formulation"
    NONCONVEX = "nonconvex"
    SOLVER = "solver"
    UNKNOWN = "unknown"


class Solve(NamedTuple):
    """An experiment: solve with these keyword arguments and this time limit. It is sent a Seen."""

    arguments: Arguments
    time_limit: float


class FindFloor(NamedTuple):
    """An experiment: find the rounding floor of the answer's own Program. It is sent a Floor."""

    time_limit: float


class Seen(NamedTuple):
    """A judged solve. ``distance`` is relative to the scale; ``settings`` are those in force."""

    verdict: str | None
    status: str | None = None
    distance: float | None = math.nan
    iterations: int | None = None
    settings: Mapping[str, Any] | None = None
    seconds: float | None = 0.0
    layer_failed: bool = False
    message: str = ""


class Floor(NamedTuple):
    """A rounding floor relative to the scale, or None where there is none to be had."""

    floor: float | None
    nonconvex: bool = False


@dataclass(frozen=True)
class Trial:
    """One solve that a diagnosis ran. A number that it did not yield is None."""

    arguments: Arguments
    verdict: str
    status: str | None
    distance: float | None
    seconds: float
    message: str = ""


@dataclass(frozen=True)
class Diagnosis(Shown):
    """Why an answer missed, as far as experiments showed.

    Attributes:
        cause: Where the digits went.
        remedy: Arguments with which ``bb.solve(problem, backend, **remedy)``, or
            ``bb.solve_program``, was run and judged accurate. None if the answer was accurate,
            or no trial was.
        reason: The evidence, in a sentence or two.
        trials: The solves that were run, in order. Each has its ``arguments``, ``verdict``,
            ``status``, ``seconds``, and ``distance`` as a share of the Problem's scale.

    Examples:
        >>> import bernbench as bb
        >>> found = bb.diagnose(bb.solve(bb.Problem("f2", 4), "direct:osqp"))
        >>> print(found.cause, found.remedy["tolerance"], len(found.trials))
        tolerance 1e-09 1
    """

    cause: Cause
    remedy: Arguments | None
    reason: str
    trials: tuple[Trial, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Write the diagnosis out.

        Returns:
            Its fields, in types that JSON holds.
        """
        return asdict(self) | {"cause": str(self.cause), "trials": [*map(asdict, self.trials)]}

    def _facts(self) -> dict[str, Any]:
        return {"cause": self.cause, "reason": self.reason, "remedy": self.remedy}
