"""The ``--plugin`` option, which several commands share."""

from typing import Annotated

import typer

Plugins = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE_OR_MODULE", help="Load this plug-in first. May be repeated."),
]


def load(sources: list[str] | None) -> None:
    """Register the backends of each file or module."""
    for source in sources or ():
        from bernbench.backends.plugins import load_plugin

        load_plugin(source)
