"""``bernbench merge``."""

from pathlib import Path
from typing import Annotated

import typer

from bernbench.cli.studies import Report, print_outcome


def merge(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR DIR...", help="Output folders. They stay as they are."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for all their rows.")],
    report: Report = True,
) -> None:
    """Join output folders, from one machine or several. Verdicts are pooled, and times are not."""
    from bernbench.studies.merge import merge_results

    had_report = (out.expanduser() / "report.html").exists()
    merge_results(folders, out, report=False)
    print(f"Merged {len(folders)} folders.")
    print_outcome(out.expanduser(), report, had_report)
