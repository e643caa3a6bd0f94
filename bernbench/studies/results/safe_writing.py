"""Writing the files of an output folder, so that a failure destroys nothing."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from bernbench.studies.results.store import StoreError


@contextmanager
def replacing(path: Path, binary: bool = False) -> Iterator[IO[Any]]:
    """A stream that becomes ``path`` whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    text: dict[str, Any] = {"encoding": "utf-8", "errors": "replace", "newline": ""}
    with explained(path):
        try:
            with partial.open("wb") if binary else partial.open("w", **text) as stream:
                yield stream
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write ``path`` into a message that says what to do."""
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"Cannot write '{path}': {error.strerror}. Check the free space and the permissions, "
            "close any program that has it open, and repeat the command: the attempts stored so "
            "far are kept."
        ) from error
