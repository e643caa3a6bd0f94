"""Carries users' backends and callable targets to the workers. None of this is ever stored."""

import pickle
import sys
import threading
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from bernbench.backends.plugins import load_plugin
from bernbench.backends.registry import Backend
from bernbench.errors import InvalidProblem
from bernbench.studies.planning.fingerprints import is_users, module_of, modules_behind
from bernbench.studies.planning.plan import Plan

_PICKLING = threading.Lock()


@dataclass(frozen=True)
class PackedBackend:
    """A backend as a pickle, and the plug-in that registered it with that file's text.

    A worker runs the plug-in itself where it can, since a pickle lacks whatever else the file
    does on loading. The pickle serves a node that has no such file, and a file edited mid-run.
    """

    pickled: bytes | None
    source: Path | str | None = None
    text: bytes | None = None


@dataclass(frozen=True)
class UserCode:
    """A study's settings and code. Each piece is opened on first use, so a bad one fails alone."""

    accuracy: float
    functions: dict[str, bytes]
    backends: dict[str, PackedBackend]

    def function(self, key: str) -> Any:
        return pickle.loads(self.functions[key])

    def backend(self, name: str) -> Backend:
        packed = self.backends[name]
        if isinstance(packed.source, Path) and str(packed.source.parent) not in sys.path:
            sys.path.append(str(packed.source.parent))  # For what it imports while it solves.
        if packed.source is not None:
            try:
                return _loaded(packed.source, packed.text)[name]
            except (InvalidProblem, OSError, KeyError):
                if packed.pickled is None:
                    raise
        assert packed.pickled is not None
        return pickle.loads(packed.pickled)


@cache
def _loaded(source: Path | str, text: bytes | None) -> dict[str, Backend]:
    if isinstance(source, Path) and source.read_bytes() != text:
        raise InvalidProblem(f"The plug-in '{source.name}' was edited during the run.")
    return {backend.name: backend for backend in load_plugin(source)}


def pack_user_code(plan: Plan) -> bytes:
    """Raises InvalidProblem for code that cannot be sent to another process."""
    backends: dict[str, PackedBackend] = {}
    for name, backend in plan.backends.items():
        plugin, pickled = plan.plugin_of(backend), None
        with suppress(InvalidProblem) if plugin else nullcontext():
            pickled = _pickled(backend, backend.function, f"The backend {name}")
        origin = (plugin.source, plugin.text) if plugin else ()
        backends[name] = PackedBackend(pickled, *origin)
    functions = {
        key: _pickled(function, function, f"The target {getattr(function, '__name__', function)}")
        for key, function in plan.functions.items()
    }
    return pickle.dumps(UserCode(plan.study.accuracy, functions, backends))


def _pickled(value: Any, function: Any, title: str) -> bytes:
    """The user's own modules go along by value where they can: a worker may not find them."""
    home = module_of(function) if function is not None else None
    own = [module for module in modules_behind(home) if is_users(module)] if home else []
    with _PICKLING:
        with suppress(Exception), ExitStack() as undo:
            for module in filter(_goes_by_name, own):
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
            return cloudpickle.dumps(value)
        try:
            return cloudpickle.dumps(value)
        except Exception as error:
            raise InvalidProblem(
                f"{title} cannot be sent to a worker process ({error}). Create that object "
                "inside the function, or move the function to a module that workers can import."
            ) from error


def _goes_by_name(module: ModuleType) -> bool:
    registered = module.__name__ in cloudpickle.list_registry_pickle_by_value()
    return not registered and str(getattr(module, "__file__", "")).endswith(".py")
