"""What a pair (x, y) proves about a Program, checked from scratch on the data as given.

For a convex objective f and any y in the dual cone, let s = b − Ax, let r be a change that puts s
in the cone, and let d = Px + c + Aᵀy. Then an optimum (x*, y*) has

    −|r|ᵀ|y*|  ≤  f(x) − f(x*)  ≤  sᵀy + |d|ᵀ|x − x*|.

So small residuals alone prove nothing: they count times the size of x and y. The bound takes
the largest residual times the sum of all of x or y, so that it holds for any optimum of that size.
"""

from typing import NamedTuple

import numpy as np
from flint import ctx
from scipy import sparse

from bernbench.judging.programs.reference.optimum import REQUIRED, ROUNDING, Optimum
from bernbench.judging.programs.reference.sizes import row_sizes, without_noise
from bernbench.judging.programs.reference.sparse.exact import row_sums
from bernbench.judging.programs.reference.sparse.scaling import Balanced
from bernbench.numerics.arithmetic import Array, Floats
from bernbench.programs.program import Program

COARSEST = 1e-6
"""With curved cones, a pair that is no nearer the optimum than this is no result."""
_OWN_ROUNDING = 1e-9
"""No row, and not the objective, may change by more than this share of its own size."""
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

    def is_half_of(self, earlier: "ErrorBound") -> bool:
        """As a share or in itself, since the objective may be growing or falling as fast."""
        return self.total * min(self.size / earlier.size, 1.0) < earlier.total / 2

    def is_within(self, tolerance: float) -> bool:
        return self.total <= tolerance and self.sees_all


def error_bound(
    data: Balanced, v: Floats, dual: float, primal: float, gap: float, objective: float
) -> ErrorBound:
    """The bound for the largest residuals and the gap at v = (x, y), all in balanced units."""
    size = abs(objective)
    if data.cones.curved:  # With fewer digits to spare, a large offset must not take them.
        size = min(size, abs(objective - data.offset))
    size = max(size, _LEAST_OBJECTIVE)
    least = np.abs(data.constant[data.constant != 0]).min(initial=1.0)
    of_x, of_y = (1 + np.abs(v[part]).sum() for part in (data.x, data.y))
    sees_all = bool(max(dual, primal) <= _RESOLUTION * least)
    return ErrorBound(dual * of_x / size, primal * of_y / size, gap / size, size, sees_all)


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

    per_column, per_row = (data.units[part] * data.weight for part in (data.x, data.y))
    residuals = (dual * per_column).max(), (broken * per_row).max(initial=0.0)
    value = float(objective + program.offset) * data.weight
    bound = error_bound(data, v / data.units, *residuals, products.sum(), value)
    found = Optimum(x, y, objective, REQUIRED, ctx.prec, bound.total * bound.size / data.weight)
    if bound.is_within(REQUIRED):
        return found
    own_sizes = row_sizes(program, without_noise(program, v[data.x]))
    if cones.curved:
        own_sizes[zero:] = np.repeat(cones.sums(own_sizes[zero:]), cones.sizes)
        if bound.share <= COARSEST and (broken <= COARSEST * own_sizes).all():
            digits = np.floor(-np.log10(max(bound.share, REQUIRED)))
            return found._replace(tolerance=float(f"1e-{digits:.0f}"))
        return None

    if not bound.total * bound.size <= _OWN_ROUNDING * max(bound.size, 1.0):
        return None  # Far enough out along a ray, any residual is a rounding of the data.
    # The pair is exact where c is changed by the dual residual, and b so as to mend each broken
    # row and to close each open product sᵢyᵢ.
    is_open = np.append(
        np.zeros(zero, dtype=bool), products > REQUIRED * bound.size / max(y.size, 1)
    )
    change_of_b = np.where(is_open, slack.astype(float), broken)
    backward = _backward_error(program, data, v, dual, change_of_b, own_sizes)
    if backward <= ROUNDING and (change_of_b <= _OWN_ROUNDING * own_sizes).all():
        return found._replace(backward_error=backward)
    return None


def _backward_error(
    program: Program, data: Balanced, v: Floats, of_c: Floats, of_b: Floats, own_sizes: Floats
) -> float:
    """The largest change of an entry of c or b, as a share of what its column or row can sum to."""
    reach = data.units.copy()
    for part in (data.x, data.y):
        reach[part] *= np.abs(v[part] / data.units[part]).max(initial=0.0)
    columns = np.abs(program.c) + abs(program.A.T) @ reach[data.y]
    if program.P is not None:
        columns += abs(program.P) @ reach[data.x]
    rows = np.maximum(abs(program.A) @ reach[data.x], own_sizes)
    changes, sizes = np.append(of_c, of_b), np.append(columns, rows)
    # A column with no entry has no residual either.
    return float((changes[changes > 0] / sizes[changes > 0]).max(initial=0.0))


def _product(matrix: sparse.spmatrix, vector: Array) -> Array:
    rows = sparse.csr_matrix(matrix)
    return row_sums(rows, vector[rows.indices] * rows.data.astype(object))
