"""Arrays and Programs as the bytes that the store holds. None of it is a pickle."""

import io
from typing import Any

import numpy as np
from scipy import sparse

from bernbench.bases.arithmetic import Floats
from bernbench.formulations.program import Cones, Program


def pack(values: Any) -> bytes | None:
    """A vector as little-endian float64."""
    return None if values is None else np.asarray(values, dtype="<f8").tobytes()


def unpack(data: bytes | None) -> Floats | None:
    """The inverse of ``pack``."""
    return None if data is None else np.frombuffer(data, dtype="<f8").astype(float)


def pack_program(program: Program) -> bytes:
    """A Program as a compressed .npz file."""
    arrays: dict[str, Any] = {"c": program.c, "b": program.b, "offset": program.offset}
    arrays |= {kind: np.array(size, dtype=int) for kind, size in vars(program.cones).items()}
    for name, matrix in (("P", program.P), ("A", program.A)):
        if matrix is not None:
            arrays |= {f"{name}_{part}": getattr(matrix, part) for part in _PARTS}
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


def unpack_program(data: bytes) -> Program:
    """The inverse of ``pack_program``."""
    with np.load(io.BytesIO(data), allow_pickle=False) as saved:
        c, b = saved["c"], saved["b"]
        P, A = (
            sparse.csc_matrix(tuple(saved[f"{name}_{p}"] for p in _PARTS), shape=(height, c.size))
            if f"{name}_data" in saved
            else None
            for name, height in (("P", c.size), ("A", b.size))
        )
        cones = Cones(*(saved[kind].tolist() for kind in ("zero", "nonneg", "soc", "psd")))
        return Program(P, c, A, b, cones, float(saved["offset"]))


_PARTS = "data", "indices", "indptr"
