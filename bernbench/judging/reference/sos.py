"""The sum-of-squares problem's optimum, from its moment form with exact data.

The optimum is z + Bᵀy, where y minimises ½‖Bᵀy‖² + Σ signₛ ∫ (p − boundₛ) yₛ over polynomials yₛ
whose moment matrices ∫ yₛ bᵉ vvᵀ are positive semidefinite. In L2, Bᵀy is Σ signₛ yₛ. Here v is the
Bernstein basis, whose products are rational, so no table is shared with ``kkt:interior``.
"""

import math

import numpy as np
from flint import arb, fmpq
from scipy.linalg import block_diag

from bernbench.bases.arithmetic import Array, matmul, midpoints, norm, times, to_arb, to_matrix
from bernbench.bases.exact import change_of_basis
from bernbench.bases.indices import space_size
from bernbench.formulations import squares
from bernbench.formulations.problem import Problem
from bernbench.judging.reference import conic
from bernbench.judging.reference.cone import solve_cone
from bernbench.judging.reference.refusals import Uncertified
from bernbench.judging.reference.scaled import Scaled
from bernbench.programs.program import Cones, triangle

GAP = 1e-40
"""It leaves q within 1e-20 of the optimum, far below what float64 can tell apart."""


def _cones(problem: Problem, sides: int) -> Cones:
    blocks = squares.blocks(problem.dimension, problem.degree + problem.elevation)
    return Cones(psd=[block.order for block in blocks] * sides)


def require_affordable(problem: Problem) -> None:
    """Raise Uncertified if the moment form is past the limits of the interior-point method."""
    sides = len(problem.sides)
    count = sides * space_size(problem.dimension, problem.degree + problem.elevation)
    size = conic.Size(count, count, _cones(problem, sides))
    try:
        size.require_affordable(f"The SDP of {problem.name}")
    except Uncertified as error:
        raise Uncertified(f"{error} Lower the degree or the elevation.") from None


def solve_sos(problem: Problem, scaled: Scaled) -> tuple[Array, list[int]]:
    """The optimum, in the coordinates of ``scaled.z``. There is no active set."""
    if problem.dimension == 1:
        return solve_cone(problem, scaled)
    if not (sides := _binding(problem, scaled)):
        return scaled.z, []
    dimension, total = problem.dimension, problem.degree + problem.elevation
    # Row k: the integrals of Bernstein function k times each Legendre function.
    moments = change_of_basis("bernstein", "legendre", dimension, total).extended().T
    rows = np.vstack([_moment_matrix(block, moments) for block in squares.blocks(dimension, total)])
    A = block_diag(*[midpoints(-rows)] * len(sides))
    # q's Legendre coefficients of degree ``total``, from a point; the mass fixes its first entry.
    legendre = scaled.rows(to_arb(np.eye(len(moments), problem.size)))
    free = int(scaled.first is not None)
    B = np.vstack([sign * legendre[:, free:] for sign, _ in sides])
    p = matmul(legendre, scaled.z[:, None])[:, 0]
    one = to_arb(np.eye(1, len(p))[0]) / arb(math.factorial(dimension)).sqrt()
    cost = midpoints(np.concatenate([sign * (p - one * bound) for sign, bound in sides]))
    data = conic.DenseProgram(
        matmul(B, B.T), cost, A, np.zeros(len(A)), _cones(problem, len(sides))
    )
    y = conic.solve(data, aim=lambda x, y: GAP).x
    return np.append(scaled.z[:free], scaled.z[free:] + matmul(B.T, y[:, None])[:, 0]), []


def _binding(problem: Problem, scaled: Scaled) -> list[tuple[int, arb]]:
    """The sides that the Bernstein coefficients, which are diagonal Gram matrices, do not settle.

    They settle all if z's are within bounds. They settle a far bound, which would spoil the data's
    scale, if it is beyond those of every point that is no further from z than a feasible constant.
    """
    shape = problem.dimension, problem.degree, problem.elevation
    rows = scaled.rows(change_of_basis("legendre", "bernstein", *shape).extended())
    values = times(to_matrix(rows), scaled.z)
    if all(sign * (value - bound) >= 0 for sign, bound in scaled.sides for value in values):
        return []
    # In these units z, and the mean or the feasible constant nearest 0, are each shorter than 2.
    reach = (2 + 4) * max(map(norm, rows))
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
