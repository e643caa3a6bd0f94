"""The condition numbers of a Program's matrices, and what is badly scaled in it."""

import numpy as np
from scipy import sparse

from bernbench.judging.condition_numbers import TRUSTED, Conditioning, from_inverse
from bernbench.judging.programs.known import KnownOptimum, known_for
from bernbench.judging.programs.reference import ProgramReference
from bernbench.judging.sizes import Optimal, binding_rows
from bernbench.numerics.arithmetic import EPS, Floats, inverse_of, matmul, precision, to_arb
from bernbench.programs.program import Program
from bernbench.programs.rewriting import REWRITES

_MOST_DENSE, _MOST_EXACT = 2000, 200
"""The smaller side of a matrix whose SVD, or whose extended-precision inverse, takes seconds."""
_MOST_ENTRIES = 5e7
"""400 MB as a dense matrix."""
_BITS, _SINGULAR = 1024, 1e100
"""At this precision, a condition number beyond the second is that of a singular matrix."""


def program_conditioning(program: Program, reference: ProgramReference | None) -> Conditioning:
    """As ``bb.conditioning`` describes."""
    known = known_for(program, reference)
    changes = {name: rewrite(program) for name, rewrite in REWRITES.items()}
    return Conditioning(
        objective=None if program.P is None else _condition(program.P),
        constraints=_condition(program.A),
        basis_change=None,
        kkt=_of_kkt(program, known),
        nonconvex=not known.convex,
        advice=tuple(f"{name}: {found.change}" for name, found in changes.items() if found),
    )


def _of_kkt(program: Program, known: KnownOptimum) -> float | None:
    if not known.x or not program.cones.kinds <= {"zero", "nonneg"}:
        return None
    rows = program.A.tocsr()[binding_rows(program, Optimal(np.array(known.x), known.tolerance))]
    P = sparse.csc_matrix((program.c.size,) * 2) if program.P is None else program.P
    return _condition(sparse.bmat([[P, rows.T], [rows, None]]))


def _condition(matrix: sparse.spmatrix) -> float | None:
    """The largest singular value over the smallest that is not 0. None if it is empty or too large.

    In a singular matrix, or a large one, those within the SVD's rounding count as 0.
    """
    rows, columns = (np.unique(indices) for indices in matrix.nonzero())
    if (
        not 0 < min(rows.size, columns.size) <= _MOST_DENSE
        or rows.size * columns.size > _MOST_ENTRIES
    ):
        return None
    dense = matrix.tocsr()[rows][:, columns].toarray()
    values = np.linalg.svd(dense, compute_uv=False)
    if values[0] > TRUSTED * values[-1] and values.size <= _MOST_EXACT:
        exact = _by_pseudoinverse(dense if rows.size >= columns.size else dense.T)
        if exact < _SINGULAR:
            return exact
    return float(values[0] / values[values > max(dense.shape) * EPS * values[0]][-1])


def _by_pseudoinverse(tall: Floats) -> float:
    with precision(_BITS):
        exact = to_arb(tall)
        try:
            return from_inverse(
                tall, matmul(inverse_of(matmul(exact.T, exact)), exact.T).astype(float)
            )
        except ZeroDivisionError:
            return np.inf
