"""The record that ``bb.conditioning`` returns, and condition numbers beyond float64's reach."""

import math
from dataclasses import dataclass

import numpy as np

from bernbench.numerics.arithmetic import Floats

TRUSTED = 1e11
"""A float64 SVD gets a condition number up to this right to four digits."""


@dataclass(frozen=True)
class Conditioning:
    """2-norm condition numbers of the exact matrices, right beyond 1e16, and the rounding floor.

    For a Problem they are those of the default formulation, and None for any other. For a Program,
    ``objective`` is of P and ``constraints`` of A, each without the singular values that are 0.
    They are None for a matrix with both sides over 2,000, or too large to hold densely.
    A Program has no basis and no rounding floor.

    Attributes:
        objective: Of the mass matrix M where the objective holds it, and else of its factor R.
        constraints: Of the map to the elevated Bernstein coefficients and the differences that a
            shape bounds, or of the cone's matching rows. None where nothing is bounded.
        basis_change: Of R, the change from the formulation's basis to an orthonormal one.
        kkt: Of the KKT matrix at the optimum's active set. None where the Program has a cone, or
            where only a constant is feasible.
        rounding_floor: The L2 distance from the true optimum to the exact optimum of the float64
            Program. None where that Program has no optimum, or is too large to solve exactly.
        nonconvex: Whether rounding made the objective indefinite, or a Program's is so.
        advice: For a Program, each ``formulation`` of ``bb.solve_program`` that finds a far bound
            or a bad scale in it, with what that would change.

    Examples:
        The Bernstein mass matrix of degree m has the condition number C(2m + 1, m).

        >>> import bernbench as bb
        >>> round(bb.conditioning(bb.Problem("f2", 3), "bernstein", "quadratic").objective)
        35
    """

    objective: float | None
    constraints: float | None
    basis_change: float | None
    kkt: float | None = None
    rounding_floor: float | None = None
    nonconvex: bool = False
    advice: tuple[str, ...] = ()


def from_inverse(matrix: Floats, inverse: Floats) -> float:
    """‖A‖‖A⁻¹‖. Rounding cannot spoil a largest singular value, as it does a smallest."""
    if not (np.isfinite(matrix).all() and np.isfinite(inverse).all()):
        return math.inf
    return float(np.linalg.norm(matrix, 2)) * float(np.linalg.norm(inverse, 2))
