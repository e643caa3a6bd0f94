"""``bb.conditioning``: what a formulation loses before any solver sees it."""

import math
from dataclasses import dataclass

import numpy as np
from flint import arb

from bernbench.bases import matrices
from bernbench.bases.arithmetic import (
    Array,
    Floats,
    from_matrix,
    matmul,
    midpoints,
    norm,
    power_of_two,
    precision,
    to_arb,
    to_matrix,
)
from bernbench.bases.exact import change_of_basis
from bernbench.formulations.fields import BOUNDED
from bernbench.formulations.formulate import Formulation, formulate
from bernbench.formulations.objectives import OBJECTIVES, Objective
from bernbench.formulations.problem import Problem
from bernbench.judging.reference import Reference, Uncertified, reference_for
from bernbench.judging.reference.projector import Projector, project_onto
from bernbench.judging.reference.scaled import BASE_BITS

# A float64 SVD gets a condition number up to this right to four digits.
_TRUSTED = 1e11


@dataclass(frozen=True)
class Conditioning:
    """2-norm condition numbers of the exact matrices, right beyond 1e16, and the rounding floor.

    Attributes:
        objective: Of the mass matrix M where the objective holds it, and else of its factor R.
        constraints: Of the map to the elevated Bernstein coefficients, or of the cone's matching
            rows. None where there is no bound.
        basis_change: Of R, the change from the formulation's basis to an orthonormal one.
        kkt: Of the KKT matrix at the optimum's active set. None where the Program has a cone, or
            where only a constant is feasible.
        rounding_floor: The L2 distance from the true optimum to the exact optimum of the float64
            Program. None for the cone constraint, and where that Program has no optimum.
        nonconvex: Whether rounding made the objective indefinite.

    Examples:
        The Bernstein mass matrix of degree m has the condition number C(2m + 1, m).

        >>> import bernbench as bb
        >>> round(bb.conditioning(bb.Problem("f2", 3), "bernstein", "quadratic").objective)
        35
    """

    objective: float
    constraints: float | None
    basis_change: float
    kkt: float | None = None
    rounding_floor: float | None = None
    nonconvex: bool = False


def conditioning(
    problem: Problem,
    basis: str | None = None,
    objective: str | None = None,
    *,
    reference: Reference | None = None,
) -> Conditioning:
    """Measure what a formulation loses before any solver sees it.

    Args:
        problem: What is asked.
        basis: As in ``bb.formulate``.
        objective: As in ``bb.formulate``.
        reference: The Problem's reference, if it is at hand.

    Returns:
        The condition numbers and the rounding floor of ``bb.formulate(problem, basis, objective)``.

    Raises:
        Uncertified: If the Problem's reference is needed and cannot be computed.

    Examples:
        >>> import bernbench as bb
        >>> problem = bb.Problem("f0", 20)
        >>> bb.conditioning(problem, "bernstein", "least-squares").rounding_floor < 1e-14
        True
        >>> bb.conditioning(problem, "monomial", "quadratic").nonconvex
        True
    """
    written = formulate(problem, basis, objective)
    problem.require_understood("bb.conditioning", BOUNDED)
    form = OBJECTIVES[written.objective]
    shape = problem.dimension, problem.degree
    factor = matrices.mass_factor(*shape, written.basis)
    inverse = matrices.conversion("legendre", written.basis, *shape)
    change = _from_inverse(factor, inverse)
    of_objective = change * change if form.expanded else change
    # The monomials' mass matrix has a condition number of 2^(5.1 degree), and half the bits stay.
    with precision(BASE_BITS + 12 * problem.degree):
        root = _cholesky(matrices.mass_matrix(*shape, written.basis)) if form.expanded else factor
        if problem.constraint == "cone":
            return Conditioning(of_objective, _matching(written), change, nonconvex=root is None)
        # The constraint matrix is Q Λ^(-1/2) R, and Q's columns are orthonormal.
        scales = np.sqrt(matrices.mass_eigenvalues(*shape, problem.elevation))
        exact = reference_for(problem, reference)
        return Conditioning(
            of_objective,
            _from_inverse(factor / scales[:, None], inverse * scales) if problem.sides else None,
            change,
            _kkt(written, form, exact),
            None if root is None else _rounding_floor(written, form, root, exact),
            nonconvex=root is None,
        )


def _from_inverse(matrix: Floats, inverse: Floats) -> float:
    """‖A‖‖A⁻¹‖. Rounding cannot spoil a largest singular value, as it does a smallest."""
    if not (np.isfinite(matrix).all() and np.isfinite(inverse).all()):
        return math.inf
    return float(np.linalg.norm(matrix, 2)) * float(np.linalg.norm(inverse, 2))


def _matching(written: Formulation) -> float | None:
    problem = written.problem
    rows = written.program.A[: len(problem.sides) * problem.size]
    return math.sqrt(np.linalg.cond((rows @ rows.T).toarray())) if problem.sides else None


def _kkt(written: Formulation, form: Objective, exact: Reference) -> float | None:
    problem, size = written.problem, written.problem.size
    if not form.squared or exact.on_bound:
        return None
    shape = problem.dimension, problem.degree
    factor = change_of_basis(written.basis, "legendre", *shape).extended()
    elevated = change_of_basis(written.basis, "bernstein", *shape, problem.elevation).extended()
    rows = elevated[np.array(exact.active, dtype=int) % len(elevated)]
    if problem.preserve_mass:
        rows = np.vstack([rows, factor[0] * arb(math.factorial(problem.dimension)).sqrt()])
    if form.expanded:
        hessian = 2 * matmul(factor.T, factor)
    else:
        hessian = np.diag(np.repeat([0.0, 2.0], size))
        rows = np.block([[factor, -np.eye(size)], [rows, np.zeros((len(rows), size))]])
    system = np.block([[hessian, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    rounded = system.astype(float)
    if np.isfinite(rounded).all() and (estimate := np.linalg.cond(rounded)) < _TRUSTED:
        return float(estimate)
    # Only ‖inverse‖ is wanted, so a few digits beyond the condition number are enough.
    with precision(192 + 8 * problem.degree):
        inverse = _inverse(system)
    return _from_inverse(rounded, inverse.astype(float))


def _inverse(matrix: Array) -> Array:
    identity = to_matrix(np.eye(len(matrix)))
    return from_matrix(to_matrix(matrix).solve(identity, algorithm="approx").mid())


def _cholesky(matrix: Floats) -> Array | None:
    """The upper triangular S with SᵀS = ``matrix``, or None if that is not positive definite."""
    root = to_arb(matrix)
    for k in range(len(root)):
        row = root[k, k:] - (matmul(root[:k, k][None], root[:k, k:])[0] if k else 0)
        if not row[0].mid() > 0:
            return None
        root[k, k:], root[k, :k] = midpoints(row / row[0].mid().sqrt()), arb(0)
    return root


def _rounding_floor(
    written: Formulation, form: Objective, root: Array, exact: Reference
) -> float | None:
    """Solve the rounded Program exactly: its objective is ‖u − start‖ in u = Sq, for S = root."""
    problem, program = written.problem, written.program
    unit = 2 * power_of_two(exact.scale / problem.norm_factor)
    inverse = _inverse(root)
    if form.expanded:
        start = matmul(inverse.T, to_arb(program.c / (-2 * unit))[:, None])[:, 0]
    else:
        start = to_arb(problem.projection.legendre / unit)
    projector = Projector(start)
    # The constraints on q are the mass, which is the first equality, and the inequalities.
    mass = int(problem.preserve_mass)
    if on_q := [*range(mass), *(program.cones.zero + np.arange(program.cones.nonneg))]:
        rows = matmul(to_arb(-program.A[on_q, : problem.size].toarray()), inverse)
        bounds = to_arb(-program.b[on_q] / unit)
        try:
            if mass:
                projector.enforce("mass", rows[0], bounds[0], equality=True)
            if problem.sides:
                labels = range(len(rows) - mass)
                project_onto(projector, labels, rows[mass:], bounds[mass:], exact.active)
        except (Uncertified, ZeroDivisionError):
            return None
    factor = change_of_basis(written.basis, "legendre", problem.dimension, problem.degree)
    optimum = matmul(factor.extended(), matmul(inverse, projector.x[:, None] * unit))[:, 0]
    return norm(optimum - exact.legendre) * problem.norm_factor
