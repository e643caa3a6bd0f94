"""Which attempts of several parts get a row, and how their problems are named and numbered."""

import json
import warnings
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import fields, replace
from itertools import chain, count
from typing import Any, NamedTuple

from bernbench.judging.verdict import NOT_RUN, Verdict
from bernbench.studies.planning.attempt import Method
from bernbench.studies.planning.fingerprints import digest
from bernbench.studies.results.environment import machine_of
from bernbench.studies.results.parts import StudyPart, planned_key
from bernbench.studies.results.reading import KINDS
from bernbench.studies.results.store import Store

_ATTEMPT = f"""
SELECT problem_key, verdict, description, {", ".join(field.name for field in fields(Method))}
FROM attempts LEFT JOIN environments ON environments.id = environment WHERE key = ?
"""


class _Finished(NamedTuple):
    """A stored attempt. ``problem`` is a number that is the same in every release."""

    problem: int
    method: Method
    machine: str | None
    verdict: str | None

    @property
    def question(self) -> Hashable:
        """Its problem and its route, whatever the solver's version."""
        return self.problem, replace(self.method, solver_version="")

    @property
    def ran(self) -> bool:
        return self.verdict not in (*NOT_RUN, Verdict.SKIPPED)


def arrange(store: Store, parts: Sequence[StudyPart]) -> int:
    """Fill the plan with the parts' rows. Returns how many come before the added remedies.

    An attempt has one row for each machine and verdict. One that did not run has none, if another
    part ran that route on that problem.
    """
    keys = [
        key
        for wanted in (False, True)
        for part in parts
        for key, is_added in part.rows.items()
        if is_added == wanted
    ]
    finished = _finished(store, keys)
    answered = {attempt.question for attempt in finished.values() if attempt.ran}
    done = set(map(planned_key, finished))
    shown: dict[Hashable, tuple[str, int]] = {}
    for key in keys:
        if (attempt := finished.get(key)) is None:
            if key not in done:
                shown[key] = key, 0  # It keeps its place, so the folder shows as unfinished.
        elif attempt.ran or attempt.question not in answered:
            run = planned_key(key), attempt.machine, attempt.verdict
            shown.setdefault(run, (key, attempt.problem))
    store.connection.execute("DELETE FROM plan")
    store.connection.executemany(
        "INSERT INTO plan VALUES (?, ?, ?)",
        ((row, *entry) for row, entry in enumerate(shown.values(), 1)),
    )
    declared = {key for part in parts for key, is_added in part.rows.items() if not is_added}
    return sum(key in declared for key, _ in shown.values())


def extended(
    store: Store, parts: Sequence[StudyPart], new: StudyPart, rerun: Collection[str]
) -> list[StudyPart]:
    """The parts of a merged folder, once the study ``new`` has run in it.

    A new attempt takes the place of those of its problem and route on its own machine. For the
    backends in ``rerun`` it does so on every machine. What it replaces stays in the store.
    """
    earlier = dict.fromkeys(key for part in parts for key in part.rows)
    if not rerun and new.rows.keys() <= earlier.keys():
        return list(parts)
    finished = _finished(store, [*earlier, *new.rows])
    own = {key: finished[key] for key in new.rows if key in finished and finished[key].ran}
    fresh = {(one.question, one.machine) for key, one in own.items() if key not in earlier}
    redone = {one.question for one in own.values() if one.method.backend in rerun}
    gone = new.rows.keys() | {
        key
        for key, one in finished.items()
        if (one.question, one.machine) in fresh or one.question in redone
    }
    kept = [
        replace(part, rows={key: added for key, added in part.rows.items() if key not in gone})
        for part in parts
    ]
    return [*(part for part in kept if part.rows), new]


def _finished(store: Store, keys: Iterable[str]) -> dict[str, _Finished]:
    records = {key: store.connection.execute(_ATTEMPT, (key,)).fetchone() for key in keys}
    records = {key: record for key, record in records.items() if record}
    numbers = _problem_numbers(store, dict.fromkeys(record[0] for record in records.values()))
    found = {}
    for key, (problem, verdict, environment, *settings) in records.items():
        method = Method(*settings)
        machine = machine_of(environment, method.is_answer_from_elsewhere)
        found[key] = _Finished(numbers[problem], method, machine, verdict)
    return found


def _problem_numbers(store: Store, keys: Iterable[str]) -> dict[str, int]:
    """Give the problems names that tell them apart, and then a number to each distinct one."""
    query = "SELECT kind, curve, description FROM problems WHERE key = ?"
    stored = {key: store.connection.execute(query, (key,)).fetchone() for key in keys}
    facts = {key: json.loads(description) for key, (*_, description) in stored.items()}
    targets = _Names({one["target"] for one in facts.values() if not one["function"]})
    meshes = _Names(set())
    numbers: dict[Hashable, int] = {}
    found = {}
    for key, (kind, curve, _) in stored.items():
        own = facts[key]
        if own["function"]:
            own["target"] = targets.of(own["function"], own["target"])
        if mesh := own.get("mesh"):
            mesh["name"] = meshes.of(digest(mesh | {"name": None}), mesh["name"])
        subject = KINDS[kind](key, curve, json.dumps(own))
        store.connection.execute(
            "UPDATE problems SET description = ? WHERE key = ?", (subject.description, key)
        )
        cells: dict[str, Any] = subject.columns() | {"unknowns": None}  # Older releases lack it.
        found[key] = numbers.setdefault(tuple(sorted(cells.items())), len(numbers) + 1)
    return found


class _Names:
    """One name for each content, and one content for each name, as within a study."""

    def __init__(self, taken: set[str]) -> None:
        self._taken = taken
        self._given: dict[str, str] = {}

    def of(self, content: str, name: str) -> str:
        """The first name that this content had, with a number if something else has that."""
        if content not in self._given:
            numbered = (f"{name} #{n}" for n in count(2))
            free = next(one for one in chain([name], numbered) if one not in self._taken)
            if free != name:
                warnings.warn(
                    f"Two inputs that differ are called '{name}'. The later one is now '{free}'.",
                    stacklevel=2,
                )
            self._given[content] = free
            self._taken.add(free)
        return self._given[content]
