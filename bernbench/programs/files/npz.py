"""A Program as a NumPy archive: CSC parts, vectors and cone sizes, with no pickle."""

import io
from typing import Any
from zipfile import ZipFile

import numpy as np
from scipy import sparse

from bernbench.errors import InvalidProblem
from bernbench.programs.files.qpsolvers_npz import read_archive
from bernbench.programs.files.text import Contents, Encoded
from bernbench.programs.program import CONE_KINDS, SYMMETRIC_KINDS, Cones, Program

CSC_PARTS = "data", "indices", "indptr"
_NAMES = "variable_names", "row_names"


def pack_program(program: Program, sign: int = 1) -> bytes:
    """A Program as a compressed .npz file. ``sign`` is −1 if it stands for a maximum."""
    arrays: dict[str, Any] = {"c": program.c, "b": program.b, "offset": program.offset}
    for kind, declared in program.cones.declared().items():
        arrays[kind] = np.array(declared, dtype=float if kind == "power" else int)
    for name, matrix in (("P", program.P), ("A", program.A)):
        if matrix is not None:
            arrays |= {f"{name}_{part}": getattr(matrix, part) for part in CSC_PARTS}
    if program.names is not None:
        arrays |= {
            key: np.array(part, dtype=str) for key, part in zip(_NAMES, program.names, strict=True)
        }
    if sign != 1:
        arrays["sign"] = sign
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


def read_arrays(file: Any) -> dict[str, Any]:
    """P, c, A, b, offset and the cones' sizes. P has no entries in a linear program."""
    with np.load(file, allow_pickle=False) as saved:
        names = "offset", "zero", "nonneg", "soc", "psd", "exp", "power"
        arrays = {name: saved[name].tolist() for name in names if name in saved}
        c, b = saved["c"], saved["b"]
        for name, shape in (("P", (c.size, c.size)), ("A", (b.size, c.size))):
            parts = tuple(saved[key] for part in CSC_PARTS if (key := f"{name}_{part}") in saved)
            arrays[name] = sparse.csc_matrix(parts or shape, shape=shape)
    return arrays | {"c": c, "b": b}


def unpack_program(data: bytes) -> Contents:
    """The inverse of ``pack_program``."""
    arrays = read_arrays(io.BytesIO(data))
    cones = Cones(**{kind: arrays.pop(kind) for kind in CONE_KINDS if kind in arrays})
    for name in "PA":  # An index out of range would make SciPy write outside its arrays.
        arrays[name].check_format()
    quadratic = arrays.pop("P")
    with np.load(io.BytesIO(data), allow_pickle=False) as saved:
        if _NAMES[0] in saved:
            arrays["names"] = [saved[key].tolist() for key in _NAMES]
        sign = -1 if saved.get("sign") == -1 else 1
    return Contents(Program(quadratic if quadratic.nnz else None, cones=cones, **arrays), sign)


def _require_ours(names: set[str]) -> None:
    """A matrix under another name, or with a part missing, would be read as zero."""
    matrices = "PA" if any(name.startswith("P_") for name in names) else "A"
    kinds = {*SYMMETRIC_KINDS, *names.intersection(CONE_KINDS)}
    ours = {"c", "b", "offset", *kinds, *(f"{m}_{p}" for m in matrices for p in CSC_PARTS)}
    if names.intersection(_NAMES):
        ours.update(_NAMES)
    if (names := names - {"sign"}) != ours:
        fault = "has" if names - ours else "lacks"
        raise InvalidProblem(
            f"it {fault} {', '.join(sorted(names - ours or ours - names))}, so it is not from "
            "write_program, nor from qpsolvers' Problem.save. Write it with one of those."
        )


def read(data: bytes) -> Contents:
    """An archive of bernbench's, or of qpsolvers', which has q where ours has c."""
    if not data.startswith(b"PK"):
        raise InvalidProblem("it is not a NumPy archive. Check the suffix.")
    try:
        with ZipFile(io.BytesIO(data)) as archive:
            if "q.npy" in archive.namelist():
                return Contents(read_archive(archive))
            _require_ours({member.removesuffix(".npy") for member in archive.namelist()})
        return unpack_program(data)
    except InvalidProblem:
        raise
    except Exception as error:  # NumPy and zipfile have no one type for a damaged file.
        raise InvalidProblem(f"it is cut short or damaged ({error}).") from None


def write(program: Program) -> Encoded:
    return Encoded(pack_program(program), program.c.size)
