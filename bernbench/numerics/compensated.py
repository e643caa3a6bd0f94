"""Sums and products of float64 numbers with their rounding errors kept.

A result is a pair (high, low) of float64 arrays whose sum is right to about 1e-30. Residuals need
that much: where the objective's curvature is ε, an error of ε in the gradient moves the minimising
polynomial by √ε.
"""

import numpy as np

from bernbench.numerics.arithmetic import Floats

Pair = tuple[Floats, Floats]


def two_sum(a: Floats, b: Floats) -> Pair:
    """a + b exactly (Knuth)."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def add(a: Pair, b: Pair) -> Pair:
    """The sum of two pairs, with ``high`` the sum rounded."""
    high, error = two_sum(a[0], b[0])
    return two_sum(high, error + (a[1] + b[1]))


def _halves(a: Floats) -> Pair:
    """a as the sum of two numbers of 26 bits each, whose products are exact (Veltkamp)."""
    spread = (2.0**27 + 1) * a
    high = spread - (spread - a)
    return high, a - high


def two_product(a: Floats, b: Floats) -> Pair:
    """a · b exactly (Dekker)."""
    (a1, a2), (b1, b2) = _halves(a), _halves(b)
    product = a * b
    return product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2


def scale(a: Pair, factor: Floats) -> Pair:
    """A pair times a float64."""
    high, error = two_product(a[0], factor)
    return high, error + a[1] * factor


def matvec(matrix: Pair, vector: Floats) -> Pair:
    """(matrix[0] + matrix[1]) @ vector."""
    terms, errors = two_product(matrix[0], vector)
    # Adding and removing a large power of two rounds the terms to a grid on which sums are exact.
    total = np.abs(terms).sum(axis=1, keepdims=True)
    shift = np.ldexp(4.0, np.frexp(total)[1])
    coarse = (terms + shift) - shift
    return coarse.sum(axis=1), ((terms - coarse) + errors).sum(axis=1) + matrix[1] @ vector
