"""The sum-of-squares problem's optimum, from its moment form with exact data.

The optimum is z + Bᵀy, where y minimises ½‖Bᵀy‖² + Σ signₛ ∫ (p − boundₛ) yₛ over polynomials yₛ
whose moment matrices ∫ yₛ bᵉ vvᵀ are positive semidefinite. In L2, Bᵀy is Σ signₛ yₛ. Here v is the
Bernstein basis, whose products are rational, so no table is shared with ``kkt:interior``.
"""

import numpy as np
from flint import arb, fmpq
from scipy.linalg import block_diag

from bernbench.bases.arithmetic import Array, matmul, midpoints, norm, to_arb
from bernbench.bases.exact import change_of_basis
from bernbench.bases.space import Space
from bernbench.formulations import squares
from bernbench.formulations.description import Description
from bernbench.judging.reference import conic
from bernbench.judging.reference.cone import solve_cone
from bernbench.judging.reference.refusals import Uncertified
from bernbench.judging.reference.scaled import Scaled, constant
from bernbench.programs.program import Cones, triangle

GAP = 1e-40
"""This gap leaves q within 1e-20 of the optimum, far below what float64 can tell apart."""


def _cones(space: Space, sides: int) -> Cones:
    blocks = squares.blocks(space.dimension, space.elevated_degree)
    return Cones(psd=[block.order for block in blocks] * sides)


def require_affordable(asked: Description, name: str) -> None:
    """Raise Uncertified if the moment form is past the limits of the interior-point method."""
    count = len(asked.sides) * asked.space.elevated_size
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
    if not (sides := _binding(scaled)):
        return to_arb(np.zeros(space.size)), []
    dimension, total = space.dimension, space.elevated_degree
    # Row k: the integrals of Bernstein function k times each Legendre function.
    moments = change_of_basis("bernstein", "legendre", dimension, total).extended().T
    rows = np.vstack([_moment_matrix(block, moments) for block in squares.blocks(dimension, total)])
    A = block_diag(*[midpoints(-rows)] * len(sides))
    padded = to_arb(np.eye(len(moments), space.size))  # To Legendre coefficients of ``total``.
    B = np.vstack([sign * scaled.rows(padded) for sign, _ in sides])
    slacks = [sign * (scaled.start - constant(space, bound)) for sign, bound in sides]
    cost = np.concatenate([matmul(padded, slack[:, None])[:, 0] for slack in slacks])
    data = conic.DenseProgram(matmul(B, B.T), cost, A, np.zeros(len(A)), _cones(space, len(sides)))
    y = conic.solve(data, aim=lambda x, y: GAP).x
    return matmul(B.T, y[:, None])[:, 0], []


def _binding(scaled: Scaled) -> list[tuple[int, arb]]:
    """The sides that the Bernstein coefficients, which are diagonal Gram matrices, do not settle.

    They settle all if the start's are within bounds. They settle a far bound, which would spoil the
    data's scale, if no step that is as short as one to a feasible constant can reach it.
    """
    table = scaled.space.exactly_to_elevated("legendre")
    values = matmul(table, scaled.start[:, None])[:, 0]
    if all(sign * (value - bound) >= 0 for sign, bound in scaled.sides for value in values):
        return []
    # In these units the step from the start to the centre is shorter than 4.
    reach = max(map(abs, values.astype(float))) + 4 * max(map(norm, scaled.rows(table)))
    return [(sign, bound) for sign, bound in scaled.sides if -sign * bound < reach]


def _moment_matrix(block: squares.Block, moments: Array) -> Array:
    """The PSD rows of ∫ y bᵉ vvᵀ, as a map of y's Legendre coefficients."""
    row, column, _ = triangle(block.order)
    root = arb(2).sqrt()
    terms = zip(squares.bernstein_terms(block), row == column, strict=True)
    return np.array(
        [
            moments[which] * (arb(fmpq(numerator, denominator)) * (1 if diagonal else root))
            for (which, numerator, denominator), diagonal in terms
        ]
    )
