"""Between a Program and lower ≤ Ax ≤ upper, which is the form of MPS and .mat files."""

from typing import Any

import numpy as np
from scipy import sparse

from bernbench.errors import InvalidProblem, Unsupported
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.files.text import require_symmetric_cones
from bernbench.programs.program import Cones, Names, Program

INFINITE = 9e19
"""A bound of this size is none. The sets write 1e20 or 1e30, some after adding a range to it."""


def from_ranges(
    P: Any,
    c: Floats,
    offset: float,
    A: Any,
    lower: Floats,
    upper: Floats,
    names: Names | None = None,
) -> Program:
    """The equalities, then each other row's upper and lower side, in the order of the rows.

    With ``names``, the last rows of A are the variables' bounds, and have no names of their own.
    """
    if not ((lower < INFINITE) & (upper > -INFINITE)).all():
        raise InvalidProblem("a bound is NaN, a lower one is +∞ or an upper one is −∞.")
    equal = np.flatnonzero(lower == upper)
    sides = np.column_stack([upper, -lower])
    row, side = np.nonzero((sides < INFINITE) & (lower != upper)[:, None])
    signs = np.concatenate([np.ones(equal.size), 1.0 - 2 * side])
    rows = sparse.csr_matrix(A)[np.concatenate([equal, row])]
    rows.data *= np.repeat(signs, np.diff(rows.indptr))
    rows.eliminate_zeros()
    b = np.concatenate([upper[equal], sides[row, side]]) + 0.0
    quadratic = P if P is not None and P.count_nonzero() else None
    if names is not None:
        ranges = [(name,) * 3 for name in names.rows]
        ranges += [(f"{name}.ub", f"{name}.lb", f"{name}.fixed") for name in names.variables]
        of_rows = [ranges[i][2] for i in equal] + [
            ranges[i][k] for i, k in zip(row, side, strict=True)
        ]
        names = Names(names.variables, tuple(of_rows))
    return Program(quadratic, c + 0.0, rows, b, Cones(equal.size, row.size), offset + 0.0, names)


def require_ranges(program: Program, name: str) -> tuple[str, ...]:
    """Refuse a Program whose rows are not all equalities and inequalities; list the changes."""
    require_symmetric_cones(program, name)
    cones = program.cones
    if any(size > 1 for size in (*cones.soc, *cones.psd)):
        raise Unsupported(
            f"{name} files hold no second-order or semidefinite cones. Write .cbf, .dat-s or .npz."
        )
    if np.abs(program.b).max(initial=0) >= INFINITE:
        raise Unsupported(
            f"{name} files take a right-hand side of {INFINITE:g} or more for infinity, and b has "
            "one. Scale that row, or write .cbf, .dat-s or .npz."
        )
    return ("each cone of one row is an inequality",) if cones.soc or cones.psd else ()
