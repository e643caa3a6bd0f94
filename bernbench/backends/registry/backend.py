"""A backend as the registry describes it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module, metadata
from importlib.util import find_spec
from typing import Any

from bernbench.backends.contract import RawSolution, Settings
from bernbench.backends.solvers import INSTALL, load_solver
from bernbench.backends.solvers.solver import Solver, unknown_option
from bernbench.backends.solvers.traits import Traits
from bernbench.errors import InvalidProblem
from bernbench.formulations.program import Program

SolveFunction = Callable[[Program, Settings], RawSolution]


@dataclass(frozen=True)
class Backend:
    """A built-in route, an in-house solver or a plug-in.

    ``function`` is a plug-in's own callable, and None otherwise. ``requires`` names the modules
    that must import. ``option_names`` lists a plug-in's options, where it declared them.
    ``defect`` says why an installed plug-in could not be loaded.
    """

    name: str
    cones: frozenset[str]
    function: SolveFunction | None = None
    builtin: bool = False
    in_house: bool = False
    requires: tuple[str, ...] = ()
    own_version: str | None = None
    option_names: frozenset[str] | None = None
    defect: str | None = None

    @property
    def is_route(self) -> bool:
        """Whether this is one of the built-in outside solvers, on some layer."""
        return self.builtin and not self.in_house

    @property
    def solver(self) -> Solver | None:
        """The tables of an outside solver that is installed, without importing its layer."""
        package = self.requires[0] if self.is_route else None
        return load_solver(self.name) if package and find_spec(package) else None

    @property
    def traits(self) -> Traits:
        return self.solver.traits if self.solver else Traits()

    def version(self) -> str:
        """The versions of the solver and the layer, such as "scs 3.4.0, cvxpy 1.9.4"."""
        parts = [self.own_version, *map(_installed_version, self.requires)]
        return ", ".join(part for part in parts if part) or "unknown"

    def missing(self) -> str | None:
        """What is not installed and how to get it, or None. Building a model needs no more."""
        if self.defect:
            return self.defect
        for module in self.requires:
            try:
                import_module(module)
            except Exception as error:
                package = module.partition(".")[0]
                absent = isinstance(error, ModuleNotFoundError) and error.name == package
                state = "is not installed" if absent else f"does not import ({error})"
                return f"{package} {state}. Run: pip install {INSTALL.get(package, package)}"
        return None

    def unavailable(self) -> str | None:
        """Why this backend cannot solve here and how to change that, or None if it can."""
        reason = self.missing()
        if reason is None and self.is_route:
            return load_solver(self.name).licence_problem()
        return reason

    def check_options(self, options: Mapping[str, Any] | None) -> None:
        """Raise InvalidProblem on a misspelt option or a bad value, without solving.

        The options of a solver that is not installed, or of a plug-in that did not declare
        them, cannot be checked and pass.
        """
        checked = Settings(options={} if options is None else options).options
        if checked and self.is_route and self.missing() is None:
            load_solver(self.name).check_options(checked)
        elif self.option_names is not None:
            for name in checked:
                if name not in self.option_names:
                    raise InvalidProblem(unknown_option(self.name, name, self.option_names))


@cache
def _installed_version(module: str) -> str | None:
    package = module.partition(".")[0]
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:  # Absent, or distributed under another name.
        owners = metadata.packages_distributions().get(package)
        return f"{owners[0]} {metadata.version(owners[0])}" if owners else None
