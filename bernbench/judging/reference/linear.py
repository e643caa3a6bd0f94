"""The linear problem's optimum: the nearest point with every elevated coefficient in bounds."""

import numpy as np
from scipy.linalg import null_space, qr
from scipy.optimize import nnls

from bernbench.bases import matrices
from bernbench.bases.arithmetic import Array, times, to_matrix
from bernbench.bases.exact import change_of_basis
from bernbench.bases.indices import space_size
from bernbench.formulations.problem import Problem
from bernbench.judging.reference.projector import project_onto
from bernbench.judging.reference.scaled import GUESS_FROM, Scaled

_EQUALITY_WEIGHT = 100
"""Of an equality among least-squares rows. It is then missed by 1e-4, which a guess can afford."""
_INDEPENDENT = 1e-13
"""The least pivot of an independent row: the rows are at most 1 long, and known to 1e-16."""


def solve_linear(problem: Problem, scaled: Scaled) -> tuple[Array, list[int]]:
    """The optimal point, and an independent set of active rows."""
    if not scaled.limits:
        return scaled.z, []
    shape = problem.dimension, problem.degree, problem.elevation
    elevated = {
        order: scaled.rows(change_of_basis("legendre", "bernstein", *shape, order).extended())
        for order in {limit.order for limit in scaled.limits}
    }
    rows = np.vstack([elevated[order] * sign for order, sign, *_ in scaled.limits])
    bounds = np.array([sign * b for order, sign, b, _ in scaled.limits for _ in elevated[order]])
    if all(slack >= 0 for slack in times(to_matrix(rows), scaled.z) - bounds):
        return scaled.z, []
    projector = scaled.projector()
    project_onto(projector, range(len(rows)), rows, bounds, _likely_active(problem, scaled))
    held = [held.label for held in projector.held.values() if not held.equality]
    return projector.x, sorted(held)


def _likely_active(problem: Problem, scaled: Scaled) -> list[int]:
    """A float64 guess at independent active rows. It saves most of the pivots at high degree.

    The unknowns are the distances of the elevated coefficients from each bound, and the
    equalities among them are rows of large weight in a nonnegative least-squares problem.
    """
    shape = problem.dimension, problem.degree, problem.elevation
    count = space_size(problem.dimension, problem.degree + problem.elevation)
    # Under a high elevation the guess has so many unknowns that it costs more than it saves.
    if problem.size < GUESS_FROM or count > 4 * problem.size + 100:
        return []
    if problem.shape or scaled.inverse is not None:
        return []
    modes = matrices.mass_eigenvectors(*shape)
    sign, bound = scaled.sides[0]
    factor = np.sqrt(matrices.mass_eigenvalues(*shape))[:, None] * modes.T
    wanted = sign * (scaled.z.astype(float) - float(bound) * factor.sum(axis=1))
    system = np.column_stack([factor, wanted])
    system[0] *= _EQUALITY_WEIGHT if problem.preserve_mass else 1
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
    normals = modes[zeros % count, int(problem.preserve_mass) :].T
    triangle, order = qr(normals, mode="r", pivoting=True)
    return zeros[order[: np.count_nonzero(np.abs(np.diag(triangle)) > _INDEPENDENT)]].tolist()
