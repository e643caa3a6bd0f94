"""Projection onto splines in the norm of weighted points, in either precision.

Each piece's points are first reduced to a few rows of their own, so the work is linear in them.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from flint import arb
from scipy import sparse
from scipy.linalg import qr, solve_triangular

from bernbench.bases.domain import Domain
from bernbench.bases.integration.least_squares import (
    WeightedPoints,
    from_gram,
    gram_matrix,
    project_points,
)
from bernbench.bases.integration.projection import Projection
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.numerics.arithmetic import (
    EPS,
    Array,
    Floats,
    frozen,
    matmul,
    midpoints,
    precision,
    to_arb,
)


def _by_piece(space: SplineSpace, given: WeightedPoints) -> list[tuple[int, WeightedPoints]]:
    """The points of each piece that has any, with that piece as their domain."""
    domain, points, values, weights = given
    edges = space.edges if domain == space.domain else space.unit_edges
    x = points[0].astype(float, copy=False)
    if (x[1:] < x[:-1]).any():
        pieces = np.searchsorted(edges[1:-1], x, side="right")
        order = np.argsort(pieces.astype(np.int16), kind="stable")
        points, values = points[:, order], values[order]
        weights = None if weights is None else weights[order]
        stops = np.cumsum(np.bincount(pieces, minlength=space.count))
    else:
        stops = np.append(np.searchsorted(x, edges[1:-1]), len(x))
    found = []
    for number, (start, stop) in enumerate(pairwise([0, *stops])):
        if stop > start:
            own, piece = slice(start, stop), Domain(((edges[number],), (edges[number + 1],)))
            shares = None if weights is None else weights[own]
            found.append((number, WeightedPoints(piece, points[:, own], values[own], shares)))
    return found


def project_on_splines(space: SplineSpace, given: WeightedPoints) -> Projection:
    """Householder QR of each piece's points, and then of all those triangles together."""
    if given.weights is not None:
        given = given._replace(weights=given.weights / given.weights.max())
    maps, pieces = space.local_maps(), _by_piece(space, given)
    with np.errstate(all="ignore"):  # A piece alone need not determine its polynomial.
        fits = [project_points(*own, space.degree) for _, own in pieces]
    shares = np.array([len(p.values) if p.weights is None else p.weights.sum() for _, p in pieces])
    roots = np.sqrt(shares / shares.sum())
    least, greatest = min(fit.least for fit in fits), max(fit.greatest for fit in fits)
    mean = float(np.clip(roots**2 @ [fit.z[0] for fit in fits], least, greatest))
    blocks = []
    for (number, _), fit, root in zip(pieces, fits, roots, strict=True):
        centred = fit.z - mean * np.eye(1, len(fit.z))[0]
        blocks.append(
            root * np.column_stack([np.asarray(fit.factor) @ maps[number].rounded()[0], centred])
        )
    table = np.vstack(blocks)
    padding = np.zeros((max(1, space.size + 1 - len(table)), space.size + 1))
    whole = qr(np.vstack([table, padding]), mode="r")[0][: space.size + 1]
    whole *= np.where(whole.diagonal() < 0, -1, 1)[:, None]
    factor, z = whole[:-1, :-1].copy(), whole[:-1, -1].copy()
    factor[0, 0], z[0] = 1.0, 0.0
    # As for one polynomial, a pivot of 0 is raised to a rounding. Smoothing takes such an R.
    np.fill_diagonal(factor, np.where(factor.diagonal() > 0, factor.diagonal(), EPS))
    fitted = solve_triangular(factor, z)
    fitted[0], z[0] = fitted[0] + mean, mean
    error = math.hypot(whole[-1, -1], *(roots * [fit.error for fit in fits]))
    found = Projection(fitted, error, 0.0, least, greatest, frozen(factor), frozen(z))
    return replace(found, by_piece=on_b_splines(space, table[:, :-1], len(fits[0].z)))


def on_b_splines(space: SplineSpace, rows: Floats, first: int) -> sparse.csr_matrix:
    """Rows on the coordinates, piece by piece, as rows on the B-spline coefficients.

    Only the ``first`` rows belong to the first piece, and B₀ lives on that alone.
    """
    rows = space.on_basis(rows, "bernstein")
    rows[first:, 0] = 0.0  # It is rounding.
    return sparse.csr_matrix(rows)


def spline_gram(space: SplineSpace, given: WeightedPoints) -> Array:
    """[V y]ᵀW[V y] for the splines' basis, in arb at the working precision."""
    gram, maps = np.full((space.size + 1, space.size + 1), arb(0)), space.local_maps()
    for number, own in _by_piece(space, given):
        piece = maps[number]
        lifted = to_arb(np.zeros((space.degree + 2, len(piece.columns) + 1)))
        lifted[:-1, :-1], lifted[-1, -1] = piece.in_basis("legendre"), arb(1)
        where = np.ix_(*[np.append(piece.columns, space.size)] * 2)
        local = matmul(lifted.T, matmul(gram_matrix(*own, space.degree), lifted))
        gram[where] = midpoints(gram[where] + local)
    return gram


def project_on_splines_extended(
    space: SplineSpace, given: WeightedPoints, bits: int
) -> Projection | None:
    """The same to ``bits``. None if the points are too close to determine the spline."""
    with precision(2 * bits):
        return from_gram(spline_gram(space, given), given.values, bits)


def starved_piece(space: SplineSpace, x: Floats) -> int | None:
    """A piece that has too few of these points to fix the spline, or None if none has.

    Each B-spline in turn needs a point of its own at which it is not 0 (Schoenberg and Whitney).
    """
    x, knots, degree = np.sort(x), space.knot_vector(space.edges), space.degree
    taken = -math.inf
    for j in range(space.size):
        start, end = knots[j], knots[j + degree + 1]
        first = np.searchsorted(x, start, side="left" if start == knots[j + degree] else "right")
        first = max(first, np.searchsorted(x, taken, side="right"))
        if first == len(x) or (x[first] >= end and j < space.size - 1):
            own = np.flatnonzero((start <= space.edges[:-1]) & (space.edges[1:] <= end))
            counts = np.diff(np.searchsorted(np.unique(x), space.edges))
            return int(own[counts[own].argmin()])
        taken = x[first]
    return None
