"""A reconstruction of the algorithm of Campos-Pinto, Charles and Després (CPCD).

p = w_E·E² + w_O·O² is nonnegative by construction. E interpolates ±√(f/w_E) at the even nodes and
O interpolates ±√(f/w_O) at the odd ones. The inner nodes slide, by a Newton step with a fixed
diagonal Jacobian, until each factor vanishes at the other's nodes: then p interpolates f.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import chebvander

from bernbench.numerics.arithmetic import Floats

MOST_STEPS = 500
SEPARATION = 1e-10
_CONVERGED = 1e-13


def cpcd(
    f: Callable[[Floats], Floats], degree: int, separation: float = SEPARATION
) -> tuple[Floats, bool]:
    """Chebyshev coefficients on [0, 1] for f ≥ 0, and whether the nodes converged."""
    if degree == 0:
        return f(np.array([0.5])), True
    x = Chebyshev.identity(domain=(0, 1))
    weights = (1 - x, x) if degree % 2 else (x**0, x * (1 - x))
    k = np.arange(degree + 1)
    nodes = np.sin(k * np.pi / (2 * degree)) ** 2
    inner, odd = slice(1, degree), k % 2 == 1
    height = f(nodes).max()
    if height == 0:
        return np.zeros(degree + 1), True
    other_weight = np.where(odd, weights[0](nodes), weights[1](nodes))
    jacobian = (np.sqrt(height) * (-1.0) ** ((k + 1) // 2) * degree)[inner] / (
        2 * np.sqrt((nodes * (1 - nodes) * other_weight)[inner])
    )

    for _ in range(MOST_STEPS):
        own_weight = np.where(odd, weights[1](nodes), weights[0](nodes))
        values = (-1.0) ** (k // 2) * np.sqrt(f(nodes) / own_weight)
        table = chebvander(2 * nodes - 1, degree // 2)
        factors = [
            np.linalg.lstsq(table[family, : family.sum()], values[family])[0]
            for family in (~odd, odd)
        ]
        even_part, odd_part = (table[:, : len(factor)] @ factor for factor in factors)
        residual = np.where(odd, even_part, odd_part)[inner]
        converged = bool(np.abs(residual).max(initial=0.0) <= _CONVERGED * np.sqrt(height))
        if converged:
            break
        nodes[inner] -= residual / jacobian
        for first in (1, 2):
            nodes[first:degree:2] = _spread(nodes[first:degree:2], separation)

    squares = [w * Chebyshev(c, domain=(0, 1)) ** 2 for w, c in zip(weights, factors, strict=True)]
    coefficients = (squares[0] + squares[1]).coef
    return np.pad(coefficients, (0, degree + 1 - len(coefficients))), converged


def _spread(nodes: Floats, separation: float) -> Floats:
    """``nodes`` in order, ``separation`` apart, and that far from 0 and 1."""
    offsets = separation * np.arange(1, len(nodes) + 1)
    packed = np.maximum.accumulate(np.sort(nodes) - offsets)
    return np.clip(packed, 0, 1 - separation * (len(nodes) + 1)) + offsets
