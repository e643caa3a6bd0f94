"""The entries of a study's ``plugins``, loaded, and users' code as digests and as pickles."""

import threading
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from bernbench.backends.plugins import load_plugin
from bernbench.studies.planning.fingerprints import (
    digest,
    fingerprint,
    is_users,
    module_of,
    modules_behind,
    source_digest,
)
from bernbench.studies.planning.imports import imports_of

_PICKLING = threading.Lock()  # All threads share cloudpickle's list of modules.


class Plugin(NamedTuple):
    """A file or a module's name, the backends and formulations that it registered, and its code.

    ``later`` are the files beside it that only an import inside a function reaches.
    """

    source: Path | str
    text: bytes
    entries: list[Any]
    modules: list[ModuleType]
    later: list[Path]


def load(entry: str, folder: Path) -> Plugin:
    """Run a plug-in. A relative path starts from ``folder``."""
    loaded = load_plugin(entry, folder)
    entries = [*loaded, *loaded.formulations]
    files = [folder / Path(entry).expanduser(), folder / f"{entry}.py"]
    source = next((file.resolve() for file in files if file.is_file()), entry)
    homes = filter(None, (module_of(found.function) for found in entries))
    modules = dict.fromkeys(module for home in homes for module in modules_behind(home))
    text = source.read_bytes() if isinstance(source, Path) else b""
    return Plugin(source, text, entries, list(modules), _imported_later(source, modules))


def _imported_later(source: Path | str, modules: Iterable[ModuleType]) -> list[Path]:
    if not isinstance(source, Path):
        return []
    names = filter(None, (getattr(module, "__file__", None) for module in modules))
    loaded = {source, *(Path(name).resolve() for name in names)}
    return sorted(imports_of([source], source.parent).files - loaded)


def plugin_of(entry: Any, plugins: list[Plugin]) -> Plugin | None:
    """The one of ``plugins`` that registered this backend or formulation, if any did."""
    return next((plugin for plugin in plugins if entry in plugin.entries), None)


def code_digest(entry: Any, plugins: list[Plugin]) -> str | None:
    """A digest of the user's code behind a backend or a formulation; None if it is built in."""
    if entry.builtin or entry.function is None:
        return None
    if plugin := plugin_of(entry, plugins):
        texts = [plugin.text, *(file.read_bytes() for file in plugin.later)]
        code = [text.replace(b"\r\n", b"\n").hex() for text in texts]
        return digest(*code, source_digest(plugin.modules))
    return fingerprint(entry.function)


def with_own_modules(value: Any, function: Any) -> bytes:
    """``value`` as a pickle that holds the code of the user's modules behind ``function``."""
    home = module_of(function) if function is not None else None
    with _PICKLING, ExitStack() as undo:
        for module in filter(is_users, modules_behind(home) if home else ()):
            is_listed = module.__name__ in cloudpickle.list_registry_pickle_by_value()
            if not is_listed and str(getattr(module, "__file__", "")).endswith(".py"):
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(value))
