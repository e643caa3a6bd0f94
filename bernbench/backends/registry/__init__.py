"""Backends by name: the built-in ones, those registered in code, and installed plug-ins."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from typing import TypeVar

from bernbench.backends.kkt import IN_HOUSE
from bernbench.backends.layers import LAYERS
from bernbench.backends.registry.backend import Backend, SolveFunction
from bernbench.backends.solvers import SOLVERS
from bernbench.errors import InvalidProblem
from bernbench.formulations.program import CONE_KINDS
from bernbench.inputs import choice, suggestion
from bernbench.version import __version__

ENTRY_POINT_GROUP = "bernbench.backends"
F = TypeVar("F", bound=SolveFunction)


def _built_in() -> Iterator[Backend]:
    for layer, needs in sorted(LAYERS.items()):
        for solver, package in SOLVERS.items():
            requires = (package.name, *needs)
            yield Backend(f"{layer}:{solver}", package.cones, builtin=True, requires=requires)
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
) -> Callable[[F], F]:
    """A decorator that makes ``function(program, settings) -> RawSolution`` a backend.

    Args:
        name: Text without spaces or commas, by convention ``group:solver``.
        cones: Which of "zero", "nonneg", "soc" and "psd" it takes. It gets no other Program.
        replace: Whether it may take the name of a backend that exists.
        version: Its own version, which is recorded with every result.
        requires: The modules that it needs. Without them it is unavailable, and their versions
            are recorded.
        options: The names of its options, so that a misspelt one is an error. None passes all.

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
    kinds = frozenset(choice("cone", kind, CONE_KINDS) for kind in _names("cones", cones))
    modules = _names("requires", requires)
    option_names = None if options is None else frozenset(_names("options", options))

    def decorate(function: F) -> F:
        if not callable(function):
            raise InvalidProblem(f"Backend {name!r} must be a function, not {function!r}.")
        taken = _find(name.lower())
        if taken and not taken.defect and not replace:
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
        )
        return function

    return decorate


def install_backend(backend: Backend) -> None:
    """Make ``backend``, unpickled in a worker process, the one that its name finds there."""
    if backend.builtin:
        _PLUGINS.pop(backend.name, None)
    else:
        _PLUGINS[backend.name.lower()] = backend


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
    del _PLUGINS[backend.name.lower()]


def get_backend(name: str) -> Backend:
    """The backend called ``name``, in any letter case."""
    if not isinstance(name, str):
        raise InvalidProblem(f"A backend is given by name, such as 'cvxpy:scs', not {name!r}.")
    _load_entry_points_once()
    key = name.strip().lower()
    if backend := _find(key) or _find(key.replace("_", "-")):
        return backend
    backends = list_backends()
    if backend := _find(key):  # Installed since the first look.
        return backend
    names = [backend.name for backend in backends if not backend.defect]
    if routes := [known for known in names if known.endswith(f":{key}")]:
        hint = f"Name the layer too: {', '.join(routes)}."
    else:
        hint = suggestion(key, names)
    defects = "".join(f" {backend.defect}" for backend in backends if backend.defect)
    raise InvalidProblem(f"Unknown backend {name!r}. {hint}{defects}")


def list_backends() -> list[Backend]:
    """Every backend, available or not: the built-in ones, then plug-ins.

    Returns:
        A record of each, with its ``name`` and ``cones``, ``version()``, and ``unavailable()``,
        which gives the reason or None.

    Examples:
        >>> import bernbench as bb
        >>> backends = {backend.name: backend for backend in bb.list_backends()}
        >>> sorted(backends["direct:osqp"].cones), backends["direct:osqp"].unavailable()
        (['nonneg', 'zero'], None)
    """
    _load_entry_points()
    return list((_BUILT_IN | _PLUGINS).values())


def layer_names() -> list[str]:
    """The layers, in the order that reports show them."""
    return list(LAYERS)


def packages() -> list[str]:
    """The packages behind the built-in backends, installed or not: layers, then solvers."""
    return [*sum(LAYERS.values(), ()), *(package.name for package in SOLVERS.values())]


@contextmanager
def all_or_nothing() -> Iterator[None]:
    """Undo the block's changes to the registry if it raises."""
    before = dict(_PLUGINS)
    try:
        yield
    except BaseException:
        _PLUGINS.clear()
        _PLUGINS.update(before)
        raise


def _find(key: str) -> Backend | None:
    return _PLUGINS.get(key) or _BUILT_IN.get(key)


def _names(what: str, values: Iterable[str]) -> tuple[str, ...]:
    if isinstance(values, str):
        return (values,)
    names = tuple(values) if isinstance(values, Iterable) else (values,)
    if not all(isinstance(name, str) for name in names):
        raise InvalidProblem(f"{what} must be a collection of names, not {values!r}.")
    return names


@cache
def _load_entry_points_once() -> None:
    _load_entry_points()


def _load_entry_points() -> None:
    """Import each installed plug-in not yet tried. One that fails is listed as unavailable."""
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
        if (entry.name, entry.value) in _TRIED:
            continue
        _TRIED.add((entry.name, entry.value))  # First, as a plug-in may itself look a backend up.
        try:
            with all_or_nothing():
                _load_entry_point(entry)
        except (Exception, SystemExit) as error:
            name = f"{entry.name}@{entry.module}" if _find(entry.name.lower()) else entry.name
            defect = (
                f"The plug-in '{entry.name}' ({entry.value}) failed to load: "
                f"{type(error).__name__}: {error}. Repair or uninstall its package."
            )
            _PLUGINS[name.lower()] = Backend(name, frozenset(), defect=defect)


def _load_entry_point(entry: metadata.EntryPoint) -> None:
    before = dict(_PLUGINS)
    loaded = entry.load()
    package = entry.module.partition(".")[0]
    functions = [backend.function for backend in _PLUGINS.values()]
    homes = {str(getattr(function, "__module__", "")).partition(".")[0] for function in functions}
    if before == _PLUGINS and loaded not in functions and package not in homes:
        raise InvalidProblem("it registers no backend with @bernbench.register_backend")
