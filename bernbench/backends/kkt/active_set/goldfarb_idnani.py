"""min ½‖Dw − z‖² subject to lower ≤ Qw ≤ upper, for a graded diagonal D and orthonormal columns Q.

This is the linear problem in the eigenvectors of the mass matrix, where no quantity outgrows the
answer's Bernstein coefficients Qw. A shape adds differences of Q's rows, and a fit to data makes D
a triangle with graded columns. The method is Goldfarb and Idnani's dual one: the multipliers
keep their signs, and each step enforces a violated bound and strictly raises the objective, so
degenerate vertices cannot make it cycle. Every working set is solved afresh by two QR
factorisations and refined with compensated residuals.
"""

import math
from dataclasses import dataclass, replace
from operator import itemgetter
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.linalg.lapack import dtrtrs

from bernbench.backends.kkt.least_distance import Indices
from bernbench.numerics.arithmetic import Floats
from bernbench.numerics.compensated import Pair, add, matvec, scale
from bernbench.once import once

# A violation and a wrongly signed multiplier that are ignored, for data of order one. The distance
# to the optimum is about the root of either, and compensated sums resolve 1e-30.
_VIOLATION = 1e-25
_WRONG_SIGN = 1e-29
# A row this close to the span of the working set's rows counts as in it: QR leaves some 100 ε.
_DEPENDENT = 1e-13
# What refinement aims to leave of the error (the compensated sums' own rounding), and what shows
# that it has broken down (more than any tolerance). A step gains at least two digits: ε / ridge.
_REFINED, _LOST, _MOST_REFINEMENTS = 1e-28, 1e-9, 16
# A limit on the steps for each unknown that only a breakdown reaches.
_STEPS_PER_UNKNOWN = 200
# Tikhonov's term: about 50 ε, so that refinement converges, and it moves q by only ridge · ‖w‖/2.
_RIDGE = 1e-14
# A guessed row is dropped if it is this near the others' span: 100 times _DEPENDENT.
_INDEPENDENT = 1e-11


@dataclass(frozen=True)
class BoundedLeastSquares:
    """The problem. ``ridge`` adds ½‖ridge · w‖², which keeps w finite where D is below rounding.

    ``factor`` is D, or its diagonal. The bounds are for all rows, or for each. They apply to Qw
    plus ``offset``, if there is one.
    """

    q: Pair
    factor: Floats
    z: Floats
    lower: Floats | float
    upper: Floats | float
    ridge: float = _RIDGE
    offset: Pair | None = None

    def bounds(self, rows: Indices | int) -> tuple[Floats, Floats]:
        """The lower and upper bounds of these rows."""
        lower, upper = (np.broadcast_to(b, len(self.q[0]))[rows] for b in (self.lower, self.upper))
        return lower, upper

    @once
    def objective(self) -> "_Quadratic":
        if self.factor.ndim == 1:
            hessian, linear = self.factor**2 + self.ridge**2, self.factor * self.z
            root = np.sqrt(hessian)
            return _Quadratic(root, linear / root, (hessian, 0 * hessian), (linear, 0 * linear))
        root = np.vstack([self.factor, self.ridge * np.eye(len(self.z))])
        across, target = (root.T, 0 * root.T), np.append(self.z, 0 * self.z)
        high, low = np.array([matvec(across, column) for column in root.T]).transpose(1, 0, 2)
        return _Quadratic(root, target, (high, low), matvec(across, target))


class _Quadratic(NamedTuple):
    """½‖Sw − t‖², with H = SᵀS and Sᵀt as pairs. A vector stands for its diagonal matrix."""

    root: Floats
    target: Floats
    hessian: Pair
    linear: Pair


def _times(matrix: Floats, other: Floats) -> Floats:
    return matrix @ other if matrix.ndim == 2 else (other.T * matrix).T


@dataclass(frozen=True)
class Point:
    """The minimiser with rows ``active`` held at their lower (sign 1) or upper (−1) bounds.

    ``multipliers`` are times their signs, ``slack`` is each row's distance inside its nearer
    bound, and ``unsettled`` is what refinement left of the error in Dw.
    """

    active: Indices
    signs: Floats
    w: Floats
    values: Floats
    multipliers: Floats
    slack: Floats
    unsettled: float


class _WorkingSet:
    """The factorisation Aᵀ = [span, null] · [triangle; 0] of the active rows A."""

    def __init__(self, problem: BoundedLeastSquares, active: Indices, signs: Floats) -> None:
        self.problem, self.active, self.signs = problem, active, signs
        basis, triangle = qr(problem.q[0][active].T, check_finite=False)
        self.span, self.null = basis[:, : len(active)], basis[:, len(active) :]
        self.triangle = triangle[: len(active)]

    def without(self, leaving: int | NDArray[np.bool_]) -> "_WorkingSet":
        return _WorkingSet(
            self.problem, np.delete(self.active, leaving), np.delete(self.signs, leaving)
        )

    def shares(self, vector: Floats) -> Floats:
        """The combination of the active rows that is nearest ``vector``."""
        return _solve_triangular(self.triangle, self.span.T @ vector)

    def minimise(self) -> Point:
        """Solve Hw − Dᵀz = Aᵀμ and Aw = bounds, H = DᵀD + ridge², by the null-space method."""
        problem, active = self.problem, self.active
        root, target, hessian, linear = problem.objective
        curve = matvec if root.ndim == 2 else scale
        rows = problem.q[0][active].T, problem.q[1][active].T
        bounds = np.where(self.signs > 0, *problem.bounds(active))
        basis, triangle = qr(_times(root, self.null), mode="economic", check_finite=False)

        def correction(gradient: Floats, excess: Floats, first: bool) -> Pair:
            step = -self.span @ _solve_triangular(self.triangle, excess, transposed=True)
            if first:
                reduced = basis.T @ (_times(root, step) - target)
            else:  # The multipliers' error is in the gradient, and must not be divided by root.
                free = self.null.T @ (gradient + _times(hessian[0], step))
                reduced = _solve_triangular(triangle, free, transposed=True)
            step -= self.null @ _solve_triangular(triangle, reduced)
            return step, self.shares(gradient + _times(hessian[0], step))

        # Each step's effect on Qw and on the gradient is added with its rounding error, so both
        # belong to the exact sum of the steps, which float64 itself could not hold.
        w, mu = np.zeros(len(problem.z)), np.zeros(len(active))
        zeros = np.zeros(len(problem.q[0]))
        values, gradient = problem.offset or (zeros, zeros), (-linear[0], -linear[1])
        size = math.inf
        for _ in range(_MOST_REFINEMENTS):
            excess = (values[0][active] - bounds) + values[1][active]
            step, mu_step = correction(gradient[0], excess, first=size == math.inf)
            previous, size = size, float(np.linalg.norm(_times(root, step)))
            if size <= _REFINED or not size < previous / 2:
                break
            w, mu = w + step, mu + mu_step
            values = add(values, matvec(problem.q, step))
            gradient = add(gradient, add(curve(hessian, step), matvec(rows, -mu_step)))
        high, low = values
        slack = np.minimum((high - problem.lower) + low, (problem.upper - high) - low)
        slack[active] = 0.0
        return Point(active, self.signs, w, high + low, self.signs * (mu + mu_step), slack, size)


def _solve_triangular(triangle: Floats, vector: Floats, transposed: bool = False) -> Floats:
    return dtrtrs(triangle, vector, trans=int(transposed))[0] if len(vector) else vector


def solve(
    problem: BoundedLeastSquares,
    guess: tuple[Indices, Floats],
    extent: float,
    deadline: float,
    goal: float,
) -> tuple[Point, float, int]:
    """The optimum, a bound on its distance and the steps taken, from a guess at (rows, signs).

    w can be as large as ``extent`` ≥ 1, and the ridge must shrink to match. That costs stability,
    so the usual ridge comes first in case it already fits z.
    """
    guess, found, steps = _independent(problem, *guess), [], 0
    # Within a factor of 4 the two ridges are too alike to try both.
    for ridge in (_RIDGE, _RIDGE / extent) if extent > 4 else (_RIDGE / extent,):
        problem = replace(problem, ridge=ridge)
        point, taken = minimise(problem, *guess, deadline)
        bound = _misfit(problem, point)
        # The ridge moves Dw by at most ridge · ‖w*‖/2, and w stands for the optimum's w*.
        if ridge <= _RIDGE / extent:
            bound = min(bound, distance_bound(problem, point))
        found.append((point, bound))
        guess, steps = (point.active, point.signs), steps + taken + 1
        if bound <= goal:
            break
    return *min(found, key=itemgetter(1)), steps


def _independent(
    problem: BoundedLeastSquares, rows: Indices, signs: Floats
) -> tuple[Indices, Floats]:
    """The rows that a pivoted QR factorisation finds independent, with their signs."""
    if not rows.size:
        return rows, signs
    triangle, order = qr(problem.q[0][rows].T, mode="r", pivoting=True, check_finite=False)
    kept = order[: np.count_nonzero(np.abs(np.diag(triangle)) > _INDEPENDENT)]
    return rows[kept], signs[kept]


def minimise(
    problem: BoundedLeastSquares, guess: Indices, signs: Floats, deadline: float
) -> tuple[Point, int]:
    """The optimum and the number of steps, from a guess at independent active rows."""
    working = _WorkingSet(problem, guess, signs)
    point = working.minimise()
    steps = 0
    while (wrong := point.multipliers < -_WRONG_SIGN).any():
        working = working.without(wrong)
        point = working.minimise()
        steps += 1

    # In exact arithmetic no step is ever taken twice. Refusing a repeat makes that so here too.
    tried: dict[bytes, list[int]] = {}
    while (
        steps < _STEPS_PER_UNKNOWN * len(problem.z) + len(point.slack) and perf_counter() < deadline
    ):
        if not point.unsettled <= _LOST:
            break
        refused = tried.setdefault(np.sort((point.active + 1) * point.signs).tobytes(), [])
        slack = point.slack.copy()
        slack[refused] = 0.0
        row = int(slack.argmin())
        if not slack[row] < -_VIOLATION:
            break
        refused.append(row)
        value, (lower, upper) = point.values[row], problem.bounds(row)
        sign = 1.0 if value - lower < upper - value else -1.0
        working, point = _enforce(working, point, row, sign) or (working, point)
        steps += 1
    return point, steps


def _enforce(
    working: _WorkingSet, point: Point, row: int, sign: float
) -> tuple[_WorkingSet, Point] | None:
    """Add ``row``, dropping each row whose multiplier reaches zero on the way."""
    normal = working.problem.q[0][row]
    multipliers = np.maximum(point.multipliers, 0.0)
    while True:
        if np.linalg.norm(working.null.T @ normal) <= _DEPENDENT:
            decrease = sign * working.signs * working.shares(normal)
            blocking = decrease > _DEPENDENT * np.abs(decrease).max(initial=0.0)
            if not blocking.any():
                return None
        else:
            larger = _WorkingSet(
                working.problem, np.append(working.active, row), np.append(working.signs, sign)
            )
            goal = larger.minimise()
            decrease = multipliers - goal.multipliers[:-1]
            blocking = goal.multipliers[:-1] < -_WRONG_SIGN
            if not blocking.any():
                return larger, goal
        leaving = np.flatnonzero(blocking)[np.argmin(multipliers[blocking] / decrease[blocking])]
        multipliers = multipliers - multipliers[leaving] / decrease[leaving] * decrease
        multipliers = np.maximum(np.delete(multipliers, leaving), 0.0)
        working = working.without(int(leaving))


def _misfit(problem: BoundedLeastSquares, point: Point) -> float:
    """‖Dw − z‖, which bounds a feasible point's distance from the optimum whatever the ridge."""
    overshoot = max(0.0, -point.slack.min())
    return float(np.linalg.norm(_times(problem.factor, point.w) - problem.z)) + 2 * overshoot


def distance_bound(problem: BoundedLeastSquares, point: Point) -> float:
    """How far Dw can be from the optimum's, from what is left of the optimality conditions.

    A duality gap g allows a distance of √(2g). A violation δ adds δ Σ|μ| to g, and a multiplier
    of the wrong sign adds its size times 2‖w‖. The ridge moves Dw by at most ridge · ‖w‖/2.
    """
    norm = float(np.linalg.norm(point.w))
    overshoot = max(0.0, -point.slack.min())
    gap = np.abs(point.multipliers).sum() * overshoot
    gap += 2 * norm * np.maximum(-point.multipliers, 0.0).sum()
    return point.unsettled + math.sqrt(2 * gap) + overshoot + problem.ridge * norm / 2
