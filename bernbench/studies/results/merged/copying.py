"""Copies one store into another, so that neither's results replace the other's."""

import json
import sqlite3
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import Any

from bernbench.studies.results.parts import TWIN_MARK, StudyPart, planned_key
from bernbench.studies.results.reading import Results
from bernbench.studies.results.store import Store

_RUN = "finished", "total_time", "verdict"
"""With the key and the environment, these tell one run of an attempt from another."""
_FORM = "problem_key", "form", "basis", "objective"


def copy_store(results: Results, store: Store) -> list[StudyPart]:
    """Add every record of ``results``, shown or not. Returns its parts, with their new keys."""
    problems = _copy_problems(results, store)
    environments = {
        record["id"]: store.environment_id(record["description"])
        for record in results.records("environments")
    }
    keys = {}
    for record in results.records("attempts"):
        record["environment"] = environments.get(record["environment"])
        record["problem_key"] = problems.get(record["problem_key"], record["problem_key"])
        run = {name: record[name] for name in (*_RUN, "environment")}
        keys[record["key"]] = key = _free_key(store, "attempts", "key", record["key"], run)
        store.add("attempts", record | {"key": key})
    for record in results.records("diagnoses"):
        trials = [keys.get(key, key) for key in json.loads(record["trials"] or "[]")]
        attempt = keys.get(record["attempt"], record["attempt"])
        store.add("diagnoses", record | {"attempt": attempt, "trials": json.dumps(trials)})
    return [
        replace(part, rows={keys.get(key, key): added for key, added in part.rows.items()})
        for part in results.parts
    ]


def _copy_problems(results: Results, store: Store) -> dict[str, str]:
    """Returns their new keys. Each attempt stays with the reference that it was judged by."""
    keys = {}
    for optimum in results.records("optima"):
        key = optimum.pop("problem_key")
        found = {name: optimum[name] for name in ("reference", "message")}
        keys[key] = _free_key(store, "optima", "problem_key", key, found)
        store.add("optima", optimum | {"problem_key": keys[key]})
    for problem in results.records("problems"):
        store.add("problems", problem | {"key": keys.get(problem["key"], problem["key"])})
    for curve in results.records("curves"):
        store.add("curves", curve)
    for table in ("conditioning", "programs"):
        for record in results.records(table):
            record["problem_key"] = keys.get(record["problem_key"], record["problem_key"])
            held = store.find(table, {name: record[name] for name in _FORM}, f"{table}.message")
            if held is None or held[0]:  # It was not worked out.
                store.add(table, record)
    return keys


def _free_key(store: Store, table: str, column: str, key: str, cells: Mapping[str, Any]) -> str:
    """``key``, or a numbered one if a record with other ``cells`` has that."""
    query = f"SELECT {', '.join(cells)} FROM {table} WHERE {column} = ?"
    free, numbers = planned_key(key), count(2)
    while store.connection.execute(query, (free,)).fetchone() not in (None, (*cells.values(),)):
        free = f"{planned_key(key)}{TWIN_MARK}{next(numbers)}"
    return free


def can_replace(new: Store, old: sqlite3.Connection) -> bool:
    """Whether ``old`` is empty or a merged store, and has no attempt that ``new`` lacks."""
    entries = {key for (key,) in old.execute("SELECT key FROM study")}
    query = f"SELECT key, {', '.join(_RUN)} FROM attempts WHERE environment NOT NULL"
    before, after = (
        {(planned_key(key), *run) for key, *run in store.execute(query)}
        for store in (old, new.connection)
    )
    return before <= after and ("parts" in entries or not entries)
