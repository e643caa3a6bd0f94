"""Backends by name: the layers' routes, the in-house solvers, and plug-ins."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from functools import cache
from importlib import metadata
from typing import Any, TypeVar

from bernbench.backends.contract import RawSolution, Settings
from bernbench.backends.kkt import IN_HOUSE
from bernbench.backends.layers.layer import REGISTERED as _LAYERS
from bernbench.backends.layers.layer import cone_kinds, names
from bernbench.backends.registry.backend import IMPORTING, Backend
from bernbench.backends.registry.discovery import asked_routes, known_routes
from bernbench.backends.solvers.known import KNOWN
from bernbench.backends.solvers.traits import Traits
from bernbench.errors import InvalidProblem
from bernbench.formulations.registry import REGISTERED as _FORMULATIONS
from bernbench.inputs import suggestion
from bernbench.programs.program import Program
from bernbench.version import __version__

ENTRY_POINT_GROUP = "bernbench.backends"
F = TypeVar("F", bound=Callable[[Program, Settings], RawSolution])
# The built-in names of version 0.1. A plug-in written for it may have taken any other, such as
# "qpsolvers:piqp", so only these need replace=True.
_FIRST_NAMES = re.compile("kkt:.*|(direct|cvxpy|pyomo):(clarabel|highs|mosek|osqp|scs)")


def _built_in() -> Iterator[Backend]:
    for name in sorted(_LAYERS):
        yield from known_routes(_LAYERS[name]) if _LAYERS[name].builtin else ()
    for name, entry in IN_HOUSE.items():
        yield Backend(
            name,
            frozenset({"zero", "nonneg"} if entry.constraint == "linear" else {"zero", "psd"}),
            builtin=True,
            in_house=True,
            own_version=f"bernbench {__version__}",
            option_names=frozenset(),
        )


# Both are keyed by the name in lower case. A plug-in that replaces a built-in backend hides it.
_BUILT_IN = {backend.name: backend for backend in _built_in()}
_PLUGINS: dict[str, Backend] = {}
_TRIED: set[tuple[str, str]] = set()


def register_backend(
    name: str,
    *,
    cones: Iterable[str],
    replace: bool = False,
    version: str | None = None,
    requires: Iterable[str] = (),
    options: Iterable[str] | None = None,
    traits: Traits | None = None,
) -> Callable[[F], F]:
    """A decorator that makes ``function(program, settings) -> RawSolution`` a backend.

    Args:
        name: Text without spaces or commas, by convention ``group:solver``.
        cones: Which of "zero", "nonneg", "soc", "psd", "exp" and "power" it takes. It gets no
            other Program.
        replace: Whether it may take the name of a backend that exists.
        version: Its own version, which is recorded with every result.
        requires: The modules that it needs. Without them it is unavailable, and their versions
            are recorded.
        options: The names of its options, so that a misspelt one is an error. None passes all.
        traits: Its stopping rule, to which the judge then holds it, and the settings that a
            diagnosis may try.

    Returns:
        The decorator. It returns the function unchanged.

    Raises:
        InvalidProblem: The name is malformed or taken, or a cone is unknown.

    Examples:
        >>> import bernbench as bb
        >>> import numpy as np
        >>> @bb.register_backend("mine:newton", cones=[])
        ... def newton(program, settings):
        ...     return bb.RawSolution("optimal", np.linalg.solve(program.P.toarray(), -program.c))
        >>> bb.solve_program(bb.Program([[2.0]], [-6.0]), "mine:newton").x
        array([3.])
        >>> bb.unregister_backend("mine:newton")
    """
    if not isinstance(name, str) or not re.fullmatch(r"[^\s,]+", name) or not name.isprintable():
        raise InvalidProblem(
            f"A backend's name is text without spaces or commas, like 'mine:slsqp', not {name!r}."
        )
    if name.lower() == "auto":
        raise InvalidProblem("The name 'auto' is reserved. Choose one like 'mine:auto'.")
    if not isinstance(traits, Traits | None):
        raise InvalidProblem(f"traits must be a Traits, not {traits!r}.")
    kinds, modules = cone_kinds(cones), names("requires", requires)
    option_names = None if options is None else frozenset(names("options", options))

    def decorate(function: F) -> F:
        if not callable(function):
            raise InvalidProblem(f"Backend {name!r} must be a function, not {function!r}.")
        taken = _find(name.lower())
        gives_way = taken and taken.builtin and not _FIRST_NAMES.fullmatch(taken.name)
        if taken and not (taken.defect or gives_way or replace):
            raise InvalidProblem(
                f"A backend named {name!r} is already registered. "
                "Choose another name, or pass replace=True."
            )
        _PLUGINS[name.lower()] = Backend(
            name,
            kinds,
            function,
            requires=modules,
            own_version=None if version is None else str(version),
            option_names=option_names,
            own_traits=traits,
        )
        return function

    return decorate


def install_backend(backend: Backend) -> None:
    """Make ``backend``, unpickled in a worker process, the one that its name finds there."""
    if backend.builtin or backend.layer:
        _PLUGINS.pop(backend.name.lower(), None)
    else:
        _PLUGINS[backend.name.lower()] = backend
    if backend.layer and not backend.builtin:
        _LAYERS[backend.layer.name.lower()] = backend.layer


def unregister_backend(name: str) -> None:
    """Remove a plug-in. A built-in backend that it replaced comes back.

    Args:
        name: The name that it was registered under, in any letter case.

    Raises:
        InvalidProblem: There is no such backend, or it is built in.

    Examples:
        >>> import bernbench as bb
        >>> _ = bb.register_backend("mine:idle", cones=[])(lambda *_: bb.RawSolution("failed"))
        >>> bb.unregister_backend("mine:idle")
        >>> "mine:idle" in [backend.name for backend in bb.list_backends()]
        False
    """
    backend = get_backend(name)
    if backend.builtin:
        raise InvalidProblem(f"{backend.name} is built in and cannot be unregistered.")
    if backend.layer:
        raise InvalidProblem(f"{backend.name} comes with its layer. Use unregister_layer.")
    del _PLUGINS[backend.name.lower()]


def get_backend(name: str) -> Backend:
    """The backend called ``name``, in any letter case. Only its own layer may be asked for it."""
    if not isinstance(name, str):
        raise InvalidProblem(f"A backend is given by name, such as 'cvxpy:scs', not {name!r}.")
    _load_entry_points_once()
    key = name.strip().lower()
    if backend := _find(key) or _find(key.replace("_", "-")) or _ask(key):
        return backend
    backends = list_backends()
    if backend := _find(key) or _ask(key):  # Installed since the first look.
        return backend
    known = [backend.name for backend in backends if not backend.defect]
    first, _, solver = key.rpartition(":")
    if layer := _LAYERS.get(first):
        known += [f"{layer.name}:{s}" for s in layer.solver_names() if f"{first}:{s}" not in known]
    routes = ", ".join(route for route in known if route.lower().endswith(f":{solver}"))
    if routes and (layer or not first):
        hint = f"It is on other layers: {routes}." if layer else f"Name the layer too: {routes}."
    else:
        hint = suggestion(key, known)
    defects = "".join(f" {backend.defect}" for backend in backends if backend.defect)
    raise InvalidProblem(f"Unknown backend {name!r}. {hint}{defects}")


def list_backends(*, discover: bool = False) -> list[Backend]:
    """Every known backend, available or not: the built-in ones, then plug-ins.

    Args:
        discover: Also ask cvxpy, Pyomo and qpsolvers what other solvers they find here. That
            imports them all and takes seconds. Such a solver works by its name in any case.

    Returns:
        A record of each, with its ``name``, ``cones`` and ``takes_tolerance``, ``version()``, and
        ``unavailable()``, which gives the reason or None.

    Examples:
        >>> import bernbench as bb
        >>> backends = {backend.name: backend for backend in bb.list_backends()}
        >>> sorted(backends["direct:osqp"].cones), backends["direct:osqp"].unavailable()
        (['nonneg', 'zero'], None)
    """
    return _listed("*", discover)


def matching(pattern: str) -> list[Backend]:
    """The available backends that ``pattern`` matches, such as "*", "cvxpy:*" or "*:scs"."""
    return [b for b in _listed(pattern.strip().lower(), True) if not b.unavailable()]


def layer_overrides(backend_name: str) -> dict[str, Any]:
    """The options that a route's layer sets unasked to something other than the solver's default.

    Nothing is imported. It is empty for a direct route, a plug-in and an unknown name.
    """
    backend = _find(backend_name.strip().lower())
    if backend is None or backend.layer is None or not backend.builtin:
        return {}
    return dict(KNOWN[backend.solver_name].layers[backend.layer.name].defaults)


def layer_names() -> list[str]:
    """The layers, in the order that reports show them."""
    return [layer.name for layer in _LAYERS.values()]


def packages() -> list[str]:
    """The packages behind the layers and the known solvers, installed or not."""
    needed = (module for layer in _LAYERS.values() for module in layer.requires)
    return [*needed, *(known.package for known in KNOWN.values())]


def registered() -> list[Any]:
    """Every registered backend, layer and formulation. Each has a ``name`` and a ``function``."""
    return [entry for table in _tables() for entry in table.values()]


def remove(entries: list[Any]) -> None:
    """Take out some of what ``registered`` gave."""
    for table in _tables():
        for key in [key for key, entry in table.items() if entry in entries]:
            del table[key]


@contextmanager
def restored(*, on_success: bool = True) -> Iterator[None]:
    """Undo the block's registrations of every kind, or without ``on_success`` only if it raises."""
    if on_success:
        load_entry_points()  # They are loaded once, so they must not be among what is undone.
    before, undo = [dict(table) for table in _tables()], True
    try:
        yield
        undo = on_success
    finally:
        for table, earlier in zip(_tables(), before, strict=True) if undo else ():
            for key in table.keys() - earlier.keys():
                del table[key]
            table.update(earlier)


def load_entry_points() -> None:
    """Import each installed plug-in not yet tried. One that fails is listed as unavailable."""
    with IMPORTING:
        for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
            if (entry.name, entry.value) not in _TRIED:
                _TRIED.add((entry.name, entry.value))  # First, as it may itself look a backend up.
                _load_entry_point(entry)


_load_entry_points_once = cache(load_entry_points)


def _load_entry_point(entry: metadata.EntryPoint) -> None:
    try:
        with restored(on_success=False):
            before, loaded = registered(), entry.load()
            functions = [found.function for found in registered()]
            homes = {str(getattr(f, "__module__", "")).partition(".")[0] for f in functions}
            is_there = loaded in functions or entry.module.partition(".")[0] in homes
            if before == registered() and not is_there:
                raise InvalidProblem("it registers no backend, layer or formulation")
    except (Exception, SystemExit) as error:
        name = f"{entry.name}@{entry.module}" if _find(entry.name.lower()) else entry.name
        defect = (
            f"The plug-in '{entry.name}' ({entry.value}) failed to load: "
            f"{type(error).__name__}: {error}. Repair or uninstall its package."
        )
        _PLUGINS[name.lower()] = Backend(name, frozenset(), defect=defect)


def _tables() -> tuple[dict[str, Any], ...]:
    return _PLUGINS, _LAYERS, _FORMULATIONS


def _find(key: str) -> Backend | None:
    return _PLUGINS.get(key) or _BUILT_IN.get(key)


def _ask(key: str) -> Backend | None:
    first, _, solver = key.partition(":")
    found = asked_routes(_LAYERS[first], key.__eq__, solver) if solver and first in _LAYERS else []
    return found[0] if found else None


def _listed(pattern: str, discover: bool) -> list[Backend]:
    """The backends that ``pattern`` matches. Only the layers that it can match are asked."""
    load_entry_points()
    found = dict(_BUILT_IN)

    def is_new(name: str) -> bool:
        return name not in found and fnmatchcase(name, pattern)

    of_layer = pattern.partition(":")[0] if ":" in pattern else "*"
    for key, layer in list(_LAYERS.items()):
        if (discover or not layer.builtin) and fnmatchcase(key, of_layer):
            found |= {route.name.lower(): route for route in asked_routes(layer, is_new)}
    groups = list(dict.fromkeys(key.partition(":")[0] for key in found))
    found = {
        key: found[key]
        for key in sorted(found, key=lambda key: groups.index(key.partition(":")[0]))
    }
    return [backend for key, backend in (found | _PLUGINS).items() if fnmatchcase(key, pattern)]
