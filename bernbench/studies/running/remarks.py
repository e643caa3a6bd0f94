"""What the rows of a study show about each other, where no optimum is certified."""

from itertools import groupby
from typing import NamedTuple

from bernbench.judging.programs.judge import FEASIBLE
from bernbench.judging.verdict import Verdict
from bernbench.studies.results.store import Store

_STANDING = Verdict.UNVERIFIED, Verdict.ACCURATE
_POINTS = """
SELECT plan.problem, json_extract(description, '$.sign'), plan.row, attempts.key, backend,
    verdict, objective_value, violation
FROM plan JOIN attempts ON attempts.key = plan.attempt
JOIN problems ON problems.key = problem_key
WHERE judged_against != 'reference' AND objective_value NOT NULL AND violation NOT NULL
ORDER BY plan.problem, plan.row
"""


class _FeasiblePoint(NamedTuple):
    row: int
    attempt: str
    backend: str
    verdict: str
    objective: float
    violation: float

    def __str__(self) -> str:
        return f"Row {self.row} ({self.backend})"


def add_remarks(store: Store, accuracy: float) -> None:
    """Remark on each answer to a Program that another row's point speaks against."""
    records = store.connection.execute(_POINTS).fetchall()
    for (_, sign), own in groupby(records, key=lambda record: record[:2]):
        points = [_FeasiblePoint(*record[2:]) for record in own]
        for point in points:
            if remark := _remark(point, points, sign, accuracy):
                store.add("remarks", {"attempt": point.attempt, "remark": remark})


def _remark(point: _FeasiblePoint, points: list[_FeasiblePoint], sign: int, accuracy: float) -> str:
    if point.verdict not in _STANDING:
        return ""
    margin = accuracy * abs(point.objective)
    feasible = [other for other in points if other.violation <= max(FEASIBLE, point.violation)]
    best = min(feasible, key=lambda other: sign * other.objective, default=point)
    if sign * (point.objective - best.objective) > margin:
        return f"{best} has a better feasible point, at {best.objective:.9g}."
    for other in points:
        is_rival = other.verdict in _STANDING and other.violation <= FEASIBLE < point.violation
        if is_rival and sign * (other.objective - point.objective) > margin:
            return (
                f"{other} is nearer to feasible, at {other.objective:.9g}, "
                "so this objective may be owed to its violation."
            )
    return ""
