"""The two number systems that the same array code runs in: float64, and flint's arb.

Extended-precision arrays are NumPy object arrays of arb, at flint's working precision. Only their
midpoints carry meaning here: accuracy is established by checking results, not by ball radii.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx
from numpy.typing import NDArray
from scipy.linalg.blas import dnrm2

EPS = float(np.finfo(float).eps)
SUM_ROUNDING = 4 * EPS
"""The error of a float64 sum of rounded products, relative to the sum of their magnitudes."""
Array = NDArray[Any]
Floats = NDArray[np.float64]
_PRECISION_LOCK = threading.RLock()
_BLOCK = 64
"""A larger matrix is factorised by halves, so that most of the work is in flint's products."""
_NORM_BITS = 128
"""Squares add up with no cancellation, so twice the bits of the float64 result are plenty."""


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work with arb at ``bits``. flint has one precision for all threads, so they take turns."""
    with _PRECISION_LOCK, ctx.workprec(bits):
        yield


def elementwise(function: Callable[..., Any], arguments: int = 1) -> Callable[..., Any]:
    """``function`` applied to each entry of object arrays."""
    return np.frompyfunc(function, arguments, 1)


to_arb = elementwise(lambda value: arb(value).mid())
midpoints = elementwise(arb.mid)


def to_matrix(array: Array) -> arb_mat:
    """A 2-D array as a flint matrix, and a 1-D array as a column.

    Radii are dropped: flint's products would cut their precision down to them.
    """
    columns = array.shape[1] if array.ndim == 2 else 1
    return arb_mat(len(array), columns, array.ravel().tolist()).mid()


def from_matrix(matrix: Any) -> Array:
    """A flint matrix as a 2-D object array."""
    entries = np.empty(matrix.nrows() * matrix.ncols(), dtype=object)
    entries[:] = matrix.entries()
    return entries.reshape(matrix.nrows(), matrix.ncols())


def times(matrix: arb_mat, vector: Array) -> Array:
    """``matrix @ vector`` in extended precision."""
    return from_matrix((matrix * to_matrix(vector)).mid())[:, 0]


def matmul(left: Array, right: Array) -> Array:
    """``left @ right`` for 2-D arrays of either number system."""
    if left.dtype != object:
        return left @ right
    return from_matrix((to_matrix(left) * to_matrix(right)).mid())


def inverse_of(matrix: Array) -> Array:
    """The inverse, at flint's working precision."""
    identity = to_matrix(np.eye(len(matrix)))
    return from_matrix(to_matrix(matrix).solve(identity, algorithm="approx").mid())


def cholesky(matrix: Array) -> Array | None:
    """The upper triangular S with SᵀS = ``matrix``, or None if that is not positive definite."""
    root = to_arb(matrix)
    if len(root) > _BLOCK:
        half = len(root) // 2
        if (top := cholesky(root[:half, :half])) is None:
            return None
        right = matmul(inverse_of(top).T, root[:half, half:])
        if (bottom := cholesky(root[half:, half:] - matmul(right.T, right))) is None:
            return None
        return np.block([[top, right], [to_arb(np.zeros(right.T.shape)), bottom]])
    for k in range(len(root)):
        row = root[k, k:] - (matmul(root[:k, k][None], root[:k, k:])[0] if k else 0)
        if not row[0].mid() > 0:
            return None
        root[k, k:], root[k, :k] = midpoints(row / row[0].mid().sqrt()), arb(0)
    return root


def norm(vector: Array) -> float:
    """The Euclidean norm of a vector of either number system, rounded."""
    if vector.dtype != object:
        return float(dnrm2(vector)) if len(vector) else 0.0
    with precision(_NORM_BITS):
        return float(sum((entry * entry for entry in vector), arb(0)).mid().sqrt())


def distance(first: Array, second: Array) -> float:
    """‖first − second‖, rounded. Each difference is rounded only once, so nothing cancels."""
    with precision(_NORM_BITS):
        return norm(first - second)


def power_of_two(size: float) -> float:
    """A power of two within a factor 2 below ``size``: a unit to divide by with no rounding."""
    return 2.0 ** (math.frexp(size)[1] - 1)


def frozen(array: Array) -> Array:
    """``array``, made read-only so that a cache can hand it out."""
    array.setflags(write=False)
    return array


@dataclass(frozen=True)
class Arithmetic:
    """float64 (``bits`` = 53), or arb at ``bits``."""

    bits: int

    @property
    def extended(self) -> bool:
        return self.bits > 53

    @property
    def eps(self) -> float:
        """The relative size below which differences count as rounding."""
        return 2.0 ** (64 - self.bits) if self.extended else EPS

    def working(self) -> AbstractContextManager[None]:
        """The context that calculations in this number system run in."""
        return precision(self.bits) if self.extended else nullcontext()

    def array(self, values: Any) -> Array:
        """``values`` in this number system."""
        if self.extended:
            with self.working():
                return np.asarray(to_arb(np.array(values, dtype=object)), dtype=object)
        return np.array(values, dtype=float)


FLOAT64 = Arithmetic(53)


def without_noise(rows: Array, error: float) -> Array:
    """Rows in arb, with exact zeros in place of each that is 0 but for this error."""
    rows[np.abs(rows.astype(float)).max(axis=1) < error] = arb(0)
    return rows
