"""Computes a Problem's optimum by the method for its constraint, and checks the result.

- linear: Goldfarb and Idnani's dual method in 448 + 6m bits. Feasibility, stationarity,
  complementarity and the multipliers' signs are then checked from scratch.
- cone: an exchange of points and Newton's method. The derivative's roots are isolated in integer
  arithmetic, and the duality gap must bound the distance by 1e-20 ‖q* − p‖ + 1e-40.
- sos: an interior-point method on the moment form, from exact data, to a gap of 1e-40.

Conditions are reduced first, and the result is then checked against them as they were posed.

float64 least squares suggests where to start, which changes the work and not the result. If a check
fails, the precision is tripled. If it fails again, Uncertified is raised.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from bernbench.bases.integration.projection import Projection
from bernbench.bases.local_maps import map_bits
from bernbench.caches import cached
from bernbench.errors import InvalidProblem, Uncertified
from bernbench.formulations.conflicts import is_feasible
from bernbench.formulations.description import Description, scale_of
from bernbench.formulations.explanation import explain
from bernbench.formulations.problem import Problem
from bernbench.formulations.scope import MESHES, POLYNOMIALS, SPLINES, require_within
from bernbench.formulations.violations import exactly, unmet, violation
from bernbench.judging.problems.reference import mesh, sos
from bernbench.judging.problems.reference.cone import solve_cone
from bernbench.judging.problems.reference.linear import solve_linear
from bernbench.judging.problems.reference.posed import check_optimal, prove_infeasible
from bernbench.judging.problems.reference.record import Reference
from bernbench.judging.problems.reference.scaled import (
    BASE_BITS,
    Scaled,
    best_projection,
    bound_throughout,
    metric_bits,
    scale_down,
)
from bernbench.judging.problems.reference.splines import solve_spline_cone
from bernbench.judging.refusals import NoOptimum
from bernbench.numerics.arithmetic import EPS, Array, norm, precision
from bernbench.once import once_for_each


class _ExactMethod(NamedTuple):
    """What solves one constraint, and what it needs.

    bits: the precision that each degree adds.
    rows: how many it keeps for each limit, as a share of the coefficients after elevation.
    """

    solve: Callable[[Scaled], tuple[Array, list[int]]]
    bits: int
    rows: float


_METHODS = {
    # Bernstein constraints have a condition number of 2^degree. The Gram matrix of the active rows
    # squares it, and only half of the working precision is there to be lost (see ``negligible``).
    "linear": _ExactMethod(solve_linear, bits=6, rows=1),
    # A polynomial touches a bound at no more points than half its degree.
    "cone": _ExactMethod(solve_cone, bits=1, rows=0.5),
    # As the cone, which it is on an interval. On a simplex it sets its own precision and limit.
    "sos": _ExactMethod(sos.solve_sos, bits=1, rows=0.5),
}
MAX_BYTES = 2.5e9
"""The estimated memory of a Problem's solve. One of this size takes some minutes."""
_MOST_COORDINATES = 6_000_000
"""A quadrature rule with this many coordinates in extended precision takes about a gigabyte."""
_MOST_BREACH = 1e-10
"""A result that breaks a part by this share of its size has ignored it. The methods reach 1e-20."""
_GROWTH = 1000
"""What conditions miss by rounding may be this many times larger in another part."""


@once_for_each
def problem_reference(problem: Problem) -> Reference:
    """The optimum, which is computed once for each Problem."""
    require_within(problem.description, "The reference", POLYNOMIALS, SPLINES, MESHES)
    return _on_mesh(problem) if type(problem.space) is MESHES.space else _compute(problem)


def reference_for(problem: Problem, known: Reference | NoOptimum | None) -> Reference:
    """``known`` if there is one, which must be this Problem's; else its own."""
    if known is None:
        return problem_reference(problem)
    if isinstance(known, NoOptimum):
        raise NoOptimum(known.status, known.certificate, str(known))
    theirs, ours = known.problem.arguments(), problem.arguments()
    # A callable is a new object in each process.
    theirs |= {name: given for name, given in ours.items() if callable(given)}
    if known.problem != problem and theirs != ours:
        raise InvalidProblem(f"This is the reference of {known.problem}, not of {problem}.")
    return known


def _require_affordable(problem: Problem, bits: int) -> None:
    """Raise Uncertified if the solve would take too much memory."""
    asked = problem.description
    if asked.constraint == "sos" and asked.space.dimension > 1:
        return sos.require_affordable(asked, problem.name)
    rows = sum(limit.count(asked.space) for limit in asked.limits) * _METHODS[asked.constraint].rows
    # As measured: four copies of the rows and of a square matrix, at 80 bytes besides the digits.
    needed = 4 * problem.size * (rows + problem.size) * (80 + bits / 8)
    if rows and needed > MAX_BYTES:
        raise Uncertified(
            f"The reference of {problem.name} at degree {problem.degree} is too large to compute: "
            f"its {problem.size:,} coefficients need about {needed / 1e9:.1f} GB, "
            f"above the limit of {MAX_BYTES / 1e9:g} GB. Lower the degree or the elevation."
        )


@cached(256)
def _compute(problem: Problem) -> Reference:
    bits = BASE_BITS + _METHODS[problem.description.constraint].bits * problem.degree
    _require_affordable(problem, bits)
    if not is_feasible(problem.description):
        with precision(map_bits(problem.degree)):
            weights = prove_infeasible(problem.description)
        raise NoOptimum("infeasible", weights, explain(problem))
    bits += metric_bits(problem)
    try:
        return _compute_at(problem, bits)
    except (Uncertified, ZeroDivisionError):  # flint's word for a singular matrix.
        bits *= 3
    try:
        return _compute_at(problem, bits)
    except (Uncertified, ZeroDivisionError) as error:
        raise Uncertified(
            f"No reference for {problem.name} at degree {problem.degree}, even with {bits} bits. "
            f"{error} Try a lower degree."
        ) from None


def _compute_at(problem: Problem, bits: int) -> Reference:
    # The least rule that can confirm a projection has degree + 2 points on each axis.
    coordinates = problem.dimension * (problem.degree + 2) ** problem.dimension
    asked, metric = problem.description, best_projection(problem, coordinates <= _MOST_COORDINATES)
    with precision(bits):
        optimum, active = _on_a_bound(asked, metric), None
        if optimum is None:
            optimum, active = _solved(asked.reduced, metric)
            reduction = asked.reduced.reduction
            rounding = _GROWTH * reduction.noise if reduction else 0.0
            if not _meets_every_part(asked, metric, optimum, rounding):
                raise Uncertified("Its result breaks a constraint.")
            if reduction:
                check_optimal(asked, metric, optimum, rounding)
    return _assembled(problem, metric, optimum, active, bits)


def _solved(asked: Description, metric: Projection) -> tuple[Array, list[int]]:
    if asked.space.has_pieces and asked.limits and not asked.is_polyhedral:
        return solve_spline_cone(asked, metric), []
    scaled = scale_down(asked, metric, asked.limits, asked.equations(metric))
    if not asked.limits:
        return scaled.legendre(scaled.start * 0), []
    step, active = _METHODS[asked.constraint].solve(scaled)
    return scaled.legendre(step), active


def _on_mesh(problem: Problem) -> Reference:
    """Its floor leaves out the quadrature's error, which every solver is given alike."""
    asked = problem.description
    optimum, distance = mesh.solve_on_mesh(asked)
    rounding = 4 * EPS * asked.metric.norm
    if not _meets_every_part(asked, asked.metric, optimum, _GROWTH * rounding):
        raise Uncertified("The reference's result on this mesh breaks a constraint.")
    metric = replace(asked.metric, uncertainty=distance + rounding)
    return _assembled(problem, metric, optimum, [], mesh.BITS)


def _assembled(
    problem: Problem, metric: Projection, optimum: Array, active: list[int] | None, bits: int
) -> Reference:
    asked = problem.description
    with precision(bits):
        error, size = metric.l2_error(optimum), max(metric.norm, norm(metric.measure(optimum)))
    level, spread = asked.sizes
    scale = scale_of(size, spread) if spread < level else size
    factor = problem.norm_factor
    return Reference(
        problem,
        optimum,
        l2_error=error * factor,
        projection_error=metric.own_error * factor,
        floor=metric.uncertainty * factor,
        scale=(scale or 1 / asked.space.constant_mode) * factor,
        active=tuple(active or ()),
        on_bound=active is None,
        bits=bits,
    )


def _on_a_bound(asked: Description, metric: Projection) -> Array | None:
    """The optimum, if it is a bound throughout."""
    if (bound := bound_throughout(asked, metric)) is None:
        return None
    optimum = asked.space.constant(bound)
    # A Problem takes a mean that is outside its bounds by the rounding of its float64 value.
    rounding = 32 * asked.metric.floor * asked.space.constant_mode
    return optimum if _meets_every_part(asked, metric, optimum, rounding) else None


def _meets_every_part(
    asked: Description, metric: Projection, legendre: Array, rounding: float
) -> bool:
    """A check that knows nothing of how the result was found."""
    variation = norm(legendre - asked.space.constant(asked.centre))
    allowed = rounding + _MOST_BREACH * max(variation, asked.sizes[1])
    coefficients = exactly(asked.space, legendre, "legendre")
    return max(violation(asked, coefficients), unmet(asked, metric, legendre)) <= allowed
