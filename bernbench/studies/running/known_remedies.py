"""Tries each solver's known remedies in each league, and says which deserve to run on all of it.

A remedy is added to each of the solver's three best routes, and tried on up to eight of the misses
that end the best one's frontier. If that route has no miss, it alone gets the remedies, on its
answers with the fewest digits under nine. The trial that most betters it is then run on all of its
problems. Problems, unlike Programs, get a second round from the best routes so far, which can
combine two remedies. Trials are attempts outside the plan. No result on a held-out target is read.
"""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from bernbench.backends.contract import Status
from bernbench.judging.verdict import SEVERITY, Verdict
from bernbench.studies.planning.attempt import Attempt, Method, Subject
from bernbench.studies.planning.leagues import AMPLE_DIGITS, thickness
from bernbench.studies.planning.plan import Plan
from bernbench.studies.results.store import Store
from bernbench.studies.running.candidates import Entrant, entrants
from bernbench.studies.running.climbing import rung
from bernbench.studies.running.tasks import Kind

_MOST_ROUTES, _MOST_PROBLEMS = 3, 8
"""A remedy is added to this many of a solver's best routes, and tried on this many problems."""
_AMPLE = 10.0**-AMPLE_DIGITS


class _Outcome(NamedTuple):
    """How an attempt ended. ``distance`` is a share of the scale."""

    verdict: str | None = None
    status: str | None = None
    distance: float = math.inf

    @property
    def is_accurate(self) -> bool:
        return self.verdict == Verdict.ACCURATE

    @property
    def is_miss(self) -> bool:
        return self.verdict in SEVERITY and not self.is_accurate

    @property
    def is_late(self) -> bool:
        return self.verdict == Verdict.TIMEOUT or self.status == Status.TIME_LIMIT


_Record = dict[Subject, _Outcome]
"""One route's outcomes, by problem."""


class _Contest(NamedTuple):
    """One solver's contest in one league.

    problems: all that its best route was given.
    holder: that route's outcomes on the hardest of them.
    trials: each challenger's attempts at those.
    """

    entrant: Entrant
    problems: list[Subject]
    holder: _Record
    trials: dict[Method, list[Attempt]]


def promising_remedies(
    plan: Plan, rows: Sequence[Attempt], store: Store, run: Callable[[list[Attempt]], None]
) -> list[Attempt]:
    """New rows: for each solver in each league, the remedy that most betters its best route.

    ``rows`` are the study's so far. ``run`` puts the results of trials into the store.
    """
    ran = store.verdicts()
    outcomes = {row.key: _outcome(store, row) for row in rows if row.key in ran}
    found = (_contest(plan, entrant, outcomes) for entrant in entrants(rows))
    contests = [contest for contest in found if contest]
    run([trial for contest in contests for own in contest.trials.values() for trial in own])
    added = []
    for entrant, problems, holder, trials in contests:
        scores = {
            method: _score({trial.problem: _outcome(store, trial) for trial in own})
            for method, own in trials.items()
        }
        winner = max(scores, key=scores.__getitem__)
        if scores[winner] > _score(holder):
            added += entrant.completed(winner, problems, plan)
    return added


def _contest(plan: Plan, entrant: Entrant, outcomes: dict[str, _Outcome]) -> _Contest | None:
    """None where nothing is left to try, or to gain."""
    records: dict[Method, _Record] = {}
    widest = {rows[0].method: rows for rows in entrant.widest_routes()}
    for method, rows in widest.items():
        seen = [row for row in rows if row.problem.target not in entrant.held_out]
        if record := {row.problem: outcomes[row.key] for row in seen if row.key in outcomes}:
            records[method] = record
    routes = [
        m for m, record in records.items() if any(o.verdict in SEVERITY for o in record.values())
    ]
    routes.sort(key=lambda m: (_merit(records[m]), -thickness(m.backend)), reverse=True)
    if not routes or not (hardest := _hardest(records[routes[0]])):
        return None
    problems = [row.problem for row in widest[routes[0]]]
    # A lesser route may get past a miss, but is not worth its trials for digits alone.
    has_miss = any(outcome.is_miss for outcome in hardest.values())
    challengers = [
        method
        for route in routes[: _MOST_ROUTES if has_miss else 1]
        for method in _with_each_remedy(plan, route, records[route])
        if entrant.count(method) < len(problems)
    ]
    trials = {m: [plan.methods.attempt(problem, m) for problem in hardest] for m in challengers}
    return _Contest(entrant, problems, hardest, trials) if trials else None


def _with_each_remedy(plan: Plan, route: Method, record: _Record) -> Iterator[Method]:
    """The alternatives in its Traits, and more iterations if the solver's own cap stopped it."""
    traits, options = plan.backends[route.backend].traits, json.loads(route.options or "{}")
    remedies = list(traits.alternatives)
    was_capped = any(outcome.status == Status.ITERATION_LIMIT for outcome in record.values())
    if was_capped and traits.iteration_limit and traits.iteration_limit[0] not in options:
        remedies.append(dict([traits.iteration_limit]))
    for remedy in remedies:
        yield replace(route, options=json.dumps({**options, **remedy}, sort_keys=True))


def _hardest(record: _Record) -> _Record:
    """The misses that end the frontier, or with no miss, the answers that have the fewest digits.

    Misses that ran out of time come last: they cost the most, and a remedy is for accuracy.
    """
    if misses := [problem for problem in record if record[problem].is_miss]:
        lowest = min(map(rung, misses))
        problems = [problem for problem in misses if rung(problem) == lowest]
        problems.sort(key=lambda problem: record[problem].is_late)
    else:
        rough = [p for p in record if record[p].distance > _AMPLE]
        problems = [problem for problem in rough if record[problem].is_accurate]
        problems.sort(key=lambda problem: -record[problem].distance)
    return {problem: record[problem] for problem in problems[:_MOST_PROBLEMS]}


def _merit(record: _Record) -> tuple[tuple[float, ...], tuple[int, float]]:
    """Greater for a route whose first miss comes later, and then for a better score."""
    missed = [rung(problem) for problem, outcome in record.items() if outcome.is_miss]
    return min(missed, default=(math.inf,)), _score(record)


def _score(record: _Record) -> tuple[int, float]:
    """Greater for more accurate answers, and then for more digits in those."""
    distances = [outcome.distance for outcome in record.values() if outcome.is_accurate]
    return len(distances), -sum(math.log10(max(distance, _AMPLE)) for distance in distances)


def _outcome(store: Store, attempt: Attempt) -> _Outcome:
    cells = "verdict, status, coalesce(distance / scale, 0)"
    return _Outcome(*store.find(Kind.ATTEMPT, {"key": attempt.key}, cells) or ())
