"""The SQLite file in a study's output folder: opening it safely, and writing to it."""

import json
import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path, PurePath, PureWindowsPath
from tempfile import gettempdir
from time import monotonic
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from bernbench.caches import cached
from bernbench.judging.verdict import Verdict
from bernbench.own_files import StoreError
from bernbench.studies.planning.attempt import Attempt
from bernbench.studies.results.schema import APPLICATION_ID, MIGRATIONS, VECTOR

STORE_FILE = "store.sqlite"
_LOCK_FILE = ".lock"
_BUSY_SECONDS = 120


class Store:
    """Writes results. They are committed as they come, in groups where they come fast."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        self._environments: dict[str, int] = {}
        self._numbers: dict[str, int] = {}
        self._rows: dict[str, int] = {}
        self._next_commit = 0.0
        self._rerun: set[str] = set()
        self._current: set[str] = set()

    def declare(
        self, description: Mapping[str, Any], attempts: Sequence[Attempt], rerun: Sequence[str] = ()
    ) -> None:
        """Make these attempts the study that the folder shows. Other attempts stay, unseen.

        The results of the backends in ``rerun`` are forgotten: those of ``attempts`` now, and those
        of the study's trials when it comes to them. A run that follows an
        unfinished one redoes those trials too. The rows of the ``parts`` in ``description``, which
        were merged here, keep all that belongs to them.
        """
        problems = {attempt.problem.key: attempt.problem for attempt in attempts}
        self._numbers = {key: number for number, key in enumerate(problems, 1)}
        self._rows = {}
        with self.connection as sql:
            self._rerun, self._current = set(rerun), set()
            self.forget_if_stale(attempts)
            for (unfinished,) in sql.execute("SELECT value FROM study WHERE key = 'rerun'"):
                self._rerun.update(json.loads(unfinished))
            description = {**description, "rerun": sorted(self._rerun)}
            sql.execute("DELETE FROM study")
            sql.execute("DELETE FROM plan")
            # Diagnoses are made anew from the stored trials. Remarks and skipped rows depend on
            # the study's other rows.
            merged = json.dumps([k for part in description.get("parts", ()) for k in part["rows"]])
            unmerged = "NOT IN (SELECT value FROM json_each(?))"
            sql.execute(f"DELETE FROM diagnoses WHERE attempt {unmerged}", (merged,))
            sql.execute("DELETE FROM remarks")
            sql.execute(
                f"DELETE FROM attempts WHERE verdict = ? AND key {unmerged}",
                (Verdict.SKIPPED, merged),
            )
            self.describe(description)
            self.add_rows(attempts)
            sql.executemany(
                "INSERT OR REPLACE INTO problems VALUES (?, ?, ?, ?)",
                ((p.key, p.kind, p.curve, p.description) for p in problems.values()),
            )

    def describe(self, entries: Mapping[str, Any]) -> None:
        """Set these facts about the study that the folder shows."""
        for key, value in entries.items():
            self.add("study", {"key": key, "value": json.dumps(value)})

    def add_rows(self, attempts: Sequence[Attempt]) -> None:
        """Append attempts to the study. Their problems must be among those that were declared."""
        self.forget_if_stale(attempts)
        self._rows |= {a.key: row for row, a in enumerate(attempts, len(self._rows) + 1)}
        self.connection.executemany(
            "INSERT INTO plan VALUES (?, ?, ?)",
            ((self._rows[a.key], a.key, self._numbers[a.problem.key]) for a in attempts),
        )

    def stand_in(self, attempt: Attempt) -> Attempt:
        """Give the attempt's row a key of its own, so that skipping it replaces no real result."""
        key = f"{Verdict.SKIPPED} {attempt.key}"
        row = self._rows[attempt.key]
        self.connection.execute("UPDATE plan SET attempt = ? WHERE row = ?", (key, row))
        return replace(attempt, key=key)

    def forget_if_stale(self, attempts: Sequence[Attempt]) -> None:
        """Remove what earlier runs stored for these attempts, if their backend is being rerun."""
        new = [attempt for attempt in attempts if attempt.key not in self._current]
        self._current.update(attempt.key for attempt in new)
        stale = [(attempt.key,) for attempt in new if attempt.method.backend in self._rerun]
        self.connection.executemany("DELETE FROM attempts WHERE key = ?", stale)

    @property
    def rerun(self) -> set[str]:
        """The backends whose results this run forgets."""
        return self._rerun

    def finish(self) -> None:
        """Note that the run has come to its end, so that nothing is left to rerun."""
        self.connection.execute("DELETE FROM study WHERE key = 'rerun'")

    def add(self, table: str, values: Mapping[str, Any]) -> None:
        """Write one record. NaN becomes NULL, and an array its bytes."""
        cells = [
            v.astype(VECTOR).tobytes() if isinstance(v, np.ndarray) else v for v in values.values()
        ]
        self.connection.execute(_insert(table, tuple(values)), cells)

    def environment_id(self, description: str) -> int:
        """The id of an environment, which is stored once for all its attempts."""
        if description not in self._environments:
            sql, known = self.connection, (description,)
            sql.execute("INSERT OR IGNORE INTO environments (description) VALUES (?)", known)
            found = sql.execute("SELECT id FROM environments WHERE description = ?", known)
            self._environments[description] = found.fetchone()[0]
        return self._environments[description]

    def commit_if_due(self, now: bool = False) -> bool:
        """Commit ``now``, or else unless the disk would take over a twentieth of the time."""
        start = monotonic()
        if start < self._next_commit and not now:
            return False
        self.connection.commit()
        end = monotonic()
        self._next_commit = end + min(20 * (end - start), 0.5)
        return True

    def verdicts(self) -> dict[str, str | None]:
        """The verdict of each attempt of the declared study that has finished, by key."""
        query = "SELECT key, verdict FROM plan JOIN attempts ON key = attempt"
        return dict(self.connection.execute(query))

    def remedies(self) -> dict[str, str]:
        """The remedy of each diagnosed attempt that has one, as JSON, by key."""
        query = "SELECT attempt, remedy FROM diagnoses WHERE remedy NOT NULL"
        return dict(self.connection.execute(query))

    def references(self) -> dict[str, bool]:
        """For each problem whose reference was sought, whether it was found."""
        return dict(self.connection.execute("SELECT problem_key, reference NOT NULL FROM optima"))

    def reference(self, problem_key: str) -> str | None:
        """A problem's reference as JSON, if one was found."""
        query = "SELECT reference FROM optima WHERE problem_key = ?"
        return (self.connection.execute(query, (problem_key,)).fetchone() or [None])[0]

    def find(self, table: str, key: Mapping[str, str], cells: str) -> tuple[Any, ...] | None:
        """The SQL ``cells`` of one record, which may draw on its problem's in ``optima``."""
        where = " AND ".join(f"{table}.{name} = :{name}" for name in key)
        query = f"SELECT {cells} FROM {table} LEFT JOIN optima USING (problem_key) WHERE {where}"
        return self.connection.execute(query, key).fetchone()

    def forms(self, table: str) -> dict[tuple[str, ...], bool]:
        """For each (problem, form, basis, objective) in ``table``, whether it was worked out."""
        query = f"SELECT problem_key, form, basis, objective, message IS NULL FROM {table}"
        return {tuple(record[:4]): record[4] for record in self.connection.execute(query)}


@cached(None)
def _insert(table: str, names: tuple[str, ...]) -> str:
    columns = ", ".join(f'"{name}"' for name in names)
    return f"INSERT OR REPLACE INTO {table} ({columns}) VALUES ({', '.join('?' * len(names))})"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create ``folder`` and keep other runs out of it. The lock dies with the process."""
    lock = FileLock(folder / _LOCK_FILE, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise StoreError(
            f"Another run is writing to '{folder}'. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        why = "it is a file" if folder.is_file() else error.strerror
        raise StoreError(f"Cannot write to '{folder}': {why}. Choose another folder.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def writing(folder: Path) -> Iterator[Store]:
    """The store of a locked folder, created or migrated. Ctrl-C commits what was added."""
    path = folder / STORE_FILE
    with _explained(path), closing(_connect(path, "rwc")) as connection:
        _migrate(connection, _format(connection, path))
        try:
            yield Store(connection)
        except sqlite3.Error:
            connection.rollback()
            raise
        finally:
            connection.commit()


@contextmanager
def reading(folder: Path) -> Iterator[sqlite3.Connection]:
    """A private copy of the store in the current format. A run may be writing to it meanwhile."""
    path = folder if folder.name == STORE_FILE else folder / STORE_FILE
    if not path.is_file():
        raise StoreError(f"'{folder}' has no {STORE_FILE}. Give the output folder of a run.")
    # An empty name makes a temporary database, which goes to disk only when it is large.
    with _explained(path), closing(sqlite3.connect("")) as copy:
        # Not read-only, since SQLite may have to undo the half-written commit of a killed run.
        with closing(_connect(path, "rw")) as connection:
            version = _format(connection, path)
            connection.backup(copy)
        _migrate(copy, version)
        yield copy


@contextmanager
def temporary() -> Iterator[Store]:
    """An empty store that belongs to no folder."""
    with _explained(Path(gettempdir())), closing(sqlite3.connect("")) as connection:
        _migrate(connection, 0)
        yield Store(connection)


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    # The default rollback journal stays: write-ahead logging fails on network file systems.
    uri = f"{sqlite_uri(path.resolve())}?mode={mode}"
    return sqlite3.connect(uri, uri=True, timeout=_BUSY_SECONDS)


def sqlite_uri(path: PurePath) -> str:
    """SQLite refuses an authority, so a Windows share's host goes after an empty one."""
    text = re.sub(r"^\\\\\?\\(UNC\\)?", lambda prefix: "\\\\" if prefix[1] else "", str(path))
    plain = PureWindowsPath(text) if isinstance(path, PureWindowsPath) else path
    return re.sub("^file://(?!/)", "file:////", plain.as_uri())


def _format(connection: sqlite3.Connection, path: Path) -> int:
    """The format of a store that is sound, ours and not too new."""
    owner, version, changes = (
        connection.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("application_id", "user_version", "schema_version")
    )
    if owner != APPLICATION_ID and (owner or changes):
        raise StoreError(f"'{path}' is not a bernbench store. Choose another folder.")
    if version > len(MIGRATIONS):
        raise StoreError(
            f"'{path}' has format {version}, and this bernbench reads up to {len(MIGRATIONS)}. "
            "Upgrade bernbench, or choose another folder."
        )
    if (fault := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(fault.splitlines()[-1])
    return version


def _migrate(connection: sqlite3.Connection, version: int) -> None:
    """All steps in one transaction, so that an interrupted migration changes nothing."""
    if steps := MIGRATIONS[version:]:
        connection.create_function("exact_json", 1, json.dumps)
        connection.executescript(
            f"BEGIN; {';'.join(steps)}; PRAGMA application_id = {APPLICATION_ID}; "
            f"PRAGMA user_version = {len(MIGRATIONS)}; COMMIT;"
        )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.ProgrammingError, sqlite3.IntegrityError):
        raise
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            advice = "The disk may be full. Free some space and repeat the command"
        elif code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            advice = "Close the program that has it open and repeat the command"
        elif code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM):
            advice = "Check its permissions and the free space, and repeat the command"
        else:
            raise StoreError(
                f"The store '{path}' is damaged ({error}) and was left as it is. Restore it from "
                "a copy, or move it away to start afresh."
            ) from error
        raise StoreError(
            f"Cannot use '{path}' ({error}). {advice}: the attempts stored so far are kept."
        ) from error
