"""Digests of settings and of users' code that come out the same in every process."""

import ast
import csv
import hashlib
import inspect
import json
import site
import sys
import sysconfig
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from bernbench.caches import cached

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
    found, seen = [module], {module}
    for known in found:
        values = list(vars(known).values())
        homes = [module_of(v) for v in values if isinstance(v, ModuleType | FunctionType | type)]
        for home in (*homes, *_imported_from(known)):
            if home and home not in seen and home.__name__ != "__main__" and is_users(home):
                seen.add(home)
                found.append(home)
    return found


def _imported_from(module: ModuleType) -> Iterator[ModuleType | None]:
    """The modules in its ``from … import`` lines, since a constant does not know its home."""
    for relative, names in _from_imports(_source(module)):
        # An import inside a function binds no global, and has not run in every process.
        if "*" in names or not names.isdisjoint(vars(module)):
            with suppress(ImportError):
                yield sys.modules.get(resolve_name(relative, module.__package__))


@cached(4096)
def _from_imports(source: bytes) -> list[tuple[str, set[str]]]:
    """For each ``from … import`` line, its module as written and the names that it binds."""
    try:
        nodes = ast.walk(ast.parse(source))
    except (SyntaxError, ValueError):  # A compiled module, or a file that is being edited.
        return []
    return [
        ("." * node.level + (node.module or ""), {a.asname or a.name for a in node.names})
        for node in nodes
        if isinstance(node, ast.ImportFrom)
    ]


@cached(None)
def _is_users_file(file: str) -> bool:
    """False in the folders that hold libraries, and wherever else an installer has put the file."""
    ours = str(Path(__file__).parents[2])
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), ours]
    path, as_imported = Path(file).resolve(), Path(file).absolute()
    if {"site-packages", "dist-packages"} & set(path.parts):
        return False
    if any(path.is_relative_to(Path(top).resolve()) for top in libraries):
        return False
    return not any(as_imported in _installed_in(folder) for folder in as_imported.parents)


@cached(None)
def _installed_in(folder: Path) -> set[Path]:
    """The files that ``pip install --target``, or the like, has recorded in this folder."""
    records = (found.read_text("RECORD") for found in metadata.distributions(path=[str(folder)]))
    lines = (line for record in filter(None, records) for line in record.splitlines())
    return {folder / row[0] for row in csv.reader(lines) if row}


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
