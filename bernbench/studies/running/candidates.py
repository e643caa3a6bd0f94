"""Candidates for a recipe: remedies, as attempts on their solvers' whole leagues."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from bernbench.judging.verdict import Verdict
from bernbench.studies.planning.attempt import Attempt, Method, Subject
from bernbench.studies.planning.leagues import held_out, layer_and_solver, thickness
from bernbench.studies.planning.plan import Plan
from bernbench.studies.results.store import Store
from bernbench.studies.running.diagnosing import changed_method


@dataclass
class Entrant:
    """One solver in one league: the league's problems by key, and the solver's rows by route."""

    problems: dict[str, Subject]
    held_out: Collection[str]
    routes: dict[Method, dict[str, Attempt]] = field(default_factory=dict)

    def add(self, row: Attempt) -> None:
        self.routes.setdefault(_route(row.method), {}).setdefault(row.problem.key, row)

    def count(self, method: Method) -> int:
        """The number of problems for which this route has a row."""
        return len(self.routes.get(_route(method), ()))

    def widest_routes(self) -> list[list[Attempt]]:
        """The rows of each route that was given as many problems as any."""
        most = max(map(len, self.routes.values()))
        return [list(rows.values()) for rows in self.routes.values() if len(rows) == most]

    def completed(self, method: Method, problems: Iterable[Subject], plan: Plan) -> list[Attempt]:
        """The rows that this route lacks to have met all of ``problems``. They become its own."""
        met = self.routes.get(_route(method), {})
        new = [plan.methods.attempt(one, method) for one in problems if one.key not in met]
        for row in new:
            self.add(row)
        return new


def entrants(rows: Sequence[Attempt]) -> Iterator[Entrant]:
    """Each solver of each league. Baselines are in none."""
    leagues: defaultdict[Hashable, list[Attempt]] = defaultdict(list)
    for row in rows:
        if not row.method.baseline:
            leagues[_league(row.problem)].append(row)
    for league in leagues.values():
        problems = {row.problem.key: row.problem for row in league}
        unseen = set(held_out(problem.target for problem in problems.values()))
        solvers: dict[str, Entrant] = {}
        for row in league:
            solver = layer_and_solver(row.method.backend)[1]
            solvers.setdefault(solver, Entrant(problems, unseen)).add(row)
        yield from solvers.values()


def diagnosed_remedies(plan: Plan, store: Store, most: int) -> list[Attempt]:
    """New rows: up to ``most`` of the diagnoses' remedies for each solver in each league."""
    remedies, verdicts, added = store.remedies(), store.verdicts(), []
    for entrant in entrants(plan.attempts):
        rows = [row for route in entrant.routes.values() for row in route.values()]
        # A held-out target must have no say in the recipe.
        seen = [row for row in rows if row.problem.target not in entrant.held_out]
        whole = len(entrant.problems)
        methods = [m for m in _suggested(seen, remedies) if entrant.count(m) < whole][:most]
        if max(map(entrant.count, entrant.routes)) < whole:
            # A solver that never missed has no remedy, and must still meet the whole league.
            right = [row.method for row in seen if verdicts.get(row.key) == Verdict.ACCURATE]
            right.sort(key=lambda method: thickness(method.backend))
            methods += [method for method, _ in Counter(right).most_common(1)]
        for method in methods:
            added += entrant.completed(method, entrant.problems.values(), plan)
    return added


def _suggested(attempts: Sequence[Attempt], remedies: dict[str, str]) -> list[Method]:
    """The attempts' remedies: first the one that cured the highest degree, then the commonest."""
    cures: defaultdict[Method, list[int]] = defaultdict(list)
    for attempt in attempts:
        if attempt.key in remedies:
            cured = changed_method(attempt.method, json.loads(remedies[attempt.key]))
            if cured.basis or not cured.form:  # A change to one Program is no recipe for others.
                cures[cured].append(attempt.problem.facts.get("degree", 0))
    return sorted(cures, key=lambda r: (-max(cures[r]), -len(cures[r]), thickness(r.backend)))


def _league(problem: Subject) -> Hashable:
    """As the report's leagues are told apart."""
    kind = [problem.facts.get(name) for name in ("constraint", "shape", "dimension")]
    return json.dumps([*kind, bool(problem.facts.get("conditions"))])


def _route(method: Method) -> Method:
    """The method apart from its time limit and repeats, which are no part of a recipe."""
    return replace(method, time_limit=None, repeats=1)
