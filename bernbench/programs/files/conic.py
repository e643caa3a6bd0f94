"""A Program with a linear objective and plain matrix entries, as SDPA and CBF files want it.

Every step copies or doubles numbers, so nothing is rounded. New variables come after the Program's.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bernbench.errors import Unsupported
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.files.text import over_root_two
from bernbench.programs.program import Program, triangle

CONSTANT = -1
MAX_COUPLED = 2000
"""The most variables that P may couple: they become one dense semidefinite block."""
MAX_EXACT = 300
"""Up to this order, a P that is singular to rounding is tested in rational arithmetic."""


class Term(NamedTuple):
    """A term of a block. Vectors have column = row, and matrices row ≥ column."""

    variable: int
    row: int
    column: int
    numeral: str


class ConeBlock(NamedTuple):
    """Constant + Σ terms lies in a cone: one of a Program's, or "rotated" (2uv ≥ w²)."""

    kind: str
    size: int
    entries: list[Term]


@dataclass
class BlockProgram:
    """min costᵀx + offset over the blocks, with a clause for each change made to the Program."""

    cost: list[float]
    blocks: list[ConeBlock]
    changes: list[str]

    def variable(self, cost: float) -> int:
        self.cost.append(cost)
        return len(self.cost) - 1

    def comments(self, program: Program, mark: str) -> list[str]:
        """The head of the file, with the way back."""
        notes = [f"Reformulated: {change}." for change in self.changes]
        if len(self.cost) > program.c.size:
            notes.append(f"The first {program.c.size} variables are those of the original program.")
        return [f"{mark} {note}" for note in notes]


def conic_form(program: Program, name: str) -> BlockProgram:
    """``program`` for a file of the format ``name``."""
    form = BlockProgram(program.c.tolist(), list(_blocks(program)), [])
    if program.P is not None and program.P.count_nonzero():
        form.changes.append("the quadratic objective is bounded by new variables in cones")
        for variables in _coupled(program.P):
            _add_epigraph(form, variables.tolist(), _convex_part(program.P, variables, name))
    return form


def _blocks(program: Program) -> Iterator[ConeBlock]:
    terms = sparse.hstack([sparse.csc_matrix(program.b[:, None]), -program.A], format="csr")
    terms.eliminate_zeros()
    for kind, size, rows in program.cones.blocks():
        part = terms[rows].tocoo()
        row = column = part.row
        if kind == "psd":
            row, column = (index[part.row] for index in triangle(size)[:2])
        listed = zip(*(a.tolist() for a in (part.col - 1, row, column, part.data)), strict=True)
        entries = [Term(k, i, j, repr(v) if i == j else over_root_two(v)) for k, i, j, v in listed]
        yield ConeBlock(kind, size, entries)


def _coupled(P: sparse.csc_matrix) -> list[np.ndarray]:
    """The variables of each diagonal block of P that is not zero."""
    pattern = sparse.csc_matrix(P != 0)
    used = np.flatnonzero(np.diff(pattern.indptr))
    labels = connected_components(pattern, directed=False)[1][used]
    order = np.argsort(labels, kind="stable")
    return np.split(used[order], np.flatnonzero(np.diff(labels[order])) + 1)


def _convex_part(P: sparse.csc_matrix, variables: np.ndarray, name: str) -> Floats:
    if variables.size > MAX_COUPLED:
        fault = f"P couples {variables.size} variables, above the limit of {MAX_COUPLED}"
    elif _is_semidefinite(part := P[:, variables][variables].toarray()):
        return np.asarray(part)
    else:
        fault = "P, as rounded to float64, is not positive semidefinite"
    raise Unsupported(
        f"{name} files hold a quadratic objective only as a cone, and {fault}. Write .qps or .npz, "
        "or formulate with objective='norm' or 'least-squares'."
    )


def _is_semidefinite(matrix: Floats) -> bool:
    order, diagonal = len(matrix), np.diag(matrix)
    if (diagonal <= 0).any():  # No row is zero.
        return False
    root = np.sqrt(diagonal)
    values = np.linalg.eigvalsh(matrix / root / root[:, None])
    noise = 4 * order * np.finfo(float).eps * values[-1]
    if abs(values[0]) > noise or order > MAX_EXACT:
        return bool(values[0] >= -noise)
    # The roots of det(t + P) are real, so none is positive just if no coefficient is negative.
    negated = [fmpq(*(-value).as_integer_ratio()) for value in matrix.ravel().tolist()]
    return all(term >= 0 for term in fmpq_mat(order, order, negated).charpoly().coeffs())


def _add_epigraph(form: BlockProgram, variables: list[int], P: Floats) -> None:
    """½xᵀPx ≤ t just if [[P, Px], [xᵀP, 2t]] is semidefinite. No factor of P is needed."""
    order = len(variables)
    if order == 1:
        bound = form.variable(float(P[0, 0]))
        terms = enumerate([bound, CONSTANT, variables[0]])
        form.blocks.append(ConeBlock("rotated", 3, [Term(k, i, i, "1.0") for i, k in terms]))
        return
    entries = [Term(form.variable(1.0), order, order, "2.0")]
    for i, j in np.argwhere(P).tolist():
        numeral = repr(float(P[i, j]))
        entries.append(Term(variables[j], order, i, numeral))
        if i >= j:
            entries.append(Term(CONSTANT, i, j, numeral))
    form.blocks.append(ConeBlock("psd", order + 1, entries))
