"""requirements.txt: each package of a run by its version, or by where it was installed from."""

import io
import json
import os
import platform
import re
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit

from bernbench.own_files import OwnFiles
from bernbench.studies.planning.fingerprints import is_users
from bernbench.version import __version__

_ABOVE_PACKAGE = Path(__file__).resolve().parents[3]


def requirements(names: Iterable[str], modules: Iterable[ModuleType], files: OwnFiles) -> str:
    """The file's text, for bernbench, the modules given by name or as such, and all they need.

    No line sends pip to an index for bernbench, where its name is not ours. If the place that a
    package came from is gone, the package is written to wheels/ among ``files``.
    """
    from packaging.requirements import Requirement

    wanted = ["bernbench", "numba", *_distributions(set(names), set(modules))]
    lines: dict[str, str] = {}
    while wanted:
        name = re.sub(r"[-_.]+", "-", wanted.pop()).lower()
        if name not in lines and (installed := _installed(name)):
            lines[name] = _line(name, installed, files)
            needs = map(Requirement, installed.requires or ())
            wanted += [n.name for n in needs if not n.marker or n.marker.evaluate({"extra": ""})]
    lines.setdefault("bernbench", _own_source() or f"# Install bernbench {__version__} first.")
    head = (
        f"# Written by bernbench {__version__} under Python {platform.python_version()}.\n"
        "# A file: address is a place on the machine that ran it. Elsewhere, point it to a copy.\n"
    )
    return head + "".join(f"{line}\n" for _, line in sorted(lines.items()))


def _distributions(names: set[str], modules: set[ModuleType]) -> set[str]:
    """The distributions that hold these modules. An editable one is known by its folder."""
    tops = {
        name.partition(".")[0]
        for name in names | {module.__name__ for module in modules if not is_users(module)}
    }
    renamed = {} if all(map(_installed, tops)) else metadata.packages_distributions()
    found = {name for top in tops for name in renamed.get(top, [top])}
    if own := [module.__file__ for module in modules if is_users(module) and module.__file__]:
        homes = {_checkout(d): d.name for d in metadata.distributions() if _checkout(d)}
        for file in own:
            found.update([homes[up] for up in Path(file).resolve().parents if up in homes][:1])
    return found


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
    if not url or ((place := _local(url)) and not place.exists()):
        url = _repacked(installed, files).resolve().as_uri()
    else:
        if vcs := origin.get("vcs_info"):
            # Before version 24, pip takes such an address only with a host in it.
            url = f"{vcs['vcs']}+{url.replace('file:///', 'file://localhost/')}@{vcs['commit_id']}"
        if not checkout and (part := origin.get("subdirectory")):
            url += f"#subdirectory={part}"
    return f"{name} @ {url}  # {installed.version}"


def _own_source() -> str | None:
    """The line for the checkout that bernbench is running from, if it is running from one."""
    with suppress(OSError):
        if b'name = "bernbench"' in (_ABOVE_PACKAGE / "pyproject.toml").read_bytes():
            return f"bernbench @ {_ABOVE_PACKAGE.as_uri()}  # {__version__}"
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
