"""Hard cells, and their optima in exact rational arithmetic."""

import math
from functools import lru_cache, reduce

import numpy as np
from flint import fmpq, fmpq_mat

from bernbench.bases import exact, matrices
from bernbench.bases.indices import control_points, space_size

KINDS = (
    "random",
    "smooth",
    "oscillating",
    "legendre",
    "tiny",
    "huge",
    "offset",
    "near-bound",
    "integers",
    "symmetric",
)


def hard_cells(kind, dimension, degree, count, two_sided, preserve_mass, seed=0, factors=1):
    """Bernstein coefficients, lower, upper. Where the mass is kept, means are within bounds.

    The cell is a product of ``factors`` simplices: a box, if they are intervals.
    """
    rng = np.random.default_rng([seed, KINDS.index(kind), dimension, degree])
    size = space_size(dimension, degree) ** factors
    points = control_points(dimension, degree)
    points = np.vstack([points[:, k.ravel()] for k in np.indices([points.shape[1]] * factors)])
    cells = rng.normal(size=(count, size))
    means = rng.uniform(0, 1, count) ** 2 if preserve_mass else rng.uniform(-0.7, 1.4, count)
    if kind == "smooth":
        waves = 3 * rng.normal(size=(count, len(points))) @ points
        cells = np.sin(waves + rng.uniform(0, 7, (count, 1)))
    elif kind == "oscillating":
        cells = 1e3 * (-1.0) ** np.arange(size) * (1 + 0.1 * cells)
    elif kind == "legendre":
        cells = cells @ reduce(np.kron, [matrices.u_matrix(dimension, degree)] * factors).T
    elif kind == "near-bound":
        means = 10.0 ** rng.uniform(-15, -3, count)
    elif kind == "integers":
        cells = rng.integers(-1, 2, (count, size)).astype(float)
    elif kind == "symmetric":
        cells = np.cos(rng.uniform(1, 9, (count, 1)) * points[0])
    cells = cells - cells.mean(axis=1, keepdims=True) + means[:, None]
    scale = {"tiny": 1e-9, "huge": 1e9}.get(kind, 1.0)
    offset = 1e6 if kind == "offset" else 0.0
    return cells * scale + offset, offset, offset + scale if two_sided else None


def _rational(number):
    return fmpq(*float(number).as_integer_ratio())


def _tensor(matrix, factors):
    return fmpq_mat(reduce(np.kron, [np.array(matrix.tolist())] * factors).tolist())


@lru_cache
def _operators(dimension, degree, elevation, preserve_mass, factors):
    """E, and the response B of the coefficients to the multipliers, and G = E B."""
    raise_ = exact.change_of_basis("bernstein", "bernstein", dimension, degree, elevation).rational
    mass = exact.change_of_basis("bernstein", "legendre", dimension, degree).gram().rational
    raise_, mass = _tensor(raise_, factors), _tensor(mass, factors)
    response = mass.solve(raise_.transpose())
    if preserve_mass:
        rows, columns = response.nrows(), response.ncols()
        response -= fmpq_mat(rows, columns, [math.factorial(dimension)] * (rows * columns))
    return raise_, response, (raise_ * response).tolist()


def exact_optimum(cell, dimension, degree, elevation, lower, upper, preserve_mass, factors=1):
    """The optimum's Bernstein coefficients, rounded once. Its KKT conditions hold exactly."""
    raise_, response, gram = _operators(dimension, degree, elevation, preserve_mass, factors)
    given = fmpq_mat([[_rational(number)] for number in cell])
    bounds = {side: _rational(b) for side, b in ((1, lower), (-1, upper)) if b is not None}
    mean = sum(given.entries(), fmpq(0)) / len(cell)
    for side, bound in bounds.items():
        if preserve_mass and side * (mean - bound) <= 0:
            return np.full(len(cell), float(bound))
    mu, active, entering = fmpq_mat(len(gram), 1), {}, None
    while True:
        optimum = given + response * mu
        y = (raise_ * optimum).entries()
        if entering is None:
            excess, row, side = max(
                (side * (bound - value), row, side)
                for row, value in enumerate(y)
                for side, bound in bounds.items()
            )
            if excess <= 0:
                break
            entering = row, side
        row, side = entering
        held, rates = list(active), []
        if held:
            system = fmpq_mat([[gram[i][j] for j in held] for i in held])
            rates = system.solve(fmpq_mat([[gram[i][row]] for i in held])).entries()
        pairs = list(zip(held, rates, strict=True))
        pivot = gram[row][row] - sum(gram[row][i] * rate for i, rate in pairs)
        steps = [(abs(mu[i, 0] / rate), i) for i, rate in pairs if side * active[i] * rate > 0]
        if pivot:
            steps.append((abs(bounds[side] - y[row]) / pivot, -1))
        step, blocking = min(steps)
        mu[row, 0] += side * step
        for i, rate in pairs:
            mu[i, 0] -= side * step * rate
        if blocking < 0:
            active[row], entering = side, None
        else:
            del active[blocking]
    for row, multiplier in enumerate(mu.entries()):
        assert multiplier == 0 or y[row] == bounds[1 if multiplier > 0 else -1]
    return np.array([int(entry.p) / int(entry.q) for entry in optimum.entries()])
