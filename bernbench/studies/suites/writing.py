"""``bernbench suite``: each Program in the formats that hold it, with an index."""

import csv
import io
import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bernbench.errors import Error, InvalidProblem, Unsupported
from bernbench.formulations.problem import Problem
from bernbench.inputs import positive_number
from bernbench.judging.programs.reference import TIME_LIMIT
from bernbench.judging.reference import reference
from bernbench.own_files import OwnFiles
from bernbench.programs.files.formats import encode
from bernbench.studies.planning.attempt import Values
from bernbench.studies.planning.study import Study
from bernbench.studies.results.folder import write_recipe
from bernbench.studies.results.store import STORE_FILE
from bernbench.studies.results.table import safe_cell
from bernbench.studies.running.progress import progress as show_progress
from bernbench.studies.running.progress import say
from bernbench.studies.suites import optima
from bernbench.studies.suites.members import (
    MANIFEST,
    PROGRAMS,
    Member,
    formulating,
    members,
    plan_suite,
)
from bernbench.version import __version__

INDEX, GUIDE = "index.csv", "README.md"
_SUFFIXES = {"qps": ".qps", "sdpa": ".dat-s", "cbf": ".cbf", "mat": ".mat", "npz": ".npz"}
_COLUMNS = (
    *("formulation", "basis", "objective", "variables", "rows", "needs_duals"),
    *("problem_optimum", "projection_distance", "l2_error", "program_status", "program_optimum"),
    *("objective_condition", "constraint_condition", "basis_condition", "kkt_condition"),
    *("rounding_floor", "nonconvex", *_SUFFIXES, "note"),
)
"""Those after the name and the subject's own."""


def write_suite(
    study: Study, folder: Path, time_limit: float | None = None, progress: bool = True
) -> list[Values]:
    """Write the suite, and return its index. Each Program's optimum gets ``time_limit`` seconds."""
    seconds = TIME_LIMIT if time_limit is None else positive_number("time_limit", time_limit)
    plan = replace(plan_suite(study), command="bernbench judge . ANSWERS")
    if (folder / STORE_FILE).exists():
        raise InvalidProblem(
            f"'{folder}' holds the results of a run. Give the suite its own folder."
        )
    listed, files = members(plan), OwnFiles(folder)
    names = [member.file(suffix) for member in listed for suffix in _SUFFIXES.values()]
    files.check([INDEX, GUIDE, MANIFEST, *names])
    files.remove(f"{re.escape(INDEX)}|{re.escape(MANIFEST)}")  # An unfinished suite is none.
    for line in plan.left_out() if progress else ():
        say(line)
    rows, sizes = [], {}
    with formulating(plan), show_progress(len(listed), progress, "programs") as update:
        for done, member in enumerate(listed, 1):
            row, sizes[member.name] = _write_member(member, files, study, seconds)
            rows.append(row)
            update(done)
    files.remove(f"{PROGRAMS}/.*", keep={row.get(key, "") for row in rows for key in _SUFFIXES})
    resolved = write_recipe(plan, folder)["resolved"]
    manifest = {
        "bernbench": __version__,
        "study": resolved,
        "variables": {name: counts for name, counts in sizes.items() if counts},
    }
    guide = Path(__file__).with_name("answering.md").read_bytes()
    files.write({INDEX: _table(rows), GUIDE: guide, MANIFEST: json.dumps(manifest, indent=1)})
    return rows


def _write_member(
    member: Member, files: OwnFiles, study: Study, seconds: float
) -> tuple[Values, list[int]]:
    """Its row of the index, and the numbers of variables that its files have."""
    attempt = member.attempt
    row: Values = {"name": member.name, **attempt.problem.columns()}
    row |= {"formulation": attempt.formulation, "basis": attempt.method.basis}
    row["objective"] = attempt.method.objective
    try:
        posed = member.pose()
        program = member.program(posed)
    except Error as error:
        return row | {"note": f"Not written: {error}"}, []
    row |= {"variables": program.c.size, "rows": program.b.size}
    counts = set()
    for column, suffix in _SUFFIXES.items():
        with suppress(Unsupported):
            encoded = encode(program, member.file(suffix))
            files.write({member.file(suffix): encoded.data})
            row[column] = member.file(suffix)
            counts.add(encoded.variables)
    found: list[Any] = [optima.of_program(program, seconds)]
    if isinstance(posed, Problem):
        found.append(optima.of_problem(attempt, posed))
        if study.conditioning:
            with suppress(Error):  # The note on the reference says why.
                row |= attempt.problem.conditioning(posed, attempt.method, reference(posed))
    note = " ".join(values.pop("note") for values in found if "note" in values)
    for values in found:
        row |= values
    return row | {"note": note}, sorted(counts)


def _table(rows: list[Values]) -> str:
    own = dict.fromkeys(key for row in rows for key in row if key not in _COLUMNS)
    stream, columns = io.StringIO(), [*own, *_COLUMNS]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([safe_cell(row.get(column)) for column in columns] for row in rows)
    return stream.getvalue()
