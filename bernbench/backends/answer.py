"""What a solver made of a Problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bernbench.backends.contract import RawSolution, Settings, Status, Times
from bernbench.backends.kkt.solution import Certificate
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.display import Shown
from bernbench.errors import Error, Unsupported
from bernbench.formulations.fields import in_words
from bernbench.formulations.formulate import Formulation
from bernbench.formulations.problem import Problem
from bernbench.numerics.arithmetic import Floats
from bernbench.once import once

if TYPE_CHECKING:
    from bernbench.formulations.picture import Picture


@dataclass(frozen=True, eq=False, repr=False)
class Answer(Shown):
    """What a solver made of a Problem. ``polynomial`` is None where it has no iterate.

    Attributes:
        problem: What was asked.
        backend: Who answered, with "auto" resolved.
        polynomial: The answer as the solver gave it, never repaired.
        raw: The solver's status, vectors and settings.
        times: Seconds spent.
        formulation: What an outside solver was given; None for an in-house one.
        certificate: An in-house solver's active constraints and multipliers.
        asked: The tolerance, time limit and options that the caller gave.

    Examples:
        >>> import bernbench as bb
        >>> answer = bb.solve(bb.Problem("x - 0.5", 1))
        >>> str(answer.status), round(float(answer.polynomial(1.0)), 12)
        ('optimal', 0.25)
    """

    problem: Problem
    backend: str
    polynomial: Polynomial | None
    raw: RawSolution
    times: Times
    formulation: Formulation | None = None
    certificate: Certificate | None = None
    asked: Settings = field(default_factory=Settings)

    @property
    def status(self) -> Status:
        """The solver's claim."""
        return self.raw.status

    @property
    def raw_status(self) -> str:
        """The claim in the solver's own word."""
        return self.raw.raw_status

    @property
    def message(self) -> str:
        """What the solver or its layer said beside its status, and what "auto" smoothing chose."""
        if not self.problem.is_cross_validated:
            return self.raw.message
        return f"{self.raw.message} Cross-validation chose smoothing={self.smoothing:g}.".lstrip()

    @property
    def smoothing(self) -> float | None:
        """The Problem's λ, as it was given or as cross-validation chose it."""
        return self.problem.smoothing

    @property
    def iterations(self) -> int | None:
        """As the solver counts them."""
        return self.raw.iterations

    @property
    def settings(self) -> Mapping[str, Any]:
        """The solver options in force."""
        return self.raw.settings

    @property
    def basis(self) -> str | None:
        """The formulation's basis; None for an in-house solver."""
        return self.formulation.basis if self.formulation else None

    @property
    def objective(self) -> str | None:
        """The formulation's objective; None for an in-house solver."""
        return self.formulation.objective if self.formulation else None

    @once
    def l2_error(self) -> float:
        """‖f − q‖ with no penalty in it, or NaN without a polynomial."""
        return math.nan if self.polynomial is None else self.problem.l2_error(self.polynomial)

    @property
    def residuals(self) -> Floats:
        """For data, y − q(x) at each point in the order given. They are not weighted."""
        if (data := self.problem.data) is None:
            raise Unsupported("Only a fit to data has residuals. For a function, see l2_error.")
        if self.polynomial is None:
            raise Error(f"There are no residuals: {self.backend} ended as {self.status}.")
        with np.errstate(all="ignore"):  # A point of weight 0 may be infinite.
            return data.y - self.polynomial(*data.points, outside="polynomial")

    def plot(self) -> "Picture":
        """Draw the target, the polynomial and their difference, as ``--plot`` does.

        Returns:
            A matplotlib Figure. A notebook shows it; elsewhere call its ``savefig``.

        Raises:
            Error: If there is no polynomial, or the dimension is above 2.

        Examples:
            >>> import bernbench as bb
            >>> bb.solve(bb.Problem("abs(x - 0.4) - 0.1", 8)).plot().savefig("answer.pdf")
        """
        from bernbench.formulations.picture import picture

        if self.polynomial is None:
            raise Error(f"There is nothing to draw: {self.backend} ended as {self.status}.")
        return picture(self.problem, self.polynomial, self.backend)

    def __repr__(self) -> str:
        smoothing = f"smoothing={self.smoothing:g}, " if self.smoothing else ""
        return (
            f"Answer(backend={self.backend!r}, status='{self.status}', {smoothing}"
            f"l2_error={self.l2_error:.6e}, polynomial={self.polynomial!r})"
        )

    def _facts(self) -> dict[str, Any]:
        posed = {
            k: v for k, v in self.problem.arguments().items() if k not in ("target", "dimension")
        }
        return {
            "problem": ", ".join([self.problem.name, *in_words(posed)]),
            "route": ", ".join(filter(None, (self.backend, self.basis, self.objective))),
            "status": f"{self.status}. {self.message}".removesuffix(". "),
            "l2_error": self.l2_error,
            "polynomial": self.polynomial and self.polynomial.sketch(),
            "seconds": f"{self.times.total:.2g}",
        }
