"""Loads a file or a module that registers backends, layers or formulations."""

import hashlib
import importlib
import inspect
import linecache
import os
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from bernbench.backends import registry
from bernbench.backends.layers.layer import Layer
from bernbench.backends.registry import Backend
from bernbench.backends.registry.discovery import asked_routes
from bernbench.errors import InvalidProblem
from bernbench.formulations.registry import Recipe

# What each file or module registered when it was last loaded.
_REGISTERED: dict[Path | str, list[Any]] = {}


class Loaded(list[Backend]):
    """A plug-in's backends, its layers' routes among them, and its layers and formulations."""

    def __init__(self, entries: list[Any]) -> None:
        super().__init__(entry for entry in entries if isinstance(entry, Backend))
        self.layers = [entry for entry in entries if isinstance(entry, Layer)]
        self.formulations = [entry for entry in entries if isinstance(entry, Recipe)]
        for layer in self.layers:
            self.extend(asked_routes(layer, lambda name: True))


def load_plugin(
    file_or_module: str | os.PathLike[str], relative_to: str | os.PathLike[str] | None = None
) -> Loaded:
    """Run a plug-in and return what it registered.

    A relative path starts from the folder ``relative_to``, by default the current one. A file is
    run afresh each time and replaces its earlier registrations; a module is imported once. If
    loading fails, InvalidProblem says where, and the registry stays as it was.
    """
    if not isinstance(file_or_module, str | os.PathLike):
        raise InvalidProblem(f"A plug-in is a file or a module's name, not {file_or_module!r}.")
    text = os.fspath(file_or_module)
    source = _locate(text, Path(relative_to or "."))
    registry.load_entry_points()
    earlier = [entry for entry in registry.registered() if _comes_from(entry, source)]
    if isinstance(source, str) and earlier:
        return Loaded(earlier)
    try:
        with registry.restored(on_success=False):
            registry.remove(earlier)
            before = registry.registered()
            if isinstance(source, Path):
                run_file(source)
            else:
                _import(source)
            added = [entry for entry in registry.registered() if entry not in before]
            if not added:
                raise InvalidProblem("it registers no backend, layer or formulation.")
    except (Exception, SystemExit) as error:
        raise InvalidProblem(
            f"The plug-in '{text}' failed to load{where_it_failed(error, source)}"
        ) from error
    _REGISTERED[source] = added
    return Loaded(added)


def _locate(text: str, folder: Path) -> Path | str:
    """The file that ``text`` names, or else ``text`` as a module's name."""
    path = folder / os.path.expanduser(text)
    if text.endswith(".py") or not all(part.isidentifier() for part in text.split(".")):
        if not path.is_file():
            raise InvalidProblem(f"The plug-in file '{path}' does not exist.")
        return path.resolve()
    beside = folder / f"{text}.py"
    return beside.resolve() if beside.is_file() else text


def _comes_from(entry: Any, source: Path | str) -> bool:
    if entry in _REGISTERED.get(source, ()):
        return True
    if isinstance(source, str):
        return f"{getattr(entry.function, '__module__', '')}.".startswith(f"{source}.")
    function = entry.function
    return inspect.isfunction(function) and Path(function.__code__.co_filename).resolve() == source


def _import(name: str) -> None:
    importlib.invalidate_caches()
    if name in sys.modules and name in _REGISTERED:  # What it registered was removed since.
        importlib.reload(sys.modules[name])
    else:
        importlib.import_module(name)


def run_file(path: Path) -> ModuleType:
    """Run a user's file as a new module."""
    # Compiled here, since a cached .pyc misses an edit that keeps the size within one second.
    code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
    linecache.cache.pop(str(path), None)
    module = ModuleType(f"bernbench_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    cloudpickle.register_pickle_by_value(module)  # A worker cannot import it by that name.
    sys.path.insert(0, str(path.parent))  # As for a script, the files beside it can be imported.
    try:
        exec(code, module.__dict__)
    finally:
        sys.path.remove(str(path.parent))
    return module


def where_it_failed(error: BaseException, source: Path | str) -> str:
    """The end of a sentence, such as " at line 3: NameError: …"."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(source)]
    where = f" at line {lines[-1]}" if lines else ""
    kind = "" if isinstance(error, InvalidProblem) else f"{type(error).__name__}: "
    return f"{where}: {kind}{error}"
