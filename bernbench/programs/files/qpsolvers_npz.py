"""qpsolvers' NumPy archives: min ½xᵀPx + qᵀx subject to Gx ≤ h, Ax = b and lb ≤ x ≤ ub."""

import io
import re
from zipfile import ZipFile

import numpy as np
from scipy import sparse

from bernbench.errors import InvalidProblem
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.files.ranges import from_ranges
from bernbench.programs.program import Program

PARTS = "P", "q", "G", "h", "A", "b", "lb", "ub"
_OBJECTS = re.compile(rb"\x93NUMPY.{4,6}\{'descr': '\|O'", re.DOTALL)
"""The start of an array of Python objects, which NumPy saves as a pickle."""
_ONLY_NONE = re.compile(rb"\](?:q.|\x94)Nat(?:q.|\x94)b\.\Z", re.DOTALL)
"""The end of such a pickle where the list of items is [None]. It is matched, and never run."""


def read_archive(archive: ZipFile) -> Program:
    """The Program in a file from ``qpsolvers.Problem.save``, or in one with the same names."""
    members = {member.removesuffix(".npy"): member for member in archive.namelist()}
    if unknown := [name for name in members if name not in PARTS]:
        raise InvalidProblem(
            f"it has {', '.join(unknown)}, which would be ignored. Save only {', '.join(PARTS)}, "
            "for min ½xᵀPx + qᵀx with Gx ≤ h, Ax = b and lb ≤ x ≤ ub."
        )
    found = {name: _array(name, archive.read(member)) for name, member in members.items()}
    parts = {name: array for name, array in found.items() if array is not None and array.size}
    if "q" not in parts:
        raise InvalidProblem("q is empty. Give it an entry for each variable (zeros will do).")
    size = parts["q"].size
    G, h = _rows(parts, "G", "h", size)
    A, b = _rows(parts, "A", "b", size)
    lb = _shaped("lb", parts.get("lb", np.full(size, -np.inf)), (size,))
    ub = _shaped("ub", parts.get("ub", np.full(size, np.inf)), (size,))
    P = sparse.csc_matrix(_shaped("P", parts["P"], (size, size))) if "P" in parts else None
    rows = sparse.vstack([sparse.csr_matrix(A), sparse.csr_matrix(G), sparse.eye(size)])
    lower, upper = np.concatenate([b, np.full(h.size, -np.inf), lb]), np.concatenate([b, h, ub])
    return from_ranges(P, _shaped("q", parts["q"], (size,)), 0.0, rows, lower, upper)


def _array(name: str, data: bytes) -> Floats | None:
    """One part, or None where qpsolvers saved None for an absent one."""
    if _OBJECTS.match(data):
        if _ONLY_NONE.search(data):
            return None
        raise InvalidProblem(
            f"{name} is a pickled object, such as a sparse matrix, and loading a pickle can run "
            f"any code. Save {name}.toarray() in its place, or use bb.write_program."
        )
    array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.dtype.kind not in "biuf":
        raise InvalidProblem(f"{name} is not a matrix or vector of real numbers.")
    return np.asarray(array, dtype=float)


def _rows(parts: dict[str, Floats], matrix: str, side: str, size: int) -> tuple[Floats, Floats]:
    if matrix not in parts and side not in parts:
        return np.zeros((0, size)), np.zeros(0)
    if matrix not in parts or side not in parts:
        raise InvalidProblem(f"it has only one of {matrix} and {side}. Save both, or neither.")
    count = parts[side].size
    return _shaped(matrix, parts[matrix], (count, size)), _shaped(side, parts[side], (count,))


def _shaped(name: str, array: Floats, shape: tuple[int, ...]) -> Floats:
    """A vector may be a row or a column, and a matrix of one row may be a vector."""
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        raise InvalidProblem(f"{name} has shape {array.shape}, but the others call for {shape}.")
    return array.reshape(shape)
