"""What a pair (x, y) proves about a DenseProgram, checked from scratch on the data as given."""

import numpy as np
from flint import arb

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.algebra import (
    largest,
    product,
    rough_whitening,
    whitening,
)
from bernbench.judging.programs.reference.conic.cones import ProductCone
from bernbench.judging.programs.reference.conic.data import DenseProgram, by_cone
from bernbench.judging.programs.reference.optimum import NearRay
from bernbench.judging.refusals import Nonconvex
from bernbench.numerics.arithmetic import EPS, Array, midpoints, to_arb
from bernbench.numerics.projector import negligible

_GROWTH = 2
"""An iterate that grows by this factor, in a round that gains ten digits, has not converged."""


def unit(data: DenseProgram) -> float:
    """What residuals are measured in: 1, or less if a row, a column or a part of the data is small.

    It is never above 1, so that no loose row or large entry can hide another's violation.
    """
    P, c, A, b = data.magnitudes
    columns = np.maximum(A.max(axis=0, initial=0), P.max(axis=0))
    wholes = [part.max(initial=0) for part in (P, c, b)]
    sizes = np.concatenate([by_cone(data.cones, A.max(axis=1)), columns, wholes])
    return float(sizes[sizes > 0].min(initial=1.0))


def require_convex(data: DenseProgram, clock: Clock) -> None:
    """Raise Nonconvex unless P, taken exactly, is positive semidefinite."""
    matrix = data.P[np.ix_(data.curved, data.curved)]
    rough = matrix.astype(float)
    if rough_whitening(rough) is not None:
        return
    sizes = np.abs(rough).max(axis=0)
    if (np.diag(rough) > 0).all():
        # In units of P's diagonal, which leaves the signs of its eigenvalues as they are.
        scales = to_arb(np.diag(rough) ** -0.5)
        scaled = to_arb(matrix) * np.outer(scales, scales)
        flat = whitening(scaled, np.full(len(sizes), negligible() ** 1.5).astype(float), clock)[1]
        if largest(product(scaled, flat)) <= negligible():
            return
    least = np.linalg.eigvalsh(rough)[0]
    how = f"its least eigenvalue is {least:.1e}"
    if least > -len(sizes) * EPS * sizes.max():
        how = (
            "rounding has made it indefinite. Write xᵀBᵀBx as ‖r‖² with r = Bx, which stays convex"
        )
    raise Nonconvex(f"The reference takes convex Programs, and this P is not convex: {how}.")


def runs_away(before: tuple[Array, Array], after: tuple[Array, Array]) -> bool:
    """Whether x grew in a round while y did not.

    Both stay bounded if both optima exist. If this goes on, there is an infimum but no optimal x.
    """
    x_grew, y_grew = (
        (1 + largest(now)).mid() > (_GROWTH * (1 + largest(then))).mid()
        for then, now in zip(before, after, strict=True)
    )
    return x_grew and not y_grew


class Certifier:
    """The checks. Each bounds the largest entry of a residual, and the distance from a cone."""

    def __init__(self, data: DenseProgram, clock: Clock) -> None:
        self._data, self._clock = data, clock
        self._cone = ProductCone(data.cones)
        self._unit = arb(unit(data))
        self._lengths: dict[str, arb] = {}
        self._diverged: set[str] = set()

    def _in_cone(self, vector: Array, margin: arb, dual: bool = False) -> bool:
        equalities, rest = np.split(vector, [self._data.cones.zero])
        if not (dual or largest(equalities) <= margin.mid()):
            return False
        return self._cone.contains(rest + self._cone.identity * margin.mid(), self._clock)

    def is_optimal(self, x: Array, y: Array, tolerance: float) -> bool:
        """Whether the gap, and the residuals times 1 + ‖x‖ + ‖y‖, are within ``tolerance``.

        That factor is what a residual can do to the objective. Without it, iterates that run off
        to infinity would pass for an optimum of an infeasible Program.
        """
        data = self._data
        gradient = product(data.P, x) + data.c
        if not abs((gradient @ x + (y * data.b).sum()).mid()) <= (tolerance * self._unit**2).mid():
            return False
        margin = self._margin(x, y, tolerance)
        return (
            bool(largest(gradient + product(data.A.T, y)) <= margin.mid())
            and self._in_cone(data.b - product(data.A, x), margin)
            and self._in_cone(y, margin, dual=True)
        )

    def _margin(self, x: Array, y: Array, tolerance: float) -> arb:
        return tolerance * self._unit / (1 + largest(x) + largest(y))

    def error(self, x: Array, y: Array, tolerance: float) -> float:
        """A bound on the error in the objective, for a pair that is optimal to ``tolerance``.

        It is the gap, plus what the dual residual can do, plus what x can gain by lying outside
        its cones.
        """
        data = self._data
        gradient = product(data.P, x) + data.c
        gap = gradient @ x + (y * data.b).sum()
        dual = largest(gradient + product(data.A.T, y)) * sum(map(abs, x))
        primal = self._margin(x, y, tolerance) * sum(map(abs, y))
        return float((abs(gap) + dual + primal).mid())

    def _is_ray(self, status: str, ray: Array, margin: arb) -> bool:
        data = self._data
        if status == "infeasible":
            flat = largest(product(data.A.T, ray)) <= margin
            return bool(flat) and self._in_cone(ray, margin, dual=True)
        flat = largest(product(data.P, ray)) <= margin
        return bool(flat) and self._in_cone(-product(data.A, ray), margin)

    def refute(self, x: Array, y: Array, tolerance: float) -> None:
        """Raise NoOptimum if y is a Farkas certificate, or x a ray along which the objective falls.

        The first shows that no feasible x is within 1/``tolerance`` times the size that the data
        suggest, and the second shows the same of the dual. Call it on each iterate in turn, for the
        ray must also have converged: a feasible Program with no interior can have near-certificates
        to any tolerance, which grow without limit.
        """
        for status, ray, cost in (("infeasible", y, self._data.b), ("unbounded", x, self._data.c)):
            terms = ray * cost
            fall, total = (-sum(terms, arb(0))).mid(), sum(map(abs, terms), arb(0))
            if status in self._diverged or not fall > (total * negligible()).mid():
                continue
            length = (largest(ray) / fall).mid()
            before, self._lengths[status] = self._lengths.get(status, length), length
            margin = (tolerance * fall * self._unit / largest(to_arb(cost))).mid()
            if not self._is_ray(status, ray, margin):
                continue
            if length > (_GROWTH * before).mid():
                self._diverged.add(status)
            else:
                raise NearRay(status, midpoints(ray / fall))
