"""The outside solvers that we know: their options, their defaults, and how to call them.

``known`` lists them all. One that the ``direct`` layer calls also has a module of its own, which
the other layers reuse, so a setting or a status means the same on every route. ``reproducer``
copies the calling code into scripts that run without bernbench, which is why that code works on
the plain records of ``records`` and gives each top-level name to one module only.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any

from bernbench.backends.solvers.known import KNOWN, Through
from bernbench.backends.solvers.solver import Solver
from bernbench.backends.solvers.traits import Traits


@cache
def load_solver(route: str) -> Solver:
    """The tables of the solver in ``layer:solver``, as that layer leaves them. Imports no layer."""
    layer, _, name = route.lower().partition(":")
    if name not in KNOWN:
        return Solver(name)
    known = KNOWN[name]
    solver = known.tables or import_module(f"{__name__}.{name}").SOLVER
    if known.options:
        every = known.options(import_module(known.package))
        shown = (*solver.tolerance_options, *known.recorded)
        defaults = {option: every[option] for option in shown if option in every}
        solver = replace(solver, option_names=every, defaults=defaults)
    if layer not in known.layers:  # A plug-in's layer is given rows, and passes them on.
        solver = replace(solver, traits=replace(solver.traits, takes_bounds=False))
    return _as_left_by(known.layers.get(layer, Through()), solver, layer)


def _as_left_by(through: Through, solver: Solver, layer: str) -> Solver:
    names, title = solver.option_names, solver.title
    if through.passes is not None:
        every = names if isinstance(names, Mapping) else {}
        names, title = (
            {name: every.get(name) for name in through.passes},
            f"{title} through {layer}",
        )

    def reaches(option: str | None) -> bool:
        return through.passes is None or option in through.passes

    def are_valid(options: Mapping[str, Any]) -> bool:
        return not isinstance(names, Mapping) or options.keys() <= {*names, *through.adds}

    alternatives = (*solver.traits.alternatives, _undoing(through, solver))
    certificates = tuple(name for name in solver.traits.certificates if are_valid({name: 0}))
    traits = replace(
        solver.traits,
        rule=through.rule or solver.traits.rule,
        alternatives=tuple(options for options in alternatives if options and are_valid(options)),
        certificates=certificates,
    )
    return replace(
        solver,
        title=title,
        option_names=names,
        own_options=through.adds,
        defaults={**solver.defaults, **through.defaults},
        tolerance_options=tuple(filter(reaches, solver.tolerance_options)),
        time_limit_option=solver.time_limit_option if reaches(solver.time_limit_option) else None,
        clock_option=solver.clock_option if reaches(solver.clock_option) else None,
        withheld=tuple(name for name in solver.traits.certificates if name not in certificates),
        dense=solver.dense or through.dense,
        needs_P=solver.needs_P or through.needs_P,
        traits=Traits() if through.passes == () else traits,
    )


def _undoing(through: Through, solver: Solver) -> dict[str, Any]:
    """The solver's own defaults for what the layer changes and no other trial varies."""
    traits = solver.traits
    varied = {*solver.tolerance_options, *traits.certificates, *(traits.iteration_limit or ())[:1]}
    undone = [name for name in through.defaults if name in solver.defaults and name not in varied]
    return {name: solver.defaults[name] for name in undone}
