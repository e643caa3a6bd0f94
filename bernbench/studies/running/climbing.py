"""Stops a route that keeps missing. Degrees run in turn, so no order of results can matter."""

import json
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import groupby

from bernbench.inputs import some
from bernbench.judging.verdict import SEVERITY, Verdict
from bernbench.studies.planning.attempt import Attempt, Subject

_MISSES = SEVERITY.keys() - {Verdict.ACCURATE}


class Climb:
    """Follows each route up the degrees of each problem.

    ``allowed`` has, by key, the misses running after which an attempt is skipped; 0 for never.
    """

    def __init__(self, attempts: Sequence[Attempt], allowed: Mapping[str, int]) -> None:
        self._attempts, self._allowed = attempts, allowed
        self._missed: dict[Hashable, list[int]] = {}
        self._stops = any(allowed.get(attempt.key) for attempt in attempts)

    def steps(self) -> Iterator[tuple[list[Attempt], list[tuple[Attempt, str]]]]:
        """Degree by degree, the attempts to run, and those to skip with the reason.

        Call ``note`` before taking the next step. Where nothing can stop there is only one.
        """
        if not self._stops:
            yield list(self._attempts), []
            return
        for _, same in groupby(sorted(self._attempts, key=_rung_of), _rung_of):
            reasons = [(attempt, self._why_stopped(attempt)) for attempt in same]
            yield [a for a, why in reasons if not why], [(a, why) for a, why in reasons if why]

    def note(self, attempts: Sequence[Attempt], verdicts: Mapping[str, str | None]) -> None:
        """Take in how a step's attempts ended. Anything but a miss ends a run of misses."""
        for attempt in attempts if self._stops else ():
            missed = self._missed.setdefault(_ladder(attempt), [])
            if verdicts.get(attempt.key) in _MISSES:
                missed.append(attempt.problem.facts.get(_axis(attempt), -1))
            else:
                missed.clear()

    def _why_stopped(self, attempt: Attempt) -> str:
        missed, allowed = self._missed.get(_ladder(attempt), []), self._allowed.get(attempt.key)
        if not allowed or len(missed) < allowed:
            return ""
        where = some("degree" if _axis(attempt) == "degree" else "size", missed[-allowed:])
        return f"Not run: this route had missed this problem at {where}."


def still_climbing(
    attempts: Sequence[Attempt], allowed: Mapping[str, int], verdicts: Mapping[str, str | None]
) -> list[Attempt]:
    """The attempts that the verdicts known so far do not rule out."""
    climb, kept = Climb(attempts, allowed), []
    for to_run, _ in climb.steps():
        climb.note(to_run, verdicts)
        kept += to_run
    return kept


def rung(problem: Subject) -> tuple[int, int]:
    """Its pieces and its degree. A Program has neither, and runs in the first step."""
    return problem.facts.get("pieces") or 0, problem.facts.get("degree", -1)


def _rung_of(attempt: Attempt) -> tuple[int, int]:
    return rung(attempt.problem)


def _axis(attempt: Attempt) -> str:
    """What a route climbs: the pieces where there are any, and else the degree."""
    return "pieces" if _rung_of(attempt)[0] else "degree"


def _ladder(attempt: Attempt) -> Hashable:
    """What an attempt shares with those of the same route and problem at other rungs."""
    varying = dict.fromkeys((_axis(attempt), "unknowns", "spline_knots"))
    return json.dumps(attempt.problem.facts | varying), attempt.method
