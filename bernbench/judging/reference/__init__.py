"""The true optimum of a Problem or a Program, in extended precision and certified.

For a Problem:

- linear: Goldfarb and Idnani's dual method in 448 + 6m bits. Feasibility, stationarity,
  complementarity and the multipliers' signs are then checked from scratch.
- cone: an exchange of points and Newton's method. The derivative's roots are isolated in integer
  arithmetic, and the duality gap must bound the distance by 1e-20 ‖q* − p‖ + 1e-40.
- sos: an interior-point method on the moment form, from exact data, to a gap of 1e-40.

float64 least squares suggests where to start, which changes the work and not the result. If a check
fails, the precision is tripled. If it fails again, Uncertified is raised.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, overload

import numpy as np

from bernbench.bases.arithmetic import Array, midpoints, norm, precision
from bernbench.bases.domain import EPS
from bernbench.bases.flat import Flat
from bernbench.bases.local_maps import map_bits
from bernbench.bases.polynomial import Polynomial, converted
from bernbench.bases.projection import Projection
from bernbench.bases.projector import Contradiction, Projector, project_onto
from bernbench.errors import InvalidProblem, Uncertified
from bernbench.formulations.conflicts import explain
from bernbench.formulations.description import Description, scale_of
from bernbench.formulations.parts import Part
from bernbench.formulations.problem import Problem
from bernbench.formulations.reduction import Infeasible
from bernbench.formulations.violations import exactly, unmet, violation
from bernbench.inputs import positive_number
from bernbench.judging.reference import mesh, sos
from bernbench.judging.reference.cone import solve_cone
from bernbench.judging.reference.linear import solve_linear
from bernbench.judging.reference.program import (
    TIME_LIMIT,
    ProgramReference,
    from_plain,
    program_reference,
    to_plain,
)
from bernbench.judging.reference.refusals import Nonconvex, NoOptimum
from bernbench.judging.reference.scaled import (
    BASE_BITS,
    Scaled,
    best_projection,
    bound_throughout,
    metric_bits,
    scale_down,
)
from bernbench.judging.reference.splines import solve_spline_cone
from bernbench.programs.program import Program

__all__ = [
    "NoOptimum",
    "Nonconvex",
    "ProgramReference",
    "Reference",
    "Uncertified",
    "distance_to",
    "reference",
    "reference_for",
]


class _ExactMethod(NamedTuple):
    """What solves one constraint, and what it needs.

    bits: the precision that each degree adds.
    rows: how many it keeps for each limit, as a share of the coefficients after elevation.
    """

    solve: Callable[[Scaled], tuple[Array, list[int]]]
    bits: int
    rows: float


ACCEPTS = (
    Part.BOUNDS,
    Part.SHAPE,
    Part.MASS,
    Part.DATA,
    Part.CONDITIONS,
    Part.WEIGHT,
    Part.SPLINE,
    Part.MESH,
)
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
_HIDDEN = 1e-8
"""A polynomial this much smaller at the points than in L2 loses half its digits to a float64 R."""
_MOST_BREACH = 1e-10
"""A result that breaks a part by this share of its size has ignored it. The methods reach 1e-20."""
_GROWTH = 1000
"""What conditions miss by rounding may be this many times larger in another part."""
_BERNSTEIN_GROWTH = 16
"""Bernstein coefficients up to this many times the polynomial lose about a digit to rounding."""


@dataclass(frozen=True, eq=False, repr=False)
class Reference:
    """A Problem's optimum q. All norms are L2 norms on the Problem's domain.

    Attributes:
        problem: The Problem that q solves.
        legendre: q's orthonormal Legendre coefficients, as python-flint's arb. For a spline
            they are its coordinates, and on a mesh its Bernstein coefficients in float64.
        l2_error: ‖f − q‖.
        projection_error: ‖f − p‖ for the unconstrained projection p.
        floor: How far the target's integration can have moved q; float64's rounding for a callable,
            and where the integration is too large for extended precision.
        scale: What the judge measures against. It is the larger of ‖f‖ and ‖q‖ (‖1‖ if both
            vanish), or 100 times the target's spread where the level dwarfs that.
        active: Under the linear constraint, an independent set of active inequalities, numbered as
            in the Program: the lower bound's rows, then the upper's, the shape's and the
            conditions'.
        on_bound: Whether q was known to lie on a bound throughout, so that nothing was solved.
        bits: The precision that it was solved in.

    Examples:
        The nonnegative line nearest x − ½ is x/4.

        >>> import bernbench as bb
        >>> exact = bb.reference(bb.Problem("x - 0.5", 1))
        >>> exact.polynomial.coefficients("bernstein").round(12).tolist(), exact.active
        ([0.0, 0.25], (0,))
    """

    problem: Problem
    legendre: Array
    l2_error: float
    projection_error: float
    floor: float
    scale: float
    active: tuple[int, ...]
    on_bound: bool
    bits: int

    @cached_property
    def polynomial(self) -> Polynomial:
        """q rounded to float64, in a basis that keeps its digits."""
        problem, space = self.problem, self.problem.description.space
        if problem.description.has_pieces:
            return problem.polynomial(self.legendre, "legendre")
        if problem.description.is_polyhedral and not space.elevation:
            bernstein = converted(space, self.legendre, "legendre", "bernstein").astype(float)
            bernstein = bernstein.clip(*problem.bounds)
            size = max(self.scale, problem.norm) / problem.norm_factor * space.constant_mode
            if np.abs(bernstein).mean() <= _BERNSTEIN_GROWTH * size:
                return problem.polynomial(bernstein, "bernstein")
        return problem.polynomial(self.legendre.astype(float), "legendre")

    def distance(self, polynomial: Polynomial) -> float:
        """How far a polynomial is from the optimum.

        Args:
            polynomial: Of the Problem's degree and domain. Its coefficients are taken exactly.

        Returns:
            ‖polynomial − q‖.
        """
        return distance_to(self, polynomial.extended("legendre"))

    def to_dict(self) -> dict[str, Any]:
        """Write the reference out, for storage.

        Returns:
            Everything but the Problem, without loss, in types that JSON holds.
        """
        is_exact = self.legendre.dtype == object
        return {
            "legendre": to_plain(self.legendre) if is_exact else self.legendre.tolist(),
            "active": list(self.active),
            **{name: getattr(self, name) for name in _NUMBERS},
        }

    @staticmethod
    def from_dict(problem: Problem, data: Mapping[str, Any]) -> "Reference":
        """Read a stored reference.

        Args:
            problem: The Problem that it solves.
            data: What ``to_dict`` returned.

        Returns:
            The reference, to the last bit.
        """
        given = data["legendre"]
        legendre = from_plain(given) if isinstance(given[0], list) else np.array(given)
        numbers = {name: data[name] for name in _NUMBERS}
        return Reference(problem, legendre, active=tuple(data["active"]), **numbers)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reference.from_dict, (self.problem, self.to_dict())

    def __repr__(self) -> str:
        return f"Reference(l2_error={self.l2_error:.15e}, floor={self.floor:.1e}, bits={self.bits})"


_NUMBERS = ("l2_error", "projection_error", "floor", "scale", "on_bound", "bits")


@overload
def reference(problem: Problem) -> Reference: ...
@overload
def reference(problem: Program, *, time_limit: float | None = None) -> ProgramReference: ...
def reference(
    problem: Problem | Program, *, time_limit: float | None = None
) -> Reference | ProgramReference:
    """The true optimum of a Problem, or of a convex Program, in extended precision.

    Args:
        problem: A Problem, whose reference is computed once; or a Program, taken exactly as its
            float64 numbers stand. A QP or LP may be large and sparse. With other cones it must
            be small.
        time_limit: Seconds of processor time that a Program may take; by default 60.

    Returns:
        A ``Reference`` for a Problem and a ``ProgramReference`` for a Program, after the optimality
        conditions have been checked from scratch.

    Raises:
        Uncertified: If they could not be met, or not in time, or if the problem is too large.
        NoOptimum: An Uncertified whose ``status`` says that a Program is infeasible or unbounded,
            or that no polynomial meets a Problem's conditions.
        Nonconvex: An Uncertified for a Program whose P is indefinite beyond rounding.

    Examples:
        >>> import bernbench as bb
        >>> exact = bb.reference(bb.Problem("f0", 16, constraint="cone"))
        >>> print(f"{exact.l2_error:.3e}")
        3.302e-12
        >>> program = bb.Program(c=[-1], A=[[3]], b=[1], cones=bb.Cones(nonneg=1))
        >>> print(bb.reference(program).objective.str(25, radius=False))
        -0.3333333333333333333333333
    """
    if isinstance(problem, Program):
        seconds = TIME_LIMIT if time_limit is None else positive_number("time_limit", time_limit)
        return program_reference(problem, seconds)
    if not isinstance(problem, Problem):
        raise InvalidProblem(
            f"Expected a Problem or a Program, not {problem!r}. "
            "Build one with bb.Problem(target, degree), or take a Formulation's .program."
        )
    if time_limit is not None:
        raise InvalidProblem(
            "time_limit is for a Program. A Problem's reference has a limit on size: leave it out."
        )
    problem.description.require_accepted("The reference", ACCEPTS)
    # Kept on the Problem as well, since the shared cache forgets.
    if "_reference" not in vars(problem):
        is_on_a_mesh = Part.MESH in problem.description.parts
        vars(problem)["_reference"] = _on_mesh(problem) if is_on_a_mesh else _compute(problem)
    return vars(problem)["_reference"]


def reference_for(problem: Problem, known: Reference | NoOptimum | None) -> Reference:
    """``known`` if there is one, which must be this Problem's; else ``reference(problem)``."""
    if known is None:
        return reference(problem)
    if isinstance(known, NoOptimum):
        raise NoOptimum(known.status, known.certificate, str(known))
    theirs, ours = known.problem.arguments(), problem.arguments()
    # A callable is a new object in each process.
    theirs |= {name: given for name, given in ours.items() if callable(given)}
    if known.problem != problem and theirs != ours:
        raise InvalidProblem(f"This is the reference of {known.problem}, not of {problem}.")
    return known


def distance_to(exact: Reference, legendre: Array) -> float:
    """‖q − q*‖ for the q with these Legendre coefficients, as arb."""
    problem = exact.problem
    projection = problem.projection
    with precision(exact.bits):
        apart = legendre - exact.legendre
        found = norm(projection.measure(apart))
        if projection.factor is not None and found < _HIDDEN * norm(apart):
            found = norm(best_projection(problem).measure(apart))
    return found * problem.norm_factor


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


@lru_cache(maxsize=256)
def _compute(problem: Problem) -> Reference:
    bits = BASE_BITS + _METHODS[problem.description.constraint].bits * problem.degree
    _require_affordable(problem, bits)
    try:
        _ = problem.description.reduced
    except Infeasible as found:
        raise _proof(problem, found) from None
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


def _proof(problem: Problem, found: Infeasible) -> Uncertified:
    """NoOptimum, if the exact method too finds that these inequalities contradict each other."""
    with precision(map_bits(problem.degree)):
        flat, (rows, bounds) = Flat(*found.equations), found.inequalities
        shortfall = np.array([b - flat.value_of(r) for r, b in zip(rows, bounds, strict=True)])
        along = np.array([0 * r if flat.fixes(r, 1e-40) else flat.along(r[None])[0] for r in rows])
        try:
            scaled = midpoints(shortfall / norm(shortfall))
            project_onto(Projector(problem.size), range(len(rows)), along, scaled)
        except Contradiction as proof:
            weights = np.array([float(weight) for _, weight in proof.weights])
            return NoOptimum("infeasible", weights, explain(problem))
    return Uncertified("The conditions seem to contradict each other, but that was not proved.")


def _compute_at(problem: Problem, bits: int) -> Reference:
    # The least rule that can confirm a projection has degree + 2 points on each axis.
    coordinates = problem.dimension * (problem.degree + 2) ** problem.dimension
    asked, metric = problem.description, best_projection(problem, coordinates <= _MOST_COORDINATES)
    with precision(bits):
        optimum, active = _on_a_bound(asked, metric), None
        if optimum is None:
            optimum, active = _solved(asked.reduced, metric)
            found = asked.reduced.reduction
            if not _meets_every_part(asked, metric, optimum, _GROWTH * found.noise if found else 0):
                raise Uncertified("Its result breaks a constraint.")
    return _assembled(problem, metric, optimum, active, bits)


def _solved(asked: Description, metric: Projection) -> tuple[Array, list[int]]:
    if Part.SPLINE in asked.parts and asked.limits and not asked.is_polyhedral:
        return solve_spline_cone(asked, metric), []
    scaled = scale_down(asked, metric)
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
        measured = metric.measure(optimum)
        apart, size = norm(measured - metric.z), max(metric.norm, norm(measured))
    level, spread = asked.sizes()
    scale = scale_of(size, spread) if spread < level else size
    factor = problem.norm_factor
    return Reference(
        problem,
        optimum,
        l2_error=math.hypot(metric.error, apart) * factor,
        projection_error=metric.error * factor,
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
    allowed = rounding + _MOST_BREACH * max(variation, asked.sizes()[1])
    coefficients = exactly(asked.space, legendre, "legendre")
    return max(violation(asked, coefficients), unmet(asked, metric, legendre)) <= allowed
