"""Targets for splines and for meshes. They project as a Target does, but onto those spaces."""

import warnings
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bernbench.bases.domain import Domain
from bernbench.bases.integration.projection import Projection
from bernbench.bases.pieces.mesh import Mesh
from bernbench.bases.pieces.mesh_integration import Integrand, fit_cells
from bernbench.bases.pieces.mesh_projection import project_on_mesh
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.bases.pieces.spline_fit import (
    project_on_splines,
    project_on_splines_extended,
    starved_piece,
)
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.numerics.arithmetic import Arithmetic, Floats
from bernbench.targets.callables import Pointwise
from bernbench.targets.compiled import Expression
from bernbench.targets.data_target import DataTarget
from bernbench.targets.expressions import shortened
from bernbench.targets.features import narrow_features, scanned_features
from bernbench.targets.target import Target, point_in_words, vanishing
from bernbench.targets.weighted import WeightedTarget

_TRIED = 1000
"""A target is first tried in about this many cells."""
_ARRAY_SCAN, _POINT_SCAN = 2**17, 2**13
"""A callable on a coarse mesh is scanned at this many points, if it takes arrays and if not."""


def with_knots(target: Target, space: SplineSpace) -> Target:
    """The same function, with its quadrature's panels ending at the knots."""
    return replace(target, breakpoints=tuple(sorted({*target.breakpoints, *space.knots})))


@dataclass(frozen=True)
class SplineTarget:
    """A function here must have the knots among its breakpoints."""

    inner: Target | WeightedTarget | DataTarget
    space: SplineSpace

    @property
    def is_expression(self) -> bool:
        return not isinstance(self.inner, DataTarget) and self.inner.is_expression

    def check_determined(self) -> None:
        """Refuse points, or a weight, that leave a part of the spline free."""
        if isinstance(self.inner, Target):
            return
        given, space = self.inner.as_points(self.space.degree), self.space
        x = (
            given.points[0]
            if given.domain == space.domain
            else space.domain.from_unit(given.points)[0]
        )
        if (piece := starved_piece(space, x)) is None:
            return
        start, end = space.edges[piece : piece + 2]
        where = f"piece {piece + 1} of {space.count}, from x = {start:.6g} to {end:.6g}"
        if isinstance(self.inner, WeightedTarget):
            raise InvalidProblem(
                f"The weight is 0 on {where}, so nothing fixes the spline there. "
                "Take out a knot there, or raise the continuity."
            )
        raise InvalidProblem(
            f"{self.inner.name} has too few distinct points to fix the spline on {where}. "
            "Use fewer pieces, move the knots, lower the degree, or give smoothing."
        )

    def project(self, degree: int) -> Projection:
        """The projection in float64."""
        given = self.inner.as_points(degree)
        found = project_on_splines(self.space, given)
        if isinstance(self.inner, DataTarget):
            return found
        doubt = self.inner.project(degree).uncertainty
        return replace(found, uncertainty=doubt, mean_weight=given.mean_weight)

    def project_extended(self, degree: int, arithmetic: Arithmetic) -> Projection | None:
        """The same in extended precision, where the target allows that."""
        given = self.inner.as_points_extended(degree, arithmetic)
        found = given and project_on_splines_extended(self.space, given, arithmetic.bits)
        if not (given and found) or isinstance(self.inner, DataTarget):
            return found or None
        return replace(found, mean_weight=given.mean_weight)


@dataclass(frozen=True)
class MeshTarget:
    """A function on a mesh. It is never evaluated outside the cells."""

    formula: Expression | Pointwise
    domain: Domain
    space: MeshSpace
    name: str = field(compare=False)

    @property
    def is_expression(self) -> bool:
        return isinstance(self.formula, Expression)

    @property
    def mesh(self) -> Mesh:
        return self.space.mesh

    def at(self, points: Floats) -> Floats:
        """The values at points (d, ...) of the mesh."""
        return self.formula(points)

    def on_unit(self, points: Floats) -> Floats:
        """The values at points of the unit simplex, which stands for ``domain``."""
        return self.at(self.domain.from_unit(points))

    def check(self) -> list[str]:
        """Refuse a NaN in some of the cells now. Returns doubts to warn of."""
        self._finite(self._inner_points(), 0.0)
        doubts = self.formula.doubts if isinstance(self.formula, Expression) else ()
        return [f"In {shortened(self.name)}, {doubt}" for doubt in doubts]

    def _inner_points(self) -> Floats:
        """A point in each of some cells, off their centres, where a formula may be 0/0."""
        corners = self.mesh.points[self.mesh.cells[:: 1 + len(self.mesh.cells) // _TRIED]]
        weights = np.sqrt(np.pi + np.arange(corners.shape[1]))
        return (weights @ corners / weights.sum()).T

    def _finite(self, points: Floats, typical: float) -> Floats:
        if isinstance(self.formula, Expression):
            values = self.formula(points, typical)
        else:
            values = self.formula(points)
        if not (is_finite := np.isfinite(values)).all():
            raise InvalidProblem(
                f"The target {shortened(self.name)} is NaN or infinite at "
                f"{point_in_words(points[:, ~is_finite][:, 0])}, which is inside the mesh. "
                "Change the target or the mesh."
            )
        return values

    def project(self, degree: int) -> Projection:
        """The L2 projection, in float64."""
        typical = float(np.abs(self._finite(self._inner_points(), 0.0)).mean())
        formula, function = self.formula, partial(self._finite, typical=typical)
        if isinstance(formula, Expression):
            narrow = partial(narrow_features, formula)
            integrand = Integrand(function, formula.switches(planar_only=True), narrow, False)
        else:
            density = (_ARRAY_SCAN if formula.takes_arrays else _POINT_SCAN) / self.mesh.volume
            integrand = Integrand(function, [], partial(scanned_features, formula, density), True)
        fits = fit_cells(integrand, self.mesh, degree)
        is_unseen = isinstance(formula, Pointwise) and not formula.constant
        if is_unseen and fits.least == fits.greatest == 0:
            fix = "an expression, or a finer mesh"
            warnings.warn(vanishing(self.name, fix), AccuracyWarning, stacklevel=2)
        return project_on_mesh(self.space, fits)

    def project_extended(self, degree: int, arithmetic: Arithmetic) -> None:
        """A mesh is integrated in float64 only."""
