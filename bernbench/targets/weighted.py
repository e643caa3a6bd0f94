"""A target under a weight w, for which the error is √∫w(f − q)².

A quadrature rule turns that into a fit to weighted points. The rule must integrate w, wf and wf²
at once, so it adapts to the envelope √(w(1 + u + u²)), where u is f over its typical size.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bernbench.bases.domain import Domain
from bernbench.bases.indices import control_points
from bernbench.bases.integration.least_squares import (
    WeightedPoints,
    project_points,
    project_points_extended,
)
from bernbench.bases.integration.projection import Projection
from bernbench.errors import InvalidProblem
from bernbench.numerics.arithmetic import EPS, Arithmetic, Floats, midpoints
from bernbench.once import once
from bernbench.targets.callables import Pointwise
from bernbench.targets.compiled import Expression
from bernbench.targets.composed import composed, evaluated
from bernbench.targets.data import Data
from bernbench.targets.expressions import parse_with, shortened
from bernbench.targets.symbolic import from_sympy, is_symbolic
from bernbench.targets.target import NotIntegrable, Target, point_in_words

_ENVELOPE = parse_with("sqrt(abs(w)*(1 + f/size + (f/size)^2))", ["w", "f", "size"])
_ODD_FACTOR = 1.37
"""1 + u + u² is the same at u and −1 − u. With this in the size, no likely jump is between them."""
_WEIGHT_ROUNDING = 32 * EPS
"""A weight that is negative by less than this share of its mean is 0, but for rounding."""
_MOST_POINTS = 400_000
"""On a simplex the rule grows until two agree, or until it has this many points."""


def read_weight(given: Any) -> tuple[Expression | Pointwise, str]:
    """The formula and the name of a weight: text in x and f, a number, or a callable of x."""
    if is_symbolic(given):
        given = from_sympy(given)
    if callable(given):
        return Pointwise(given), getattr(given, "__name__", type(given).__name__)
    if not isinstance(given, str | int | float) or isinstance(given, bool):
        raise InvalidProblem(
            f"weight takes an expression such as '1 + x^2', or a callable, not {given!r:.60}. "
            "For a number at each point of data, give weights= to bb.Data or bb.fit."
        )
    name = str(given).strip()
    try:
        return parse_with(name, ["f"]), name
    except InvalidProblem as error:
        raise InvalidProblem(f"Cannot read the weight {shortened(name)!r}: {error}") from None


def _read_for(given: Any, dimension: int) -> tuple[Expression | Pointwise, str]:
    formula, name = read_weight(given)
    if formula.dimension > dimension:
        raise InvalidProblem(
            f"The weight {shortened(name)} is a function in dimension {formula.dimension}, but the "
            f"domain has dimension {dimension}. Use the domain's own variables, and f."
        )
    return formula, name


def weighted_data(data: Data, given: Any) -> Data:
    """The same points, with their own weights times the weight there. f stands for y."""
    formula, name = _read_for(given, data.dimension)
    own = np.ones(len(data.y)) if data.weights is None else data.weights
    if isinstance(formula, Expression):
        values = evaluated(formula, data.points, f=data.y)
    else:
        values = formula(data.points)
    values = np.where(own > 0, values, 0.0)
    for bad, fault in ((~np.isfinite(values), "NaN or infinite"), (values < 0, "negative")):
        if bad.any():
            raise InvalidProblem(
                f"The weight {shortened(name)} is {fault} in {data.rows(bad)}. "
                "Change the weight, or leave those rows out."
            )
    if not values.any():
        raise InvalidProblem(f"The weight {shortened(name)} is 0 at every point. Change it.")
    weights = own / own.max() * (values / values.max())
    return Data(data.x, data.y, weights, name=data.name, lines=data.lines)


@dataclass(frozen=True)
class WeightedTarget:
    """It projects as a Target does, but in the weighted norm."""

    target: Target
    weight: Target

    @staticmethod
    def of(target: Target, given: Any) -> "WeightedTarget":
        """Raises InvalidProblem if the weight is negative, 0 throughout or not integrable."""
        formula, name = _read_for(given, target.domain.dimension)
        weight = replace(target, formula=formula, name=name, role="weight")
        if isinstance(formula, Expression):
            weight = composed(formula, name, "weight", f=target)
        weighted = WeightedTarget(target, weight)
        weighted._check()
        return weighted

    @property
    def is_expression(self) -> bool:
        return self.target.is_expression and self.weight.is_expression

    @once
    def _size(self) -> float:
        return _ODD_FACTOR * self.target.project(0).norm or 1.0

    @once
    def _envelope(self) -> Target:
        formula = _ENVELOPE.substituted({"size": self._size})
        return composed(formula, self.weight.name, "weight", f=self.target, w=self.weight)

    def _check(self) -> None:
        domain, said = self.target.domain, f"The weight {shortened(self.weight.name)}"
        lattice = control_points(domain.dimension, 4)
        self.weight.finite_at(domain.from_unit(lattice))  # For its message on a NaN.
        try:
            nodes, weights, _ = self._envelope.rule(40 // domain.dimension)
        except NotIntegrable as error:
            raise InvalidProblem(
                f"{said} is not integrable at {error.place}, or its product with the target's "
                "square is not. Change the weight, or leave that point out of the domain."
            ) from None
        points = domain.from_unit(np.hstack([nodes, lattice]))
        values = self.weight.finite_at(points)
        if (
            values.min()
            < -_WEIGHT_ROUNDING * (weights @ np.abs(values[: len(weights)])) / weights.sum()
        ):
            place = point_in_words(points[:, values.argmin()], 6)
            raise InvalidProblem(
                f"{said} is negative: it is {values.min():.3g} at {place}. "
                "A weight must be 0 or more on the whole domain."
            )
        if not (values[: len(weights)] > 0).any():
            raise InvalidProblem(f"{said} is 0 on the whole domain. It must be positive on a part.")

    def as_points(self, degree: int) -> WeightedPoints:
        """A rule whose weights include w, for products of polynomials of this degree."""
        domain = self.target.domain
        points, weights, envelope = self._envelope.rule(2 * degree + 8)
        values = self.target.finite_at(domain.from_unit(points))
        weights = weights * envelope**2 / self._spread(values)
        kept, unit = weights > 0, Domain.unit(domain.dimension)
        return WeightedPoints(unit, points[:, kept], values[kept], weights[kept])

    def as_points_extended(self, degree: int, arithmetic: Arithmetic) -> WeightedPoints | None:
        """The same in arb, for bounded expressions on an interval; else None."""
        if (rule := self._envelope.rule_extended(2 * degree, arithmetic, power=2)) is None:
            return None
        with arithmetic.working():
            kept = rule.values.astype(float) > 0
            points = midpoints(rule.nodes[None, kept])
            values = self.target.on_unit_extended(arithmetic, points)
            weights = midpoints((rule.weights * rule.values)[kept] / self._spread(values))
        return WeightedPoints(Domain.unit(1), points, values, weights)

    def _by_rule(self, degree: int, exactness: int) -> tuple[Projection, int]:
        """The projection by the rule for the degree ``exactness``, and the number of its points."""
        given = self.as_points(exactness)
        found = replace(project_points(*given, degree), mean_weight=given.mean_weight)
        return found, len(given.values)

    def _spread(self, values: Floats) -> Floats:
        u = values / self._size
        return 1 + u + u * u

    def project(self, degree: int) -> Projection:
        """The weighted projection, in float64."""
        found, count = self._by_rule(degree, exactness := degree)
        dimension = self.target.domain.dimension
        if dimension == 1:
            own = self._envelope.project(degree)
            return replace(found, uncertainty=own.uncertainty / own.norm * found.norm)
        while True:
            before, exactness = found, exactness * 3 // 2 + 2
            found, count = self._by_rule(degree, exactness)
            moved = float(np.linalg.norm(found.measure(found.legendre - before.legendre)))
            change = max(moved, abs(found.error - before.error))
            if change <= _WEIGHT_ROUNDING * found.norm or count * 1.5**dimension > _MOST_POINTS:
                return replace(found, uncertainty=change)

    def project_extended(self, degree: int, arithmetic: Arithmetic) -> Projection | None:
        """The same in extended precision, for bounded expressions on an interval; else None."""
        if (given := self.as_points_extended(degree, arithmetic)) is None:
            return None
        found = project_points_extended(*given, degree, arithmetic.bits)
        return found and replace(found, mean_weight=given.mean_weight)
