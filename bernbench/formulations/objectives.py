"""Three ways to write ‖q − p‖, where p is the target's projection.

R takes coefficients to orthonormal Legendre ones, M = RᵀR is the mass matrix, and z = Rp. The
polynomial's coefficients q are the Program's first variables.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bernbench.bases import matrices
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.formulations.assembly import Assembly, identity
from bernbench.formulations.description import Description
from bernbench.numerics.arithmetic import Floats


def mass_factor(asked: Description, basis: str) -> Any:
    """R, to coordinates that are orthonormal in the metric. For pieces it is sparse and tall."""
    if isinstance(asked.space, MeshSpace):
        return asked.space.sparse_factor()
    if asked.has_pieces:
        return asked.metric.by_piece
    plain = asked.space.mass_factor(basis)
    return plain if asked.metric.factor is None else asked.metric.factor @ plain


def _target(asked: Description) -> Floats:
    """z = Rp."""
    if isinstance(asked.space, SplineSpace):
        return asked.metric.by_piece @ asked.space.to_coefficients(asked.metric.legendre)
    return asked.metric.z


def mass_matrix(asked: Description, basis: str) -> Any:
    """M = RᵀR."""
    if asked.metric.factor is None and not asked.has_pieces:
        return matrices.mass_matrix(*asked.space.factor, basis)
    factor = mass_factor(asked, basis)
    product = factor.T @ factor
    return (product + product.T) / 2 if asked.has_pieces else product


def quadratic(assembly: Assembly, asked: Description, basis: str) -> None:
    """(q − p)ᵀM(q − p), the paper's. Mp is formed as Rᵀz, which is the target's moments."""
    z = _target(asked)
    assembly.quadratic[0] = 2 * mass_matrix(asked, basis)
    assembly.linear[0] = -2 * z @ mass_factor(asked, basis)
    assembly.offset = float(z @ z)


def least_squares(assembly: Assembly, asked: Description, basis: str) -> None:
    """‖r‖² with r = Rq − z."""
    z = _target(asked)
    residual = assembly.variables(len(z))
    assembly.quadratic[residual] = 2 * identity(len(z))
    assembly.require("zero", {0: -mass_factor(asked, basis), residual: identity(len(z))}, z)


def norm(assembly: Assembly, asked: Description, basis: str) -> None:
    """t with ‖Rq − z‖ ≤ t."""
    radius = assembly.variables(1)
    assembly.linear[radius] = np.ones(1)
    blocks = [
        sparse.csr_matrix((1, asked.space.size)),
        sparse.csr_matrix(mass_factor(asked, basis)),
    ]
    terms = {radius: np.ones((1, 1)), 0: sparse.vstack(blocks)}
    assembly.require("soc", terms, np.concatenate([[0.0], -_target(asked)]))


class Objective(NamedTuple):
    """One form of the objective, and what others need to know about it.

    squared: whether its value is ‖q − p‖², a quadratic. Else it is the norm, in a cone.
    expanded: whether the Program holds the mass matrix M. Else it holds the factor R.
    """

    write: Callable[[Assembly, Description, str], None]
    squared: bool
    expanded: bool


OBJECTIVES = {
    "quadratic": Objective(quadratic, squared=True, expanded=True),
    "least-squares": Objective(least_squares, squared=True, expanded=False),
    "norm": Objective(norm, squared=False, expanded=False),
}
