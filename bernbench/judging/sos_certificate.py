"""The optimality conditions of the sos constraint, recomputed from a solver's certificate."""

import numpy as np

from bernbench.backends.kkt.solution import Certificate, Square
from bernbench.bases import legendre
from bernbench.bases.arithmetic import Floats
from bernbench.bases.indices import control_points
from bernbench.bases.polynomial import Polynomial
from bernbench.formulations import squares
from bernbench.formulations.description import Description
from bernbench.programs.program import smat, triangle


def misses(
    asked: Description, polynomial: Polynomial, certificate: Certificate, size: float
) -> tuple[Floats, float, float, float]:
    """Σ sign · y in q's modes; and how far from holding, relative to ``size``, these three are.

    - sign · (q − bound) is the sum of its squares, at as many points as determine a polynomial.
    - The Gram matrices, and each y's moment matrices, are positive semidefinite.
    - Each y is orthogonal to q − bound.
    """
    dimension, total = asked.space.dimension, asked.space.elevated_degree
    c, points = polynomial.extended("legendre").astype(float), control_points(dimension, total)
    table = legendre.vandermonde(total, points)
    pull, unmatched, indefinite, gap = np.zeros(len(c)), 0.0, 0.0, 0.0
    if len(certificate.moments) != len(asked.sides):
        return pull, np.inf, np.inf, np.inf
    for (sign, bound), y in zip(asked.sides, certificate.moments, strict=True):
        terms = [square for square in certificate.squares if square.sign == sign]
        slack = sign * (table[:, : len(c)] @ c - bound)
        scale = max(size, -sign * bound)  # The squares of a far bound are as large as it is.
        summed = sum(_values(square, points, table, scale) for square in terms)
        unmatched = max(unmatched, np.abs(slack / scale - summed).max())
        matrices = [square.gram / scale for square in terms]
        for block in squares.blocks(dimension, total):
            moments = y / size @ squares.legendre_products(block) * triangle(block.order)[2]
            matrices.append(smat(moments, block.order))
        indefinite = max(indefinite, *(-np.linalg.eigvalsh(matrix)[0] for matrix in matrices))
        pull += sign * y[: len(c)]
        gap += abs(
            y[: len(c)] / size @ (c / size) - y[0] / size * bound / size / asked.space.constant_mode
        )
    return pull, float(unmatched), float(indefinite), float(gap)


def _values(square: Square, points: Floats, table: Floats, scale: float) -> Floats:
    barycentric = np.vstack([1 - points.sum(axis=0), points])
    v = table[:, : len(square.gram)]
    weight = np.prod(barycentric.T ** np.array(square.exponent), axis=1)
    return weight * ((v @ (square.gram / scale)) * v).sum(axis=1)
