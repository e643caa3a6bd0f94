"""From a Study to its attempts. Everything that can be checked without solving is checked here."""

import math
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from itertools import count, product
from pathlib import Path
from typing import Any

from bernbench.backends import registry
from bernbench.backends.contract import RawSolution
from bernbench.backends.registry import Backend
from bernbench.errors import AccuracyWarning, InvalidProblem, ignoring
from bernbench.formulations.fields import FIELDS
from bernbench.formulations.problem import Problem
from bernbench.formulations.registry import Recipe
from bernbench.inputs import plural
from bernbench.programs.program import CONE_KINDS
from bernbench.studies.planning import study_plugins
from bernbench.studies.planning.attempt import Attempt, Method, Subject
from bernbench.studies.planning.fingerprints import fingerprint
from bernbench.studies.planning.input_files import Inputs, programs_of, with_data
from bernbench.studies.planning.methods import Methods, kind
from bernbench.studies.planning.options import EVERY_SOLVER, MAX_ATTEMPTS, owners_of
from bernbench.studies.planning.problem_subject import ProblemSubject
from bernbench.studies.planning.program_subject import ProgramSubject
from bernbench.studies.planning.study import Study
from bernbench.studies.planning.study_plugins import Plugin
from bernbench.studies.planning.sweep import METHOD_AXES, Sweep, blame
from bernbench.targets.data import Data
from bernbench.text_files import what_was_read

# The order of the rows: the first axis changes slowest.
_SLOWEST = "target", "dimension", "domain"
_PROBLEM_AXES = (*_SLOWEST, *(n for n in FIELDS if n not in (*_SLOWEST, "degree")), "degree")


@dataclass
class Plan:
    """A study's attempts in row order, and what a worker needs to run them.

    resolved: the study with its patterns spelled out, and its files named as in ``inputs``.
    inputs: the content of each file that it reads, by the path of its copy in an output folder.
    functions: the targets and Programs that workers must be sent, by digest.
    dropped: for each reason, how many combinations describe nothing solvable and so have no row.
    undiagnosed: the keys of the attempts whose sweeps all turn diagnosis off.
    allowed_misses: by key, the misses running at lower degrees after which an attempt is skipped.
        It is 0 for one that always runs.
    readings: for each data file, which lines and columns were read, in words.
    command: what repeats the run, where that is not ``bernbench run``.
    """

    study: Study
    methods: Methods
    resolved: Study
    inputs: Inputs
    attempts: list[Attempt] = field(default_factory=list)
    functions: dict[str, Any] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)
    command: str | None = None
    readings: dict[str, None] = field(default_factory=dict)
    undiagnosed: set[str] = field(default_factory=set)
    allowed_misses: dict[str, int] = field(default_factory=dict)

    @property
    def plugins(self) -> list[Plugin]:
        return self.methods.plugins

    @property
    def backends(self) -> dict[str, Backend]:
        return self.methods.backends

    @property
    def formulations(self) -> dict[str, Recipe]:
        return self.methods.formulations

    @property
    def plugged_in(self) -> list[Backend | Recipe]:
        """The backends and formulations that run a user's code."""
        entries: list[Backend | Recipe] = [*self.backends.values(), *self.formulations.values()]
        return [entry for entry in entries if not entry.builtin and entry.function is not None]

    @property
    def modules(self) -> list[str]:
        """The modules that the backends require."""
        return sorted({name for backend in self.backends.values() for name in backend.requires})

    def left_out(self) -> list[str]:
        """A line for each reason in ``dropped``."""
        return [
            f"Left out {n} {plural('combination', n)}: {why}" for why, n in self.dropped.items()
        ]

    def plugin_of(self, entry: Backend | Recipe) -> Plugin | None:
        """The one of ``plugins`` that registered ``entry``, if any did."""
        return study_plugins.plugin_of(entry, self.plugins)


_PLANNING = threading.RLock()  # Threads share the registry, so they take turns to fill it.


def plan_study(study: Study) -> Plan:
    """Load the study's plug-ins and list its attempts, each once, in the order of the file."""
    with (
        blame(study.source.name) if study.source else nullcontext(),
        _PLANNING,
        registry.restored(),  # Or one study's plug-ins would collide with those of the next.
        ignoring(AccuracyWarning),  # Workers report it.
    ):
        _check_count(study.sweeps)
        inputs = Inputs(study.source)
        with blame("key 'plugins'"):
            plugins = [study_plugins.load(entry, inputs.folder) for entry in study.plugins]
        plan = Plan(study, Methods(study, plugins), study, inputs)
        planner, resolved = _Planner(plan), []
        attempts: dict[str, Attempt] = {}
        for number, sweep in enumerate(study.sweeps, 1):
            with blame(f"sweep {number}"):
                sweep, found = planner.expand(plan.methods.spelled_out(sweep))
            resolved.append(sweep)
            _note_switches(plan, sweep, [attempt.key for attempt in found])
            attempts |= {attempt.key: attempt for attempt in found}
    plan.attempts, plan.resolved = list(attempts.values()), replace(study, sweeps=resolved)
    return plan


def _note_switches(plan: Plan, sweep: Sweep, keys: list[str]) -> None:
    """An attempt that several sweeps declare gets the most that any of them asks for."""
    if sweep.diagnose[0] is False:
        plan.undiagnosed.update(key for key in keys if key not in plan.allowed_misses)
    else:
        plan.undiagnosed.difference_update(keys)
    (allowed,) = sweep.stop_after_misses
    if allowed is None:
        allowed = plan.study.stop_after_misses or 0
    for key in keys:
        before = plan.allowed_misses.get(key, allowed)
        plan.allowed_misses[key] = max(before, allowed) if before and allowed else 0


def with_answers(plan: Plan, name: str, answers: list[tuple[Attempt, RawSolution]]) -> Plan:
    """The plan that judges these replies to attempts of ``plan``, as the backend ``name``'s."""
    plan.methods.meet_backend(Backend(name, frozenset(CONE_KINDS)))
    attempts = []
    for attempt, raw in answers:
        ours = attempt.method
        theirs = Method(name, "unknown", ours.basis, ours.objective, form=ours.form)
        attempts.append(plan.methods.attempt(attempt.problem, theirs, raw))
    return replace(plan, attempts=attempts, dropped=Counter())


def _check_count(sweeps: Any) -> None:
    total = 0
    for sweep in sweeps:
        methods = math.prod(len(getattr(sweep, axis)) for axis in METHOD_AXES.keys() - {"baseline"})
        problems = math.prod(len(getattr(sweep, axis)) for axis in _PROBLEM_AXES)
        total += (methods + len(sweep.baseline)) * (len(sweep.program) or problems)
    if total > MAX_ATTEMPTS:
        raise InvalidProblem(
            f"The sweeps have {total:,} combinations, above the limit of {MAX_ATTEMPTS:,}. "
            "Shorten a list, or split the study."
        )


class _Planner:
    """Expands sweeps, and gives each Python object a label of its own."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.digests: dict[int, str] = {}
        self.labels: dict[str, str] = {}
        self.taken = {t for sweep in plan.study.sweeps for t in sweep.target if isinstance(t, str)}

    def expand(self, sweep: Sweep) -> tuple[Sweep, list[Attempt]]:
        """The sweep as the output folder's study file has it, and its attempts."""
        dropped: Counter[str] = Counter()
        changed: dict[str, Any] = {}
        _check_count([sweep])
        subjects = (self._programs if sweep.program else self._problems)(sweep, dropped, changed)
        attempts = [self.plan.methods.attempt(s, m) for s, methods in subjects for m in methods]
        if not attempts:
            raise InvalidProblem(next(iter(dropped), "None of its backends takes its problems."))
        self.plan.dropped += dropped
        if sweep.skip_unsupported[0]:
            used = {"auto", *(attempt.method.backend for attempt in attempts)}
            changed["backend"] = tuple(name for name in sweep.backend if name in used)
            owners = [EVERY_SOLVER, *owners_of(*used)]
            changed["options"] = tuple(
                {o: one[o] for o in one if o in owners} for one in sweep.options
            )
        return replace(sweep, axes={**sweep.axes, **changed}), attempts

    def _problems(
        self, sweep: Sweep, dropped: Counter[str], changed: dict[str, Any]
    ) -> Iterator[tuple[Subject, list[Method]]]:
        sweep = with_data(sweep, self.plan.inputs, changed)
        _check_count([sweep])
        _check_targets(sweep)
        for data in sweep.target:
            if source := isinstance(data, Data) and data.source:
                source = source | {"file": Path(source["file"]).name}
                self.plan.readings["{} {}.".format(*what_was_read(source, len(data.y)))] = None
        by_kind: dict[tuple[Any, ...], tuple[list[Method], Counter[str]]] = {}
        for problem in _problems(sweep, dropped):
            if (key := kind(problem)) not in by_kind:
                by_kind[key] = self.plan.methods.for_problem(sweep, problem)
            dropped += by_kind[key][1]
            label, function = problem.name, None
            if not isinstance(problem.target, str):
                if id(problem.target) not in self.digests:
                    self.digests[id(problem.target)] = (
                        problem.data.digest if problem.data else fingerprint(problem.target)
                    )
                function = self.digests[id(problem.target)]
                label = self._keep(function, problem.target, problem.name)
            yield ProblemSubject.of(problem, label, function), by_kind[key][0]

    def _programs(
        self, sweep: Sweep, dropped: Counter[str], changed: dict[str, Any]
    ) -> Iterator[tuple[Subject, list[Method]]]:
        for listed in programs_of(sweep, self.plan.inputs, changed):
            methods = self.plan.methods.for_program(sweep, listed.program, dropped)
            label = self._keep(listed.digest, listed.program, *listed.names)
            yield ProgramSubject.of(label, listed, self.plan.study.reference_time_limit), methods

    def _keep(self, digest: str, value: Any, *names: str) -> str:
        """Keep ``value`` for the workers. Its label is the first free name, or else numbered."""
        if digest not in self.labels:
            numbered = (f"{names[0]} #{n}" for n in count(2))
            free = next(n for group in (names, numbered) for n in group if n not in self.taken)
            self.labels[digest], self.plan.functions[digest] = free, value
            self.taken.add(free)
        return self.labels[digest]


def _check_targets(sweep: Sweep) -> None:
    """A target that can be evaluated on none of the sweep's domains is bad in itself."""
    for target in sweep.target:
        errors = []
        places = product(sweep.dimension, sweep.domain, sweep.mesh, sweep.outside)
        for dimension, domain, mesh, outside in places:
            try:
                Problem(target, 0, dimension=dimension, domain=domain, mesh=mesh, outside=outside)
                break
            except InvalidProblem as error:
                errors.append(error)
        else:
            raise InvalidProblem(f"key 'target': {errors[0]}")


def _problems(sweep: Sweep, dropped: Counter[str]) -> Iterator[Problem]:
    for values in product(*(getattr(sweep, axis) for axis in _PROBLEM_AXES)):
        arguments = dict(zip(_PROBLEM_AXES, values, strict=True))
        # A cone is posed once for all elevations. Only an elevated cone on its own is refused.
        shared_axis = len(sweep.elevation) > 1 or len(set(sweep.constraint)) > 1
        if arguments["constraint"] == "cone" and shared_axis:
            if arguments["elevation"] != sweep.elevation[0]:
                continue
            arguments["elevation"] = 0
        try:
            yield Problem(**arguments)
        except InvalidProblem as error:
            dropped[str(error)] += 1
