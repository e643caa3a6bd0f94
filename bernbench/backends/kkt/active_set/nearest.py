"""The nearest polynomial whose elevated Bernstein coefficients are within bounds.

Neither M⁻¹ nor W appears: their entries grow like 4^degree while the optimum's stay small.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from bernbench.backends.kkt import least_distance
from bernbench.backends.kkt.active_set import bounded_fit, goldfarb_idnani
from bernbench.backends.kkt.active_set.goldfarb_idnani import BoundedLeastSquares
from bernbench.backends.kkt.least_distance import Indices, Solved, nonnegative_fit
from bernbench.backends.kkt.standard import leaves_no_room
from bernbench.bases.space import Space
from bernbench.numerics.arithmetic import Floats, frozen, power_of_two
from bernbench.numerics.compensated import Pair, matvec

# The weight of an equality as a least-squares row, beside rows of norm at most 1. Its error falls
# like 1/weight², and a larger one would swamp the smallest modes in rounding.
_EQUALITY_WEIGHT = 100.0
# A distance that needs no further work: a fifth of the default tolerance without elevation.
GOAL = 2e-13
# The condition number of U past which rounding hides the active rows of Uc: about 0.02/ε.
_MOST_CONDITION = 1e14
_EMPTY = frozen(np.zeros(0))


class Nearest(NamedTuple):
    """The polynomial in two bases, with the multipliers that ``Certificate`` describes.

    ``distance`` bounds its L2 distance from the optimum, relative to the problem's size.
    """

    elevated: Floats
    legendre: Floats
    active: Indices = frozen(np.zeros(0, dtype=np.intp))
    multipliers: Floats = _EMPTY
    distance: float = 0.0
    steps: int = 0


def nearest(
    z: Floats,
    space: Space,
    lower: float,
    upper: float,
    mean: float | None,
    most: float = math.inf,
    deadline: float = math.inf,
    goal: float = GOAL,
    needs_elevated: bool = True,
) -> Nearest:
    """Project the polynomial with orthonormal Legendre coefficients ``z``.

    Absent bounds are infinite. ``mean``, if given, is z's own and lies within the bounds.
    The first method whose bound on the relative distance is within ``goal`` gives the answer.
    Distances are relative to the size of z, or to ``most`` if that is less. Unless the caller
    ``needs_elevated`` coefficients, those of the result may be empty.
    """
    mode = space.constant_mode
    entries = z.tolist()
    centre = min(max(entries[0] * mode, lower), upper) if mean is None else mean
    unit = power_of_two(min(math.hypot(*entries, centre / mode), most))
    # From here on the polynomial is measured from the constant ``centre``, in units of ``unit``.
    scaled = z / unit
    scaled[0] = entries[0] / unit - centre / unit / mode if mean is None else 0.0
    low, high = (lower - centre) / unit, (upper - centre) / unit
    projected = space.u_matrix().dot(scaled)
    if low <= projected[projected.argmin()] and projected[projected.argmax()] <= high:
        return Nearest((centre + unit * projected).clip(lower, upper), z)

    sign, room = (1.0, -low) if -low <= high else (-1.0, high)
    if low == high or (mean is not None and leaves_no_room(room, 1.0, len(projected))):
        found = _constant(scaled, space, sign if low < high else 0.0)
    else:
        found = _solve(scaled, space, low, high, mean is not None, deadline, goal)

    elevated = found.elevated if needs_elevated else _EMPTY
    if needs_elevated:
        if not len(elevated):
            elevated = space.u_matrix().dot(found.legendre)
            elevated[found.active] = np.where(np.signbit(found.multipliers), high, low)
        # Shifting back rounds, and must move no coefficient past its bound or off it.
        own, elevated = elevated, centre + unit * elevated
        if lower > -math.inf:
            np.maximum(elevated, lower, out=elevated)[own <= low] = lower
        if upper < math.inf:
            np.minimum(elevated, upper, out=elevated)[own >= high] = upper
    legendre = unit * found.legendre
    legendre[0] += centre / mode
    return Nearest(
        elevated, legendre, found.active, unit * found.multipliers, found.distance, found.steps
    )


def _solve(
    z: Floats, space: Space, low: float, high: float, mass: bool, deadline: float, goal: float
) -> Nearest:
    """Take a float64 solution whose bound meets the goal, or else start from its active rows.

    With a lower bound alone there are no ``signs`` to choose.
    """
    signs = None if high == math.inf else nearer_bounds(z, space, low, high, mass)
    found = None if space.elevation else _in_bernstein(z, space, low, high, signs, mass)
    found = found or _in_legendre(z, space, low, high, signs, mass, goal)
    if found and found.distance <= goal:
        return found
    if found:
        guess = found.active, np.copysign(1.0, found.multipliers)
    else:
        guess = _guess(z, space, low, high, mass)
    return _general(z, space, low, high, mass, guess, deadline, goal)


def nearer_bounds(z: Floats, space: Space, low: float, high: float, mass: bool) -> Floats:
    """1 where the local mean ⟨p, Bᵢ⟩/⟨1, Bᵢ⟩ = (UΛz)ᵢ/λ₀ is nearer the lower bound, else −1.

    With the mean held at 0, at most the share high/(high − low) of the rows is on the lower bound.
    That share, with the least local means, is given it.
    """
    u = space.u_matrix()
    if high - low == math.inf:
        return np.array([1.0 if low > -math.inf else -1.0]).repeat(len(u))
    eigenvalues = space.eigenvalues()
    means, middle = u.dot(eigenvalues * z), eigenvalues[0] * (low + high) / 2
    if mass:
        middle = means[means.argsort()[round(high / (high - low) * (len(u) - 1))]]
    return np.where(means > middle, -1.0, 1.0)


def _in_bernstein(
    z: Floats, space: Space, low: float, high: float, signs: Floats | None, mass: bool
) -> Nearest | None:
    """Without elevation the bounded coefficients are themselves the unknowns."""
    factor = space.mass_factor()
    if signs is None:
        found = bounded_fit.fit_above(factor, z, low, mass)
    else:
        found = bounded_fit.fit(factor, z, low, high, signs, mass)
    return found and Nearest(found.x, factor.dot(found.x), *found[1:], 1)


def _in_legendre(
    z: Floats, space: Space, low: float, high: float, signs: Floats | None, mass: bool, goal: float
) -> Nearest | None:
    """Project onto low ≤ Uc ≤ high in the Legendre coefficients c that mass leaves free."""
    u, eigenvalues = space.u_matrix(), space.eigenvalues()
    if eigenvalues.item(0) > _MOST_CONDITION**2 * eigenvalues.item(-1):
        return None
    free = slice(int(mass), None)

    def exact_values(c: Floats, active: Indices) -> Pair:
        """From U = QD⁻¹, where Q is known to twice the precision and D only rescales c."""
        q_high, q_low = space.eigenvectors()
        return matvec((q_high[active, free], q_low[active, free]), c / np.sqrt(eigenvalues[free]))

    rows = np.ascontiguousarray(u[:, free])  # Else each product would copy them.
    if signs is None:
        found = least_distance.project(rows, z[free], np.full(len(u), low), goal, exact_values)
    else:
        found = least_distance.project_between(rows, z[free], low, high, signs, goal, exact_values)
    if not isinstance(found, Solved):
        return None
    legendre = np.concatenate((z[:1], found.x)) if mass else found.x
    return Nearest(_EMPTY, legendre, *found[1:], 1)


def _guess(z: Floats, space: Space, low: float, high: float, mass: bool) -> tuple[Indices, Floats]:
    """Rows likely to be active, and their signs, from NNLS with the equalities as weighted rows.

    The unknown is v = sign · y + room ≥ 0, with a slack s = width − v ≥ 0 if it overshoots.
    """
    q = space.eigenvectors()[0]
    count, width = len(q), high - low
    sign, room = (1.0, -low) if -low <= high else (-1.0, high)
    nothing = np.zeros(0, dtype=np.intp), np.zeros(0)
    # NNLS has an unknown for each row of Q, so with far more rows than modes it saves nothing.
    if count > 4 * len(z) + 100:
        return nothing
    higher_modes = qr(q, check_finite=False)[0][:, len(z) :].T
    weights = np.append(_EQUALITY_WEIGHT if mass else 1.0, np.ones(len(z) - 1))
    factor = (weights * np.sqrt(space.eigenvalues()))[:, None] * q.T
    matrix = np.vstack([_EQUALITY_WEIGHT * higher_modes, factor])
    wanted = np.append(np.zeros(len(higher_modes)), sign * weights * z + room * factor.sum(axis=1))
    try:
        v = nonnegative_fit(matrix, wanted)[0]
        if v.max() > width:
            matrix = np.block([[np.eye(count), np.eye(count)], [matrix, np.zeros_like(matrix)]])
            v = nonnegative_fit(matrix, np.append(np.full(count, width), wanted))[0]
    except RuntimeError:
        return nothing
    zeros = np.flatnonzero(v == 0)
    return zeros % count, np.where(zeros < count, sign, -sign)


def _constant(z: Floats, space: Space, sign: float) -> Nearest:
    """Zero, where nothing else is feasible. The mass multiplier gives the others their ``sign``."""
    moments = space.eigenvectors()[0] @ (-z * np.sqrt(space.eigenvalues()))
    multipliers = moments - sign * (sign * moments).min()
    return Nearest(np.zeros(len(moments)), np.zeros(len(z)), np.arange(len(moments)), multipliers)


def _general(
    z: Floats,
    space: Space,
    low: float,
    high: float,
    mass: bool,
    guess: tuple[Indices, Floats],
    deadline: float,
    goal: float,
) -> Nearest:
    """The active-set method, on the modes that mass preservation leaves free."""
    free = slice(int(mass), None)
    q_high, q_low = space.eigenvectors()
    diagonal = np.sqrt(space.eigenvalues())
    q = q_high[:, free], q_low[:, free]
    problem = BoundedLeastSquares(q, diagonal[free], z[free], low, high)
    # The coefficients can be as large as the nearer bound is far.
    extent = max(1.0, min(-low, high))
    point, distance, steps = goldfarb_idnani.solve(problem, guess, extent, deadline, goal)

    legendre = np.zeros(len(z))
    legendre[free] = diagonal[free] * point.w
    elevated = point.values.copy()
    elevated[point.active] = np.where(point.signs > 0, low, high)
    order = np.argsort(point.active)
    multipliers = (point.signs * np.maximum(point.multipliers, 0.0))[order]
    return Nearest(elevated, legendre, point.active[order], multipliers, distance, steps)
