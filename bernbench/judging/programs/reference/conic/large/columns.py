"""The scaled constraint matrix BG and its Schur complement GᵀBᵀBG in float64, for a sparse G.

Column j of a semidefinite block is a matrix Fⱼ, which B takes to BFⱼBᵀ. As Fujisawa, Kojima and
Nakata observed, that needs only the few columns of B in whose rows Fⱼ has entries.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.cones import (
    Orthant,
    ProductCone,
    SecondOrder,
    Semidefinite,
)
from bernbench.numerics.arithmetic import Array, Floats

CHUNK = 2**19
"""Columns are scaled so many entries at a time, which stay in the processor's cache."""
_DENSE = 0.05
"""With a greater share of its entries filled, a matrix multiplies faster in BLAS than as sparse."""


def _for_products(matrix: sparse.spmatrix) -> Any:
    is_dense = matrix.nnz > _DENSE * matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if is_dense else sparse.csr_array(matrix)


def _written_out(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


class _VectorColumns:
    """The rows of G in a stack of inequalities or of second-order cones."""

    def __init__(self, stack: Orthant | SecondOrder, G: sparse.csr_matrix) -> None:
        self._stack, self._G = stack, _for_products(G)

    def add_schur(self, schur: Floats, scaling: Any, clock: Clock) -> None:
        G = self._G
        if isinstance(self._stack, Orthant):
            schur += _written_out(G.T @ (sparse.diags_array(scaling.ravel() ** 2) @ G))
            return
        # BᵀB = Q(p) = 2ppᵀ − det(p)·J, for p = w ∘ w.
        (w,), signs = scaling, 2 * self._stack.identity - 1
        p, det = self._stack.times(w, w), (w**2 @ signs) ** 2
        by_cone = (p.ravel(), np.arange(p.size), np.arange(0, p.size + 1, p.shape[1]))
        along = _for_products(sparse.csr_array(sparse.csr_array(by_cone) @ G))
        schur += 2 * _written_out(along.T @ along)
        schur -= _written_out(G.T @ (sparse.diags_array(np.outer(det, signs).ravel()) @ G))

    def scaled(self, scaling: Any, clock: Clock) -> Iterator[tuple[Array, Floats]]:
        rows, count = self._G.shape
        for chunk in np.array_split(np.arange(count), min(count, 1 + rows * count // CHUNK)):
            columns = _written_out(self._G[:, chunk]).T
            stacked = columns.reshape(len(chunk), -1, len(self._stack.identity))
            yield chunk, self._stack.apply(scaling, stacked).reshape(len(chunk), -1)


class _Pieces(NamedTuple):
    """Matrices Fⱼ, each cut down to its ``support``: the rows in which it has entries."""

    columns: Array
    blocks: Array
    support: Array
    where: tuple[Array, Array, Array]
    values: Floats

    def congruent(self, scaling: Floats) -> Floats:
        """BFⱼBᵀ for each."""
        count, width = self.support.shape
        small, (piece, row, column) = np.zeros((count, width, width)), self.where
        small[piece, row, column] = small[piece, column, row] = self.values
        part = scaling[self.blocks[:, None], :, self.support]
        return part.mT @ (small @ part)


def _pieces(stack: Semidefinite, G: sparse.spmatrix) -> Iterator[_Pieces]:
    """G's matrices, grouped by the size of their support, which is rounded up to a power of two."""
    order, (rows, columns, values) = stack.order, sparse.find(G)
    blocks, position = np.divmod(rows.astype(np.int64), len(stack.identity))
    values = values / stack.factor[position]
    names, piece = np.unique(blocks * G.shape[1] + columns, return_inverse=True)
    ends = np.array([stack.row[position], stack.column[position]])
    is_used = np.zeros((len(names), order), dtype=bool)
    is_used[piece, ends] = True
    places = (is_used.cumsum(axis=1) - 1)[piece, ends]
    supports = np.argsort(~is_used, axis=1, kind="stable")
    widths = np.minimum(2 ** np.ceil(np.log2(is_used.sum(axis=1))).astype(int), order)
    for width in np.unique(widths):
        members, own = np.flatnonzero(widths == width), widths[piece] == width
        where = np.searchsorted(members, piece[own]), places[0, own], places[1, own]
        block, column = np.divmod(names[members], G.shape[1])
        yield _Pieces(column, block, supports[members, :width], where, values[own])


class _MatrixColumns:
    """The rows of G in a stack of semidefinite cones."""

    def __init__(self, stack: Semidefinite, G: sparse.csr_matrix) -> None:
        self._stack, self._G = stack, sparse.csc_matrix(G)
        self._count, length = G.shape[0] // len(stack.identity), len(stack.identity)
        entries = np.diff(self._G.indptr)
        self._seen = np.flatnonzero(entries)
        # Between columns of one entry each, the Schur complement has a closed form.
        is_single = (entries == 1) & (self._count == 1)
        self._singles = np.flatnonzero(is_single)
        self._others = self._chunks(np.flatnonzero((entries > 0) & ~is_single))
        self._used = np.unique(self._G.indices % length)
        used_rows = (length * np.arange(self._count)[:, None] + self._used).ravel()
        self._across = _for_products(G[used_rows].T)

    def _chunks(self, columns: Array) -> list[tuple[Array, list[_Pieces]]]:
        size = max(1, CHUNK // (self._count * self._stack.order**2))
        chunks = [columns[start : start + size] for start in range(0, len(columns), size)]
        return [(chunk, list(_pieces(self._stack, self._G[:, chunk]))) for chunk in chunks]

    @cached_property
    def _all(self) -> list[tuple[Array, list[_Pieces]]]:
        return self._chunks(self._seen) if self._singles.size else self._others

    def _congruent(
        self, chunks: list[tuple[Array, list[_Pieces]]], by: Floats, positions: Array, clock: Clock
    ) -> Iterator[tuple[Array, Floats]]:
        """Each chunk's columns under X ↦ by·X·byᵀ, at ``positions`` of each block."""
        stack = self._stack
        flat, factor = (stack.row * stack.order + stack.column)[positions], stack.factor[positions]
        for chunk, groups in chunks:
            clock.check()
            scaled = np.zeros((len(chunk), self._count, len(positions)))
            for pieces in groups:
                full = pieces.congruent(by).reshape(len(pieces.blocks), -1)
                scaled[pieces.columns, pieces.blocks] = full.take(flat, axis=1) * factor
            yield chunk, scaled.reshape(len(chunk), -1)

    def add_schur(self, schur: Floats, scaling: Floats, clock: Clock) -> None:
        square, singles = scaling.mT @ scaling, self._singles
        for chunk, scaled in self._congruent(self._others, square, self._used, clock):
            products = self._across @ scaled.T
            schur[chunk] += products.T
            schur[np.ix_(singles, chunk)] += products[singles]
        if not singles.size:
            return
        first = self._G.indptr[singles]
        position = self._G.indices[first]
        row, column = self._stack.row[position], self._stack.column[position]
        weights = self._G.data[first] * self._stack.factor[position] / np.sqrt(2)
        by_row, by_column = square[0][:, row] * weights, square[0][:, column]
        size = max(1, CHUNK // len(singles))
        for start in range(0, len(singles), size):
            own = slice(start, start + size)
            i, j = row[own], column[own]
            products = by_row[i] * by_column[j] + by_row[j] * by_column[i]
            schur[np.ix_(singles[own], singles)] += products * weights[own, None]

    def scaled(self, scaling: Floats, clock: Clock) -> Iterator[tuple[Array, Floats]]:
        return self._congruent(self._all, scaling, np.arange(len(self._stack.identity)), clock)


class ScaledColumns:
    """A sparse G, laid out for scaling."""

    def __init__(self, G: sparse.csr_matrix, cone: ProductCone, clock: Clock) -> None:
        self.shape, self._clock = G.shape, clock
        self._parts: list[Any] = []
        for stack, rows in cone.stacks:
            kind: Any = _MatrixColumns if isinstance(stack, Semidefinite) else _VectorColumns
            self._parts.append((kind(stack, G[rows.ravel()]), rows.size))

    def add_schur(self, schur: Floats, scaling: list[Any]) -> None:
        """Add GᵀBᵀBG to ``schur``."""
        for (part, _), own in zip(self._parts, scaling, strict=True):
            part.add_schur(schur, own, self._clock)

    def write_scaled(self, out: Floats, scaling: list[Any]) -> None:
        """Write BG, with its rows in any order, over the first rows of the zeros in ``out``."""
        start = 0
        for (part, rows), own in zip(self._parts, scaling, strict=True):
            for chunk, scaled in part.scaled(own, self._clock):
                out.T[chunk, start : start + rows] = scaled
            start += rows
