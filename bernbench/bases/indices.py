"""How the basis functions on a simplex are counted and ordered."""

from math import comb, factorial, prod

import numpy as np
from numpy.typing import NDArray

from bernbench.caches import cached

MultiIndex = tuple[int, ...]

_LATTICE_POINTS = 1500
"""A binary lattice has at most this many points, unless the degree needs more."""


def space_size(dimension: int, degree: int) -> int:
    """The number of coefficients of a polynomial of total degree ``degree``."""
    return comb(degree + dimension, dimension)


@cached(4096)
def multi_indices(dimension: int, degree: int) -> tuple[MultiIndex, ...]:
    """Every α = (α₀, …, α_d) with |α| = degree, in descending lexicographic order.

    α_i is the power of the barycentric coordinate of vertex i, and vertex 0 is the origin. The
    tails (α₁, …, α_d) come out graded by total degree, so they order monomials and Legendre
    modes too, and a lower degree's tails are a prefix of a higher one's.
    """
    if dimension == 0:
        return ((degree,),)
    return tuple(
        (first, *rest)
        for first in range(degree, -1, -1)
        for rest in multi_indices(dimension - 1, degree - first)
    )


def modes(dimension: int, degree: int) -> list[MultiIndex]:
    """The exponents of the monomials, which also label the Legendre modes."""
    return [alpha[1:] for alpha in multi_indices(dimension, degree)]


def multinomial(alpha: MultiIndex) -> int:
    """|α|! / (α₀! ⋯ α_d!)."""
    return factorial(sum(alpha)) // prod(map(factorial, alpha))


def control_points(dimension: int, degree: int) -> NDArray[np.float64]:
    """The points α/degree, shape (dimension, size); for degree 0, the centroid."""
    if degree == 0:
        return np.full((dimension, 1), 1 / (dimension + 1))
    return np.array(modes(dimension, degree), dtype=float).T / degree


def binary_lattice(dimension: int, degree: int) -> list[tuple[float, ...]]:
    """Points of the unit simplex at which to sample a polynomial of this degree.

    Their coordinates are short binary fractions, so a point of a face is on it exactly.
    """
    sizes = (n for n in range(1, 200) if space_size(dimension, n) <= _LATTICE_POINTS)
    divisions = max(min(max(sizes), 8 * degree), degree, 1)
    lattice = np.floor(control_points(dimension, divisions).T * 2**40) / 2**40
    return list(map(tuple, lattice.tolist()))
