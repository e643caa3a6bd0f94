"""What a Problem's formulation loses before any solver sees it."""

import math
from collections.abc import Sequence

import numpy as np

from bernbench.bases import matrices
from bernbench.bases.exact import change_of_basis
from bernbench.formulations.conflicts import is_feasible
from bernbench.formulations.formulate import Formulation, formulate
from bernbench.formulations.limits import Limit
from bernbench.formulations.objectives import Objective
from bernbench.formulations.problem import Problem
from bernbench.formulations.scope import POLYNOMIALS, require_within
from bernbench.judging.condition_numbers import TRUSTED, Conditioning, from_inverse
from bernbench.judging.problems.reference import reference_for
from bernbench.judging.problems.reference.record import Reference
from bernbench.judging.problems.reference.scaled import best_projection, metric_bits
from bernbench.judging.problems.rounding import rounding
from bernbench.numerics.arithmetic import (
    Array,
    Floats,
    inverse_of,
    matmul,
    precision,
)
from bernbench.numerics.flat import Flat
from bernbench.numerics.projector import negligible


def problem_conditioning(
    problem: Problem,
    basis: str | None,
    objective: str | None,
    formulation: str | None,
    reference: Reference | None,
) -> Conditioning:
    """As ``bb.conditioning`` describes."""
    asked = problem.description
    require_within(asked, "bb.conditioning", POLYNOMIALS)
    has_optimum = is_feasible(asked)
    if asked.is_polyhedral and has_optimum:  # First, so that one too large is declined at once.
        reference = reference_for(problem, reference)
    written = formulate(problem, basis, objective, formulation=formulation)
    floor, nonconvex = rounding(written, reference) if has_optimum else (None, False)
    if (form := written.form) is None:
        return Conditioning(None, None, None, None, floor, nonconvex)
    factor = asked.space.mass_factor(written.basis)
    inverse = matrices.conversion("legendre", written.basis, *asked.space.factor)
    change = from_inverse(factor, inverse)
    bits = 192 + 8 * problem.degree + metric_bits(problem)
    if asked.metric.factor is not None:
        with precision(bits):
            whole = _factor(written)
            change = from_inverse(whole.astype(float), inverse_of(whole).astype(float))
    of_objective = change * change if form.expanded else change
    if not asked.is_polyhedral:
        return Conditioning(of_objective, _matching(written), change, None, floor, nonconvex)
    # Only ‖inverse‖ is wanted, so a few digits beyond the condition number are enough.
    with precision(bits):
        rows = _of_rows(written, factor, inverse)
        kkt = _kkt(written, form, reference_for(problem, reference)) if has_optimum else None
    return Conditioning(of_objective, rows, change, kkt, floor, nonconvex)


def _in_basis(written: Formulation, rows: Array | None = None) -> Array:
    """Rows that act on Legendre coefficients, as exact rows in the formulation's basis."""
    space = written.problem.description.space
    plain = change_of_basis(written.basis, "legendre", *space.factor).extended()
    return plain if rows is None else matmul(rows, plain)


def _factor(written: Formulation) -> Array:
    """The exact R."""
    is_plain = written.problem.description.metric.factor is None
    return _in_basis(written, None if is_plain else best_projection(written.problem).factor)


def _elevated(written: Formulation, limits: Sequence[Limit]) -> Array:
    """The rows that give the elevated Bernstein coefficients that these limits bound."""
    space, basis = written.problem.description.space, written.basis
    blocks = [
        space.on_basis(limit.rows(space), basis)
        if limit.form
        else space.exactly_to_elevated(basis, limit.order)
        for limit in limits
    ]
    return np.vstack([np.empty((0, space.size), dtype=object), *blocks])


def _of_rows(written: Formulation, factor: Floats, inverse: Floats) -> float | None:
    """The largest singular value of the bounded map A, over its smallest that is not zero."""
    asked = written.problem.description
    if not (limits := list({(limit.order, limit.form): limit for limit in asked.limits}.values())):
        return None
    if len(limits) == 1 and limits[0].is_side:  # A = Q Λ^(-1/2) R, and Q's columns are orthonormal.
        scales = np.sqrt(asked.space.eigenvalues())
        return from_inverse(factor / scales[:, None], inverse * scales)
    # With orthonormal rows N that span A's, B = ANᵀ has A's singular values, and none that is 0.
    rows, span = _elevated(written, limits), Flat(np.empty((0, len(factor))), np.empty(0))
    for row in rows:
        if len(span.normals) < len(factor) and not span.fixes(row, float(negligible())):
            span.add(row, 0)
    if not len(span.normals):
        return None
    rows = matmul(rows, span.normals.T)
    pseudoinverse = matmul(inverse_of(matmul(rows.T, rows)), rows.T)
    return from_inverse(rows.astype(float), pseudoinverse.astype(float))


def _matching(written: Formulation) -> float | None:
    asked = written.problem.description
    count = sum(limit.count(asked.space) for limit in asked.limits if not limit.is_number)
    rows = written.program.A[:count]
    return math.sqrt(np.linalg.cond((rows @ rows.T).toarray())) if count else None


def _kkt(written: Formulation, form: Objective, exact: Reference) -> float | None:
    asked, size = written.problem.description, written.problem.size
    if not form.squared or exact.on_bound:
        return None
    factor = _factor(written)
    rows = _elevated(written, asked.limits)[list(exact.active)]
    if asked.equalities:
        equations = asked.reduced.equations(best_projection(written.problem))[0]
        rows = np.vstack([rows, _in_basis(written, equations)])
    if form.expanded:
        hessian = 2 * matmul(factor.T, factor)
    else:
        hessian = np.diag(np.repeat([0.0, 2.0], size))
        rows = np.block([[factor, -np.eye(size)], [rows, np.zeros((len(rows), size))]])
    system = np.block([[hessian, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    rounded = system.astype(float)
    if np.isfinite(rounded).all() and (estimate := np.linalg.cond(rounded)) < TRUSTED:
        return float(estimate)
    return from_inverse(rounded, inverse_of(system).astype(float))
