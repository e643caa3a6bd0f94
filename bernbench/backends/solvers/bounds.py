"""Inequalities with one entry, as the bounds on variables that some solvers take apart."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bernbench.backends.solvers.records import Conic, Reply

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

    def restore(self, reply: Reply) -> Reply:
        """An answer to ``rest`` within the bounds, with a dual for every row of the program.

        A bound that a tighter one made needless gets 0. A variable's only bound gets all of its
        multiplier, even if that has the wrong sign.
        """
        if reply.y is None or not self.has_bounds:
            return reply
        of_lower, of_upper = reply.on_bounds
        has_lower, has_upper = self.lower_row >= 0, self.upper_row >= 0
        y = np.zeros(self.kept.size)
        y[self.kept] = reply.y
        y[self.lower_row[has_lower]] = np.where(has_upper, of_lower, of_lower - of_upper)[has_lower]
        y[self.upper_row[has_upper]] = np.where(has_lower, of_upper, of_upper - of_lower)[has_upper]
        return replace(reply, y=y / self.scale)


def by_sign(net: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper bounds' multipliers, from the upper's less the lower's."""
    return np.maximum(-net, 0.0), np.maximum(net, 0.0)


def split_bounds(data: Conic, wanted: bool = True) -> Bounded:
    """Take out each inequality a·xⱼ ≤ b, and keep the tightest b/a on each side of xⱼ.

    Bounds that cross stay rows, as do those that would be read as infinite. Interfaces refuse or
    drop such bounds, and whether the program is feasible is for the solver to say. Unless bounds
    are ``wanted``, every row stays.
    """
    size, count = data.c.size, data.b.size
    if not wanted:
        free, nowhere = np.full(size, np.inf), np.full(size, -1)
        return Bounded(data, -free, free, np.ones(count, bool), nowhere, nowhere, np.ones(count))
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


def with_unit_bounds(data: Conic) -> tuple[Conic, np.ndarray]:
    """The program as a solver that takes bounds tests it, and what each row was divided by."""
    scale = split_bounds(data).scale
    if (scale == 1).all():
        return data, scale
    A = sparse.csc_matrix(data.A, copy=True)
    A.data /= scale[A.indices]
    return replace(data, A=A, b=data.b / scale), scale
