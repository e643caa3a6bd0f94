"""The linear problem's optimum: the nearest point with every elevated coefficient in bounds."""

import numpy as np
from scipy.linalg import null_space, qr
from scipy.optimize import nnls

from bernbench.judging.problems.reference.scaled import GUESS_FROM, Scaled
from bernbench.numerics.arithmetic import Array
from bernbench.numerics.projector import Projector, project_onto

_EQUALITY_WEIGHT = 100
"""An equality with this weight among least-squares rows is missed by 1e-4, which a guess can be."""
_INDEPENDENT = 1e-13
"""The least pivot of an independent row: the rows are at most 1 long, and known to 1e-16."""


def solve_linear(scaled: Scaled) -> tuple[Array, list[int]]:
    """The optimal step, and an independent set of active rows."""
    projector = Projector(scaled.space.size)
    if not scaled.limits:
        return projector.x, []
    space, labels, tables, bounds, first = scaled.space, [], [], [], 0
    for limit in scaled.limits:
        kept = range(limit.count(space)) if limit.kept is None else limit.kept
        labels += [first + position for position in kept]
        tables.append(limit.rows(space)[list(kept)] * limit.sign)
        bounds += [limit.sign * limit.bound] * len(kept)
        first += limit.count(space)
    table = np.vstack(tables)
    shortfall = scaled.shortfall(table, np.array(bounds))
    if any(entry > 0 for entry in shortfall):
        rows = scaled.rows(table)
        likely = (
            _held_in_float64(rows, shortfall) if scaled.limits[0].form else _likely_active(scaled)
        )
        project_onto(projector, labels, rows, shortfall, likely)
    return projector.x, sorted(held.label for held in projector.held.values())


def _held_in_float64(rows: Array, shortfall: Array) -> list[int]:
    """A guess for rows that are well conditioned, as a spline's are: Lawson and Hanson's method."""
    system = np.vstack([shortfall.astype(float), rows.astype(float).T])
    system /= np.linalg.norm(system, axis=0).clip(min=_INDEPENDENT)
    try:
        weights = nnls(system, np.eye(1, len(system))[0], maxiter=50 * len(rows))[0]
    except (RuntimeError, ValueError):
        return []
    return np.flatnonzero(weights).tolist()


def _likely_active(scaled: Scaled) -> list[int]:
    """A float64 guess at independent active rows. It saves most of the pivots at high degree.

    The unknowns are the distances of the elevated coefficients from each bound, and the
    equalities among them are rows of large weight in a nonnegative least-squares problem.
    It is made only for bounds on q's values, in L2.
    """
    space, count = scaled.space, scaled.space.elevated_size
    # Under a high elevation the guess has so many unknowns that it costs more than it saves.
    if space.size < GUESS_FROM or count > 4 * space.size + 100:
        return []
    if (
        len(scaled.sides) < len(scaled.limits)
        or scaled.inverse is not None
        or scaled.inside is not None
    ):
        return []
    modes, normals = space.eigenvectors()[0], scaled.flat.normals.astype(float)
    sign, bound = scaled.sides[0]
    factor = np.sqrt(space.eigenvalues())[:, None] * modes.T
    wanted = sign * (scaled.start.astype(float) - float(bound) * factor.sum(axis=1))
    system = np.column_stack([factor, wanted])
    system += (_EQUALITY_WEIGHT - 1) * normals.T @ (normals @ system)
    system = np.vstack([np.pad(_EQUALITY_WEIGHT * null_space(modes.T).T, ((0, 0), (0, 1))), system])
    if len(scaled.sides) == 2:
        width = np.full((count, 1), float(scaled.sides[1][1] - bound))
        system = np.insert(system, [count] * count, 0.0, axis=1)
        system = np.vstack([np.hstack([np.eye(count), np.eye(count), width]), system])
    try:
        zeros = np.flatnonzero(nnls(system[:, :-1], system[:, -1], maxiter=50 * count)[0] == 0)
    except (RuntimeError, ValueError):
        return []
    if not zeros.size:
        return []
    free = null_space(normals @ factor @ modes) if len(normals) else np.eye(space.size)
    triangle, order = qr((modes[zeros % count] @ free).T, mode="r", pivoting=True)
    return zeros[order[: np.count_nonzero(np.abs(np.diag(triangle)) > _INDEPENDENT)]].tolist()
