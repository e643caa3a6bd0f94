"""Loads a file or a module that registers backends."""

import hashlib
import importlib
import inspect
import linecache
import os
import sys
import traceback
from pathlib import Path
from types import ModuleType

import cloudpickle

from bernbench.backends.registry import Backend, all_or_nothing, list_backends, unregister_backend
from bernbench.errors import InvalidProblem

# What each file or module registered when it was last loaded.
_REGISTERED: dict[Path | str, list[Backend]] = {}


def load_plugin(
    file_or_module: str | os.PathLike[str], relative_to: str | os.PathLike[str] | None = None
) -> list[Backend]:
    """Run a plug-in and return the backends that it registered.

    A relative path starts from the folder ``relative_to``, by default the current one. A file is
    run afresh each time and replaces its earlier registrations; a module is imported once. If
    loading fails, InvalidProblem says where, and the registry stays as it was.
    """
    if not isinstance(file_or_module, str | os.PathLike):
        raise InvalidProblem(f"A plug-in is a file or a module's name, not {file_or_module!r}.")
    text = os.fspath(file_or_module)
    source = _locate(text, Path(relative_to or "."))
    earlier = [backend for backend in list_backends() if _comes_from(backend, source)]
    if isinstance(source, str) and earlier:
        return earlier
    try:
        with all_or_nothing():
            for backend in earlier:
                unregister_backend(backend.name)
            before = list_backends()
            if isinstance(source, Path):
                _run_file(source)
            else:
                _import(source)
            added = [backend for backend in list_backends() if backend not in before]
            if not added:
                raise InvalidProblem("it registers no backend with @bernbench.register_backend.")
    except (Exception, SystemExit) as error:
        raise InvalidProblem(f"The plug-in '{text}' failed to load{_why(error, source)}") from error
    _REGISTERED[source] = added
    return added


def _locate(text: str, folder: Path) -> Path | str:
    """The file that ``text`` names, or else ``text`` as a module's name."""
    path = folder / os.path.expanduser(text)
    if text.endswith(".py") or not all(part.isidentifier() for part in text.split(".")):
        if not path.is_file():
            raise InvalidProblem(f"The plug-in file '{path}' does not exist.")
        return path.resolve()
    beside = folder / f"{text}.py"
    return beside.resolve() if beside.is_file() else text


def _comes_from(backend: Backend, source: Path | str) -> bool:
    if backend in _REGISTERED.get(source, ()):
        return True
    if isinstance(source, str):
        return f"{getattr(backend.function, '__module__', '')}.".startswith(f"{source}.")
    function = backend.function
    return inspect.isfunction(function) and Path(function.__code__.co_filename).resolve() == source


def _import(name: str) -> None:
    importlib.invalidate_caches()
    if name in sys.modules and name in _REGISTERED:  # Its backends were unregistered since.
        importlib.reload(sys.modules[name])
    else:
        importlib.import_module(name)


def _run_file(path: Path) -> None:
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


def _why(error: BaseException, source: Path | str) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(source)]
    where = f" at line {lines[-1]}" if lines else ""
    kind = "" if isinstance(error, InvalidProblem) else f"{type(error).__name__}: "
    return f"{where}: {kind}{error}"
