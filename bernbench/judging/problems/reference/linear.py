"""The linear problem's optimum: the nearest point with every elevated coefficient in bounds."""

import numpy as np
from scipy.linalg import null_space, qr

from bernbench.judging.problems.reference.scaled import GUESS_FROM, Scaled
from bernbench.numerics.arithmetic import Array
from bernbench.numerics.guesses import guess_multipliers, guess_nonnegative
from bernbench.numerics.projector import Projector, project_onto

_EQUALITY_WEIGHT = 100
"""An equality with this weight among least-squares rows is missed by 1e-4, which a guess can be."""
_INDEPENDENT = 1e-13
"""The least pivot of an independent row: the rows are at most 1 long, and known to 1e-16."""


def solve_linear(scaled: Scaled) -> tuple[Array, list[int]]:
    """The optimal step, and an independent set of active rows."""
    projector = Projector(scaled.space.size)
    labels, table, bounds = coefficient_constraints(scaled)
    shortfall = scaled.shortfall(table, bounds)
    if any(entry > 0 for entry in shortfall):
        rows = scaled.rows(table)
        likely = (
            held_in_float64(rows, shortfall) if scaled.limits[0].form else _likely_active(scaled)
        )
        project_onto(projector, labels, rows, shortfall, likely)
    return projector.x, sorted(held.label for held in projector.held.values())


def coefficient_constraints(scaled: Scaled) -> tuple[list[int], Array, Array]:
    """The limits as table · c ≥ bounds: each row's number in the Program, the table, the bounds."""
    space, labels, bounds, first = scaled.space, [], [], 0
    tables = [np.empty((0, space.size), dtype=object)]
    for limit in scaled.limits:
        kept = range(limit.count(space)) if limit.kept is None else limit.kept
        labels += [first + position for position in kept]
        tables.append(limit.rows(space)[list(kept)] * limit.sign)
        bounds += [limit.sign * limit.bound] * len(kept)
        first += limit.count(space)
    return labels, np.vstack(tables), np.array(bounds, dtype=object)


def held_in_float64(rows: Array, shortfall: Array) -> list[int]:
    """A guess at the active rows. It is good where they are well conditioned, as a spline's are."""
    multipliers = guess_multipliers(rows.astype(float), shortfall.astype(float))
    return [] if multipliers is None else np.flatnonzero(multipliers).tolist()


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
    distances = guess_nonnegative(system[:, :-1], system[:, -1])
    if distances is None or not (zeros := np.flatnonzero(distances == 0)).size:
        return []
    free = null_space(normals @ factor @ modes) if len(normals) else np.eye(space.size)
    triangle, order = qr((modes[zeros % count] @ free).T, mode="r", pivoting=True)
    return zeros[order[: np.count_nonzero(np.abs(np.diag(triangle)) > _INDEPENDENT)]].tolist()
