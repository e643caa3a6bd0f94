"""Which of a plan's tasks the store does not hold yet."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from bernbench.backends.registry import Backend
from bernbench.errors import InvalidProblem
from bernbench.formulations.objectives import OBJECTIVES
from bernbench.judging.verdict import NO_ANSWER, Verdict
from bernbench.studies.planning.attempt import Attempt
from bernbench.studies.planning.plan import Plan
from bernbench.studies.results.store import Store
from bernbench.studies.running.tasks import Kind, ProblemTasks


def backends_to_rerun(plan: Plan, patterns: str | Sequence[str] | None) -> list[str]:
    """The plan's backends that these names or patterns match. Each must match one."""
    if patterns is None:
        return []
    names = list(dict.fromkeys(attempt.method.backend for attempt in plan.attempts))
    found: list[str] = []
    for pattern in patterns if isinstance(patterns, list | tuple) else [patterns]:
        if not isinstance(pattern, str):
            raise InvalidProblem(f"rerun takes names or patterns like '*:osqp', not {pattern!r}.")
        wanted = pattern.strip().lower()
        matches = [name for name in names if name.lower() == wanted]
        if not matches and "*" in wanted:
            matches = [name for name in names if fnmatchcase(name.lower(), wanted)]
        if not matches:
            raise InvalidProblem(
                f"Nothing to rerun: no backend of this study matches '{pattern}'. "
                f"Its backends are {', '.join(names)}."
            )
        found += matches
    return list(dict.fromkeys(found))


def missing_tasks(
    plan: Plan, attempts: Sequence[Attempt], store: Store, *, retry: bool, elsewhere: bool
) -> list[ProblemTasks]:
    """The tasks to do for these attempts, problem by problem.

    ``retry`` adds those that ended without an answer. An unavailable backend is tried again once
    it is available here, or whenever the workers are ``elsewhere``, where it may be.
    """
    verdicts, references = store.verdicts(), store.references()
    forms = {kind: store.forms(kind) for kind in (Kind.CONDITIONING, Kind.PROGRAM)}
    blocked = {a.method.backend for a in attempts if verdicts.get(a.key) == "unavailable"}
    unblocked = {name for name in blocked if elsewhere or not plan.backends[name].unavailable()}

    def is_due(attempt: Attempt) -> bool:
        if attempt.key not in verdicts:
            return True
        verdict = verdicts[attempt.key]
        if verdict == Verdict.UNAVAILABLE:
            return retry or attempt.method.backend in unblocked
        return retry and (verdict in NO_ANSWER or not (verdict or attempt.method.baseline))

    def is_missing(found: bool | None) -> bool:
        return found is None or (retry and not found)

    groups: dict[str, ProblemTasks] = {}
    for attempt in attempts:
        problem, method = attempt.problem, attempt.method
        if problem.key not in groups:
            groups[problem.key] = ProblemTasks()
            if is_missing(references.get(problem.key)):
                groups[problem.key].tasks.append((Kind.REFERENCE, attempt))
        tasks = groups[problem.key].tasks
        if not method.baseline and _gets_program(plan.backends[method.backend], attempt):
            form = problem.key, *method.writing.values()
            # Where it comes from a user's code or file, nothing could rebuild a Program for export.
            is_own = method.form and not plan.formulations[method.form].builtin
            wanted = {
                Kind.CONDITIONING: plan.study.conditioning and method.basis,
                Kind.PROGRAM: problem.function or is_own,
            }
            for kind in forms:
                if wanted[kind] and is_missing(forms[kind].get(form)):
                    tasks.append((kind, attempt))
                    forms[kind][form] = True
        if is_due(attempt):
            tasks.append((Kind.ATTEMPT, attempt))
    return [group for group in groups.values() if group.tasks]


def _gets_program(backend: Backend, attempt: Attempt) -> bool:
    """False for an in-house solver, and where one certainly lacks a cone that the attempt needs."""
    if backend.in_house or not attempt.method.objective or attempt.method.form:
        return not backend.in_house
    lacks_soc = not OBJECTIVES[str(attempt.method.objective)].squared and "soc" not in backend.cones
    return not lacks_soc and attempt.problem.may_fit(backend.cones)
