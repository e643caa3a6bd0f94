"""``bb.merge_results``: several output folders as one, from any machines and releases."""

import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from bernbench.errors import InvalidProblem
from bernbench.inputs import flag, read_file
from bernbench.own_files import OwnFiles, StoreError
from bernbench.studies.results.folder import check_folder, write_table
from bernbench.studies.results.merged.copying import can_replace, copy_store
from bernbench.studies.results.merged.recipe import show
from bernbench.studies.results.reading import Results, load_results, open_results
from bernbench.studies.results.store import STORE_FILE, Store, locked, reading, temporary, writing
from bernbench.studies.running.remarks import add_remarks
from bernbench.studies.running.runner import try_report

if TYPE_CHECKING:
    from pandas import DataFrame

_COPIED = "inputs", "plugins", "wheels"
"""The files in these subfolders are named by their content or version, so they can share one."""


def merge_results(
    folders: Iterable[str | os.PathLike[str]], out: str | os.PathLike[str], *, report: bool = True
) -> "DataFrame":
    """Put the rows of several output folders into a new one, whose report pools their verdicts.

    Times are never pooled: the column ``machine`` says where each row ran. An attempt that is in
    several folders has one row for each machine and verdict, and one that was unavailable or
    skipped gives way to one that ran. The store keeps them all. Programs, data and meshes are
    known by their content, so two that differ and share a name get "NAME" and "NAME #2".

    Args:
        folders: Two or more, of any studies with the same ``accuracy``. They may be unfinished,
            merged already, or from earlier releases, and are left unchanged.
        out: The new folder. It may hold an earlier merge, if ``folders`` have all its attempts.
        report: Write report.html. If that fails there is a warning, and the results are returned.

    Returns:
        The rows of its results.csv.

    Raises:
        Error: If the accuracies differ, or results in ``out`` would be lost. Nothing is written.

    Examples:
        >>> import bernbench as bb
        >>> for degree in (2, 4):
        ...     study = {"sweep": {"target": "f2", "degree": degree}}
        ...     _ = bb.run_study(study, f"degree-{degree}", jobs=1, report=False, progress=False)
        >>> table = bb.merge_results(["degree-2", "degree-4"], "both", report=False)
        >>> table.degree.tolist(), table.machine.nunique()
        ([2, 4], 1)
    """
    given = [folders] if isinstance(folders, str | os.PathLike) else list(folders)
    target, report = Path(out).expanduser(), flag("report", report)
    if len(given) < 2:
        raise InvalidProblem("Give two folders or more to merge, and a new one for the result.")
    with ExitStack() as stack:
        sources = [stack.enter_context(open_results(folder)) for folder in given]
        _check(sources, target)
        merged = stack.enter_context(temporary())
        parts = [part for results in sources for part in copy_store(results, merged)]
        _require_no_loss(target, merged)
        with locked(target):
            _require_no_loss(target, merged)  # A run may have ended there meanwhile.
            files = OwnFiles(target)
            files.write(_copies(sources))
            show(merged, parts, files)
            add_remarks(merged, sources[0].accuracy)
            merged.connection.commit()
            with writing(target) as store:
                merged.connection.backup(store.connection)  # All of it, or nothing.
            with open_results(target) as results:
                write_table(results)
    if report:
        try_report(target)
    return load_results(target)


def _check(sources: Sequence[Results], target: Path) -> None:
    first = sources[0]
    for results in sources:
        if results.accuracy != first.accuracy:
            raise InvalidProblem(
                f"'{first.folder}' and '{results.folder}' were judged to different accuracies, "
                f"{first.accuracy:g} and {results.accuracy:g}, so their verdicts cannot be pooled. "
                "Run both with one."
            )
        if target.resolve().is_relative_to(results.home.resolve()):
            raise InvalidProblem(
                f"Writing to '{target}' would change '{results.home}', which is being merged. "
                "Choose a new folder outside it."
            )
    check_folder(target)


def _require_no_loss(target: Path, merged: Store) -> None:
    if not (target / STORE_FILE).exists():
        return
    with reading(target) as earlier:
        if not can_replace(merged, earlier):
            raise StoreError(
                f"'{target}' has results of its own. Choose a new folder for the merge, and name "
                "this one among those to merge if its rows belong there."
            )


def _copies(sources: Sequence[Results]) -> dict[str, bytes]:
    """The folders' copies of their inputs. One that was edited gives way to one that was not."""
    found: dict[str, bytes] = {}
    for results in sources:
        files = OwnFiles(results.home)
        for path in (path for name in _COPIED for path in (results.home / name).rglob("*")):
            name = path.relative_to(results.home).as_posix()
            is_wanted = name not in found or files.is_ours(name)
            if is_wanted and path.is_file() and "__pycache__" not in path.parts:
                found[name] = read_file(path)
    return found
