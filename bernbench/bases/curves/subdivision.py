"""The least value of a polynomial on a simplex, by branch and bound on its Bernstein form."""

from math import comb

import numpy as np
from scipy import sparse

from bernbench.bases.indices import multi_indices
from bernbench.caches import cached
from bernbench.numerics.arithmetic import EPS, Floats

_MOST_PIECES = 1024


@cached(64)
def _halves(dimension: int, degree: int, far: int) -> sparse.csr_matrix:
    """Coefficients to those on both halves, stacked, when the edge from vertex 0 to ``far`` is cut.

    The halves' vertices are in Maubach's order, so cycling ``far`` from d down to 1 halves every
    length and never makes a sliver.
    """
    indices = multi_indices(dimension, degree)
    position = {alpha: k for k, alpha in enumerate(indices)}
    matrix = sparse.dok_matrix((2 * len(indices), len(indices)))
    for row, alpha in enumerate(indices):
        second = (alpha[far], *alpha[:far], *alpha[far + 1 :])
        for half, (powers, replaced, other) in enumerate(((alpha, far, 0), (second, 0, far))):
            for moved in range(powers[replaced] + 1):
                source = list(powers)
                source[replaced] -= moved
                source[other] += moved
                share = comb(powers[replaced], moved) / 2 ** powers[replaced]
                matrix[half * len(indices) + row, position[tuple(source)]] = share
    return matrix.tocsr()


def depth_below_zero(coefficients: Floats, dimension: int, degree: int) -> float:
    """max(0, −min q), as a value that q attains.

    A piece is dropped once its least coefficient shows that it holds nothing lower. Along a flat
    valley more pieces survive than can be followed, and the most promising ones are kept.
    """
    corners = [k for k, alpha in enumerate(multi_indices(dimension, degree)) if degree in alpha]
    pieces = coefficients[:, None]
    least = 0.0
    for level in range(40 * dimension):
        least = min(least, float(pieces[corners].min()))
        floors = pieces.min(axis=0)
        rounding = 4 * EPS * np.abs(pieces).max(axis=0)
        open_ = np.flatnonzero(floors < least * (1 + 1e-12) - rounding)
        if not open_.size:
            break
        kept = pieces[:, open_[np.argsort(floors[open_])[:_MOST_PIECES]]]
        both = _halves(dimension, degree, dimension - level % dimension) @ kept
        pieces = np.hstack(np.split(both, 2))
    return abs(least)
