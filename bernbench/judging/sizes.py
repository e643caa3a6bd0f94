"""The sizes against which an answer to a Program is measured. docs/metrics.md states the rule.

Sizes come from the optimum and from the rows that bind there, never from an idle row. Zero has no
size, so the user's own 1 stands in for it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bernbench.judging.cuts import tightest_cuts
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.cone_rows import cone_numbers, row_norms
from bernbench.programs.program import Program

NEGLIGIBLE = 1e-10
"""A number below this share of those that it came from counts as 0.

A millionth of it, which is the default accuracy, is no more than their rounding.
"""
SOLVERS_TOLERANCE = 1e-8
"""Where an answer must stand in for the optimum, it is taken to be solved to this tolerance."""


class Optimal(NamedTuple):
    """An optimal point, and what its residuals and gap are known to."""

    x: Floats
    tolerance: float = 0.0

    @property
    def noise(self) -> float:
        """The share to which x is known. A gap of ε leaves an entry as far off as √ε."""
        return max(NEGLIGIBLE, math.sqrt(self.tolerance))

    def without_noise(self, program: Program) -> Floats:
        """x, with 0 for each entry that is noise beside 1, and beside x or the data."""
        data = _data_in_units_of_x(program)
        least = data[data > 0].min() if data.any() else 1.0
        level = min(max(np.abs(self.x).max(), least), 1.0)
        return np.where(np.abs(self.x) <= self.noise * level, 0.0, self.x)

    @staticmethod
    def guessed(program: Program, x: Floats) -> "Optimal":
        """An answer in place of the optimum. It is cut to the data, so that it hides no error."""
        most = _data_in_units_of_x(program).max(initial=0.0) or np.inf
        return Optimal(np.clip(np.nan_to_num(x), -most, most), SOLVERS_TOLERANCE)


def variable_sizes(program: Program, x: Floats, optimal: Optimal) -> Floats:
    """The smaller of |xⱼ| and |x*ⱼ|, but at least the unit, which is the typical size up to 1.

    The smaller, because either may be one of many optima and needlessly large.
    """
    units = np.minimum(typical_sizes(program, optimal), 1.0)
    return np.maximum(np.fmin(np.abs(x), np.abs(optimal.x)), units)


def row_sizes(program: Program, sizes: Floats) -> Floats:
    """|bᵢ| + Σ|Aᵢⱼ|·sizeⱼ."""
    return np.abs(program.b) + abs(program.A) @ sizes


def objective_terms(program: Program, x: Floats) -> Floats:
    """For each variable, the sum of the magnitudes of the objective's terms in it."""
    x = np.abs(x)
    curved = 0.0 if program.P is None else abs(program.P) @ x / 2
    return (np.abs(program.c) + curved) * x


def objective_size(
    program: Program, sizes: Floats, optimum: float, terms: float, doubt: float
) -> float:
    """|optimum|, or the objective's largest term at ``sizes`` where the optimum counts as 0.

    ``optimum`` is without the objective's constant. It is known to within ``doubt``, and is what
    is left of ``terms`` after they cancel.
    """
    if abs(optimum) > max(NEGLIGIBLE * terms, doubt):
        return abs(optimum)
    return float(max(objective_terms(program, sizes).max(), abs(optimum))) or 1.0


def typical_sizes(program: Program, optimal: Optimal) -> Floats:
    """For each variable, the median of the nonzero |x*ⱼ| in its block.

    A block is a set of variables that binding rows or P link together. One whose data fix no
    nonzero x*ⱼ takes the smallest median of the others.
    """
    of_rows, of_costs = np.split(_data_in_units_of_x(program), [program.b.size])
    binds, x = binding_rows(program, optimal), np.abs(optimal.without_noise(program))
    block, block_of_rows = _blocks(program, binds)
    count = max(block.max(), block_of_rows.max(initial=0)) + 1
    constants = _largest_in_each(
        np.append(block_of_rows, block), np.append(of_rows * binds, of_costs), count
    )
    level = np.maximum(constants, _largest_in_each(block, x, count))
    is_nonzero = x > optimal.noise * level[block]
    is_fixed = is_nonzero & (constants[block] > 0)
    if not is_fixed.any():
        (median,) = _medians(0 * block[is_nonzero], x[is_nonzero], 1)
        return np.full(x.size, median if is_nonzero.any() else 1.0)
    medians = _medians(block[is_fixed], x[is_fixed], count)
    return np.where(np.isinf(medians), medians.min(), medians)[block]


def _data_in_units_of_x(program: Program) -> Floats:
    """|bᵢ|/‖Aᵢ‖∞ for each row, with a cone's rows as one, and then |cⱼ|/Pⱼⱼ. 0 where undefined."""
    curvature = np.zeros(program.c.size) if program.P is None else np.abs(program.P.diagonal())
    top, bottom = np.abs(np.append(program.b, program.c)), np.append(row_norms(program), curvature)
    return np.divide(top, bottom, out=np.zeros(top.size), where=bottom > 0)


def binding_rows(program: Program, optimal: Optimal) -> NDArray[np.bool_]:
    """Whether each row's cone has no slack at the optimum. An equality never has."""
    x = optimal.without_noise(program)
    slack = np.nan_to_num(program.b - program.A @ x)
    cuts = tightest_cuts(program.cones, slack)
    binds = cuts @ slack <= optimal.noise * (abs(cuts) @ row_sizes(program, np.abs(x)))
    return binds[cone_numbers(program.cones)]


def _blocks(program: Program, binds: NDArray[np.bool_]) -> tuple[NDArray[np.intp], ...]:
    """The number of each variable's block, and of each row's."""
    size = program.c.size
    node = size + cone_numbers(program.cones)  # A cone's rows are one node.
    rows, columns = program.A.nonzero()
    edges = np.array([columns, node[rows]])[:, binds[rows]]
    if program.P is not None:
        edges = np.hstack([edges, program.P.nonzero()])
    graph = sparse.coo_matrix((np.ones(edges.shape[1]), tuple(edges)), (size + node.size,) * 2)
    labels = connected_components(graph, directed=False)[1]
    return labels[:size], labels[node]


def _largest_in_each(groups: NDArray[np.intp], values: Floats, count: int) -> Floats:
    largest = np.zeros(count)
    np.maximum.at(largest, groups, values)
    return largest


def _medians(groups: NDArray[np.intp], values: Floats, count: int) -> Floats:
    """The median in each group, the upper one of two; infinite for a group with no values."""
    ordered, counts = values[np.lexsort((values, groups))], np.bincount(groups, minlength=count)
    medians = np.full(count, np.inf)
    medians[counts > 0] = ordered[(np.cumsum(counts) - counts + counts // 2)[counts > 0]]
    return medians
