"""Linear maps from q to a polynomial on [0, 1], such as "the derivative on this part".

They are kept in powers of t, in a precision that outlasts the cancellation in those.
"""

from dataclasses import dataclass, replace
from math import comb, perm
from typing import Any

import numpy as np
from flint import arb

from bernbench.bases.exact import change_of_basis
from bernbench.caches import cached
from bernbench.numerics.arithmetic import Array, Floats, matmul, midpoints, precision, to_arb
from bernbench.once import once, once_for_each

Region = tuple[arb, arb]
WHOLE = arb(0), arb(1)
_CANCELLED = 1e-60
"""An entry below this share of its row's largest is what is left of an exact 0."""


def map_bits(degree: int) -> int:
    """Powers cost 3 bits for each degree, and Bernstein coefficients as many again."""
    return 448 + 6 * degree


@dataclass(frozen=True, eq=False)
class LocalMap:
    """``powers`` takes q's coordinates to the coefficients of 1, t, t², ….

    Attributes:
        powers: In arb, with a column for each of ``columns``.
        columns: The coordinates of q that it depends on. The first is that of the constant.
        size: The number of all q's coordinates.
        region: The part of the unit interval that t runs over. None if the map gives one number.
        bits: The precision of ``powers``.
    """

    powers: Array
    columns: Array
    size: int
    region: Region | None
    bits: int

    @staticmethod
    def number(row: Array, bits: int) -> "LocalMap":
        """The functional with this row."""
        return LocalMap(midpoints(row)[None], np.arange(len(row)), len(row), None, bits)

    @property
    def degree(self) -> int:
        return len(self.powers) - 1

    def spread(self, rows: Array) -> Array:
        """Rows on its own columns, as rows on all of q's coordinates."""
        if len(self.columns) == self.size:
            return rows
        whole = np.full((len(rows), self.size), arb(0) if rows.dtype == object else 0.0)
        whole[:, self.columns] = rows
        return whole

    @once_for_each
    def in_basis(self, basis: str, elevation: int = 0) -> Array:
        """The map to the coefficients in ``basis``, on its own columns. A number is not raised."""
        elevation = elevation if self.region else 0
        change = _change("monomial", basis, self.degree, elevation, self.bits)
        with precision(self.bits):
            return matmul(change, self.powers)

    def rounded(self) -> tuple[Floats, Floats]:
        """The map to Legendre coefficients in float64, and what that rounding left over."""
        high, low = self._rounded
        return self.spread(high), self.spread(low)

    @once
    def _rounded(self) -> tuple[Floats, Floats]:
        with precision(self.bits):
            return split(self.in_basis("legendre"))

    def of(self, coordinates: Array) -> Array:
        """The powers' coefficients for this q, all in arb."""
        with precision(self.bits):
            return matmul(self.powers, coordinates[self.columns, None])[:, 0]

    def at(self, points: Any) -> Array:
        """The rows that give its values at these t."""
        with precision(self.bits):
            table = np.vander(to_arb(np.array(points, dtype=object)), len(self.powers), True)
            return self.spread(matmul(table, self.powers))

    def derivative(self, order: int, factor: Any = 1) -> "LocalMap":
        """``factor`` times the derivative of this order in t."""
        if order > self.degree:
            return replace(self, powers=to_arb(np.zeros((1, len(self.columns)))))
        with precision(self.bits):
            factors = [perm(j, order) * arb(factor) for j in range(order, len(self.powers))]
            return replace(self, powers=midpoints(self.powers[order:] * np.array(factors)[:, None]))

    def within(self, region: Region) -> "LocalMap":
        """The same function on a part of its region, with t = 0 and t = 1 at that part's ends."""
        assert self.region is not None
        if region[0] == self.region[0] and region[1] == self.region[1]:
            return self
        with precision(self.bits):
            start, end = map(self.local, region)
            count = len(self.powers)
            starts, widths = np.vander(np.array([start, end - start]), count, True)
            shift = np.zeros((count, count), dtype=object)
            for i, j in zip(*np.triu_indices(count), strict=True):
                shift[i, j] = comb(j, i) * starts[j - i] * widths[i]
            return replace(self, powers=matmul(shift, self.powers), region=region)

    def quotient(self, root: arb, factor: Any) -> "LocalMap":
        """``factor`` times its quotient by t − ``root``. The remainder is dropped."""
        with precision(self.bits):
            rows = [self.powers[-1]]
            for row in self.powers[-2:0:-1]:
                rows.append(midpoints(row + rows[-1] * root))
            return replace(self, powers=midpoints(np.array(rows[::-1]) * factor))

    def local(self, point: arb) -> arb:
        """The t of a point of the unit interval."""
        start, end = self.region or WHOLE
        with precision(self.bits):
            return arb(1) if point == end else ((point - start) / (end - start)).mid()

    def placed(self, t: Floats) -> Floats:
        """The points of the unit interval that these t stand for."""
        start, end = map(float, self.region or WHOLE)
        return start + (end - start) * t


@cached(64)
def _change(source: str, target: str, degree: int, elevation: int, bits: int) -> Array:
    with precision(bits):
        return midpoints(change_of_basis(source, target, 1, degree, elevation).extended())


@cached(16)
def whole_polynomial(degree: int) -> LocalMap:
    """q itself on the unit interval, from its Legendre coefficients."""
    bits = map_bits(degree)
    powers = _change("legendre", "monomial", degree, 0, bits)
    return LocalMap(powers, np.arange(degree + 1), degree + 1, WHOLE, bits)


def split(rows: Array) -> tuple[Floats, Floats]:
    """Rows in arb as float64 ones and their rounding errors, with exact zeros kept."""
    high = rounded(rows)
    return high, np.where(high, (rows - high).astype(float), 0.0)


def rounded(rows: Array) -> Floats:
    """Rows in arb as float64 ones, with exact zeros kept."""
    high = rows.astype(float)
    largest = np.abs(high).max(axis=-1, keepdims=True, initial=0.0)
    return np.where(np.abs(high) > _CANCELLED * largest, high, 0.0)
