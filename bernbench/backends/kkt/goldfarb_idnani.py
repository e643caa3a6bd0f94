"""min ½‖Dw − z‖² subject to lower ≤ Qw ≤ upper, for a graded diagonal D and orthonormal columns Q.

This is the linear problem in the eigenvectors of the mass matrix, where no quantity outgrows the
answer's Bernstein coefficients Qw. The method is Goldfarb and Idnani's dual one: the multipliers
keep their signs, and each step enforces a violated bound and strictly raises the objective, so
degenerate vertices cannot make it cycle. Every working set is solved afresh by two QR
factorisations and refined with compensated residuals.
"""

import math
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.linalg.lapack import dtrtrs

from bernbench.backends.kkt.compensated import Pair, add, matvec, two_product
from bernbench.backends.kkt.least_distance import Indices
from bernbench.bases.arithmetic import Floats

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
_MOST_STEPS = 200


@dataclass(frozen=True)
class LeastSquares:
    """The problem. ``ridge`` adds ½‖ridge · w‖², which keeps w finite where D is below rounding."""

    q: Pair
    diagonal: Floats
    z: Floats
    lower: float
    upper: float
    ridge: float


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

    def __init__(self, problem: LeastSquares, active: Indices, signs: Floats) -> None:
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
        """Solve Hw − Dz = Aᵀμ and Aw = bounds, with H = D² + ridge², by the null-space method."""
        problem, active = self.problem, self.active
        hessian = problem.diagonal**2 + problem.ridge**2
        root, linear = np.sqrt(hessian), problem.diagonal * problem.z
        rows = problem.q[0][active].T, problem.q[1][active].T
        bounds = np.where(self.signs > 0, problem.lower, problem.upper)
        basis, triangle = qr(root[:, None] * self.null, mode="economic", check_finite=False)

        def correction(gradient: Floats, excess: Floats, first: bool) -> Pair:
            step = -self.span @ _solve_triangular(self.triangle, excess, transposed=True)
            if first:
                reduced = basis.T @ (gradient / root + root * step)
            else:  # The multipliers' error is in the gradient, and must not be divided by root.
                free = self.null.T @ (gradient + hessian * step)
                reduced = _solve_triangular(triangle, free, transposed=True)
            step -= self.null @ _solve_triangular(triangle, reduced)
            return step, self.shares(gradient + hessian * step)

        # Each step's effect on Qw and on the gradient is added with its rounding error, so both
        # belong to the exact sum of the steps, which float64 itself could not hold.
        w, mu = np.zeros(len(linear)), np.zeros(len(active))
        values, gradient = (np.zeros(len(problem.q[0])),) * 2, (-linear, w)
        size = math.inf
        for _ in range(_MOST_REFINEMENTS):
            excess = (values[0][active] - bounds) + values[1][active]
            step, mu_step = correction(gradient[0], excess, first=size == math.inf)
            previous, size = size, float(np.linalg.norm(root * step))
            if size <= _REFINED or not size < previous / 2:
                break
            w, mu = w + step, mu + mu_step
            values = add(values, matvec(problem.q, step))
            gradient = add(gradient, add(two_product(hessian, step), matvec(rows, -mu_step)))
        high, low = values
        slack = np.minimum((high - problem.lower) + low, (problem.upper - high) - low)
        slack[active] = 0.0
        return Point(active, self.signs, w, high + low, self.signs * (mu + mu_step), slack, size)


def _solve_triangular(triangle: Floats, vector: Floats, transposed: bool = False) -> Floats:
    return dtrtrs(triangle, vector, trans=int(transposed))[0] if len(vector) else vector


def minimise(
    problem: LeastSquares, guess: Indices, signs: Floats, deadline: float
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
    while steps < _MOST_STEPS * len(problem.z) + len(point.slack) and perf_counter() < deadline:
        if not point.unsettled <= _LOST:
            break
        refused = tried.setdefault(np.sort((point.active + 1) * point.signs).tobytes(), [])
        slack = point.slack.copy()
        slack[refused] = 0.0
        row = int(slack.argmin())
        if not slack[row] < -_VIOLATION:
            break
        refused.append(row)
        value = point.values[row]
        sign = 1.0 if value - problem.lower < problem.upper - value else -1.0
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


def misfit(problem: LeastSquares, point: Point) -> float:
    """‖Dw − z‖, which bounds a feasible point's distance from the optimum whatever the ridge."""
    overshoot = max(0.0, -point.slack.min())
    return float(np.linalg.norm(problem.diagonal * point.w - problem.z)) + 2 * overshoot


def distance_bound(problem: LeastSquares, point: Point) -> float:
    """How far Dw can be from the optimum's, from what is left of the optimality conditions.

    A duality gap g allows a distance of √(2g). A violation δ adds δ Σ|μ| to g, and a multiplier
    of the wrong sign adds its size times 2‖w‖. The ridge moves Dw by at most ridge · ‖w‖/2.
    """
    norm = float(np.linalg.norm(point.w))
    overshoot = max(0.0, -point.slack.min())
    gap = np.abs(point.multipliers).sum() * overshoot
    gap += 2 * norm * np.maximum(-point.multipliers, 0.0).sum()
    return point.unsettled + math.sqrt(2 * gap) + overshoot + problem.ridge * norm / 2
