"""The linear problem in general: limits on derivatives as well as on values, in any metric.

As in ``nearest``, the unknowns are the coefficients w in the mass matrix's eigenvectors Q. The
Legendre coefficients are c = √Λ w, and the objective is ‖R√Λ w − z‖.
"""

import math
from contextlib import suppress

import numpy as np

from bernbench.backends.kkt import least_distance
from bernbench.backends.kkt.active_set import goldfarb_idnani
from bernbench.backends.kkt.active_set.goldfarb_idnani import BoundedLeastSquares
from bernbench.backends.kkt.active_set.nearest import Nearest, Shape
from bernbench.backends.kkt.compensated import Pair, add, scale
from bernbench.backends.kkt.least_distance import Indices
from bernbench.backends.kkt.metric import Metric
from bernbench.bases import matrices
from bernbench.bases.arithmetic import Floats, power_of_two
from bernbench.formulations.limits import Limit
from bernbench.formulations.problem import Problem


def nearest(problem: Problem, deadline: float, goal: float) -> tuple[Nearest, Indices]:
    """The optimum, and for each of its active rows the order of the derivative that it bounds."""
    projection, mode, centre = problem.projection, problem.constant_mode, problem.mean
    shape = problem.dimension, problem.degree, problem.elevation
    metric = Metric(projection.factor, problem.preserve_mass)
    # The polynomial is measured from the constant ``centre``, in units of ``unit``.
    unit = power_of_two(math.hypot(projection.norm, centre / mode))
    z = projection.z / unit
    z[0] = 0.0 if metric.mass else z[0] - centre / unit / mode
    limits = [limit.rescaled(centre, unit) for limit in problem.limits]
    rows, bounds, labels = _constraints(limits, shape)
    diagonal = np.sqrt(matrices.mass_eigenvalues(*shape))
    on_legendre = rows[0] / diagonal

    c = metric.step(z[int(metric.mass) :])
    active, multipliers, distance, steps = np.zeros(0, dtype=np.intp), np.zeros(0), 0.0, 0
    if not (on_legendre @ c >= bounds).all():
        fit = _least_squares(rows, bounds, diagonal, z, metric)
        guess = _guess(metric.free(on_legendre), fit.z, bounds)
        # The coefficients can reach the nearest bound, which for a shape is 0.
        nearer = min(abs(limit.bound) for limit in limits)
        point, distance, steps = goldfarb_idnani.solve(fit, guess, max(1.0, nearer), deadline, goal)
        c = metric.with_mass(diagonal * np.append([0.0] * metric.mass, point.w))
        order = np.argsort(point.active)
        active, multipliers = point.active[order], np.maximum(point.multipliers[order], 0.0)
    residual = math.hypot(projection.error / unit, *(metric.measure(c) - z))
    distance += metric.rounding(c, residual, on_legendre[active], multipliers)

    elevated = centre + unit * (matrices.u_matrix(*shape) @ c)
    legendre = unit * c
    legendre[0] += centre / mode
    orders, signs, positions, exponents = labels[active].T
    multipliers = np.ldexp(unit * signs * multipliers, -exponents)
    found = Nearest(
        elevated.clip(*problem.bounds), legendre, positions, multipliers, distance, steps
    )
    return found, orders


def _constraints(limits: list[Limit], shape: Shape) -> tuple[Pair, Floats, Indices]:
    """Rows and bounds, for rows · w ≥ bounds; and each row's (order, sign, position, exponent).

    Rows that the others imply are left out. Each is divided by 2^exponent, to a length under 1.
    """
    size = len(matrices.mass_eigenvalues(*shape))
    blocks, bounds, labels = [np.zeros((2, 0, size))], [np.zeros(0)], [np.zeros((0, 4), np.intp)]
    for order, sign, bound, ends in limits:
        pair = np.array(matrices.split_eigenvectors(*shape, order))
        count = pair.shape[1]
        kept = np.array(ends) * (count - 1) if ends else np.arange(count)
        exponents = np.frexp(np.linalg.norm(pair[0, kept], axis=1))[1]
        blocks.append(np.ldexp(sign * pair[:, kept], -exponents[:, None]))
        bounds.append(np.ldexp(sign * bound, -exponents))
        labels.append(np.column_stack(np.broadcast_arrays(order, sign, kept, exponents)))
    high, low = np.concatenate(blocks, axis=1)
    return (high, low), np.concatenate(bounds), np.concatenate(labels)


def _least_squares(
    rows: Pair, bounds: Floats, diagonal: Floats, z: Floats, metric: Metric
) -> BoundedLeastSquares:
    """The problem in the entries of w that mass leaves free. It makes w₀ a combination of them."""
    free = slice(int(metric.mass), None)
    q = rows[0][:, free], rows[1][:, free]
    if metric.factor is None:
        return BoundedLeastSquares(q, diagonal[free], z[free], bounds, math.inf)
    factor = metric.factor * diagonal
    if metric.mass:
        q = add(q, scale((rows[0][:, :1], rows[1][:, :1]), -factor[0, 1:] / factor[0, 0]))
    return BoundedLeastSquares(q, factor[free, free], z[free], bounds, math.inf)


def _guess(rows: Floats, z: Floats, bounds: Floats) -> tuple[Indices, Floats]:
    """The rows that plain float64 finds active, if it can, and their signs."""
    active = np.zeros(0, dtype=np.intp)
    with suppress(RuntimeError, ValueError), np.errstate(all="ignore"):
        found = least_distance.shortest_step(rows, np.ones(len(rows)), bounds - rows @ z)
        active = found.nonzero()[0]
    return active, np.ones(len(active))
