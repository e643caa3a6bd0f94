"""Reads an output folder: the table of attempts, and all that is stored beside each row."""

import json
import math
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bernbench.bases.curves.polynomial import Polynomial
from bernbench.bases.domain import Domain
from bernbench.bases.indices import control_points
from bernbench.errors import InvalidProblem
from bernbench.numerics.arithmetic import Floats
from bernbench.once import once
from bernbench.own_files import StoreError
from bernbench.programs.files.npz import unpack_program
from bernbench.programs.program import Program
from bernbench.studies.planning.attempt import Method, Subject
from bernbench.studies.planning.problem_subject import ProblemSubject
from bernbench.studies.planning.program_subject import ProgramSubject
from bernbench.studies.results.columns import EVERY_COLUMN, column_names
from bernbench.studies.results.environment import machine_of
from bernbench.studies.results.parts import StudyPart, own_part
from bernbench.studies.results.schema import VECTOR
from bernbench.studies.results.store import STORE_FILE, reading

if TYPE_CHECKING:
    from pandas import DataFrame

_WITH_GAPS = {"int64": "Int64", "bool": "boolean"}

KINDS: dict[str, type[Subject]] = {kind.kind: kind for kind in (ProblemSubject, ProgramSubject)}

_JOINED = """
FROM plan JOIN attempts ON attempts.key = plan.attempt
JOIN problems ON problems.key = attempts.problem_key
LEFT JOIN optima ON optima.problem_key = problems.key
"""
_SAME_FORM = " AND ".join(
    f"{{0}}.{c} = coalesce(attempts.{c}, '')" for c in ("problem_key", "form", "basis", "objective")
)
_SUBJECT = "problems.kind, problems.key, problems.curve, problems.description"
_STORED = {name: table for name, (table, _) in EVERY_COLUMN.items() if table != "problems"}
_FLAGS = [name for name in _STORED if EVERY_COLUMN[name][1] == "boolean"]
_SQL = {name: f'{table}."{name}"' for name, table in _STORED.items()}
_SQL["reason"] = "attempts.reason || coalesce(' ' || remarks.remark, '')"
_SQL["machine"] = "environments.description"
_CELLS = ", ".join(_SQL.values())
_TABLE = f"""
SELECT {_SUBJECT}, {_CELLS} {{}}
LEFT JOIN conditioning ON :conditioning AND {_SAME_FORM.format("conditioning")}
LEFT JOIN diagnoses ON diagnoses.attempt = attempts.key AND attempts.key = plan.attempt
LEFT JOIN remarks ON remarks.attempt = attempts.key
LEFT JOIN environments ON environments.id = attempts.environment
WHERE plan.row BETWEEN :first AND :last ORDER BY plan.row
"""
_TRIALS = _JOINED.replace(
    "JOIN attempts ON attempts.key = plan.attempt",
    """JOIN diagnoses AS own ON own.attempt = plan.attempt JOIN json_each(own.trials) AS trial
    JOIN attempts ON attempts.key = trial.value""",
)


@dataclass(frozen=True, eq=False)
class StoredAttempt:
    """All that is kept of one row.

    ``settings`` are the solver options in force, ``x`` and ``y`` the solver's vectors, and
    ``output`` the end of what was printed. A baseline that is no polynomial has ``samples``
    at its problem's ``points``.
    """

    columns: dict[str, Any]
    settings: dict[str, Any]
    environment: dict[str, Any]
    finished: str
    polynomial: Polynomial | None
    x: Floats | None
    y: Floats | None
    samples: Floats | None
    output: str


@dataclass(frozen=True, eq=False)
class StoredProblem:
    """A row's problem and its reference. Without a reference, ``message`` says why.

    ``samples`` (n,) are the target's values at ``points`` (d, n), an even lattice on the domain,
    or up to 2,000 of the data's own; both are None above dimension 2.
    """

    spec: ProblemSubject
    domain: Domain
    reference_error: float
    projection_error: float
    floor: float
    scale: float
    polynomial: Polynomial | None
    points: Floats | None
    samples: Floats | None
    message: str


class Results:
    """The study that last ran in a folder, as far as it got.

    ``resolved`` is its file with every default written out and ``command`` runs it again.
    ``dropped`` counts, by reason, the combinations that have no row. ``planned`` is the number
    of rows of the finished study. The first ``declared`` are its sweeps', and ``try_remedies``
    added the rest. ``known_remedies`` says whether it tried those in the solvers' Traits.
    ``columns`` names those of its table: a study with ``diagnose`` or with Programs has more
    than others. ``merged`` has the runs that ``bernbench merge`` put here, if it made the folder.
    ``home`` is the folder, even where ``folder`` is the path of its store.
    """

    def __init__(self, connection: sqlite3.Connection, folder: Path) -> None:
        self._sql, self.folder = connection, folder
        entries = connection.execute("SELECT key, value FROM study").fetchall()
        if not entries:
            raise StoreError(f"The store in '{folder}' holds no study yet. Run one first.")
        study = {key: json.loads(value) for key, value in entries}
        self.merged = [StudyPart(**part) for part in study.get("parts", ())]
        self._is_running = "rerun" in study
        self.home = folder.parent if folder.name == STORE_FILE else folder
        self.name: str = study["name"]
        self.description: str = study["description"]
        self.accuracy: float = study["accuracy"]
        self.conditioning: bool = study["conditioning"]
        self.diagnose: bool = study.get("diagnose", False)
        self.opening: str | None = study.get("opening")
        self.known_remedies: bool = study.get("known_remedies", False)
        self.resolved: str = study["resolved"]
        self.command: str = study["command"]
        self.dropped: dict[str, int] = study["dropped"]
        self.readings: list[str] = study.get("readings", [])
        self.planned: int = connection.execute("SELECT count(*) FROM plan").fetchone()[0]
        self.declared: int = study.get("declared", self.planned)
        kinds = f"SELECT 1 {_JOINED} WHERE kind = '{ProgramSubject.kind}' LIMIT 1"
        self._programs = bool(connection.execute(kinds).fetchone())
        self.columns = column_names(self.diagnose, self._programs)

    def rows(self, first: int = 1, last: int | None = None) -> Iterator[list[Any]]:
        """The values of ``columns`` for each finished row. An empty cell is None."""
        return self._rows(_JOINED, first, self.planned if last is None else last)

    @once
    def table(self) -> "DataFrame":
        """results.csv as a DataFrame. An empty cell is "" in a text column and else missing."""
        return self._frame(self.rows())

    @once
    def trials(self) -> "DataFrame":
        """The diagnoses' trials, like ``table``. ``row`` is the row that each was tried for."""
        return self._frame(self._rows(_TRIALS, 1, self.planned * self.diagnose))

    def diagnosis(self, row: int) -> str:
        """What the trials for this row showed, in words; "" where it was not diagnosed."""
        (words,) = self._one(
            row, "diagnosis", "LEFT JOIN diagnoses ON diagnoses.attempt = attempts.key"
        )
        return words if words and self.diagnose else ""

    def _rows(self, joined: str, first: int, last: int) -> Iterator[list[Any]]:
        bounds = {"first": first, "last": last, "conditioning": self.conditioning}
        described = lru_cache(maxsize=64)(lambda kind, *stored: KINDS[kind](*stored).columns())
        for record in self._sql.execute(_TABLE.format(joined), bounds):
            cells = dict(zip(_STORED, record[4:], strict=True)) | described(*record[:4])
            cells |= {name: bool(cells[name]) for name in _FLAGS if cells[name] is not None}
            method = Method(cells["backend"], "", time_limit=cells["time_limit"])
            cells["machine"] = machine_of(cells["machine"], method.is_answer_from_elsewhere)
            yield list(map(cells.get, self.columns))

    def _frame(self, rows: Iterator[list[Any]]) -> "DataFrame":
        import pandas as pd

        series = {}
        cells = list(zip(*rows, strict=True)) or [()] * len(self.columns)
        for name, values in zip(self.columns, cells, strict=True):
            table, kind = EVERY_COLUMN[name]
            if kind == "text":
                texts = ["" if value is None else value for value in values]
                series[name] = pd.Series(texts, dtype=str)
            else:
                has_gaps = self._programs and table == "problems"
                series[name] = pd.Series(
                    values, dtype=_WITH_GAPS.get(kind, kind) if has_gaps else kind
                )
        return pd.DataFrame(series)

    @once
    def environments(self) -> list[dict[str, Any]]:
        """The distinct environments in which the rows ran."""
        used = f"id IN (SELECT environment {_JOINED})"
        query = f"SELECT description FROM environments WHERE {used} ORDER BY id"
        return [json.loads(description) for (description,) in self._sql.execute(query)]

    @once
    def parts(self) -> list[StudyPart]:
        """The folder's one run, or those that were merged here and any that is adding to them."""
        if self.merged and not self._is_running:
            return self.merged
        return [*self.merged, own_part(self._sql, self.home)]

    def study_of(self, row: int) -> str:
        """The resolved file of the study that this row is from."""
        (key,) = self._one(row, "attempts.key")
        return next(str(part.study["resolved"]) for part in self.parts if key in part.rows)

    def records(self, table: str) -> Iterator[dict[str, Any]]:
        """Every record of one of the store's tables, whether or not a row shows it."""
        cursor = self._sql.execute(f"SELECT * FROM {table}")
        names = [name for name, *_ in cursor.description]
        return (dict(zip(names, record, strict=True)) for record in cursor)

    @once
    def dates(self) -> list[str]:
        """The first and the last day on which a row ran, in UTC. One day is given once."""
        query = f"SELECT min(finished), max(finished) {_JOINED} WHERE environment NOT NULL"
        ends = self._sql.execute(query).fetchone()
        return list(dict.fromkeys(moment.partition("T")[0] for moment in ends if moment))

    @once
    def warnings(self) -> list[str]:
        """What went wrong, or was doubtful, in computing the references and the conditioning."""
        query = f"""
        SELECT optima.message, 'No conditioning for row ' || min(plan.row) || ': ' ||
            CASE WHEN :conditioning AND reference NOT NULL THEN conditioning.message END
        {_JOINED} LEFT JOIN conditioning ON {_SAME_FORM.format("conditioning")}
        GROUP BY optima.message, conditioning.message ORDER BY min(plan.row)
        """
        pairs = self._sql.execute(query, {"conditioning": self.conditioning})
        return list(dict.fromkeys(message for pair in pairs for message in pair if message))

    def subject(self, row: int) -> Subject:
        """What the attempt with this number in the ``row`` column was about."""
        kind, *stored = self._one(row, _SUBJECT)
        return KINDS[kind](*stored)

    def method(self, row: int) -> Method:
        """Who made the attempt with this number in the ``row`` column, and how."""
        return Method(*self._one(row, ", ".join(f"attempts.{f.name}" for f in fields(Method))))

    def attempt(self, row: int) -> StoredAttempt:
        """The attempt with this number in the ``row`` column."""
        settings, environment, finished, basis, coefficients, *vectors, output = self._one(
            row,
            "settings, environments.description, finished, attempts.polynomial_basis, "
            "attempts.coefficients, x, y, samples, output",
            "LEFT JOIN environments ON environments.id = environment",
        )
        columns = dict(zip(self.columns, next(self.rows(int(row), int(row))), strict=True))
        x, y, samples = map(_vector, vectors)
        settings, environment = (json.loads(text or "{}") for text in (settings, environment))
        answer = _polynomial(coefficients, basis, self.subject(row)), x, y, samples
        return StoredAttempt(columns, settings, environment, finished, *answer, output or "")

    def problem(self, row: int) -> StoredProblem:
        """The problem of the attempt with this number in the ``row`` column."""
        spec = self.subject(row)
        if not isinstance(spec, ProblemSubject):
            raise InvalidProblem(f"Row {row} is about the Program {spec}. Use program({row}).")
        *numbers, basis, coefficients, divisions, samples, message = self._one(
            row,
            "reference_error, projection_error, floor, scale, optima.polynomial_basis, "
            "optima.coefficients, divisions, curves.samples, optima.message",
            "LEFT JOIN curves ON curves.key = curve",
        )
        error, projection_error, floor, scale = (math.nan if n is None else n for n in numbers)
        domain, optimum = spec.simplex, _polynomial(coefficients, basis, spec)
        points = domain.from_unit(control_points(spec.dimension, divisions)) if divisions else None
        found = error, projection_error, floor, scale, optimum
        values = _vector(samples)
        if values is not None and "data" in spec.facts:
            table = values.reshape(spec.dimension + 1, -1)
            points, values = table[:-1], table[-1]
        return StoredProblem(spec, domain, *found, points, values, message or "")

    def program(self, row: int) -> Program | None:
        """The row's Program where it is stored: where it came from a user's code or file."""
        join = f"LEFT JOIN programs ON {_SAME_FORM.format('programs')}"
        (data,) = self._one(row, "program", join)
        return None if data is None else unpack_program(data).program

    def _one(self, row: int, columns: str, join: str = "") -> tuple[Any, ...]:
        if not 1 <= row <= self.planned:
            raise InvalidProblem(
                f"There is no row {row} in '{self.folder}': its rows are 1 to {self.planned}, "
                "as in the first column of results.csv."
            )
        query = f"SELECT {columns} {_JOINED} {join} WHERE plan.row = ?"
        if (record := self._sql.execute(query, (int(row),)).fetchone()) is None:
            raise InvalidProblem(f"Row {row} has not run yet. Run the study again to finish it.")
        return record


def _vector(data: bytes | None) -> Floats | None:
    return None if data is None else np.frombuffer(data, dtype=VECTOR).astype(float)


def _polynomial(data: bytes | None, basis: str, subject: Subject) -> Polynomial | None:
    coefficients = _vector(data)
    if coefficients is None or not isinstance(subject, ProblemSubject):
        return None
    return subject.polynomial(coefficients, basis)


@contextmanager
def open_results(folder: str | os.PathLike[str]) -> Iterator[Results]:
    """The Results in an output folder, for use inside a ``with`` block.

    The store is a plain SQLite file. Its tables have one record for each:

    - study: fact about the current study, such as its name, its resolved file, and the
      parts of a merged folder.
    - plan: row of the current study, finished or not.
    - attempts: finished attempt, with its columns, vectors, polynomial, settings and output.
      In a merged folder, further runs of one attempt have the keys KEY@2, KEY@3 and so on.
    - problems: problem, as its kind and a JSON object. A field that it lacks has its default.
    - optima: problem, with its reference in full precision.
    - curves: target, sampled on a lattice up to dimension 2.
    - conditioning: problem, formulation, basis and objective.
    - programs: Program that only a user's code or file could rebuild, as .npz.
    - diagnoses: diagnosed row, with the keys of its trials in ``attempts``.
    - remarks: row on which another row of the study casts doubt.
    - environments: kind of worker, with its Python, system, processor, BLAS and packages.

    Args:
        folder: The output folder of a run, in any released format. It is left unchanged.

    Yields:
        The table, and for each row ``attempt(row)``, ``problem(row)`` and ``program(row)``.

    Examples:
        >>> import bernbench as bb
        >>> study = {"sweep": {"target": "x - 0.5", "degree": 1}}
        >>> _ = bb.run_study(study, "out", jobs=1, report=False, progress=False)
        >>> with bb.open_results("out") as results:
        ...     round(float(results.attempt(1).polynomial(1.0)), 12)
        0.25
    """
    path = Path(folder).expanduser()
    with reading(path) as connection:
        try:
            results = Results(connection, path)
        except (KeyError, ValueError) as error:
            raise sqlite3.DatabaseError(f"its study table is unreadable: {error!r}") from error
        yield results


def load_results(folder: str | os.PathLike[str]) -> "DataFrame":
    """The finished attempts of a study.

    Args:
        folder: The output folder of a run, in any released format. It is left unchanged.

    Returns:
        The rows and columns of results.csv.

    Examples:
        >>> import bernbench as bb
        >>> study = {"sweep": {"target": "f2", "degree": [2, 4]}}
        >>> _ = bb.run_study(study, "out", jobs=1, report=False, progress=False)
        >>> bb.load_results("out").verdict.tolist()
        ['accurate', 'accurate']
    """
    with open_results(folder) as results:
        return results.table
