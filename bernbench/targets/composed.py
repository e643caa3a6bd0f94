"""Functions of x and of the target f, as a weight and the integrand of a moment are."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bernbench.errors import InvalidProblem
from bernbench.numerics.arithmetic import Floats
from bernbench.targets.callables import Pointwise
from bernbench.targets.compiled import Expression, Step
from bernbench.targets.operations import VARIABLES
from bernbench.targets.target import Target


def composed(formula: Expression, name: str, role: str, **inner: Target) -> Target:
    """``formula`` with these functions in place of their names. It is an expression if all are."""
    first = next(iter(inner.values()))
    used = {key: target for key, target in inner.items() if formula.uses(key)}
    formulas = {key: t.formula for key, t in used.items() if isinstance(t.formula, Expression)}
    if len(formulas) == len(used):
        return replace(first, formula=formula.substituted(formulas), name=name, role=role)

    def function(points: Floats) -> Floats:
        return evaluated(formula, points, **{k: t.finite_at(points) for k, t in used.items()})

    marks = {x for target in inner.values() for x in target.landmarks()}
    pointwise = Pointwise(_of_coordinates(function))
    return Target(pointwise, first.domain, name, tuple(sorted(marks)), role)


def evaluated(formula: Expression, points: Floats, **values: Floats) -> Floats:
    """``formula`` at ``points`` (d, ...), where each further name has these values."""
    axes = range(len(points) + 1, len(points) + len(values) + 1)
    if values and f"x{axes[-1]}" not in VARIABLES:
        raise InvalidProblem(f"In dimension {len(points)} a weight needs expressions. Give those.")
    spare = {key: Expression((Step(f"x{axis}"),)) for key, axis in zip(values, axes, strict=True)}
    return formula.substituted(spare)(np.array([*points, *values.values()]))


def _of_coordinates(function: Callable[[Floats], Floats]) -> Callable[..., Any]:
    def call(*coordinates: Any) -> Any:
        points = np.array(np.broadcast_arrays(*coordinates), dtype=float)
        return function(points.reshape(len(points), -1)).reshape(points.shape[1:])[()]

    return call
