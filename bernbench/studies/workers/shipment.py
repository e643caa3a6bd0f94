"""Carries users' backends and callable targets to the workers. None of this is ever stored."""

import pickle
import sys
import threading
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from bernbench.backends.backend import Backend
from bernbench.backends.plugins import load_plugin
from bernbench.backends.registry import get_backend, install_backend
from bernbench.errors import InvalidProblem
from bernbench.studies.identity import is_users, module_of, modules_behind
from bernbench.studies.plan import Plan

_PICKLING = threading.Lock()


@dataclass(frozen=True)
class Shipment:
    """A study's settings and code. Each parcel is opened on first use, so a bad one fails alone.

    A backend's parcel is a pickle or, where it holds something that cannot be pickled, such as a
    handle to a C library, the plug-in to load again.
    """

    accuracy: float
    functions: dict[str, bytes]
    backends: dict[str, bytes | str]
    folders: list[str]

    def function(self, key: str) -> Any:
        return pickle.loads(self.functions[key])

    def install(self, name: str) -> Backend:
        """Register the backend in this process."""
        sys.path.extend(folder for folder in self.folders if folder not in sys.path)
        parcel = self.backends[name]
        if isinstance(parcel, str):
            load_plugin(parcel)
        else:
            install_backend(pickle.loads(parcel))
        return get_backend(name)


def pack_shipment(plan: Plan) -> bytes:
    """Raises InvalidProblem for code that cannot be sent to another process."""
    backends: dict[str, bytes | str] = {}
    for name, backend in plan.backends.items():
        try:
            backends[name] = _pickled(backend, backend.function, f"The backend {name}")
        except InvalidProblem:
            if (plugin := plan.plugin_of(backend)) is None:
                raise
            backends[name] = str(plugin.source)
    functions = {
        key: _pickled(function, function, f"The target {getattr(function, '__name__', function)}")
        for key, function in plan.functions.items()
    }
    files = [plugin.source for plugin in plan.plugins if isinstance(plugin.source, Path)]
    folders = [str(file.parent) for file in files]
    return pickle.dumps(Shipment(plan.study.accuracy, functions, backends, folders))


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
