"""Puts the equalities into the limits' rows, in twice float64's precision.

An equality can be nearly a combination of active rows: q(½) is 2⁻ᵐ of its first Bernstein
coefficient, plus the others. Rounding either to float64 would then move the optimum by 2ᵐε.
"""

from typing import NamedTuple

import numpy as np
from flint import arb

from bernbench.backends.kkt.standard import Standard
from bernbench.bases.local_maps import map_bits, split
from bernbench.bases.space import Space
from bernbench.caches import cached
from bernbench.formulations.equalities import Given
from bernbench.numerics.arithmetic import Array, inverse_of, matmul, precision, to_arb
from bernbench.numerics.compensated import Pair, add, scale


class _Pivots(NamedTuple):
    """w[pivots] = (at_zero − centre · per_centre)/unit − coupling · w[free]. Both are in arb."""

    coupling: Pair
    at_zero: Array
    per_centre: Array


def exact_bounds(standard: Standard) -> Pair:
    """Each limit's bound in the solver's units, and its rounding error."""
    with precision(map_bits(0)):
        centre = arb(standard.centre)
        apart = [arb(limit.bound) - limit.level * centre for limit in standard.asked.limits]
        high, low = split(np.array(apart)[:, None] / standard.unit)
    return high[:, 0], low[:, 0]


def substituted(standard: Standard, rows: Pair, bounds: Pair) -> tuple[Pair, Pair]:
    """The slacks rows · w − bounds as Gu + h, in the entries u of w that the equalities leave free.

    Returns:
        G and h.
    """
    asked, elimination = standard.asked, standard.elimination
    on_free = rows[0][:, elimination.free], rows[1][:, elimination.free]
    slacks = -bounds[0], -bounds[1]
    if not elimination.pivots:
        return on_free, slacks
    given = tuple(equality for equality in asked.equalities if isinstance(equality, Given))
    mean = tuple(standard.equations[0][0].tolist()) if asked.keeps_mean else None
    found = _solved(asked.space, mean, given, tuple(elimination.pivots))
    with precision(map_bits(asked.space.degree)):
        values = split(
            (found.at_zero - found.per_centre * standard.centre)[:, None] / standard.unit
        )
    for number, pivot in enumerate(elimination.pivots):
        column = rows[0][:, pivot], rows[1][:, pivot]
        slacks = add(slacks, _product(column, (values[0][number], values[1][number])))
        if (high := found.coupling[0][number]).any():
            across = column[0][:, None], column[1][:, None]
            on_free = add(on_free, _product(across, (-high, -found.coupling[1][number])))
    return on_free, slacks


def _product(a: Pair, b: Pair) -> Pair:
    high, low = scale(a, b[0])
    return high, low + a[0] * b[1]


@cached(32)
def _solved(
    space: Space, mean: tuple[float, ...] | None, given: tuple[Given, ...], pivots: tuple[int, ...]
) -> _Pivots:
    """``mean`` is the row of an equality that the centre already meets."""
    with precision(map_bits(space.degree)):
        one = space.constant(1)
        blocks = [np.column_stack([e.rows, e.values, e.rows[:, 0] * one[0]]) for e in given]
        if mean is not None:
            blocks.insert(0, to_arb(np.array([[*mean, 0.0, 0.0]])))
        system = np.vstack(blocks)
        system[:, :-2] *= space.exact_coordinate_sizes()
        solved = matmul(inverse_of(system[:, pivots]), np.delete(system, pivots, axis=1))
        return _Pivots(split(solved[:, :-2]), solved[:, -2], solved[:, -1])
