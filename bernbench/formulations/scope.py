"""What a solver, a formulation or a judge has code for, tested against a description's objects.

Classes are compared exactly. A subclass may hold something that code for its parent would ignore.
"""

from typing import NamedTuple

from bernbench.bases.integration.projection import Projection
from bernbench.bases.pieces.mesh_projection import MeshProjection
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.bases.space import Space
from bernbench.errors import Unsupported
from bernbench.formulations.description import Description
from bernbench.formulations.limits import Limit


class Scope(NamedTuple):
    """The Problems on one class of space. Each takes L2, the mass and one bound on each side.

    Attributes:
        any_metric: It reads R and z, and does not assume L2.
        any_constraint: It reads each equality's rows, and each limit's order, bound and form.
    """

    space: type[Space]
    metric: type[Projection] = Projection
    any_metric: bool = True
    any_constraint: bool = True


POLYNOMIALS = Scope(Space)
SPLINES = Scope(SplineSpace)
MESHES = Scope(MeshSpace, MeshProjection, any_metric=False, any_constraint=False)
PAPER = Scope(Space, any_metric=False, any_constraint=False)
"""The problems of Allen and Kirby's paper."""


def require_within(asked: Description, who: str, *scopes: Scope) -> None:
    """Raise Unsupported if ``asked`` has a part that is outside the scope for its space."""
    scope = next((scope for scope in scopes if type(asked.space) is scope.space), None)
    if part := asked.space.in_words if scope is None else _part_outside(asked, scope):
        raise Unsupported(f"{who} cannot take a Problem with {part}.")


def _part_outside(asked: Description, scope: Scope) -> str | None:
    """The first such part, in words. The metric comes last, since it takes an integration."""
    for limit in asked.posed:
        if type(limit) is not Limit or not (limit.form or asked.space.has_derivative(limit.order)):
            return f"the limit {limit.name!r}, which is not posed on its space"
        if limit.order and not scope.any_constraint:
            return f"a shape or another limit on a derivative ({limit.name})"
    if asked.conditions and not scope.any_constraint:
        return f"conditions ({asked.conditions[0].name})"
    if type(asked.metric) is not scope.metric:
        return f"a metric of the class {type(asked.metric).__name__}"
    if asked.metric.factor is not None and not scope.any_metric:
        return "data as its target, a weight, or any other metric than L2"
    return None
