"""``bernbench check``, and the table of ``bernbench list backends``."""

from typing import Annotated

import typer

from bernbench.cli import plugins


def check(
    backend: Annotated[str, typer.Argument(help="A name from 'bernbench list backends'.")],
    plugin: plugins.Plugins = None,
) -> None:
    """Check a backend on small programs with known answers. Exits with 1 if a check fails."""
    from bernbench.backends.conformance import check_backend

    plugins.load(plugin)
    report = check_backend(backend)
    print(report)
    if not report.passed:
        raise typer.Exit(1)


def print_backends() -> None:
    """Print each backend's version, cones and availability, then how to get what is missing."""
    from rich.console import Console
    from rich.table import Column, Table

    from bernbench.backends.kkt import IN_HOUSE
    from bernbench.backends.registry import list_backends
    from bernbench.formulations.program import CONE_KINDS

    headings = ("backend", "version", "cones", "available")
    table = Table(*(Column(heading, overflow="fold") for heading in headings), box=None)
    table.pad_edge = False
    blocked: dict[str, list[str]] = {}
    for backend in list_backends(discover=True):
        if reason := backend.unavailable():
            blocked.setdefault(reason, []).append(backend.name)
        takes = " ".join(kind for kind in CONE_KINDS if kind in backend.cones)
        if backend.in_house:
            takes = f"{IN_HOUSE[backend.name].constraint} Problems"
        table.add_row(backend.name, backend.version(), takes, "no" if reason else "yes")
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(table)
    for reason, names in blocked.items():
        console.print(f"\n{', '.join(names)}: {reason}", soft_wrap=True)
