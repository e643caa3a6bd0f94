"""Simpler ways to approximate, for comparison. They are scored, but are not solvers to rank."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from bernbench.bases.curves.polynomial import Polynomial
from bernbench.bases.indices import control_points
from bernbench.errors import Unsupported
from bernbench.formulations import violations
from bernbench.formulations.formulate import require_problem
from bernbench.formulations.problem import Problem, mass_error
from bernbench.formulations.scope import PAPER, require_within
from bernbench.inputs import choice
from bernbench.judging.problems import bounds
from bernbench.judging.problems.baselines.cpcd import MOST_STEPS, cpcd
from bernbench.judging.problems.baselines.p1 import Interpolant
from bernbench.judging.problems.reference import reference_for
from bernbench.judging.problems.reference.record import Reference

Made = tuple[Polynomial | Interpolant, bool]
"""An approximation, and whether the method converged."""


@dataclass(frozen=True)
class Baseline:
    """A baseline's approximation, with the numbers that ``Score`` defines.

    Attributes:
        name: The baseline's name.
        function: The approximation, callable on arrays.
        polynomial: The same thing, or None where it is no polynomial.
        l2_error: ‖f − function‖.
        reference_error: The same for the true optimum.
        distance: The L2 distance to the true optimum.
        violation: How far the posed constraint is broken.
        excursion: How far the values pass the bounds.
        mass_error: |∫function − ∫f|.
        converged: Whether an iterative method settled.
        message: Why not.
        time: Seconds that the method took.

    Examples:
        >>> import bernbench as bb
        >>> found = bb.baseline(bb.Problem("x - 0.5", 1), "projection")
        >>> round(found.violation, 12)
        0.5
    """

    name: str
    function: Callable[..., Any]
    polynomial: Polynomial | None
    l2_error: float
    reference_error: float
    distance: float
    violation: float
    excursion: float
    mass_error: float
    converged: bool
    message: str
    time: float


def _projection(problem: Problem) -> Made:
    return problem.polynomial(problem.description.metric.legendre, "legendre"), True


def _bernstein_operator(problem: Problem) -> Made:
    values = problem.function.on_unit(control_points(problem.dimension, problem.degree))
    return problem.polynomial(values, "bernstein"), True


def _p1(problem: Problem) -> Made:
    if problem.dimension > 3:
        raise Unsupported("The p1 baseline goes up to dimension 3.")
    return Interpolant(problem), True


def _cpcd(problem: Problem) -> Made:
    """CPCD knows one bound, the lower. Where the target is below it, it sees the bound."""
    lower = problem.lower
    if problem.dimension > 1 or lower is None:
        raise Unsupported("The cpcd baseline needs an interval and a lower bound.")
    coefficients, converged = cpcd(
        lambda t: np.maximum(problem.function.on_unit(t[None]) - lower, 0.0), problem.degree
    )
    coefficients[0] += lower
    return problem.polynomial(coefficients, "chebyshev"), converged


def _zhang_shu(problem: Problem) -> Made:
    """mean + θ(p − mean), with the largest θ ≤ 1 that meets the posed constraint."""
    metric = problem.description.metric
    z, first = metric.legendre, metric.z[0]
    projection = problem.polynomial(z, "legendre")
    mean, within = first * problem.constant_mode, problem.description.centre
    if abs(mean - within) > 1e-14 * metric.norm:
        raise Unsupported(f"Scaling cannot help: the mean {mean:.6g} is outside the bounds.")
    theta = 1.0
    for limit in problem.description.limits:
        if beyond := violations.beyond(problem.description, projection.extended, limit):
            room = limit.sign * (within - limit.bound)
            theta = min(theta, room / (room + beyond))
    scaled = np.append(first + theta * (z[0] - first), theta * z[1:])
    return problem.polynomial(scaled, "legendre"), True


BASELINES: dict[str, Callable[[Problem], Made]] = {
    "projection": _projection,
    "bernstein-operator": _bernstein_operator,
    "p1": _p1,
    "cpcd": _cpcd,
    "zhang-shu": _zhang_shu,
}
_FROM_THE_METRIC = "projection", "zhang-shu"
"""These start from the projection in any metric. The others interpolate the target's values."""


def baseline(problem: Problem, name: str, *, reference: Reference | None = None) -> Baseline:
    """Apply the baseline ``name`` to ``problem``, and measure it against the optimum.

    Args:
        problem: What to approximate.
        name: "projection", "bernstein-operator", "p1", "cpcd" or "zhang-shu".
        reference: The Problem's reference, to save computing it again.

    Returns:
        The approximation and its errors. It gets no verdict.

    Raises:
        Unsupported: If the baseline cannot take this problem.

    Examples:
        >>> import bernbench as bb
        >>> scaled = bb.baseline(bb.Problem("f2", 6, preserve_mass=True), "zhang-shu")
        >>> scaled.l2_error > scaled.reference_error
        True
    """
    require_problem(problem)
    name = choice("baseline", name, BASELINES)
    scope = PAPER._replace(any_metric=name in _FROM_THE_METRIC)
    require_within(problem.description, f"The {name} baseline", scope)
    start = perf_counter()
    made, converged = BASELINES[name](problem)
    time = perf_counter() - start
    exact = reference_for(problem, reference)
    if isinstance(made, Polynomial):
        error, distance = problem.l2_error(made), exact.distance(made)
        breach, lost = bounds.breach(problem, made), mass_error(problem, made)
    else:
        weights, missed = made.difference(problem.function.on_unit)
        error = _norm(problem, weights, missed)
        distance = _norm(problem, *made.difference(exact.polynomial.on_unit))
        beyond = max([0.0, *(float((s * (b - made.values)).max()) for s, b in problem.sides)])
        breach = bounds.Breach(beyond, beyond)
        lost = abs(float(weights @ missed)) * problem.simplex.jacobian
    return Baseline(
        name,
        made,
        made if isinstance(made, Polynomial) else None,
        error,
        exact.l2_error,
        distance,
        *breach,
        lost,
        converged,
        "" if converged else f"The nodes did not converge in {MOST_STEPS} steps.",
        time,
    )


def _norm(problem: Problem, weights: np.ndarray, values: np.ndarray) -> float:
    return float(np.hypot.reduce(np.sqrt(weights) * values)) * problem.norm_factor
