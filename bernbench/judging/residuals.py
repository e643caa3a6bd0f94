"""The optimality conditions, recomputed from the numbers that a solver returned."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bernbench.backends.contract import RawSolution, Status
from bernbench.backends.solvers.records import Conic
from bernbench.backends.solvers.traits import Stop, largest
from bernbench.judging.cuts import outside, tightest_cuts
from bernbench.numerics.arithmetic import EPS, Floats
from bernbench.numerics.compensated import two_product
from bernbench.programs.cone_rows import cone_lengths, per_cone

INVISIBLE = 16 * EPS
"""A float64 solver cannot see a residual below this share of the sum of its terms' sizes.

It rounds in scaling the data, in summing the terms, and in scaling its answer back.
"""


@dataclass(frozen=True)
class Residuals:
    """Relative residuals in the maximum norm; NaN where the vectors to compute one are missing.

    They are measured alike for every solver, whatever its own stopping rule.

    Attributes:
        primal: How far b − Ax is from the cones, each row against its own size.
        dual: Px + c + Aᵀy.
        cone: How far b − Ax and y are outside the inequality cones.
        gap: Between the primal and dual objectives; without y, above the true optimal objective.
    """

    primal: float = math.nan
    dual: float = math.nan
    cone: float = math.nan
    gap: float = math.nan

    @property
    def worst(self) -> float:
        """The largest of those that are known."""
        return float(np.fmax.reduce([self.primal, self.dual, self.cone, self.gap]))


class Errors(NamedTuple):
    """Absolute residuals, NaN where unknown and infinite where they overflow.

    ``rows`` has one for each row of Ax + s = b; the rows of one cone share theirs.
    ``signs`` is how far y is outside the dual cones.
    """

    rows: Floats
    dual: float
    signs: float
    gap: float


class Measured(NamedTuple):
    """A point's residuals on a program: as they are, and less what rounding can account for."""

    data: Conic
    stop: Stop
    errors: Errors
    beyond_rounding: Errors

    def scales(self, unit: float) -> Errors:
        """What each residual is relative to. ``unit`` is a typical size of a row at the optimum.

        No row takes its scale from another row or from x, so that neither can hide its error. A
        cone takes that of the direction in which it is violated. The other residuals take every
        term that any known solver scales them by.
        """
        at = self.stop
        with np.errstate(all="ignore"):
            cuts = tightest_cuts(self.data, np.nan_to_num(at.s))
            sides = np.maximum(abs(cuts @ at.b), abs(cuts @ at.ax))
            return Errors(
                max(unit, 1) + np.repeat(sides, cone_lengths(self.data)),
                1 + largest(at.px, at.c, at.aty, at.x, at.y),
                1 + largest(at.y),
                1 + largest(at.gap_terms),
            )

    def relative(self, unit: float = 1.0) -> Residuals:
        """The residuals over their ``scales``."""
        rows, dual, signs, gap = map(ratio, self.errors, self.scales(unit))
        cone = np.fmax(largest(rows[self.data.zero :]), signs)
        return Residuals(largest(rows), float(dual), float(cone), float(gap))


def ratio(error: Any, scale: Any) -> Floats:
    """``error / scale``, where no error is 0 and an overflow is infinite, whatever the scale."""
    with np.errstate(all="ignore"):
        return np.where((error == 0) | np.isinf(error), error, np.divide(error, scale))


def measure(data: Conic, raw: RawSolution, optimum: float | None = None) -> Measured:
    """The residuals of ``raw``'s x and y. ``optimum`` is the true optimal objective, if known."""
    x, y = raw.x, np.zeros(data.b.size) if raw.y is None else raw.y
    with np.errstate(all="ignore"):
        products = _product(data.A, x), _product(data.P, x), _product(data.A.T, y)
        at = Stop(x, y, data.b, data.c, *products, raw.settings, raw.tolerance)
        rows = outside(data, at.s)
        dual = signs = gap = math.nan
        if raw.y is not None:
            dual, signs = _size(at.px + at.c + at.aty), largest(outside(data, y, dual=True))
            gap = _size(at.gap_terms.sum())
        elif optimum is not None:
            gap = _size(np.maximum(at.objectives[0] + data.offset - optimum, 0.0))
        errors = Errors(rows, dual, signs, gap)

        of_rows = abs(data.A) @ abs(x) + abs(data.b)
        of_columns = abs(data.P) @ abs(x) + abs(data.c) + abs(data.A.T) @ abs(y)
        of_gap = abs(x) @ of_columns + abs(y) @ abs(data.b) + abs(data.offset)
        terms = per_cone(data, of_rows), largest(of_columns), largest(y), of_gap
        return Measured(data, at, errors, Errors(*map(_less_rounding, errors, terms)))


def on_ray(data: Conic, raw: RawSolution) -> Residuals:
    """How far the ray of a claim of infeasible (y) or unbounded (x) is from proving it.

    The ray is scaled to bᵀy = −1 or cᵀx = −1. One that does not descend is infinitely far.
    """
    infeasible = raw.status == Status.INFEASIBLE
    ray, cost = (raw.y, data.b) if infeasible else (raw.x, data.c)
    if ray is None:
        return Residuals()
    with np.errstate(all="ignore"):
        if not 0 < (descent := -(cost @ ray)) < math.inf:
            return Residuals(gap=math.inf)
        ray = ray / descent
        if infeasible:
            signs = outside(data, ray, dual=True)
            return Residuals(dual=_size(_product(data.A.T, ray)), cone=_size(signs))
        rows = outside(data, -_product(data.A, ray))
        return Residuals(_size(rows), _size(_product(data.P, ray)), _size(rows[data.zero :]))


def _less_rounding(error: Any, terms: Any) -> Any:
    return np.maximum(error - INVISIBLE * np.where(np.isfinite(terms), terms, 0.0), 0.0)


def _size(values: Floats) -> float:
    return largest(values) if np.isfinite(values).all() else math.inf


def _product(matrix: sparse.spmatrix, vector: Floats) -> Floats:
    """``matrix @ vector``, rounded once however much its terms cancel."""
    rows = sparse.csr_matrix(matrix)
    terms = np.column_stack(two_product(rows.data, vector[rows.indices]))
    if not np.isfinite(np.abs(terms).sum()):
        return np.full(rows.shape[0], np.inf)
    spans = zip(rows.indptr[:-1], rows.indptr[1:], strict=True)
    return np.array([math.fsum(terms[start:stop].ravel().tolist()) for start, stop in spans])
