"""requirements.txt: each package of a run by its version, or by where it was installed from."""

import inspect
import io
import json
import os
import platform
import re
import sys
import textwrap
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit

from bernbench.own_files import OwnFiles
from bernbench.studies.planning.fingerprints import is_users, module_of, modules_behind
from bernbench.studies.planning.imports import Imports, imported_names, imports_of
from bernbench.studies.planning.plan import Plan
from bernbench.version import __version__

_ABOVE_PACKAGE = Path(__file__).resolve().parents[3]
_LOCAL = ", a local path"


def requirements(plan: Plan, files: OwnFiles) -> str:
    """The file's text, for bernbench, the backends, the user's imports, and all that they need.

    No line sends pip to an index for bernbench, where its name is not ours. If the place that a
    package came from is gone, the package is written to wheels/ among ``files``.
    """
    from packaging.requirements import Requirement

    own_files, imported = _code_in_use(plan)
    wanted = ["bernbench", "numba", *_distributions({*plan.modules, *imported}, own_files)]
    lines: dict[str, str] = {}
    while wanted:
        name = _normalized(wanted.pop())
        if name not in lines and (installed := _installed(name)):
            lines[name] = _line(name, installed, files)
            needs = map(Requirement, installed.requires or ())
            wanted += [n.name for n in needs if not n.marker or n.marker.evaluate({"extra": ""})]
    lines.setdefault("bernbench", _own_source() or f"# Install bernbench {__version__} first.")
    head = [f"# Written by bernbench {__version__} under Python {platform.python_version()}."]
    if local := sorted(name for name, line in lines.items() if line.endswith(_LOCAL)):
        head.append(
            f"# From a local path, which only the machine that ran this has: {', '.join(local)}. "
            "Elsewhere, point the file: address to a copy."
        )
    if absent := sorted(name for name in imported if _spec(name) is None):
        head.append(f"# Named in an import, but not installed for this run: {', '.join(absent)}.")
    return "".join(f"{line}\n" for line in [*head, *(lines[name] for name in sorted(lines))])


def joined(texts: Iterable[str]) -> str:
    """Several runs' requirements as one. A package that they differ in keeps its first line.

    Its other lines become comments, as does 0.1.0's, which asked an index for bernbench.
    """
    comments: list[str] = []
    pins: dict[str, str] = {}
    for line in dict.fromkeys(line.strip() for text in texts for line in text.splitlines()):
        if not (name := re.match(r"\w[\w.-]*", line)):
            comments.append(line)
        elif line.startswith("bernbench==") or pins.setdefault(_normalized(name[0]), line) != line:
            comments.append(f"# Some rows ran with {line}")
    return "".join(f"{line}\n" for line in [*comments, *sorted(pins.values())] if line)


def _normalized(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def _code_in_use(plan: Plan) -> Imports:
    """The user's files behind the plug-ins and callable targets, and the modules that they use."""
    functions: list[Any] = [
        *(entry.function for entry in plan.plugged_in),
        *plan.functions.values(),
    ]
    homes = filter(None, map(module_of, functions))
    behind = {module for home in homes for module in modules_behind(home)}
    behind.update(module for plugin in plan.plugins for module in plugin.modules)
    values = [value for module in behind for value in list(vars(module).values())]
    used = behind | {module_of(v) for v in values if callable(v) or isinstance(v, ModuleType)}
    modules = {module.__name__ for module in used if module and not is_users(module)}
    sources = {plugin.source: 0 for plugin in plan.plugins if isinstance(plugin.source, Path)}
    for module in used:
        if module and is_users(module) and (file := getattr(module, "__file__", None)):
            depth = module.__name__.count(".") + hasattr(module, "__path__")
            sources[Path(file).resolve()] = depth
    files = set(sources)
    for source, depth in sources.items():
        found = imports_of([source], source.parents[min(depth, len(source.parents) - 1)])
        files |= found.files
        modules |= found.modules
    for function in functions:  # A notebook has no file, but keeps the text of its cells.
        with suppress(OSError, TypeError):
            if is_users(home := module_of(function)) and not hasattr(home, "__file__"):
                text = textwrap.dedent(inspect.getsource(function))
                modules.update(name for level, name in imported_names(text) if not level)
    tops = {name.partition(".")[0] for name in modules}
    return Imports(files, tops - {*sys.stdlib_module_names, "__main__"})


def _distributions(names: set[str], own_files: set[Path]) -> set[str]:
    """The distributions of these modules and files. An editable one is known by its folder."""
    tops = {name.partition(".")[0] for name in names}
    renamed = {} if all(map(_installed, tops)) else metadata.packages_distributions()
    found = {name for top in tops for name in renamed.get(top, [top])}
    specs = (_spec(top) for top in tops if top not in renamed and not _installed(top))
    unclaimed = {Path(spec.origin) for spec in specs if spec and spec.origin}
    if own := own_files | unclaimed:
        homes = {_checkout(d): d.name for d in metadata.distributions() if _checkout(d)}
        for file in own:
            found.update([homes[up] for up in file.resolve().parents if up in homes][:1])
    return found


def _spec(name: str) -> ModuleSpec | None:
    """Where a top-level module would be imported from. Nothing is run to find out."""
    with suppress(ImportError, ValueError):
        return find_spec(name)
    return None


def _installed(name: str) -> metadata.Distribution | None:
    with suppress(metadata.PackageNotFoundError, ValueError):
        return metadata.distribution(name)
    return None


def _line(name: str, installed: metadata.Distribution, files: OwnFiles) -> str:
    if name == "bernbench" and (line := _own_source()):
        return line
    origin = _origin(installed)
    url = checkout.as_uri() if (checkout := _checkout(installed)) else origin.get("url")
    if not url and name != "bernbench":
        return f"{name}=={installed.version}"
    place = _local(url) if url else None
    remark = _LOCAL if place or not url else ""
    if not url or (place and not place.exists()):
        url = _repacked(installed, files).resolve().as_uri()
    else:
        if vcs := origin.get("vcs_info"):
            # Before version 24, pip takes such an address only with a host in it.
            url = f"{vcs['vcs']}+{url.replace('file:///', 'file://localhost/')}@{vcs['commit_id']}"
        if not checkout and (part := origin.get("subdirectory")):
            url += f"#subdirectory={part}"
    return f"{name} @ {url}  # {installed.version}{remark}"


def _own_source() -> str | None:
    """The line for the checkout that bernbench is running from, if it is running from one."""
    with suppress(OSError):
        if b'name = "bernbench"' in (_ABOVE_PACKAGE / "pyproject.toml").read_bytes():
            return f"bernbench @ {_ABOVE_PACKAGE.as_uri()}  # {__version__}{_LOCAL}"
    return None


def _origin(installed: metadata.Distribution) -> dict[str, Any]:
    """What pip recorded of an install that did not come from an index (PEP 610)."""
    with suppress(ValueError):
        return json.loads(installed.read_text("direct_url.json") or "{}")
    return {}


def _checkout(installed: metadata.Distribution) -> Path | None:
    """The project's folder, for an editable install."""
    origin = _origin(installed)
    if origin.get("dir_info", {}).get("editable") and (place := _local(origin["url"])):
        return place.resolve() / origin.get("subdirectory", "")
    if installed.read_text("SOURCES.txt"):  # setuptools leaves its metadata beside the sources.
        home = Path(str(installed.locate_file(""))).resolve()
        for folder in (home, home.parent):
            if (folder / "setup.py").is_file() or (folder / "pyproject.toml").is_file():
                return folder
    return None


def _local(url: str) -> Path | None:
    from urllib.request import url2pathname

    parts = urlsplit(url)
    here = parts.scheme == "file" and parts.netloc in ("", "localhost")
    return Path(url2pathname(parts.path)) if here else None


def _repacked(installed: metadata.Distribution, files: OwnFiles) -> Path:
    """Make a wheel of the installed files again. pip remakes the scripts, which lie above."""
    from_pip = {"INSTALLER", "REQUESTED", "direct_url.json"}
    stream = io.BytesIO()
    kept = [
        file
        for file in installed.files or ()
        if file.parts[0] != os.pardir and file.suffix != ".pyc" and file.name not in from_pip
    ]
    record = "".join(
        f'"{file}",{f"{file.hash.mode}={file.hash.value}" if file.hash else ""},\n' for file in kept
    )
    with zipfile.ZipFile(stream, "w") as wheel:
        for file in kept:
            data = record if file.match("*.dist-info/RECORD") else file.read_binary()
            wheel.writestr(zipfile.ZipInfo(str(file)), data, zipfile.ZIP_DEFLATED)
    tag = [*re.findall(r"Tag: (\S+)", installed.read_text("WHEEL") or ""), "py3-none-any"][0]
    name = f"wheels/{re.sub(r'[-.]', '_', installed.name)}-{installed.version}-{tag}.whl"
    files.write({name: stream.getvalue()})
    return files.folder / name
