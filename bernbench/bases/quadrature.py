"""Gauss rules on [0, 1] and the simplex, and a rule that adapts to a function on [0, 1].

Nodes and weights come from flint, so float64 rules are right to the last bit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from flint import arb, arb_poly, fmpz_poly
from scipy.special import roots_jacobi

from bernbench.bases import legendre
from bernbench.bases.arithmetic import FLOAT64, Arithmetic, Array, frozen, matmul, precision

# A value, and a sum that takes values to a mode, are each off by an ulp or two: a defect below
# _ULPS·eps·|f| is rounding. A panel's error is negligible at _SHARE·eps·∫|f|, so that the dozen or
# so panels that end this way add up to less than eps.
_ULPS, _SHARE = 4, 1 / 16
# A panel narrower than _SINGULAR is closing in on a singularity, and gains only a bit or so from
# each bisection. Extended precision then settles for _SINGULAR_SHARE·∫|f|, about float64's eps².
_SINGULAR, _SINGULAR_SHARE = 2.0**-12, 1e-34


@lru_cache(maxsize=256)
def gauss(count: int, power: int = 0, arithmetic: Arithmetic = FLOAT64) -> tuple[Array, Array]:
    """Ascending nodes, and weights, for ∫₀¹ g(t) (1−t)^power dt.

    Exact for polynomials g of degree 2·count − 1 (2·count − 2 when power is 1).
    """
    bits = max(arithmetic.bits, 128)
    with precision(bits):
        pairs = _jacobi_rule(count, power, bits) if power > 1 else _legendre_rule(count, power)
        nodes, weights = arithmetic.array(pairs).T
    return frozen(nodes.copy()), frozen(weights.copy())


def _legendre_rule(count: int, power: int) -> list[tuple[arb, arb]]:
    roots = (arb.legendre_p_root(count, k, weight=True) for k in range(count))
    return [((1 - x) / 2, weight / 2 * ((1 + x) / 2) ** power) for x, weight in roots]


def _jacobi_rule(count: int, power: int, bits: int) -> list[tuple[arb, arb]]:
    """SciPy's Gauss–Jacobi nodes, sharpened by Newton's method."""
    t = fmpz_poly([0, 1])
    pairs = []
    with precision(bits + 3 * count):
        polynomial = arb_poly(legendre.jacobi(count, power, t, 1 - t)[-1])
        slope = polynomial.derivative()
        for start in roots_jacobi(count, power, 0)[0]:
            node = arb((float(start) + 1) / 2)
            for _ in range((bits // 32).bit_length()):
                node = (node - polynomial(node) / slope(node)).mid()
            pairs.append((node, 1 / (node * (1 - node) * slope(node) ** 2)))
    return pairs


def collapse(axes: list[Array]) -> Array:
    """The simplex points x_i = t_i ∏_{j>i} (1 − t_j) of a tensor grid: shape (d, n_d, …, n₁)."""
    shape = tuple(len(nodes) for nodes in reversed(axes))
    points = np.empty((len(axes), *shape), dtype=axes[0].dtype)
    remaining: Array | int = 1
    for axis in reversed(range(len(axes))):
        t = axes[axis].reshape((-1,) + (1,) * axis)
        points[axis] = t * remaining
        remaining = (1 - t) * remaining
    return points


def simplex_rule(
    dimension: int, exactness: int, arithmetic: Arithmetic = FLOAT64
) -> tuple[Array, Array]:
    """Points (d, count) and positive weights, exact to that total degree on the unit simplex."""
    rules = [gauss((exactness + 3) // 2, axis, arithmetic) for axis in range(dimension)]
    weights = rules[0][1]
    for _, outer in rules[1:]:
        weights = np.multiply.outer(outer, weights)
    return collapse([nodes for nodes, _ in rules]).reshape(dimension, -1), weights.ravel()


@dataclass(frozen=True)
class Samples:
    """A composite rule on [0, 1], a function's values on it, and its estimated error."""

    nodes: Array
    weights: Array
    values: Array
    error: float


@lru_cache(maxsize=64)
def _probes(count: int, arithmetic: Arithmetic) -> Array:
    """Columns that take Gauss-node values to the last four modes and to the two end values."""
    nodes, weights = gauss(count, 0, arithmetic)
    analysis = legendre.vandermonde(count - 1, nodes[None]) * weights[:, None]
    ends = legendre.vandermonde(count - 1, arithmetic.array([[0, 1]]))
    return np.hstack([analysis[:, -4:], matmul(analysis, ends.T)])


def adapt(
    function: Callable[[Array], Array],
    edges: Array,
    count: int,
    arithmetic: Arithmetic,
    grain: float,
) -> Samples:
    """Bisect the panels between ``edges`` until ``count`` Gauss nodes resolve ``function`` on each.

    A panel is resolved when its interpolant's last modes are negligible and the interpolant also
    predicts the values just inside both ends, where a jump could hide from the nodes. ``grain``
    is the rounding of a node, which makes a steep function noisy:

        defect = max(last four modes, miss at an end · gap between that end and the first node)
        noise = _ULPS·eps·max(|f|, ∫|f|) + grain·|f′|

    The estimated error is the sum of defect · width.
    """
    unit_nodes, unit_weights = gauss(count, 0, arithmetic)
    gap = float(unit_nodes[0])
    # Evaluations of the function: a few seconds' worth.
    budget = 100_000 if arithmetic.extended else 2_000_000
    negligible = _SHARE * arithmetic.eps
    low, high = edges[:-1], edges[1:]
    kept: list[tuple[Array, Array, Array]] = []
    error = settled = 0.0
    while len(low):
        span = high - low
        width = span.astype(float)
        nodes = low[:, None] + span[:, None] * unit_nodes
        inset = np.minimum(2 * grain, width * gap / 2)
        sampled = function(np.column_stack([nodes, low + inset, high - inset]))
        values = sampled[:, :count]
        probed = matmul(values, _probes(count, arithmetic))
        tail = np.abs(probed[:, :4].astype(float)).max(axis=1)
        miss = np.abs((probed[:, 4:] - sampled[:, count:]).astype(float)).max(axis=1)
        defect = np.maximum(tail, miss * gap)

        rough = values.astype(float)
        mass = np.abs(rough) @ unit_weights.astype(float) * width
        size = settled + mass.sum()
        noise = _ULPS * arithmetic.eps * np.maximum(np.abs(rough).max(axis=1), size)
        noise += grain * np.ptp(rough, axis=1) / width
        small = np.where(width < _SINGULAR, max(negligible, _SINGULAR_SHARE), negligible)
        done = (defect <= noise) | (defect * width <= small * size) | (width <= 4 * grain)
        budget -= nodes.size
        if budget < 2 * count * np.count_nonzero(~done):
            done[:] = True

        kept.append((nodes[done], span[done, None] * unit_weights, values[done]))
        error += float(defect[done] @ width[done])
        settled += mass[done].sum()
        middle = (low[~done] + high[~done]) / 2
        low, high = np.concatenate([low[~done], middle]), np.concatenate([middle, high[~done]])
    nodes, weights, values = (np.concatenate(part).ravel() for part in zip(*kept, strict=True))
    return Samples(nodes, weights, values, error)
