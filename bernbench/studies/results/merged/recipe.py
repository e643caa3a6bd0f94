"""The description of a merged folder: one study for all its parts, and the files to repeat each."""

import tomllib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bernbench.own_files import OwnFiles, names_for
from bernbench.studies.planning.study import as_toml
from bernbench.studies.results.merged.arranging import arrange, extended
from bernbench.studies.results.parts import StudyPart, own_part
from bernbench.studies.results.requirements import joined
from bernbench.studies.results.store import Store

_RUN = "bernbench run "
_AND = " + "
_OF_SWEEPS = {"time_limit": 60.0, "repeats": 1, "stop_after_misses": 0}
"""The settings that a sweep may have for itself, with their defaults."""
_WHOLE = """\
# Written by bernbench: the sweeps of all the studies that were merged here.
# Run it, or any other study, into this folder to add rows. The report says how to repeat them.

"""
_PART = "# Written by bernbench: one of the studies that were merged here, as it ran.\n\n"


def show(store: Store, parts: Sequence[StudyPart], files: OwnFiles) -> None:
    """Make the rows of ``parts`` the folder's table, and write their studies and requirements."""
    studies = list({_identity(part.study): part.study for part in parts}.values())
    entry = _one_study(studies)
    name, pins = (files.free_name(n, "resolved") for n in ("study.toml", "requirements.txt"))
    texts = {name: _WHOLE + entry["resolved"], pins: joined(p.requirements for p in parts)}
    if len(studies) == 1:
        command = _own_command(studies[0])
        entry["command"] = f"{_RUN}{name} --out again" if command is None else command
    else:
        each = {
            files.free_name(f"study.part-{number}.toml", "resolved"): study
            for number, study in enumerate(studies, 1)
        }
        texts |= {file: _PART + study["resolved"] for file, study in each.items()}
        entry["command"] = _script(each)
    files.write(texts)
    for ours in (names_for("study.toml", "resolved"), r"study\.part-\d+(\.resolved)*\.toml"):
        files.remove(ours, keep=texts)
    store.describe(entry | {"declared": arrange(store, parts), "parts": list(map(asdict, parts))})


def show_extended(store: Store, merged: Sequence[StudyPart], folder: Path) -> None:
    """Show the study that has just run in a merged folder, together with the earlier parts."""
    parts = extended(store, merged, own_part(store.connection, folder), store.rerun)
    show(store, parts, OwnFiles(folder))


def _identity(study: dict[str, Any]) -> tuple[str, str | None]:
    return study["resolved"], _own_command(study)


def _own_command(study: dict[str, Any]) -> str | None:
    """What repeats a study, or None if that is ``bernbench run``. It is empty where unknown."""
    return None if study["command"].startswith(_RUN) else str(study["command"])


def _script(studies: dict[str, dict[str, Any]]) -> str:
    """The commands that run each study again, given by its file's name, and merge the results."""
    lines, folders = [], []
    for number, (file, study) in enumerate(studies.items(), 1):
        folders.append(folder := f"again-{number}")
        if (command := _own_command(study)) is None:
            lines.append(f"{_RUN}{file} --out {folder}")
        else:
            lines.append(command or f"# Run the code that declared {file}.")
            lines.append(f"# Move its output folder to {folder}.")
    return "\n".join([*lines, f"bernbench merge {' '.join(folders)} --out again"])


def _one_study(studies: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The entries of the table ``study`` that describe all of these together."""
    openings = {study.get("opening") for study in studies}
    entry = {
        "name": _AND.join(_each_once(study["name"].split(_AND) for study in studies)),
        "description": " ".join(_each_once([study["description"]] for study in studies)),
        "accuracy": studies[0]["accuracy"],
        "conditioning": any(study["conditioning"] for study in studies),
        "diagnose": any(study.get("diagnose") for study in studies),
        "opening": openings.pop() if len(openings) == 1 else None,
    }
    files = list(dict.fromkeys(study["resolved"] for study in studies))
    return entry | {
        "known_remedies": all(study.get("known_remedies") for study in studies),
        "resolved": files[0] if len(files) == 1 else _one_file(files, entry),
        "dropped": sum((Counter(study["dropped"]) for study in studies), Counter()),
        "readings": _each_once(study.get("readings", []) for study in studies),
    }


def _one_file(files: Sequence[str], shared: dict[str, Any]) -> str:
    """A study with all the files' sweeps. A setting that no sweep can have is the first file's."""
    tables = list(map(tomllib.loads, files))
    settings = {key: value for key, value in tables[0].items() if key != "sweep"} | shared
    settings["plugins"] = _each_once(table["plugins"] for table in tables)
    sweeps: list[dict[str, Any]] = []
    for table in tables:
        own: dict[str, Any] = {
            key: table.get(key, default)
            for key, default in _OF_SWEEPS.items()
            if table.get(key, default) != settings.get(key, default)
        }
        if settings["diagnose"] and not table.get("diagnose"):
            own["diagnose"] = False
        sweeps += [own | sweep for sweep in table["sweep"] if own | sweep not in sweeps]
    return as_toml(settings, sweeps)


def _each_once(groups: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(text for group in groups for text in group if text))
