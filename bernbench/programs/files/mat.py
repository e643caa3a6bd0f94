"""qpbenchmark's MATLAB files: min ½xᵀPx + qᵀx + r subject to l ≤ Ax ≤ u."""

import io
from typing import Any

import numpy as np
from scipy import sparse

from bernbench.errors import InvalidProblem
from bernbench.programs.files.ranges import from_ranges, require_ranges
from bernbench.programs.files.text import Contents, Encoded
from bernbench.programs.program import Program

_HEADER = b"MATLAB 5.0 MAT-file, written by bernbench".ljust(116)  # SciPy's has the time in it.
_NO_BOUND = 1e20
_OF_OTHER_FORMS = (
    *("lb", "ub", "xl", "xu", "G", "h", "b", "Aeq", "beq", "Aineq", "bineq"),
    *("intcon", "vtype", "sense", "modelsense", "offset", "objcon"),
)
"""What qpsolvers, quadprog and Gurobi call parts of a program. Any other variable is a remark."""


def read(data: bytes) -> Contents:
    from scipy.io import loadmat

    try:
        saved = loadmat(io.BytesIO(data), variable_names=[*"PqrAlu", *_OF_OTHER_FORMS])
    except NotImplementedError:
        raise InvalidProblem("it is in MATLAB's format 7.3. Save it with -v7.") from None
    except Exception as error:  # SciPy has no one type for a damaged file.
        raise InvalidProblem(f"it is cut short, or not a MATLAB file ({error}).") from None
    if missing := [name for name in "PqAlu" if name not in saved]:
        raise InvalidProblem(
            f"it lacks {', '.join(missing)}. Save P, q, r, A, l and u, for min ½xᵀPx + qᵀx + r "
            "with l ≤ Ax ≤ u."
        )
    if others := [name for name in _OF_OTHER_FORMS if name in saved and 0 not in saved[name].shape]:
        raise InvalidProblem(
            f"it has {', '.join(others)}, which would be ignored. Put all of the program into P, "
            "q, r, A, l and u, for min ½xᵀPx + qᵀx + r with l ≤ Ax ≤ u."
        )
    saved.setdefault("r", np.zeros((1, 1)))
    arrays = {name: _real(name, saved[name]) for name in "PqrAlu"}
    rows, size = arrays["A"].shape[0], max(arrays["q"].shape)
    shapes = {"P": (size, size), "A": (rows, size), "q": (size, 1), "r": (1, 1)}
    for name, array in arrays.items():
        shape = shapes.get(name, (rows, 1))
        if 0 in array.shape and (name == "P" or 0 in shape):  # MATLAB's [].
            arrays[name] = sparse.csc_matrix(shape)
        elif array.shape != shape and (name in "PA" or array.shape != shape[::-1]):
            raise InvalidProblem(f"{name} has shape {array.shape}, but q and A call for {shape}.")
    q, r, lower, upper = (arrays[name].toarray().ravel() for name in "qrlu")
    return Contents(from_ranges(arrays["P"], q, r[0], arrays["A"], lower, upper))


def _real(name: str, array: Any) -> sparse.csc_matrix:
    if array.dtype.kind not in "biuf" or array.ndim != 2:
        raise InvalidProblem(f"{name} is not a matrix or vector of real numbers.")
    matrix = sparse.csc_matrix(array.astype(float))
    try:
        matrix.check_format()
    except ValueError as error:
        raise InvalidProblem(f"{name} is damaged ({error}).") from None
    return matrix


def write(program: Program) -> Encoded:
    from scipy.io import savemat

    changes, size = require_ranges(program, ".mat"), program.c.size
    # qpbenchmark takes the last rows for the variables' own bounds.
    upper = np.concatenate([program.b, np.full(size, _NO_BOUND)])
    arrays = {
        "P": sparse.csc_matrix((size, size)) if program.P is None else program.P,
        "q": program.c,
        "r": program.offset,
        "A": sparse.vstack([program.A, sparse.eye(size)], format="csc"),
        "l": np.where(np.arange(upper.size) < program.cones.zero, upper, -_NO_BOUND),
        "u": upper,
        "n": size,
        "m": upper.size,
    }
    stream = io.BytesIO()
    savemat(stream, arrays, oned_as="column", do_compression=True)
    return Encoded(_HEADER + stream.getvalue()[len(_HEADER) :], size, changes)
