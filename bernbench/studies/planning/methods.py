"""From a sweep's backends and settings to the methods that apply to one problem."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import astuple, dataclass, field, replace
from fnmatch import fnmatchcase
from itertools import product
from typing import Any

from bernbench.backends import registry
from bernbench.backends.contract import RawSolution
from bernbench.backends.in_house import require_in_house_fit
from bernbench.backends.registry import Backend, get_backend
from bernbench.backends.solve import FOR_PROGRAMS, Route, resolve
from bernbench.backends.solve_program import require_fit
from bernbench.errors import Error, InvalidProblem, Unsupported
from bernbench.formulations.fields import PAPER_FIELDS
from bernbench.formulations.formulate import default_basis, formulate
from bernbench.formulations.problem import Problem
from bernbench.formulations.registry import DEFAULT, Recipe, get_recipe
from bernbench.programs.program import Program
from bernbench.studies.planning.attempt import BASELINE_PREFIX, Attempt, Method, Subject
from bernbench.studies.planning.fingerprints import digest, fingerprint
from bernbench.studies.planning.leagues import layer_and_solver, thickness
from bernbench.studies.planning.options import EVERY_SOLVER, Options, check_owners, owners_of
from bernbench.studies.planning.study import Study
from bernbench.studies.planning.study_plugins import Plugin, code_digest
from bernbench.studies.planning.sweep import Sweep, blame
from bernbench.version import __version__

# The degree of the stand-in that shows which cones a kind of problem needs.
_PROBE_DEGREE = 3


@dataclass
class Methods:
    """Expands sweeps, and keeps the ``backends`` and ``formulations`` that it has met, by name."""

    study: Study
    plugins: list[Plugin]
    backends: dict[str, Backend] = field(default_factory=dict)
    formulations: dict[str, Recipe] = field(default_factory=dict)
    _code: dict[tuple[str, str], Any] = field(default_factory=dict)
    _keys: dict[Method, str] = field(default_factory=dict)
    _checked: set[tuple[str, str]] = field(default_factory=set)

    def attempt(
        self, subject: Subject, method: Method, given: RawSolution | None = None
    ) -> Attempt:
        """The attempt with its key, for a method whose backend and formulation have been met."""
        if method not in self._keys:
            code = (
                self._code.get(("backend", method.backend)),
                self._code.get(("form", method.form)),
            )
            shared = [self.study.accuracy, self.study.memory_limit]
            if self.study.repeat_if_under and method.repeats > 1:
                shared.append(self.study.repeat_if_under)
            self._keys[method] = digest(astuple(method), code, shared)
        parts = [subject.key, self._keys[method]]
        if given:
            parts.append(fingerprint(given))
        return Attempt(digest(*parts), subject, method, given)

    def spelled_out(self, sweep: Sweep) -> Sweep:
        """``sweep`` with its names checked, and each pattern replaced by its backends."""
        names: list[str] = []
        with blame("key 'backend'"):
            for name in sweep.backend:
                names += _matching(name) if _is_pattern(name) else [_spelled(name)]
        patterns = [name.lower() for name in sweep.backend if _is_pattern(name)]
        # Options for a solver that a pattern would match elsewhere are no mistake here.
        absent = [
            backend.name
            for backend in (registry.list_backends() if patterns else ())
            if any(fnmatchcase(backend.name.lower(), pattern) for pattern in patterns)
        ]
        with blame("key 'options'"):
            check_owners(sweep.options, [*names, *absent])
        with blame("key 'formulation'"):
            for name in sweep.formulation:
                self.meet_formulation(get_recipe(name))
        changed: dict[str, Any] = {"backend": tuple(dict.fromkeys(names))}
        if patterns or sweep.thinnest_layer[0]:
            changed["skip_unsupported"] = (True,)
        return replace(sweep, axes={**sweep.axes, **changed})

    def for_problem(self, sweep: Sweep, problem: Problem) -> tuple[list[Method], Counter[str]]:
        """The sweep's distinct methods for every problem of this ``kind``, and those dropped."""
        routes: list[Route] = []
        dropped: Counter[str] = Counter()
        for name in sweep.backend:
            for form, basis, objective in _ways_to_write(sweep, problem, name):
                try:
                    route = resolve(problem, name, basis, objective, form)
                    if route.formulation:
                        get_recipe(route.formulation).require_fit(problem)
                except (InvalidProblem, Unsupported) as error:
                    dropped[str(error)] += 1
                else:
                    routes.append(route)
        own = f"bernbench {__version__}"
        baselines = [Method(BASELINE_PREFIX + name, own) for name in dict.fromkeys(sweep.baseline)]
        return [*self._on_routes(sweep, routes, problem, dropped), *baselines], dropped

    def for_program(self, sweep: Sweep, program: Program, dropped: Counter[str]) -> list[Method]:
        """The sweep's distinct methods for a Program, which is written already."""
        names = [FOR_PROGRAMS if name == "auto" else name for name in sweep.backend]
        routes = [Route(get_backend(name), None, None) for name in names]
        return self._on_routes(sweep, routes, program, dropped)

    def meet_formulation(self, recipe: Recipe) -> None:
        """Note that workers will need ``recipe``."""
        if recipe.name not in self.formulations:
            self.formulations[recipe.name] = recipe
            self._code["form", recipe.name] = code_digest(recipe, self.plugins), recipe.version

    def meet_backend(self, backend: Backend) -> None:
        """Note that workers will need ``backend``."""
        if backend.name.lower().startswith(BASELINE_PREFIX):
            raise InvalidProblem(f"Names like '{backend.name}' are the baselines'. Rename it.")
        if backend.name not in self.backends:
            self.backends[backend.name] = backend
            code = code_digest(backend, self.plugins)
            self._code["backend", backend.name] = code and (code, sorted(backend.cones))

    def _on_routes(
        self, sweep: Sweep, routes: list[Route], posed: Problem | Program, dropped: Counter[str]
    ) -> list[Method]:
        taken = [route for route in routes if not sweep.skip_unsupported[0] or _takes(route, posed)]
        methods = [one for route in taken for one in self._with_settings(sweep, route, dropped)]
        return list(dict.fromkeys(self._thinnest(methods) if sweep.thinnest_layer[0] else methods))

    def _thinnest(self, methods: list[Method]) -> list[Method]:
        """For each solver and way of writing, the methods of its thinnest available layer."""

        def way(method: Method) -> tuple[str, ...]:
            return layer_and_solver(method.backend)[1], *method.writing.values()

        def cost(method: Method) -> tuple[bool, int]:
            return bool(self.backends[method.backend].missing()), thickness(method.backend)

        kept: dict[tuple[str, ...], str] = {}
        for method in sorted(methods, key=cost):
            kept.setdefault(way(method), method.backend)
        return [method for method in methods if kept[way(method)] == method.backend]

    def _with_settings(self, sweep: Sweep, route: Route, dropped: Counter[str]) -> Iterator[Method]:
        backend, study = route.backend, self.study
        self.meet_backend(backend)
        tolerances = sweep.tolerance
        if any(tolerances) and not backend.takes_tolerance:
            why = f"{backend.name} takes no tolerance."
            if not sweep.skip_unsupported[0]:
                raise InvalidProblem(f"key 'tolerance': {why} Give it a sweep without one.")
            tolerances = tuple(tolerance for tolerance in tolerances if tolerance is None)
            dropped[why] += len(sweep.tolerance) - len(tolerances)
        version, form = backend.version(), form_column(route.formulation)
        for tolerance, options, limit, repeats in product(
            tolerances,
            dict.fromkeys(self._options(choice, backend) for choice in sweep.options),
            [limit or study.time_limit for limit in sweep.time_limit],
            [repeats or study.repeats for repeats in sweep.repeats],
        ):
            written = route.basis, route.objective
            yield Method(backend.name, version, *written, tolerance, options, limit, repeats, form)

    def _options(self, choice: Options, backend: Backend) -> str | None:
        """The options that are meant for ``backend``. The more exact name wins."""
        options: dict[str, Any] = {} if backend.in_house else dict(choice.get(EVERY_SOLVER, {}))
        for owner in owners_of(backend.name):
            options |= choice.get(owner, {})
        text = json.dumps(options, sort_keys=True)
        if (backend.name, text) not in self._checked:
            with blame(f"key 'options', for {backend.name}"):
                backend.check_options(options)
            self._checked.add((backend.name, text))
        return text if options else None


def kind(problem: Problem) -> tuple[Any, ...]:
    """All of a Problem on which its routes, and whether a backend takes them, depend."""
    others = [value for name, value in problem.arguments().items() if name not in PAPER_FIELDS]
    posed = problem.constraint, problem.dimension, bool(problem.sides), problem.preserve_mass
    return *posed, default_basis(problem), type(problem.target), *others


def form_column(formulation: str | None) -> str:
    """A formulation's name as ``Method.form`` holds it."""
    return "" if formulation in (None, DEFAULT) else str(formulation)


def _ways_to_write(sweep: Sweep, problem: Problem, backend: str) -> list[tuple[Any, ...]]:
    """Each formulation, basis and objective. An in-house solver has one way, with none of them."""
    ways: list[tuple[Any, ...]] = []
    for form in sweep.formulation:
        if resolve(problem, backend, formulation=form).backend.in_house:
            ways.append((None, None, None))
        else:
            ways += product([form], sweep.basis, sweep.objective)
    return list(dict.fromkeys(ways))


def _is_pattern(name: str) -> bool:
    return "*" in name and name.lower() not in (b.name.lower() for b in registry.list_backends())


def _matching(pattern: str) -> list[str]:
    if not (names := [backend.name for backend in registry.matching(pattern)]):
        raise InvalidProblem(
            f"No available backend matches '{pattern}'. 'bernbench list backends' shows them."
        )
    return names


def _spelled(name: str) -> str:
    return "auto" if name.lower() == "auto" else get_backend(name).name


def _takes(route: Route, posed: Problem | Program) -> bool:
    """False where the backend refuses. Any other fault is left for the attempt to record."""
    if isinstance(posed, Problem) and not route.backend.in_house:
        small = replace(posed, degree=min(posed.degree, _PROBE_DEGREE))
        try:
            written = formulate(small, route.basis, route.objective, formulation=route.formulation)
        except Error:  # It may refuse only this degree.
            return True
        posed = written.program
    try:
        if isinstance(posed, Program):
            require_fit(route.backend, posed)
        else:
            require_in_house_fit(posed, route.backend)
    except Error as error:
        return not isinstance(error, Unsupported)
    return True
