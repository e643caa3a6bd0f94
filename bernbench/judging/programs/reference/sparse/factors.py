"""Sparse factorisations of a symmetric matrix with a changing diagonal, and what they cost."""

from collections.abc import Callable

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu, splu

from bernbench.errors import Uncertified
from bernbench.judging.programs.reference.clock import Clock
from bernbench.numerics.arithmetic import Array, Floats

Solve = Callable[[Floats], Floats]

MAX_FACTOR = 100_000_000
"""Entries of the triangular factor. With pivoting and copies they take some 4 GB."""
_OPERATIONS_A_SECOND = 1e10
"""More than one core does in a sparse factorisation, so that no refusal for time is a mistake."""
_LEAST_FACTORISATIONS = 5
_SUPERNODAL = 1e9
"""From this many operations on, SuperLU's dense blocks make it quicker than QDLDL."""
_LAST_RESORT = 1e-30
"""A row that is scaled by this is the pivot only where there is no other."""
_NO_PIVOTING = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class Factoriser:
    """Factorises matrix + diag(d) for one d after another, in one order that keeps it sparse.

    The matrix's entries may be written to between factorisations, if its pattern stays.
    Raises Uncertified at once if the factor would be too large, or take too long.
    """

    def __init__(self, matrix: sparse.csr_matrix, clock: Clock) -> None:
        self._matrix, self._clock = matrix, clock
        matrix.sum_duplicates()
        # The upper triangle, where each entry is its place in matrix.data, counted from 1.
        places = sparse.csr_matrix(
            (np.arange(1.0, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape
        )
        self._upper = sparse.csc_matrix(sparse.triu(places, 1) - sparse.eye(matrix.shape[0]))
        self._upper.sort_indices()
        self._places = np.maximum(self._upper.data, 0).astype(np.intp)
        self._qdldl: qdldl.Solver | None = None
        self._order: Array | None = None
        _require_affordable(matrix, clock)

    def unpivoted(self, diagonal: Floats) -> Solve:
        """By LDLᵀ. Raises RuntimeError on a pivot of 0."""
        self._clock.check()
        if (order := self._order) is not None:
            permuted = self._with(diagonal)[order][:, order]
            factors, back = splu(permuted, "NATURAL", **_NO_PIVOTING), np.argsort(order)
            return lambda rhs: factors.solve(rhs[order])[back]
        self._fill_upper(diagonal)
        if self._qdldl is not None:
            self._qdldl.update(self._upper, upper=True)
            return self._qdldl.solve
        self._qdldl = qdldl.Solver(self._upper, upper=True)
        lower, _, order = self._qdldl.factors()
        if _operations(np.diff(lower.indptr)) > _SUPERNODAL:
            self._order = order
        return self._qdldl.solve

    def pivoted(self, diagonal: Floats, scales: Floats) -> Solve:
        """By LU, with the pivots that suit diag(scales)·(matrix + diagonal)·diag(scales)."""
        self._clock.check()
        # A nearly full row that became a pivot early would fill the whole factor.
        of_rows = np.where(_is_sparse(self._matrix), scales, scales * _LAST_RESORT)
        scaled = sparse.diags(of_rows) @ self._with(diagonal) @ sparse.diags(scales)
        factors = splu(sparse.csc_matrix(scaled))
        return lambda rhs: scales * factors.solve(of_rows * rhs)

    def is_positive_definite(self, diagonal: Floats) -> bool:
        """Whether Cholesky's method runs to its end in float64."""
        self._clock.check()
        self._fill_upper(diagonal)
        try:
            return bool((qdldl.Solver(self._upper, upper=True).factors()[1] > 0).all())
        except RuntimeError:
            return False

    def _fill_upper(self, diagonal: Floats) -> None:
        self._upper.data[:] = np.append(0.0, self._matrix.data)[self._places]
        self._upper.data[self._upper.indptr[1:] - 1] = self._matrix.diagonal() + diagonal

    def _with(self, diagonal: Floats) -> sparse.csc_matrix:
        return sparse.csc_matrix(self._matrix + sparse.diags(diagonal))


def _is_sparse(matrix: sparse.csr_matrix) -> Array:
    """False for the rows that are nearly full, by the rule of the AMD ordering."""
    return np.diff(matrix.indptr) <= 10 * np.sqrt(matrix.shape[0])


def _operations(counts: Array) -> float:
    """Of a factorisation whose columns have these numbers of entries."""
    return float(np.square(counts, dtype=float).sum())


def _require_affordable(matrix: sparse.csr_matrix, clock: Clock) -> None:
    """A factorisation cannot be interrupted, so its cost is found first, from the pattern alone."""
    size = matrix.shape[0]
    if size**3 / 3 <= _SUPERNODAL * 10:
        return
    # The orderings leave nearly full rows to the end, where each adds one entry to every column.
    is_sparse = _is_sparse(matrix)
    full_rows = int(size - is_sparse.sum())
    pattern = sparse.csr_matrix(matrix[is_sparse][:, is_sparse] != 0)
    counts = _within_envelope(pattern)
    if _operations(counts + full_rows) > _SUPERNODAL * 10:
        counts = min(counts, _after_ordering(pattern, "COLAMD", clock), key=np.sum)
    try:
        _require_room(counts, full_rows, clock)
    except TimeoutError:
        # This order is better, but can take minutes to find where the factor is large.
        _require_room(_after_ordering(pattern, "MMD_AT_PLUS_A", clock), full_rows, clock)


def _require_room(counts: Array, full_rows: int, clock: Clock) -> None:
    """Raise unless there are memory and time for a factor with these column counts."""
    counts = np.append(counts + full_rows, np.arange(full_rows))
    if counts.sum() > MAX_FACTOR:
        raise Uncertified(
            "This Program is too large for the reference: the factor of its optimality "
            f"conditions has over {MAX_FACTOR:,} entries."
        )
    clock.check(_LEAST_FACTORISATIONS * _operations(counts) / _OPERATIONS_A_SECOND)


def _within_envelope(pattern: sparse.csr_matrix) -> Array:
    """Column counts in a banded order. They are quick to find, and seldom the least."""
    if not pattern.nnz:
        return np.zeros(pattern.shape[0], dtype=int)
    place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    entries, first = pattern.tocoo(), np.arange(len(place))
    np.minimum.at(first, place[entries.row], place[entries.col])
    return np.cumsum(np.bincount(first, minlength=len(first)) - 1)


def _after_ordering(pattern: sparse.csr_matrix, ordering: str, clock: Clock) -> Array:
    """Column counts in one of SuperLU's orders, as far as they stay within MAX_FACTOR."""
    size = pattern.shape[0]
    # SciPy gives its ordering only with a factorisation. This one drops all but the diagonal.
    dominant = sparse.csc_matrix(pattern.astype(float) + float(size) * sparse.eye(size))
    rough = spilu(dominant, 1.0, 1.0, permc_spec=ordering, **_NO_PIVOTING)
    order = np.argsort(rough.perm_c)
    upper = sparse.triu(pattern[order][:, order], 1, format="csr")
    # A column's entries are its own and those of the columns whose first entry is in its row.
    handed_on: dict[int, set[int]] = {}
    counts, total = np.zeros(size, dtype=int), 0
    for column, own in enumerate(np.split(upper.indices, upper.indptr[1:-1])):
        entries = handed_on.pop(column, set())
        entries.update(own.tolist())
        entries.discard(column)
        counts[column] = len(entries)
        total += len(entries)
        # These entries form a full triangle further on.
        if total + len(entries) ** 2 // 2 > MAX_FACTOR:
            counts[column] = MAX_FACTOR + 1
            break
        if entries:
            clock.check()
            parent = min(entries)
            smaller, larger = sorted((entries, handed_on.get(parent, set())), key=len)
            larger |= smaller
            handed_on[parent] = larger
    return counts
