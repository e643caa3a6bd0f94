"""Digests of settings and of users' code that come out the same in every process."""

import ast
import hashlib
import inspect
import json
import site
import sys
import sysconfig
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, type(...))


def digest(*parts: Any) -> str:
    """128 bits, in hexadecimal, of values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def fingerprint(function: Any) -> str:
    """A digest of a callable's code and of every value that the code refers to.

    Line numbers and file names are no part of it, so moving a function changes nothing.
    """
    try:
        return digest(_describe(function, {}))
    except RecursionError:  # Too deep to know, so no stored result may pass for its own.
        return uuid.uuid4().hex


def source_digest(modules: list[ModuleType]) -> str:
    """A digest of these modules' files."""
    return digest(sorted(map(_file_digest, modules)))


def module_of(value: Any) -> ModuleType | None:
    """The module that defines a function, a class, an object's class, or what these wrap."""
    while hasattr(value, "func") and type(value).__module__ == "functools":
        value = value.func
    if isinstance(value, ModuleType):
        return value
    return sys.modules.get(str(getattr(value, "__module__", None)))


def is_users(module: ModuleType | None) -> bool:
    """Whether this is a script, a notebook or a file of the user's, not an installed library."""
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return file is not None and _is_users_file(file)


def modules_behind(module: ModuleType) -> list[ModuleType]:
    """``module``, and the user's other modules that it has imported, directly or not."""
    found = [module]
    for known in found:
        values = list(vars(known).values())
        homes = [module_of(v) for v in values if isinstance(v, ModuleType | FunctionType | type)]
        for home in (*homes, *_imported_from(known)):
            if home and home not in found and home.__name__ != "__main__" and is_users(home):
                found.append(home)
    return found


def _imported_from(module: ModuleType) -> Iterator[ModuleType | None]:
    """The modules in its ``from … import`` lines, since a constant does not know its home."""
    try:
        tree = ast.parse(_source(module))
    except (SyntaxError, ValueError):  # A compiled module, or a file that is being edited.
        return
    for node in ast.walk(tree):
        if not isinstance(node, ast.ImportFrom):
            continue
        # An import inside a function binds no global, and has not run in every process.
        if {alias.asname or alias.name for alias in node.names} & {"*", *vars(module)}:
            with suppress(ImportError):
                name = resolve_name("." * node.level + (node.module or ""), module.__package__)
                yield sys.modules.get(name)


@cache
def _is_users_file(file: str) -> bool:
    ours = str(Path(__file__).parents[2])
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), ours]
    path = Path(file).resolve()
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not installed and not any(path.is_relative_to(Path(top).resolve()) for top in libraries)


def _source(module: ModuleType | None) -> bytes:
    """The content of its file, which is empty if it has none."""
    try:
        return Path(getattr(module, "__file__", None) or "").read_bytes()
    except OSError:
        return b""


def _file_digest(module: ModuleType | None) -> str:
    source = _source(module)
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest() if source else ""


def _describe(value: Any, seen: dict[int, Any]) -> Any:
    """``value`` in JSON's types. ``seen`` holds the objects that are being described."""
    if type(value) in _ATOMS:
        return repr(value)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, ModuleType):
        return [value.__name__, source_digest(modules_behind(value)) if is_users(value) else ""]
    if id(value) in seen:
        return seen[id(value)][1]
    seen[id(value)] = value, "cycle"  # Holding the object keeps its id from being reused.
    parts = [_describe(part, seen) for part in _parts(value)]
    if isinstance(value, set | frozenset):
        parts.sort(key=json.dumps)
    seen[id(value)] = value, digest(type(value).__name__, parts)
    return seen[id(value)][1]


def _parts(value: Any) -> Iterator[Any]:
    """The values on which the behaviour of ``value`` depends."""
    if isinstance(value, list | tuple | set | frozenset):
        yield from value
    elif isinstance(value, Mapping):
        yield from (part for item in value.items() for part in item)
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
    elif isinstance(value, FunctionType):
        yield from _function_parts(value)
    elif isinstance(value, type):
        yield value.__qualname__
        if is_users(module_of(value)):
            yield value.__bases__
            made_by_python = ("__module__", "__slotnames__", "__firstlineno__", "_abc_impl")
            yield {k: v for k, v in vars(value).items() if k not in made_by_python}
    elif inspect.ismethod(value):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, property):
        yield value.fget
    elif (inner := _wrapped(value)) is not None:
        yield inner
    else:
        yield type(value)
        yield from _state(value)


def _function_parts(function: FunctionType) -> Iterator[Any]:
    home = module_of(function)
    if is_users(home):
        yield function.__code__
        names = sorted(_names(function.__code__) & function.__globals__.keys())
        yield {name: function.__globals__[name] for name in names}
    else:
        yield from (function.__module__, function.__qualname__, _file_digest(home))
    yield from (function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # The variable was never assigned.
            yield None


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _wrapped(value: Any) -> Any:
    """The function inside a static method, a cache or a compiled dispatcher."""
    if isinstance(value, np.vectorize):
        return value.pyfunc, value.otypes
    return getattr(value, "__wrapped__", None) if not is_users(module_of(type(value))) else None


def _state(value: Any) -> Iterator[Any]:
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # A lock, an open file or the like: its type is all that lasts.
        yield getattr(value, "__name__", None)
        return
    if isinstance(reduced, str):
        yield reduced
    else:
        yield from reduced[1:3]
        yield from (list(items) for items in reduced[3:5] if items is not None)
