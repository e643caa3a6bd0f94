"""What a diagnosis may vary: the tolerance, the solver's options, and the Problem's form."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from bernbench.backends.registry import Backend
from bernbench.formulations.objectives import OBJECTIVES
from bernbench.formulations.registry import DEFAULT, REGISTERED
from bernbench.judging.diagnosis.records import Arguments, Seen
from bernbench.programs.rewriting import REWRITES

FORM_KEYS = "basis", "objective", "formulation"
# By constraint, the likeliest first (measured in docs/formulations.md).
_FORMS = {
    "linear": [
        ("legendre", "quadratic"),
        ("bernstein", "norm"),
        ("bernstein", "least-squares"),
        ("legendre", "least-squares"),
        ("bernstein", "quadratic"),
    ],
    "cone": [("chebyshev", "norm"), ("chebyshev", "quadratic"), ("legendre", "norm")],
}
_OTHER_FORMS = [("legendre", "norm"), ("bernstein", "norm"), ("legendre", "quadratic")]
_ITERATION_LIMIT = re.compile(r"(max\w*iter\w*|iter\w*(limit|max)|n?_?iter(ation)?s)", re.I)
_MORE_ITERATIONS = 100
"""The factor on a limit that is known only by its name, for a solver that declares none."""
_USUAL_LIMIT = 100
"""Stands for the value of such a limit where the solver does not report it."""


def form_of(arguments: Mapping[str, Any]) -> Arguments:
    """The basis, objective and formulation, without those that are absent or the default."""
    return {
        key: arguments[key] for key in FORM_KEYS if arguments.get(key) not in (None, "", DEFAULT)
    }


def other_forms(backend: Backend, constraint: str | None, own: Arguments) -> Iterator[Arguments]:
    """Other ways to write the Problem that ``backend`` can take, the likeliest first.

    With no ``constraint`` it is a bare Program.
    """
    if constraint is None:
        yield from ({"formulation": name} for name in REWRITES)
        return
    if "formulation" in own:
        yield form_of(own | {"formulation": None})
    forms = [
        {"basis": basis, "objective": objective}
        for basis, objective in _FORMS.get(constraint, _OTHER_FORMS)
        if (backend.quadratic if OBJECTIVES[objective].squared else "soc" in backend.cones)
    ]
    yield from forms
    for name, recipe in REGISTERED.items():
        if recipe.builtin and name != DEFAULT and constraint in recipe.constraints and forms:
            yield forms[0] | {"formulation": name}


def tolerance_in_force(backend: Backend, arguments: Mapping[str, Any], seen: Seen) -> float | None:
    """The tolerance that the answer was solved to, where that is known."""
    settings = seen.settings or {}
    with suppress(KeyError, TypeError, ValueError):
        if solver := backend.solver:
            return solver.tolerance({**solver.defaults, **settings}) or arguments["tolerance"]
        return float(settings["tolerance"] if backend.in_house else arguments["tolerance"])
    return None


def own_options(backend: Backend, options: Mapping[str, Any]) -> Arguments:
    """``options`` without those that would win over a trial's tolerance and time limit."""
    dropped: list[str | None] = [*backend.traits.overriding]
    if solver := backend.solver:
        dropped += [*solver.tolerance_options, solver.time_limit_option]
    return {name: value for name, value in options.items() if name not in dropped}


def iteration_limits(
    backend: Backend, options: Mapping[str, Any], seen: Seen, factor: int = 1
) -> Arguments:
    """Options that allow more iterations than the answer took, and yet end a solve that cycles."""
    if backend.traits.iteration_limit:
        name, cap = backend.traits.iteration_limit
        ample = max(cap, 1)
        while ample < 2 * (seen.iterations or 0):  # In steps, so that rows still share trials.
            ample *= 2
        return {name: max(factor * cap, ample, int(options.get(name, 0)))}
    # A plug-in that declares no options may refuse a name from its settings, so such a name is
    # left for the patient trial, which follows only a stop at the limit.
    settings, names = seen.settings or {}, backend.option_names
    if names is None:
        found = dict(settings) if factor > 1 else {}
    else:
        found = {
            name: settings.get(name, max(seen.iterations or 0, _USUAL_LIMIT)) for name in names
        }
    return {
        name: factor * value * _MORE_ITERATIONS
        for name, value in {**found, **options}.items()
        if _ITERATION_LIMIT.fullmatch(name) and type(value) is int and value > 0
    }
