"""The optimality conditions of a Problem, recomputed from an in-house solver's certificate."""

import math

import numpy as np

from bernbench.backends.kkt.solution import Certificate
from bernbench.backends.solvers.traits import largest
from bernbench.bases import legendre
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.bases.space import Space
from bernbench.formulations.cone import coefficient_rows
from bernbench.formulations.description import Description
from bernbench.formulations.limits import Limit
from bernbench.formulations.problem import Problem
from bernbench.formulations.violations import slacks
from bernbench.judging.problems import sos_certificate
from bernbench.judging.residuals import Residuals
from bernbench.numerics.arithmetic import Floats


def on_certificate(
    problem: Problem,
    polynomial: Polynomial,
    certificate: Certificate,
    violation: float,
    size: float,
) -> Residuals:
    """The residuals of an in-house solver, which has no Program. ``size`` is typical of q."""
    asked = problem.description.reduced
    space, metric = asked.space, asked.metric
    if isinstance(space, MeshSpace):
        return _on_mesh(asked, space, polynomial.coefficients(), certificate, violation, size)
    c = polynomial.extended("legendre").astype(float)
    gradient = metric.measure(c) - metric.z
    if metric.factor is not None:
        gradient = gradient @ metric.factor
    equations = asked.equations(metric)[0]
    if not asked.reduction:
        gradient -= certificate.mass_multiplier * equations.sum(axis=0)
        equations = equations[:0]
    if certificate.limits is None and (asked.constraint == "sos" or certificate.squares):
        pull, unmatched, cone, gap = sos_certificate.misses(asked, polynomial, certificate, size)
        primal = max(violation / size, unmatched)
        return Residuals(float(primal), _unexplained(gradient - pull, equations) / size, cone, gap)
    mu = certificate.multipliers
    rows, room = np.zeros((len(mu), len(c))), np.full(len(mu), np.nan)
    for number, limit in enumerate(asked.limits):
        own = np.sign(mu) == limit.sign
        if certificate.limits is None:
            own &= certificate.orders == limit.order
        else:
            own &= certificate.limits == number
        if not own.any():
            continue
        if asked.is_polyhedral:
            rows[own] = coefficient_rows(space, limit, "bernstein")[0][0][certificate.active[own]]
            rows[own] *= limit.sign
            room[own] = slacks(space, polynomial.extended, limit)[certificate.active[own]]
        else:
            rows[own] = _rows_at(
                space, limit, problem.simplex.to_unit(certificate.points[None, own])
            )
            room[own] = rows[own] @ c - limit.bound
    if asked.is_polyhedral:  # The rows act on Bernstein coefficients.
        gradient, equations = gradient @ space.mass_factor(), equations @ space.mass_factor()
    has_limit = ~np.isnan(room)
    return Residuals(
        primal=float(violation / size),
        dual=_unexplained(gradient - mu @ rows, equations) / size,
        cone=max(violation, largest(mu[~has_limit])) / size,
        gap=float(np.abs(mu[has_limit] / size) @ np.abs(room[has_limit] / size)),
    )


def _on_mesh(
    asked: Description,
    space: MeshSpace,
    q: Floats,
    certificate: Certificate,
    violation: float,
    size: float,
) -> Residuals:
    """The gradient and the multipliers are per unit of volume, so that small cells count too."""
    mu, (low, high) = np.zeros(space.size), asked.bounds
    mu[certificate.active] = certificate.multipliers / size
    nu = certificate.mass_multiplier * space.constant_mode**2 if asked.keeps_mean else 0.0
    gradient = (space.times_mass(q - asked.metric.legendre) - nu * space.lumped) / size
    room = np.where(mu > 0, q - low, high - q) / size
    has_limit = np.isfinite(room)
    return Residuals(
        primal=violation / size,
        dual=math.sqrt((gradient - mu) @ ((gradient - mu) / space.lumped)),
        cone=max(violation / size, largest((mu / space.lumped)[~has_limit])),
        gap=float(np.abs(mu[has_limit]) @ np.abs(room[has_limit])),
    )


def _rows_at(space: Space, limit: Limit, points: Floats) -> Floats:
    """A limit's Dᵏφ, or its form, at points (1, count) of the unit interval."""
    if limit.form is None:
        return legendre.derivatives(space.modes_at(points.T), limit.order)
    start, end = limit.form.placed(np.array([0.0, 1.0]))
    table = legendre.vandermonde(limit.form.degree, (points - start) / (end - start))
    return table @ limit.form.rounded()[0]


def _unexplained(gradient: Floats, equations: Floats) -> float:
    """The most of a gradient that no multipliers of these equalities account for."""
    if len(equations):
        normals = np.linalg.qr(equations.T)[0]
        gradient = gradient - normals @ (gradient @ normals)
    return largest(gradient)
