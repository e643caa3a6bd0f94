"""``kkt:active-set``: every linear problem, to rounding, in float64."""

import math
from time import perf_counter

from bernbench.backends.contract import Settings
from bernbench.backends.kkt.nearest import GOAL, Nearest, nearest
from bernbench.backends.kkt.solution import Certificate, Solution, conclude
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
    matrices.mass_eigenvalues(*shape)
    if not problem.elevation:
        matrices.mass_factor(problem.dimension, problem.degree)


def solve(problem: Problem, settings: Settings) -> Solution:
    """Without elevation the answer is in the Bernstein basis, and within bounds exactly."""
    deadline = perf_counter() + (settings.time_limit or math.inf)
    z = problem.projection.legendre
    mean = problem.mean if problem.preserve_mass else None
    default = DEFAULT_TOLERANCE_ELEVATED if problem.elevation else DEFAULT_TOLERANCE
    tolerance = settings.tolerance or default
    shape = problem.dimension, problem.degree, problem.elevation
    found = nearest(z, *shape, *problem.bounds, mean, deadline, min(GOAL, tolerance))
    if problem.elevation or _overgrown(problem, found):
        polynomial = problem.polynomial(found.legendre, "legendre")
    else:
        polynomial = problem.polynomial(found.elevated, "bernstein")
    nu = 0.0 if mean is None else -float(found.multipliers.sum())
    return conclude(
        polynomial,
        Certificate(found.multipliers, found.active, mass_multiplier=nu),
        found.steps,
        found.distance,
        tolerance,
        settings.time_limit,
        out_of_time=perf_counter() > deadline,
    )


def _overgrown(problem: Problem, found: Nearest) -> bool:
    size = math.hypot(*found.legendre.tolist(), problem.projection.norm) * problem.constant_mode
    return sum(map(abs, found.elevated.tolist())) > _MOST_GROWTH * size * len(found.elevated)
