"""The ``bernbench`` command. Each subcommand imports what it needs only when it runs."""

import io
import re
import sys
import warnings

import typer

from bernbench.cli.backends import check
from bernbench.cli.listing import list_
from bernbench.cli.solve import solve
from bernbench.cli.studies import compare, export, init, report, run
from bernbench.errors import AccuracyWarning, Error
from bernbench.version import __version__

app = typer.Typer(
    help="Approximate a function by a bounded polynomial, and see which solvers get it right.",
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (run, solve, list_, init, report, compare, export, check):
    app.command(_command.__name__.rstrip("_"))(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bernbench {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    pass


def main() -> None:
    """Run the command. Bad input ends with one message and exit code 2, never a traceback."""
    warnings.simplefilter("default", AccuracyWarning)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    if isinstance(sys.stdout, io.TextIOWrapper):  # The terminal may lack a user's characters.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    arguments = sys.argv[1:]
    # A target such as -x^2+1 is no option.
    if arguments[:1] == ["solve"] and re.match(r"-(?!-|h$)", "".join(arguments[1:2])):
        arguments[1] = f" {arguments[1]}"
    try:
        app(arguments, prog_name="bernbench")
    except (Error, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
