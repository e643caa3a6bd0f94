"""What a user's code imports, read from its source: an import in a function may not have run."""

import ast
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_IMPORTERS = "import_module", "__import__"


class Imports(NamedTuple):
    """The user's own ``files`` that some code reaches, and the other top-level ``modules``."""

    files: set[Path]
    modules: set[str]


def imports_of(sources: Iterable[Path], home: Path) -> Imports:
    """All that these files import, and in turn what the user's modules under ``home`` import."""
    found, waiting = Imports(set(), set()), list(sources)
    while waiting:
        if (file := waiting.pop()) in found.files or file.suffix != ".py" or not file.is_file():
            continue
        found.files.add(file)
        for level, name in imported_names(file.read_bytes()):
            start = file.parents[min(level, len(file.parents)) - 1] if level else home
            if own := _files_of(name, start):
                waiting += own
            elif not level:
                found.modules.add(name.partition(".")[0])
    return found


def imported_names(source: bytes | str) -> Iterator[tuple[int, str]]:
    """The number of leading dots and the dotted name of each import, wherever it stands.

    ``from a import b`` gives a.b, since b may be a module. A call such as ``import_module("a")``
    counts where the name is written out.
    """
    with suppress(SyntaxError, ValueError):  # A file that is being edited.
        for node in ast.walk(ast.parse(source)):
            match node:
                case ast.Import(names):
                    yield from ((0, alias.name) for alias in names)
                case ast.ImportFrom(module, names, level):
                    yield from ((level, f"{module or ''}.{a.name}".lstrip(".")) for a in names)
                case ast.Call(
                    ast.Name(called) | ast.Attribute(_, called), [ast.Constant(name), *_]
                ):
                    if called in _IMPORTERS and str(name).partition(".")[0].isidentifier():
                        yield 0, str(name)


def _files_of(name: str, folder: Path) -> list[Path]:
    """The files under ``folder`` that importing this dotted name would run."""
    files = []
    for part in name.split("."):
        files += [folder / f"{part}.py", folder / part / "__init__.py"]
        folder /= part
    return [file for file in files if file.is_file()]
