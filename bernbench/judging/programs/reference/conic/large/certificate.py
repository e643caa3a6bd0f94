"""What a pair (x, y) proves about a large Program, checked from scratch in Doubled.

Let y be in the dual cone, s = b − Ax, and d = Px + c + Aᵀy. Let r ≥ 0 be the error in each equality
and, in each cone, a change that brings s into it. Then an optimum (x*, y*) has

    −rᵀ|y*|  ≤  f(x) − f(x*)  ≤  sᵀy + |d|ᵀ|x − x*|.

The bound on the error takes |y*| and |x − x*| to be at most REACH times |y| and |x|.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bernbench.judging.programs.reference.conic.cones import ProductCone
from bernbench.judging.programs.reference.conic.doubled import (
    BITS,
    PRODUCT_ERROR,
    Doubled,
    SparseMap,
)
from bernbench.judging.programs.reference.conic.large.reduced import (
    DEPENDENT,
    curvature,
    row_scales,
)
from bernbench.judging.programs.reference.optimum import Optimum
from bernbench.judging.programs.reference.sparse.certificate import COARSEST
from bernbench.judging.programs.reference.sparse.cones import Product
from bernbench.numerics.arithmetic import EPS, Floats
from bernbench.programs.program import Cones, Program

REACH = 4.0
"""Where a change δ of the data moves the optimum by δ^(1/k), residuals show a kth of the error.
Each nested face with no interior can double k, so this allows for two."""
AIM = 5e-13
"""A solve stops once the objective's error is this share of it. Further digits cost far more."""
_NEGLIGIBLE = 1e-4
"""An objective that may be 0 has its error measured against this share of the data's unit."""


class Checked(NamedTuple):
    """A pair with y in the dual cone, its objective less the offset, and a bound on its error.

    ``residual`` weighs d and r by the data's units, so that no 0 in x or y can hide them.
    ``rounding`` is the part of ``error`` that the rounding of √2 in the data accounts for.
    """

    x: Doubled
    y: Doubled
    objective: Doubled
    error: float
    residual: float
    rounding: float


class Checker:
    """The data suggest a unit for each entry of x and y, and one for the objective."""

    def __init__(self, program: Program) -> None:
        cones = program.cones
        self._program, self._cone = program, ProductCone(cones)
        self._symmetric = slice(cones.zero, cones.zero + len(self._cone.identity))
        self._triples = Product(Cones(exp=cones.exp, power=cones.power))
        self._P = SparseMap(curvature(program))
        self._A, self._across = SparseMap(program.A), SparseMap(program.A.T)

        scales = row_scales(program)
        columns = abs(sparse.diags(scales) @ program.A).max(axis=0).toarray().ravel()
        of_b = np.abs(scales * program.b).max() or 1.0
        self._x_units = of_b / np.where(columns, columns, 1)
        gradients = np.abs(program.c) + abs(self._P.matrix) @ self._x_units
        self._unit = float((gradients * self._x_units).max() or 1.0)
        self._y_units = scales * self._unit / of_b

    def check(self, x: Doubled, y: Doubled) -> Checked:
        program, sizes = self._program, abs(self._A.matrix)
        y, outside = self._into_dual_cone(y)
        curved, slack = self._P(x), program.b - self._A(x)
        dual, primal = np.abs((curved + program.c + self._across(y)).high), self._broken(slack)
        of_x, of_y, dual = np.abs(x.high), np.abs(y.high), dual + outside @ sizes
        error = abs(slack.dot(y).high) + outside @ np.abs(slack.high)
        error += REACH * (dual @ of_x + primal @ of_y)
        # The rounding of this check itself, and that of the √2 by which the data of a semidefinite
        # block were multiplied. As sᵀy is 0, what those rows add to it is what the diagonals take.
        error += PRODUCT_ERROR * of_y @ (sizes @ of_x + np.abs(program.b))
        diagonals = (slack.high * y.high)[self._symmetric] * self._cone.identity
        rounding = EPS * abs(diagonals[len(diagonals) - Cones(psd=program.cones.psd).rows :].sum())
        residual = (dual * self._x_units).max() + (primal * self._y_units).max(initial=0)
        objective = (curved * 0.5 + program.c).dot(x)
        return Checked(x, y, objective, float(error + rounding), residual / self._unit, rounding)

    def _broken(self, slack: Doubled) -> Floats:
        """r."""
        rows = self._symmetric
        distances = self._triples.distances(slack[rows.stop :].to_arb())
        parts = slack.high[: rows.start], self._cone.shortfall(slack[rows]), distances.repeat(3)
        return np.abs(np.concatenate(parts))

    def _into_dual_cone(self, y: Doubled) -> tuple[Doubled, Floats]:
        """y moved into the self-dual cones, and how far each entry is outside the others."""
        rows, y, outside = self._symmetric, y.copy(), np.zeros(len(y.high))
        y[rows] = y[rows] + self._cone.shortfall(y[rows])
        family: Any
        for family, own in self._triples.curved:
            points = family.as_points(y[rows.stop :][own].to_arb(), dual=True)
            # The map back from those points at most doubles a change.
            outside[rows.stop :][own] = 2 * family.surface.distance(points).repeat(3)
        return y, outside

    def _size(self, objective: float, error: float) -> float:
        size = min(abs(objective), abs(objective + self._program.offset))
        return size if size > error else _NEGLIGIBLE * self._unit

    def is_within(self, objective: float, error: float, share: float) -> bool:
        """Whether ``error`` is within ``share`` of the objective, with and without the offset."""
        return bool(error <= share * self._size(objective, error))

    def optimum(self, found: Checked) -> Optimum | None:
        """The result, if ``found`` is close enough to be one."""
        size = self._size(float(found.objective.high), found.error)
        share = found.error / size
        if not (share <= COARSEST and found.residual <= COARSEST):
            return None
        objective = found.objective[None].to_arb()[0]
        tolerance = max(share, found.residual)
        # Where rounding costs digits, it may also have left the data with no optimum at all.
        backward = EPS if found.rounding > AIM * size else 0.0
        x, y = found.x.to_arb(), found.y.to_arb()
        return Optimum(x, y, objective, tolerance, BITS, found.error, backward)

    def ray(self, x: Floats, y: Floats) -> tuple[str, Floats] | None:
        """The status and the ray, if y or x is nearly one. That is no proof."""
        program = self._program
        inside, outside = self._into_dual_cone(Doubled(y))
        y = inside.high
        unmet_by_y = (np.abs(self._across(y)) + outside @ abs(self._A.matrix)) @ self._x_units
        unmet_by_x = self._broken(Doubled(-self._A(x))) @ self._y_units
        unmet_by_x += np.abs(self._P(x)) @ self._x_units
        for status, ray, cost, unmet in (
            ("infeasible", y, program.b, unmet_by_y),
            ("unbounded", x, program.c, unmet_by_x),
        ):
            fall = -cost @ ray
            if unmet < COARSEST * fall and fall > DEPENDENT * np.abs(cost) @ np.abs(ray):
                return status, ray / fall
        return None
