"""Candidates for a recipe: the diagnoses' remedies, as attempts on their solvers' whole leagues."""

import json
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

from bernbench.judging.verdict import Verdict
from bernbench.studies.planning.attempt import Attempt, Method, Subject
from bernbench.studies.planning.leagues import held_out, layer_and_solver, thickness
from bernbench.studies.planning.plan import Plan
from bernbench.studies.results.store import Store
from bernbench.studies.running.diagnosing import changed_method


def remedies_to_try(plan: Plan, store: Store) -> list[Attempt]:
    """The attempts that ``try_remedies`` adds to a diagnosed plan."""
    leagues: defaultdict[Hashable, list[Attempt]] = defaultdict(list)
    for attempt in plan.attempts:
        leagues[_league(attempt.problem)].append(attempt)
    remedies, verdicts, added = store.remedies(), store.verdicts(), []
    for attempts in leagues.values():
        problems = {attempt.problem.key: attempt.problem for attempt in attempts}
        given: defaultdict[Method, set[str]] = defaultdict(set)
        by_solver: defaultdict[str, list[Attempt]] = defaultdict(list)
        unseen = set(held_out(problem.target for problem in problems.values()))
        for attempt in attempts:
            given[_route(attempt.method)].add(attempt.problem.key)
            if attempt.problem.target not in unseen:  # Or it would have a say in the recipe.
                by_solver[layer_and_solver(attempt.method.backend)[1]].append(attempt)
        whole = {route for route, keys in given.items() if len(keys) == len(problems)}
        for own in by_solver.values():
            methods = [m for m in _suggested(own, remedies) if _route(m) not in whole]
            methods = methods[: plan.study.try_remedies]
            if not any(_route(attempt.method) in whole for attempt in own):
                # A solver that never missed has no remedy, and must still meet the whole league.
                right = [a.method for a in own if verdicts.get(a.key) == Verdict.ACCURATE]
                right.sort(key=lambda method: thickness(method.backend))
                methods += [method for method, _ in Counter(right).most_common(1)]
            for method in methods:
                done = given[_route(method)]
                added += [
                    plan.methods.attempt(problem, method)
                    for key, problem in problems.items()
                    if key not in done
                ]
                done.update(problems)
    return added


def _suggested(attempts: Sequence[Attempt], remedies: dict[str, str]) -> list[Method]:
    """The attempts' remedies: first the one that cured the highest degree, then the commonest."""
    cures: defaultdict[Method, list[int]] = defaultdict(list)
    for attempt in attempts:
        if attempt.key in remedies:
            cured = changed_method(attempt.method, json.loads(remedies[attempt.key]))
            cures[cured].append(attempt.problem.facts.get("degree", 0))
    return sorted(cures, key=lambda r: (-max(cures[r]), -len(cures[r]), thickness(r.backend)))


def _league(problem: Subject) -> Hashable:
    return json.dumps([problem.facts.get(name) for name in ("constraint", "shape", "dimension")])


def _route(method: Method) -> Method:
    """The method apart from its time limit and repeats, which are no part of a recipe."""
    return replace(method, time_limit=None, repeats=1)
