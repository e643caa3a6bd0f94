"""The flags that say how to read a table, which ``fit`` and ``evaluate`` share."""

import sys
from inspect import signature
from typing import Annotated, Any

import typer

from bernbench.inputs import read_file

XColumns = Annotated[
    list[str] | None,
    typer.Option(
        "--x",
        metavar="COLUMN",
        help="Its name, or number from 1. Default: the first. On a simplex, repeat it.",
    ),
]


def table_flags(
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of a workbook with several tables.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="point or comma, if 1,234 can be either.")
    ] = None,
    header: Annotated[
        bool | None, typer.Option(help="Whether a first row of numbers names the columns.")
    ] = None,
    dates: Annotated[
        str | None,
        typer.Option(
            metavar="HOW",
            help="day-first, month-first, year-first or none; for times, next-day or same-day.",
        ),
    ] = None,
    skip_missing: Annotated[
        bool, typer.Option("--skip-missing", help="Leave out rows with an empty or NA cell.")
    ] = False,
    totals: Annotated[
        str | None, typer.Option(metavar="WHAT", help="skip or keep a row of totals.")
    ] = None,
    transpose: Annotated[
        bool | None, typer.Option(help="Whether the points run along the rows.")
    ] = None,
) -> None:
    """Only its signature is used."""


def taken_from(flags: dict[str, Any]) -> dict[str, Any]:
    """These flags' values, which are removed from ``flags``."""
    return {name: flags.pop(name) for name in signature(table_flags).parameters}


def named_content(file: str) -> tuple[str, bytes]:
    """What messages call a table's file, and its content. - is standard input."""
    return ("standard input", sys.stdin.buffer.read()) if file == "-" else (file, read_file(file))
