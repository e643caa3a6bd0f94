"""The files beside the store: results.csv, and what it takes to run the study again."""

import csv
import platform
import re
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from bernbench.studies.planning.fingerprints import digest, is_users, module_of
from bernbench.studies.planning.plan import Plan, Plugin
from bernbench.studies.results.environment import pinned_requirements
from bernbench.studies.results.reading import COLUMNS, Results
from bernbench.studies.results.safe_writing import explained, replacing
from bernbench.studies.results.store import STORE_FILE, StoreError

RESULTS_FILE = "results.csv"
_STAMP = "# Written by bernbench"
_NUMERAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def check_folder(folder: Path) -> None:
    """Refuse to start a store beside a results.csv that is somebody else's."""
    table = folder / RESULTS_FILE
    if not (folder / STORE_FILE).exists() and not _may_replace(table, "row,problem,target,"):
        raise StoreError(f"'{table}' is not from bernbench. Move it, or choose another folder.")


def write_recipe(plan: Plan, folder: Path) -> dict[str, Any]:
    """Write the resolved study, its plug-ins and pinned requirements. Returns the store's entry."""
    study = plan.study
    copies = [_copy_plugin(plugin, folder) for plugin in plan.plugins]
    resolved = replace(study, plugins=copies).to_toml()
    file = _free_name(folder / "study.toml")
    in_code = [b for b in plan.backends.values() if b.function and not plan.plugin_of(b)]
    if plan.functions or any(is_users(module_of(backend.function)) for backend in in_code):
        script = getattr(sys.modules["__main__"], "__file__", None)
        command = shlex.join(["python", Path(script).name, *sys.argv[1:]]) if script else ""
        advice = "It refers to Python functions: to repeat it, run the code that declared it."
    else:
        command = f"bernbench run {file.name} --out again"
        advice = f"To repeat the study, in this folder: {command}"
    with replacing(file) as stream:
        stream.write(f"{_STAMP}, with every default filled in.\n# {advice}\n\n{resolved}")
    modules = [module for backend in plan.backends.values() for module in backend.requires]
    homes = filter(None, (module_of(b.function) for b in plan.backends.values() if b.function))
    modules += [name for home in homes for name in _libraries(home)]
    with replacing(_free_name(folder / "requirements.txt")) as stream:
        stream.write(f"{_STAMP} under Python {platform.python_version()}.\n")
        stream.write("# Install that version of bernbench first, then: pip install -r THIS_FILE\n")
        stream.writelines(f"{line}\n" for line in pinned_requirements(modules))
    return {
        "name": study.name,
        "description": study.description,
        "accuracy": study.accuracy,
        "conditioning": study.conditioning,
        "resolved": resolved,
        "command": command,
        "dropped": dict(plan.dropped),
    }


def write_table(results: Results) -> Path:
    """Write results.csv."""
    path = results.folder / RESULTS_FILE
    with replacing(path) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(COLUMNS)
        writer.writerows(map(_cell, row) for row in results.rows())
    return path


def _cell(value: Any) -> Any:
    """A spreadsheet runs text that starts with = + - or @, unless an apostrophe comes first."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return value if _NUMERAL.fullmatch(value) else f"'{value}"
    return value


def _libraries(module: ModuleType) -> set[str]:
    """The installed packages outside the standard library that ``module`` is in or imports."""
    used = [module_of(v) for v in list(vars(module).values()) if callable(v) or _is_module(v)]
    tops = {m.__name__.partition(".")[0] for m in [module, *used] if m and not is_users(m)}
    return tops - sys.stdlib_module_names


def _is_module(value: Any) -> bool:
    return isinstance(value, ModuleType)


def _copy_plugin(plugin: Plugin, folder: Path) -> str:
    """Copy a plug-in file, with the modules that it imports from beside it. Returns its entry."""
    if not isinstance(plugin.source, Path):
        return plugin.source
    home = plugin.source.parent
    names = [getattr(module, "__file__", None) for module in plugin.modules if is_users(module)]
    files = {plugin.source, *(Path(name).resolve() for name in names if name)}
    files |= {file.with_name("__init__.py") for file in files if file.parent != home}
    kept = {
        file.relative_to(home).as_posix(): file.read_bytes()
        for file in files
        if file.is_relative_to(home) and file.is_file()
    }
    kept[plugin.source.name] = plugin.text
    # Named by content, so that a copy never replaces another version.
    copy = Path("plugins", digest({name: data.hex() for name, data in kept.items()})[:10])
    for name, data in kept.items():
        target = folder / copy / name
        if not target.is_file() or target.read_bytes() != data:
            with explained(target):
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(data)
    return (copy / plugin.source.name).as_posix()


def _free_name(path: Path) -> Path:
    """``path``, or a name beside it if the user has a file there."""
    while not _may_replace(path, _STAMP):
        path = path.with_suffix(f".resolved{path.suffix}")
    return path


def _may_replace(path: Path, start: str) -> bool:
    if not path.is_file():
        return not path.exists()
    with path.open("rb") as stream:
        return stream.read(len(start)) == start.encode()
