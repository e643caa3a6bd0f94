"""The N numbers of a cell that the bounds apply to: Bernstein coefficients, or values at points.

Either way they are linear in the cell, and all 1 for the polynomial 1.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bernbench.bases import matrices
from bernbench.bases.space import Space
from bernbench.errors import InvalidProblem
from bernbench.formulations.fields import MAX_COEFFICIENTS
from bernbench.formulations.problem import check_size
from bernbench.inputs import whole_number
from bernbench.limiter.cells import require_room
from bernbench.limiter.storage import Storage
from bernbench.numerics.arithmetic import EPS, Floats

# The rounding of a basis function's value, relative to the norms that it is a product of.
_VALUE_ROUNDING = 32 * EPS
# A rule for the mean counts as exact, or as positive, this near to being so.
_RULE_ROUNDING = 1e-12


@dataclass(frozen=True)
class Constraints:
    """The constraint rows, and what follows from them.

    u: (N, n), from the orthonormal coefficients.
    to_checked: (N, n), from the stored numbers.
    bounded: (n,), the stored numbers that lie within the bounds whenever the cell is feasible.
    convex: the converse: a cell is feasible if its stored numbers are within bounds.
    direct: the stored numbers are the N numbers themselves.
    everywhere: the rows bound the polynomial in the whole cell.
    overshoot: how far past a bound a feasible cell's mean can be, in units of upper − lower.
    condition: of the mass matrix in the N numbers, where the answer's accuracy depends on it.
    """

    u: Floats
    to_checked: Floats
    bounded: NDArray[np.bool_]
    convex: bool
    direct: bool
    everywhere: bool
    overshoot: float
    condition: float


def read_elevation(space: Space, elevation: object, at_points: bool) -> int:
    """The argument ``elevation``, if it applies and its rows are few enough."""
    raised = whole_number("elevation", elevation, most=MAX_COEFFICIENTS)
    if raised and at_points:
        raise InvalidProblem(
            "elevation chooses which Bernstein coefficients are bounded, and with check_points "
            "none is. Leave out one of them."
        )
    rows, fix = space.raised(raised).elevated_size, "Lower the degree or the elevation."
    if rows > MAX_COEFFICIENTS:
        raise InvalidProblem(
            f"With elevation {raised}, {space} has {rows:,} Bernstein coefficients, above the "
            f"limit of {MAX_COEFFICIENTS:,}. {fix}"
        )
    require_room(space, rows, "Bernstein coefficients", fix)
    check_size(*space.factor, raised)
    return raised


def on_coefficients(space: Space, storage: Storage, elevation: int) -> Constraints:
    """The Bernstein coefficients of degree ``degree + elevation``."""
    u, same = space.raised(elevation).u_matrix(), storage.name == "bernstein"
    if same:
        rows = space.tensor(matrices.elevation_matrix(*space.factor, elevation))
        bounded = (rows == 1).any(axis=0)  # Elevation keeps those at the vertices.
    else:
        rows, bounded = u @ storage.to_legendre, np.full(space.size, storage.name == "nodal")
    return Constraints(u, rows, bounded, same, same and not elevation, True, 0.0, space.condition)


def at_points(space: Space, storage: Storage, points: Floats) -> Constraints:
    """The values at ``points``. One that is itself a stored number is recognised as such."""
    u = space.modes_at(points)
    rows = u @ storage.to_legendre
    noise = np.outer(np.linalg.norm(u, axis=1), np.hypot.reduce(storage.to_legendre, axis=0))
    unit = np.eye(space.size)[np.abs(rows).argmax(axis=1)]
    stored = (np.abs(rows - unit) <= _VALUE_ROUNDING * noise).all(axis=1)
    stored &= unit @ storage.one == 1
    rows[stored] = unit[stored]
    bounded = unit[stored].any(axis=0)
    direct = bool(stored.all() and bounded.all())
    if direct:
        u, rows = storage.from_legendre, np.eye(space.size)
    convex = direct or storage.name == "bernstein"
    condition = float(np.linalg.cond(u)) ** 2 if direct else 1.0
    return Constraints(u, rows, bounded, convex, direct, False, _overshoot(u), condition)


def _overshoot(u: Floats) -> float:
    """The least sum κ of the negative weights in an exact rule for the mean on these points.

    By duality, values within the bounds admit exactly the means within κ·(upper − lower) of them.
    It is infinite where the values do not determine the mean.
    """
    mean = u[0, 0] * np.eye(u.shape[1])[0]
    weights = np.linalg.lstsq(u.T, mean)[0]
    if np.abs(weights @ u - mean).max() > _RULE_ROUNDING * np.abs(weights).sum():
        return math.inf
    least = -weights[weights < 0].sum()
    if least > _RULE_ROUNDING:
        from scipy.optimize import linprog  # SciPy's optimisers are slow to import.

        cost = np.repeat([0.0, 1.0], len(u))
        found = linprog(cost, A_eq=np.hstack([u.T, -u.T]), b_eq=mean)
        least = found.fun if found.success else least
    return float(least) if least > _RULE_ROUNDING else 0.0
