"""The matrix of Newton's equations, with the curved cones' rows rotated as ``cones.family`` says.

    [P     0     (TA)ᵀ]    x
    [0     0     Uᵀ   ]    the cones' auxiliary variables
    [TA    U     0    ]    the rotated y

T and U change at each step, but their pattern does not. A QP has neither, and keeps its matrix.
"""

import numpy as np
from scipy import sparse

from bernbench.judging.programs.reference.sparse.cones.family import Linearised
from bernbench.judging.programs.reference.sparse.exact import Move
from bernbench.judging.programs.reference.sparse.scaling import Balanced
from bernbench.numerics.arithmetic import Array, Floats


class System:
    """The matrix, and where ``x``, ``y`` and the ``inequalities`` lie among its unknowns."""

    def __init__(self, data: Balanced) -> None:
        self._data, self.matrix = data, data.matrix
        self._auxiliary = sum(kind.pattern.auxiliary for kind, _ in data.cones.curved)
        count = data.variables + self._auxiliary
        self.x, self.y = slice(0, count), slice(count, None)
        self.inequalities = slice(count + data.equalities, None)
        if data.cones.curved:
            self._lay_out()

    def _rotation(self) -> tuple[Array, Array, int]:
        """The row and column of each entry of [T U], and the number of unknowns.

        Its rows are numbered as the unknowns, and its columns as y and then the auxiliaries.
        """
        data = self._data
        row = self.inequalities.start + data.cones.linear.stop
        auxiliary, rows, columns = data.constant.size - data.variables, [], []
        for kind, own in data.cones.curved:
            pattern, length = kind.pattern, kind.centre.size
            starts = data.equalities + own.start, auxiliary - length
            rows.append(row + pattern.rows)
            columns.append(pattern.columns + np.where(pattern.columns < length, *starts))
            row, auxiliary = row + pattern.height, auxiliary + pattern.auxiliary
        return np.concatenate(rows), np.concatenate(columns), row

    def _lay_out(self) -> None:
        """Find the pattern. Its entries are ``_fixed`` + ``_map`` @ the rotation's entries."""
        data = self._data
        rows, columns, size = self._rotation()
        A = data.matrix[data.y, data.x]
        terms = sparse.block_diag([A, sparse.eye(self._auxiliary)], format="csr")[columns].tocoo()
        P, linear = data.matrix[data.x, data.x].tocoo(), data.equalities + data.cones.linear.stop
        kept = A[:linear].tocoo()
        below = np.concatenate([kept.row + self.y.start, rows[terms.row]]).astype(np.int64)
        across = np.concatenate([kept.col, terms.col]).astype(np.int64)
        keys = [below * size + across, across * size + below, P.row * np.int64(size) + P.col]
        places, slots = np.unique(np.concatenate(keys), return_inverse=True)
        lower, upper, of_p = np.split(slots, [below.size, 2 * below.size])
        self._fixed = np.zeros(places.size)
        self._fixed[lower[: kept.nnz]] = self._fixed[upper[: kept.nnz]] = kept.data
        self._fixed[of_p] = P.data
        changing = np.append(lower[kept.nnz :], upper[kept.nnz :]), np.tile(terms.row, 2)
        self._map = sparse.csr_matrix((np.tile(terms.data, 2), changing), (places.size, rows.size))
        self.matrix = sparse.csr_matrix(
            (np.ones(places.size), np.divmod(places, size)), (size, size)
        )

    def update(self, cones: Linearised) -> None:
        """Write the entries for the cones at a point into ``matrix``."""
        if cones.entries.size:
            self.matrix.data[:] = self._fixed + self._map @ cones.entries

    def rotate(self, cones: Linearised, residual: Floats) -> Floats:
        """A residual of the optimality conditions, as one of this system."""
        data = self._data
        dual, equal, rest = np.split(residual, [data.y.start, data.inequalities.start])
        return np.concatenate([dual, np.zeros(self._auxiliary), equal, cones.rotate(rest)])

    def unrotate(self, cones: Linearised, step: Move) -> Move:
        """A solution of this system, as a step of the iterate."""
        ds, dy = cones.unrotate(step.s, step.v[self.inequalities])
        equal = step.v[self.y.start : self.inequalities.start]
        return Move(np.concatenate([step.v[self._data.x], equal, dy]), ds)
