"""What a backend is given and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from bernbench.errors import InvalidProblem
from bernbench.inputs import choice, positive_number


class Status(StrEnum):
    """A solver's claim about its own answer."""

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    ITERATION_LIMIT = "iteration-limit"
    TIME_LIMIT = "time-limit"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"


class UnknownStatus(InvalidProblem):
    """A backend gave a status that is not one of ours."""


@dataclass(frozen=True)
class Settings:
    """What the caller asked for. None leaves the layer's own default in force."""

    tolerance: float | None = None
    time_limit: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    verbose: bool = False

    def __post_init__(self) -> None:
        for name in ("tolerance", "time_limit"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive_number(name, getattr(self, name)))
        if not isinstance(self.options, Mapping):
            raise InvalidProblem(f"options must map names to values, not be {self.options!r}.")
        object.__setattr__(self, "options", dict(self.options))
        object.__setattr__(self, "verbose", bool(self.verbose))


@dataclass(frozen=True)
class Times:
    """Seconds spent before the solver started, in the solver, and in the whole call."""

    build: float = 0.0
    solve: float = 0.0
    total: float = 0.0


@dataclass(frozen=True, eq=False)
class RawSolution:
    """A backend's answer to a Program, exactly as the solver gave it.

    ``x`` and ``y`` are the primal and dual vectors, or None where the solver has none.
    ``settings`` holds the solver options in force, and ``tolerance`` the stopping tolerance among
    them: the judge holds a claim of "optimal" to it. ``objective`` includes the Program's offset.
    """

    status: Status
    x: Any = None
    y: Any = None
    iterations: int | None = None
    times: Times | None = None
    raw_status: str = ""
    message: str = ""
    objective: float | None = None
    tolerance: float | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.status, Status):
            try:
                object.__setattr__(self, "status", Status(choice("status", self.status, Status)))
            except InvalidProblem as error:
                raise UnknownStatus(str(error)) from None
