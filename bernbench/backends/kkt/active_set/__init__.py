"""``kkt:active-set``: every linear problem, to rounding, in float64."""

import math
from time import perf_counter

import numpy as np

from bernbench.backends.contract import Settings
from bernbench.backends.kkt.active_set import polyhedron
from bernbench.backends.kkt.active_set.nearest import GOAL, Nearest, nearest
from bernbench.backends.kkt.solution import GENERAL_TOLERANCE, Certificate, Solution, conclude
from bernbench.bases import matrices
from bernbench.formulations.problem import Problem

# The relative distances that the solver is measured to keep (docs/solvers.md, "Accuracy").
DEFAULT_TOLERANCE = 1e-12
DEFAULT_TOLERANCE_ELEVATED = 1e-10
# Bernstein coefficients that average this many times the polynomial's size cost it two digits
# when they are rounded, so the answer is then given in the Legendre basis.
_MOST_GROWTH = 64


def prepare(problem: Problem) -> None:
    """Compute the matrices that depend only on the problem's shape."""
    shape = problem.dimension, problem.degree, problem.elevation
    matrices.u_matrix(*shape)
    matrices.split_eigenvectors(*shape)
    for limit in problem.limits if _general(problem) else ():
        matrices.split_eigenvectors(*shape, limit.order)
    matrices.mass_eigenvalues(*shape)
    if not problem.elevation:
        matrices.mass_factor(problem.dimension, problem.degree)


def solve(problem: Problem, settings: Settings) -> Solution:
    """Without elevation the answer is in the Bernstein basis, and within bounds exactly."""
    deadline = perf_counter() + (settings.time_limit or math.inf)
    tolerance = settings.tolerance or _default_tolerance(problem)
    goal = min(GOAL, tolerance)
    if _general(problem):
        found, orders = polyhedron.nearest(problem, deadline, goal)
        on_values = found.multipliers[orders == 0]
    else:
        z, mean = problem.projection.legendre, problem.mean if problem.preserve_mass else None
        shape = problem.dimension, problem.degree, problem.elevation
        found = nearest(z, *shape, *problem.bounds, mean, deadline, goal)
        orders, on_values = np.zeros(len(found.active), np.intp), found.multipliers
    if problem.elevation or _overgrown(problem, found):
        polynomial = problem.polynomial(found.legendre, "legendre")
    else:
        polynomial = problem.polynomial(found.elevated, "bernstein")
    nu = -math.fsum(on_values.tolist()) if problem.preserve_mass else 0.0
    return conclude(
        polynomial,
        Certificate(found.multipliers, found.active, mass_multiplier=nu, orders=orders),
        found.steps,
        found.distance,
        tolerance,
        settings.time_limit,
        out_of_time=perf_counter() > deadline,
    )


def _general(problem: Problem) -> bool:
    return problem.shape is not None or problem.projection.factor is not None


def _default_tolerance(problem: Problem) -> float:
    if _general(problem):
        return GENERAL_TOLERANCE
    return DEFAULT_TOLERANCE_ELEVATED if problem.elevation else DEFAULT_TOLERANCE


def _overgrown(problem: Problem, found: Nearest) -> bool:
    size = math.hypot(*found.legendre.tolist(), problem.projection.norm) * problem.constant_mode
    return sum(map(abs, found.elevated.tolist())) > _MOST_GROWTH * size * len(found.elevated)
