"""Factors of M = P + GᵀBᵀBG in float64, each kind more accurate and more costly than the last.

A Cholesky factor of M serves for most steps, but has the square of BG's condition number. A QR
factorisation of BG has that number itself. Where a cone has no interior even that passes 1/eps.
Then BG times the inverse of its first factor is formed in Doubled, and is factorised again.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.doubled import Doubled
from bernbench.judging.programs.reference.conic.large.columns import CHUNK, ScaledColumns
from bernbench.judging.programs.reference.conic.large.reduced import DEPENDENT, Reduced
from bernbench.numerics.arithmetic import EPS, Array, Floats

_QR_ENTRIES = 150_000_000
"""Rows times unknowns up to which BG is written out, in 1.2 GB."""
_SECOND_QR_ENTRIES = 15_000_000
"""The same for forming it in Doubled, which then takes several seconds a step."""
_SHIFTS = EPS * 8.0 ** np.arange(1, 6)
"""Shares of M's diagonal, tried in turn to undo its rounding where BG is too large for QR."""
_PANEL = 96
"""The columns that LAPACK's QR takes at a time."""


class Factor(NamedTuple):
    """An upper triangular R with RᵀR ≈ TᵀMT. ``basis`` is T, or None for the identity."""

    triangle: Floats
    basis: Floats | None = None

    def solve(self, vectors: Doubled) -> tuple[Doubled, Floats]:
        """M⁻¹v and vᵀM⁻¹v, for each row v."""
        given = vectors if self.basis is None else vectors @ self.basis
        half = linalg.solve_triangular(self.triangle, given.high.T, "T", check_finite=False)
        whole = Doubled(linalg.solve_triangular(self.triangle, half, check_finite=False).T)
        return whole if self.basis is None else whole @ self.basis.T, (half**2).sum(axis=0)


class SchurFactoriser:
    """It works on the ``kept`` unknowns. The others do nothing to Px or Gx that these cannot."""

    def __init__(self, data: Reduced, clock: Clock) -> None:
        self._data, self._clock = data, clock
        self._P, G, sizes = data.written_out()
        self._columns = ScaledColumns(G, data.cone, clock)
        entries = sum(G.shape) * G.shape[1]
        if entries > _QR_ENTRIES:
            self._methods = [self._by_shifted_cholesky]
        else:
            self._methods = [self._by_cholesky, self._by_qr]
            if entries <= _SECOND_QR_ENTRIES:
                self._methods.append(self._by_second_qr)
        self.kept = self._independent(np.where(sizes, sizes, 1))
        if len(self.kept) < data.unknowns:
            self._P = self._P[np.ix_(self.kept, self.kept)]
            self._columns = ScaledColumns(G[:, self.kept], data.cone, clock)

    def factor(self, scaling: list[Any]) -> Factor:
        """By the cheapest method that has not yet failed."""
        if not self.kept.size:
            return Factor(self._P)
        try:
            return self._methods[0](scaling)
        except linalg.LinAlgError:
            if not self.drop_method():
                raise
        return self.factor(scaling)

    def drop_method(self) -> bool:
        """Go on to a more accurate method, and return whether there was one."""
        if len(self._methods) == 1:
            return False
        del self._methods[0]
        return True

    def _independent(self, sizes: Floats) -> Array:
        if not sizes.size:
            return np.arange(0)
        cone = self._data.cone
        unscaled = cone.scaling(cone.identity, cone.identity)[0]
        schur = self._schur(unscaled) / sizes / sizes[:, None]
        _, order, rank, _ = lapack.dpstrf(schur, tol=_SHIFTS[0] * len(sizes))
        if rank == len(sizes) or self._by_qr not in self._methods:
            return np.sort(order[:rank] - 1)
        # Only QR tells dependent columns from ill-conditioned ones.
        triangle, order = linalg.qr(self._by_qr(unscaled).triangle / sizes, mode="r", pivoting=True)
        return np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > DEPENDENT)])

    def _schur(self, scaling: list[Any]) -> Floats:
        schur = self._P.copy()
        self._columns.add_schur(schur, scaling)
        return schur

    def _by_cholesky(self, scaling: list[Any]) -> Factor:
        return Factor(linalg.cholesky(self._schur(scaling).T, overwrite_a=True, check_finite=False))

    def _by_shifted_cholesky(self, scaling: list[Any]) -> Factor:
        schur = self._schur(scaling)
        diagonal = schur.diagonal().copy()
        for shift in (0, *_SHIFTS):
            self._clock.check()
            np.fill_diagonal(schur, diagonal * (1 + shift))
            with suppress(linalg.LinAlgError):
                return Factor(linalg.cholesky(schur.T, check_finite=False))
        raise linalg.LinAlgError

    def _by_qr(self, scaling: list[Any]) -> Factor:
        tall = self._above(self._root_of_p())
        self._columns.write_scaled(tall, scaling)
        return Factor(self._triangle_of(tall))

    def _by_second_qr(self, scaling: list[Any]) -> Factor:
        data, rows = self._data, self._columns.shape[0]
        basis = linalg.solve_triangular(self._by_qr(scaling).triangle, np.eye(len(self.kept)))
        tall, size = self._above(self._root_of_p() @ basis), max(1, CHUNK // (8 * rows))
        for start in range(0, len(basis), size):
            self._clock.check()
            columns = slice(start, start + size)
            x = self.direction(Doubled(basis.T[columns]))
            tall[:rows, columns] = data.cone.apply(scaling, data.slack(x)).high.T
        return Factor(self._triangle_of(tall), basis)

    def direction(self, kept: Doubled) -> Doubled:
        """(x, 0) for each row of values of the kept unknowns."""
        u = Doubled(np.zeros((len(kept.high), self._data.unknowns + 1)))
        u[:, self.kept] = kept
        return self._data.point(u)

    def _root_of_p(self) -> Floats:
        sizes = np.sqrt(np.where(self._P.diagonal() > 0, self._P.diagonal(), 1))
        triangle, order, rank, _ = lapack.dpstrf(self._P / sizes / sizes[:, None])
        return np.triu(triangle[:rank])[:, np.argsort(order)] * sizes

    def _above(self, root: Floats) -> Floats:
        """Room for BG, above ``root``."""
        rows, count = self._columns.shape
        tall = np.zeros((max(rows + len(root), count), count), order="F")
        tall[rows : rows + len(root)] = root
        return tall

    def _triangle_of(self, tall: Floats) -> Floats:
        self._clock.check()
        count = tall.shape[1]
        return np.triu(lapack.dgeqrt(min(_PANEL, count), tall, overwrite_a=True)[0][:count])
