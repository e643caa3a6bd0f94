"""Chooses what gives a Problem's metric: its target with its weight, space and smoothing."""

from typing import Any

from bernbench.bases.curves.piecewise import Piecewise
from bernbench.bases.integration.projection import Projection
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.bases.space import Space
from bernbench.caches import cached
from bernbench.formulations.fields import ProblemFields
from bernbench.targets.data import Data
from bernbench.targets.data_target import DataTarget
from bernbench.targets.on_fields import FieldTarget
from bernbench.targets.on_pieces import MeshTarget, SplineTarget, with_knots
from bernbench.targets.smoothed import SmoothedTarget
from bernbench.targets.target import Target
from bernbench.targets.weighted import WeightedTarget, weighted_data

Measured = (
    Target | WeightedTarget | DataTarget | SplineTarget | SmoothedTarget | MeshTarget | FieldTarget
)
"""What has a ``project`` that gives a Problem's metric."""
_AS_AN_EXPRESSION = " As an expression it would show its kinks, and get more bits to cancel."
_ON_A_MESH = " With mesh= or pieces=1, a field is integrated exactly."


def degree_to_determine(fields: ProblemFields) -> int:
    """The degree that data must fix. Smoothing fixes all but a straight line."""
    return min(fields.degree, 1) if fields.smoothing else fields.degree


def on_space(fields: ProblemFields, target: Any, space: Space, weight: Any) -> Measured:
    """The target under this weight, as what projects onto the space."""
    if isinstance(space, SplineSpace) and isinstance(target, Target):
        target = with_knots(target, space)
    if weight is not None:
        target = _weighted(target, weight, degree_to_determine(fields))
    if fields.smoothing:
        return SmoothedTarget(target, space.raised(0), fields.smoothing)
    if isinstance(space, SplineSpace):
        target = SplineTarget(target, space.raised(0))
        target.check_determined()
    return target


def _weighted(target: Target | DataTarget, weight: Any, degree: int) -> WeightedTarget | DataTarget:
    if isinstance(target, Target):
        return WeightedTarget.of(target, weight)
    weighted = DataTarget.on(weighted_data(target.data, weight), degree, None, target.domain)
    weighted.check_determined(degree)
    return weighted


def project(fields: ProblemFields, target: Measured) -> Projection:
    """Only what is small and has no data goes into the cache that all Problems share."""
    if isinstance(fields.target, Data) or isinstance(target, MeshTarget | FieldTarget):
        return target.project(fields.degree)
    return _project(target, fields.degree)


@cached(1024)
def _project(target: Measured, degree: int) -> Projection:
    return target.project(degree)


def quadrature_advice(fields: ProblemFields, target: Measured) -> str:
    """A sentence on what would help where its quadrature has not converged, or ""."""
    if isinstance(fields.target, Piecewise):
        return _ON_A_MESH if fields.dimension > 1 else ""
    return "" if getattr(target, "is_expression", True) else _AS_AN_EXPRESSION
