"""The nearest polynomial whose elevated Bernstein coefficients are within bounds.

Neither M⁻¹ nor W appears: their entries grow like 4^degree while the optimum's stay small.
"""

import math
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dgeqrf, dtrtri
from scipy.optimize import nnls

from bernbench.backends.kkt import goldfarb_idnani
from bernbench.backends.kkt.goldfarb_idnani import Indices, LeastSquares
from bernbench.bases import matrices
from bernbench.bases.arithmetic import Floats, power_of_two
from bernbench.bases.domain import EPS

Shape = tuple[int, int, int]
"""(dimension, degree, elevation)."""

# The weight of an equality as a least-squares row, beside rows of norm at most 1. Its error falls
# like 1/weight², and a larger one would swamp the smallest modes in rounding.
_EQUALITY_WEIGHT = 100.0
# Tikhonov's term: about 50 ε, so that refinement converges, and it moves q by only ridge · ‖w‖/2.
_RIDGE = 1e-14
# A distance that needs no further work: a fifth of the default tolerance without elevation.
_SHORTCUT_GOAL = 2e-13
# A distance that ``verified`` accepts: a tenth of the default tolerance with elevation.
_VERIFIED = 1e-11
# A guessed row is dropped if it is this near the others' span: 100 times the dual method's limit.
_INDEPENDENT = 1e-11
# With the mean this close to a bound, every feasible polynomial is this close to a constant.
_NO_ROOM = 2e-14


@dataclass(frozen=True)
class Nearest:
    """The polynomial in two bases, with the multipliers that ``Certificate`` describes.

    ``distance`` bounds its L2 distance from the optimum, relative to the problem's size.
    """

    elevated: Floats
    legendre: Floats
    active: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    multipliers: Floats = field(default_factory=lambda: np.zeros(0))
    distance: float = 0.0
    steps: int = 0

    @property
    def verified(self) -> bool:
        """Whether the optimality conditions place it within 1e-11 of the optimum."""
        return self.distance <= _VERIFIED


def nearest(
    z: Floats,
    dimension: int,
    degree: int,
    elevation: int,
    lower: float,
    upper: float,
    mean: float | None,
    deadline: float = math.inf,
) -> Nearest:
    """Project the polynomial with orthonormal Legendre coefficients ``z``.

    Absent bounds are infinite. ``mean``, if given, is z's own and lies within the bounds.
    """
    shape = dimension, degree, elevation
    mode = math.sqrt(math.factorial(dimension))
    centre = min(max(float(z[0]) * mode, lower), upper) if mean is None else mean
    size = math.hypot(*z.tolist(), centre / mode)
    unit = power_of_two(size)
    scaled = z / unit
    projected = matrices.u_matrix(*shape) @ scaled
    if lower / unit <= projected.min() and projected.max() <= upper / unit:
        return Nearest(np.clip(projected * unit, lower, upper), z)

    # From here on the polynomial is measured from the constant ``centre``, in units of ``unit``.
    scaled[0] = scaled[0] - centre / unit / mode if mean is None else 0.0
    low, high = (lower - centre) / unit, (upper - centre) / unit
    sign, room = (1.0, -low) if -low <= high else (-1.0, high)
    if low == high or (mean is not None and room * math.sqrt(len(projected)) <= _NO_ROOM):
        found = _constant(scaled, shape, sign if low < high else 0.0)
    else:
        found = _solve(scaled, shape, low, high, mean is not None, deadline)

    elevated = np.minimum(np.maximum(centre + unit * found.elevated, lower), upper)
    elevated[found.elevated <= low], elevated[found.elevated >= high] = lower, upper
    legendre = unit * found.legendre
    legendre[0] += centre / mode
    return Nearest(
        elevated, legendre, found.active, unit * found.multipliers, found.distance, found.steps
    )


def _solve(
    z: Floats, shape: Shape, low: float, high: float, mass: bool, deadline: float
) -> Nearest:
    """Take the NNLS solution where float64 confirms it, and otherwise start from its guess."""
    sign, room = (1.0, -low) if -low <= high else (-1.0, high)
    found = None if shape[2] else _one_sided(z, shape, sign, room, mass)
    if found and low <= found.elevated.min() and found.elevated.max() <= high:
        if found.distance <= _SHORTCUT_GOAL:
            return found
        guess = found.active, np.full(len(found.active), sign)
    else:
        guess = _guess(z, shape, sign, room, high - low, mass)
    return _general(z, shape, low, high, mass, guess, deadline)


def _guess(
    z: Floats, shape: Shape, sign: float, room: float, width: float, mass: bool
) -> tuple[Indices, Floats]:
    """Rows likely to be active, and their signs, from NNLS with the equalities as weighted rows.

    The unknown is v = sign · y + room ≥ 0, with a slack s = width − v ≥ 0 if it overshoots.
    """
    q = matrices.mass_eigenvectors(*shape)
    count = len(q)
    nothing = np.zeros(0, dtype=np.intp), np.zeros(0)
    # NNLS has an unknown for each row of Q, so with far more rows than modes it saves nothing.
    if count > 4 * len(z) + 100:
        return nothing
    higher_modes = qr(q, check_finite=False)[0][:, len(z) :].T
    weights = np.append(_EQUALITY_WEIGHT if mass else 1.0, np.ones(len(z) - 1))
    factor = (weights * np.sqrt(matrices.mass_eigenvalues(*shape)))[:, None] * q.T
    matrix = np.vstack([_EQUALITY_WEIGHT * higher_modes, factor])
    wanted = np.append(np.zeros(len(higher_modes)), sign * weights * z + room * factor.sum(axis=1))
    try:
        v = nnls(matrix, wanted, maxiter=50 * count)[0]
        if v.max() > width:
            matrix = np.block([[np.eye(count), np.eye(count)], [matrix, np.zeros_like(matrix)]])
            v = nnls(matrix, np.append(np.full(count, width), wanted), maxiter=100 * count)[0]
    except RuntimeError:
        return nothing
    zeros = np.flatnonzero(v == 0)
    if zeros.size:
        triangle, order = qr(q[zeros % count, int(mass) :].T, mode="r", pivoting=True)
        zeros = zeros[order[: np.count_nonzero(np.abs(np.diag(triangle)) > _INDEPENDENT)]]
    return zeros % count, np.where(zeros < count, sign, -sign)


def _constant(z: Floats, shape: Shape, sign: float) -> Nearest:
    """Zero, where nothing else is feasible. The mass multiplier gives the others their ``sign``."""
    moments = matrices.mass_eigenvectors(*shape) @ (-z * np.sqrt(matrices.mass_eigenvalues(*shape)))
    multipliers = moments - sign * (sign * moments).min()
    return Nearest(np.zeros(len(moments)), np.zeros(len(z)), np.arange(len(moments)), multipliers)


def _one_sided(z: Floats, shape: Shape, sign: float, room: float, mass: bool) -> Nearest | None:
    """Keep only the nearer bound, sign · y ≥ −room, and solve by nonnegative least squares.

    At modest degree float64 can confirm the result, and otherwise it is a guess to start from.
    With mass, v = sign · y + room lies on a simplex Σv = total. Nearest-point problems on a
    simplex are NNLS problems with one more row, solved up to a factor.
    """
    factor = matrices.mass_factor(*shape[:2])
    total = room * len(z)
    if mass:
        matrix = total * factor - (sign * z)[:, None]
        matrix[0] = 1.0
        wanted = np.eye(1, len(z))[0]
    else:
        matrix, wanted = factor, sign * z
        wanted[0] += total * factor[0, 0]
    try:
        v = nnls(matrix, wanted, maxiter=30 * len(z))[0]
    except RuntimeError:
        return None
    active = np.flatnonzero(v == 0)
    gradient, distance = _confirm(matrix, wanted, v, active)
    multipliers = gradient[active]
    if mass:
        kept = v.sum()
        v, multipliers, distance = v * (total / kept), multipliers / (total * kept), distance / kept
    elevated = sign * (v - room)
    return Nearest(elevated, factor @ elevated, active, sign * multipliers, distance, 1)


def _confirm(matrix: Floats, wanted: Floats, v: Floats, active: Indices) -> tuple[Floats, float]:
    """The gradient at an NNLS solution, and a bound on its distance from the exact one.

    v is exact for a right-hand side moved by the residual's part in the free columns' span, as
    long as that move leaves the multipliers positive. Rounding the matrix turns that span
    by an angle of ε times its condition number, which moves the fit by that angle times ‖residual‖.
    """
    residual = matrix @ v - wanted
    gradient = residual @ matrix
    count = len(v) - len(active)
    lengths = np.sqrt((matrix * matrix).sum(axis=0))
    # The rounding of the residual itself: a few ε of 1 + Σ vⱼ‖columnⱼ‖.
    distance = 4 * EPS * (1 + float(lengths @ v))
    # No point fits better than exactly, so the residual itself bounds the distance too.
    if (fit := distance + math.sqrt(residual @ residual)) <= _SHORTCUT_GOAL / 10:
        return np.maximum(gradient, 0.0), fit
    if count:
        triangle = dgeqrf(np.column_stack([matrix[:, v > 0], residual]))[0][:count]
        inverse, singular = dtrtri(np.triu(triangle[:, :count]))
        angle = math.inf if singular else EPS * lengths.max() * np.linalg.norm(inverse)
        distance += float(np.linalg.norm(triangle[:, count]) + angle * np.linalg.norm(residual))
    positive = (gradient[active] > distance * lengths[active]).all()
    return gradient, distance if positive else math.inf


def _general(
    z: Floats,
    shape: Shape,
    low: float,
    high: float,
    mass: bool,
    guess: tuple[Indices, Floats],
    deadline: float,
) -> Nearest:
    """The active-set method, on the modes that mass preservation leaves free."""
    free = slice(int(mass), None)
    q_high, q_low = matrices.split_eigenvectors(*shape)
    diagonal = np.sqrt(matrices.mass_eigenvalues(*shape))
    q = q_high[:, free], q_low[:, free]
    # The coefficients can be as large as the nearer bound is far, and the ridge must shrink to
    # match. That costs stability, so the usual ridge comes first in case it already fits z.
    # Within a factor of 4 the two ridges are too alike to try both.
    extent = max(1.0, min(-low, high))
    found, steps = [], 0
    for ridge in (_RIDGE, _RIDGE / extent) if extent > 4 else (_RIDGE / extent,):
        problem = LeastSquares(q, diagonal[free], z[free], low, high, ridge)
        point, taken = goldfarb_idnani.minimise(problem, *guess, deadline)
        bound = goldfarb_idnani.misfit(problem, point)
        if ridge <= _RIDGE / extent:
            bound = min(bound, goldfarb_idnani.distance_bound(problem, point))
        found.append((bound, point))
        guess, steps = (point.active, point.signs), steps + taken + 1
        if bound <= _SHORTCUT_GOAL:
            break
    distance, point = min(found, key=itemgetter(0))

    legendre = np.zeros(len(z))
    legendre[free] = diagonal[free] * point.w
    elevated = point.values.copy()
    elevated[point.active] = np.where(point.signs > 0, low, high)
    order = np.argsort(point.active)
    multipliers = (point.signs * np.maximum(point.multipliers, 0.0))[order]
    return Nearest(elevated, legendre, point.active[order], multipliers, distance, steps)
