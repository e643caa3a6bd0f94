"""One row of a study as a bug report: its data, a script, and what was seen."""

import json
import math
import os
import tomllib
from pathlib import Path
from typing import Any

from bernbench.backends.contract import Settings
from bernbench.backends.reproducer import (
    SCRIPT_FILE,
    plugin_reproducer_files,
    reproducer_files,
)
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.errors import InvalidProblem, Unsupported
from bernbench.formulations.registry import REGISTERED
from bernbench.judging.verdict import Verdict
from bernbench.own_files import OwnFiles
from bernbench.studies.results import plugin_code
from bernbench.studies.results.older_folders import adopt_export
from bernbench.studies.results.reading import Results, StoredAttempt, open_results

RECORD_FILE = "attempt.json"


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
        plugins = tomllib.loads(results.study_of(row)).get("plugins", [])
        # Only the primal form's first variables are the polynomial's coefficients.
        optimum = results.problem(row).polynomial if method.basis and not method.form else None
    if program is None:
        if spec.function or (method.form and method.form not in REGISTERED):
            raise InvalidProblem(f"Row {row} has no stored Program. Run its study with retry.")
        program = spec.program(spec.pose(None), method)
    options = json.loads(columns["options"] or "{}")
    settings = Settings(columns["tolerance"], columns["time_limit"], options)
    copies = plugin_code.plugin_files(results.home, plugins)
    if plugin_code.is_built_in(method.backend, copies):
        contents = reproducer_files(program, method.backend, settings)
    else:
        plugins, code = plugin_code.code_of(method.backend, plugins, copies)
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
    name = attempt.columns["backend"]
    backend = plugin_code.registered(name)
    if results.method(row).is_answer_from_elsewhere:
        raise Unsupported(
            f"Row {row} is an answer that was computed elsewhere. Its program is in the suite."
        )
    if results.method(row).baseline or (backend and backend.in_house):
        raise Unsupported(
            f"Row {row} is from {name}, which is bernbench's own and is given no Program. "
            "Choose a row of an outside solver or a plug-in."
        )
    if attempt.columns["verdict"] in (Verdict.UNSUPPORTED, Verdict.SKIPPED):
        why = attempt.columns["message"] or attempt.columns["reason"]
        raise Unsupported(f"Row {row} never ran. {why}")
