"""Writing files so that nothing is lost, to a failure or to a name that was already taken.

A folder's ledger lists the SHA-256 of all that bernbench wrote there. A file is ours to replace
or remove only while its name and content are in that list.
"""

import hashlib
import json
import os
import re
import uuid
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from bernbench.studies.results.store import StoreError

LEDGER = ".bernbench-files"
_UNFINISHED = re.compile(r"\.[0-9a-f]{32}\.partial")
"""The name that a file has until all of it is written."""
Content = bytes | str | Iterable[str]


class OwnFiles:
    """What bernbench wrote in ``folder``. Names are relative to it, with forward slashes."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._written: dict[str, set[str]] = {}
        self._read()

    def _read(self) -> None:
        ledger = self.folder / LEDGER
        with explained(ledger), suppress(FileNotFoundError, NotADirectoryError):
            for line in ledger.read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # A line that a full disk cut short.
                    name, digest = json.loads(line)
                    self._written.setdefault(name, set()).add(digest)

    def __contains__(self, name: str) -> bool:
        """Whether bernbench ever wrote a file of this name here."""
        return name in self._written

    def is_ours(self, name: str) -> bool:
        """Whether this file is there, just as bernbench wrote it."""
        return name in self and checksum(self.folder / name) in self._written[name]

    def free_name(self, name: str, tag: str = "new") -> str:
        """``name``, or where the user has a file there, STEM.TAG.SUFFIX."""
        while self._is_taken(name):
            path = PurePosixPath(name)
            name = str(path.with_suffix(f".{tag}{path.suffix}"))
        return name

    def check(self, names: Iterable[str]) -> None:
        """Raise StoreError if writing one of these would replace a file of the user's."""
        for name in filter(self._is_taken, names):
            raise StoreError(f"{self._whose(name)}. Move it, or write somewhere else.")

    def write(self, files: Mapping[str, bytes | str]) -> None:
        """Write all of ``files``, or none if one would change a file of the user's."""
        new = {name: _bytes(content) for name, content in files.items()}
        self.check(name for name, data in new.items() if not holds(self.folder / name, data))
        for name, data in new.items():
            self._put(name, data)

    def place(self, name: str, content: Content, tag: str = "new") -> Path:
        """Write under ``free_name``, with a warning if that is not ``name``."""
        free = self.free_name(name, tag)
        self._put(free, content)
        self.remove(names_for(name, tag), keep=[free])
        if free != name:
            warnings.warn(f"{self._whose(name)}, so it stays. Ours is {free}.", stacklevel=2)
        return self.folder / free

    def remove(self, pattern: str, keep: Collection[str] = ()) -> None:
        """Delete our files whose names match this regular expression."""
        for name in self._written:
            if name not in keep and re.fullmatch(pattern, name) and self.is_ours(name):
                with explained(self.folder / name):
                    (self.folder / name).unlink(missing_ok=True)

    def remove_unfinished(self, subfolders: Iterable[str]) -> None:
        """Delete what a killed process had half written, here and under ``subfolders``."""
        deeper = (path for name in subfolders for path in (self.folder / name).rglob(".*.partial"))
        for path in [*self.folder.glob(".*.partial"), *deeper]:
            if _UNFINISHED.fullmatch(path.name):
                with suppress(OSError):
                    path.unlink()

    def claim(self, name: str, digest: str) -> None:
        """Enter a file's content in the ledger, which is only ever appended to."""
        if digest not in self._written.setdefault(name, set()):
            with explained(self.folder / LEDGER), (self.folder / LEDGER).open("a") as ledger:
                ledger.write(f"\n{json.dumps([name, digest])}")
            self._written[name].add(digest)

    def _is_taken(self, name: str) -> bool:
        path = self.folder / name
        if path.is_dir():
            raise StoreError(f"Cannot write '{path}': it is a folder. Move it.")
        if not os.path.lexists(path) or self.is_ours(name):
            return False
        digest = checksum(path)
        self._read()  # Another thread or process of ours may have written it just now.
        return digest not in self._written.get(name, ())

    def _whose(self, name: str) -> str:
        how = "was edited since bernbench wrote it" if name in self else "is not from bernbench"
        return f"'{self.folder / name}' {how}"

    def _put(self, name: str, content: Content) -> None:
        """Whole or not at all. The ledger comes first, so no interruption disowns the file."""
        path = self.folder / name
        partial = path.with_name(f".{uuid.uuid4().hex}.partial")
        with explained(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with partial.open("xb") as stream:
                    parts = [content] if isinstance(content, bytes | str) else content
                    stream.writelines(map(_bytes, parts))
                self.claim(name, digest := checksum(partial))
                if digest != checksum(path):
                    os.replace(partial, path)
            finally:
                partial.unlink(missing_ok=True)


def write_files(folder: Path, files: Mapping[str, bytes | str]) -> None:
    """Write ``files`` by name, or raise StoreError, with nothing written, if one is the user's."""
    OwnFiles(folder).write(files)


def names_for(name: str, tag: str = "new") -> str:
    """A regular expression for all that ``free_name`` may make of ``name``."""
    stem, suffix = os.path.splitext(name)
    return rf"{re.escape(stem)}(\.{tag})*{re.escape(suffix)}"


def checksum(path: Path) -> str:
    """The SHA-256 of a file, or "" for anything else. A link is the user's, wherever it leads."""
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with path.open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    return ""


def holds(path: Path, data: bytes) -> bool:
    """Whether ``path`` is a file with just this content."""
    return checksum(path) == hashlib.sha256(data).hexdigest()


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write ``path`` into a message that says what to do."""
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"Cannot write '{path}': {error.strerror}. Check the free space and the permissions, "
            "close any program that has it open, and repeat the command: whatever was stored "
            "is kept."
        ) from error


def _bytes(content: bytes | str) -> bytes:
    return content if isinstance(content, bytes) else content.encode(errors="replace")
