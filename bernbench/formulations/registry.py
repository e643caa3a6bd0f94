"""Formulations by name: the built-in ones, and those that users register."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from typing import Any, TypeVar

from bernbench.errors import Error, InvalidProblem, Unsupported, sentence
from bernbench.formulations import moment, primal
from bernbench.formulations.fields import CONSTRAINTS, FIELDS, PAPER_FIELDS
from bernbench.formulations.problem import Problem
from bernbench.inputs import choice
from bernbench.programs.program import Program

DEFAULT = "primal"
ENTRY_POINT_GROUP = "bernbench.backends"

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Recipe:
    """A formulation, and what it takes of a Problem.

    ``function(problem, basis, objective)`` returns the Program and its ``decode``. A built-in one
    reads the Problem's description, and checks that itself. A user's reads its ``fields``.
    """

    name: str
    function: Callable[[Problem, str, str], tuple[Program, Callable[..., Any]]]
    constraints: Collection[str]
    fields: Collection[str] = tuple(FIELDS)
    version: str | None = None

    @property
    def builtin(self) -> bool:
        return self in _BUILT_IN

    def write(
        self, problem: Problem, basis: str, objective: str
    ) -> tuple[Program, Callable[..., Any]]:
        """The Program and its ``decode``. What goes wrong is named as the formulation's fault."""
        self.require_fit(problem)
        with blamed(self.name, "writing the Program"):
            made: Any = self.function(problem, basis, objective)
        match made:
            case (Program() as program, decode) if callable(decode):
                return program, decode
        raise InvalidProblem(
            f"The formulation {self.name} must return (program, decode), a bb.Program and a "
            f"function, not {made!r}."
        )

    def require_fit(self, problem: Problem) -> None:
        """Raise Unsupported unless it takes ``problem``."""
        who = f"The formulation {self.name}"
        if problem.constraint not in self.constraints:
            raise Unsupported(f"{who} does not take the {problem.constraint} constraint.")
        problem.require_understood(who, self.fields)


_BUILT_IN = (
    Recipe(DEFAULT, primal.write, tuple(primal.LIMITS)),
    Recipe("moment", moment.write, moment.CONSTRAINTS),
)
REGISTERED = {recipe.name: recipe for recipe in _BUILT_IN}


@contextmanager
def blamed(name: str, doing: str) -> Iterator[None]:
    """Turn an exception from a formulation's code into an Error that names the formulation."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        raise Error(f"The formulation {name} failed in {doing}: {sentence(error)}") from error


def register_formulation(
    name: str,
    *,
    constraints: Iterable[str],
    fields: Iterable[str] = (),
    replace: bool = False,
    version: str | None = None,
) -> Callable[[F], F]:
    """A decorator that makes ``function(problem, basis, objective)`` a formulation.

    The function returns ``(program, decode)``. ``decode(x)`` gives the Polynomial in the Program's
    solution; write it as ``decode(x, y)`` if it needs the duals. The function may raise
    ``bb.Unsupported`` for a basis, an objective or a Problem that it cannot write.

    Args:
        name: What ``formulation=`` calls it, such as "mine:scaled".
        constraints: The values of ``Problem.constraint`` that it takes.
        fields: The fields of Problem that it honours beyond the paper's, which are the target,
            degree, domain, bounds, elevation and mass. It never gets a Problem with another.
        replace: Take the place of a registered formulation of this name.
        version: Part of an attempt's identity: change it to make a study redo its attempts.

    Returns:
        The decorator, which hands back the function unchanged.

    Examples:
        >>> import bernbench as bb
        >>> @bb.register_formulation("mine:louder", constraints={"linear"})
        ... def louder(problem, basis, objective):
        ...     plain = bb.formulate(problem, basis, objective)
        ...     p = plain.program
        ...     return bb.Program(p.P, p.c, 10 * p.A, 10 * p.b, p.cones, p.offset), plain.decode
        >>> answer = bb.solve(bb.Problem("f2", 4), "direct:clarabel", formulation="mine:louder")
        >>> bb.judge(answer).distance < 1e-5
        True
        >>> bb.unregister_formulation("mine:louder")
    """
    if not isinstance(name, str) or not re.fullmatch(r"[^\s,*]+", name) or not name.isprintable():
        raise InvalidProblem(
            f"A formulation's name has no spaces or commas, as in 'mine:dual', not {name!r}."
        )
    if name.lower() in ("default", "none", *CONSTRAINTS, *(recipe.name for recipe in _BUILT_IN)):
        raise InvalidProblem(f"The name {name!r} is reserved. Choose one like 'mine:{name}'.")
    taken = _choices("constraint", constraints, CONSTRAINTS)
    if not taken:
        raise InvalidProblem(f"constraints is empty. Choose from: {', '.join(CONSTRAINTS)}.")
    understood = (*PAPER_FIELDS, *_choices("field", fields, FIELDS))

    def decorate(function: F) -> F:
        if not callable(function):
            raise InvalidProblem(f"Formulation {name!r} must be a function, not {function!r}.")
        for known in [known for known in REGISTERED if known.lower() == name.lower()]:
            if not replace:
                raise InvalidProblem(
                    f"A formulation named {name!r} is already registered. "
                    "Choose another name, or pass replace=True."
                )
            del REGISTERED[known]
        REGISTERED[name] = Recipe(name, function, taken, understood, version and str(version))
        return function

    return decorate


def unregister_formulation(name: str) -> None:
    """Remove a formulation that ``register_formulation`` added.

    Args:
        name: Its name.

    Examples:
        >>> import bernbench as bb
        >>> _ = bb.register_formulation("mine:draft", constraints={"cone"})(print)
        >>> bb.unregister_formulation("mine:draft")
    """
    recipe = get_recipe(name)
    if recipe.builtin:
        raise InvalidProblem(f"{recipe.name} is built in and cannot be unregistered.")
    del REGISTERED[recipe.name]


def is_builtin(name: str) -> bool:
    """Whether a formulation is bernbench's own. One that is not registered here is a user's."""
    return name in REGISTERED and REGISTERED[name].builtin


def get_recipe(name: str | None) -> Recipe:
    """The formulation called ``name``, in any letter case; for None, the default."""
    if name is None:
        return REGISTERED[DEFAULT]
    with suppress(InvalidProblem):
        return REGISTERED[choice("formulation", name, REGISTERED)]
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
        with suppress(Exception):  # The registry of backends reports a plug-in that fails.
            entry.load()
    return REGISTERED[choice("formulation", name, REGISTERED)]


def _choices(what: str, given: Any, known: Iterable[str]) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    return tuple(sorted({choice(what, name, known) for name in names}))
