"""A Program in units that bring its numbers near 1. Units are powers of two, so nothing rounds."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bernbench.judging.programs.reference.optimum import ROUNDING
from bernbench.judging.programs.reference.sizes import largest_in_rows, typical
from bernbench.judging.programs.reference.sparse.cones import Product
from bernbench.numerics.arithmetic import Array, Floats
from bernbench.programs.program import Program

_PASSES = 8
"""Each of these passes of Ruiz's equilibration halves the logarithm of the imbalance."""
_STRAY = 1e-9
"""Right-hand sides this far below the typical one are computed zeros, and set no unit."""


@dataclass(frozen=True)
class Balanced:
    """The optimality conditions  matrix·v + constant + (0, s) = 0  for v = (x, y).

    Here matrix = [P Aᵀ; A 0] and constant = (c, −b). The Program's own (x, y) is ``units``·v, and
    its objective is this one's divided by ``weight``.
    """

    matrix: sparse.csr_matrix
    constant: Floats
    offset: float
    variables: int
    equalities: int
    cones: Product
    units: Floats
    weight: float

    @property
    def x(self) -> slice:
        """Where x lies in v, and the dual residual among the residuals."""
        return slice(0, self.variables)

    @property
    def y(self) -> slice:
        """Where y lies in v, and the primal residual among the residuals."""
        return slice(self.variables, None)

    @property
    def inequalities(self) -> slice:
        """The part of ``y`` that belongs to the inequalities and the other cones."""
        return slice(self.variables + self.equalities, None)

    def without_stray_rows(self) -> "Balanced":
        """With each empty linear row that misses by a rounding made to hold. No x could mend it."""
        is_stray = (largest_in_rows(self.matrix) == 0) & (np.abs(self.constant) <= ROUNDING)
        is_stray[self.x] = is_stray[self.inequalities.start + self.cones.linear.stop :] = False
        return replace(self, constant=np.where(is_stray, 0.0, self.constant))


def powers_of_two(sizes: Floats | float) -> Floats:
    """The power of two at or below each size; 1 for a size of 0."""
    return np.where(np.greater(sizes, 0), np.ldexp(0.5, np.frexp(sizes)[1]), 1.0)


def balance(program: Program) -> Balanced:
    """Scaling a row, the objective or all variables by a power of two changes only the units."""
    count = program.c.size
    P = sparse.csr_matrix((count, count)) if program.P is None else program.P.tocsr()
    A = program.A.tocsr()
    cones, zero = Product(program.cones), program.cones.zero
    # The rows of a cone share one unit, so they count as one constraint.
    lengths = np.append(np.ones(zero, dtype=int), cones.sizes)
    constraint = np.repeat(np.arange(lengths.size), lengths)
    columns = _column_units(P, A, constraint)
    largest = _largest_by(constraint, largest_in_rows(A.multiply(columns)))[constraint]
    rows, is_empty = 1 / powers_of_two(largest), largest == 0
    size = powers_of_two(_size_of_x(program, P, cones, program.b * rows * ~is_empty, columns))
    columns, rows = columns * size, rows / size
    # A row with no entry holds or not by its sign. If not, it is measured as the others are.
    is_slack = is_empty & (program.b > 0)
    is_slack[:zero] = is_slack[zero + program.cones.nonneg :] = False
    rows[is_empty] = typical(rows[~is_empty]) or 1 / size
    rows[is_slack] = 1 / powers_of_two(program.b[is_slack])
    P = sparse.diags(columns) @ P @ sparse.diags(columns)
    A = sparse.diags(rows) @ A @ sparse.diags(columns)
    c = program.c * columns
    weight = float(1 / powers_of_two(typical(np.maximum(np.abs(c), largest_in_rows(P)))))
    return Balanced(
        sparse.bmat([[P * weight, A.T], [A, sparse.csr_matrix((len(rows),) * 2)]], format="csr"),
        np.concatenate([c * weight, -program.b * rows]),
        program.offset * weight,
        count,
        zero,
        cones,
        np.concatenate([columns, rows / weight]),
        weight,
    )


def _largest_by(labels: Array, values: Floats) -> Floats:
    """The largest of the values that have each label."""
    largest = np.zeros(labels.max(initial=-1) + 1)
    np.maximum.at(largest, labels, values)
    return largest


def _column_units(P: sparse.csr_matrix, A: sparse.csr_matrix, constraint: Array) -> Floats:
    """Ruiz's equilibration of constraints with several entries, and of the row √(P's diagonal).

    A bound on one variable can be scaled by itself, so it says nothing of that variable's units.
    """
    curvature = np.abs(P.diagonal())
    roots = np.sqrt(curvature / powers_of_two(curvature.max()))
    matrix = abs(sparse.vstack([A, sparse.csr_matrix(roots)])).tocoo()
    rows = np.append(constraint, constraint.size)[matrix.row]
    is_kept = (np.bincount(rows)[rows] > 1) | (rows == constraint.size)
    rows, columns, entries = rows[is_kept], matrix.col[is_kept], matrix.data[is_kept]
    entries = entries / powers_of_two(_largest_by(rows, entries))[rows]
    units = np.ones(A.shape[1])
    for _ in range(_PASSES):
        in_rows, in_columns = _largest_by(rows, entries), np.zeros(units.size)
        np.maximum.at(in_columns, columns, entries)
        in_rows[in_rows == 0] = in_columns[in_columns == 0] = 1.0
        entries = entries / np.sqrt(in_rows[rows] * in_columns[columns])
        units /= np.sqrt(in_columns)
    return powers_of_two(units)


def _size_of_x(
    program: Program, P: sparse.csr_matrix, cones: Product, b: Floats, columns: Floats
) -> float:
    """How far the rows push x from 0; or else a typical right-hand side, or the pull of c on x."""
    equal, rest = np.split(b, [program.cones.zero])
    with np.errstate(all="ignore"):
        pushed = np.append(np.abs(equal), cones.distances(rest)).max(initial=0)
    if pushed > _STRAY * typical(b):
        return float(pushed)
    curvature = P.diagonal() * columns
    pulled = typical(program.c[curvature != 0] / curvature[curvature != 0])
    return min(filter(None, (typical(b), pulled)), default=0.0)
