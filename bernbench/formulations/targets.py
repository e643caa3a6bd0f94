"""The function to approximate: one of the paper's, an expression, or a callable."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from bernbench.bases.arithmetic import FLOAT64, Arithmetic, Array, Floats
from bernbench.bases.domain import Domain, place
from bernbench.bases.projection import Projection, project
from bernbench.errors import InvalidProblem
from bernbench.formulations.expressions import Expression, parse

CATALOGUE = {
    "f0": "(sin(2*pi*x) + 1)/2",
    "f1": "0.01 + x/(x^2 + 1)",
    "f2": "26/25*(1/(1 + 25*(2*x - 1)^2) - 1/26)",
    "f3": "pi/2 + atan(30*(x - 1/2))",
    "g0": "(1 - sin(pi*(x - y)))/2",
    "g1": "0.01 + 2*(x - y + 1)/((x - y + 1)^2 + 4)",
    "g2": "26/25*(1/(1 + 25*(x - y)^2) - 1/26)",
}


class _Wrapped:
    """A user's callable. It equals only itself: what the callable returns may change later."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, points: Floats) -> Floats:
        flat = points.reshape(len(points), -1)
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(*flat.copy()))
        except Exception as error:
            raise InvalidProblem(
                f"The target raised {type(error).__name__}: {error}. It is called with "
                f"{len(points)} array(s), one per coordinate: pass dimension= if it takes another "
                "number, and wrap a scalar function in numpy.vectorize."
            ) from error
        if values.dtype.kind not in "biuf" or values.shape not in ((), flat.shape[1:]):
            raise InvalidProblem(
                f"The target must return one real number per point, but for {flat.shape[1]} "
                f"points it returned shape {values.shape} of type {values.dtype}."
            )
        return np.broadcast_to(values, flat.shape[1:]).astype(float).reshape(points.shape[1:])


@dataclass(frozen=True)
class Target:
    """A function on a domain. Equal targets share their projections."""

    formula: Expression | _Wrapped
    domain: Domain
    name: str = field(compare=False)

    @property
    def is_expression(self) -> bool:
        """Whether it can be evaluated in extended precision."""
        return isinstance(self.formula, Expression)

    def on_unit(self, points: Floats) -> Floats:
        """The values at unit-simplex points (d, ...). NaN or infinity raises, saying where.

        NaN exactly on the boundary, as from x*log(x), gives way to the value just inside.
        """
        values = self.formula(self.domain.from_unit(points))
        if np.isfinite(values).all():
            return values
        margin = 8 * len(points) * self.domain.grain
        inner = np.minimum(points.min(axis=0), 1 - points.sum(axis=0))
        retry = np.isnan(values) & (inner <= margin)
        if retry.any():
            pulled = points[:, retry] + margin * (1 / (len(points) + 1) - points[:, retry])
            values[retry] = self.formula(self.domain.from_unit(pulled))
        bad = ~np.isfinite(values)
        if bad.any():
            where = ", ".join(f"{c:.15g}" for c in self.domain.from_unit(points[:, bad])[:, 0])
            raise InvalidProblem(
                f"The target {self.name} is {'NaN' if np.isnan(values[bad][0]) else 'infinite'} at "
                f"{f'x = {where}' if len(points) == 1 else f'({where})'}. It must be finite on "
                "the whole domain: change the target or the domain."
            )
        return values

    def project(self, degree: int, arithmetic: Arithmetic = FLOAT64) -> Projection:
        """The L2 projection. Only an expression has one in extended precision."""
        dimension = self.domain.dimension
        vertices = arithmetic.array(self.domain.vertices)
        is_unit = self.domain == Domain.unit(dimension)

        def composed(formula: Callable[[Array], Array]) -> Callable[[Array], Array]:
            return formula if is_unit else lambda points: formula(place(vertices, points))

        switches = []
        if isinstance(self.formula, Expression):
            switches = [composed(s) for s in self.formula.switches(planar_only=dimension > 1)]
        if arithmetic.extended:
            return project(composed(self.formula), dimension, degree, switches, arithmetic)
        return project(self.on_unit, dimension, degree, switches, grain=self.domain.grain)


@lru_cache(maxsize=1024)
def _parsed(text: str) -> Expression:
    return parse(CATALOGUE.get(text, text), CATALOGUE)


def read_target(given: object) -> tuple[Expression | _Wrapped, str]:
    """The formula and the display name for a catalogue name, expression, number or callable."""
    if isinstance(given, Real) and not isinstance(given, bool):
        given = str(given)
    if isinstance(given, str):
        name = given.strip()
        name = name.lower() if name.lower() in CATALOGUE else name
        return _parsed(name), name
    if callable(given):
        return _Wrapped(given), getattr(given, "__name__", type(given).__name__)
    raise InvalidProblem(
        f"The target must be a catalogue name, an expression or a callable, not {given!r}."
    )
