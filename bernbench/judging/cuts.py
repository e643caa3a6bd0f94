"""A cone as linear inequalities: s is in it exactly when vᵀs ≥ 0 for every v in the dual cone.

Such a v is a cut. The judge measures every kind of cone by its cuts, as it measures a row.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bernbench.backends.solvers.records import Conic
from bernbench.numerics.arithmetic import Array, Floats
from bernbench.programs.cone_rows import (
    EXP_INWARD,
    POWER_INWARD,
    cone_lengths,
    cone_numbers,
    inward,
    per_cone,
)
from bernbench.programs.program import Cones, smat, svec

_BISECTIONS = 110
"""Enough to place a point on a cone's boundary to the square of float64's precision."""
_LARGEST_EXPONENT = 700.0
"""exp overflows a little beyond this."""
_EXP_FROM_DUAL = np.array([[1.0, -1, 0], [-1, 0, 0], [0, 0, 1]])
"""(u, v, w) is in the dual of the exponential cone exactly when (u − v, −u, w) is in the cone."""


def tightest_cuts(cones: Cones | Conic, vector: Floats, dual: bool = False) -> sparse.csr_matrix:
    """For each cone, a row with the cut that a finite ``vector`` breaks most, or keeps least.

    Each has ‖v‖₁ = 1. With ``dual``, ``vector`` is held to the dual cones, and so the cut of an
    equality is 0.
    """
    lengths = cone_lengths(cones)
    ends = np.cumsum([cones.zero, cones.nonneg, sum(cones.soc)])
    triples = vector.size - 3 * (cones.exp + len(cones.power))
    equal, unequal, second_order, matrices, exp, power = np.split(
        vector, [*ends, triples, triples + 3 * cones.exp]
    )
    with np.errstate(all="ignore"):
        parts = [
            np.zeros(equal.size) if dual else np.where(equal > 0, -1.0, 1.0),
            np.ones(unequal.size),
            _second_order_cuts(second_order, np.array(cones.soc, dtype=np.intp)),
            *_semidefinite_cuts(matrices, tuple(cones.psd)),
            _exp_cuts(exp.reshape(-1, 3), dual).ravel(),
            _power_cuts(power.reshape(-1, 3), np.array(cones.power), dual).ravel(),
        ]
    entries, owner = np.concatenate(parts), cone_numbers(cones)
    norms = np.bincount(owner, np.abs(entries), lengths.size)[owner]
    entries = entries / np.where(norms > 0, norms, 1.0)
    return sparse.csr_matrix(
        (entries, (owner, np.arange(vector.size))), (lengths.size, vector.size)
    )


def outside(cones: Cones | Conic, vector: Floats, dual: bool = False) -> Floats:
    """For each row, how far ``vector`` is outside that row's cone, or its dual.

    Every point of the cone differs from it by at least −vᵀ·vector / ‖v‖₁ in some entry. So this
    overstates no solver's residual, in any norm. It is infinite where ``vector`` is not finite.
    """
    is_finite = np.isfinite(vector)
    finite = np.where(is_finite, vector, 0.0)
    excess = np.maximum(-(tightest_cuts(cones, finite, dual) @ finite), 0.0)
    return per_cone(cones, np.where(is_finite, np.repeat(excess, cone_lengths(cones)), np.inf))


def depths(cones: Cones | Conic, vector: Floats, dual: bool = False) -> Floats:
    """For each cone, how far a finite ``vector`` is inside it, in the cone's own terms.

    That is t − ‖u‖ for a second-order cone and the least eigenvalue for a semidefinite one. It is
    negative outside the cone.
    """
    cuts = tightest_cuts(cones, vector, dual)
    along = np.abs(cuts @ inward(cones))
    return np.divide(cuts @ vector, along, out=np.zeros(along.size), where=along > 0)


def _second_order_cuts(rows: Floats, lengths: NDArray[np.intp]) -> Floats:
    """(1, −u/‖u‖) for each cone's rows (t, u)."""
    if not lengths.size:
        return rows
    heads = np.cumsum(lengths) - lengths
    tails = rows.copy()
    tails[heads] = 0.0
    norms = np.repeat(np.hypot.reduceat(tails, heads), lengths)
    cuts = -tails / np.where(norms > 0, norms, 1.0)
    cuts[heads] = 1.0
    return cuts


def _semidefinite_cuts(rows: Floats, orders: tuple[int, ...]) -> list[Floats]:
    """wwᵀ for each matrix's eigenvector w of least eigenvalue."""
    blocks = np.split(rows, np.cumsum([n * (n + 1) // 2 for n in orders], dtype=np.intp))
    least = (
        np.linalg.eigh(smat(block, n))[1][:, 0] for block, n in zip(blocks, orders, strict=False)
    )
    return [svec(np.outer(w, w)) for w in least]


def _exp_cuts(points: Floats, dual: bool) -> Floats:
    """The cuts are z ≥ eʳ(x + (1 − r)y) for each r, y ≥ 0 and z ≥ 0."""
    if dual:
        return _exp_cuts(points @ _EXP_FROM_DUAL, False) @ _EXP_FROM_DUAL

    def is_inside(x: Floats, y: Floats, z: Floats) -> Array:
        return (y > 0) & (z > 0) & (x <= y * np.log(z / y))

    x, y, z = _to_boundary(points, np.array(EXP_INWARD), is_inside).T
    # Both are r on the boundary. Each is taken where its coordinates have the digits.
    r = np.clip(np.where(x > 0, np.log(z / y), x / y), -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
    tangents = np.column_stack([-np.exp(r), (r - 1) * np.exp(r), np.ones_like(r)])
    return _tightest_of(points, tangents, [0.0, 1, 0], [0.0, 0, 1])


def _power_cuts(points: Floats, alpha: Floats, dual: bool) -> Floats:
    """The cuts are α·r^(1−α)·x + (1 − α)·r^(−α)·y ≥ |z| for each r > 0, x ≥ 0 and y ≥ 0."""
    if dual:  # (u, v, w) is in the dual cone exactly when (u/α, v/(1 − α), w) is in the cone.
        factors = np.column_stack([1 / alpha, 1 / (1 - alpha), np.ones_like(alpha)])
        return _power_cuts(points * factors, alpha, False) * factors

    def is_inside(x: Floats, y: Floats, z: Floats) -> Array:
        return (x > 0) & (y > 0) & (x**alpha * y ** (1 - alpha) >= np.abs(z))

    x, y, z = _to_boundary(points, np.array(POWER_INWARD), is_inside).T
    r = y / x
    tangents = np.column_stack([alpha * r ** (1 - alpha), (1 - alpha) * r**-alpha, -np.sign(z)])
    return _tightest_of(points, tangents, [1.0, 0, 0], [0.0, 1, 0])


def _to_boundary(points: Floats, direction: Floats, is_inside: Callable[..., Array]) -> Floats:
    """Each point, moved along a direction inside the cone to where it just lies in the cone."""
    high = 4 * np.abs(points).max(axis=1, keepdims=True, initial=0.0)
    low = -high
    for _ in range(_BISECTIONS if len(points) else 0):
        middle = (low + high) / 2
        is_enough = is_inside(*(points + middle * direction).T)[:, None]
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return points + high * direction


def _tightest_of(points: Floats, *candidates: Floats | list[float]) -> Floats:
    """For each point, the candidate with the least vᵀ·point / ‖v‖₁. One with a NaN is none."""
    cuts = np.stack([np.broadcast_to(each, points.shape) for each in candidates])
    cuts = cuts / np.abs(cuts).sum(axis=2, keepdims=True)
    margins = np.nan_to_num((cuts * points).sum(axis=2), nan=np.inf)
    return cuts[margins.argmin(axis=0), np.arange(len(points))]
