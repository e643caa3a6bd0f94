"""Cut the unit simplex where a function is known to have kinks or jumps.

A crease is the zero set of a switching function, such as the argument of ``abs``. On each piece
between creases the function is smooth, and a Gauss rule converges fast.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from bernbench.bases.domain import Domain
from bernbench.bases.integration.clipping import clip
from bernbench.numerics.arithmetic import Arithmetic, Array, Floats

Switch = Callable[[Array], Array]
"""Takes unit-simplex points (d, ...) to values (...)."""

_MOST_PIECES = 128
_SEARCH_CELLS = 256


def panel_edges(
    switches: Sequence[Switch], start: Floats, hints: Floats, arithmetic: Arithmetic
) -> Array:
    """The edges ``start`` of [0, 1], and each sign change that a grid with ``hints`` reveals."""
    edges = list(arithmetic.array(start))
    search = arithmetic.array(np.union1d(np.linspace(0, 1, _SEARCH_CELLS + 1), hints))
    for switch in switches:
        grid = _distinct([*edges, *search], 0.0)
        signs = np.sign(switch(grid[None]).astype(float))
        cells = np.flatnonzero(signs[:-1] * signs[1:] < 0)
        isolated = (signs[1:-1] == 0) & ((signs[:-2] != 0) | (signs[2:] != 0))
        edges.extend(grid[1:-1][isolated])
        low, high = grid[cells], grid[cells + 1]
        for _ in range(round(-np.log2(arithmetic.eps)) if cells.size else 0):
            middle = (low + high) / 2
            before = np.sign(switch(middle[None]).astype(float)) == signs[cells]
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        edges.extend(high)
    return _distinct(edges, 2 * arithmetic.eps)


def _distinct(points: list, apart: float) -> Array:
    ordered = sorted(points, key=lambda point: point.mid())
    return np.array([ordered[0], *(b for a, b in pairwise(ordered) if float(b - a) > apart)])


def cut_simplex(dimension: int, switches: Sequence[Switch], arithmetic: Arithmetic) -> list[Array]:
    """Sub-simplices, as vertex arrays (d+1, d), that no switch changes sign on.

    Each switch must be affine on the pieces that the switches before it leave. Cutting stops
    before the number of pieces gets out of hand.
    """
    pieces = arithmetic.array(Domain.unit(dimension).vertices)[None]
    for switch in switches:
        heights = np.array([switch(piece.T) for piece in pieces])
        rough = heights.astype(float)
        noise = 64 * arithmetic.eps * np.abs(rough).max()
        is_cut = (rough.max(axis=1) > noise) & (rough.min(axis=1) < -noise)
        if not is_cut.any():
            continue
        above, _ = clip(pieces[is_cut], heights[is_cut], noise)
        below, _ = clip(pieces[is_cut], -heights[is_cut], noise)
        finer = np.concatenate([pieces[~is_cut], above, below])
        if len(finer) > _MOST_PIECES:
            break
        pieces = finer
    return list(pieces)
