"""The cone problem where q stays closer to a bound than float64 can evaluate it.

Past a smooth crossing such as (x − ½)³, a high-degree optimum ripples along the bound with an
amplitude below 1e-15. Neither its minima nor its curvature can be seen in float64, yet ignoring
them costs √ε. Here the bounds are imposed on a grid, with q's values summed in compensated
arithmetic, by an interior-point method, which need not guess the touching points. The grid is
then refined around each dip until what lies between its points no longer matters.
"""

import math
from collections.abc import Iterator
from time import perf_counter

import numpy as np
from scipy.linalg import qr, solve_triangular

from bernbench.backends.kkt.exchange.touching_points import Candidate, ConeProblem, Points
from bernbench.backends.kkt.least_distance import Indices
from bernbench.numerics.arithmetic import Floats
from bernbench.numerics.compensated import Pair, add, matvec, scale

# Limits that only a breakdown reaches: a few grids and some 40 steps on each are usual.
_MOST_GRIDS, _MOST_STEPS = 20, 120
# Duality gaps, whose distances are √(2·gap): 1e-6 on the first grid, which is no more accurate
# itself, and 6e-12 at the end. Between them each grid is solved to _GAP_RATIO of the last error.
_FIRST_GAP, _FINAL_GAP, _GAP_RATIO = 1e-12, 2e-23, 1e-5
# The floor of Mehrotra's centring parameter σ = (predicted gap / gap)³, and the share of the way
# to the boundary that a step goes. Both keep the products slack · multiplier near one another.
_LEAST_CENTRING, _STEP_SHARE = 1e-3, 0.98
# Where new points go, as shares of the way from a dip's bottom to the grid points around it.
_SPREAD = np.array([0.0, -0.12, 0.12, -0.4, 0.4])


def refine(cone: ConeProblem, deadline: float) -> Iterator[Candidate]:
    """Ever better solutions, whose distances are estimated from the duality gap.

    Their multipliers are spread over all the grid points that lie on a bound.
    """
    whole = np.cos(cone.basis.grid[::-2])
    grids = [2.0 * np.array(ends) - 1 if ends else whole for ends in cone.ends]
    goal = _FIRST_GAP
    for _ in range(_MOST_GRIDS if grids else 0):
        x, limits = np.concatenate(grids), np.repeat(range(len(grids)), list(map(len, grids)))
        c, slack, multipliers = _interior_point(cone, x, limits, goal, deadline)
        if perf_counter() > deadline or not np.isfinite(c).all():
            return
        missed = 0.0
        for number in (n for n, ends in enumerate(cone.ends) if not ends):
            own = limits == number
            bottoms, widths, depths, weights = _dips(x[own], slack[own], multipliers[own])
            missed += float(weights @ depths)
            added = (bottoms[:, None] + widths[:, None] * _SPREAD)[depths > 0]
            grids[number] = np.union1d(x[own], np.clip(added, -1.0, 1.0))
        gap = float(slack @ multipliers)
        held = Points(np.arccos(x), limits, multipliers).where(multipliers > slack)
        yield Candidate(c, held, math.sqrt(2 * (gap + missed)))
        goal = max(min(missed, gap) * _GAP_RATIO, _FINAL_GAP)


def _dips(x: Floats, slack: Floats, multipliers: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Each local minimum's place, grid spacing, depth beyond the bound and total multiplier.

    Place and depth are those of the parabola through three neighbouring grid values, which in
    Newton's form is s(x) = sₖ + (x − xₖ)(s[xₖ₋₁, xₖ] + s[xₖ₋₁, xₖ, xₖ₊₁](x − xₖ₋₁)).
    """
    padded = np.pad(slack, 1, constant_values=np.inf)
    lowest = np.flatnonzero((slack < padded[:-2]) & (slack <= padded[2:]))
    k = np.clip(lowest, 1, len(x) - 2)
    slopes = np.diff(slack) / np.diff(x)
    second = (slopes[k] - slopes[k - 1]) / (x[k + 1] - x[k - 1])
    vertex = (x[k - 1] + x[k] - slopes[k - 1] / np.where(second > 0, second, np.inf)) / 2
    bottoms = np.where(second > 0, np.clip(vertex, x[k - 1], x[k + 1]), x[lowest])
    values = slack[k] + (bottoms - x[k]) * (slopes[k - 1] + second * (bottoms - x[k - 1]))
    cell = np.clip(np.searchsorted(x, bottoms), 1, len(x) - 1)
    owner = np.searchsorted((x[lowest[:-1]] + x[lowest[1:]]) / 2, x)
    weights = np.bincount(owner, multipliers, len(lowest)).astype(float)
    return bottoms, x[cell] - x[cell - 1], np.maximum(-values, 0.0), weights


def _table(size: int, x: Floats, orders: Indices) -> Pair:
    """Dᵏφ at each x ∈ [−1, 1] for its order k, as exact values of polynomials.

    Rounding the recurrences' coefficients changes the basis only by rounding.
    """
    zero = np.zeros_like(x), np.zeros_like(x)
    columns: list[Pair] = [(np.ones_like(x), zero[1]), (x, zero[1])]
    for j in np.arange(1.0, size - 1):
        rising = scale(scale(columns[-1], x), (2 * j + 1) / (j + 1))
        columns.append(add(rising, scale(columns[-2], -j / (j + 1))))
    table = np.array(columns[:size])
    for done in range(orders.max()):
        # P′ⱼ₊₁ = P′ⱼ₋₁ + (2j + 1) Pⱼ, and d/dt = 2 d/dx.
        slopes = [zero, zero]
        for j, column in enumerate(columns[: size - 1]):
            slopes.append(add(slopes[-2], scale(column, np.array((4 * j + 2) / (size - 1 - done)))))
        columns = slopes[1:]
        table = np.where(orders > done, np.array(columns), table)
    high, low = table.transpose(1, 2, 0)
    return scale((high, low), np.sqrt(2 * np.arange(size) + 1.0))


def _rows(cone: ConeProblem, x: Floats, limits: Indices) -> Pair:
    """Each limit's Dᵏφ, or its form, at its own x."""
    if cone.maps is None:
        return _table(cone.size, x, cone.orders[limits])
    local = _table(len(cone.basis.orders), x, 0 * limits)
    rows = np.zeros((2, len(x), cone.size))
    for number, (high, low) in enumerate(cone.maps.swapaxes(0, 1)):
        own = np.flatnonzero(limits == number)
        table = local[0][own], local[1][own]
        for column in np.flatnonzero(high.any(axis=0)):
            rounding = table[0] @ low[:, column]
            rows[:, own, column] = add(matvec(table, high[:, column]), (rounding, 0 * rounding))
    return rows[0], rows[1]


def _interior_point(
    cone: ConeProblem, x: Floats, limits: Indices, goal: float, deadline: float
) -> tuple[Floats, Floats, Floats]:
    """Mehrotra's method for the nearest c within bounds at x: c, slacks and multipliers.

    With rows V, slacks s, multipliers μ and W = diag √(μ/s), a Newton step δc solves
    AᵀA δc = VᵀW²(wanted/μ − primal) − dual by a QR factorisation of A = [WV; R]. ``wanted`` is the
    change asked of the products sμ, and ``primal`` and ``dual`` are the residuals Vc − b − s and
    Rᵀ(Rc − z) − Vᵀμ. R⁻¹ is not needed, so the limits can hold q where data leave it loose.
    """
    table = scale(_rows(cone, x, limits), cone.signs[limits, None])
    rows, factor = cone.elimination.reduced(table[0]), cone.elimination.factor
    if factor is None:
        factor = np.eye(rows.shape[1])
    # Slacks belong to the exact sum of the steps in c, so that rounding c adds no noise to them.
    c = cone.elimination.restored(np.zeros(cone.size))
    exact_slack = add((-cone.bounds[limits], np.zeros(len(x))), matvec(table, c))
    slack = np.maximum(exact_slack[0], 1.0)
    multipliers = 1 / (len(x) * slack)
    for _ in range(_MOST_STEPS):
        primal = (exact_slack[0] - slack) + exact_slack[1]
        dual = cone.elimination.gradient(c) - multipliers @ rows
        gap = slack @ multipliers
        weight = np.sqrt(multipliers / slack)
        basis, triangle = qr(
            np.vstack([weight[:, None] * rows, factor]),
            mode="economic",
            check_finite=False,
        )
        wanted = -slack * multipliers
        pull = solve_triangular(triangle, dual, trans=1, check_finite=False)
        # Under a shape the terms of Vᵀμ are 1e5 times their sum. Their rounding lies along rows
        # that are held, where it cannot move c, and ``pull`` is the residual without that part.
        infeasible = max(np.abs(primal) @ multipliers, min(dual @ dual, pull @ pull))
        if not max(gap, infeasible) > goal or perf_counter() > deadline:
            break
        for predicting in (True, False):
            rhs = (wanted / multipliers - primal) * weight
            reduced = rhs @ basis[: len(x)] - pull
            moved = basis[: len(x)] @ reduced
            slack_step, multiplier_step = moved / weight + primal, (rhs - moved) * weight
            length = 1 / max(
                1.0, -(slack_step / slack).min(), -(multiplier_step / multipliers).min()
            )
            if predicting:
                reached = (slack + length * slack_step) @ (multipliers + length * multiplier_step)
                centring = max((reached / gap) ** 3, _LEAST_CENTRING) * gap / len(x)
                wanted = wanted + centring - length * slack_step * multiplier_step
        length *= _STEP_SHARE
        step = length * solve_triangular(triangle, reduced, check_finite=False)
        step = cone.elimination.direction(step)
        c, exact_slack = c + step, add(exact_slack, matvec(table, step))
        slack, multipliers = slack + length * slack_step, multipliers + length * multiplier_step
    else:
        c = c * np.nan
    return cone.elimination.restored(c), slack, multipliers
