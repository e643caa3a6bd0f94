"""The ``bernbench`` command. Each subcommand imports what it needs only when it runs."""

import io
import re
import sys
import warnings

import typer

from bernbench.cli.audit import audit
from bernbench.cli.check import check
from bernbench.cli.evaluate import evaluate
from bernbench.cli.listing import list_
from bernbench.cli.merge import merge
from bernbench.cli.solve import fit, solve
from bernbench.cli.studies import compare, export, init, judge, report, run, suite
from bernbench.errors import AccuracyWarning, Error
from bernbench.version import __version__

app = typer.Typer(
    help="See which solvers get a convex problem right, and find the best bounded polynomial.",
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    run,
    audit,
    solve,
    fit,
    evaluate,
    list_,
    init,
    report,
    compare,
    merge,
    export,
    suite,
    judge,
    check,
):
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


def _with_signed_target(arguments: list[str]) -> list[str]:
    """``arguments``, with a space before a target such as -x^2+1, so that it is no option."""
    if arguments[:1] != ["solve"]:
        return arguments
    options = typer.main.get_command(app).commands["solve"].params  # type: ignore[attr-defined]
    valued = {name for o in options if not getattr(o, "is_flag", True) for name in o.opts}
    signed = re.compile(r"-(?!-)(x|y|z|e|pi|.*[^a-z].*)", re.IGNORECASE)
    return [
        f" {argument}" if signed.fullmatch(argument) and before not in valued else argument
        for before, argument in zip(["", *arguments], arguments, strict=False)
    ]


def main() -> None:
    """Run the command. Bad input ends with one message and exit code 2, never a traceback."""
    warnings.simplefilter("default", AccuracyWarning)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    if isinstance(sys.stdout, io.TextIOWrapper):  # The terminal may lack a user's characters.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        app(_with_signed_target(sys.argv[1:]), prog_name="bernbench")
    except (Error, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
