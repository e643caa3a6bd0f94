"""Formulations by name."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from bernbench.errors import Unsupported
from bernbench.formulations import primal
from bernbench.formulations.fields import BOUNDED
from bernbench.formulations.problem import Problem
from bernbench.formulations.program import Program
from bernbench.inputs import choice

DEFAULT = "primal"


@dataclass(frozen=True)
class Recipe:
    """A formulation, and the constraints and the fields of a Problem that it takes.

    ``function(problem, basis, objective)`` returns the Program and its ``decode``.
    """

    name: str
    function: Callable[[Problem, str, str], tuple[Program, Callable[..., Any]]]
    constraints: Collection[str]
    fields: Collection[str] = BOUNDED

    def require_fit(self, problem: Problem) -> None:
        """Raise Unsupported unless it takes ``problem``."""
        who = f"The formulation {self.name}"
        if problem.constraint not in self.constraints:
            raise Unsupported(f"{who} does not take the {problem.constraint} constraint.")
        problem.require_understood(who, self.fields)


REGISTERED = {DEFAULT: Recipe(DEFAULT, primal.write, tuple(primal.BOUNDS))}


def get_recipe(name: str | None) -> Recipe:
    """The formulation called ``name``, in any letter case; for None, the default."""
    return REGISTERED[DEFAULT if name is None else choice("formulation", name, REGISTERED)]
