"""Chooses what gives a Problem's metric: its target with its weight, space and smoothing."""

from typing import Any

from bernbench.bases.pieces.splines import SplineSpace
from bernbench.bases.space import Space
from bernbench.formulations.fields import ProblemFields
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
