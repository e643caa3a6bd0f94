"""Gauss rules on [0, 1] and the simplex, and a rule that adapts to a function on [0, 1].

Nodes and weights come from flint, so float64 rules are right to the last bit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, arb_poly, fmpz_poly
from numpy.polynomial.legendre import legder, legval, legvander
from scipy.special import roots_jacobi

from bernbench.bases import legendre
from bernbench.caches import cached
from bernbench.numerics.arithmetic import (
    FLOAT64,
    Arithmetic,
    Array,
    Floats,
    frozen,
    matmul,
    precision,
)

# A value, and a sum that takes values to a mode, are each off by an ulp or two: a defect below
# _ULPS·eps·|f| is rounding. A panel's error is negligible at _SHARE·eps·∫|f|, so that the dozen or
# so panels that end this way add up to less than eps.
_ULPS, _SHARE = 4, 1 / 16
# Halving a panel divides a smooth function's defect by 2^(count − 4), and noise by nothing. A
# defect that falls by less than _STALLED is taken for noise if it is within _NOISY_ULPS·eps·|f|,
# as special functions and long sums are, or if the rounding of x explains it.
_STALLED, _NOISY_ULPS = 16, 256
# A panel narrower than _SINGULAR is closing in on a singularity, and gains only a bit or so from
# each bisection. Extended precision then settles for _SINGULAR_SHARE·∫|f|, about float64's eps².
_SINGULAR, _SINGULAR_SHARE = 2.0**-12, 1e-34
NARROWEST_PANEL = 2**10
"""A panel is at least this many ulps wide, so that its 24 nodes stay apart and off its ends."""
_SLIGHT = 2.0**-36
"""A move of a node, in widths of its panel, whose square times the degree's fourth power is below
eps: a first-order correction is then right to rounding."""
_MOST_RESAMPLED = 4096
"""If more panels than this need splitting at once, the function is not being resolved anyway."""


@cached(256)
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
    """A function's values on the Gauss nodes of panels, in ascending order.

    ``low``, ``width``, ``defect`` (how far the interpolant may be from the function) and
    ``bisected`` have an entry for each panel. ``least`` and ``greatest`` are values that the
    function took. ``exhausted`` says that the evaluations ran out before the panels were resolved.
    """

    rule: tuple[Array, Array]
    low: Array
    width: Array
    defect: Floats
    bisected: Array
    values: Array
    least: float
    greatest: float
    exhausted: bool

    @property
    def nodes(self) -> Array:
        return self.nodes_from(0)

    def nodes_from(self, origin: Any) -> Array:
        """nodes − origin, without the rounding of the nodes themselves."""
        return ((self.low - origin)[:, None] + self.width[:, None] * self.rule[0]).ravel()

    @property
    def weights(self) -> Array:
        return (self.width[:, None] * self.rule[1]).ravel()


@cached(64)
def _probes(count: int, arithmetic: Arithmetic) -> Array:
    """Columns that take Gauss-node values to the last four modes and to the two end values."""
    nodes, weights = gauss(count, 0, arithmetic)
    with arithmetic.working():
        analysis = legendre.vandermonde(count - 1, nodes[None]) * weights[:, None]
        ends = legendre.vandermonde(count - 1, arithmetic.array([[0, 1]]))
        return np.hstack([analysis[:, -4:], matmul(analysis, ends.T)])


def adapt(
    function: Callable[[Array], Array],
    edges: Array,
    count: int,
    arithmetic: Arithmetic,
    grain: float,
    budget: int = 2_000_000,
) -> Samples:
    """Bisect the panels between ``edges`` until ``count`` Gauss nodes resolve ``function`` on each.

    A panel is resolved when its interpolant's last modes are negligible and the interpolant also
    predicts the values just inside both ends, where a jump could hide from the nodes:

        defect = max(last four modes, miss at an end · gap between that end and the first node)

    ``grain`` is the rounding of a node, which adds grain·|f′| to the noise in f. ``budget`` is
    the number of evaluations, by default a few seconds' worth in float64.
    """
    rule = unit_nodes, unit_weights = gauss(count, 0, arithmetic)
    gap, second = float(unit_nodes[0]), float(unit_nodes[1])
    negligible = _SHARE * arithmetic.eps
    length = float(edges[-1] - edges[0])
    low, high, before = edges[:-1], edges[1:], np.full(len(edges) - 1, np.inf)
    kept: list[tuple[Array, ...]] = []
    settled, least, greatest, exhausted = 0.0, np.inf, -np.inf, False
    while len(low):
        span = high - low
        width = span.astype(float)
        nodes = low[:, None] + span[:, None] * unit_nodes
        inset = np.minimum(2 * grain, width * gap / 2)
        sampled = function(np.column_stack([nodes, low + inset, high - inset]))
        values = sampled[:, :count]
        rough = values.astype(float)
        share = width / length
        mass = np.abs(rough) @ unit_weights.astype(float) * share
        size = settled + mass.sum()
        ulp = arithmetic.eps * np.maximum(np.abs(rough).max(axis=1), size)
        jitter = np.ptp(rough, axis=1) * (grain / width)
        if not arithmetic.extended:
            values = _resampled(values, nodes, low, width, jitter > _ULPS * ulp)

        probed = matmul(values, _probes(count, arithmetic))
        tail = np.abs(probed[:, :4].astype(float)).max(axis=1)
        miss = np.abs((probed[:, 4:] - sampled[:, count:]).astype(float))
        # Twice what the slope at each end changes f by, between that end and its probe.
        rise = np.abs(rough[:, [0, -1]] - rough[:, [1, -2]])
        miss -= rise * (2 * inset / width / (second - gap))[:, None]
        defect = np.maximum(tail, miss.max(axis=1) * gap)

        small = np.where(share < _SINGULAR, max(negligible, _SINGULAR_SHARE), negligible)
        done = (defect <= _ULPS * ulp) | (defect * share <= small * size) | (width <= 4 * grain)
        done |= (defect <= _NOISY_ULPS * ulp + jitter) & (defect > before / _STALLED)
        budget -= nodes.size
        if not done.all() and budget < 2 * count * np.count_nonzero(~done):
            done[:], exhausted = True, True

        kept.append(tuple(part[done] for part in (low, span, defect, before < np.inf, values)))
        settled += mass[done].sum()
        least, greatest = rough[done].min(initial=least), rough[done].max(initial=greatest)
        middle = low[~done] + span[~done] / 2
        low, high = np.concatenate([low[~done], middle]), np.concatenate([middle, high[~done]])
        before = np.tile(defect[~done], 2)
    parts = [np.concatenate(part) for part in zip(*kept, strict=True)]
    order = np.argsort(parts[0].astype(float), kind="stable")
    low, span, defect, bisected, values = (part[order].ravel() for part in parts)
    extremes = float(least), float(greatest)
    return Samples(rule, low, span, defect, bisected, values, *extremes, exhausted)


@cached(128)
def _slopes(count: int) -> Floats:
    """The matrix that takes a row of Gauss-node values to their interpolant's slopes there."""
    nodes = 2 * gauss(count)[0] - 1
    derivatives = 2 * legval(nodes, legder(np.eye(count)))
    return frozen(np.linalg.solve(legvander(nodes, count - 1).T, derivatives))


def _resampled(values: Floats, nodes: Floats, low: Floats, width: Floats, steep: Array) -> Floats:
    """The values at the true Gauss nodes, interpolated from those at the rounded ``nodes``.

    With V the Legendre table on a panel, they are f + (V(true) − V(rounded)) V(rounded)⁻¹ f.
    Where the nodes moved by little, that is f + f′·(true − rounded), which needs no solve.
    """
    steep = steep & (2 * width > NARROWEST_PANEL * np.spacing(np.abs(nodes).max(axis=1)))
    if not 0 < np.count_nonzero(steep) <= _MOST_RESAMPLED:
        return values
    count = values.shape[1]
    true, moved = gauss(count)[0], values.copy()
    rounded = (nodes[steep] - low[steep, None]) / width[steep, None]
    slight = np.abs(true - rounded).max(axis=1) < _SLIGHT
    rows, given = np.flatnonzero(steep), values[steep]
    slopes = (given - given[:, :1])[slight] @ _slopes(count)
    moved[rows[slight]] += slopes * (true - rounded[slight])
    if not slight.all():
        wanted, table = (legvander(2 * t - 1, count - 1) for t in (true, rounded[~slight]))
        change = (wanted - table) @ np.linalg.solve(table, given[~slight, :, None])
        moved[rows[~slight]] += change[..., 0]
    return moved
