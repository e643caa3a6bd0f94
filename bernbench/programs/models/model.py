"""Someone's model beside the Program that it lowers to, with the way back to its own terms."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bernbench.numerics.arithmetic import Floats
from bernbench.programs.program import Program


@dataclass(frozen=True)
class HeldValues:
    """The values that a model holds, in the terms of its Program.

    Attributes:
        status: The layer's word for how the last solve ended, if it keeps one.
        solver: Who made that solve, if the layer keeps it.
        x: The values, with NaN for the layer's auxiliary variables. None if any is missing.
        slack: b − Ax on the model's own rows, from its own expressions. 0 on auxiliary rows.
        objective: The Program's objective without its offset, from the model's own expression.
        rounding: How far rounding may have moved ``objective``, beyond that of its terms.
        elsewhere: How far each constraint or domain is broken that no slack measures.
        missing: The variables that have no value, where some others have one.
    """

    status: str | None = None
    solver: str | None = None
    x: Floats | None = None
    slack: Floats | None = None
    objective: float = np.nan
    rounding: float = 0.0
    elsewhere: dict[str, float] = field(default_factory=dict)
    missing: tuple[str, ...] = ()


class Model:
    """A bare Program as a model. Each layer's models are a subclass.

    Attributes:
        source: The layer's own object.
        program: What it lowers to, with names.
        sign: −1 if it maximises, and else 1. Its objective is the Program's times this.
        own_rows: Which rows state a constraint of the model. The rest define auxiliary variables.
        own_columns: Which variables are the model's.
    """

    layer = "direct"
    source: Any = None

    def __init__(self, program: Program, sign: int = 1) -> None:
        self.program, self.sign = program, sign
        self.own_rows: NDArray[np.bool_] = np.ones(program.b.size, dtype=bool)
        self.own_columns: NDArray[np.bool_] = np.ones(program.c.size, dtype=bool)

    def values(self, x: Floats) -> dict[str, Any]:
        """Each of the model's variables at a point of the Program, in its own shape."""
        return dict(zip(self.program.named().variables, x.tolist(), strict=True))

    def solution(self, x: Floats) -> dict[str, Any]:
        """``values``, with any variables that the model has fixed."""
        return self.values(x)

    def copy(self) -> Any:
        """The layer's object once more, unsolved, for a trial to solve."""
        raise NotImplementedError

    def held(self, copy: Any = None) -> HeldValues:
        """The values that it holds now, or that a copy of it holds."""
        return HeldValues()

    def at(self, x: Floats, **facts: Any) -> HeldValues:
        """A point at which the Program's own rows and objective are the model's."""
        program = self.program
        curved = 0.0 if program.P is None else x @ (program.P @ x) / 2
        objective = float(curved + program.c @ x)
        return HeldValues(x=x, slack=program.b - program.A @ x, objective=objective, **facts)
