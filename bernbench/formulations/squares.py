"""Weighted sums of squares on the simplex: Σ bᵉ · vᵀXv, with each X positive semidefinite.

b are the barycentric coordinates. For degree n, the exponents e run over {0, 1}^(d+1) with |e| ≤ n
and of n's parity, and v is a basis of the polynomials of degree (n − |e|)/2. Each ``*_products``
function expands the bᵉvⱼvₖ in a basis of degree n: a column for each pair (j, k), in the order of a
Program's PSD rows.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from bernbench.bases.indices import MultiIndex, modes, multi_indices, multinomial, space_size
from bernbench.bases.integration.quadrature import gauss
from bernbench.caches import cached
from bernbench.numerics.arithmetic import (
    EPS,
    Arithmetic,
    Array,
    Floats,
    frozen,
    midpoints,
    precision,
)
from bernbench.programs.program import triangle

_FACTORS = Arithmetic(128)
"""At float64 nodes the factors would be off by about degree² ulps; from these they round once."""
_ZERO = 4 * EPS
"""An integral below this share of the sum of its terms' sizes is a zero, left by orthogonality."""


class Block(NamedTuple):
    """One term bᵉ · vᵀXv: the exponent e, and the degree of v."""

    exponent: MultiIndex
    degree: int

    @property
    def dimension(self) -> int:
        return len(self.exponent) - 1

    @property
    def order(self) -> int:
        """Of the Gram matrix X."""
        return space_size(self.dimension, self.degree)

    @property
    def total(self) -> int:
        """The degree n of the whole term."""
        return 2 * self.degree + sum(self.exponent)


def blocks(dimension: int, degree: int) -> list[Block]:
    """The terms of a weighted sum of squares of this degree."""
    return [
        Block(exponent, (degree - sum(exponent)) // 2)
        for exponent in product((0, 1), repeat=dimension + 1)
        if sum(exponent) <= degree and (degree - sum(exponent)) % 2 == 0
    ]


def gram_entries(dimension: int, degree: int) -> int:
    """The number of unknowns in all the Gram matrices."""
    return sum(block.order * (block.order + 1) // 2 for block in blocks(dimension, degree))


def bernstein_terms(block: Block) -> list[tuple[int, int, int]]:
    """For Bernstein v each product is one Bernstein function: (which, numerator, denominator)."""
    place = {alpha: k for k, alpha in enumerate(multi_indices(block.dimension, block.total))}
    indices = multi_indices(block.dimension, block.degree)
    terms = []
    for j, k in zip(*triangle(block.order)[:2], strict=True):
        alpha = tuple(map(sum, zip(indices[j], indices[k], block.exponent, strict=True)))
        weight = multinomial(indices[j]) * multinomial(indices[k])
        terms.append((place[alpha], weight, multinomial(alpha)))
    return terms


def bernstein_products(block: Block) -> Floats:
    """v is the Bernstein basis, and the rows are Bernstein coefficients."""
    terms = bernstein_terms(block)
    matrix = np.zeros((space_size(block.dimension, block.total), len(terms)))
    for column, (row, numerator, denominator) in enumerate(terms):
        matrix[row, column] = numerator / denominator
    return matrix


def monomial_products(block: Block) -> Floats:
    """v is the monomials, and the rows are monomial coefficients. On [0, 1], Nesterov's Ω*."""
    place = {power: k for k, power in enumerate(modes(block.dimension, block.total))}
    powers = np.array(modes(block.dimension, block.degree))
    row, column, _ = triangle(block.order)
    matrix = np.zeros((len(place), len(row)))
    # b₀ = 1 − Σ xᵢ.
    shifts = np.eye(block.dimension, dtype=int)[: block.dimension * block.exponent[0]]
    for entry, power in enumerate(powers[row] + powers[column] + block.exponent[1:]):
        matrix[place[tuple(power)], entry] = 1
        matrix[[place[tuple(power + shift)] for shift in shifts], entry] = -1
    return matrix


def legendre_products(block: Block) -> Floats:
    """v is orthonormal under the weight bᵉ, and the rows are Legendre coefficients: ∫ φᵢ bᵉ vⱼvₖ.

    In collapsed coordinates φ, v and the weight are all products over the axes, and so is this.
    """
    row, column, _ = triangle(block.order)
    matrix = np.ones((space_size(block.dimension, block.total), len(row)))
    count = block.total + block.dimension
    for axis in range(block.dimension):
        phi = _factors((0,) * len(block.exponent), block.total, axis, count)
        v = _factors(block.exponent, block.degree, axis, count)
        pairs = (v[row] * v[column] * _weights(block.exponent, axis, count)).T
        integrals = phi @ pairs
        matrix *= np.where(np.abs(integrals) > _ZERO * (np.abs(phi) @ np.abs(pairs)), integrals, 0)
    return matrix


def _powers(exponent: MultiIndex, axis: int) -> tuple[int, int]:
    """(a, c) such that bᵉ dx has the factor (1 − t)ᵃ tᶜ dt on this axis."""
    return axis + sum(exponent[: axis + 1]), exponent[axis + 1]


def _weights(exponent: MultiIndex, axis: int, count: int) -> Floats:
    (a, c), (t, weights) = _powers(exponent, axis), gauss(count, 0, _FACTORS)
    with precision(_FACTORS.bits):
        return (weights * (1 - t) ** a * t**c).astype(float)


def _factors(exponent: MultiIndex, degree: int, axis: int, count: int) -> Floats:
    """Each orthonormal function's factor on one axis, at the Gauss nodes: shape (size, count)."""
    a, c = _powers(exponent, axis)
    every = modes(len(exponent) - 1, degree)
    return np.array([_jacobi(a, c, sum(k[:axis]), degree, count)[k[axis]] for k in every])


@cached(1024)
def _jacobi(a: int, c: int, used: int, degree: int, count: int) -> Floats:
    """(1 − t)^used · Pₖ(t) to this total degree, orthonormal under (1 − t)ᵃtᶜ, by Stieltjes."""
    t, weights = gauss(count, 0, _FACTORS)
    with precision(_FACTORS.bits):
        weights = weights * (1 - t) ** a * t**c
        rows: list[Array] = []
        values = (1 - t) ** used
        for _ in range(degree - used + 1):
            for earlier in rows[-2:]:
                values = values - earlier * (weights * earlier * values).sum()
            rows.append(midpoints(values / (weights * values * values).sum().sqrt()))
            values = t * rows[-1]
        return frozen(np.array(rows).astype(float))
