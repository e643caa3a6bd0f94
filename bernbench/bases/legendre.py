"""Orthonormal polynomials on the unit simplex; in dimension 1, Legendre's on [0, 1].

With barycentric coordinates b and partial sums s_i = b₀ + … + b_i, mode k = (k₁, …, k_d) is

    φ_k = ∏ᵢ √(2Kᵢ + i) · sᵢ^kᵢ · P_kᵢ^(aᵢ,0)(2bᵢ/sᵢ − 1),  Kᵢ = k₁ + … + kᵢ,  aᵢ = 2Kᵢ₋₁ + i − 1.

Each factor is a polynomial in b, so nothing is divided by sᵢ. The recurrence uses integers only,
which lets it run unchanged on float64 arrays, arb arrays and flint's exact polynomials.
"""

from collections.abc import Sequence
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np

from bernbench.bases.indices import MultiIndex, modes
from bernbench.numerics.arithmetic import Array


def jacobi(degree: int, a: int, rising: Any, falling: Any) -> list[Any]:
    """s^k P_k^(a,0)((rising − falling)/s) for k = 0…degree, where s = rising + falling."""
    x, s = rising - falling, rising + falling
    square = s * s
    values = [s * 0 + 1, (a + 1) * rising - falling]
    for k in range(1, degree):
        if a == 0:
            step = ((2 * k + 1) * x * values[k] - k * square * values[k - 1]) / (k + 1)
        else:
            n = 2 * k + a
            step = (n + 1) * ((n + 2) * n * x + a * a * s) * values[k]
            step = step - 2 * k * (k + a) * (n + 2) * square * values[k - 1]
            step = step / (2 * (k + 1) * (k + a + 1) * n)
        values.append(step)
    return values[: degree + 1]


def orthogonal(degree: int, barycentric: Sequence[Any]) -> list[Any]:
    """Every mode up to ``degree`` without its normalising factor, in the order of ``modes``."""
    products: dict[MultiIndex, Any] = {(): 1}
    for axis, falling in enumerate(accumulate(barycentric[:-1])):
        factors = {
            used: jacobi(degree - used, 2 * used + axis, barycentric[axis + 1], falling)
            for used in {sum(mode) for mode in products}
        }
        products = {
            (*mode, k): value * factor if mode else factor
            for mode, value in products.items()
            for k, factor in enumerate(factors[sum(mode)])
        }
    return [products[mode] for mode in modes(len(barycentric) - 1, degree)]


def squared_scales(dimension: int, degree: int) -> list[int]:
    """∏ᵢ (2Kᵢ + i) for each mode: one over the squared norm of what ``orthogonal`` returns."""
    return [
        prod(2 * total + axis for axis, total in enumerate(accumulate(mode), 1))
        for mode in modes(dimension, degree)
    ]


def roots_of(integers: Sequence[int], like: Array) -> Array:
    """The square roots of ``integers`` in the number system of ``like``."""
    zero = type(like.flat[0])(0) if like.dtype == object else 0
    return np.sqrt(np.array(integers, dtype=like.dtype) + zero)


def vandermonde(degree: int, points: Array) -> Array:
    """Every orthonormal mode at ``points`` (d, count): shape (count, size)."""
    values = np.array(orthogonal(degree, [1 - points.sum(axis=0), *points])).T
    return values * roots_of(squared_scales(len(points), degree), points)


def derivatives(table: Array, orders: Any) -> Array:
    """From the modes' values on the interval to those of Dᵏφ = φ⁽ᵏ⁾ (m − k)!/m!.

    ``orders`` is one k, or one for each row.
    """
    orders, degree = np.broadcast_to(orders, len(table)), table.shape[1] - 1
    for done in range(orders.max(initial=0)):
        table = np.where((orders > done)[:, None], differentiate(table) / (degree - done), table)
    return table


def differentiate(table: Array) -> Array:
    """From the modes' values on the interval (count, size) to their derivatives' values.

    φ_k′ = 2√(2k+1) · Σ √(2j+1) φ_j, over j = k−1, k−3, ….
    """
    scales = roots_of(range(1, 2 * table.shape[1], 2), table)
    weighted = table[:, :-1] * scales[:-1]
    sums = table * 0
    for parity in (0, 1):
        sums[:, 1 + parity :: 2] = np.cumsum(weighted[:, parity::2], axis=1)
    return sums * (2 * scales)
