"""Tells Programs apart by their numbers."""

import hashlib

import numpy as np

from bernbench.programs.program import Program


def content_digest(program: Program) -> str:
    """The same for Programs with the same numbers, whatever file they came from."""
    digest = hashlib.sha256(repr((program.cones, program.offset, program.c.size)).encode())
    parts = [program.c, program.b]
    for matrix in (program.A, program.P):
        if matrix is not None:
            parts += [matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data]
    for part in parts:
        digest.update(part.tobytes())
    return digest.hexdigest()
