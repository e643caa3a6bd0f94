"""The Newton system of ``path``, in the variables that Nesterov and Todd's scaling gives.

    (BBᵀ + δI)·dy − Gᵀ·dX = −residual,   dX + G·dy = h.

Block by block, G·y = Uᵀ diag(y) U for a table U of scaled values, with a row for each point. The
blocks of one order are a family, and are worked on together: a table has the shape
(sides, blocks, points, order), and a matrix (sides, blocks, order, order).
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from bernbench.numerics.arithmetic import Array, Floats
from bernbench.programs.program import triangle

_PANEL = 16
"""Columns in a panel of the blocked QR factorisation."""

_REFINEMENTS = 2
"""Each gains the digits that the condition number of I + CᵀC leaves, which is eight or more."""

_triangle = lru_cache(maxsize=64)(triangle)


def transposed(matrices: Array) -> Floats:
    return matrices.swapaxes(-1, -2)


def moment_matrices(table: Floats, y: Floats) -> Floats:
    """G·y for one family."""
    return transposed(table) @ (table * y[:, None, :, None])


def damped(maps: Floats, delta: float) -> Floats:
    """The triangle T with TᵀT = BBᵀ + δI, for B = ``maps`` of shape (sides, points, unknowns)."""
    stacked = np.concatenate(list(maps)).T
    return _QR(np.vstack([stacked, delta**0.5 * np.eye(stacked.shape[1])])).triangle


class NormalEquations:
    """(GᵀG + TᵀT)·dy = Gᵀh − residual, where GᵀG is the sum of the entrywise squares of UUᵀ.

    That costs next to nothing, but has a condition number of about 1/μ. Raises LinAlgError if
    rounding has made the matrix indefinite.
    """

    def __init__(self, tables: list[Floats], coupling: Floats) -> None:
        self._tables = tables
        count, schur = tables[0].shape[2], coupling.T @ coupling
        for table in tables:
            for side, blocks in enumerate(table):
                own = slice(side * count, (side + 1) * count)
                for block in blocks:  # One at a time: in high dimension there are hundreds.
                    schur[own, own] += np.square(block @ block.T)
        self._factor, failed = lapack.dpotrf(schur.T, clean=False, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The normal equations are singular.")

    def _dy(self, residual: Floats, h: list[Floats]) -> Floats:
        pairs = zip(self._tables, h, strict=True)
        right = sum(np.einsum("sbpk,sbpk->sp", table @ part, table) for table, part in pairs)
        return lapack.dpotrs(self._factor, (right - residual).ravel())[0].reshape(residual.shape)

    def predict(self, residual: Floats, h: list[Floats]) -> list[Floats]:
        """G·dy alone, for each family."""
        dy = self._dy(residual, h)
        return [moment_matrices(table, dy) for table in self._tables]

    def solve(self, residual: Floats, h: list[Floats]) -> tuple[Floats, list[Floats], list[Floats]]:
        """dy, and for each family dX and G·dy."""
        dy = self._dy(residual, h)
        ds = [moment_matrices(table, dy) for table in self._tables]
        return dy, list(map(np.subtract, h, ds)), ds


class _QR:
    """Householder's factorisation of a matrix, which it overwrites with the reflections.

    A wide one is made square with rows of zeros.
    """

    def __init__(self, matrix: Floats) -> None:
        self._height, self._width = matrix.shape
        if self._height < self._width:
            matrix = np.pad(matrix, ((0, self._width - self._height), (0, 0)))
        panel = min(_PANEL, self._width)
        self._reflections, self._panels, _ = lapack.dgeqrt(panel, matrix, overwrite_a=True)
        self._top = np.asfortranarray(self._reflections[: self._width])

    @property
    def triangle(self) -> Floats:
        """R."""
        return np.triu(self._top)

    def reduce(self, vector: Floats) -> Floats:
        """Qᵀ·vector, for the tall Q."""
        found = lapack.dgemqrt(self._reflections, self._panels, self._padded(vector), trans="T")
        return found[0][: self._width, 0]

    def extend(self, vector: Floats) -> Floats:
        """Q·vector."""
        found = lapack.dgemqrt(self._reflections, self._panels, self._padded(vector))
        return found[0][: self._height, 0]

    def _padded(self, vector: Floats) -> Floats:
        column = np.zeros((len(self._reflections), 1))
        column[: len(vector), 0] = vector
        return column

    def solve(self, vector: Floats, trans: bool = False) -> Floats:
        """R⁻¹·vector, or R⁻ᵀ·vector."""
        return lapack.dtrtrs(self._top, vector, trans=int(trans))[0]


class OrthogonalFactors:
    """The same step from a QR factorisation of [G; T], which holds down to μ of about 1e-28."""

    def __init__(self, tables: list[Floats], coupling: Floats) -> None:
        self._tables = tables
        sides, _, count, _ = tables[0].shape
        self._triangles = [_triangle(table.shape[-1]) for table in tables]
        lengths = [
            table.shape[1] * len(t[0]) for table, t in zip(tables, self._triangles, strict=True)
        ]
        self._ends = np.cumsum(lengths)
        joint = np.zeros((2 * sides * count, sides * count), order="F")
        joint[sides * count :] = coupling
        # The sides meet only in T, so each is reduced to a triangle by itself.
        self._sides = []
        for side in range(sides):
            matrix, start = np.empty((count, self._ends[-1])), 0
            for table, (row, column, factor) in zip(tables, self._triangles, strict=True):
                for block in transposed(table[side]).copy():  # Whole rows are quicker to gather.
                    products = block[row]
                    products *= block[column]
                    products *= factor[:, None]
                    matrix[:, start : start + len(row)] = products.T
                    start += len(row)
            self._sides.append(_QR(matrix.T))
            own = slice(side * count, (side + 1) * count)
            joint[own, own] = self._sides[-1].triangle
        self._joint, self._free = _QR(joint), np.zeros(sides * count)

    def _reduced(self, residual: Floats, h: list[Floats]) -> tuple[Floats, Floats, Floats]:
        """dy, R·dy, and h as the rows of G have it."""
        packed = _packed(h, self._triangles)
        reduced = np.concatenate([*map(_QR.reduce, self._sides, packed), self._free])
        u = self._joint.reduce(reduced) - self._joint.solve(residual.ravel(), trans=True)
        return self._joint.solve(u).reshape(residual.shape), u, packed

    def predict(self, residual: Floats, h: list[Floats]) -> list[Floats]:
        """G·dy alone, for each family."""
        dy = self._reduced(residual, h)[0]
        return [moment_matrices(table, dy) for table in self._tables]

    def solve(self, residual: Floats, h: list[Floats]) -> tuple[Floats, list[Floats], list[Floats]]:
        """dy, and for each family dX and G·dy."""
        dy, u, packed = self._reduced(residual, h)
        # dX comes by way of Q and G·dy directly, so that each meets its own linear equation to
        # rounding. What they then miss of adding up to h only bends the path.
        back = self._joint.extend(u)[: dy.size].reshape(dy.shape)
        packed -= [*map(_QR.extend, self._sides, back)]
        dx = _unpacked(packed, h, self._triangles, self._ends)
        return dy, dx, [moment_matrices(table, dy) for table in self._tables]


class ByUnknowns:
    """The same step for many small sides, as a spline has, where dy outnumbers the unknowns.

    With [G; √δ] = QT on each side, u = T·dy solves (I + CCᵀ)u = Qᵀh − T⁻ᵀ·residual for C = T⁻ᵀB.
    That is done through I + CᵀC, which δ keeps well enough conditioned.
    """

    def __init__(self, tables: list[Floats], maps: Floats, delta: float) -> None:
        self._tables, self._triangles = tables, [_triangle(table.shape[-1]) for table in tables]
        sides, count, _ = maps.shape
        products = [
            (table[..., row] * table[..., column] * factor).swapaxes(1, 2).reshape(sides, count, -1)
            for table, (row, column, factor) in zip(tables, self._triangles, strict=True)
        ]
        self._ends = np.cumsum([part.shape[-1] for part in products])
        damping = np.broadcast_to(delta**0.5 * np.eye(count), (sides, count, count))
        basis, triangle = np.linalg.qr(transposed(np.concatenate([*products, damping], axis=2)))
        self._basis, self._inverse = basis[:, :-count], np.linalg.inv(triangle)
        self._coupled = (transposed(self._inverse) @ maps).reshape(sides * count, -1)
        normal = self._coupled.T @ self._coupled + np.eye(maps.shape[-1])
        self._factor = cho_factor(normal, check_finite=False)

    def _solved(self, right: Floats) -> Floats:
        coupled = self._coupled
        return right - coupled @ cho_solve(self._factor, right @ coupled, check_finite=False)

    def solve(self, residual: Floats, h: list[Floats]) -> tuple[Floats, list[Floats], list[Floats]]:
        """dy, and for each family dX and G·dy."""
        packed = _packed(h, self._triangles)
        right = (packed[:, None] @ self._basis - residual[:, None] @ self._inverse).ravel()
        u = self._solved(right)
        for _ in range(_REFINEMENTS):
            u += self._solved(right - u - self._coupled @ (u @ self._coupled))
        u = u.reshape(*residual.shape, 1)
        dy = (self._inverse @ u)[..., 0]
        dx = _unpacked(packed - (self._basis @ u)[..., 0], h, self._triangles, self._ends)
        return dy, dx, [moment_matrices(table, dy) for table in self._tables]

    def predict(self, residual: Floats, h: list[Floats]) -> list[Floats]:
        """G·dy alone, for each family."""
        return self.solve(residual, h)[2]


def _packed(matrices: list[Floats], triangles: list[Any]) -> Floats:
    """Each family's matrices as the rows of G have them."""
    parts = zip(matrices, triangles, strict=True)
    return np.hstack([(m[..., i, j] * factor).reshape(len(m), -1) for m, (i, j, factor) in parts])


def _unpacked(
    packed: Floats, like: list[Floats], triangles: list[Any], ends: Array
) -> list[Floats]:
    """The inverse of ``_packed``."""
    matrices = [np.empty_like(part) for part in like]
    pieces = np.split(packed, ends[:-1], axis=1)
    for full, piece, (row, column, factor) in zip(matrices, pieces, triangles, strict=True):
        full[..., row, column] = full[..., column, row] = (
            piece.reshape(*full.shape[:2], -1) / factor
        )
    return matrices
