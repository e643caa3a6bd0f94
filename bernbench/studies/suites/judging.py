"""``bernbench judge``: a suite and its answers, as a plan that the runner judges."""

import json
import shlex
import tomllib
import warnings
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from bernbench.backends.contract import RawSolution, Status
from bernbench.backends.registry import list_backends
from bernbench.errors import InvalidProblem
from bernbench.programs.files.formats import read_program
from bernbench.programs.program import Program
from bernbench.studies.planning.attempt import Attempt, Method, Subject
from bernbench.studies.planning.plan import Plan, with_answers
from bernbench.studies.planning.study import Study
from bernbench.studies.results.reading import StoredAttempt, open_results
from bernbench.studies.results.store import STORE_FILE
from bernbench.studies.suites.answers import answer, answer_files, read_answer
from bernbench.studies.suites.members import MANIFEST, formulating, members, plan_suite

_SAME = 1e-9
"""Arrays are the same within this share of their largest entry. Another BLAS changes far less."""
_THEN = " && "


def plan_judging(
    suite: Path, answers: Path, name: str = "external", out: Path | None = None
) -> Plan:
    """The plan with a row for each Program of ``suite``, answered by the backend ``name``.

    ``out`` is the output folder, where the user named one.
    """
    name = name.strip()
    if not name or name.lower() in {backend.name.lower() for backend in list_backends()}:
        raise InvalidProblem(f"--name must be that of no backend of bernbench's, but is '{name}'.")
    study, counts, version = _manifest(suite)
    files, plan, replies = answer_files(answers), plan_suite(study), []
    listed = [member for member in members(plan) if member.name in counts]
    changed = f"Write the suite again: bernbench {version} wrote it, and"
    if len(listed) < len(counts):
        raise InvalidProblem(f"{changed} its study now gives other programs.")
    if not any(member.name.lower() in files for member in listed):
        first = listed[0].name if listed else "NAME"
        raise InvalidProblem(
            f"'{answers}' has no answer to this suite. Name them like {first}.txt."
        )
    with formulating(plan):
        for member in listed:
            program = member.program(member.pose())
            if not _agree(program, read_program(suite / member.file(".npz"))):
                raise InvalidProblem(
                    f"{changed} {member.file('.npz')} is not what its study gives."
                )
            paths = files.pop(member.name.lower(), [])
            replies.append(
                (member.attempt, read_answer(member.name, paths, program, counts[member.name]))
            )
    if strays := [paths[0].name for paths in files.values()]:
        more = f" and {len(strays) - 3} more" if len(strays) > 3 else ""
        warnings.warn(
            f"Named after no program, and not read: {', '.join(strays[:3])}{more}.", stacklevel=2
        )
    where = [] if out is None else ["--out", str(out)]
    command = shlex.join(["bernbench", "judge", str(suite), str(answers), *where, "--name", name])
    return replace(with_answers(plan, name, replies), command=command)


def with_earlier_answers(plan: Plan, folder: Path) -> Plan:
    """``plan``, with the answers that were judged in ``folder`` under other names."""
    if not (folder / STORE_FILE).exists():
        return plan
    name = plan.attempts[0].method.backend
    asked = {_identity(attempt.problem, attempt.method): attempt for attempt in plan.attempts}
    replies: dict[str, list[tuple[Attempt, RawSolution]]] = {}
    with open_results(folder) as results:
        if results.merged or not results.command.startswith("bernbench judge "):
            return plan
        for number, *_ in results.rows():
            method = results.method(number)
            attempt = asked.get(_identity(results.subject(number), method))
            if attempt and method.backend.lower() != name.lower():
                stored = _stored_answer(results.attempt(number))
                replies.setdefault(method.backend, []).append((attempt, stored))
        commands = [
            command
            for command in results.command.split(_THEN)
            if any(command.endswith(f" --name {shlex.quote(other)}") for other in replies)
        ]
    earlier = [with_answers(plan, other, answers).attempts for other, answers in replies.items()]
    return replace(
        plan,
        attempts=list(chain(*earlier, plan.attempts)),
        command=_THEN.join([*commands, str(plan.command)]),
    )


def _identity(subject: Subject, method: Method) -> tuple[Any, ...]:
    """What tells a suite's Programs apart. An attempt's key would change with our version."""
    return subject.function, *subject.columns().items(), *method.writing.values()


def _stored_answer(stored: StoredAttempt) -> RawSolution:
    cells = stored.columns
    facts = {
        "status": cells["raw_status"],
        "message": cells["message"],
        "iterations": cells["iterations"],
        "time": cells["solve_time"],
        "tolerance": stored.settings.get("tolerance"),
    }
    return answer(Status(cells["status"] or Status.FAILED), stored.x, stored.y, facts)


def _manifest(suite: Path) -> tuple[Study, dict[str, list[int]], str]:
    path = suite / MANIFEST
    try:
        saved = json.loads(path.read_bytes())
        counts = {name: [int(n) for n in sizes] for name, sizes in saved["variables"].items()}
        table, version = tomllib.loads(saved["study"]), saved["bernbench"]
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        raise InvalidProblem(
            f"'{suite}' is not a finished suite: its {MANIFEST} is missing or damaged. "
            "Give the folder that 'bernbench suite STUDY --out DIR' wrote, and then the answers'."
        ) from None
    return Study.from_dict(table, path.absolute()), counts, version


def _agree(one: Program, other: Program) -> bool:
    def near(first: Any, second: Any) -> bool:
        if first is None or second is None:
            return all(part is None or not part.count_nonzero() for part in (first, second))
        return 0 in first.shape or bool(abs(first - second).max() <= _SAME * abs(first).max())

    if (one.cones, one.c.size) != (other.cones, other.c.size):
        return False
    return all(near(getattr(one, part), getattr(other, part)) for part in "PcAb")
