"""What a backend is given and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from bernbench.errors import InvalidProblem
from bernbench.inputs import choice, positive_number


class Status(StrEnum):
    """A solver's claim about its own answer. Each member equals its text, such as "time-limit".

    Attributes:
        OPTIMAL: It met its stopping tolerance.
        INACCURATE: It stopped at an answer that meets only a looser tolerance.
        ITERATION_LIMIT: It ran out of iterations. The last iterate is kept, if it gives one.
        TIME_LIMIT: It ran out of time. The last iterate is kept, if it gives one.
        INFEASIBLE: It found that no point meets the constraints.
        UNBOUNDED: It found that the objective falls without limit.
        FAILED: It gave up, raised, or returned something malformed. The message says which.

    Examples:
        >>> import bernbench as bb
        >>> contradiction = bb.Program(None, [1], [[1], [-1]], [0, -1], bb.Cones(nonneg=2))
        >>> bb.solve_program(contradiction).status is bb.Status.INFEASIBLE
        True
        >>> bb.Status.TIME_LIMIT == "time-limit"
        True
    """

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
    """What the caller asked for, as a backend receives it.

    Attributes:
        tolerance: The stopping tolerance. None leaves the layer's own default in force.
        time_limit: Seconds allowed in the solver, or None for no limit.
        options: The solver's own options by name. They win over the two above.
        verbose: Whether the solver should print its log.

    Raises:
        InvalidProblem: The tolerance or the time limit is not a positive number, or the options
            are not a mapping.

    Examples:
        >>> import bernbench as bb
        >>> bb.Settings(tolerance=1e-9, options={"max_iter": 50})
        Settings(tolerance=1e-09, time_limit=None, options={'max_iter': 50}, verbose=False)
    """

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
    """Where the seconds of one solve went. Imports and checks of options are not counted.

    Attributes:
        build: Before the solver started: writing the Program, and the layer's model of it.
        solve: In the solver, with its setup and factorisation.
        total: In the whole call, reading the answer back included.
        formulate: Writing the Problem as a Program. It is part of ``build`` and of ``total``.
        own_clock: Whether ``solve`` is by the solver's own clock. If not, it is the wall time of
            a call, which includes some of the interface's work.

    Examples:
        >>> import bernbench as bb
        >>> times = bb.solve(bb.Problem("f1", 4), "direct:clarabel").times
        >>> times.formulate <= times.build <= times.total
        True
    """

    build: float = 0.0
    solve: float = 0.0
    total: float = 0.0
    formulate: float = 0.0
    own_clock: bool = True


@dataclass(frozen=True, eq=False)
class RawSolution:
    """A backend's answer to a Program, exactly as the solver gave it.

    A plug-in need give only ``status`` and ``x``; ``solve_program`` completes the rest.

    Attributes:
        status: The solver's claim, as a Status or its text.
        x: The primal vector, or None where the solver has none.
        y: The dual vector, with Px + c + Aᵀy = 0 and y in the dual cone, or None.
        iterations: How many the solver took, or None if it does not say.
        times: Where the seconds went.
        raw_status: The claim in the solver's own word.
        message: Why it failed, or what else the caller should know.
        objective: ½xᵀPx + cᵀx + offset at ``x``.
        tolerance: The stopping tolerance in force, to which the judge holds a claim of "optimal".
        settings: The solver's options in force, by name.
        layer_failed: Whether a failure, or a claim of no optimum, is the modeling layer's and not
            the solver's.
        backend: The name of the backend that gave it, whose stopping rule the judge applies.
        asked: The Settings that it was given, from which a diagnosis starts.
        layer_refused: Whether ``x`` is an iterate that the layer's usual call would not have
            returned. cvxpy's ``solve`` and Pyomo's then raise, and qpsolvers' ``solve_qp`` gives
            None. The iterate is the solver's own, read from beneath the layer.

    Raises:
        InvalidProblem: The status is not one of ``Status``.

    Examples:
        >>> import bernbench as bb
        >>> raw = bb.RawSolution("optimal", x=[0.25, 0.75], iterations=7)
        >>> raw.status is bb.Status.OPTIMAL, raw.y
        (True, None)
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
    layer_failed: bool = False
    backend: str = ""
    asked: Settings = field(default_factory=Settings)
    layer_refused: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.status, Status):
            try:
                object.__setattr__(self, "status", Status(choice("status", self.status, Status)))
            except InvalidProblem as error:
                raise UnknownStatus(str(error)) from None
