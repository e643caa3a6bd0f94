"""What a modeling layer states about itself, and the layers by name."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from bernbench.backends.contract import RawSolution, Settings
from bernbench.backends.solvers.known import ALL, KNOWN
from bernbench.errors import InvalidProblem
from bernbench.inputs import choice
from bernbench.programs.program import CONE_KINDS, Program

LayerFunction = Callable[[Program, Settings, str], RawSolution]
F = TypeVar("F", bound=LayerFunction)


@dataclass(frozen=True)
class Offer:
    """What a layer says of one of its solvers.

    Without ``quadratic`` it takes no P. ``package`` is the module that the solver comes in, and
    ``missing`` says why it cannot run here. One that is not ``listed`` is found by its name only.
    """

    cones: frozenset[str] = ALL
    quadratic: bool = True
    package: str | None = None
    missing: str | None = None
    listed: bool = True


@dataclass(frozen=True)
class Layer:
    """The arguments of ``register_layer``, and the function that it decorated."""

    name: str
    function: LayerFunction
    solvers: tuple[str, ...] | Callable[[], Iterable[str]]
    cones: frozenset[str]
    describe: Callable[[str], Any] | None
    model: Callable[[Program, str], Any] | None
    requires: tuple[str, ...]
    version: str | None
    own_settings: bool
    thread_safe: bool

    @property
    def builtin(self) -> bool:
        return str(getattr(self.function, "__module__", "")).startswith(f"{__package__}.")

    def solver_names(self) -> list[str]:
        """Its solvers, in its own spelling. This may import the layer."""
        return list(_solver_names(self.solvers() if callable(self.solvers) else self.solvers))

    def offer(self, solver: str) -> Offer:
        """What it says of ``solver``. This may import both."""
        if self.describe:
            said = self.describe(solver)
        else:
            said = KNOWN[solver.lower()].cones if solver.lower() in KNOWN else ALL
        offer = said if isinstance(said, Offer) else Offer(cone_kinds(said))
        return replace(offer, cones=offer.cones & self.cones)


# Keyed by the name in lower case.
REGISTERED: dict[str, Layer] = {}


def register_layer(
    name: str,
    *,
    solvers: Iterable[str] | Callable[[], Iterable[str]],
    cones: Iterable[str],
    describe: Callable[[str], Any] | None = None,
    model: Callable[[Program, str], Any] | None = None,
    requires: Iterable[str] = (),
    version: str | None = None,
    own_settings: bool = False,
    thread_safe: bool = False,
    replace: bool = False,
) -> Callable[[F], F]:
    """A decorator that makes ``function(program, settings, solver) -> RawSolution`` a layer.

    Each of its solvers becomes the backend ``name:solver``. An exception from the function is
    recorded as the layer's failure, unless it came out of a known solver's own package. To report
    that the solver failed, return the status "failed".

    Args:
        name: Letters, digits, "_", "-" and ".".
        solvers: Their names, or a function that gives them when they are first needed.
        cones: Which of "zero", "nonneg", "soc", "psd", "exp" and "power" the layer can write.
            It gets no other Program, whatever its solvers take.
        describe: A function that gives the cones that one solver takes. Left out, a solver that
            bernbench knows takes its own, and any other takes all of ``cones``.
        model: ``model(program, solver)`` gives the unsolved model, for ``native_model``.
        requires: The modules that it needs. Without them its backends are unavailable, and their
            versions are recorded.
        version: Its own version, which is recorded with every result.
        own_settings: Whether the function gives ``settings.tolerance`` and ``settings.time_limit``
            their meaning, and has options of its own. Otherwise it need only pass on
            ``settings.options``: for a known solver they include both, in that solver's words,
            and for any other a tolerance is refused.
        thread_safe: Whether threads may call it at once. Otherwise they take turns.
        replace: Whether it may take the name of another plug-in's layer.

    Returns:
        The decorator. It returns the function unchanged.

    Raises:
        InvalidProblem: The name is malformed or taken, or a cone is unknown.

    Examples:
        >>> import bernbench as bb
        >>> import numpy as np
        >>> @bb.register_layer("linalg", solvers=["inv", "pinv"], cones=[])
        ... def linalg(program, settings, solver):
        ...     inverse = getattr(np.linalg, solver)(program.P.toarray())
        ...     return bb.RawSolution("optimal", x=-inverse @ program.c)
        >>> bb.solve_program(bb.Program([[2.0]], [-6.0]), "linalg:pinv").x
        array([3.])
        >>> bb.unregister_layer("linalg")
    """
    if not isinstance(name, str) or not re.fullmatch(r"[\w.-]+", name):
        raise InvalidProblem(f"A layer's name is one word, like 'picos', not {name!r}.")
    for what, given in {"describe": describe, "model": model}.items():
        if given is not None and not callable(given):
            raise InvalidProblem(f"{what} must be a function, not {given!r}.")
    listed = solvers if callable(solvers) else _solver_names(solvers)
    kinds, modules = cone_kinds(cones), names("requires", requires)
    rest = None if version is None else str(version), bool(own_settings), bool(thread_safe)

    def decorate(function: F) -> F:
        if not callable(function):
            raise InvalidProblem(f"Layer {name!r} must be a function, not {function!r}.")
        taken = REGISTERED.get(name.lower())
        if taken and (taken.builtin or not replace):
            advice = "Choose another name" + ("." if taken.builtin else ", or pass replace=True.")
            raise InvalidProblem(f"A layer named {name!r} is already registered. {advice}")
        layer = Layer(name, function, listed, kinds, describe, model, modules, *rest)
        REGISTERED[name.lower()] = layer
        return function

    return decorate


def unregister_layer(name: str) -> None:
    """Remove a layer that ``register_layer`` added, and with it its backends.

    Args:
        name: Its name, in any letter case.

    Raises:
        InvalidProblem: There is no such layer, or it is built in.

    Examples:
        >>> import bernbench as bb
        >>> _ = bb.register_layer("draft", solvers=["scs"], cones=["zero"])(print)
        >>> bb.unregister_layer("draft")
    """
    key = choice("layer", name, REGISTERED)
    if REGISTERED[key].builtin:
        raise InvalidProblem(f"The layer {key} is built in and cannot be unregistered.")
    del REGISTERED[key]


def names(what: str, values: Iterable[str]) -> tuple[str, ...]:
    """``values`` as a tuple of names. A single name counts as one."""
    if isinstance(values, str):
        return (values,)
    found = tuple(values) if isinstance(values, Iterable) else (values,)
    if not all(isinstance(name, str) for name in found):
        raise InvalidProblem(f"{what} must be a collection of names, not {values!r}.")
    return found


def cone_kinds(cones: Iterable[str]) -> frozenset[str]:
    return frozenset(choice("cone", kind, CONE_KINDS) for kind in names("cones", cones))


def _solver_names(solvers: Iterable[str]) -> tuple[str, ...]:
    found = names("solvers", solvers)
    for name in found:
        if not re.fullmatch(r"[^\s,:*]+", name) or not name.isprintable():
            raise InvalidProblem(f"A solver's name is one word without spaces, not {name!r}.")
    return found
