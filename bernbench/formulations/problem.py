"""What is asked: the bounded polynomial nearest a target. A Problem has exactly one optimum."""

import math
import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from bernbench.bases.curves.piecewise import Piecewise
from bernbench.bases.curves.polynomial import Polynomial, conversion_bits
from bernbench.bases.domain import Domain
from bernbench.bases.integration.projection import Projection
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.bases.space import Space
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.formulations.conditions import Conditions, lower_conditions, mass_condition
from bernbench.formulations.consistency import check_together, choose_domain, exponent_hint
from bernbench.formulations.description import Description
from bernbench.formulations.equalities import Equality, Given, Mass
from bernbench.formulations.fields import (
    MAX_COEFFICIENTS,
    MAX_DEGREE,
    MAX_DIMENSION,
    PAPER_FIELDS,
    ProblemFields,
)
from bernbench.formulations.limits import Inequality, limits, limits_on
from bernbench.formulations.metrics import (
    Measured,
    degree_to_determine,
    on_space,
    project,
    quadrature_advice,
)
from bernbench.formulations.spaces import (
    MAX_MATRIX_ENTRIES,
    MAX_QUADRATURE_POINTS,
    check_size,
    choose_space,
)
from bernbench.inputs import whole_number
from bernbench.numerics.arithmetic import EPS, Floats, precision, to_arb
from bernbench.once import once
from bernbench.targets.conditions import mentions_target
from bernbench.targets.data import Data
from bernbench.targets.data_target import DataTarget
from bernbench.targets.expressions import shortened
from bernbench.targets.on_fields import FieldTarget, piecewise_target
from bernbench.targets.on_pieces import MeshTarget
from bernbench.targets.smoothed import SmoothedTarget
from bernbench.targets.target import QUADRATURE_GOAL, Target, read_target

__all__ = [
    "MAX_COEFFICIENTS",
    "MAX_DEGREE",
    "MAX_DIMENSION",
    "MAX_MATRIX_ENTRIES",
    "MAX_QUADRATURE_POINTS",
    "Problem",
    "check_size",
]

_LOWERED = (
    *("shape", "conditions", "weight", "smoothing"),
    *("knots", "pieces", "continuity", "mesh", "outside"),
)
"""The fields beyond the paper's that a description has a part for."""


@dataclass(frozen=True)
class Problem(ProblemFields):
    """Minimise ‖target − q‖ in L2 over the polynomials q of total degree ``degree`` within bounds.

    Args:
        target: A catalogue name, an expression in x, y, z (as text or SymPy's), or a callable
            f(x), f(x, y), … of numbers or of arrays. Its square must be integrable.
            Or ``bb.Data``, for which every norm is a weighted root mean square over the points.
            Or a ``bb.Piecewise``, which is integrated exactly on its own mesh or on another.
        degree: The total degree of q.
        dimension: By default that of the domain, else of the name or expression, else 1.
        constraint: "linear" bounds q's Bernstein coefficients of degree ``degree + elevation``;
            "cone" bounds q itself, on an interval; "sos" does so on any simplex, by weighted sums
            of squares of degree ``degree + elevation``.
        elevation: How far the degree is raised before a linear or sos constraint is posed.
        lower: The lower bound; None for none.
        upper: The upper bound; None for none.
        preserve_mass: Also require ∫q = ∫target.
        domain: (a, b), or a simplex's vertices; by default [0, 1] or the unit right simplex.
            For data on an interval, by default the range of x.
        breakpoints: On an interval, the x of peaks too narrow for a scan of the target to meet.
            Kinks and jumps need none, nor does an expression.
        shape: On an interval, "increasing", "decreasing", "convex" or "concave", none of them
            strict; or a list, such as ["decreasing", "convex"]. "linear" then bounds the
            differences of the Bernstein coefficients too, and "cone" the derivative itself.
        conditions: Further things that q must do, as a list of texts or one text with semicolons:
            "q(0) = 0", "q'(1) <= 2", "integral(x*q) = 0.3", "q <= 1 on [0, 0.5]", "even".
            If they contradict each other or the bounds, the answer's status is "infeasible".
        weight: A w ≥ 0, for which the error is √∫w(target − q)². It is an expression in x and the
            target f, such as "1/f^2", or a callable. For data it multiplies their own weights.
        knots: On an interval, the x at which the pieces of a spline meet. q is then a Piecewise.
        pieces: In place of knots, the number of equal pieces. For data their knots are at
            quantiles of x, which ties can merge. On a simplex, the number of parts of each edge.
        continuity: How many derivatives are continuous between pieces, or −1 for jumps. By default
            degree − 1 on an interval, and 0 on a mesh.
        mesh: A ``bb.Mesh`` or its file, in place of a domain. It takes bounds and mass only.
        outside: What a piecewise target is where the mesh or domain reaches past its own:
            "constant", "linear", "polynomial" or a number, as in a call of a field. Those parts
            count in the mass, and ``quadrature_error`` has their error. For a field the default
            is "error", which says how far it reaches.
        smoothing: On an interval, a λ ≥ 0. What is minimised is then the mean squared error plus
            λ∫₀¹ q″(t)² dt, where t runs over the domain. Pieces may then have few points or none,
            and need a continuous slope. For data, "auto" takes the λ under which the unconstrained
            fit does best in generalised cross-validation, and ``smoothing`` is then that number.

    Raises:
        InvalidProblem: If a value is bad, or the bounds contradict each other or the mass.

    Examples:
        >>> import bernbench as bb
        >>> problem = bb.Problem("x^2", 1, lower=None)
        >>> round(problem.projection_error**-2)
        180
    """

    function: Target | DataTarget | MeshTarget | FieldTarget = field(init=False, repr=False)
    space: Space = field(init=False, repr=False, compare=False)
    is_cross_validated: bool = field(init=False, repr=False, compare=False)
    _plain: Measured = field(init=False, repr=False, compare=False)
    _measured: Measured = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.data is None:
            self._pose_function()
        else:
            self._pose_data(self.data)
        self._choose_metric()
        if self.preserve_mass:
            self._check_mean()
        self._lowered_conditions()  # For its checks.

    def _pose_function(self) -> None:
        formula, name = read_target(self.target)
        if self.mesh and self.domain:
            raise InvalidProblem("A mesh is its own domain. Leave out domain.")
        domain = self.mesh.hull.vertices if self.mesh else self.domain
        simplex = choose_domain(formula, name, self.dimension, domain)
        inferred = self.dimension is None and domain is None
        target = Target(formula, simplex, name, self.breakpoints or ())
        self._adopt(target, exponent_hint(formula))
        function: Target | MeshTarget | FieldTarget = target
        doubts = []
        if isinstance(self.target, Piecewise):
            how = self.space, self.outside, self.preserve_mass
            function = piecewise_target(self.target, target, *how)
        elif isinstance(self.space, MeshSpace):
            function = MeshTarget(formula, simplex, self.space, name)
            doubts = [] if self.mesh else target.check()
        object.__setattr__(self, "function", function)
        doubts = doubts or function.check()
        if inferred and (hint := exponent_hint(formula)):
            doubts.append(f"{shortened(name)} is taken in dimension {self.dimension}.{hint}")
        for doubt in doubts:
            warnings.warn(doubt, AccuracyWarning, stacklevel=4)

    def _pose_data(self, data: Data) -> None:
        whole_number("The points' dimension", data.dimension, 1, MAX_DIMENSION)
        if self.breakpoints:
            raise InvalidProblem(
                "breakpoints help to integrate a function. Leave them out for data."
            )
        target = DataTarget.on(data, degree_to_determine(self), self.dimension, self.domain)
        self._adopt(target)
        target.check_determined(self.degree)
        if isinstance(self.space, SplineSpace) and self.space.count < (self.pieces or 0):
            warnings.warn(
                f"Too many points of {data.name} share an x for {self.pieces} pieces, so equal "
                f"quantiles were merged. The spline has {self.space.count}.",
                AccuracyWarning,
                stacklevel=4,
            )

    def _choose_metric(self) -> None:
        plain = measured = on_space(self, self.function, self.space, None)
        if self.weight is not None:
            measured = on_space(self, self.function, self.space, self.weight)
        object.__setattr__(self, "_plain", plain)
        object.__setattr__(self, "_measured", measured)
        object.__setattr__(self, "is_cross_validated", self.smoothing == "auto")
        if isinstance(measured, SmoothedTarget):
            object.__setattr__(self, "smoothing", measured.chosen)

    def _adopt(self, target: Target | DataTarget, hint: str = "") -> None:
        object.__setattr__(self, "dimension", target.domain.dimension)
        object.__setattr__(self, "function", target)
        object.__setattr__(self, "space", choose_space(self, self.simplex, self.data))
        check_together(self, self.simplex, hint)

    def _check_mean(self) -> None:
        low, high = self.bounds
        projection = self._unweighted
        slack = (16 * EPS * projection.norm + projection.uncertainty) * self.constant_mode
        if not low - slack <= self._raw_mean <= high + slack:
            raise InvalidProblem(
                f"The mean of {self.name} is {self._raw_mean:.15g}, outside the bounds "
                f"[{low}, {high}], so no bounded polynomial has its mass. "
                "Widen the bounds or turn off preserve_mass."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Problem, **self.arguments()), ()

    @property
    def name(self) -> str:
        """The target's name, expression or function name."""
        return self.function.name

    @property
    def data(self) -> Data | None:
        """The target, if it is data."""
        return self.target if isinstance(self.target, Data) else None

    @property
    def simplex(self) -> Domain:
        return self.function.domain

    @property
    def size(self) -> int:
        """The number of coefficients of q."""
        return self.space.size

    @property
    def bounds(self) -> tuple[float, float]:
        """(lower, upper), infinite where absent."""
        return (
            -math.inf if self.lower is None else self.lower,
            math.inf if self.upper is None else self.upper,
        )

    @property
    def sides(self) -> list[tuple[int, float]]:
        """(sign, bound) for each bound that is present: sign · (q − bound) ≥ 0."""
        return [(s, bound) for s, bound in ((1, self.lower), (-1, self.upper)) if bound is not None]

    @property
    def limits(self) -> list[Inequality]:
        """The bounds on q's values, then the shape's on its derivatives."""
        found = limits(self.sides, self.shape, self.degree)
        return [Inequality(limit.order, limit.sign, limit.bound, limit.ends) for limit in found]

    def _lowered_conditions(self) -> Conditions:
        if not self.conditions:
            return Conditions()
        uses_target = mentions_target(self.conditions)
        target = self.function if isinstance(self.function, Target) and uses_target else None
        return lower_conditions(self.conditions, self.space, self.simplex, target)

    def _mass(self) -> Equality:
        """The mass is not weighted, though the metric's own mean is."""
        if self.weight is None:
            return Mass()
        if isinstance(self.function, Target):
            return mass_condition(self.space, self.simplex, self.function)
        rows, values = Mass().system(self.space, self._unweighted)
        return Given(Mass.name, to_arb(rows), to_arb(values), self._unweighted.norm)

    @once
    def description(self) -> Description:
        """What it asks, as a space, a metric, equalities and limits."""
        return describe(self)

    @once
    def _unweighted(self) -> Projection:
        return self.projection if self.weight is None else project(self, self._plain)

    @once
    def projection(self) -> Projection:
        """The target's float64 L2 projection, carried back to the unit simplex."""
        found = project(self, self._measured)
        is_exact = isinstance(self.function, FieldTarget)  # Wherever the field has values.
        if not is_exact and found.uncertainty > QUADRATURE_GOAL * found.norm:
            advice = quadrature_advice(self, self._measured)
            warnings.warn(
                f"Quadrature did not converge for {shortened(self.name)}: the estimated error "
                f"of its projection is {found.uncertainty * self.norm_factor:.1e}, and results "
                f"are no more accurate than that.{advice}",
                AccuracyWarning,
                stacklevel=3,
            )
        return found

    @property
    def quadrature_error(self) -> float:
        """How far integration can have moved the projection, in L2 on the domain, and any error.

        It is an estimate, and never below the rounding of ‖f‖. Above 1e-13·‖f‖ it is a warning too.
        """
        return self.projection.floor * self.norm_factor

    @property
    def constant_mode(self) -> float:
        """The value of the first orthonormal Legendre function: √(d!)."""
        return math.sqrt(math.factorial(self.dimension))

    @property
    def norm_factor(self) -> float:
        """An L2 norm on the domain over the same norm on the unit simplex."""
        if self.data is not None:
            return self.constant_mode
        jacobian = self.mesh.jacobians.sum() if self.mesh else self.simplex.jacobian
        return math.sqrt(jacobian * self._mean_weight)

    @property
    def _mean_weight(self) -> float:
        return 1.0 if self.weight is None else self.projection.mean_weight

    @property
    def volume(self) -> float:
        """‖1‖²: the domain's volume, or ∫weight. It is 1 for data, whose norms are means."""
        return (self.mesh or self.simplex).volume * self._mean_weight if self.data is None else 1.0

    @property
    def _raw_mean(self) -> float:
        return self._unweighted.mean * self.constant_mode

    @property
    def mean(self) -> float:
        """The mean that preserve_mass asks for: the target's, less any rounding past a bound."""
        low, high = self.bounds
        return min(max(self._raw_mean, low), high)

    @property
    def norm(self) -> float:
        """‖f‖ on the domain."""
        return self.projection.norm * self.norm_factor

    @property
    def projection_error(self) -> float:
        """‖f − p‖ for the unconstrained projection p."""
        return self.projection.own_error * self.norm_factor

    def evaluate(self, *coordinates: Any) -> Floats:
        """The target's values at points of the domain, one array per coordinate.

        A removable singularity has its limit, and one like that of log(x) at 0 is infinite.
        """
        points = np.array(np.broadcast_arrays(*map(np.atleast_1d, coordinates)), dtype=float)
        return self.function.at(points)

    def polynomial(self, coefficients: Any, basis: str) -> Polynomial:
        """The polynomial with these coefficients on this Problem's domain, or its Piecewise."""
        return self.description.polynomial(coefficients, basis)

    def l2_error(self, polynomial: Polynomial) -> float:
        """‖f − q‖ for a polynomial q of this degree and domain. It has no penalty in it."""
        projection, legendre = self.projection, polynomial.extended("legendre")
        with precision(conversion_bits(self.degree)):
            return projection.l2_error(legendre) * self.norm_factor


def describe(problem: Problem) -> Description:
    """A new description, which has none of what solvers have worked out for an earlier one."""
    problem.require_understood("bernbench", (*PAPER_FIELDS, *_LOWERED))
    conditions, mass = (
        problem._lowered_conditions(),
        [problem._mass()] if problem.preserve_mass else [],
    )
    return Description(
        problem.space,
        problem.simplex,
        lambda: problem.projection,
        (*mass, *conditions.equalities),
        (*limits_on(problem.space, problem.sides, problem.shape), *conditions.limits),
        problem.constraint,
        conditions.points,
    )


def measured_target(problem: Problem) -> Measured:
    """The target with its weight and smoothing, which is what gives the metric."""
    return problem._measured


def mass_error(problem: Problem, polynomial: Polynomial) -> float:
    """|∫q − ∫f|, whether or not the Problem asks for mass preservation."""
    plain = problem._unweighted
    with precision(conversion_bits(polynomial.degree)):
        (row,), (value,) = Mass().system(problem.space, plain)
        apart = abs(float(row @ polynomial.extended("legendre") - value))
    return apart * (1.0 if problem.data else (problem.mesh or problem.simplex).volume)
