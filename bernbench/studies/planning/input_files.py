"""The files that a study reads, and the names of their copies in an output folder."""

import glob
import hashlib
import re
from pathlib import Path

from bernbench.errors import InvalidProblem
from bernbench.inputs import read_file

_SUFFIX = re.compile(r"\.[\w*?-]+(\.gz)?$", re.IGNORECASE)


def _either_case(letter: str) -> str:
    return f"[{letter.lower()}{letter.upper()}]" if letter.isalpha() else letter


def file_name(name: str, suffix: str) -> str:
    """A file's name, on any system, for something that was given in Python."""
    return (
        re.sub(r"[^\w+=-]+", "-", name.removesuffix(suffix), flags=re.ASCII)[:60] or "unnamed"
    ) + suffix


class Inputs(dict[str, bytes]):
    """The content of each file, by the path of its copy. Relative names start beside the study."""

    def __init__(self, study_file: Path | None) -> None:
        self.folder = study_file.parent if study_file else Path.cwd()

    def matching(self, pattern: str) -> list[Path]:
        """The file of this name, or those that match it, in order, with any case of suffix."""
        path = self.folder / Path(pattern).expanduser()
        if path.is_file():
            return [path]
        given = Path(pattern).expanduser()
        spelled = _SUFFIX.sub(lambda suffix: "".join(map(_either_case, suffix[0])), str(given))
        found = glob.glob(spelled, root_dir=self.folder, recursive=True)
        if files := sorted(file for name in found if (file := self.folder / name).is_file()):
            return files
        if path.is_dir():
            raise InvalidProblem(
                f"'{path}' is a folder. Name its files, as in '{given / '*.qps'}'."
            )
        raise InvalidProblem(f"No file is or matches '{path}'.")

    def keep(self, file: Path) -> str:
        """Read a file. Returns the path of its copy."""
        return self.add(file.name, read_file(file))

    def add(self, name: str, content: bytes) -> str:
        """The path of a copy, which is named by its content and so replaces no other."""
        copy = f"inputs/{hashlib.sha256(content).hexdigest()[:10]}/{name}"
        self[copy] = content
        return copy
