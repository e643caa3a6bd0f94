"""What an audit found, and how it reads."""

import math
from dataclasses import dataclass, field
from typing import Any

from bernbench.display import Shown
from bernbench.inputs import listed
from bernbench.judging.diagnosis.records import Cause
from bernbench.judging.verdict import Verdict

_MOST_NAMES = 20


@dataclass(frozen=True, repr=False)
class Audit(Shown):
    """Whether the values that a model holds are right, in the model's own terms.

    Attributes:
        verdict: As for a Program. It is "not-judged" if the model holds no values, unless its
            solver claimed that it is infeasible or unbounded.
        reason: The verdict, explained in a sentence or two.
        objective: The model's objective at its values, or NaN.
        optimum: The true optimum, in the model's own sense and with its constant. It is infinite
            if the model is infeasible or unbounded, and NaN if it was not found.
        solution: Each variable's value at the true optimum, in its own shape. Among many optima
            it is the one nearest to the model's values.
        errors: Each variable's largest difference from that, the largest first.
        among_many: True if another optimum lay nearer to the values than the first one found, so
            that the optimum is not unique. None if that search did not end in time.
        violations: How far each broken constraint is broken, in its own units, the worst first.
        distance: The objective's error as a share of its size, which the verdict rests on.
        violation: The largest share of its own size by which a constraint is broken, likewise.
        worst: The constraint with that share.
        conflict: Constraints that cannot all hold, and of which none can be dropped.
        shortfall: By how much those must be eased, in all, before they can hold.
        runaway: The variables that grow without bound, where the model is unbounded.
        cause: Why the solver missed, as trials showed. None where none were run.
        evidence: What those trials showed.
        remedy: A call that was run on a copy of the model and found accurate. For cvxpy, pass it
            as ``problem.solve(**remedy)``. For Pyomo it has the ``solver`` and its ``options``.
        call: The remedy as a line to paste.
        unsettled: A sentence for each question that the audit could not answer.

    Examples:
        >>> import bernbench as bb
        >>> import cvxpy as cp
        >>> x = cp.Variable(name="x")
        >>> limits = [(x >= 3).set_label("demand"), x >= 0, (x <= 1).set_label("supply")]
        >>> found = bb.audit(cp.Problem(cp.Minimize(x), limits))
        >>> found.conflict, round(found.shortfall, 9)
        (['demand', 'supply'], 2.0)
    """

    verdict: Verdict
    reason: str
    objective: float = math.nan
    optimum: float = math.nan
    solution: dict[str, Any] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    among_many: bool | None = False
    violations: dict[str, float] = field(default_factory=dict)
    distance: float = math.nan
    violation: float = math.nan
    worst: str | None = None
    conflict: list[str] = field(default_factory=list)
    shortfall: float = math.nan
    runaway: list[str] = field(default_factory=list)
    cause: Cause | None = None
    evidence: str = ""
    remedy: dict[str, Any] | None = None
    call: str = ""
    unsettled: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"Audit(verdict='{self.verdict}', optimum={self.optimum:.9g})"

    def _facts(self) -> dict[str, Any]:
        # A remedy says all that there is to say of a tolerance or a setting.
        is_plain = self.cause in (Cause.TOLERANCE, Cause.SETTINGS)
        cause = self.cause if is_plain else self.cause and f"{self.cause}. {self.evidence}"
        runaway = listed(self.runaway, _MOST_NAMES)
        return {
            "verdict": f"{self.verdict}. {self.reason}",
            "worst": self._broken(),
            "values": self._values(),
            "conflict": self._conflict(),
            "runaway": runaway and f"{runaway} can grow without bound",
            "cause": "" if self.cause == Cause.NONE else cause,
            "remedy": self.call,
            "open": " ".join(self.unsettled),
        }

    def _broken(self) -> str:
        if not self.violations:
            return ""
        name, amount = next(iter(self.violations.items()))
        said = f"{name} is broken by {_short(amount)}"
        if self.worst is None or self.worst == name or self.verdict == Verdict.ACCURATE:
            return said
        share = f"{_short(self.violation)} of its size"
        return f"{said}, and {self.worst} by {_short(self.violations[self.worst])}, or {share}"

    def _values(self) -> str:
        if not self.errors:
            return ""
        name, amount = next(iter(self.errors.items()))
        if not amount:
            return "They are an exact optimum"
        if self.among_many:
            return f"The optimum is not unique. {name} is within {_short(amount)} of one"
        if self.among_many is None:
            return f"{name} is within {_short(amount)} of an optimum, of which there may be many"
        return f"{name} is off by up to {_short(amount)}"

    def _conflict(self) -> str:
        if not self.conflict:
            return ""
        names = listed(self.conflict, _MOST_NAMES)
        said = f"{names} cannot all hold" if len(self.conflict) > 1 else f"{names} cannot hold"
        return f"{said}. The shortfall is {self.shortfall:.4g}" if self.shortfall > 0 else said


def _short(amount: float) -> str:
    """Such as 3.1e-4, or 0.25."""
    return f"{amount:.2g}" if amount >= 0.01 or not amount else f"{amount:.1e}".replace("e-0", "e-")
