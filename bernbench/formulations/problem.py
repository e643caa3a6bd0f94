"""What is asked: the bounded polynomial nearest a target. A Problem has exactly one optimum."""

import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from bernbench.bases.arithmetic import Floats, norm
from bernbench.bases.domain import EPS, Domain
from bernbench.bases.indices import control_points, space_size
from bernbench.bases.polynomial import Polynomial
from bernbench.bases.projection import Projection
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.formulations.expressions import Expression
from bernbench.formulations.fields import MAX_COEFFICIENTS, MAX_DEGREE, MAX_DIMENSION, ProblemFields
from bernbench.formulations.targets import CATALOGUE, Target, read_target
from bernbench.inputs import whole_number

__all__ = ["MAX_COEFFICIENTS", "MAX_DEGREE", "MAX_DIMENSION", "Problem", "check_size"]

MAX_MATRIX_ENTRIES = 4_000_000
"""Coefficients before elevation times coefficients after."""
MAX_QUADRATURE_POINTS = 20_000_000

# Quadrature warns when its error estimate is above this share of ‖f‖.
_QUADRATURE_GOAL = 1e-13


@dataclass(frozen=True)
class Problem(ProblemFields):
    """Minimise ‖target − q‖ in L2 over the polynomials q of total degree ``degree`` within bounds.

    Args:
        target: A catalogue name, an expression in x, y, z, or a callable f(x), f(x, y), ….
        degree: The total degree of q.
        dimension: By default that of the domain, else of the name or expression, else 1.
        constraint: "linear" bounds q's Bernstein coefficients of degree ``degree + elevation``;
            "cone" bounds q itself, on an interval.
        elevation: How far the degree is raised before the coefficients are bounded.
        lower: The lower bound; None for none.
        upper: The upper bound; None for none.
        preserve_mass: Also require ∫q = ∫target.
        domain: (a, b), or a simplex's vertices; by default [0, 1] or the unit right simplex.

    Raises:
        InvalidProblem: If a value is bad, or no polynomial meets the constraints.

    Examples:
        >>> import bernbench as bb
        >>> problem = bb.Problem("x^2", 1, lower=None)
        >>> round(problem.projection_error**-2)
        180
    """

    function: Target = field(init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        formula, name = read_target(self.target)
        simplex = _choose_domain(formula, name, self.dimension, self.domain)
        object.__setattr__(self, "dimension", simplex.dimension)
        object.__setattr__(self, "function", Target(formula, simplex, name))
        self._check_constraint()
        check_size(self.dimension, self.degree, self.elevation, integrating=True)
        _probe(self.function)
        if self.preserve_mass:
            self._check_mean()

    def _check_constraint(self) -> None:
        low, high = self.bounds
        if low > high:
            raise InvalidProblem(
                f"lower ({low}) is above upper ({high}). Swap them, or pass lower=None for none."
            )
        if self.constraint == "cone" and self.dimension > 1:
            raise InvalidProblem(
                f"The cone constraint exists in dimension 1 only, not {self.dimension}: on a "
                "simplex sums of squares miss nonnegative polynomials. Use constraint='linear'."
            )
        if self.constraint == "cone" and self.elevation:
            raise InvalidProblem(
                "Elevation applies to the linear constraint only: the cone already holds every "
                "bounded polynomial. Leave out elevation, or use constraint='linear'."
            )

    def _check_mean(self) -> None:
        low, high = self.bounds
        projection = self.projection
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
    def simplex(self) -> Domain:
        return self.function.domain

    @property
    def size(self) -> int:
        """The number of coefficients of q."""
        return space_size(self.dimension, self.degree)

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

    @cached_property
    def projection(self) -> Projection:
        """The target's float64 L2 projection, carried back to the unit simplex."""
        found = _project(self.function, self.degree)
        if found.uncertainty > _QUADRATURE_GOAL * found.norm:
            warnings.warn(
                f"Quadrature did not converge for {self.name}: the estimated error of its "
                f"projection is {found.uncertainty * self.norm_factor:.1e}, and results "
                "are no more accurate than that.",
                AccuracyWarning,
                stacklevel=3,
            )
        return found

    @property
    def constant_mode(self) -> float:
        """The value of the first orthonormal Legendre function: √(d!)."""
        return math.sqrt(math.factorial(self.dimension))

    @property
    def norm_factor(self) -> float:
        """An L2 norm on the domain over the same norm on the unit simplex."""
        return math.sqrt(self.simplex.jacobian)

    @property
    def _raw_mean(self) -> float:
        return float(self.projection.legendre[0]) * self.constant_mode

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
        return self.projection.error * self.norm_factor

    def evaluate(self, *coordinates: Any) -> Floats:
        """The target's values at points of the domain, one array per coordinate."""
        points = np.array(np.broadcast_arrays(*map(np.atleast_1d, coordinates)), dtype=float)
        return self.function.on_unit(self.simplex.to_unit(points))

    def polynomial(self, coefficients: Any, basis: str) -> Polynomial:
        """The polynomial with these coefficients on this Problem's domain."""
        return Polynomial(coefficients, basis, self.simplex)

    def l2_error(self, polynomial: Polynomial) -> float:
        """‖f − q‖ for a polynomial q of this degree and domain: √(‖f − p‖² + ‖p − q‖²)."""
        apart = norm(polynomial.extended("legendre") - self.projection.legendre)
        return math.hypot(self.projection.error, apart) * self.norm_factor


def check_size(dimension: int, degree: int, elevation: int, *, integrating: bool = False) -> None:
    """Refuse a shape whose matrices, or quadrature rule if ``integrating``, would be too large."""
    rows = space_size(dimension, degree + elevation)
    points = (degree + 2) ** dimension if integrating else 0
    for count, limit, what in (
        (rows, MAX_COEFFICIENTS, "Bernstein coefficients"),
        (rows * space_size(dimension, degree), MAX_MATRIX_ENTRIES, "matrix entries"),
        (points, MAX_QUADRATURE_POINTS, "quadrature points"),
    ):
        if count > limit:
            raise InvalidProblem(
                f"Degree {degree} with elevation {elevation} in dimension {dimension} needs "
                f"{count:,} {what}, above the limit of {limit:,}. "
                "Lower the degree or the elevation."
            )


_project = lru_cache(maxsize=1024)(Target.project)


@lru_cache(maxsize=1024)
def _probe(target: Target) -> None:
    """Meet a NaN or an infinity now rather than in the middle of a solve."""
    dimension = target.domain.dimension
    target.on_unit(control_points(dimension, {1: 1200, 2: 40, 3: 20}.get(dimension, 3)))


def _choose_domain(formula: object, name: str, dimension: int | None, domain: object) -> Domain:
    needed = formula.dimension if isinstance(formula, Expression) else 1
    simplex = Domain.unit(dimension or needed) if domain is None else Domain.parse(domain)
    whole_number("dimension", simplex.dimension, 1, MAX_DIMENSION)
    if dimension not in (None, simplex.dimension):
        raise InvalidProblem(
            f"dimension is {dimension} but the domain has dimension {simplex.dimension}. "
            "Leave out dimension, or give a matching domain."
        )
    if simplex.dimension < needed or (name in CATALOGUE and simplex.dimension != needed):
        raise InvalidProblem(
            f"The target {name} is a function in dimension {needed}, not {simplex.dimension}. "
            "Leave out dimension, or give a matching domain."
        )
    return simplex
