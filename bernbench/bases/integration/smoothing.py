"""A metric with the penalty λ∫₀¹ q″(t)² dt added to it, and the choice of λ by cross-validation.

The penalty is λ‖Dc‖² for q's coordinates c. So √λ D is more rows under the metric's factor R, with
0 as their target. D ignores a constant, so the first row of R, and with it the mean, stay the same.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from flint import arb, ctx
from scipy.linalg import qr, solve_triangular, svd

from bernbench.bases.integration.least_squares import from_gram
from bernbench.bases.integration.projection import Projection
from bernbench.numerics.arithmetic import (
    Array,
    Floats,
    frozen,
    matmul,
    midpoints,
    power_of_two,
    precision,
)

Blocks = list[tuple[Array, Array]]
"""D in parts. Each is some columns' numbers, and rows in arb that are 0 in all other columns."""

_CANDIDATES = np.array([float(f"{10 ** (k / 10):.2g}") for k in range(-200, 21)])
"""Ten values of λ to a decade, from 1e-20 to 100. Each has two digits, so it can be typed again."""
_BALANCE = 1e-6
"""The λ at which R and D are factored together. The candidates are within 1e14 of it."""
_COST = 1.4
"""What a degree of freedom counts for. At 1, the score now and then picks far too little."""
_STRAIGHT = 2.01
"""A fit with fewer degrees of freedom than this is as good as a straight line."""
_TIED, _NOISE = 1e-9, 1e-24
"""Scores that differ by this share, or residuals by this share of the data's variance, are equal.

Of equal scores the smoothest wins.
"""


def assembled(blocks: Blocks, size: int) -> Floats:
    """D as one matrix in float64."""
    parts = [np.zeros((len(rows), size)) for _, rows in blocks]
    for part, (columns, rows) in zip(parts, blocks, strict=True):
        part[:, columns] = rows.astype(float)
    return np.vstack(parts)


def smoothed(plain: Projection, penalty: Floats) -> Projection:
    """The projection with the rows ``penalty`` = √λ D added. ``plain`` may have a singular R."""
    size, unit = len(plain.z), power_of_two(plain.variation)
    whole = np.zeros((size + 1, size + 1))
    whole[:size, :size] = np.eye(size) if plain.factor is None else plain.factor
    whole[1:, size] = np.append(plain.z[1:], plain.error) / unit
    table = np.vstack([np.pad(penalty, ((0, 0), (0, 1))), whole[1:]])[:, 1:]
    # Householder's method keeps the digits of small rows only if the large ones come first.
    order = np.argsort(-np.abs(table[:, :-1]).max(axis=1, initial=0.0), kind="stable")
    triangle = qr(table[order], mode="r")[0][:size]
    whole[1:, 1:] = triangle * np.where(triangle.diagonal() < 0, -1, 1)[:, None]
    factor, z = whole[:size, :size].copy(), whole[:size, size] * unit
    fitted = solve_triangular(factor, z)
    fitted[0], z[0] = fitted[0] + plain.mean, plain.mean
    return replace(
        plain,
        legendre=fitted,
        error=float(whole[size, size]) * unit,
        factor=frozen(factor),
        rotated=frozen(z),
        plain_error=plain.total_error,
    )


def smoothed_extended(
    gram: Array, blocks: Blocks, smoothing: float, values: Array, bits: int
) -> Projection | None:
    """The same to ``bits``, from [V y]ᵀW[V y]. None if the working precision is too low."""
    gram = midpoints(gram / gram[0, 0])
    penalised = gram.copy()
    for columns, rows in blocks:
        if len(rows):
            penalised[np.ix_(columns, columns)] += matmul(rows.T, rows) * arb(smoothing)
    found = from_gram(penalised, values, bits)
    return found and replace(found, plain_error=partial(_error_by_gram, gram, ctx.prec))


def _error_by_gram(gram: Array, bits: int, legendre: Array) -> float:
    with precision(bits):
        column = np.array([*legendre, arb(-1)])[:, None]
        return float(abs(matmul(column.T, matmul(gram, column))[0, 0]).mid().sqrt())


def cross_validated(plain: Projection, roughness: Floats, count: int) -> float:
    """The λ for which the unconstrained fit to ``count`` points has the least score.

    The score is that of generalised cross-validation: the mean squared residual over
    (1 − 1.4 df / count)², where df is the trace of the map from the data to the fitted values.

    Take [R; √λ₀ D] = [Q₁; Q₂]T and Q₁ = UCVᵀ, and let S hold the norms of Q₂V's columns. The fit
    keeps the share c² / (c² + s²λ/λ₀) of each entry of Uᵀz, so one factorisation serves every λ.
    """
    assert plain.factor is not None
    if not len(roughness):
        return 0.0
    size, unit = len(plain.z) - 1, power_of_two(plain.variation)  # The constant is left out.
    stacked = np.vstack([math.sqrt(_BALANCE) * roughness[:, 1:], plain.factor[1:, 1:]])
    orthonormal = qr(stacked, mode="economic")[0]
    left, cosines, right = svd(orthonormal[-size:])
    sines = np.linalg.norm(orthonormal[:-size] @ right.T, axis=0)
    damping = _CANDIDATES[:, None] / _BALANCE * sines**2
    lost = damping / (cosines**2 + damping)
    residual = (plain.error / unit) ** 2 + lost**2 @ (plain.z[1:] / unit @ left) ** 2
    freedom = 1 + (1 - lost).sum(axis=1)
    spare = 1 - _COST * freedom / count
    scores = np.divide(residual + _NOISE, spare**2, np.full(len(spare), np.inf), where=spare > 0)
    # Once the fit is a straight line, more smoothing only makes the problem harder to solve.
    tried = np.count_nonzero((freedom > _STRAIGHT) | (_CANDIDATES <= _BALANCE))
    scores = scores[: tried + 1]
    return float(_CANDIDATES[np.flatnonzero(scores <= (1 + _TIED) * scores.min())[-1]])
