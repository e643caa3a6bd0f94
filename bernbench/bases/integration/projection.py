"""L2 projection onto polynomials, and how it is found on a simplex, in either precision.

The error ‖f − p‖ is integrated from the differences themselves. Taking it from ‖f‖² − ‖p‖² would
lose every digit once it falls below the square root of the precision.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil, hypot, inf, sqrt
from typing import Any

import numpy as np

from bernbench.bases import legendre
from bernbench.bases.domain import place
from bernbench.bases.indices import modes
from bernbench.bases.integration import creases, quadrature
from bernbench.numerics.arithmetic import (
    EPS,
    FLOAT64,
    Arithmetic,
    Array,
    distance,
    frozen,
    matmul,
    power_of_two,
    precision,
    to_arb,
    to_matrix,
)

Function = Callable[[Array], Array]
"""Takes unit-simplex points (d, ...) to values (...)."""

CHUNK_ENTRIES = 1 << 22
_ERROR_BITS = 256
"""Sums of products of float64 numbers lose nothing that shows at this precision."""
# Two rules agree when their coefficients differ by _RULE_ROUNDINGS·eps·‖f‖, the rounding of two
# nested sums of up to a thousand terms each, and their errors ‖f − p‖ by that or by _ERROR_SHARE,
# the rounding of a float64 root of squares. Extended precision also stops at _ENOUGH·‖f − p‖, which
# is four digits past what a float64 result can show.
_RULE_ROUNDINGS, _ERROR_SHARE, _ENOUGH = 32, 1e-14, 1e-20
# Changes between rules that fall by the ratio r leave change·r/(1 − r) to come. Above _SLOW the
# convergence is algebraic and may be erratic, so the change before counts too. r ≤ _SLOWEST.
# But three ratios in a row below _STEADY are no accident.
_SLOW, _SLOWEST, _STEADY = 1e-3, 0.9, 0.125


@dataclass(frozen=True)
class Projection:
    """The projection p of f, with every norm taken on the unit simplex.

    ``uncertainty`` estimates the quadrature's error in p and in ``error``. ``least`` and
    ``greatest`` are the extreme values of f on the rule's nodes, whose weights are all positive.

    Under another metric than L2, ‖f − q‖² = ‖Rc − z‖² + error² for q's Legendre coefficients c.
    R = ``factor`` is upper triangular with R₀₀ = 1, z = ``rotated``, and ``legendre`` is R⁻¹z.
    A weight is divided by ``mean_weight``, so that a constant has its L2 norm.
    For splines ``by_piece`` is a sparse matrix that gives that norm from B-spline coefficients.

    Under smoothing that sum includes the penalty, and ``plain_error`` gives ‖f − q‖ without it.
    """

    legendre: Array
    error: float
    uncertainty: float
    least: float
    greatest: float
    factor: Array | None = None
    rotated: Array | None = None
    mean_weight: float = 1.0
    by_piece: Any = None
    plain_error: Callable[[Array], float] | None = None

    def __post_init__(self) -> None:
        frozen(self.legendre)

    @property
    def z(self) -> Array:
        """p in coordinates that are orthonormal in the metric. The first belongs to the mean."""
        return self.legendre if self.rotated is None else self.rotated

    @property
    def is_extended(self) -> bool:
        """Whether its arrays hold arb."""
        return bool(self.legendre.dtype == object)

    @property
    def is_smoothed(self) -> bool:
        """Whether R has a penalty's rows in it."""
        return self.plain_error is not None

    def in_arb(self) -> "Projection":
        """The same float64 numbers, held in arb."""
        arrays: dict[str, Any] = {"factor": self.factor, "rotated": self.rotated}
        held = {name: to_arb(array) for name, array in arrays.items() if array is not None}
        return replace(self, legendre=to_arb(self.legendre), **arrays | held)

    def measure(self, legendre: Array) -> Array:
        """Rc: Legendre coefficients in the coordinates of ``z``. arb needs a working precision."""
        if self.factor is None:
            return legendre
        factor = self.factor.astype(legendre.dtype)
        return matmul(factor, legendre[:, None])[:, 0]

    def total_error(self, legendre: Array) -> float:
        """The root of what is minimised, for coefficients in arb. It needs a working precision."""
        return hypot(self.error, distance(self.measure(legendre), self.z))

    def l2_error(self, legendre: Array) -> float:
        """‖f − q‖, which is the same without any penalty."""
        return (self.plain_error or self.total_error)(legendre)

    @property
    def own_error(self) -> float:
        """‖f − p‖, which is ``error`` without any penalty."""
        if self.plain_error is None:
            return self.error
        with precision(_ERROR_BITS):
            return self.plain_error(to_arb(self.legendre))

    @property
    def mean(self) -> float:
        """p's part along the constant of norm 1."""
        return float(self.z[0])

    @property
    def variation(self) -> float:
        """‖f − its mean‖."""
        return hypot(self.error, *self.z[1:].astype(float).tolist())

    @property
    def norm(self) -> float:
        """‖f‖."""
        return hypot(self.mean, self.variation)

    @property
    def floor(self) -> float:
        """``uncertainty``, or the float64 rounding of values, weights and sums if that is more."""
        return max(self.uncertainty, 4 * EPS * self.norm)


def error_shift(error: float, unseen: float) -> float:
    """How far ‖f − p‖ moves if its square is in doubt by ``unseen``²."""
    return unseen * (unseen / max(error, unseen)) if unseen else 0.0


def project_on_simplex(
    function: Function,
    dimension: int,
    degree: int,
    switches: Sequence[creases.Switch] = (),
    arithmetic: Arithmetic = FLOAT64,
) -> Projection:
    """Project ``function`` onto the polynomials of total degree ``degree``.

    ``switches`` mark known creases, and must be piecewise affine.
    """
    with arithmetic.working():
        pieces = creases.cut_simplex(dimension, switches, arithmetic)
        return _on_pieces(function, pieces, degree, arithmetic)


def _unit_of(values: Array) -> tuple[float, float, float]:
    """A power of two near the values' size, so that squares stay in range; and their extremes."""
    rough = values.astype(float)
    least, greatest = float(rough.min()), float(rough.max())
    return power_of_two(max(-least, greatest)), least, greatest


def _root(square: Any) -> float:
    return sqrt(float(square))


def _on_pieces(
    function: Function, pieces: list[Array], degree: int, arithmetic: Arithmetic
) -> Projection:
    """Project on each piece, then project that piecewise polynomial."""
    dimension = pieces[0].shape[1]
    if len(pieces) == 1:
        return _on_simplex(function, dimension, degree, arithmetic)
    points, weights = quadrature.simplex_rule(dimension, 2 * degree, arithmetic)
    local_table = legendre.vandermonde(degree, points)
    local, tables, values, scaled_weights, shares = [], [], [], [], []
    for piece in pieces:
        found = _on_simplex(
            lambda x, piece=piece: function(place(piece, x)),  # type: ignore[misc]
            dimension,
            degree,
            arithmetic,
        )
        edges = piece[1:] - piece[0]
        share = abs(to_matrix(edges).det() if arithmetic.extended else np.linalg.det(edges))
        local.append(found)
        shares.append(float(share) ** 0.5)
        scaled_weights.append(weights * share)
        values.append(matmul(local_table, found.legendre[:, None])[:, 0])
        tables.append(legendre.vandermonde(degree, place(piece, points)))
    table, weight, value = map(np.concatenate, (tables, scaled_weights, values))
    coefficients = matmul((weight * value)[None], table)[0]
    unit = _unit_of(value)[0]
    remainder = (value - matmul(table, coefficients[:, None])[:, 0]) / unit
    errors = (share * found.error for share, found in zip(shares, local, strict=True))
    return Projection(
        coefficients,
        hypot(_root(weight @ (remainder * remainder)) * unit, *errors),
        hypot(*(share * found.uncertainty for share, found in zip(shares, local, strict=True))),
        min(found.least for found in local),
        max(found.greatest for found in local),
    )


def _on_simplex(
    function: Function, dimension: int, degree: int, arithmetic: Arithmetic
) -> Projection:
    """Raise the order of a collapsed Gauss rule until two orders agree, or it grows too large."""
    # The largest rule, in all and along one axis, takes a few seconds.
    most_points, longest = (600_000, 400) if arithmetic.extended else (2_200_000, 1000)
    most = min(int(most_points ** (1 / dimension)), longest)
    count = degree + 1
    if not arithmetic.extended:
        # Start from a thousand points or more, so that two coarse rules do not both miss a peak.
        count = max(count, {2: 32, 3: 16}.get(dimension, 0))
    previous = _tensor_projection(function, dimension, degree, count, arithmetic)
    before, steady = inf, 0
    while True:
        # Each rule has half as many nodes again, and the last one more than that.
        count = max(count + 1, ceil(1.5 * count) + 1 if 2.25 * count < most else most)
        found = _tensor_projection(function, dimension, degree, count, arithmetic)
        change = hypot(*(found.legendre - previous.legendre).astype(float))
        enough = _ENOUGH * found.error if arithmetic.extended else 0.0
        goal = max(_RULE_ROUNDINGS * arithmetic.eps * found.norm, enough)
        shift = abs(found.error - previous.error)
        if change <= goal and shift <= max(goal, _ERROR_SHARE * found.error):
            return replace(found, uncertainty=change)
        change = max(change, shift)
        steady = steady + 1 if change < _STEADY * before < inf else 0
        if count >= most:
            ratio = min(change / before, _SLOWEST)
            to_come = max(change, before / 2) * max(2, ratio / (1 - ratio))
            return replace(found, uncertainty=to_come if ratio > _SLOW and steady < 3 else change)
        previous, before = found, change


def _tensor_projection(
    function: Function, dimension: int, degree: int, count: int, arithmetic: Arithmetic
) -> Projection:
    """Project one collapsed axis at a time; by Pythagoras the axes' squared errors add up."""
    rules = [quadrature.gauss(count, axis, arithmetic) for axis in range(dimension)]
    axes = [nodes for nodes, _ in rules]
    step = max(1, CHUNK_ENTRIES // 4 // count ** (dimension - 1))
    slabs = [axes[-1][start : start + step] for start in range(0, count, step)]
    values = np.concatenate([function(quadrature.collapse([*axes[:-1], s])) for s in slabs])
    unit, least, greatest = _unit_of(values)

    coefficients: dict[tuple[int, ...], Array] = {(): values.ravel() / unit}
    squares: Any = 0
    for axis, (nodes, weights) in enumerate(rules):
        tables = {
            used: _axis_table(nodes, axis, used, degree) for used in set(map(sum, coefficients))
        }
        reduced = {}
        for mode, samples in coefficients.items():
            table, lines = tables[sum(mode)], samples.reshape(-1, count)
            along = matmul(lines, table * weights[:, None])
            remainder = (lines - matmul(along, table.T)).ravel()
            squares = squares + remainder * remainder
            reduced.update({(*mode, k): column for k, column in enumerate(along.T)})
        coefficients = reduced
        squares = matmul(squares.reshape(-1, count), weights[:, None])[:, 0]
    ordered = np.array([coefficients[mode][0] for mode in modes(dimension, degree)])
    return Projection(ordered * unit, _root(squares[0]) * unit, 0.0, least, greatest)


def _axis_table(nodes: Array, axis: int, used: int, degree: int) -> Array:
    """This axis's factors of the modes whose earlier axes have total degree ``used``."""
    table = np.array(legendre.jacobi(degree - used, 2 * used + axis, nodes, 1 - nodes)).T
    scales = [2 * total + axis + 1 for total in range(used, degree + 1)]
    return table * ((1 - nodes) ** used)[:, None] * legendre.roots_of(scales, nodes)
