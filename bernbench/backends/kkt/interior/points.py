"""Points that determine a polynomial on the simplex, and the bases of the squares at them."""

import math
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth, qr

from bernbench.bases import legendre
from bernbench.bases.indices import multi_indices, space_size
from bernbench.caches import cached
from bernbench.formulations import squares
from bernbench.numerics.arithmetic import EPS, Floats, matmul, precision, to_arb

_BITS = 128
"""The tables must belong to exact polynomials to the last bit, so they are rounded only once."""


class PointTables(NamedTuple):
    """What depends only on the dimension and the degree.

    values: the Legendre basis at the points, shape (points, points); ``inverse`` is its inverse.
    blocks: the blocks of each family, which is those of one order.
    tables: for each family √bᵉ·v at the points, shape (blocks, points, order), with v orthonormal
        under the weight bᵉ.
    bases: for each family the Legendre coefficients of v, shape (blocks, order, order).
    """

    values: Floats
    inverse: Floats
    blocks: list[list[squares.Block]]
    tables: list[Floats]
    bases: list[Floats]


def _points(dimension: int, degree: int) -> Floats:
    """Approximate Fekete points (d, count), picked by pivoting from a Chebyshev-like lattice.

    From dimension 4 the degree is low, and the lattice itself will do.
    """
    fine = max(1, degree * (2 if dimension < 4 else 1))
    lattice = np.sin(np.array(multi_indices(dimension, fine)).T * (math.pi / 2 / fine)) ** 2
    # On a binary grid the first barycentric coordinate is exact as well, and never negative.
    candidates = np.floor(lattice[1:] / lattice.sum(axis=0) * 2**40) / 2**40
    table = legendre.vandermonde(degree, candidates)
    order = qr(table.T / np.linalg.norm(table, axis=1), mode="r", pivoting=True)[1]
    return candidates[:, order[: space_size(dimension, degree)]]


@cached(16)
def samples(dimension: int, degree: int) -> PointTables:
    points = _points(dimension, degree)
    barycentric = np.vstack([1 - points.sum(axis=0), points]).T
    every = sorted(squares.blocks(dimension, degree), key=attrgetter("degree"))
    blocks = [list(family) for _, family in groupby(every, attrgetter("degree"))]
    with precision(_BITS):
        exact = legendre.vandermonde(degree, to_arb(points))
        values = exact.astype(float)
        inverse = np.linalg.inv(values)
        rule = inverse[0] / values[0, 0]  # The weights that integrate polynomials of this degree.
        tables, bases = {}, {}
        for block in every:
            weight, plain = (barycentric**block.exponent).prod(axis=1), values[:, : block.order]
            bases[block] = np.linalg.inv(np.linalg.cholesky(plain.T * (rule * weight) @ plain)).T
            v = matmul(exact[:, : block.order], to_arb(bases[block])).astype(float)
            tables[block] = np.sqrt(weight)[:, None] * v
    stacked = (
        [np.array([part[block] for block in family]) for family in blocks]
        for part in (tables, bases)
    )
    return PointTables(values, inverse, blocks, *stacked)


def values_span(block: squares.Block, basis: Floats, zeros: Floats) -> Floats:
    """Orthonormal columns that span a block's √bᵉ·v at the points ``zeros`` (count, d)."""
    if not len(zeros):
        return np.zeros((block.order, 0))
    barycentric = np.column_stack([1 - zeros.sum(axis=1), zeros])
    weighted = (barycentric[:, np.flatnonzero(block.exponent)] > 4 * EPS).all(axis=1)
    values = legendre.vandermonde(block.degree, zeros.T) @ basis
    return orth(values[weighted].T) if weighted.any() else np.zeros((block.order, 0))


def vanishing_at(sampled: PointTables, zeros: list[Floats]) -> tuple[list[Floats], Floats]:
    """Tables for each side whose squares all vanish at that side's ``zeros``.

    The directions that are taken out would leave X unbounded there. So each gets a further row in
    the tables, which holds its part of X at a constant. The second result has, for each side and
    further row, the number of blocks that have a part in it.
    """
    count, points = max(map(len, zeros)), len(sampled.values)
    spare = np.zeros((len(zeros), count))
    if not count:
        return [table[None] for table in sampled.tables], spare
    tables = []
    for blocks, bases, family in zip(sampled.blocks, sampled.bases, sampled.tables, strict=True):
        own = np.zeros((len(zeros), len(blocks), points + count, family.shape[-1]))
        for side, number in np.ndindex(own.shape[:2]):
            normals = values_span(blocks[number], bases[number], zeros[side])
            own[side, number, :points] = family[number] - family[number] @ normals @ normals.T
            own[side, number, points : points + normals.shape[1]] = normals.T
            spare[side, : normals.shape[1]] += 1
        tables.append(own)
    return tables, spare
