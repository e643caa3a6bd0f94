"""The function to approximate: one of the paper's, an expression, or a callable."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Rational, Real
from typing import Any

import numpy as np

from bernbench.bases.domain import Domain, place
from bernbench.bases.indices import control_points
from bernbench.bases.integration import interval
from bernbench.bases.integration.bridges import bridge
from bernbench.bases.integration.creases import cut_simplex
from bernbench.bases.integration.least_squares import WeightedPoints
from bernbench.bases.integration.projection import Projection, project_on_simplex
from bernbench.bases.integration.quadrature import Samples, simplex_rule
from bernbench.bases.integration.singularities import CRITICAL, LADDER, growth
from bernbench.bases.integration.survey import Survey, survey
from bernbench.bases.integration.survey_simplex import SimplexSurvey, inward, survey_simplex
from bernbench.caches import cached
from bernbench.errors import InvalidProblem, Unsupported
from bernbench.inputs import refuse_model
from bernbench.numerics.arithmetic import FLOAT64, Arithmetic, Array, Floats, frozen
from bernbench.targets.callables import Pointwise
from bernbench.targets.compiled import Expression
from bernbench.targets.expressions import parse, shortened
from bernbench.targets.features import landmarks, landmarks_on_simplex
from bernbench.targets.symbolic import from_sympy, is_symbolic

CATALOGUE = {
    "f0": "(sin(2*pi*x) + 1)/2",
    "f1": "0.01 + x/(x^2 + 1)",
    "f2": "26/25*(1/(1 + 25*(2*x - 1)^2) - 1/26)",
    "f3": "pi/2 + atan(30*(x - 1/2))",
    "g0": "(1 - sin(pi*(x - y)))/2",
    "g1": "0.01 + 2*(x - y + 1)/((x - y + 1)^2 + 4)",
    "g2": "26/25*(1/(1 + 25*(x - y)^2) - 1/26)",
}

QUADRATURE_GOAL = 1e-13
"""Integration has converged when its estimated error is within this share of ‖f‖."""
# A callable cannot say where its features are, so its scan has this many panels of 24 points:
# milliseconds of work whether it takes arrays or one point at a time.
_ARRAY_PANELS, _POINT_PANELS = 1024, 256
_RETREATS = 2.0 ** np.arange(0, 25, 8)
"""How many margins away a missing value is looked for. An expression needs only the first. A
callable such as x²/(1 − cos x) divides by zero within √eps of its removable singularity."""
_DIVISIONS = {1: 1200, 2: 40, 3: 20}
"""A target is first tried on a lattice with this many divisions; 3 in higher dimensions."""
_MOST_BRIDGES = 64
_MOST_HINTS = 1024
"""Edges of the float64 survey that extended precision takes over."""


class NotIntegrable(InvalidProblem):
    """A function's square has no integral, because of its size at ``place``."""

    def __init__(self, message: str, place: str = "") -> None:
        super().__init__(message)
        self.place = place


@dataclass(frozen=True)
class Target:
    """A function on a domain. Equal targets share their projections.

    ``role`` is what messages call it.
    """

    formula: Expression | Pointwise
    domain: Domain
    name: str = field(compare=False)
    breakpoints: tuple[float, ...] = ()
    role: str = field(default="target", compare=False)

    @property
    def is_expression(self) -> bool:
        """Whether it can be evaluated in extended precision."""
        return isinstance(self.formula, Expression)

    def check(self) -> list[str]:
        """Refuse a NaN or a pole now, not in the middle of a solve. Returns doubts to warn of."""
        found = _survey(self)
        if isinstance(self.formula, Expression):
            return [f"In {shortened(self.name)}, {doubt}" for doubt in self.formula.doubts]
        if self.formula.truncates(self.domain.from_unit(_lattice(self.domain.dimension)[0])):
            return [
                f"The target {self.name} is a numpy.vectorize whose otypes truncates its values to "
                "integers. If that is not meant, give the function itself."
            ]
        if found.vanishes and not self.formula.constant:
            fix = "breakpoints= near it" if self.domain.dimension == 1 else "an expression"
            return [vanishing(self.name, f"{fix}, or a smaller domain")]
        return []

    def at(self, points: Floats) -> Floats:
        """The values at points (d, ...) of the domain. A removable singularity has its limit.

        Where the target is unbounded they are infinite. NaN raises, saying where.
        """
        values = self._raw(points)
        missing = ~np.isfinite(values)
        if missing.any():
            nearby = self._nearby(points[:, missing], values[missing])
            steps = np.minimum(LADDER * self.domain.margin, 0.5)
            ladders = inward(self.domain.to_unit(points[:, missing])[:, :, None], steps)
            rising = self._raw(self.domain.from_unit(ladders))
            infinity = np.copysign(np.inf, rising[:, 0] - rising[:, -1])
            values[missing] = np.where(np.isnan(growth(rising)), nearby, infinity)
        return values

    def on_unit(self, points: Floats) -> Floats:
        """The values at unit-simplex points (d, ...), for a method that needs them to be finite."""
        placed = self.domain.from_unit(points)
        values = self.at(placed)
        if np.isinf(values).any():
            where = point_in_words(placed[:, np.isinf(values)][:, 0])
            raise Unsupported(f"This needs the value of {self.name} at {where}, which is infinite.")
        return values

    def landmarks(self) -> list[float]:
        """On an interval, the x at which it has narrow features or was told of some."""
        found = _survey(self) if self.role == "target" else None
        finest = found.finest[:_MOST_HINTS].tolist() if isinstance(found, Survey) else []
        return [*self.breakpoints, *finest]

    def _raw(self, points: Floats) -> Floats:
        if isinstance(self.formula, Expression):
            return self.formula(points, _typical(self.formula, self.domain))
        return self.formula(points)

    def finite_at(self, points: Floats) -> Floats:
        """The values for integration, to which one point makes no difference."""
        values = self._raw(points)
        missing = ~np.isfinite(values)
        if missing.any():
            values[missing] = self._nearby(points[:, missing], values[missing])
        return values

    def _nearby(self, points: Floats, missing: Floats) -> Floats:
        """The values right beside ``points`` (d, count), where the target gave ``missing``."""
        values, unit = missing.copy(), self.domain.to_unit(points)
        for retreat in _RETREATS[: 1 if self.is_expression else None]:
            bad = ~np.isfinite(values)
            moved = inward(unit[:, bad], min(retreat * self.domain.margin, 0.5))
            values[bad] = self._raw(self.domain.from_unit(moved))
            if np.isfinite(values).all():
                return values
        first = np.isfinite(values).argmin()
        raise InvalidProblem(
            f"The {self.role} {shortened(self.name)} is "
            f"{'NaN' if np.isnan(missing[first]) else 'infinite'} at "
            f"{point_in_words(points[:, first])}. {self._advice(points[:, first])}"
        )

    def _advice(self, point: Floats) -> str:
        """Why the target has no value at ``point``, and what to do."""
        fix = f"Change the {self.role} or the domain."
        if isinstance(self.formula, Pointwise):
            with np.errstate(all="ignore"):
                error = self.formula.attempt(point)
            raised = isinstance(error, Exception)
            fix += " If a step overflows, write it as an expression."
            return f"There it raised {type(error).__name__}: {error}. {fix}" if raised else fix
        match self.formula.fault(point):
            case ("**" | "pow", [base, exponent]):
                return (
                    f"There it takes ({base:g})^{exponent:g}, which is not real. Write cbrt(x) for "
                    "a real cube root, and sign(x)*abs(x)^p or abs(x)^p for another power."
                )
            case (name, operands) if name.isalnum():
                return f"There it takes {name}({', '.join(f'{u:g}' for u in operands)}). {fix}"
        return fix

    def project(self, degree: int) -> Projection:
        """The L2 projection, in float64."""
        found = _survey(self)
        if isinstance(found, Survey):
            projection = interval.project_in_float64(found, degree)
            bridges = self.formula.bridges if isinstance(self.formula, Pointwise) else []
            doubt = sum(each.error for each in bridges) / self.domain.jacobian**0.5
            return replace(projection, uncertainty=projection.uncertainty + doubt)
        dimension, switches = self.domain.dimension, self._switches(FLOAT64)
        projection = project_on_simplex(
            lambda points: self.finite_at(self.domain.from_unit(points)),
            dimension,
            degree,
            switches,
        )
        if projection.uncertainty <= QUADRATURE_GOAL * projection.norm:
            missed = found.missed(projection.least, projection.greatest, smooth=not switches)
            return replace(projection, uncertainty=max(projection.uncertainty, missed))
        return projection

    def project_extended(self, degree: int, arithmetic: Arithmetic) -> Projection | None:
        """The same in extended precision; None for a callable, and for an unbounded target."""
        found = _survey(self)
        if isinstance(self.formula, Pointwise) or (isinstance(found, Survey) and found.tails):
            return None
        function, switches = partial(self.on_unit_extended, arithmetic), self._switches(arithmetic)
        if isinstance(found, SimplexSurvey):
            return project_on_simplex(function, self.domain.dimension, degree, switches, arithmetic)
        return interval.project_extended(function, degree, switches, arithmetic, *self._cuts(found))

    def _cuts(self, found: Survey) -> tuple[Floats, Floats]:
        """Where panels begin on the unit interval, and points that lie between its switches."""
        between = (found.edges[:-1] + np.diff(found.edges) / 2)[:_MOST_HINTS]
        cuts, hints = (
            np.clip(self.domain.to_unit(x[None])[0], 0, 1)
            for x in (np.append(found.finest[:_MOST_HINTS], self.breakpoints), between)
        )
        return cuts, hints

    def rule(self, degree: int) -> tuple[Floats, Floats, Floats]:
        """Unit points (d, count), weights and values, to integrate it times this degree.

        On an interval the rule adapts to the function. On a simplex it follows only the creases.
        """
        if isinstance(found := _survey(self), Survey):
            nodes, weights, values = interval.rule_in_float64(found, degree)
            return nodes[None], weights, values
        unit, shares = simplex_rule(self.domain.dimension, degree)
        pieces = cut_simplex(self.domain.dimension, self._switches(FLOAT64), FLOAT64)
        points = np.hstack([place(piece, unit) for piece in pieces])
        weights = np.concatenate([abs(np.linalg.det(p[1:] - p[0])) * shares for p in pieces])
        return points, weights, self.finite_at(self.domain.from_unit(points))

    def rule_extended(self, degree: int, arithmetic: Arithmetic, power: int = 1) -> Samples | None:
        """A rule in arb for this power of it times this degree, if it is bounded on an interval."""
        found = _survey(self)
        if isinstance(self.formula, Pointwise) or not isinstance(found, Survey) or found.tails:
            return None

        def raised(points: Array) -> Array:
            return self.on_unit_extended(arithmetic, points) ** power

        switches = self._switches(arithmetic)
        rule = interval.rule_extended(raised, degree, switches, arithmetic, *self._cuts(found))
        return None if rule.exhausted else rule

    def as_points(self, degree: int) -> WeightedPoints:
        """A rule whose sums are the integrals of its square, and of it times twice this degree."""
        points, weights, values = self.rule(2 * degree)
        return WeightedPoints(Domain.unit(len(points)), points, values, weights)

    def as_points_extended(self, degree: int, arithmetic: Arithmetic) -> WeightedPoints | None:
        """The same in arb, where ``rule_extended`` has a rule."""
        if (rule := self.rule_extended(2 * degree, arithmetic)) is None:
            return None
        with arithmetic.working():
            return WeightedPoints(Domain.unit(1), rule.nodes[None], rule.values, rule.weights)

    def on_unit_extended(self, arithmetic: Arithmetic, points: Array) -> Array:
        """An expression's values at arb points of the unit simplex."""
        assert isinstance(self.formula, Expression)
        return self._composed(self.formula, arithmetic, _typical(self.formula, self.domain))(points)

    def _switches(self, arithmetic: Arithmetic) -> list[Callable[[Array], Array]]:
        if isinstance(self.formula, Pointwise):
            return []
        found = self.formula.switches(planar_only=self.domain.dimension > 1)
        return [self._composed(s, arithmetic, _typical(s, self.domain)) for s in found]

    def _composed(
        self, formula: Expression, arithmetic: Arithmetic, typical: float
    ) -> Callable[[Array], Array]:
        """``formula`` as a function on the unit simplex."""
        vertices = arithmetic.array(self.domain.vertices)
        is_unit = self.domain == Domain.unit(self.domain.dimension)
        compute: Any = formula
        if arithmetic.extended:
            compute = partial(formula.extended, bits=arithmetic.bits)
        return lambda t: compute(t if is_unit else place(vertices, t), typical=typical)


def _of_x(function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    return lambda x: function(x[None])


def vanishing(name: str, fix: str) -> str:
    """The warning for a callable of which nothing was seen."""
    return (
        f"The target {name} is 0 at every point that was sampled. If it has a narrow peak, that "
        f"was missed: give {fix}."
    )


def point_in_words(point: Floats, digits: int = 15) -> str:
    coordinates = ", ".join(f"{c:.{digits}g}" for c in point)
    return f"x = {coordinates}" if len(point) == 1 else f"({coordinates})"


@cached(128)
def _lattice(dimension: int) -> tuple[Floats, float]:
    divisions = _DIVISIONS.get(dimension, 3)
    return frozen(control_points(dimension, divisions)), 1 / divisions


@cached(1024)
def _typical(formula: Expression, domain: Domain) -> float:
    """The mean of |f| over those points of a lattice at which float64 gives it a few digits."""
    lattice, spacing = _lattice(domain.dimension)
    values, errors = formula.rounded(domain.from_unit(inward(lattice, spacing / 2)))
    sound = np.isfinite(values) & (errors < np.abs(values) / 1000)
    return float((np.abs(values[sound]) / len(values)).sum())


def _survey_interval(target: Target) -> Survey:
    formula, domain = target.formula, target.domain
    raw, marks = _of_x(target._raw), np.array(target.breakpoints)
    scan = partial(survey, _of_x(target.finite_at), raw, domain)
    if isinstance(formula, Expression):
        return scan(np.append(marks, landmarks(formula, domain)), interval.PANELS)

    def bridged(points: Iterable[float]) -> bool:
        found = [bridge(raw, x, domain) for x in sorted(set(points))[:_MOST_BRIDGES]]
        formula.bridges += filter(None, found)
        return any(found)

    (a,), (b,) = domain.vertices
    marks = np.append(marks, formula.landmarks(a, b))
    likely = np.clip([a, 0.0, b, *marks], a, b)
    bridged(likely[~np.isfinite(raw(likely))])
    panels = _ARRAY_PANELS if formula.takes_arrays else _POINT_PANELS
    found = scan(marks, panels)
    suspects = [*(tail.point for tail in found.tails), *found.noisiest]
    return scan(marks, panels) if bridged(suspects) else found


@cached(1024)
def _survey(target: Target) -> Survey | SimplexSurvey:
    """Where the target has features. It raises if the target has no L2 approximation."""
    formula, domain = target.formula, target.domain
    lattice, spacing = _lattice(domain.dimension)
    target.finite_at(domain.from_unit(lattice))
    found: Survey | SimplexSurvey
    if domain.dimension == 1:
        found = _survey_interval(target)
        poles = [(np.array([t.point]), t.exponent) for t in found.tails if t.exponent >= CRITICAL]
    else:
        marks = lattice[:, :0]
        if isinstance(formula, Expression):
            marks = landmarks_on_simplex(formula, domain, lattice, spacing)
        found = survey_simplex(target.finite_at, domain, lattice, spacing, marks)
        poles = found.poles
    if poles:
        point, exponent = poles[0]
        whole = abs(exponent - round(exponent)) < 0.005  # As far as the message prints it.
        raise NotIntegrable(
            f"The target {shortened(target.name)} is infinite at {point_in_words(point, 12)}: "
            f"it has {'a pole' if whole else 'a singularity'} there, and grows like "
            f"1/distance^{exponent:.2g}. Its square is not integrable, so no polynomial is nearest "
            "to it. Change the target, or choose a domain that leaves the point out.",
            point_in_words(point, 12),
        )
    if isinstance(found, Survey) and found.swamped.size:
        height = target.finite_at(found.swamped[None]).item()
        raise NotIntegrable(
            f"The target {shortened(target.name)} reaches {height:.1e} near "
            f"{point_in_words(found.swamped, 6)}, where float64 cannot resolve it, and much of "
            "its square is there. That is a pole, a peak too narrow for this domain, or a "
            "callable's cancellation. Choose another domain, or write a callable as an expression.",
            point_in_words(found.swamped, 6),
        )
    return found


@cached(1024)
def _parsed(text: str) -> Expression:
    return parse(CATALOGUE.get(text, text), CATALOGUE)


def read_target(given: object) -> tuple[Expression | Pointwise, str]:
    """The formula and the display name for a catalogue name, expression, number or callable."""
    if is_symbolic(given):
        given = from_sympy(given)
    if isinstance(given, Real) and not isinstance(given, bool):
        given = str(given if isinstance(given, Rational | np.floating) else float(given))
    if isinstance(given, str):
        name = given.strip()
        name = name.lower() if name.lower() in CATALOGUE else name
        return _parsed(name), name
    if callable(given):
        return Pointwise(given), getattr(given, "__name__", type(given).__name__)
    refuse_model(given)
    raise InvalidProblem(
        f"The target must be a catalogue name, an expression or a callable, not {given!r:.200}. "
        "For samples, give bb.Data(x, y)."
    )
