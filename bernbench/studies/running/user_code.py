"""Carries users' backends, formulations, targets and Programs to the workers. None is stored."""

import pickle
import sys
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bernbench.backends.plugins import load_plugin
from bernbench.backends.registry import Backend
from bernbench.caches import cached
from bernbench.errors import InvalidProblem
from bernbench.formulations.registry import Recipe
from bernbench.studies.planning.plan import Plan
from bernbench.studies.planning.study_plugins import with_own_modules


@dataclass(frozen=True)
class Packed:
    """A backend or a formulation as a pickle, and the plug-in that registered it, with its text.

    A worker runs the plug-in itself where it can, since a pickle lacks whatever else the file
    does on loading. The pickle serves a node that has no such file, and a file edited mid-run.
    """

    pickled: bytes | None
    source: Path | str | None = None
    text: bytes | None = None


@dataclass(frozen=True)
class UserCode:
    """A study's settings and code. Each piece is opened on first use, so a bad one fails alone.

    ``modules`` are those that the backends require, whose versions a worker records.
    """

    accuracy: float
    repeat_if_under: float | None
    modules: list[str]
    functions: dict[str, bytes]
    backends: dict[str, Packed]
    formulations: dict[str, Packed]

    def function(self, key: str) -> Any:
        return pickle.loads(self.functions[key])

    def backend(self, name: str) -> Backend:
        return _unpacked(self.backends[name], Backend, name)

    def formulation(self, name: str) -> Recipe:
        return _unpacked(self.formulations[name], Recipe, name)


def _unpacked(packed: Packed, kind: type, name: str) -> Any:
    if isinstance(packed.source, Path) and str(packed.source.parent) not in sys.path:
        sys.path.append(str(packed.source.parent))  # For what it imports while it solves.
    if packed.source is not None:
        try:
            return _loaded(packed.source, packed.text)[kind, name]
        except (InvalidProblem, OSError, KeyError):
            if packed.pickled is None:
                raise
    assert packed.pickled is not None
    return pickle.loads(packed.pickled)


@cached(None)
def _loaded(source: Path | str, text: bytes | None) -> dict[tuple[type, str], Any]:
    if isinstance(source, Path) and source.read_bytes() != text:
        raise InvalidProblem(
            f"The plug-in '{source.name}' was edited during the run. Run the study again."
        )
    loaded = load_plugin(source)
    return {(type(entry), entry.name): entry for entry in (*loaded, *loaded.formulations)}


def pack_user_code(plan: Plan) -> bytes:
    """Raises InvalidProblem for code that cannot be sent to another process."""

    def packed(entry: Backend | Recipe, kind: str) -> Packed:
        plugin, pickled = plan.plugin_of(entry), None
        with suppress(InvalidProblem) if plugin else nullcontext():
            pickled = _pickled(entry, entry.function, f"The {kind} {entry.name}")
        return Packed(pickled, plugin.source, plugin.text) if plugin else Packed(pickled)

    backends = {name: packed(entry, "backend") for name, entry in plan.backends.items()}
    formulations = {name: packed(entry, "formulation") for name, entry in plan.formulations.items()}
    functions = {
        key: _pickled(function, function, f"The target {getattr(function, '__name__', function)}")
        for key, function in plan.functions.items()
    }
    settings = plan.study.accuracy, plan.study.repeat_if_under
    return pickle.dumps(UserCode(*settings, plan.modules, functions, backends, formulations))


def _pickled(value: Any, function: Any, title: str) -> bytes:
    """The user's own modules go along by value where they can: a worker may not find them."""
    with suppress(Exception):
        return with_own_modules(value, function)
    try:
        return with_own_modules(value, None)
    except Exception as error:
        raise InvalidProblem(
            f"{title} cannot be sent to a worker process ({error}). Create that object "
            "inside the function, or move the function to a module that workers can import."
        ) from error
