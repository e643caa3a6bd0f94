"""Finds the code behind a plugged-in backend's row, for a script that runs elsewhere."""

import re
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

from bernbench.backends.registry import ENTRY_POINT_GROUP, Backend, get_backend
from bernbench.backends.reproducer import PICKLE_FILE, UNPICKLING_PLUGIN
from bernbench.errors import InvalidProblem, Unsupported
from bernbench.inputs import read_file
from bernbench.own_files import holds
from bernbench.studies.planning.fingerprints import module_of
from bernbench.studies.planning.study_plugins import with_own_modules

_UNPICKLER = "plugin.py"
_COPY = re.compile(r"plugins/\w[\w.]*/[^/\\]+")
"""An entry of a stored study's ``plugins`` that is a file in its folder. Any other is a module."""


def registered(name: str) -> Backend | None:
    try:
        return get_backend(name)
    except InvalidProblem:  # A baseline, or a plug-in that is not loaded.
        return None


def plugin_files(home: Path, plugins: list[str]) -> dict[str, bytes]:
    """The folder's copies of the study's plug-in files, and of the modules beside them."""
    files = {}
    for plugin in filter(_COPY.fullmatch, plugins):
        for path in sorted({home / plugin, *(home / plugin).parent.rglob("*.py")}):
            if path.is_file():
                files[path.relative_to(home).as_posix()] = read_file(path)
    return files


def is_built_in(name: str, copies: dict[str, bytes]) -> bool:
    """False too where a plug-in took a built-in name. Its text is read, and is never run here."""
    taken = re.compile(
        rf"register_backend\(\s*(name\s*=\s*)?.{re.escape(name)}['\"]".encode(), re.I
    )
    backend = registered(name)
    return bool(backend and backend.builtin) and not any(map(taken.search, copies.values()))


def code_of(
    name: str, plugins: list[str], copies: dict[str, bytes]
) -> tuple[list[str], Mapping[str, bytes | str]]:
    """What a script must load to have the backend ``name``, and the files that this takes."""
    for plugin in plugins:
        if _COPY.fullmatch(plugin) and plugin not in copies:
            raise InvalidProblem(
                f"The folder has lost {plugin}. Run its study again to restore it."
            )
    backend = registered(name)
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
    try:
        pickled = with_own_modules(backend, backend.function)
    except Exception as error:
        raise Unsupported(
            f"{backend.name} cannot be saved ({error}). Put it in a file, name that in the "
            "study's 'plugins', and run the study again."
        ) from error
    return [_UNPICKLER], {_UNPICKLER: UNPICKLING_PLUGIN, PICKLE_FILE: pickled}
