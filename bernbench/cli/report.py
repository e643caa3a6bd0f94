"""``bernbench report``."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")],
) -> None:
    """Write report.html, report.md and the figures again, from the stored results."""
    from bernbench.studies.report import write_report

    print(f"Report: {write_report(folder)}")
