"""Linear algebra on many vectors of three entries, shaped (3, count), and matrices (3, 3, count).

NumPy's own routines take a call to LAPACK for each, and lose the small rows of a graded matrix.
"""

import numpy as np

from bernbench.numerics.arithmetic import Floats

_SWEEPS = 3
"""Of Jacobi's method. Rows that are only nearly orthogonal serve as well."""


def dot(first: Floats, second: Floats) -> Floats:
    """uᵀv."""
    return np.einsum("in,in->n", first, second)


def cross(first: Floats, second: Floats) -> Floats:
    """u × v."""
    return first[[1, 2, 0]] * second[[2, 0, 1]] - first[[2, 0, 1]] * second[[1, 2, 0]]


def times(matrix: Floats, vector: Floats) -> Floats:
    """Mv."""
    return np.einsum("ijn,jn->in", matrix, vector)


def transpose_times(matrix: Floats, vector: Floats) -> Floats:
    """Mᵀv."""
    return np.einsum("ijn,in->jn", matrix, vector)


def inverse(matrix: Floats) -> Floats:
    """M⁻¹ by Cramer's rule, which the scales of rows and columns do not affect."""
    a, b, c = matrix
    adjugate = np.stack([cross(b, c), cross(c, a), cross(a, b)], axis=1)
    return adjugate / dot(a, adjugate[:, 0])


def triangular_factor(rows: Floats) -> Floats:
    """The upper triangular U with UᵀU = MᵀM, by Gram and Schmidt's method on M's columns."""
    columns, upper = list(rows.swapaxes(0, 1)), np.zeros(rows.shape)
    for i in range(3):
        upper[i, i] = np.sqrt(dot(columns[i], columns[i]))
        unit = columns[i] / upper[i, i]
        for j in range(i + 1, 3):
            upper[i, j] = dot(unit, columns[j])
            columns[j] = columns[j] - upper[i, j] * unit
    return upper


def with_orthogonal_rows(matrix: Floats, follower: Floats) -> tuple[Floats, Floats]:
    """V·matrix and V·follower, for the orthogonal V that makes the first's rows orthogonal."""
    rows = list(np.concatenate([matrix, follower], axis=1))
    for i, j in ((0, 1), (0, 2), (1, 2)) * _SWEEPS:
        first, second = rows[i][:3], rows[j][:3]
        mixed, half = dot(first, second), (dot(first, first) - dot(second, second)) / 2
        divisor = half + np.copysign(np.hypot(half, mixed), half)
        tangent = mixed / np.where(divisor == 0, 1.0, divisor)
        cosine = 1 / np.sqrt(1 + tangent**2)
        sine = cosine * tangent
        rows[i], rows[j] = cosine * rows[i] + sine * rows[j], cosine * rows[j] - sine * rows[i]
    both = np.array(rows)
    return both[:, :3], both[:, 3:]
