"""Whether a sparse P is positive semidefinite: exactly, to within rounding, or not."""

import numpy as np
from scipy import sparse

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.sizes import largest_in_rows
from bernbench.judging.programs.reference.sparse.exact import FixedPointMatrix, to_fixed, to_floats
from bernbench.judging.programs.reference.sparse.factors import Factoriser
from bernbench.judging.programs.reference.sparse.scaling import powers_of_two
from bernbench.numerics.arithmetic import EPS, Floats
from bernbench.programs.program import Program

# Shares of P's diagonal.
_DEFINITE = 1e-11
"""An eigenvalue above this is positive, whatever the rounding of a factorisation did to it."""
_SHIFTS = 4 * EPS, 32 * EPS, 256 * EPS, 2048 * EPS, 1e-4
"""Tried in turn to make P definite. All but the last may only undo the rounding of its entries."""
MOST_DEFECT = _SHIFTS[-2]
"""The largest defect that the rounding of P can explain."""
_NULL = 1e-32
"""P has a null vector if Pv comes to this. Rounded entries leave eigenvalues far above it."""
_INVERSE_ITERATIONS = 100


def convexity_defect(P: sparse.spmatrix | None, clock: Clock) -> float:
    """0 if P is semidefinite. Otherwise a share of its diagonal that makes it so, or infinity."""
    if P is None:
        return 0.0
    curved = largest_in_rows(P) > 0
    P = sparse.csr_matrix(P)[curved][:, curved]
    if not (P.diagonal() > 0).all():
        return np.inf
    if P.count_nonzero() == P.shape[0]:
        return 0.0
    scaling = sparse.diags(1 / powers_of_two(np.sqrt(P.diagonal())))
    P = sparse.csr_matrix(scaling @ P @ scaling)
    factoriser, diagonal = Factoriser(P, clock), P.diagonal()
    if factoriser.is_positive_definite(-_DEFINITE * diagonal):
        return 0.0
    shift = next((s for s in _SHIFTS if factoriser.is_positive_definite(s * diagonal)), np.inf)
    return (
        0.0
        if shift <= MOST_DEFECT and _is_exactly_singular(P, factoriser, 2 * shift, clock)
        else shift
    )


def _is_exactly_singular(
    P: sparse.csr_matrix, factoriser: Factoriser, tau: float, clock: Clock
) -> bool:
    """Whether the eigenvalues that float64 cannot tell from 0 are all 0.

    The iteration v ← v − (P + τI)⁻¹Pv removes the eigenvectors of v whose eigenvalues are above τ.
    Pv, formed exactly, then falls to 0 only if the eigenvalues of all the others are 0.
    """
    solve, exact = factoriser.unpivoted(tau * P.diagonal()), FixedPointMatrix(P)
    v, before = to_fixed(np.random.default_rng(0).standard_normal(P.shape[0])), np.inf
    for _ in range(_INVERSE_ITERATIONS):
        clock.check()
        image = to_floats(exact @ v)
        if (size := np.abs(image).max()) <= _NULL or not size < 0.9 * before:
            break
        v, before = v - to_fixed(solve(image)), size
    return bool(size <= _NULL)


def is_global_minimum(program: Program, x: Floats, y: Floats, clock: Clock) -> bool:
    """Whether a point that meets the optimality conditions is the minimum, though P is indefinite.

    Let xⱼ lie on a bound with the multiplier yⱼ, and have another bound at the distance wⱼ. A move
    dⱼ off the bound costs yⱼdⱼ ≥ yⱼdⱼ²/wⱼ. So no point is better if P + diag(2y/w) is definite.
    """
    rows, zero = program.A.tocsr(), program.cones.zero
    rows.eliminate_zeros()
    bounds = np.flatnonzero(np.diff(rows.indptr) == 1)
    bounds = bounds[(bounds >= zero) & (bounds < zero + program.cones.nonneg)]
    columns, entries = rows.indices[rows.indptr[bounds]], rows.data[rows.indptr[bounds]]
    room = program.b[bounds] / np.abs(entries) - np.sign(entries) * x[columns]
    added = np.zeros(x.size)
    for side in (entries > 0, entries < 0):
        width = np.full(x.size, np.inf)
        np.minimum.at(width, columns[~side], room[~side])
        pushes = np.bincount(columns[side], (y[bounds] * np.abs(entries))[side], x.size)
        added += np.where(width > 0, 2 * pushes / np.where(width > 0, width, 1.0), 0.0)
    return convexity_defect(program.P + sparse.diags(added), clock) == 0
