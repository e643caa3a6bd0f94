"""What a pair (x, y) proves about a Program, checked from scratch on the data as given.

For a convex objective f and any y in the dual cone, let s = b − Ax, let r be a change that puts s
in the cone, and let d = Px + c + Aᵀy. Then an optimum (x*, y*) has

    −|r|ᵀ|y*|  ≤  f(x) − f(x*)  ≤  sᵀy + |d|ᵀ|x − x*|.

So small residuals alone prove nothing: they count times the size of x and y. The bound takes
the largest residual times the sum of all of x or y, so that it holds for any optimum of that size.
With curved cones there are fewer digits to spare, and each residual counts times its own entry of
x or y plus their mean.
"""

from typing import NamedTuple

import numpy as np
from flint import ctx
from scipy import sparse

from bernbench.judging.programs.reference.optimum import REQUIRED, ROUNDING, Optimum
from bernbench.judging.programs.reference.sizes import own_sizes
from bernbench.judging.programs.reference.sparse.exact import BITS, row_sums
from bernbench.judging.programs.reference.sparse.scaling import Balanced
from bernbench.numerics.arithmetic import Array, Floats, precision
from bernbench.programs.program import Program

AMPLE = 1e-11
"""An error of this share is enough to judge by."""
COARSEST = 1e-6
"""A pair with a larger error than this share, or a larger backward error, is no result."""
_FAR_ALONG_A_RAY = 1e-9
"""Far enough out, any residual is a rounding of the data. The error is then above this share."""
_CONTACT = 8.0
"""With curved cones, a residual counts up to this many times where x or y is large.

Where cones touch to the order k there is no y*, and y grows. A residual then moves the optimum as
its k-th root, which is k times what y predicts.
"""
_LEAST_OBJECTIVE = 1e-10
"""An objective below this, in balanced units, has its error measured against this instead."""
_RESOLUTION = 1e-8
"""Residuals must be this share of the least entry of b or c, or that entry would go unseen."""


class ErrorBound(NamedTuple):
    """The three parts of the bound on the objective's error, as shares of ``size``.

    ``sees_all`` says that the residuals are small beside every entry of b and c.
    """

    dual: float
    primal: float
    gap: float
    size: float
    sees_all: bool

    @property
    def total(self) -> float:
        return self.dual + self.primal + self.gap

    @property
    def share(self) -> float:
        """The total as a share of the objective, or of its balanced unit if that is larger."""
        return self.total * min(self.size, 1.0)

    @property
    def is_ample(self) -> bool:
        """Beside the objective; or, as that may be 0, no more than a rounding of its unit."""
        return self.total <= AMPLE or self.share <= ROUNDING

    @property
    def is_of_zero(self) -> bool:
        """Whether the objective cannot be told from 0."""
        return self.total >= 1 or self.size == _LEAST_OBJECTIVE

    def is_half_of(self, earlier: "ErrorBound") -> bool:
        """As a share or in itself, since the objective may be growing or falling as fast."""
        return self.total * min(self.size / earlier.size, 1.0) < earlier.total / 2

    def is_within(self, tolerance: float) -> bool:
        return self.total <= tolerance and self.sees_all


def error_bound(
    data: Balanced, v: Floats, residual: Floats, gap: float, objective: float
) -> ErrorBound:
    """The bound for the residuals and the gap at v = (x, y), all in balanced units."""
    size, v, residual = abs(objective), np.abs(v), np.abs(residual)
    if data.cones.curved:  # With fewer digits to spare, a large offset must not take them.
        size = min(size, abs(objective - data.offset))
    size = max(size, _LEAST_OBJECTIVE)

    def effect(part: slice) -> float:
        whole = 1 + v[part].sum()
        if data.cones.curved:
            contact = np.clip(v[part].max(), 1.0, _CONTACT)
            return float(contact * residual[part] @ (v[part] + whole / v[part].size) / size)
        return residual[part].max(initial=0.0) * whole / size

    least = np.abs(data.constant[data.constant != 0]).min(initial=1.0)
    sees_all = bool(residual.max() <= _RESOLUTION * least)
    return ErrorBound(effect(data.x), effect(data.y), gap / size, size, sees_all)


def check(program: Program, data: Balanced, x: Array, y: Array) -> Optimum | None:
    """None unless (x, y) solves the Program to REQUIRED, or one within rounding of it.

    With curved cones fewer digits will do, and the result's ``tolerance`` says how many it has.

    ``data`` gives only the units in which residuals are compared. P must be known to be convex.
    """
    curved = np.zeros(x.size) if program.P is None else _product(program.P, x)
    objective = (curved * x).sum() / 2 + (x * program.c).sum()
    dual = np.abs((curved + _product(program.A.T, y) + program.c).astype(float))
    slack = program.b.astype(object) - _product(program.A, x)
    v, cones, zero = np.concatenate([x, y]).astype(float), data.cones, program.cones.zero
    if not (np.isfinite(v).all() and cones.contains(y[zero:], dual=True)):
        return None
    outside = np.repeat(cones.distances(slack[zero:]), cones.sizes)
    broken = np.append(np.abs(slack[:zero].astype(float)), outside)
    products = np.maximum(cones.sums(slack[zero:] * y[zero:]).astype(float), 0.0) * data.weight

    per_unit = data.units * data.weight
    value = float(objective + program.offset) * data.weight
    bound = error_bound(
        data, v / data.units, np.append(dual, broken) * per_unit, products.sum(), value
    )
    found = Optimum(x, y, objective, REQUIRED, ctx.prec, bound.total * bound.size / data.weight)
    if bound.is_within(REQUIRED):
        return found
    if cones.curved:
        if not bound.share <= COARSEST:
            return None
        digits = np.floor(-np.log10(max(bound.share, REQUIRED)))
        return found._replace(tolerance=float(f"1e-{digits:.0f}"))

    if not bound.share <= _FAR_ALONG_A_RAY:
        return None
    # The pair is exact where c is changed by the dual residual, and b so as to mend each broken
    # row and to close each open product sᵢyᵢ.
    is_open = zero + np.flatnonzero(products > REQUIRED * bound.size / max(y.size, 1))
    broken[is_open] = slack[is_open].astype(float)
    changes = np.append(dual, broken) * per_unit
    backward = _backward_error(data, v / data.units, changes)
    return found._replace(backward_error=backward) if backward <= COARSEST else None


def residuals(program: Program, x: Array, y: Array) -> Floats:
    """A QP's −(Px + c + Aᵀy), and then by how much Ax exceeds b where that breaks a row."""
    with precision(BITS):
        curved = 0 if program.P is None else _product(program.P, x)
        dual = -(curved + _product(program.A.T, y) + program.c).astype(float)
        excess = (_product(program.A, x) - program.b).astype(float)
    excess[program.cones.zero :].clip(min=0.0, out=excess[program.cones.zero :])
    return np.append(dual, excess)


def _backward_error(data: Balanced, v: Floats, changes: Floats) -> float:
    """The largest change of an entry of c or b, as a share of the own size of its column or row.

    It is infinite unless each change is a rounding of what that column or row can sum to. The
    method spreads a residual evenly, so a small row may move by a larger share than that.
    """
    matrix, constant, x, y = data.matrix, data.constant, data.x, data.y
    sizes = np.append(
        own_sizes(matrix[x], constant[x], v), own_sizes(matrix[y, x], constant[y], v[x])
    )
    reach = np.empty(v.size)
    for part in (x, y):
        reach[part] = np.abs(v[part]).max(initial=0.0)
    is_changed = changes > REQUIRED * np.maximum(sizes, 1.0)
    if (changes > ROUNDING * np.maximum(abs(matrix) @ reach, sizes))[is_changed].any():
        return np.inf
    return float((changes[is_changed] / sizes[is_changed]).max(initial=REQUIRED))


def _product(matrix: sparse.spmatrix, vector: Array) -> Array:
    rows = sparse.csr_matrix(matrix)
    return row_sums(rows, vector[rows.indices] * rows.data.astype(object))
