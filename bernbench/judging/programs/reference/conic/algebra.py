"""Linear algebra in extended precision that flint does not have."""

import numpy as np
from flint import arb, arb_mat

from bernbench.judging.programs.reference.clock import Clock
from bernbench.numerics.arithmetic import Array, Floats, from_matrix, matmul, to_matrix

_SCALAR_COST = 16
"""A multiply-add between Python's arb objects costs about this many inside a flint product."""
_WELL_CONDITIONED = 1e10
"""Up to this condition number a float64 eigenvalue has its sign, and five digits besides."""


def zeros(*shape: int) -> Array:
    return np.full(shape, arb(0), dtype=object)


def largest(values: Array) -> arb:
    """The largest absolute value among arb, or 0. It is NaN if one of them is."""
    sizes = [abs(value.mid()) for value in values.ravel()]
    return max(sizes, default=arb(0)) if all(map(arb.is_finite, sizes)) else arb("nan")


def product(left: Array, right: Array) -> Array:
    """``left @ right`` as arb. ``left`` may be float64, and then its zeros cost nothing."""
    if right.ndim == 1:
        return product(left, right[:, None])[:, 0]
    width = right.shape[1]
    if left.dtype != object:
        rows, columns = np.nonzero(left)
        if len(rows) * width * _SCALAR_COST <= left.size * (width + _SCALAR_COST):
            total = zeros(len(left), width)
            np.add.at(total, rows, right[columns] * left[rows, columns, None])
            return total
    return matmul(left.astype(object), right)


def rough_whitening(matrix: Floats) -> Floats | None:
    """T with TᵀHT = I for H = ``matrix``, if float64 can show that H is positive definite."""
    scales = np.sqrt(np.maximum(np.diag(matrix), 0))
    if not (scales.all() and np.isfinite(matrix).all()):
        return None
    values, vectors = np.linalg.eigh(matrix / scales / scales[:, None])
    if len(values) and not values[0] * _WELL_CONDITIONED > values[-1]:
        return None
    return vectors / np.sqrt(values) / scales[:, None]


def whitening(matrix: Array, noise: Array, clock: Clock) -> tuple[Array, Array]:
    """Gram–Schmidt on the unit vectors, in the inner product of the symmetric H = ``matrix``.

    Returns T with TᵀHT = I, and the columns t that were left out since tᵀHt ≤ their ``noise``.
    H is positive definite if there is none, and semidefinite if Ht = 0 for them all.
    """
    size = len(matrix)
    basis, across = arb_mat(size, size), arb_mat(size, size)
    kept, left_over = [], []
    for j in range(size):
        clock.check()
        shares = (across * to_matrix(matrix[j])).mid()
        square = (matrix[j, j] - (shares.transpose() * shares)[0, 0]).mid()
        remainder = -(basis * shares).mid()
        remainder[j, 0] = 1
        if square > noise[j]:
            kept.append(j)
            for i, entry in enumerate((remainder / square.sqrt()).mid().entries()[: j + 1]):
                basis[i, j] = across[j, i] = entry
        else:
            left_over.append(from_matrix(remainder))
    return from_matrix(basis)[:, kept], np.hstack([zeros(size, 0), *left_over])
