"""A backend as the registry describes it."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module, metadata
from importlib.util import find_spec
from typing import Any

from bernbench.backends.contract import RawSolution, Settings
from bernbench.backends.layers.layer import Layer, Offer
from bernbench.backends.solvers import load_solver
from bernbench.backends.solvers.known import KNOWN, Through, pip_argument
from bernbench.backends.solvers.solver import Solver, unknown_option
from bernbench.backends.solvers.traits import Traits
from bernbench.errors import InvalidProblem, Unsupported

# Held while layers, solvers and plug-ins are imported. Their imports run in circles, so a second
# thread could be handed a module that is half made.
IMPORTING = threading.RLock()


@dataclass(frozen=True)
class Backend:
    """A route, ``layer:solver``; an in-house solver; or a function registered as a backend.

    ``function`` is a plug-in's own callable, or that of its layer, and None if it is built in.
    ``requires`` names the modules that must import. ``option_names`` lists a plug-in's options,
    where it declared them. ``defect`` says why a plug-in could not be loaded. Without
    ``quadratic`` it takes only linear objectives.
    """

    name: str
    cones: frozenset[str]
    function: Callable[..., RawSolution] | None = None
    builtin: bool = False
    in_house: bool = False
    requires: tuple[str, ...] = ()
    own_version: str | None = None
    option_names: frozenset[str] | None = None
    defect: str | None = None
    layer: Layer | None = None
    quadratic: bool = True
    own_traits: Traits | None = field(default=None, hash=False)

    @classmethod
    def route(cls, layer: Layer, solver: str, offer: Offer) -> "Backend":
        known = KNOWN.get(solver.lower())
        package = known.package if known else offer.package
        interface = known.layers.get(layer.name, Through()).requires if known else ()
        return cls(
            f"{layer.name}:{solver}",
            offer.cones & layer.cones,
            function=None if layer.builtin else layer.function,
            builtin=layer.builtin,
            requires=tuple(dict.fromkeys(filter(None, (package, *interface, *layer.requires)))),
            own_version=layer.version,
            layer=layer,
            quadratic=offer.quadratic,
        )

    @property
    def is_route(self) -> bool:
        """Whether this is an outside solver on a layer, built in or plugged in."""
        return self.layer is not None

    @property
    def solver_name(self) -> str:
        return self.name.partition(":")[2]

    @property
    def solver(self) -> Solver | None:
        """The tables of a route's solver, if that is installed, without importing its layer."""
        if self.layer is None or self.defect:
            return None
        known = KNOWN.get(self.solver_name.lower())
        with IMPORTING:
            if known and _absent(known.package):
                return None
            tables = load_solver(self.name)
        if self.layer.own_settings:  # Nothing applies that speaks of the solver's options.
            return Solver(tables.title, licence_problem=tables.licence_problem)
        return tables

    @property
    def traits(self) -> Traits:
        return solver.traits if (solver := self.solver) else self.own_traits or Traits()

    @property
    def takes_tolerance(self) -> bool:
        """Whether ``tolerance`` means something to it. Where not, asking for one is an error."""
        solver = None if self.layer and self.layer.own_settings else self.solver
        return solver is None or bool(solver.tolerance_options)

    @property
    def takes_time_limit(self) -> bool:
        """Whether ``time_limit`` stops it. Where not, an answer that ran past it says so."""
        solver = None if self.layer and self.layer.own_settings else self.solver
        return solver is None or bool(solver.time_limit_option)

    def version(self) -> str:
        """The versions of the solver and the layer, such as "scs 3.4.0, cvxpy 1.9.4"."""
        parts = [self.own_version, *map(installed_version, self.requires)]
        return ", ".join(part for part in parts if part) or "unknown"

    def missing(self) -> str | None:
        """What is not installed and how to get it, or None. Building a model needs no more."""
        if self.defect:
            return self.defect
        with IMPORTING:
            if reason := next(filter(None, map(_absent, self.requires)), None):
                return reason
            try:
                return self.layer.offer(self.solver_name).missing if self.layer else None
            except Exception as error:
                return layer_defect(self.name, error)

    def unavailable(self) -> str | None:
        """Why this backend cannot solve here and how to change that, or None if it can."""
        reason = self.missing()
        return solver.licence_problem() if reason is None and (solver := self.solver) else reason

    def check_options(self, options: Mapping[str, Any] | None) -> None:
        """Raise InvalidProblem on a misspelt option or a bad value, without solving.

        The options of a solver that is not installed or not known, or of a plug-in that did not
        declare them, cannot be checked and pass.
        """
        checked = Settings(options={} if options is None else options).options
        if checked and (solver := self.solver):
            solver.check_options(checked)
        elif self.option_names is not None:
            for name in checked:
                if name not in self.option_names:
                    raise InvalidProblem(unknown_option(self.name, name, self.option_names))

    def check_settings(self, settings: Settings) -> None:
        """``check_options``, and raise Unsupported on a tolerance that would be ignored."""
        self.check_options(settings.options)
        if settings.tolerance is not None and not self.takes_tolerance:
            if self.solver_name.lower() in KNOWN:
                raise Unsupported(f"{self.name} has no tolerance to set. Leave it out.")
            raise Unsupported(
                f"{self.name} takes no tolerance, as bernbench does not know which of its options "
                "set one. Leave it out, and give the solver's own in options."
            )


def layer_defect(name: str, error: Exception) -> str:
    """The reason for a backend whose layer raised when it was asked about its solvers."""
    return f"The layer of {name} cannot describe it: {type(error).__name__}: {error}"


def _absent(module: str) -> str | None:
    try:
        import_module(module)
    except Exception as error:
        package = module.partition(".")[0]
        absent = isinstance(error, ModuleNotFoundError) and error.name == package
        state = "is not installed" if absent else f"does not import ({error})"
        return f"{package} {state}. Run: pip install {pip_argument(package)}"
    return None


@cache
def installed_version(module: str) -> str | None:
    """The name and version of the distribution that holds ``module``, such as "scs 3.4.0"."""
    package = module.partition(".")[0]
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:  # Absent, or distributed under another name.
        owners = metadata.packages_distributions().get(package) if _is_there(package) else None
        return f"{owners[0]} {metadata.version(owners[0])}" if owners else None


def _is_there(package: str) -> bool:
    try:
        return find_spec(package) is not None
    except (ImportError, ValueError):
        return False
