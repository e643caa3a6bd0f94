"""The optimum on a mesh, for the moments that float64 integration gave.

Those are known to 1e-16 at best, so this works in NumPy's long double, not in arb. It takes
restarted gradient steps with an assembled mass matrix, and then checks the optimality conditions
from scratch. With D the row sums, and r what the bounds' multipliers leave of the gradient, the
distance to the optimum is at most √(κ · rᵀD⁻¹r).
"""

import math

import numpy as np
from scipy import sparse

from bernbench.bases.exact import change_of_basis
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.errors import Uncertified
from bernbench.formulations.description import Description
from bernbench.numerics.arithmetic import Array, Floats

LONG = np.longdouble
BITS = np.finfo(LONG).nmant + 1
MAX_MESH_UNKNOWNS = 400_000
"""A reference of this size takes about a minute."""
_AIM = 1e-16
"""The distance at which it stops, as a share of the target's spread."""
_REQUIRED = 1e-13
"""What it must reach. Where long double is only float64, the aim is out of reach."""
_ROUNDS, _STEPS = 14, 6
"""A round has this many times √κ steps, which gain a factor of 100 or more."""


def solve_on_mesh(asked: Description) -> tuple[Floats, float]:
    """The optimum's coefficients, and a bound on their distance from it."""
    space, centre, unit = asked.space, LONG(asked.centre), LONG(asked.sizes[1] or 1.0)
    assert isinstance(space, MeshSpace)
    if space.size > MAX_MESH_UNKNOWNS:
        raise Uncertified(
            f"The reference on a mesh takes up to {MAX_MESH_UNKNOWNS:,} unknowns, and this problem "
            f"has {space.size:,}. Use fewer cells, or rely on the bound that kkt:gradient checks."
        )
    mass = _mass_matrix(space)
    sums, p = mass @ np.ones(space.size, LONG), (asked.metric.legendre - centre) / unit
    low, high = ((bound - centre) / unit for bound in asked.bounds)
    moments, root = mass @ p, math.sqrt(space.condition)
    x, shift = np.zeros(space.size, LONG), LONG(0)
    for _ in range(_ROUNDS):
        ahead = x
        for _ in range(math.ceil(_STEPS * root)):
            moved = ahead - (mass @ ahead - moments) / sums
            if asked.keeps_mean:
                shift = _shift(moved, sums, low, high, shift)
            before, x = x, np.clip(moved + shift, low, high)
            ahead = x + (x - before) * ((root - 1) / (root + 1))
        gradient = mass @ x - moments - shift * sums
        gradient[((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0))] = 0
        distance = root * math.sqrt(gradient @ (gradient / sums))
        distance += abs(float(sums @ x)) * root if asked.keeps_mean else 0.0
        if distance <= _AIM:
            break
    if not distance <= _REQUIRED:
        raise Uncertified(f"The reference on this mesh came only within {distance:.0e}.")
    return np.clip((centre + unit * x).astype(float), *asked.bounds), distance * float(unit)


def _mass_matrix(space: MeshSpace) -> sparse.csr_matrix:
    high, low = change_of_basis("bernstein", "legendre", *space.factor).gram().split()
    entries = np.multiply.outer(space.shares.astype(LONG), high.astype(LONG) + low)
    rows, columns = np.broadcast_arrays(space.numbers[:, :, None], space.numbers[:, None, :])
    return sparse.csr_matrix((entries.ravel(), (rows.ravel(), columns.ravel())))


def _shift(x: Array, weights: Array, low: LONG, high: LONG, guess: LONG) -> LONG:
    """The s with weights · clip(x + s) = 0. That sum is linear in s between the x that it clips."""
    bracket, held = [-x.max(), -x.min()], None
    shift = min(max(guess, bracket[0]), bracket[1])
    for _ in range(2 * BITS):
        before, held = held, np.where(x + shift < low, -1, x + shift > high)
        excess, slope = weights @ np.clip(x + shift, low, high), weights[held == 0].sum()
        if not excess or (before is not None and (before == held).all()):
            break
        bracket[int(excess > 0)] = shift
        if slope and bracket[0] <= shift - excess / slope <= bracket[1]:
            shift -= excess / slope
        else:
            shift, held = (bracket[0] + bracket[1]) / 2, None
    return shift
