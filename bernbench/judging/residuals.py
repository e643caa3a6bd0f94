"""The optimality conditions, recomputed from the numbers that a solver returned."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bernbench.backends.kkt.compensated import two_product
from bernbench.backends.kkt.solution import Certificate
from bernbench.bases import legendre, matrices
from bernbench.bases.arithmetic import Floats
from bernbench.bases.polynomial import Polynomial
from bernbench.formulations.problem import Problem
from bernbench.formulations.program import Cones, Program, smat


@dataclass(frozen=True)
class Residuals:
    """Relative residuals in the maximum norm; NaN where the vectors to compute one are missing.

    primal: how far b − Ax is from the cones.
    dual: Px + c + Aᵀy.
    cone: how far b − Ax and y are outside the inequality cones.
    gap: between the primal and dual objectives; without y, above the true optimal objective.

    Each is divided by one plus the largest of the terms that any of the solvers scales it by, so
    that none is held to more than its own stopping rule.
    """

    primal: float = math.nan
    dual: float = math.nan
    cone: float = math.nan
    gap: float = math.nan

    @property
    def worst(self) -> float:
        """The largest of those that are known."""
        return float(np.fmax.reduce([self.primal, self.dual, self.cone, self.gap]))


def _largest(*arrays: Floats) -> float:
    return float(max(np.abs(array).max(initial=0.0) for array in arrays))


def _product(matrix: sparse.spmatrix, vector: Floats) -> Floats:
    """``matrix @ vector``, rounded once however much its terms cancel."""
    rows = sparse.csr_matrix(matrix)
    terms = np.column_stack(two_product(rows.data, vector[rows.indices]))
    if not np.isfinite(np.abs(terms).sum()):
        return np.full(rows.shape[0], np.inf)
    spans = zip(rows.indptr[:-1], rows.indptr[1:], strict=True)
    return np.array([math.fsum(terms[start:stop].ravel().tolist()) for start, stop in spans])


def _outside(cones: Cones, vector: Floats) -> float:
    """How far ``vector`` is outside the inequality cones, each of which is its own dual."""
    worst = 0.0
    for kind, order, rows in cones.blocks():
        block = vector[rows]
        if not np.isfinite(block).all():
            return math.inf
        if kind == "nonneg":
            worst = max(worst, -block.min())
        elif kind == "soc":
            worst = max(worst, math.hypot(*block[1:]) - block[0])
        elif kind == "psd":
            worst = max(worst, -np.linalg.eigvalsh(smat(block, order))[0])
    return float(worst)


def _ratio(residual: float, size: float) -> float:
    """Overflow counts as an infinite residual."""
    return float(residual / (1 + size)) if math.isfinite(residual) else math.inf


def on_program(program: Program, x: Floats, y: Floats | None, optimum: float | None) -> Residuals:
    """The residuals of (x, y). ``optimum`` is the true optimal objective, if known."""
    with np.errstate(all="ignore"):
        ax = _product(program.A, x)
        px = np.zeros(len(x)) if program.P is None else _product(program.P, x)
        slack, size = program.b - ax, _largest(ax, program.b, x)
        outside = _ratio(_outside(program.cones, slack), size)
        primal = max(outside, _ratio(_largest(slack[: program.cones.zero]), size))
        curved, linear = float(x @ px), float(x @ program.c)
        if y is None:
            if optimum is None:
                return Residuals(primal, cone=outside)
            excess = np.maximum(curved / 2 + linear + program.offset - optimum, 0.0)
            return Residuals(
                primal, math.nan, outside, _ratio(excess, max(abs(curved), abs(linear)))
            )
        aty, paid = _product(program.A.T, y), float(y @ program.b)
        return Residuals(
            primal,
            _ratio(_largest(px + program.c + aty), _largest(px, program.c, aty, x, y)),
            max(outside, _ratio(_outside(program.cones, y), _largest(y))),
            _ratio(abs(curved + linear + paid), max(abs(curved), abs(linear), abs(paid))),
        )


def on_certificate(
    problem: Problem,
    polynomial: Polynomial,
    certificate: Certificate,
    violation: float,
    size: float,
) -> Residuals:
    """The same for an in-house solver, which has no Program. ``size`` is a typical value of q."""
    dimension, degree = problem.dimension, problem.degree
    c = polynomial.extended("legendre").astype(float)
    moved = c - problem.projection.legendre
    moved[0] -= certificate.mass_multiplier * problem.constant_mode
    mu = certificate.multipliers
    if problem.constraint == "linear":
        moved = moved @ matrices.mass_factor(dimension, degree)
        rows = matrices.elevation_matrix(dimension, degree, problem.elevation)[certificate.active]
        values = polynomial.extended("bernstein", problem.elevation).astype(float)[
            certificate.active
        ]
    elif mu.size:
        rows = legendre.vandermonde(degree, problem.simplex.to_unit(certificate.points[None]))
        values = rows @ c
    else:
        rows, values = np.zeros((0, len(c))), mu
    bounds = np.where(mu > 0, *problem.bounds)
    allowed = np.isfinite(bounds)
    drift = abs(c[0] * problem.constant_mode - problem.mean) if problem.preserve_mass else 0.0
    return Residuals(
        primal=float(max(violation, drift) / size),
        dual=_largest(moved - mu @ rows) / size,
        cone=max(violation, _largest(mu[~allowed])) / size,
        gap=float(np.abs(mu[allowed] / size) @ np.abs((values - bounds)[allowed] / size)),
    )
