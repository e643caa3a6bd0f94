"""The sum-of-squares problem's optimum, from its moment form with exact data.

The optimum is z + Bᵀy, where y minimises ½‖Bᵀy‖² + Σ signₛ ∫ (p − boundₛ) yₛ over polynomials yₛ
whose moment matrices ∫ yₛ bᵉ vvᵀ are positive semidefinite. In L2, Bᵀy is Σ signₛ yₛ. Here v is the
Bernstein basis, whose products are rational, so no table is shared with ``kkt:interior``.
"""

from math import prod

import numpy as np
from flint import arb, fmpq
from scipy.linalg import block_diag, qr

from bernbench.bases.exact import change_of_basis
from bernbench.bases.indices import multi_indices, multinomial
from bernbench.bases.space import Space
from bernbench.errors import Uncertified
from bernbench.formulations import squares
from bernbench.formulations.description import Description
from bernbench.formulations.limits import Limit
from bernbench.judging.problems.reference.cone import solve_cone
from bernbench.judging.problems.reference.scaled import Scaled
from bernbench.judging.programs.reference import conic
from bernbench.numerics.arithmetic import EPS, Array, matmul, midpoints, norm, to_arb
from bernbench.numerics.flat import Flat
from bernbench.programs.program import Cones, triangle

GAP = 1e-40
"""This gap leaves q within 1e-20 of the optimum, far below what float64 can tell apart."""


_DEPENDENT = 1e-13
"""A pivot below this share of the first is what rounding leaves of a dependent column."""


def _cones(space: Space, sides: int) -> Cones:
    blocks = squares.blocks(space.dimension, space.elevated_degree)
    return Cones(psd=[block.order for block in blocks] * sides)


def require_affordable(asked: Description, name: str) -> None:
    """Raise Uncertified if the moment form is past the limits of the interior-point method."""
    count = len(asked.sides) * asked.space.elevated_size + len(asked.limits) - len(asked.sides)
    size = conic.Size(count, count, _cones(asked.space, len(asked.sides)))
    try:
        size.require_affordable(f"The SDP of {name}")
    except Uncertified as error:
        raise Uncertified(f"{error} Lower the degree or the elevation.") from None


def solve_sos(scaled: Scaled) -> tuple[Array, list[int]]:
    """The optimal step. There is no active set."""
    space = scaled.space
    if space.dimension == 1:
        return solve_cone(scaled)
    if not (limits := _binding(scaled)):
        return to_arb(np.zeros(space.size)), []
    dimension, total = space.dimension, space.elevated_degree
    # Row k: the integrals of Bernstein function k times each Legendre function.
    moments = change_of_basis("bernstein", "legendre", dimension, total).extended().T
    padded = to_arb(np.eye(len(moments), space.size))  # To Legendre coefficients of ``total``.
    matrices, orders, maps, slacks = [], [], [], []
    for limit in limits:
        if limit.form is None:
            blocks = [_moment_matrix(b, moments, limit) for b in squares.blocks(dimension, total)]
            own, bound = padded, matmul(padded, space.constant(limit.bound)[:, None])[:, 0]
        else:  # It bounds one number, so y is one number too.
            blocks, own, bound = [(1, to_arb(np.ones((1, 1))))], limit.form.powers, limit.bound
        orders += [order for order, _ in blocks if order]
        matrices.append(midpoints(-np.vstack([rows for _, rows in blocks])))
        maps.append(limit.sign * scaled.rows(own))
        slacks.append(limit.sign * (matmul(own, scaled.start[:, None])[:, 0] - bound))
    A, B, cost = block_diag(*matrices), np.vstack(maps), np.concatenate(slacks)
    if any(limit.zeros for limit in limits):
        kept = _independent(np.vstack([A, B.T]))
        A, B, cost = A[:, kept], B[kept], cost[kept]
    data = conic.DenseProgram(matmul(B, B.T), cost, A, np.zeros(len(A)), Cones(psd=orders))
    y = conic.solve(data, aim=lambda x, y: GAP).x
    return matmul(B.T, y[:, None])[:, 0], []


def _independent(table: Array) -> Array:
    """Columns that span the rest. Where the slack is held at 0, a part of y has no effect."""
    triangle, order = qr(table.astype(float), mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    return np.sort(order[: np.count_nonzero(pivots > _DEPENDENT * pivots[0])])


def _binding(scaled: Scaled) -> list[Limit]:
    """The limits that the Bernstein coefficients, which are diagonal Gram matrices, do not settle.

    They settle all if the start's are within bounds. They settle a far bound, which would spoil the
    data's scale, if no step that is as short as one to a feasible constant can reach it.
    """
    if scaled.inside is not None:
        return scaled.limits
    table = scaled.space.exactly_to_elevated("legendre")
    values = matmul(table, scaled.start[:, None])[:, 0]
    if all(sign * (value - bound) >= 0 for sign, bound in scaled.sides for value in values):
        return []
    # In these units the step from the start to the centre is shorter than 4.
    reach = max(map(abs, values.astype(float))) + 4 * max(map(norm, scaled.rows(table)))
    return [limit for limit in scaled.limits if -limit.sign * limit.bound < reach]


def _moment_matrix(block: squares.Block, moments: Array, limit: Limit) -> tuple[int, Array]:
    """The order and PSD rows of ∫ y bᵉ vvᵀ, as a map of y's Legendre coefficients.

    v spans the polynomials for which bᵉv vanishes at the limit's zeros.
    """
    row, column, _ = triangle(block.order)
    whole = np.empty((block.order, block.order, moments.shape[1]), dtype=object)
    terms = squares.bernstein_terms(block)
    whole[row, column] = whole[column, row] = [moments[k] * arb(fmpq(a, b)) for k, a, b in terms]
    if limit.zeros:
        basis = _vanishing(block, limit.zeros)
        count = basis.shape[1]
        reduced = np.empty((count, count, moments.shape[1]), dtype=object)
        for k in range(moments.shape[1] if count else 0):
            reduced[..., k] = matmul(basis.T, matmul(whole[..., k], basis))
        whole = reduced
    row, column, _ = triangle(len(whole))
    return len(whole), whole[row, column] * np.array([arb(2), arb(1)])[
        (row == column).astype(int), None
    ] ** 0.5


def _vanishing(block: squares.Block, zeros: tuple[tuple[arb, ...], ...]) -> Array:
    """Bernstein coefficients, in columns, of a basis of the v for which bᵉv is 0 at ``zeros``."""
    flat = Flat(np.empty((0, block.order)), np.empty(0))
    for point in zeros:
        b = np.array([1 - sum(to_arb(np.array(point))), *to_arb(np.array(point))])
        if all(b.astype(float)[np.flatnonzero(block.exponent)] > 4 * EPS):
            indices = multi_indices(block.dimension, block.degree)
            values = midpoints(np.array([multinomial(a) * prod(b ** np.array(a)) for a in indices]))
            if not flat.fixes(values, _DEPENDENT):
                flat.add(values, 0)
    projector = flat.along(to_arb(np.eye(block.order)))
    order = qr(projector.astype(float), mode="r", pivoting=True)[1]
    return projector[:, order[: block.order - len(flat.normals)]]
