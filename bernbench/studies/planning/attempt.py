"""An attempt before it runs: a subject and a method, as plain data that a worker can get."""

import json
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, ClassVar

from bernbench.backends.contract import RawSolution
from bernbench.caches import cached
from bernbench.errors import Unsupported
from bernbench.programs.program import Program

BASELINE_PREFIX = "baseline:"

LAYER_REFUSED = "The layer itself would not have returned this iterate."
"""Begins the ``message`` of an attempt whose reply has ``layer_refused``."""

Values = dict[str, Any]
"""Columns of one of the store's tables."""


@dataclass(frozen=True, slots=True)
class Method:
    """Who solves and how. Whatever means nothing to this backend is None. ``options`` is JSON.

    ``form`` is the formulation's name, and "" for the default one.
    """

    backend: str
    solver_version: str
    basis: str | None = None
    objective: str | None = None
    tolerance: float | None = None
    options: str | None = None
    time_limit: float | None = None
    repeats: int = 1
    form: str = ""

    @property
    def baseline(self) -> str | None:
        """The baseline's name, or None for a solver."""
        name = self.backend.removeprefix(BASELINE_PREFIX)
        return None if name == self.backend else name

    @property
    def is_answer_from_elsewhere(self) -> bool:
        """Whether bernbench only judges the answer. A solve of its own has a time limit."""
        return self.time_limit is None and not self.baseline

    @property
    def writing(self) -> dict[str, str]:
        """The columns that say how the Program is written."""
        return {"form": self.form, "basis": self.basis or "", "objective": self.objective or ""}

    @property
    def how_written(self) -> dict[str, Any]:
        """The same as keyword arguments of ``formulate`` and ``solve``."""
        return {"basis": self.basis, "objective": self.objective, "formulation": self.form or None}

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments that ``solve`` and ``solve_program`` share."""
        options = json.loads(self.options) if self.options else None
        return {"tolerance": self.tolerance, "time_limit": self.time_limit, "options": options}


_parsed = cached(4096)(json.loads)


@dataclass(frozen=True, slots=True)
class Subject(ABC):
    """A thing to study. Each kind is one subclass, and the runner knows no more than this.

    ``key`` is a digest of all that defines it, and ``curve`` of what its plots share with others.
    ``description`` is a JSON object, which ``facts`` gives parsed.
    In the methods, ``posed`` is what ``pose`` gave and ``reference`` what ``open_reference`` gave.
    """

    kind: ClassVar[str]
    key: str
    curve: str
    description: str

    @property
    def facts(self) -> dict[str, Any]:
        return _parsed(self.description)

    @property
    def target(self) -> str:
        """Its label."""
        return self.facts["target"]

    @property
    def function(self) -> str | None:
        """The digest of a Python object that workers must be sent to pose it."""
        return self.facts["function"]

    @abstractmethod
    def __str__(self) -> str:
        """Its name in a message."""

    @abstractmethod
    def columns(self) -> Values:
        """Its cells in results.csv."""

    @abstractmethod
    def title(self, method: Method) -> str:
        """The ``formulation`` cell of an attempt."""

    @abstractmethod
    def pose(self, function: Any) -> Any:
        """The thing itself, given the object that ``function`` names."""

    @abstractmethod
    def program(self, posed: Any, method: Method) -> Program:
        """What an outside solver is given."""

    @abstractmethod
    def find_reference(self, posed: Any) -> Values:
        """Its record in ``optima``. The column ``reference`` is JSON, where one was found."""

    @abstractmethod
    def open_reference(self, posed: Any, data: Any) -> Any:
        """The reference from that JSON, parsed."""

    @abstractmethod
    def prepare(self, posed: Any, method: Method) -> None:
        """Fill the caches that a timed solve should find full."""

    def setup_time(self, posed: Any, method: Method) -> float | None:
        """The seconds of an in-house solver's own work that ``prepare`` keeps off its clock."""
        return None

    @abstractmethod
    def rehearsal(self, posed: Any) -> Any:
        """A small thing like it that is no study's, for a solver to warm up on."""

    @abstractmethod
    def solve(self, posed: Any, method: Method, verbose: bool = False) -> tuple[RawSolution, Any]:
        """The solver's reply with the whole call's times, and the answer that ``score`` takes."""

    @abstractmethod
    def accept(self, posed: Any, method: Method, raw: RawSolution) -> Any:
        """The answer that ``score`` takes, for a reply that was computed elsewhere."""

    @abstractmethod
    def score(
        self, posed: Any, method: Method, answer: Any, reference: Any, accuracy: float
    ) -> Values:
        """The answer's verdict and scores. ``reference`` is None where none was found."""

    def may_fit(self, cones: Collection[str]) -> bool:
        """False if its constraints certainly need a cone that is not among ``cones``."""
        return True

    def conditioning(self, posed: Any, method: Method, reference: Any) -> Values:
        """Its record in ``conditioning``."""
        raise Unsupported(f"A {self.kind} has no conditioning.")

    def baseline(self, posed: Any, name: str, reference: Any) -> Values:
        """The record in ``attempts`` of a baseline."""
        raise Unsupported(f"A {self.kind} has no baselines.")


@dataclass(frozen=True, slots=True)
class Attempt:
    """One row of a study. ``key`` is a digest of all that can change its result.

    ``given`` is a reply that was computed elsewhere, and is only judged.
    """

    key: str
    problem: Subject
    method: Method
    given: RawSolution | None = field(default=None, compare=False)

    @property
    def formulation(self) -> str:
        return self.problem.title(self.method)


def judged(score: Any) -> Values:
    """The columns of a Score or a Claim that every kind of subject has."""
    return {
        "verdict": str(score.verdict),
        "reason": score.reason,
        "overshoot": score.overshoot,
        "wrong_duals": score.wrong_duals,
        "primal_residual": score.residuals.primal,
        "dual_residual": score.residuals.dual,
        "cone_residual": score.residuals.cone,
        "gap": score.residuals.gap,
    }
