"""Fixed-point vectors of Python's integers, and an iterate that is kept in them.

Only the iterate and its residuals need many digits. Steps are found in float64.
"""

from typing import NamedTuple

import numpy as np
from flint import arb
from scipy import sparse

from bernbench.judging.programs.reference.sparse.cones.family import Margins
from bernbench.judging.programs.reference.sparse.scaling import Balanced
from bernbench.numerics.arithmetic import Array, Floats, midpoints, precision

BITS = 320
"""A number has this many bits after the point, so that a slack of 1e-60 still has 36 digits."""
_STALE_GAP = 1e-13
"""Margins keep some three digits while a cone's gap is this share of what they were updated by."""


def to_fixed(values: Floats, bits: int = BITS) -> Array:
    """The integers ``values``·2^bits."""
    mantissas, exponents = np.frexp(values)
    shifts = exponents.astype(np.int64) + (bits - 53)
    whole = np.ldexp(mantissas, 53 + np.minimum(shifts, 0)).astype(np.int64)
    return whole.astype(object) << np.maximum(shifts, 0).astype(object)


def to_floats(fixed: Array) -> Floats:
    """The nearest float64 to each fixed-point number."""
    return np.ldexp(fixed.astype(float), -BITS)


def _to_arb(fixed: Array) -> Array:
    """The fixed-point numbers, rounded to the working precision."""
    unit = arb(2) ** -BITS
    return np.fromiter((arb(whole) * unit for whole in fixed), object, fixed.size)


class FixedPointMatrix:
    """A sparse matrix whose product with a fixed-point vector is right to the last bit."""

    def __init__(self, matrix: sparse.csr_matrix) -> None:
        self._bits = int(53 - np.frexp(matrix.data)[1].min(initial=53))
        self._entries = to_fixed(matrix.data, self._bits)
        self._matrix = matrix

    def __matmul__(self, fixed: Array) -> Array:
        return row_sums(self._matrix, self._entries * fixed[self._matrix.indices]) >> self._bits


def row_sums(matrix: sparse.csr_matrix, terms: Array) -> Array:
    """The sums of ``terms``, which has one object for each of the matrix's entries, by row."""
    sums = np.zeros(matrix.shape[0], dtype=object)
    if (filled := np.flatnonzero(np.diff(matrix.indptr))).size:
        sums[filled] = np.add.reduceat(terms, matrix.indptr[filled])
    return sums


class Move(NamedTuple):
    """A change of v = (x, y), and of the slacks s of the rows after the equalities."""

    v: Floats
    s: Floats


class ExactPoint:
    """An iterate (v, s) with its residual, in float64 between exact ``refresh``es.

    Steps add up in float64, with errors that are small beside the steps themselves. A refresh
    adds them to the fixed-point iterate and forms the residual and the curved cones' ``margins``
    from that.
    """

    def __init__(self, data: Balanced, matrix: FixedPointMatrix, v: Floats, s: Floats) -> None:
        self.data, self._matrix = data, matrix
        self._constant = to_fixed(data.constant)
        self._v, self._s = to_fixed(v), to_fixed(s)
        self._evaluate()

    def _evaluate(self) -> None:
        residual = self._matrix @ self._v + self._constant
        residual[self.data.inequalities] += self._s
        self.v, self.s, self.residual = map(to_floats, (self._v, self._s, residual))
        self.moved = Move(np.zeros(self.v.size), np.zeros(self.s.size))
        self.margins: list[Margins] = []
        if self.data.cones.curved:
            with precision(BITS):
                pair = _to_arb(self._s), _to_arb(self._v[self.data.inequalities])
                self.margins = self.data.cones.margins(*pair)

    @property
    def gap(self) -> float:
        """sᵀy."""
        return self.data.cones.gap(self.s, self.v[self.data.inequalities], self.margins)

    def is_interior(self) -> bool:
        """False once the rounding of a step has taken the whole margin of a curved cone."""
        return all((part > 0).all() for own in self.margins for part in own)

    def has_stale_margins(self) -> bool:
        """Whether the rounding of the steps since the last refresh may show in a cone's gap."""
        cones, rows = self.data.cones, self.data.inequalities
        if not cones.curved:
            return False
        s, y, ds, dy = (
            cones.sums(np.abs(part))[cones.linear.stop :]
            for part in (self.s, self.v[rows], self.moved.s, self.moved.v[rows])
        )
        gaps = np.concatenate([own.gap for own in self.margins])
        return bool((gaps < _STALE_GAP * (s * dy + ds * y)).any())

    def move(self, step: Move, length: float) -> None:
        dv, ds = length * step.v, length * step.s
        rows = self.data.inequalities
        cones = self.data.cones
        self.margins = cones.margins_after(self.s, self.v[rows], self.margins, ds, dv[rows])
        self.v, self.s = self.v + dv, self.s + ds
        self.moved = Move(self.moved.v + dv, self.moved.s + ds)
        self.residual = self.residual + self.data.matrix @ dv
        self.residual[rows] += ds

    def refresh(self) -> None:
        self._v, self._s = self._v + to_fixed(self.moved.v), self._s + to_fixed(self.moved.s)
        # A number that has shrunk may be less than the rounding of its steps' sum.
        positive = self.data.inequalities
        for fixed, now, moved in (
            (self._v[positive], self.v[positive], self.moved.v[positive]),
            (self._s, self.s, self.moved.s),
        ):
            shrunk = np.abs(now) < -np.sign(now) * moved
            fixed[shrunk] = to_fixed(now[shrunk])
        self._evaluate()

    def in_given_units(self) -> tuple[Array, Array]:
        """The Program's own x and y as arb, as of the last refresh."""
        with precision(2 * BITS):
            v = midpoints(_to_arb(self._v) * self.data.units)
        return v[self.data.x], v[self.data.y]
