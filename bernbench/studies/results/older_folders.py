"""Enters in the ledger the files that bernbench 0.1.0 wrote, which kept none.

The store shows whether results.csv and study.toml are untouched. The other files can only be
told by their first and last lines and by their dates, so a copy of each is kept in earlier/.
"""

import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from bernbench.own_files import OwnFiles, checksum
from bernbench.studies.results.reading import Results
from bernbench.studies.results.table import RESULTS_FILE, table_lines

# Files that one command wrote together are dated closer than this.
_SAME_COMMAND_SECONDS = 60
_FIGURE_LIST = "figures/.bernbench-figures"

# The whole content of each, as a regular expression.
_STUDY_HEAD = (
    rb"# Written by bernbench, with every default filled in\.\n# (To repeat|It refers).*\n\n"
)
_REQUIREMENTS = rb"# Written by bernbench under .*\n# Install that .*\n([a-z0-9-]+==\S+\n)+"
_REPORT = {
    "report.md": rb"# (?s:.*)\n## Reproducing this\n\n.*\n(.*\n\n```+sh\n.*\n```+|The study .*)\n",
    "report.html": rb'\s*<!doctype html>(?s:.*)<section id="reproduce">(?s:.*)</html>\s*',
}
_FIGURE = rb"(<\?xml(?s:.*)</svg>|%PDF(?s:.*)%%EOF)\s*"
_EXPORT = {
    "attempt.json": rb'\{\s+"row": (?s:.*)\}\r?\n',
    "program.npz": rb"PK(?s:.*)",
    "reproduce.py": rb'"""Solves the program in (?s:.*)print_outcome\(program, outcome\)\r?\n',
}


def adopt_run(files: OwnFiles, results: Results) -> None:
    """Claim the recipe, the table and the report of the study that last ran in this folder."""
    for tag in ("", ".resolved"):
        exact = _STUDY_HEAD + re.escape(results.resolved.encode(errors="replace"))
        _adopt(files, {f"study{tag}.toml": exact}, certain=True)
        pins = _unlisted(files, name := f"requirements{tag}.txt").splitlines()[2:]
        if pins == sorted(pins, key=lambda pin: pin.partition(b"==")[0]):
            _adopt(files, {name: _REQUIREMENTS})
    if table := _unlisted(files, RESULTS_FILE):
        header, *rows = table.decode(errors="replace").splitlines(True)
        known, *stored = "".join(table_lines(results, header.count(",") + 1)).splitlines(True)
        behind = len(stored) < results.planned and set(rows) < set(stored)  # The run was killed.
        if header == known and ",reason,message" in header and (rows == stored or behind):
            _adopt(files, {RESULTS_FILE: rb"(?s:.*)"}, certain=not behind)
    adopt_report(files)


def adopt_report(files: OwnFiles) -> None:
    """Claim the two pages, and the figures in the list that was kept beside them."""
    listed = _unlisted(files, _FIGURE_LIST).decode(errors="replace")
    figures = re.findall(r"(?m)^[a-z0-9_-]+\.(?:svg|pdf)$", listed)
    _adopt(files, _REPORT | {f"figures/{name}": _FIGURE for name in figures})
    if listed:
        (files.folder / _FIGURE_LIST).unlink()


def adopt_export(files: OwnFiles) -> None:
    """Claim the three files of an exported row."""
    if re.fullmatch(_EXPORT["attempt.json"], _unlisted(files, "attempt.json")):
        _adopt(files, _EXPORT)


def _adopt(files: OwnFiles, patterns: Mapping[str, bytes], certain: bool = False) -> None:
    found = {name: _unlisted(files, name) for name in patterns}
    dates = {
        name: (files.folder / name).stat().st_mtime
        for name, data in found.items()
        if re.fullmatch(patterns[name], data)
    }
    latest = min(dates.values(), default=0) + _SAME_COMMAND_SECONDS
    ours = [name for name, date in dates.items() if date <= latest]
    if ours and not certain:
        files.write({_unused(files.folder, f"earlier/{name}"): found[name] for name in ours})
        more = f" and {len(ours) - 1} more" if len(ours) > 1 else ""
        home = files.folder / "earlier"
        print(f"Copied {ours[0]}{more} to '{home}', in case you edited any.", file=sys.stderr)
    for name in dates:  # One that is dated later stays the user's, even once it is alone.
        files.claim(name, checksum(files.folder / name) if name in ours else "edited")


def _unlisted(files: OwnFiles, name: str) -> bytes:
    """The content of a file that the ledger does not know, or nothing."""
    with suppress(OSError):
        if name not in files and checksum(files.folder / name):
            return (files.folder / name).read_bytes()
    return b""


def _unused(folder: Path, name: str) -> str:
    return _unused(folder, f"earlier/{name}") if (folder / name).exists() else name
