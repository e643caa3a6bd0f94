"""Weights that show linear inequalities to contradict each other (Farkas's lemma).

A linear program finds them in float64. Further ones, each on the magnified residual of the last,
take them to extended precision. On sparse rows that is far quicker than an active-set method in
extended precision, but it finds nothing where the rows are too ill-conditioned for float64.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from flint import arb
from scipy import sparse
from scipy.optimize import linprog

from bernbench.numerics.arithmetic import Array, Floats, midpoints, norm, to_arb
from bernbench.numerics.time_limit import check_time, time_left

_LEAST_GAIN = 1e-3
"""A correction that leaves more than this share of the residual is not converging."""
_FAR = 1e9
"""A weight that is this many times the residual is too far from 0 for a correction to reach it."""


def contradiction(
    rows: Floats, needed: Floats, equalities: int, exact_row: Callable[[int], Array], error: float
) -> dict[int, arb] | None:
    """Weights w with w · rows = 0 and w · needed > 0, so that no x has rows · x ≥ needed.

    Args:
        rows: In float64. Each is a row of ``exact_row``, rounded.
        needed: Their right sides. The caller should check w · needed in its own precision.
        equalities: This many of the last rows are equalities. Only their weights may be negative.
        exact_row: Gives the row of this number in arb.
        error: The share of its terms by which w · rows may miss 0.

    Returns:
        The weights that are not 0, by the numbers of their rows. None if none were found.
    """
    if not (unit := needed.max()) > 0:
        return None
    # Columns and then rows are scaled to be of order 1. A last equation makes w · needed = unit.
    sizes = np.abs(rows).max(axis=0, initial=0.0)
    sizes = np.maximum(sizes, error * sizes.max() or 1.0)
    scaled = np.column_stack([rows / sizes, needed / unit])
    lengths = np.maximum(np.abs(scaled).max(axis=1), np.finfo(float).tiny)
    system = sparse.csc_matrix(scaled.T / lengths)
    is_signed = np.arange(len(rows)) < len(rows) - equalities

    @cache
    def entries(number: int) -> tuple[Array, Array]:
        row = exact_row(number)
        columns = np.flatnonzero(row.astype(float))
        return columns, row[columns]

    weights, wanted = to_arb(np.zeros(len(rows))), np.eye(1, len(sizes) + 1, len(sizes))[0]
    magnitude = 1.0
    while True:
        room = np.where(is_signed, weights.astype(float) * lengths / magnitude, np.inf)
        if (change := _correction(system, wanted, room)) is None:
            return None
        weights = midpoints(weights + change * magnitude / lengths)
        weights[is_signed & (weights.astype(float) < 0)] = arb(0)
        used, total = np.flatnonzero(weights.astype(float)).tolist(), to_arb(np.zeros(len(sizes)))
        for number in used:
            columns, values = entries(number)
            total[columns] += values * weights[number]
        if norm(total) <= error * (np.abs(weights.astype(float)) @ np.linalg.norm(rows, axis=1)):
            return {number: weights[number] for number in used}
        residual = np.append(total.astype(float) / sizes, 0.0)
        if norm(residual) > _LEAST_GAIN * magnitude:
            return None
        magnitude = norm(residual)
        wanted = -residual / magnitude


def _correction(system: sparse.csc_matrix, wanted: Floats, room: Floats) -> Floats | None:
    """A d ≥ −room with system · d = wanted, which adds little to the weights that are near 0."""
    is_near = room < _FAR
    bounds = np.column_stack([np.where(is_near, -room, -np.inf), np.full(len(room), np.inf)])
    options = {"time_limit": max(time_left(), 0.0)}
    found = linprog(is_near.astype(float), A_eq=system, b_eq=wanted, bounds=bounds, options=options)
    check_time()
    return found.x if found.success else None
