"""Arrays of about 28 digits, as sums of two float64, whose matrix products run in BLAS.

A product is split as by Ozaki, Ogita, Oishi and Rump. Each row of the left factor and each column
of the right is cut into slices of so few bits that the slices multiply and add up with no rounding.
"""

from typing import Any

import numpy as np
from flint import arb
from scipy import sparse

from bernbench.numerics.arithmetic import Array, Floats, elementwise
from bernbench.numerics.compensated import two_product, two_sum

BITS = 106
"""Two float64 hold this many bits."""
PRODUCT_ERROR = 2.0**-85
"""A product's error, as a share of its factors' largest entries, with up to 10⁴ terms in a sum."""

_sum_in_arb = elementwise(lambda high, low: (arb(high) + low).mid(), 2)


class Doubled:
    """``high + low``, where ``high`` is that sum rounded. It broadcasts as NumPy's arrays do."""

    __array_ufunc__ = None  # So that NumPy leaves ``array * doubled`` to this class.

    def __init__(self, high: Floats, low: Floats | None = None) -> None:
        self.high, self.low = high, np.zeros_like(high) if low is None else low

    @staticmethod
    def of(values: Any) -> "Doubled":
        """From float64, arb or Doubled."""
        if isinstance(values, Doubled):
            return values
        given = np.asarray(values)
        high = given.astype(float)
        return Doubled(high, (given - high).astype(float) if given.dtype == object else None)

    def to_arb(self) -> Array:
        return _sum_in_arb(self.high, self.low)

    @property
    def mT(self) -> "Doubled":
        return Doubled(self.high.mT, self.low.mT)

    def copy(self) -> "Doubled":
        return Doubled(self.high.copy(), self.low.copy())

    def __getitem__(self, where: Any) -> "Doubled":
        return Doubled(self.high[where], self.low[where])

    def __setitem__(self, where: Any, values: "Doubled") -> None:
        self.high[where], self.low[where] = values.high, values.low

    def __neg__(self) -> "Doubled":
        return Doubled(-self.high, -self.low)

    def __add__(self, other: Any) -> "Doubled":
        other = Doubled.of(other)
        high, error = two_sum(self.high, other.high)
        return Doubled(*two_sum(high, error + (self.low + other.low)))

    def __sub__(self, other: Any) -> "Doubled":
        return self + -other

    def __rsub__(self, other: Any) -> "Doubled":
        return -self + other

    def __mul__(self, other: Any) -> "Doubled":
        other = Doubled.of(other)
        high, error = two_product(self.high, other.high)
        return Doubled(*two_sum(high, error + (self.high * other.low + self.low * other.high)))

    __radd__, __rmul__ = __add__, __mul__

    def __matmul__(self, other: Any) -> "Doubled":
        """The product of two matrices, or of two stacks of them."""
        bits = _slice_bits(self.high.shape[-1])
        largest = np.abs(self.high).max(axis=-1, keepdims=True, initial=0)
        return _product(_slices(self, largest, bits), Doubled.of(other), bits)

    def __rmatmul__(self, other: Floats) -> "Doubled":
        return Doubled(other) @ self

    def dot(self, other: Any) -> "Doubled":
        """The sums of products along the last axis."""
        return (self[..., None, :] @ other[..., :, None])[..., 0, 0]


def rounded(values: Any) -> Floats:
    """The float64 nearest to a Doubled. An array is left as it is."""
    return values.high if isinstance(values, Doubled) else values


class SparseMap:
    """A sparse matrix, for products with vectors in float64 or Doubled.

    ``low`` has what the matrix's entries have lost to rounding, in the same order.
    """

    def __init__(self, matrix: sparse.spmatrix, low: Floats | None = None) -> None:
        entries = sparse.coo_matrix(matrix)
        self.matrix = sparse.csr_matrix(matrix)
        self._bits = _slice_bits(np.diff(self.matrix.indptr).max(initial=0))
        largest = np.zeros(entries.shape[0])
        np.maximum.at(largest, entries.row, np.abs(entries.data))
        self._slices = [
            sparse.csr_matrix((part, (entries.row, entries.col)), entries.shape)
            for part in _slices(Doubled(entries.data, low), largest[entries.row], self._bits)
        ]
        for part in self._slices:
            part.eliminate_zeros()

    def __call__(self, vectors: Any) -> Any:
        """The matrix times one vector, or times each row of ``vectors``."""
        if not isinstance(vectors, Doubled):
            return (self.matrix @ vectors.T).T
        if vectors.high.ndim == 1:
            return self(vectors[None])[0]
        return _product(self._slices, vectors.mT, self._bits).mT


def _slice_bits(terms: int) -> int:
    """A sum of ``terms`` products of integers with this many bits fits in float64."""
    return (53 - int(terms).bit_length()) // 2


def _slices(values: Doubled, largest: Floats, bits: int) -> list[Floats]:
    """The first ``bits`` bits below ``largest``, the next as many, and the rest."""
    shift = np.ldexp(1.5, np.frexp(largest)[1] + (52 - bits))
    first = (values.high + shift) - shift
    rest, shift = values.high - first, shift * 2.0**-bits
    second = (rest + shift) - shift
    return [first, second, (rest - second) + values.low]


def _product(left: list[Any], right: Doubled, bits: int) -> Doubled:
    largest = np.abs(right.high).max(axis=-2, keepdims=True, initial=0)
    first, second, rest = _slices(right, largest, bits)
    high, error = two_sum(left[0] @ first, left[0] @ second + left[1] @ first)  # Both are exact.
    tail = left[0] @ rest + left[1] @ (second + rest) + left[2] @ right.high
    return Doubled(*two_sum(high, error + tail))
