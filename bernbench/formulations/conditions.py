"""Conditions as equalities and limits, on the unit simplex and in q's own units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat

from bernbench.bases.domain import Domain
from bernbench.bases.local_maps import WHOLE, LocalMap, map_bits
from bernbench.bases.pieces.spline_fit import spline_gram
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.bases.space import Space
from bernbench.caches import cached
from bernbench.errors import InvalidProblem
from bernbench.formulations.equalities import Given, Parity
from bernbench.formulations.limits import Limit
from bernbench.formulations.stretches import Stretch
from bernbench.numerics.arithmetic import (
    Arithmetic,
    Array,
    from_matrix,
    midpoints,
    precision,
    to_arb,
    to_matrix,
)
from bernbench.targets.compiled import Expression
from bernbench.targets.composed import composed
from bernbench.targets.conditions import PARITIES, ConditionTerm, Relation, comparisons
from bernbench.targets.expressions import shortened
from bernbench.targets.on_pieces import with_knots
from bernbench.targets.target import QUADRATURE_GOAL, NotIntegrable, Target, point_in_words

MAX_CONDITIONED_DEGREE, MAX_CONDITIONED_SIZE = 200, 1000
"""Conditions are analysed in extended precision, which takes some seconds at these sizes."""
_MOMENTS = Arithmetic(224)
"""The precision of a moment's row, which is that of the reference's own integration."""


class Conditions(NamedTuple):
    """``points`` are those of the unit simplex that they name, where a slack may be held at 0."""

    equalities: tuple[Given, ...] = ()
    limits: tuple[Limit, ...] = ()
    points: tuple[tuple[arb, ...], ...] = ()


@cached(256)
def lower_conditions(
    texts: tuple[str, ...], space: Space, domain: Domain, target: Target | None
) -> Conditions:
    """``target`` is what f stands for, and None for data. Raises InvalidProblem if one is bad."""
    if space.degree > MAX_CONDITIONED_DEGREE or space.size > MAX_CONDITIONED_SIZE:
        raise InvalidProblem(
            f"Conditions go up to degree {MAX_CONDITIONED_DEGREE} and {MAX_CONDITIONED_SIZE:,} "
            f"coefficients. This problem has degree {space.degree} and {space.size:,}. Lower those."
        )
    lowering = _Lowering(space, domain, target, [])
    parts: list[Given | Limit] = []
    for text in texts:
        try:
            with precision(map_bits(space.degree)):
                parts += lowering.parts(text)
        except InvalidProblem as error:
            raise InvalidProblem(f"In the condition {shortened(text)!r}: {error}") from None
    return Conditions(
        tuple(part for part in parts if isinstance(part, Given)),
        tuple(part for part in parts if isinstance(part, Limit)),
        tuple(lowering.points),
    )


@dataclass(frozen=True)
class _Lowering:
    space: Space
    domain: Domain
    target: Target | None
    points: list[tuple[arb, ...]]

    def parts(self, text: str) -> Iterator[Given | Limit]:
        if text in PARITIES:
            self._require_interval("parity")
            if not self.space.is_symmetric:
                raise InvalidProblem("parity needs knots that mirror each other about the middle.")
            self.points.append((arb(0.5),))
            yield Parity.of(text, PARITIES[text], self.space)
            return
        for comparison in comparisons(text):
            factors, rest, size = self._numbers(comparison)
            if next(iter(factors)).is_everywhere:
                yield from self._on_part(text, comparison, factors, rest)
            else:
                yield self._functional(text, comparison.sign, factors, rest, size)

    def _numbers(self, comparison: Relation) -> tuple[dict[ConditionTerm, float], float, float]:
        """The factor of each of q's terms, the constant beside them, and the size of f's terms."""
        known = {n: self._of_target(t) for n, t in comparison.terms.items() if t.of == "f"}
        difference = comparison.difference.substituted({n: v for n, (v, _) in known.items()})
        unknowns = {n: t for n, t in comparison.terms.items() if n not in known}
        factors = {t: _value(difference.coefficient_of(name)) for name, t in unknowns.items()}
        if not any(factors.values()):
            raise InvalidProblem("q cancels out of it. Correct it, or leave it out.")
        rest = _value(difference.substituted(dict.fromkeys(unknowns, 0.0)))
        return factors, rest, max((size for _, size in known.values()), default=0.0)

    def _functional(
        self, text: str, sign: int, factors: dict[ConditionTerm, float], rest: float, size: float
    ) -> Given | Limit:
        """Σ factor · term + rest is 0, or has this sign. It is scaled to be in q's units."""
        row: Any = 0
        total = arb(0)
        for term, factor in factors.items():
            own, scale = self._row(term)
            row, total = row + own * (factor * scale), total + abs(factor * scale)
        row, value = midpoints(row / (total or 1)), (-rest / (total or arb(1))).mid()
        if not sign:
            size = max(abs(float(value)), size / float(total or 1))
            return Given(text, row[None], np.array([value]), size)
        form, level = (
            LocalMap.number(row, map_bits(self.space.degree)),
            self.space.constant(1) @ row,
        )
        return Limit(0, sign, float(value), name=text, form=form, level=level.mid())

    def _on_part(
        self, text: str, comparison: Relation, factors: dict[ConditionTerm, float], rest: float
    ) -> Iterator[Given | Limit]:
        self._require_interval("a condition on a derivative or on a part")
        ((term, factor),) = factors.items()
        region, has_end = WHOLE, True
        if part := comparison.part:
            (start,), (end,) = self._unit((part.start,)), self._unit((part.end,))
            region, has_end = (start, end), part.has_end
        if not region[0] < region[1]:
            raise InvalidProblem("its part is no wider than rounding. Write q(a) for a point.")
        value = float(-rest / (factor * self._derivative_scale(term.order))) + 0.0
        stretch = Stretch(self.space, region, has_end)
        if comparison.sign:
            sign = comparison.sign if factor > 0 else -comparison.sign
            yield from stretch.bounded(text, term.order, sign, value)
        else:
            yield from stretch.fixed(text, term.order, value)

    def _row(self, term: ConditionTerm) -> tuple[Array, arb]:
        """A term of q is ``scale`` times ``row``, where the row is in q's units."""
        if term.integrand is not None:
            moments, size = self._moments(term.integrand, self.space)
            return (moments / size, arb(size)) if size else (moments, arb(0))
        assert term.point is not None
        if term.order:
            self._require_interval("a derivative")
        row = self.space.value_row(np.array(self._unit(term.point)), term.order)
        return row, self._derivative_scale(term.order)

    def _derivative_scale(self, order: int) -> arb:
        """The derivative in the domain's own x, over Dᵏq."""
        (a, *_), (b, *_) = self.domain.vertices[:2]
        return (1 / (arb(b) - a)) ** order / self.space.derivative_scale(order) if order else arb(1)

    def _of_target(self, term: ConditionTerm) -> tuple[float, float]:
        """The value of a term without q, and the size whose rounding it has."""
        if term.integrand is not None:
            constants = Space(self.space.dimension, 0)
            moments, size = self._moments(term.integrand, constants)
            return float(moments @ constants.constant(1)), size
        assert term.point is not None
        self._unit(term.point)  # For its checks.
        target = self._require_target()
        value = float(target.at(np.array(term.point)[:, None])[0])
        return value, target.project(0).norm * self.space.constant_mode

    def _moments(self, integrand: Expression, space: Space) -> tuple[Array, float]:
        """The integrals of ``integrand`` times each basis function, and about that of its size."""
        if integrand.dimension > space.dimension:
            raise InvalidProblem(f"its integral has a variable beyond dimension {space.dimension}.")
        function = Target(integrand, self.domain, "of its integral", role="integrand")
        if integrand.uses("f"):
            function = composed(integrand, function.name, "integrand", f=self._require_target())
        try:
            rough = function.project(space.degree)
        except NotIntegrable as error:
            raise InvalidProblem(
                f"its integrand grows too fast at {error.place}. Its square must be integrable."
            ) from None
        if isinstance(space, SplineSpace):
            function = with_knots(function, space)
            given = function.as_points_extended(space.degree, _MOMENTS)
            moments = spline_gram(space, given or function.as_points(space.degree))[-1, :-1]
        else:
            moments, exact = (
                to_arb(rough.legendre),
                function.project_extended(space.degree, _MOMENTS),
            )
            if exact and exact.uncertainty <= rough.floor <= QUADRATURE_GOAL * rough.norm:
                moments = midpoints(exact.legendre)
        volume = self.domain.jacobian
        return midpoints(moments * volume), rough.norm * volume / space.constant_mode

    def _unit(self, point: tuple[float, ...]) -> tuple[arb, ...]:
        """A point of the domain on the unit simplex. Within rounding of a face, it is on it."""
        domain = self.domain
        if len(point) != domain.dimension:
            raise InvalidProblem(
                f"a point of this domain has {domain.dimension} coordinate(s), not {len(point)}. "
                "Write decimals with a point, and put commas between coordinates."
            )
        lifted = arb_mat(domain.exact_inverse()) * to_matrix(np.array([1.0, *point]))
        barycentric = from_matrix(lifted.mid())[:, 0]
        if not all(float(b) >= -domain.margin for b in barycentric):
            corners = [vertex[0] if len(vertex) == 1 else vertex for vertex in domain.vertices]
            raise InvalidProblem(
                f"{point_in_words(np.array(point))} is outside the domain {corners}. "
                "Give points in the domain's own coordinates, or widen the domain."
            )
        if any(near := np.abs(barycentric.astype(float)) <= domain.margin):
            barycentric[near] = arb(0)
            barycentric = midpoints(barycentric / barycentric.sum())
        unit = tuple(barycentric[1:])
        if domain.dimension == 1:
            unit = (self.space.snapped(unit[0], domain.margin),)
        self.points.append(unit)
        return unit

    def _require_interval(self, what: str) -> None:
        if self.space.dimension > 1:
            raise InvalidProblem(
                f"{what} exists on an interval only. On a simplex give values, as in "
                "q(0.2, 0.3) = 1, moments, or lower and upper."
            )

    def _require_target(self) -> Target:
        if self.target is None:
            raise InvalidProblem("data have no f between their points. Write the number itself.")
        return self.target


def _value(expression: Expression | None) -> float:
    assert expression is not None
    value = float(expression(np.zeros((1, 1)))[0])
    if not np.isfinite(value):
        raise InvalidProblem("one of its numbers is NaN or infinite. Correct it.")
    return value


@cached(256)
def mass_condition(space: Space, domain: Domain, target: Target) -> Given:
    """∫q = ∫f, for a metric whose own mean is a weighted one."""
    (equality,) = lower_conditions(("integral(q) = integral(f)",), space, domain, target).equalities
    return replace(equality, name="preserve_mass")
