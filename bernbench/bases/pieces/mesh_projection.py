"""The L2 projection onto a mesh's space: from those onto its cells, or of a field on that mesh."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from bernbench.bases import matrices
from bernbench.bases.integration.projection import Projection
from bernbench.bases.pieces.mesh_integration import CellFits
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.numerics.arithmetic import EPS, Array, Floats, norm, power_of_two
from bernbench.once import once


@dataclass(frozen=True)
class MeshProjection(Projection):
    """``legendre`` has p's Bernstein coefficients, and R gives each cell's Legendre ones."""

    space: MeshSpace = field(kw_only=True)

    def measure(self, legendre: Array) -> Array:
        return _measured(self.space, legendre)

    @once
    def z(self) -> Array:  # type: ignore[override]
        return self.measure(self.legendre)

    @once
    def mean(self) -> float:  # type: ignore[override]
        return self.space.mean(self.legendre) / self.space.constant_mode

    @once
    def variation(self) -> float:  # type: ignore[override]
        centred = self.legendre - self.mean * self.space.constant_mode
        return math.hypot(self.error, norm(self.measure(centred)))


def _measured(space: MeshSpace, coefficients: Floats) -> Floats:
    return (space.on_cells(coefficients) * np.sqrt(space.shares)[:, None]).ravel()


def project_on_mesh(space: MeshSpace, fits: CellFits) -> MeshProjection:
    """Conjugate gradients, which the row sums precondition equally well on any mesh."""
    mode, roots = space.constant_mode, np.sqrt(space.shares)
    centre = float(np.clip(space.shares @ fits.legendre[:, 0] * mode, fits.least, fits.greatest))
    local = fits.legendre - centre / mode * np.eye(1, fits.legendre.shape[1])
    unit = power_of_two(float(np.abs(local).max()))
    if space.continuity < 0:
        found = (local / unit @ matrices.u_matrix(*space.factor).T).ravel()
    else:
        moments = space.summed(local / unit @ matrices.mass_factor(*space.factor))
        scales = space.lumped**-0.5
        scaled = LinearOperator((space.size,) * 2, lambda v: scales * space.times_mass(scales * v))
        found = scales * cg(scaled, scales * moments, rtol=EPS / 4, atol=0.0)[0]
    lost = norm(_measured(space, found * unit) - (local * roots[:, None]).ravel())
    coefficients, error = centre + unit * found, math.hypot(lost, norm(roots * fits.errors))
    numbers = error, norm(roots * fits.doubts), fits.least, fits.greatest
    return MeshProjection(coefficients, *numbers, space=space)


def project_on_same_mesh(space: MeshSpace, own: MeshSpace, coefficients: Floats) -> MeshProjection:
    """The projection of a field of the space ``own``, which has an equal mesh. It takes no rule."""
    least, greatest = float(coefficients.min()), float(coefficients.max())
    if (own.degree, own.continuity) == (space.degree, space.continuity):
        return MeshProjection(coefficients, 0.0, 0.0, least, greatest, space=space)
    level = float(np.clip(0.0, least, greatest))  # Without it a constant would get noise.
    if own.degree <= space.degree and own.continuity >= space.continuity:
        elevation = matrices.elevation_matrix(*own.factor, space.degree - own.degree)
        raised = space.gathered((coefficients - level)[own.numbers] @ elevation.T, space.numbers)
        return MeshProjection(raised + level, 0.0, 0.0, least, greatest, space=space)
    # A lower degree's Legendre coefficients are the first of a higher one's.
    whole, kept = own.on_cells(coefficients - level), space.numbers.shape[1]
    whole[:, 0] += level / own.constant_mode
    legendre = np.pad(whole[:, :kept], ((0, 0), (0, max(kept - whole.shape[1], 0))))
    errors = np.hypot.reduce(whole[:, kept:], axis=1, initial=0.0)
    return project_on_mesh(space, CellFits(legendre, errors, 0 * errors, least, greatest))
