"""``bernbench list``."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

from bernbench.cli import plugins
from bernbench.inputs import choice


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], footer: str) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(*(Column(name, overflow="fold") for name in headings), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(table)
    console.print(f"\n{footer}")


def _backends() -> None:
    """Print each backend's version, cones and availability, then how to get what is missing."""
    from bernbench.backends.kkt import IN_HOUSE
    from bernbench.backends.registry import list_backends
    from bernbench.backends.registry.backend import installed_version
    from bernbench.programs.program import CONE_KINDS

    rows = []
    blocked: dict[str, list[str]] = {}
    shared: dict[str | None, None] = {}
    for backend in list_backends(discover=True):
        if reason := backend.unavailable():
            blocked.setdefault(reason, []).append(backend.name)
        takes = " ".join(kind for kind in CONE_KINDS if kind in backend.cones)
        takes += "" if backend.quadratic else ", no P"
        if backend.in_house:
            takes = f"{IN_HOUSE[backend.name].constraint} Problems"
        of_layer = [*map(installed_version, backend.layer.requires)] if backend.layer else []
        shared |= dict.fromkeys(of_layer)
        own = [part for part in backend.version().split(", ") if part not in (*of_layer, "unknown")]
        version = ", ".join(own[:1] if backend.builtin else own) or "-"
        rows.append((backend.name, version, takes, "no" if reason else "yes"))
    headings = "backend", "version", "cones", "available"
    _table(headings, rows, f"Layers: {', '.join(filter(None, shared))}.")
    for reason, names in blocked.items():
        print(f"{', '.join(names)}: {reason}")
    if any(reason.startswith("qpsolvers is not installed") for reason in blocked):
        print('For qpsolvers and eight more solvers: pip install "bernbench[solvers]"')


def _studies() -> None:
    from bernbench.studies.planning.study import builtin_studies

    rows = [(name, study.description) for name, study in builtin_studies().items()]
    _table(("study", "question"), rows, "Run one with 'bernbench run NAME'.")


def _targets() -> None:
    from bernbench.targets.operations import FUNCTIONS
    from bernbench.targets.target import CATALOGUE, read_target

    rows = []
    for name, text in CATALOGUE.items():
        interval = getattr(read_target(name)[0], "dimension", 1) == 1
        rows.append((name, "interval" if interval else "triangle", text))
    footer = f"Or write an expression in x, y, z with pi, e and: {', '.join(FUNCTIONS)}."
    _table(("target", "domain", "formula"), rows, footer)


def _formulations() -> None:
    from bernbench.bases.exact import BASES
    from bernbench.formulations.objectives import OBJECTIVES
    from bernbench.formulations.primal import title
    from bernbench.formulations.registry import DEFAULT, REGISTERED

    usual = {"constraint": "linear", "dimension": 1, "preserve_mass": False}
    kinds: list[dict[str, Any]] = [
        {"constraint": "linear"},
        {"preserve_mass": True},
        {"dimension": 2},
    ]
    kinds += [{"constraint": "cone", "basis": basis} for basis in BASES]
    kinds += [{"constraint": "sos", "basis": basis} for basis in BASES if basis != "chebyshev"]
    spelled = (", ".join(f"{key}={value!r}" for key, value in kind.items()) for kind in kinds)
    rows = list(zip((title(usual | k, k.get("basis")) for k in kinds), spelled, strict=True))
    rows += [
        (name, f"formulation={name!r}, constraint={' or '.join(map(repr, recipe.constraints))}")
        for name, recipe in REGISTERED.items()
        if name != DEFAULT
    ]
    footer = f"Bases: {', '.join(BASES)}.\nObjectives: {', '.join(OBJECTIVES)}."
    footer += f"\nWhere no formulation is named, it is {DEFAULT!r}."
    _table(("formulation", "spelled"), rows, footer)


_LISTS = {
    "backends": _backends,
    "studies": _studies,
    "targets": _targets,
    "formulations": _formulations,
}


def list_(
    what: Annotated[str, typer.Argument(help="backends, studies, targets or formulations.")],
    plugin: plugins.Plugins = None,
) -> None:
    """List the backends, built-in studies, targets or formulations."""
    show = _LISTS[choice("list", what, _LISTS)]
    plugins.load(plugin)
    show()
