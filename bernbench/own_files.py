"""Writing files so that nothing is lost, to a failure or to a name that was already taken.

A file is bernbench's to replace only while it has the SHA-256 that was recorded as it was written.
An output folder keeps those records in its ledger. A picture or a curve, which stands alone among
a user's files, carries its own.
"""

import hashlib
import json
import os
import re
import uuid
import warnings
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from bernbench.errors import Error, InvalidProblem

LEDGER = ".bernbench-files"
_UNFINISHED = re.compile(r"\.[0-9a-f]{32}\.partial")
"""The name that a file has until all of it is written."""
SIGNATURE = b"bernbench-sha256 "
"""Comes before the checksum that a file carries."""


class StoreError(Error):
    """An output folder cannot be read or written. Whatever it held is still there."""


def replace_file(path: Path, content: bytes) -> None:
    """Write all of ``content``, or raise OSError and leave ``path`` as it was."""
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        partial.write_bytes(content)
        os.replace(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """``replace_file`` for a file that a user named."""
    try:
        replace_file(Path(os.path.expanduser(path)), content)
    except OSError as error:
        raise InvalidProblem(f"Cannot write '{path}': {error.strerror}.") from None


def signed(content: bytes) -> bytes:
    """``content`` with its checksum, in a form that readers of this kind of file pass over."""
    note, after = _note(content, _digest(content))
    return content[: len(content) - after] + note + content[len(content) - after :]


def _is_signed(content: bytes) -> bool:
    note, after = _note(content, _digest(b""))
    end = len(content) - after
    return signed(content[: max(end - len(note), 0)] + content[end:]) == content


def _note(content: bytes, digest: str) -> tuple[bytes, int]:
    """What carries ``digest`` in this kind of file, and how many of the file's bytes follow it."""
    text = SIGNATURE + digest.encode()
    if content.startswith(b"\x89PNG"):  # A chunk of its own, before the last one.
        chunk = b"tEXtComment\0" + text
        return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4), 12
    if content.startswith(b"{"):
        return b', "checksum": "%s"' % text, len(b"}\n")
    return (b"<!-- %s -->\n" if content.startswith(b"<") else b"%%%s\n") % text, 0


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
        if not (digest := checksum(path := self.folder / name)):
            return False
        if digest not in self._written.get(name, ()):
            self._read()  # Another thread or process of ours may have written it just now.
        return digest in self._written.get(name, ()) or _is_signed(path.read_bytes())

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

    def place(self, name: str, content: bytes | str, tag: str = "new") -> Path:
        """Write under ``free_name``, with a warning if that is not ``name``."""
        free = self.free_name(name, tag)
        self._put(free, _bytes(content))
        self.remove(names_for(name, tag), keep=[free])
        if free != name:
            warnings.warn(f"{self._whose(name)}, so it stays. Ours is {free}.", stacklevel=2)
        return self.folder / free

    def remove(self, pattern: str, keep: Collection[str] = ()) -> None:
        """Delete our files whose names match this regular expression."""
        for name in list(self._written):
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
        return os.path.lexists(path) and not self.is_ours(name)

    def _whose(self, name: str) -> str:
        how = "was edited since bernbench wrote it"
        if name not in self:
            how = f"is not from bernbench, or {how}"
        return f"'{self.folder / name}' {how}"

    def _put(self, name: str, content: bytes) -> None:
        """The ledger comes first, so no interruption disowns the file."""
        with explained(path := self.folder / name):
            path.parent.mkdir(parents=True, exist_ok=True)
            self.claim(name, _digest(content))
            if not holds(path, content):
                replace_file(path, content)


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
    return checksum(path) == _digest(data)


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


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _bytes(content: bytes | str) -> bytes:
    return content if isinstance(content, bytes) else content.encode(errors="replace")
