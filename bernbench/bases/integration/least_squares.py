"""Projection onto polynomials in the norm of weighted points, in either precision.

The weights are scaled to sum to the unit simplex's volume, so constants have their L2 norm.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx
from scipy.linalg.lapack import dgeqrt, dtrtrs

from bernbench.bases import legendre
from bernbench.bases.domain import Domain
from bernbench.bases.indices import space_size
from bernbench.bases.integration.projection import Projection
from bernbench.numerics.arithmetic import (
    EPS,
    Array,
    Floats,
    cholesky,
    from_matrix,
    frozen,
    inverse_of,
    matmul,
    midpoints,
    norm,
    power_of_two,
    precision,
    to_arb,
    to_matrix,
)

_BLOCK_ROWS = 4096
"""Points that are factored at a time. At degree 20 their table fits a processor's cache."""
_PANEL = 8
"""Columns in each of LAPACK's block reflectors."""
_MOST_STACKED = 64
"""Triangles that are kept before they are merged into one."""
_DOUBLINGS = 5
"""The precision doubles this often before the points are given up as too close to tell apart."""


class WeightedPoints(NamedTuple):
    """Points (d, count) of a domain, with values and positive weights, in float64 or arb."""

    domain: Domain
    points: Array
    values: Array
    weights: Array | None

    @property
    def mean_weight(self) -> float:
        """For a quadrature rule on the unit simplex, the mean of the weight that it includes."""
        assert self.weights is not None
        return math.fsum(self.weights.astype(float)) * math.factorial(self.domain.dimension)


def project_points(
    domain: Domain, points: Floats, values: Floats, weights: Floats | None, degree: int
) -> Projection:
    """Householder QR of [V y], a block of points at a time. The weights must be positive."""
    size = space_size(domain.dimension, degree)
    least, greatest = float(values.min()), float(values.max())
    unit = power_of_two(max(-least, greatest))
    weights = None if weights is None else weights / weights.max()
    # Without its mean, y loses no digits of its variation to the rotations.
    mean = float(np.clip(np.average(values / unit, weights=weights), least / unit, greatest / unit))
    triangles = [np.zeros((size + 1, size + 1))]
    for start in range(0, len(values), step := max(_BLOCK_ROWS, 4 * size)):
        block = slice(start, start + step)
        table = np.empty((len(values[block]), size + 1), order="F")
        table[:, :size] = legendre.vandermonde(degree, domain.to_unit(points[:, block]))
        table[:, size] = values[block] / unit - mean
        if weights is not None:
            table *= np.sqrt(weights[block])[:, None]
        triangles.insert(0, _triangle(table))
        if len(triangles) > _MOST_STACKED:
            triangles = [_triangle(np.vstack(triangles))]
    whole = _triangle(np.vstack(triangles))
    whole *= np.where(whole.diagonal() < 0, -1, 1)[:, None]
    whole /= whole[0, 0]
    factor, z = whole[:size, :size].copy(), whole[:size, size].copy()
    # A pivot that rounding has taken to 0 is no more wrong at the size of that rounding.
    np.fill_diagonal(factor, np.where(factor.diagonal() > 0, factor.diagonal(), EPS))
    z[0] = 0.0
    fitted = dtrtrs(factor, z)[0]
    z[0] = mean / math.sqrt(math.factorial(domain.dimension))
    fitted[0] += z[0]
    error = float(whole[size, size]) * unit
    return Projection(fitted * unit, error, 0.0, least, greatest, frozen(factor), frozen(z * unit))


def _triangle(table: Floats) -> Floats:
    """The R of ``table``, which is overwritten."""
    packed = dgeqrt(min(_PANEL, *table.shape), table, overwrite_a=True)[0]
    return np.triu(packed[: table.shape[1]])


def project_points_extended(
    domain: Domain, points: Floats, values: Floats, weights: Floats | None, degree: int, bits: int
) -> Projection | None:
    """The same to ``bits``, with the points exactly as they stand. None if they are too close."""
    return with_enough_bits(
        lambda: from_gram(gram_matrix(domain, points, values, weights, degree), values, bits), bits
    )


def with_enough_bits(attempt: Callable[[], Projection | None], bits: int) -> Projection | None:
    """The first projection that ``attempt`` gives, as the working precision is doubled.

    The normal equations lose twice the digits of R's condition number.
    """
    for doubling in range(_DOUBLINGS):
        with precision(2 * bits << doubling):
            if found := attempt():
                return found
    return None


def from_gram(gram: Array, values: Array, bits: int) -> Projection | None:
    """The projection to ``bits``, from [V y]ᵀW[V y]. None if the working precision is too low."""
    gram = midpoints(gram / gram[0, 0])
    if (factor := cholesky(gram[:-1, :-1])) is None:
        return None
    inverse = inverse_of(factor)
    condition = norm(factor.ravel()) * norm(inverse.ravel())
    if 2 * math.log2(condition) + bits > ctx.prec:
        return None
    z = matmul(gram[-1:, :-1], inverse)[0]
    error = float(abs(gram[-1, -1] - z @ z).mid().sqrt())
    fitted, rough = matmul(inverse, z[:, None])[:, 0], values.astype(float)
    floor = 2.0 ** (-bits / 2) * norm(z)  # The error is the root of a difference of squares.
    return Projection(fitted, error, floor, rough.min(), rough.max(), factor, z)


def gram_matrix(
    domain: Domain, points: Array, values: Array, weights: Array | None, degree: int
) -> Array:
    """[V y]ᵀW[V y], in arb."""
    to_unit = from_matrix(arb_mat(domain.exact_inverse()))[1:]
    gram = arb_mat(*[space_size(domain.dimension, degree) + 1] * 2)
    for start in range(0, len(values), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        lifted = to_arb(np.insert(points[:, block], 0, 1.0, axis=0))
        table = legendre.vandermonde(degree, matmul(to_unit, lifted))
        table = np.column_stack([table, to_arb(values[block])])
        if weights is not None:
            table *= np.array([arb(w).sqrt() for w in weights[block].tolist()])[:, None]
        matrix = to_matrix(table)
        gram += matrix.transpose() * matrix
    return from_matrix(gram.mid())
