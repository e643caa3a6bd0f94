"""One row of a study as a bug report: its data, a script, and what was seen."""

import json
import math
import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import ExitStack
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from bernbench.backends.contract import Settings
from bernbench.backends.registry import ENTRY_POINT_GROUP, Backend, get_backend
from bernbench.backends.reproducer import (
    PICKLE_FILE,
    SCRIPT_FILE,
    UNPICKLING_PLUGIN,
    plugin_reproducer_files,
    reproducer_files,
)
from bernbench.bases.polynomial import Polynomial
from bernbench.errors import InvalidProblem, Unsupported
from bernbench.formulations.registry import REGISTERED
from bernbench.inputs import read_file
from bernbench.judging.verdict import Verdict
from bernbench.studies.planning.attempt import SKIPPED
from bernbench.studies.planning.fingerprints import is_users, module_of, modules_behind
from bernbench.studies.results.older_folders import adopt_export
from bernbench.studies.results.reading import Results, StoredAttempt, open_results
from bernbench.studies.results.safe_writing import OwnFiles, holds

RECORD_FILE = "attempt.json"
_UNPICKLER = "plugin.py"
_COPY = re.compile(r"plugins/\w[\w.]*/[^/\\]+")
"""An entry of a stored study's ``plugins`` that is a file in its folder. Any other is a module."""


def export_attempt(
    folder: str | os.PathLike[str], row: int, out: str | os.PathLike[str] | None = None
) -> Path:
    """Write program.npz, reproduce.py and attempt.json into ``out``, by default FOLDER/row-ROW.

    Args:
        folder: The output folder of a run.
        row: A number from the first column of its results.csv.
        out: Where to write.

    Returns:
        The script. For a built-in route it needs only NumPy, SciPy and the row's solver and layer.
        For a plug-in it needs bernbench too, and gets a copy of the plug-in's code.

    Raises:
        Error: If one of the files is there already, and was edited or is not from bernbench.

    Examples:
        >>> import bernbench as bb
        >>> study = {"sweep": {"target": "f2", "degree": 4, "backend": "direct:osqp"}}
        >>> _ = bb.run_study(study, "out", jobs=1, report=False, progress=False)
        >>> bb.export_attempt("out", 1).as_posix()
        'out/row-1/reproduce.py'
    """
    with open_results(folder) as results:
        attempt, spec, program = results.attempt(row), results.subject(row), results.program(row)
        method, columns = results.method(row), attempt.columns
        _require_own_solve(results, row, attempt)
        plugins = tomllib.loads(results.resolved).get("plugins", [])
        # Only the primal form's first variables are the polynomial's coefficients.
        optimum = results.problem(row).polynomial if method.basis and not method.form else None
    if program is None:
        if spec.function or (method.form and method.form not in REGISTERED):
            raise InvalidProblem(f"Row {row} has no stored Program. Run its study with retry.")
        program = spec.program(spec.pose(None), method)
    options = json.loads(columns["options"] or "{}")
    settings = Settings(columns["tolerance"], columns["time_limit"], options)
    copies = _plugin_files(results.folder, plugins)
    if _is_built_in(method.backend, copies):
        contents = reproducer_files(program, method.backend, settings)
    else:
        plugins, code = _code_of(method.backend, plugins, copies)
        contents = {**plugin_reproducer_files(program, method.backend, settings, plugins), **code}
    contents[RECORD_FILE] = json.dumps(_record(attempt, optimum), indent=2) + "\n"
    target = Path(folder, f"row-{row}") if out is None else Path(out)
    adopt_export(files := OwnFiles(target.expanduser()))
    files.write(contents)
    return files.folder / SCRIPT_FILE


def _record(attempt: StoredAttempt, optimum: Polynomial | None) -> dict[str, Any]:
    record: dict[str, Any] = {
        name: str(value) if value in (math.inf, -math.inf) else value  # JSON has no infinity.
        for name, value in attempt.columns.items()
        if value is not None
    }
    if optimum is not None:
        exact = optimum.extended(attempt.columns["basis"]).astype(float)
        record["first_entries_of_true_x"] = exact.tolist()
    return record | {
        "x": None if attempt.x is None else attempt.x.tolist(),
        "y": None if attempt.y is None else attempt.y.tolist(),
        "settings": attempt.settings,
        "environment": attempt.environment,
        "output": attempt.output,
    }


def _require_own_solve(results: Results, row: int, attempt: StoredAttempt) -> None:
    """Refuse a row for which bernbench gave no Program to an outside solver."""
    name, backend = attempt.columns["backend"], _registered(attempt.columns["backend"])
    if results.command.startswith("bernbench judge "):
        raise Unsupported(
            f"Row {row} is an answer that was computed elsewhere. Its program is in the suite."
        )
    if results.method(row).baseline or (backend and backend.in_house):
        raise Unsupported(
            f"Row {row} is from {name}, which is bernbench's own and is given no Program. "
            "Choose a row of an outside solver or a plug-in."
        )
    if attempt.columns["verdict"] in (Verdict.UNSUPPORTED, SKIPPED):
        why = attempt.columns["message"] or attempt.columns["reason"]
        raise Unsupported(f"Row {row} never ran. {why}")


def _registered(name: str) -> Backend | None:
    try:
        return get_backend(name)
    except InvalidProblem:  # A baseline, or a plug-in that is not loaded.
        return None


def _plugin_files(folder: Path, plugins: list[str]) -> dict[str, bytes]:
    """The folder's copies of the study's plug-in files, and of the modules beside them."""
    home = folder if folder.is_dir() else folder.parent  # The store's own path serves too.
    files = {}
    for plugin in filter(_COPY.fullmatch, plugins):
        for path in sorted({home / plugin, *(home / plugin).parent.rglob("*.py")}):
            if path.is_file():
                files[path.relative_to(home).as_posix()] = read_file(path)
    return files


def _is_built_in(name: str, copies: dict[str, bytes]) -> bool:
    """False too where a plug-in took a built-in name. Its text is read, and is never run here."""
    taken = re.compile(
        rf"register_backend\(\s*(name\s*=\s*)?.{re.escape(name)}['\"]".encode(), re.I
    )
    backend = _registered(name)
    return bool(backend and backend.builtin) and not any(map(taken.search, copies.values()))


def _code_of(
    name: str, plugins: list[str], copies: dict[str, bytes]
) -> tuple[list[str], Mapping[str, bytes | str]]:
    """What a script must load to have the backend ``name``, and the files that this takes."""
    for plugin in plugins:
        if _COPY.fullmatch(plugin) and plugin not in copies:
            raise InvalidProblem(
                f"The folder has lost {plugin}. Run its study again to restore it."
            )
    backend = _registered(name)
    home = module_of(backend.function) if backend and backend.function else None
    if backend is None or home is None:
        if not plugins:
            raise Unsupported(
                f"The folder lacks the code of {name}. Install its package, or call "
                "bb.export_attempt in the script or notebook that registers it, or put it in a "
                "file, name that in the study's 'plugins', and run the study again."
            )
        return plugins, copies
    entries = [entry.module for entry in metadata.entry_points(group=ENTRY_POINT_GROUP)]
    if home.__name__.partition(".")[0] in {n.partition(".")[0] for n in (*entries, *plugins)}:
        return plugins, copies  # An entry point loads by itself.
    if any(holds(Path(getattr(home, "__file__", None) or ""), data) for data in copies.values()):
        return plugins, copies
    return [_UNPICKLER], {_UNPICKLER: UNPICKLING_PLUGIN, PICKLE_FILE: _pickled(backend, home)}


def _pickled(backend: Backend, home: ModuleType) -> bytes:
    """With the code of the user's own modules, which whoever gets the export does not have."""
    by_value = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as undo:
        for module in filter(is_users, modules_behind(home)):
            if module.__name__ not in by_value:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(backend))
        except Exception as error:
            raise Unsupported(
                f"{backend.name} cannot be saved ({error}). Put it in a file, name that in the "
                "study's 'plugins', and run the study again."
            ) from error
