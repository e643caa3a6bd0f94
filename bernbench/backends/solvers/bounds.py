"""Inequalities with one entry, as the bounds on variables that some solvers take apart."""

from dataclasses import dataclass, replace

import numpy as np

from bernbench.backends.solvers.records import Conic

# HiGHS reads a bound of this size as infinite, and DAQP and PIQP one of 1e30.
INFINITE_BOUND = 1e20


@dataclass(frozen=True)
class Bounded:
    """A program as lower ≤ x ≤ upper and ``rest``, which has the rows that are ``kept``.

    ``lower_row`` and ``upper_row`` give the row that each bound came from, or −1. ``scale`` is
    |a| for a row a·xⱼ ≤ b that is not kept, and 1 for one that is.
    """

    rest: Conic
    lower: np.ndarray
    upper: np.ndarray
    kept: np.ndarray
    lower_row: np.ndarray
    upper_row: np.ndarray
    scale: np.ndarray

    @property
    def has_bounds(self) -> bool:
        return not self.kept.all()

    def duals(self, of_rest: np.ndarray, of_lower: np.ndarray, of_upper: np.ndarray) -> np.ndarray:
        """y for the whole program. A bound that a tighter one made needless gets 0."""
        y = np.zeros(self.kept.size)
        y[self.kept] = of_rest
        for rows, multipliers in ((self.lower_row, of_lower), (self.upper_row, of_upper)):
            y[rows[rows >= 0]] = multipliers[rows >= 0]
        return y / self.scale

    def net_duals(self, of_rest: np.ndarray, net: np.ndarray) -> np.ndarray:
        """The same from one multiplier for each variable: its upper bound's less its lower's.

        The sign says whose it is. A variable with one bound keeps it even with the wrong sign.
        """
        on_upper = (self.lower_row < 0) | ((self.upper_row >= 0) & (net > 0))
        return self.duals(of_rest, np.where(on_upper, 0.0, -net), np.where(on_upper, net, 0.0))


def split_bounds(data: Conic) -> Bounded:
    """Take out each inequality a·xⱼ ≤ b, and keep the tightest b/a on each side of xⱼ.

    Bounds that cross stay rows, as do those that would be read as infinite. Interfaces refuse or
    drop such bounds, and whether the program is feasible is for the solver to say.
    """
    size, count = data.c.size, data.b.size
    entries = data.A.tocoo()
    stored = entries.data != 0
    row, column, a = entries.row[stored], entries.col[stored], entries.data[stored]
    is_inequality = (row >= data.zero) & (row < data.zero + data.nonneg)
    alone = is_inequality & (np.bincount(row, minlength=count)[row] == 1)
    row, column, a = row[alone], column[alone], a[alone]
    with np.errstate(over="ignore"):
        limit = data.b[row] / np.abs(a)  # Of xⱼ where a > 0, and of −xⱼ where a < 0.
    finite = np.abs(limit) < INFINITE_BOUND

    limits, sources = np.full((2, size), np.inf), np.full((2, size), -1)
    for side, chosen in enumerate((finite & (a < 0), finite & (a > 0))):
        order = np.flatnonzero(chosen)
        order = order[np.argsort(limit[order], kind="stable")]
        variables, first = np.unique(column[order], return_index=True)
        limits[side, variables], sources[side, variables] = limit[order[first]], row[order[first]]
    crossed = -limits[0] > limits[1]
    limits[:, crossed], sources[:, crossed] = np.inf, -1

    taken = finite & ~crossed[column]
    kept, scale = np.ones(count, dtype=bool), np.ones(count)
    kept[row[taken]], scale[row[taken]] = False, np.abs(a[taken])
    rest = data
    if taken.any():
        A = data.A[kept].sorted_indices()
        rest = replace(data, A=A, b=data.b[kept], nonneg=data.nonneg - int(taken.sum()))
    return Bounded(rest, 0.0 - limits[0], limits[1], kept, sources[0], sources[1], scale)
