"""Values of the basis functions at points of the unit simplex."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from bernbench.bases import legendre
from bernbench.bases.indices import modes, multi_indices, multinomial
from bernbench.numerics.arithmetic import Floats

_CHUNK_ENTRIES = 1 << 20


def vandermonde(basis: str, degree: int, points: Floats) -> Floats:
    """Every basis function at ``points`` (d, count): shape (count, size)."""
    dimension = len(points)
    if basis == "legendre":
        return legendre.vandermonde(degree, points)
    if basis == "chebyshev":
        return chebvander(2 * points[0] - 1, degree)
    if basis == "monomial":
        return _products(points, np.array(modes(dimension, degree)))
    indices = multi_indices(dimension, degree)
    weights = np.array([float(multinomial(alpha)) for alpha in indices])
    return weights * _products(np.vstack([1 - points.sum(axis=0), points]), np.array(indices))


def _products(coordinates: Floats, exponents: np.ndarray) -> Floats:
    powers = coordinates[:, :, None] ** np.arange(exponents.max() + 1)
    return np.prod([table[:, column] for table, column in zip(powers, exponents.T, strict=True)], 0)


def evaluate(basis: str, degree: int, coefficients: Floats, points: Floats) -> Floats:
    """The polynomial's values at ``points`` (d, ...), in memory that does not grow with degree."""
    flat = points.reshape(len(points), -1)
    values = np.empty(flat.shape[1])
    step = max(1, _CHUNK_ENTRIES // len(coefficients))
    for start in range(0, len(values), step):
        part = slice(start, start + step)
        values[part] = vandermonde(basis, degree, flat[:, part]) @ coefficients
    return values.reshape(points.shape[1:])
