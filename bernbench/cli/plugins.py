"""The ``--plugin`` option, which several commands share."""

from typing import Annotated

import typer

Plugins = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE_OR_MODULE", help="Load this plug-in first. May be repeated."),
]


def load(sources: list[str] | None) -> list[str]:
    """Load each file or module. Gives the names of their backends and formulations."""
    names = []
    for source in sources or ():
        from bernbench.backends.plugins import load_plugin

        loaded = load_plugin(source)
        names += [backend.name for backend in loaded] + [each.name for each in loaded.formulations]
    return names
