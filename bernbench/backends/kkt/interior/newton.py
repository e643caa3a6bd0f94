"""The Newton system of ``path``, in the variables that Nesterov and Todd's scaling gives.

    FᵀF·dw − Bᵀdy = −dual,   B·dw + δ·dy − Gᵀ·dX = −residual,   dX + G·dy = h.

On each side [G; √δ] = QT, with T triangular. For C = T⁻ᵀB and g = Qᵀh − T⁻ᵀ·residual that leaves

    (FᵀF + CᵀC)·dw = Cᵀg − dual,   T·dy = g − C·dw.

F is never inverted, so the limits can hold q where data leave it loose.

Block by block, G·y = Uᵀ diag(y) U for a table U of scaled values, with a row for each point. The
blocks of one order are a family, and are worked on together: a table has the shape
(sides, blocks, points, order), and a matrix (sides, blocks, order, order).
"""

from contextlib import suppress
from itertools import chain

import numpy as np
from scipy.linalg import blas, lapack

from bernbench.caches import cached
from bernbench.numerics.arithmetic import EPS, Array, Floats
from bernbench.programs.program import triangle

_PANEL = 16
"""Columns in a panel of the blocked QR factorisation."""
_FEW_SIDES = 12
"""More sides than this are a spline's small pieces, and are factorised in one batch."""
_LEAST_RCOND = 1e-6
"""A Cholesky factor with a condition number below the inverse of this keeps four digits of dw."""
_SHIFT = 8 * EPS
"""Raising the diagonal of GᵀG by this share keeps it positive definite despite its rounding."""

_triangle = cached(64)(triangle)


def transposed(matrices: Array) -> Floats:
    return matrices.swapaxes(-1, -2)


def moment_matrices(table: Floats, y: Floats) -> Floats:
    """G·y for one family."""
    return transposed(table) @ (table * y[:, None, :, None])


class ScaledNewton:
    """The system, factorised. B = ``maps`` has the shape (sides, points, unknowns).

    Unless it is to be ``exact``, T may come from the normal equations.
    """

    def __init__(
        self, tables: list[Floats], maps: Floats, factor: Floats, delta: float, exact: bool
    ) -> None:
        self._tables = tables
        sides: _Cholesky | _Reflections | _Batch | None = None
        if len(maps) > _FEW_SIDES:
            sides = _Batch(tables, delta)
        elif not exact:
            with suppress(np.linalg.LinAlgError):
                sides = _Cholesky(tables, delta)
        self._sides = sides or _Reflections(tables, delta)
        self._coupling = np.concatenate(self._sides.divided(maps, trans=True))
        self._triangle = _joint_triangle(self._coupling, factor)

    def unsettled(self, dual: Floats) -> Floats:
        """K⁻ᵀ·dual for KᵀK = FᵀF + CᵀC. Its norm bounds how far that residual moves Fw."""
        return lapack.dtrtrs(self._triangle, dual, trans=1)[0] if dual.size else dual

    def solve(
        self, residual: Floats, dual: Floats, h: list[Floats], *, predicting: bool = False
    ) -> tuple[Floats, Floats, list[Floats], list[Floats]]:
        """dw, dy, and for each family G·dy and dX. A predictor needs no dX."""
        sides = self._sides
        g = sides.reduce(h) - sides.divided(residual[..., None], trans=True)[..., 0]
        dw = self.unsettled(g.ravel() @ self._coupling - dual)
        dw = lapack.dtrtrs(self._triangle, dw)[0] if dw.size else dw
        v = g - (self._coupling @ dw).reshape(g.shape)
        dy = sides.divided(v[..., None], trans=False)[..., 0]
        ds = [moment_matrices(table, dy) for table in self._tables]
        if predicting or isinstance(sides, _Cholesky):
            return dw, dy, ds, list(map(np.subtract, h, ds))
        # dX comes by way of Q and G·dy directly, so that each meets its own linear equation to
        # rounding. What they then miss of adding up to h only bends the path.
        return dw, dy, ds, _unpacked(_packed(h) - sides.extend(v), h)


def _joint_triangle(coupling: Floats, factor: Floats) -> Floats:
    """The K with KᵀK = CᵀC + FᵀF: Cholesky's if that keeps enough digits, or else a QR's."""
    if not factor.size:
        return factor
    found, failed = lapack.dpotrf(coupling.T @ coupling + factor.T @ factor)
    if failed or lapack.dtrcon(found / np.linalg.norm(found, axis=0))[0] < _LEAST_RCOND:
        return _QR(np.vstack([coupling, factor])).triangle
    return found


class _Triangles:
    """Each side's T, for a few large sides."""

    triangles: list[Floats]

    def divided(self, columns: Floats, trans: bool) -> Floats:
        """T⁻¹·columns or T⁻ᵀ·columns on each side."""
        pairs = zip(self.triangles, columns, strict=True)
        return np.array([blas.dtrsm(1.0, own, part, trans_a=trans) for own, part in pairs])


class _Cholesky(_Triangles):
    """T from GᵀG + δI, where GᵀG is the sum of the entrywise squares of UUᵀ.

    That costs next to nothing, but has a condition number of about 1/μδ. Raises LinAlgError if
    rounding has made the matrix indefinite.
    """

    def __init__(self, tables: list[Floats], delta: float) -> None:
        self._tables, self.triangles = tables, []
        for families in zip(*tables, strict=True):
            normal = np.zeros((tables[0].shape[2],) * 2)
            for block in chain(*families):  # One at a time: in high dimension there are hundreds.
                normal += np.square(block @ block.T)
            normal.flat[:: len(normal) + 1] += delta + _SHIFT * normal.diagonal()
            self.triangles.append(transposed(np.linalg.cholesky(normal)))

    def reduce(self, h: list[Floats]) -> Floats:
        """Qᵀh, which is T⁻ᵀGᵀh."""
        pairs = zip(self._tables, h, strict=True)
        right = sum(np.einsum("sbpk,sbpk->sp", table @ part, table) for table, part in pairs)
        return self.divided(np.expand_dims(right, -1), trans=True)[..., 0]


class _Reflections(_Triangles):
    """T and Q by Householder's method, which holds down to μ of about 1e-28."""

    def __init__(self, tables: list[Floats], delta: float) -> None:
        count = tables[0].shape[2]
        self._length = sum(table.shape[1] * len(_triangle(table.shape[-1])[0]) for table in tables)
        self._factors = []
        for families in zip(*tables, strict=True):
            matrix, start = np.empty((count, self._length + count)), 0
            for blocks in families:
                row, column, factor = _triangle(blocks.shape[-1])
                for block in transposed(blocks).copy():  # Whole rows are quicker to gather.
                    products = block[row]
                    products *= block[column]
                    products *= factor[:, None]
                    matrix[:, start : start + len(row)] = products.T
                    start += len(row)
            matrix[:, start:] = delta**0.5 * np.eye(count)
            self._factors.append(_QR(matrix.T))
        self.triangles = [factors.triangle for factors in self._factors]

    def reduce(self, h: list[Floats]) -> Floats:
        """Qᵀh."""
        return np.array([*map(_QR.reduce, self._factors, _packed(h))])

    def extend(self, v: Floats) -> Floats:
        """Qv, without the rows of δ."""
        return np.array([*map(_QR.extend, self._factors, v)])[:, : self._length]


class _Batch:
    """The same for many small sides, with Q and T⁻¹ as matrices."""

    def __init__(self, tables: list[Floats], delta: float) -> None:
        sides, _, count, _ = tables[0].shape
        parts = []
        for table in tables:
            row, column, factor = _triangle(table.shape[-1])
            products = table[..., row] * table[..., column] * factor
            parts.append(products.swapaxes(1, 2).reshape(sides, count, -1))
        parts.append(np.broadcast_to(delta**0.5 * np.eye(count), (sides, count, count)))
        basis, triangles = np.linalg.qr(transposed(np.concatenate(parts, axis=2)))
        self._basis, self._inverse = basis[:, :-count], np.linalg.inv(triangles)

    def divided(self, columns: Floats, trans: bool) -> Floats:
        return (transposed(self._inverse) if trans else self._inverse) @ columns

    def reduce(self, h: list[Floats]) -> Floats:
        return (_packed(h)[:, None] @ self._basis)[:, 0]

    def extend(self, v: Floats) -> Floats:
        return (self._basis @ v[..., None])[..., 0]


class _QR:
    """Householder's factorisation of a tall matrix, which it overwrites with the reflections."""

    def __init__(self, matrix: Floats) -> None:
        self._width = matrix.shape[1]
        panel = min(_PANEL, self._width)
        self._reflections, self._panels, _ = lapack.dgeqrt(panel, matrix, overwrite_a=True)
        self.triangle = np.asfortranarray(np.triu(self._reflections[: self._width]))

    def reduce(self, vector: Floats) -> Floats:
        """Qᵀ·vector, for the tall Q."""
        return self._reflected(vector, "T")[: self._width]

    def extend(self, vector: Floats) -> Floats:
        """Q·vector."""
        return self._reflected(vector, "N")

    def _reflected(self, vector: Floats, trans: str) -> Floats:
        column = np.zeros((len(self._reflections), 1))
        column[: len(vector), 0] = vector
        return lapack.dgemqrt(self._reflections, self._panels, column, trans=trans)[0][:, 0]


def _packed(matrices: list[Floats]) -> Floats:
    """Each family's matrices as the rows of G have them."""
    parts = []
    for family in matrices:
        row, column, factor = _triangle(family.shape[-1])
        parts.append((family[..., row, column] * factor).reshape(len(family), -1))
    return np.hstack(parts)


def _unpacked(packed: Floats, like: list[Floats]) -> list[Floats]:
    """The inverse of ``_packed``."""
    matrices, start = [np.empty_like(family) for family in like], 0
    for full in matrices:
        row, column, factor = _triangle(full.shape[-1])
        end = start + full.shape[1] * len(row)
        entries = packed[:, start:end].reshape(*full.shape[:2], -1) / factor
        full[..., row, column] = full[..., column, row] = entries
        start = end
    return matrices
