"""Writes the report's files, and removes the figures that an earlier report left."""

import re
from collections.abc import Iterable
from pathlib import Path

from bernbench.studies.report.drawing import Drawing
from bernbench.studies.results.safe_writing import explained, replacing

FIGURES = "figures"
_LIST = ".bernbench-figures"
_OURS = re.compile(r"[a-z0-9_-]+\.(svg|pdf)")


def replace_file(path: Path, content: str | bytes) -> Path:
    """Write ``path`` whole or not at all."""
    with replacing(path, binary=isinstance(content, bytes)) as stream:
        stream.write(content)
    return path


def replace_figures(folder: Path, drawings: Iterable[Drawing]) -> None:
    """Bring ``folder``/figures up to date. A list kept there tells our files from the user's."""
    files: dict[str, bytes] = {}
    for drawing in drawings:
        files |= {f"{drawing.name}.svg": drawing.svg, f"{drawing.name}.pdf": drawing.pdf}
    home = folder / FIGURES
    listing = home / _LIST
    with explained(home):
        before = listing.read_text("ascii", "replace").split() if listing.is_file() else []
        if not files and not before:
            return
        home.mkdir(exist_ok=True)
        for name in before:
            if name not in files and _OURS.fullmatch(name):
                (home / name).unlink(missing_ok=True)
    # The list comes first, so that an interrupted report leaves no figure unlisted.
    replace_file(listing, "".join(f"{name}\n" for name in files))
    for name, data in files.items():
        replace_file(home / name, data)
