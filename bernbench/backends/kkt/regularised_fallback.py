"""The best feasible polynomial that can be found, where the metric's rounding hides the optimum.

Data on a small part of the domain leave q nearly free on the rest. The optimum may then be 1e10
there, and float64 coefficients of that size cannot keep the limits near the data. A ridge on the
coefficients holds q down, and so does a lower degree. Both are tried, and the nearest feasible
answer is kept. So is the answer under the linear constraint, which the cone and sums of squares
always allow. None of them is called optimal.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np
from scipy.linalg import qr, solve_triangular

from bernbench.backends.contract import Settings
from bernbench.backends.kkt.solution import Solution
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.formulations.conflicts import is_feasible
from bernbench.formulations.description import Description, scale_of
from bernbench.formulations.problem import Problem
from bernbench.formulations.violations import unmet, violation

Solve = Callable[[Description, Settings], Solution]

_RIDGES = 1e-9, 1e-7
"""A ridge ρ keeps the coefficients under about 1e-2/ρ of the data, and their rounding near 1e-9."""
_NEGLIGIBLE = 1e-9
"""A gain in the error below this share of the problem's scale counts as none."""
_FEASIBLE = 1e-8
"""So does a violation below this share, which is a hundredth of what the judge allows."""
_NOT_REACHED = "The optimum was not reached. This is the best feasible curve that was found."


def best_feasible(problem: Problem, first: Solution, solve: Solve, settings: Settings) -> Solution:
    """``first``, or a feasible answer that is no worse than any that a lower degree has."""
    deadline = perf_counter() + (settings.time_limit or math.inf)
    asked, best, least, found = problem.description, first, math.inf, first
    scale = scale_of(*asked.sizes)
    for degree in range(problem.degree, -1, -1):
        if not is_feasible(lowered := replace(problem, degree=degree).description):
            break
        lowered = lowered.reduced
        if degree < problem.degree:
            found = solve(lowered, settings)
        trials = [found]
        if not found.distance <= _NEGLIGIBLE:
            trials += [solve(_with_ridge(lowered, ridge), settings) for ridge in _RIDGES]
        errors = []
        for trial in trials:
            q = _padded(asked, trial.polynomial)
            errors.append(asked.total_error(q))
            if errors[-1] < least and is_within(asked, q):
                least = errors[-1]
                best = first if trial is first else _in_place_of(first, q, degree)
        # No lower degree does better than this one's optimum, which is this near its answer.
        is_settled = least <= errors[0] + (_NEGLIGIBLE - found.distance) * scale
        if is_settled or perf_counter() > deadline:
            break
    return best


def or_linear(asked: Description, first: Solution, linear: Solution) -> Solution:
    """``first``, unless the answer under the linear constraint is nearer, or alone is feasible."""
    ours, theirs = first.polynomial, linear.polynomial
    assert ours is not None and theirs is not None
    is_nearer = asked.total_error(ours) <= asked.total_error(theirs)
    if (is_nearer and is_within(asked, ours)) or not is_within(asked, theirs):
        return first
    message = f"{_NOT_REACHED} It is the one for constraint='linear'."
    return first._replace(polynomial=theirs, certificate=None, message=message)


def _with_ridge(asked: Description, ridge: float) -> Description:
    """‖Rc − z‖² + ρ²‖c‖² as a metric. The constant term is spared, and so the mean is kept."""
    metric, size = asked.metric, asked.space.size
    assert metric.factor is not None
    lower_rows = np.column_stack([metric.factor, metric.z])[1:, 1:]
    triangle = qr(np.vstack([lower_rows, ridge * np.eye(size - 1, size)]), mode="r")[0]
    factor, z = metric.factor.copy(), metric.z.copy()
    factor[1:, 1:], z[1:] = triangle[: size - 1, :-1], triangle[: size - 1, -1]
    ridged = replace(metric, legendre=solve_triangular(factor, z), factor=factor, rotated=z)
    return replace(asked, find_metric=lambda: ridged)


def _padded(asked: Description, q: Polynomial | None) -> Polynomial:
    """The same polynomial in the Problem's own degree."""
    assert q is not None
    if q.degree == asked.space.degree:
        return q
    c = q.extended("legendre").astype(float)
    return asked.polynomial(np.pad(c, (0, asked.space.size - len(c))), "legendre")


def is_within(asked: Description, q: Polynomial, share: float = _FEASIBLE) -> bool:
    """Whether q meets the limits and equalities, to this share of the problem's scale."""
    scale = scale_of(*asked.sizes)
    missed = max(violation(asked, q.extended), unmet(asked, asked.metric, q.extended("legendre")))
    return missed <= max(share * scale, asked.metric.floor) * asked.space.constant_mode


def _in_place_of(first: Solution, q: Polynomial, degree: int) -> Solution:
    message = _NOT_REACHED
    if degree < q.degree:
        message += f" Its degree is only {degree}."
    return first._replace(polynomial=q, certificate=None, message=message)
