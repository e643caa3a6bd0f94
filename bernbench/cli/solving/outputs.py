"""The files of ``--plot`` and ``--save``. Neither replaces a file that is not bernbench's.

A picture carries a checksum of itself, which shows that it is ours and has not been edited.
"""

import hashlib
import os
import zlib
from contextlib import suppress
from pathlib import Path

from bernbench.backends.answer import Answer
from bernbench.bases.curves.saved import load_polynomial
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.errors import InvalidProblem
from bernbench.formulations.problem import Problem
from bernbench.inputs import write_whole
from bernbench.studies.results.safe_writing import OwnFiles

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")
_PNG_END = 12
"""The length of a PNG's last chunk, before which the checksum goes."""


def check(problem: Problem, plot: Path | None, save: Path | None) -> None:
    """Refuse before solving what could not be written after."""
    if plot is not None:
        if problem.dimension > 2:
            raise InvalidProblem("--plot draws dimensions 1 and 2 only. Leave it out.")
        if plot.suffix.lower() not in _PICTURES:
            raise InvalidProblem(f"--plot needs a name that ends in one of {', '.join(_PICTURES)}.")
        _check_place("--plot", plot)
    if save is not None:
        if save.suffix.lower() == ".vtu" and type(problem.space) is not MeshSpace:
            raise InvalidProblem("--save writes .vtu for a mesh only. Give a .json file.")
        _check_place("--save", save)


def _check_place(flag: str, path: Path) -> None:
    if not path.parent.is_dir():
        raise InvalidProblem(f"{flag} cannot write to {path}: create its folder first.")
    if path.is_file() and not path.is_symlink():
        if _is_signed(path.read_bytes(), path.suffix):
            return
        with suppress(InvalidProblem):
            load_polynomial(path)
            return
    # Earlier releases listed their pictures in the folder's ledger.
    if os.path.lexists(path) and not OwnFiles(path.parent).is_ours(path.name):
        raise InvalidProblem(
            f"'{path}' is not from bernbench, or was edited since bernbench wrote it. "
            "Move it, or write somewhere else."
        )


def write(answer: Answer, plot: Path | None, save: Path | None) -> None:
    """Save the answer's curve and its picture."""
    assert answer.polynomial is not None
    if save is not None:
        content = answer.polynomial.as_bytes(save.suffix)
        write_whole(save, _signed(content, ".vtu") if save.suffix.lower() == ".vtu" else content)
    if plot is not None:
        write_whole(plot, _signed(answer.plot().as_bytes(plot.suffix[1:].lower()), plot.suffix))


def _signed(content: bytes, suffix: str) -> bytes:
    """``content`` with its checksum, as a comment that readers of this kind of file pass over."""
    text = b"bernbench-sha256 " + hashlib.sha256(content).hexdigest().encode()
    if suffix.lower() == ".png":
        chunk = b"tEXtComment\0" + text
        chunk = (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
        return content[:-_PNG_END] + chunk + content[-_PNG_END:]
    return content + (b"<!-- %s -->\n" if suffix.lower() in (".svg", ".vtu") else b"%%%s\n") % text


def _is_signed(content: bytes, suffix: str) -> bool:
    end = len(content) - (_PNG_END if suffix.lower() == ".png" else 0)
    bare = content[: max(end - len(_signed(b"", suffix)), 0)] + content[end:]
    return _signed(bare, suffix) == content
