"""The runs whose rows a folder shows. An ordinary folder has one, and a merged one has several."""

import json
import sqlite3
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TWIN_MARK = "@"
"""Another folder's run of an attempt, or reference of a problem, has a key such as KEY@2."""


@dataclass(frozen=True)
class StudyPart:
    """One study as it ran.

    study: its entries in the table ``study``, such as its name and its resolved file.
    rows: the key of each of its attempts, and whether ``try_remedies`` added that one.
    requirements: the text of its requirements.txt.
    """

    study: dict[str, Any]
    rows: dict[str, bool]
    requirements: str = ""


def own_part(store: sqlite3.Connection, folder: Path) -> StudyPart:
    """The study that last ran in a folder, apart from any that were merged there."""
    query = "SELECT key, value FROM study WHERE key NOT IN ('parts', 'rerun')"
    study = {key: json.loads(value) for key, value in store.execute(query)}
    plan = store.execute("SELECT attempt, row FROM plan ORDER BY row")
    rows = {key: row > study.get("declared", row) for key, row in plan}
    # Ours has the longer name where the user has a file of the shorter.
    names = "requirements.resolved.txt", "requirements.txt"
    pins = next((folder / name for name in names if (folder / name).is_file()), None)
    return StudyPart(study, rows, pins.read_text("utf-8", "replace") if pins else "")


def planned_key(key: str) -> str:
    """The key that a study's plan gives this attempt."""
    return key.partition(TWIN_MARK)[0]
