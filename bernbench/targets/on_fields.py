"""A field or a spline as the target. On a mesh it is integrated exactly, cell by cell."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bernbench.bases.curves.piecewise import MeshField, Piecewise
from bernbench.bases.domain import Domain
from bernbench.bases.integration.projection import Projection
from bernbench.bases.pieces.boundary import Overhang
from bernbench.bases.pieces.cell_values import Outside
from bernbench.bases.pieces.mesh import MEASURES, Mesh
from bernbench.bases.pieces.mesh_projection import project_on_mesh, project_on_same_mesh
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.bases.pieces.transfer import Transfer
from bernbench.errors import InvalidProblem
from bernbench.numerics.arithmetic import Arithmetic, Floats
from bernbench.once import once
from bernbench.targets.callables import Pointwise
from bernbench.targets.target import Target, point_in_words


@dataclass(frozen=True)
class FieldTarget:
    """A field, to be projected onto ``space``. ``outside`` is what it is beyond its own mesh."""

    field: MeshField
    domain: Domain
    space: MeshSpace
    name: str
    outside: Outside
    keeps_mass: bool

    @property
    def _filling(self) -> Outside:
        """Even with "error" the mesh may reach a little past the field's."""
        return "constant" if self.outside == "error" else self.outside

    @once
    def _overhang(self) -> Overhang:
        return Overhang(self.space.mesh, self.field.mesh)

    def at(self, points: Floats) -> Floats:
        """The values at points (d, ...) of the space's mesh."""
        return self.field(*points, outside=self._filling)

    def on_unit(self, points: Floats) -> Floats:
        """The values at points of the unit simplex, which stands for ``domain``."""
        return self.at(self.domain.from_unit(points))

    def check(self) -> list[str]:
        """Refuse a mesh that reaches past the field's, unless ``outside`` says what is there."""
        if self.outside == "error" and self.space.mesh != self.field.mesh:
            _require_slight(self._overhang, "mesh")
        return []

    def project(self, degree: int) -> Projection:
        """The L2 projection. It is exact but for the parts beyond the field's mesh."""
        field, space = self.field, self.space
        if space.mesh == field.mesh:
            return project_on_same_mesh(space, field.space, field.coefficients())
        beyond = self._overhang.parts
        transfer = Transfer(field.space, field.coefficients(), space, beyond, self._filling)
        found = project_on_mesh(space, transfer.fit())
        if not (self.keeps_mass and Overhang(field.mesh, space.mesh).is_slight):
            return found
        # The mesh covers the field's, so the mass is known. The volumes still differ if points of
        # the boundary were rounded, and a constant is the least change that makes up for that.
        mass = field.integral() + (0.0 if self.outside == "error" else transfer.mass_beyond)
        shift = mass / space.mesh.volume - space.mean(found.legendre)
        doubt = found.uncertainty + abs(shift) / space.constant_mode
        return replace(found, legendre=found.legendre + shift, uncertainty=doubt)

    def project_extended(self, degree: int, arithmetic: Arithmetic) -> None:
        """A mesh is integrated in float64 only."""


def piecewise_target(
    given: Piecewise, plain: Target, space: object, outside: Outside | None, keeps_mass: bool
) -> Target | FieldTarget:
    """The target for a field or a spline. ``plain`` has it as it would have any callable."""
    domain = plain.domain
    if isinstance(space, MeshSpace) and given.dimension == domain.dimension:
        beyond = "error" if outside is None else outside
        return FieldTarget(given._as_field(), domain, space, plain.name, beyond, keeps_mass)
    if given.dimension != domain.dimension:
        raise InvalidProblem(
            f"The target is piecewise in dimension {given.dimension}, not {domain.dimension}. "
            "Give a mesh of its dimension, or a function of all the coordinates that calls it."
        )
    if outside == "error" or (outside is None and given.mesh):
        whole = Mesh(domain.vertices, [range(domain.dimension + 1)])
        _require_slight(Overhang(whole, given._as_field().mesh), "domain")
        outside = "constant"
    if outside is not None:
        plain = replace(plain, formula=Pointwise(partial(given._as_field(), outside=outside)))
    if domain.dimension > 1:
        return plain
    (start,), (end,) = domain.vertices
    ends = given.mesh.points[given.mesh.cells] if given.mesh else given.space.edges
    inner = np.unique(ends[(start < ends) & (ends < end)])
    return replace(plain, breakpoints=tuple(sorted({*plain.breakpoints, *inner.tolist()})))


def _require_slight(overhang: Overhang, what: str) -> None:
    if overhang.is_slight:
        return
    distance, point = overhang.farthest
    other_fix = " Or give mesh=, to stay on the target's." if what == "domain" else ""
    raise InvalidProblem(
        f"The {what} reaches {distance:.3g} past the target's mesh, at {point_in_words(point, 9)}, "
        f"and {100 * overhang.share:.3g}% of its {MEASURES[len(point)]} is outside. Tell the "
        "Problem what the target is there: outside='constant' takes the value at the nearest "
        f"point, outside='linear' follows the slope there, and outside=0 adds no mass.{other_fix}"
    )
