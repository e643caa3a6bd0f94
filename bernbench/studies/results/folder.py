"""The files beside the store: results.csv, and what it takes to run the study again."""

import os
import shlex
import sys
import tomllib
import warnings
from contextlib import suppress
from dataclasses import asdict, replace
from importlib import metadata
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from bernbench.backends.registry import ENTRY_POINT_GROUP
from bernbench.errors import Error, InvalidProblem
from bernbench.own_files import OwnFiles, StoreError, checksum, holds, names_for
from bernbench.studies.planning.fingerprints import digest, is_users, module_of
from bernbench.studies.planning.plan import Plan
from bernbench.studies.planning.study import Study
from bernbench.studies.planning.study_plugins import Plugin
from bernbench.studies.results.older_folders import adopt_run
from bernbench.studies.results.parts import StudyPart
from bernbench.studies.results.reading import Results, open_results
from bernbench.studies.results.requirements import requirements
from bernbench.studies.results.store import STORE_FILE
from bernbench.studies.results.table import RESULTS_FILE, table_lines
from bernbench.targets.tables.data_files import DataFile

FIGURE_FILES = r"figures/[\w.-]+"
_REPORT_FILES = "|".join(
    [*map(names_for, ("report.html", "report.md", "league.tex")), FIGURE_FILES]
)
_STAMP = "# Written by bernbench, with every default filled in."


def check_folder(folder: Path) -> None:
    """Refuse to start a store beside a results.csv, or a lock, that is somebody else's."""
    if not (folder / STORE_FILE).exists():
        lock = folder / ".lock"  # Taking it would empty it.
        in_use = lock.is_file() and lock.stat().st_size
        OwnFiles(folder).check([RESULTS_FILE, lock.name] if in_use else [RESULTS_FILE])


def write_recipe(plan: Plan, folder: Path) -> dict[str, Any]:
    """Write the resolved study, its plug-ins and its requirements. Returns the store's entry.

    Call it while the store still shows the study that ran here before, if there was one.
    """
    study, files = plan.study, OwnFiles(folder)
    files.remove_unfinished(["figures", "inputs", "plugins"])
    earlier = _earlier_study(files)
    if earlier and earlier.merged and earlier.accuracy != study.accuracy:
        raise InvalidProblem(
            f"The rows that were merged in '{folder}' were judged to an accuracy of "
            f"{earlier.accuracy:g}. Give this study the same, or choose another folder."
        )
    copies = [_copy_plugin(plugin, files) for plugin in plan.plugins]
    resolved = replace(plan.resolved, plugins=copies).to_toml()
    if earlier and not earlier.merged:
        _make_way(files, earlier.name, earlier.resolved, resolved)
    pins = files.free_name("requirements.txt", "resolved")
    name = files.free_name("study.toml", "resolved")
    if plan.command:
        command, advice = plan.command, f"To repeat the study: {plan.command}"
    elif _needs_its_script(plan):
        command = _script_command()
        advice = "It refers to Python functions: to repeat it, run the code that declared it."
    else:
        command = f"bernbench run {name} --out again"
        advice = f"To repeat the study, in this folder: pip install -r {pins} && {command}"
    pinned = requirements(plan, files)
    files.write(plan.inputs)
    files.write({name: f"{_STAMP}\n# {advice}\n\n{resolved}", pins: pinned})
    for usual in ("study.toml", "requirements.txt"):
        files.remove(names_for(usual, "resolved"), keep=[name, pins])
    return {
        "name": study.name,
        "description": study.description,
        "accuracy": study.accuracy,
        "conditioning": study.conditioning,
        "diagnose": study.diagnose,
        "opening": study.opening,
        "known_remedies": bool(study.try_remedies),
        "declared": len(plan.attempts),
        "resolved": resolved,
        "command": command,
        "dropped": dict(plan.dropped),
        "readings": list(plan.readings),
        **({"parts": list(map(asdict, earlier.merged))} if earlier and earlier.merged else {}),
    }


def write_table(results: Results) -> Path:
    """Write results.csv. If that changes it, the report is stale and goes."""
    files = OwnFiles(results.folder)
    before = checksum(files.folder / files.free_name(RESULTS_FILE))
    path = files.place(RESULTS_FILE, "".join(table_lines(results)))
    if checksum(path) != before:
        files.remove(_REPORT_FILES)
    return path


class _Earlier(NamedTuple):
    """The study that last ran in a folder, and the parts of a merged one."""

    name: str
    resolved: str
    accuracy: float
    merged: list[StudyPart]


def _earlier_study(files: OwnFiles) -> _Earlier | None:
    with suppress(StoreError), open_results(files.folder) as results:
        adopt_run(files, results)
        return _Earlier(results.name, results.resolved, results.accuracy, results.merged)
    return None


def _make_way(files: OwnFiles, name: str, earlier: str, resolved: str) -> None:
    """If the earlier study is another, keep its file, remove its table and report, and say so."""
    with suppress(Error, ValueError):  # An older bernbench had fewer defaults to fill in.
        if Study.from_dict(tomllib.loads(earlier)).to_toml() == resolved:
            return
    if earlier == resolved:
        return
    text = f"{_STAMP}\n# It ran in this folder before another study did.\n\n{earlier}"
    for kept in map("study.earlier-{}.toml".format, count(1)):
        if _can_hold(files.folder / kept, text.encode(errors="replace")):
            break
    files.write({kept: text})
    files.remove(f"{names_for(RESULTS_FILE)}|{_REPORT_FILES}")
    warnings.warn(
        f"This study differs from the one that last ran in '{files.folder}' ({name}), and takes "
        f"its place in the table and the report. The earlier study is kept as {kept}, and its "
        "attempts stay in the store: run that file into this folder to see them again.",
        stacklevel=2,
    )


def _needs_its_script(plan: Plan) -> bool:
    """Whether the study uses code that ``bernbench run`` would not load."""
    entries = metadata.entry_points(group=ENTRY_POINT_GROUP)
    installed = {entry.module.partition(".")[0] for entry in entries}
    homes = {
        getattr(module_of(entry.function), "__name__", "").partition(".")[0]
        for entry in plan.plugged_in
        if not plan.plugin_of(entry)
    }
    ours = "bernbench" in (Path(sys.argv[0]).stem, sys.modules["__main__"].__package__)
    objects = [
        t
        for sweep in plan.resolved.sweeps
        for t in sweep.target
        if not isinstance(t, str | DataFile)
    ]
    return bool(objects or (homes - installed and not ours))


def _script_command() -> str:
    """The command that started this process, if it runs a script of the user's."""
    main, script = sys.modules["__main__"], ModuleType("script")  # Any __main__ is_users.
    script.__file__ = getattr(main, "__file__", "")
    if not script.__file__.endswith(".py") or not is_users(script):
        return ""
    module = getattr(main.__spec__, "name", "").removesuffix(".__main__")
    what = ["-m", module] if module else [Path(script.__file__).name]
    return shlex.join(["python", *what, *sys.argv[1:]])


def _copy_plugin(plugin: Plugin, files: OwnFiles) -> str:
    """Copy a plug-in file, with the modules that it imports from beside it. Returns its entry."""
    if not isinstance(plugin.source, Path):
        return plugin.source
    home = plugin.source.parent
    names = [getattr(module, "__file__", None) for module in plugin.modules if is_users(module)]
    sources = {plugin.source, *plugin.later, *(Path(name).resolve() for name in names if name)}
    sources |= {file.with_name("__init__.py") for file in sources if file.parent != home}
    kept = {
        file.relative_to(home).as_posix(): file.read_bytes()
        for file in sources
        if file.is_relative_to(home) and file.is_file()
    }
    kept[plugin.source.name] = plugin.text
    # Named by content, so that a copy never replaces another version, nor one that was edited.
    copy = f"plugins/{digest({name: data.hex() for name, data in kept.items()})[:10]}"
    while not all(_can_hold(files.folder / copy / name, data) for name, data in kept.items()):
        copy += ".new"
    files.write({f"{copy}/{name}": data for name, data in kept.items()})
    return f"{copy}/{plugin.source.name}"


def _can_hold(path: Path, data: bytes) -> bool:
    return not os.path.lexists(path) or holds(path, data)
