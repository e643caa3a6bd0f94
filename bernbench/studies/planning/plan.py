"""From a Study to its attempts. Everything that can be checked without solving is checked here."""

import json
import math
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import astuple, dataclass, field
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from bernbench.backends.plugins import load_plugin
from bernbench.backends.registry import (
    Backend,
    get_backend,
    install_backend,
    list_backends,
    unregister_backend,
)
from bernbench.backends.solve import resolve
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.formulations.fields import FIELDS
from bernbench.formulations.formulate import default_basis
from bernbench.formulations.problem import Problem
from bernbench.inputs import suggestion
from bernbench.studies.planning.attempt import BASELINE_PREFIX, Attempt, Method
from bernbench.studies.planning.fingerprints import (
    digest,
    fingerprint,
    module_of,
    modules_behind,
    source_digest,
)
from bernbench.studies.planning.problem_subject import ProblemSubject
from bernbench.studies.planning.study import Study
from bernbench.studies.planning.sweep import (
    EVERY_SOLVER,
    MAX_ATTEMPTS,
    METHOD_AXES,
    Options,
    Sweep,
    blame,
)
from bernbench.version import __version__

# The order of the rows: the first axis changes slowest.
_SLOWEST = "target", "dimension", "domain"
_PROBLEM_AXES = (*_SLOWEST, *(n for n in FIELDS if n not in (*_SLOWEST, "degree")), "degree")


class Plugin(NamedTuple):
    """An entry of the study's ``plugins``: its file or module name, and the code behind it."""

    source: Path | str
    text: bytes
    backends: list[Backend]
    modules: list[ModuleType]


@dataclass
class Plan:
    """A study's attempts in row order, and what a worker needs to run them.

    ``functions`` holds the callable targets by digest. ``dropped`` counts, for each reason, the
    combinations that describe nothing solvable and so have no row.
    """

    study: Study
    plugins: list[Plugin]
    attempts: list[Attempt] = field(default_factory=list)
    backends: dict[str, Backend] = field(default_factory=dict)
    functions: dict[str, Any] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)

    def left_out(self) -> list[str]:
        """A line for each reason in ``dropped``."""
        return [
            f"Left out {n} combination{'s' * (n != 1)}: {why}" for why, n in self.dropped.items()
        ]

    def plugin_of(self, backend: Backend) -> Plugin | None:
        """The entry of ``plugins`` that registered ``backend``, if any did."""
        return next((plugin for plugin in self.plugins if backend in plugin.backends), None)


def plan_study(study: Study) -> Plan:
    """Load the study's plug-ins and list its attempts, each once, in the order of the file."""
    with (
        blame(study.source.name) if study.source else nullcontext(),
        _registry_restored(),
        warnings.catch_warnings(action="ignore", category=AccuracyWarning),  # Workers report it.
    ):
        if (count := sum(map(_combinations, study.sweeps))) > MAX_ATTEMPTS:
            raise InvalidProblem(
                f"The sweeps have {count:,} combinations, above the limit of {MAX_ATTEMPTS:,}. "
                "Shorten a list, or split the study."
            )
        with blame("key 'plugins'"):
            plugins = [_load(entry, study.source) for entry in study.plugins]
        planner = _Planner(Plan(study, plugins))
        attempts: dict[str, Attempt] = {}
        for number, sweep in enumerate(study.sweeps, 1):
            with blame(f"sweep {number}"):
                attempts |= {attempt.key: attempt for attempt in planner.attempts(sweep)}
    planner.plan.attempts = list(attempts.values())
    return planner.plan


def _combinations(sweep: Sweep) -> int:
    settings = METHOD_AXES.keys() - {"baseline"}
    methods = math.prod(len(getattr(sweep, axis)) for axis in settings) + len(sweep.baseline)
    return methods * math.prod(len(getattr(sweep, axis)) for axis in _PROBLEM_AXES)


@contextmanager
def _registry_restored() -> Iterator[None]:
    """Keep one study's plug-ins from colliding with those of the next."""
    before = list_backends()
    try:
        yield
    finally:
        for backend in list_backends():
            if backend not in before:
                unregister_backend(backend.name)
        for backend in before:
            install_backend(backend)


def _load(entry: str, study_file: Path | None) -> Plugin:
    folder = study_file.parent if study_file else Path.cwd()
    backends = load_plugin(entry, folder)
    files = [folder / Path(entry).expanduser(), folder / f"{entry}.py"]
    source = next((file.resolve() for file in files if file.is_file()), entry)
    homes = filter(None, (module_of(backend.function) for backend in backends))
    modules = dict.fromkeys(module for home in homes for module in modules_behind(home))
    text = source.read_bytes() if isinstance(source, Path) else b""
    return Plugin(source, text, backends, list(modules))


class _Planner:
    """Expands sweeps, remembering what it has worked out about each backend and callable."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.code: dict[str, str] = {}
        self.checked: set[tuple[str, str]] = set()
        self.callables: dict[int, str] = {}
        self.labels: dict[str, str] = {}

    def attempts(self, sweep: Sweep) -> Iterator[Attempt]:
        _check_targets(sweep)
        with blame("key 'backend'"):
            names = [n if n.lower() == "auto" else get_backend(n).name for n in sweep.backend]
        with blame("key 'options'"):
            _check_owners(sweep.options, names)
        dropped: Counter[str] = Counter()
        methods: dict[tuple[str, int, str], tuple[dict[str, Method], Counter[str]]] = {}
        found = False
        for problem in _problems(sweep, dropped):
            # All that a route depends on.
            kind = problem.constraint, problem.dimension, default_basis(problem)
            if kind not in methods:
                methods[kind] = self._methods(sweep, problem)
            subject = self._subject(problem)
            dropped += methods[kind][1]
            for key, method in methods[kind][0].items():
                found = True
                yield Attempt(digest(subject.key, key), subject, method)
        if not found:
            raise InvalidProblem(next(iter(dropped)))
        self.plan.dropped += dropped

    def _subject(self, problem: Problem) -> ProblemSubject:
        function = None if isinstance(problem.target, str) else self._function(problem)
        return ProblemSubject.of(
            problem, self.labels[function] if function else problem.name, function
        )

    def _function(self, problem: Problem) -> str:
        """The digest of a callable target. Different callables get different labels."""
        if id(problem.target) not in self.callables:
            key = self.callables[id(problem.target)] = fingerprint(problem.target)
            if key not in self.labels:
                taken = {*self.labels.values()}
                taken |= {t for s in self.plan.study.sweeps for t in s.target if isinstance(t, str)}
                numbered = (f"{problem.name} #{n}" for n in range(2, len(taken) + 2))
                self.labels[key] = next(n for n in (problem.name, *numbered) if n not in taken)
                self.plan.functions[key] = problem.target
        return self.callables[id(problem.target)]

    def _methods(self, sweep: Sweep, problem: Problem) -> tuple[dict[str, Method], Counter[str]]:
        """The sweep's distinct methods for such a problem, by digest, and those dropped."""
        methods: list[Method] = []
        dropped: Counter[str] = Counter()
        for name in sweep.backend:
            backend = resolve(problem, name).backend
            self._meet(backend)
            forms = [(None, None)] if backend.in_house else product(sweep.basis, sweep.objective)
            for basis, objective in forms:
                try:
                    route = resolve(problem, name, basis, objective)
                except InvalidProblem as error:
                    dropped[str(error)] += 1
                    continue
                version = backend.version()
                methods += [
                    Method(backend.name, version, route.basis, route.objective, *settings)
                    for settings in self._settings(sweep, backend)
                ]
        own = f"bernbench {__version__}"
        methods += [Method(BASELINE_PREFIX + name, own) for name in sweep.baseline]
        shared = self.plan.study.accuracy, self.plan.study.memory_limit
        return {digest(astuple(m), self.code.get(m.backend), shared): m for m in methods}, dropped

    def _settings(self, sweep: Sweep, backend: Backend) -> Iterator[tuple[Any, ...]]:
        study = self.plan.study
        return product(
            sweep.tolerance,
            dict.fromkeys(self._options(choice, backend) for choice in sweep.options),
            [limit or study.time_limit for limit in sweep.time_limit],
            [repeats or study.repeats for repeats in sweep.repeats],
        )

    def _options(self, choice: Options, backend: Backend) -> str | None:
        """The options that are meant for ``backend``. The more exact name wins."""
        options: dict[str, Any] = {} if backend.in_house else dict(choice.get(EVERY_SOLVER, {}))
        for owner in _owners(backend.name):
            options |= choice.get(owner, {})
        text = json.dumps(options, sort_keys=True)
        if (backend.name, text) not in self.checked:
            with blame(f"key 'options', for {backend.name}"):
                backend.check_options(options)
            self.checked.add((backend.name, text))
        return text if options else None

    def _meet(self, backend: Backend) -> None:
        if backend.name in self.plan.backends:
            return
        if backend.name.lower().startswith(BASELINE_PREFIX):
            raise InvalidProblem(f"Names like '{backend.name}' are the baselines'. Rename it.")
        self.plan.backends[backend.name] = backend
        if plugin := self.plan.plugin_of(backend):
            text = plugin.text.replace(b"\r\n", b"\n").hex()
            self.code[backend.name] = digest(text, source_digest(plugin.modules))
        elif backend.function:
            self.code[backend.name] = digest(fingerprint(backend.function), sorted(backend.cones))


def _owners(backend: str) -> list[str]:
    """The names under which ``backend`` gets options: its solver's, then its own."""
    return [backend.lower().rpartition(":")[2], backend.lower()]


def _check_owners(choices: tuple[Options, ...], backends: list[str]) -> None:
    known = list(dict.fromkeys(owner for name in backends for owner in _owners(name)))
    for owner in {owner for choice in choices for owner in choice} - {*known, EVERY_SOLVER}:
        hint = suggestion(owner, known) if known else ""
        raise InvalidProblem(f"'{owner}' is not a backend or a solver of this sweep. {hint}")


def _check_targets(sweep: Sweep) -> None:
    """A target that can be evaluated on none of the sweep's domains is bad in itself."""
    for target in sweep.target:
        errors = []
        for dimension, domain in product(sweep.dimension, sweep.domain):
            try:
                Problem(target, 0, dimension=dimension, domain=domain)
                break
            except InvalidProblem as error:
                errors.append(error)
        else:
            raise InvalidProblem(f"key 'target': {errors[0]}")


def _problems(sweep: Sweep, dropped: Counter[str]) -> Iterator[Problem]:
    for values in product(*(getattr(sweep, axis) for axis in _PROBLEM_AXES)):
        arguments = dict(zip(_PROBLEM_AXES, values, strict=True))
        # A cone is posed once for all elevations. Only an elevated cone on its own is refused.
        shared_axis = len(sweep.elevation) > 1 or "linear" in sweep.constraint
        if arguments["constraint"] == "cone" and shared_axis:
            if arguments["elevation"] != sweep.elevation[0]:
                continue
            arguments["elevation"] = 0
        try:
            yield Problem(**arguments)
        except InvalidProblem as error:
            dropped[str(error)] += 1
