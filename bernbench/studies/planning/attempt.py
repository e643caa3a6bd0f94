"""An attempt before it runs: one problem and one method, as plain data that a worker can get."""

import json
from dataclasses import dataclass
from typing import Any

from bernbench.studies.planning.sweep import BASELINE_PREFIX


@dataclass(frozen=True, slots=True)
class ProblemSpec:
    """A Problem. A callable target is represented by its name and, in ``function``, its digest.

    ``domain`` is JSON, or None for the unit simplex. ``curve`` identifies the target on its domain.
    """

    key: str
    curve: str
    target: str
    function: str | None
    dimension: int
    domain: str | None
    degree: int
    constraint: str
    elevation: int
    lower: float | None
    upper: float | None
    preserve_mass: bool

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of the Problem, except its target."""
        names = "degree", "dimension", "constraint", "elevation", "lower", "upper", "preserve_mass"
        domain = None if self.domain is None else json.loads(self.domain)
        return {name: getattr(self, name) for name in names} | {"domain": domain}


@dataclass(frozen=True, slots=True)
class Method:
    """Who solves and how. Whatever means nothing to this backend is None. ``options`` is JSON."""

    backend: str
    solver_version: str
    basis: str | None = None
    objective: str | None = None
    tolerance: float | None = None
    options: str | None = None
    time_limit: float | None = None
    repeats: int = 1

    @property
    def baseline(self) -> str | None:
        """The baseline's name, or None for a solver."""
        name = self.backend.removeprefix(BASELINE_PREFIX)
        return None if name == self.backend else name


@dataclass(frozen=True, slots=True)
class Attempt:
    """One row of a study. ``key`` is a digest of all that can change its result."""

    key: str
    problem: ProblemSpec
    method: Method

    @property
    def formulation(self) -> str:
        """The formulation's name; "cone" where the cone constraint is met without an SDP."""
        problem, basis = self.problem, self.method.basis
        if problem.constraint == "cone":
            if basis is None:
                return "cone"
            return f"{basis if basis == 'monomial' else basis.title()} cone SDP"
        if problem.dimension > 1:
            return "simplex QP"
        return "mass-preserving QP" if problem.preserve_mass else "linear QP"
