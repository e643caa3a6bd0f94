"""The optimality conditions of the sos constraint, recomputed from a solver's certificate."""

import numpy as np

from bernbench.backends.kkt.solution import Certificate, Square
from bernbench.bases import legendre
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.bases.indices import control_points
from bernbench.formulations import squares
from bernbench.formulations.description import Description
from bernbench.numerics.arithmetic import Floats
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
    blocks, mode = squares.blocks(dimension, total), asked.space.constant_mode
    if len(certificate.moments) != len(asked.limits):
        return pull, np.inf, np.inf, np.inf
    for number, (limit, y) in enumerate(zip(asked.limits, certificate.moments, strict=True)):
        sign, bound = limit.sign, limit.bound
        terms = certificate.squares[number * len(blocks) : (number + 1) * len(blocks)]
        form = np.eye(len(c)) if limit.form is None else limit.form.rounded()[0] / mode
        slack = sign * (table[:, : len(form)] @ form @ c - bound)
        scale = max(size, -sign * bound)  # The squares of a far bound are as large as it is.
        summed = sum(_values(square, points, table, scale) for square in terms)
        unmatched = max(unmatched, np.abs(slack / scale - summed).max())
        matrices = [square.gram / scale for square in terms]
        # Where the slack is held at 0, y is positive only on the squares that vanish there.
        for block in () if limit.zeros else blocks:
            moments = y / size @ squares.legendre_products(block) * triangle(block.order)[2]
            matrices.append(smat(moments, block.order))
        indefinite = max(indefinite, *(-np.linalg.eigvalsh(matrix)[0] for matrix in matrices))
        pull += sign * y[: len(form)] @ form
        gap += abs(y[: len(form)] / size @ form @ (c / size) - y[0] / size * bound / size / mode)
    return pull, float(unmatched), float(indefinite), float(gap)


def _values(square: Square, points: Floats, table: Floats, scale: float) -> Floats:
    barycentric = np.vstack([1 - points.sum(axis=0), points])
    v = table[:, : len(square.gram)]
    weight = np.prod(barycentric.T ** np.array(square.exponent), axis=1)
    return weight * ((v @ (square.gram / scale)) * v).sum(axis=1)
