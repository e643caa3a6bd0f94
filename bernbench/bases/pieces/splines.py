"""The splines of one degree and continuity between given knots.

The coordinates c are those of the basis 1, B₁, …, Bₙ₋₁, where Bⱼ are the B-splines. Having the
constant first lets the solvers, the reference and the judge treat them as a polynomial's Legendre
coefficients under a metric. The B-spline coefficients are b₀ = c₀ and bⱼ = c₀ + cⱼ.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import perm
from typing import Any

import numpy as np
from flint import arb, arb_poly, fmpq

from bernbench.bases.domain import Domain
from bernbench.bases.integration.projection import Projection
from bernbench.bases.local_maps import LocalMap, map_bits
from bernbench.bases.space import Pieces
from bernbench.caches import cached
from bernbench.numerics.arithmetic import EPS, Array, Floats, midpoints, precision
from bernbench.once import once


@dataclass(frozen=True)
class SplineSpace(Pieces):
    """``knots`` are the inner ones, in the domain's own x, with ``continuity`` derivatives.

    Dᵏq is scaled to a piece of average width, so that it has q's units.
    """

    domain: Domain = field(default_factory=lambda: Domain.unit(1))
    knots: tuple[float, ...] = ()
    continuity: int = -1

    in_words = "knots or pieces"

    @property
    def count(self) -> int:
        """The number of pieces."""
        return len(self.knots) + 1

    @property
    def stride(self) -> int:
        """How many coefficients each further piece adds."""
        return self.degree - self.continuity

    @once
    def size(self) -> int:
        return self.degree + 1 + self.stride * len(self.knots)

    @once
    def edges(self) -> Floats:
        """The pieces' ends, in the domain's own x."""
        (a,), (b,) = self.domain.vertices
        return np.array([a, *self.knots, b])

    @once
    def unit_edges(self) -> Floats:
        """The same on the unit interval."""
        return np.array([0.0, *self.domain.to_unit(self.edges[None, 1:-1])[0], 1.0])

    def knot_vector(self, edges: Floats) -> Floats:
        """The B-splines' knots, with their repeats, for ``edges`` or ``unit_edges``."""
        return np.repeat(
            edges, [self.degree + 1, *[self.stride] * len(self.knots), self.degree + 1]
        )

    def piece_of(self, points: Floats | float) -> Any:
        """The piece of each point of the unit interval. A knot belongs to the one on its right."""
        return np.searchsorted(self.unit_edges[1:-1], points, side="right")

    def to_coefficients(self, c: Array) -> Array:
        """The B-spline coefficients for these coordinates."""
        return np.concatenate([c[:1], c[1:] + c[0]])

    def mass_factor(self, basis: str = "bernstein") -> Floats:
        """The map from B-spline coefficients to coordinates."""
        return self.on_basis(np.eye(self.size), basis)

    def least_squares(self, metric: Projection, basis: str) -> tuple[Any, Floats]:
        """R is the sparse ``by_piece``, if each B-spline has the metric's own norm in it."""
        assert metric.factor is not None
        dense, by_piece = self.on_basis(metric.factor, basis), metric.by_piece
        if by_piece is not None:
            squares = (dense * dense).sum(axis=0)  # Only smoothing takes one above 1.
            apart = by_piece.power(2).sum(axis=0) - squares
            if np.abs(apart).max() <= 8 * self.size * EPS * max(1.0, squares.max()):
                return by_piece, by_piece @ self.to_coefficients(metric.legendre)
        return dense, metric.z

    def has_derivative(self, order: int) -> bool:
        """Each piece has its own, so a limit needs one of ``local_maps`` as its form."""
        return False

    def on_basis(self, rows: Array, basis: str) -> Array:
        with precision(map_bits(self.degree)):
            return np.column_stack([rows[:, 0] - rows[:, 1:].sum(axis=1), rows[:, 1:]])

    def coordinate_sizes(self) -> Floats:
        return np.ones(self.size)

    def exact_coordinate_sizes(self) -> Array:
        return np.full(self.size, arb(1))

    def local_maps(self, order: int = 0) -> list[LocalMap]:
        return _local_maps(self.raised(0), order)

    def roughness(self) -> list[tuple[Array, Array]]:
        blocks = []
        for piece, (start, end) in zip(self.local_maps(2), pairwise(self.unit_edges), strict=True):
            with precision(piece.bits):
                scale = (arb(end) - start).sqrt() / self.derivative_scale(2)
                blocks.append((piece.columns, midpoints(piece.in_basis("legendre") * scale)))
        return blocks

    @cached(32)
    def jumps(self, order: int) -> list[LocalMap]:
        if not self.continuity < order <= self.degree:
            return []
        found = []
        for left, right in pairwise(self.local_maps(order)):
            with precision(left.bits):
                whole = LocalMap.number(right.at([0])[0] - left.at([1])[0], left.bits)
            columns = np.union1d(left.columns, right.columns)
            found.append(replace(whole, powers=whole.powers[:, columns], columns=columns))
        return found

    def derivative_scale(self, order: int) -> fmpq:
        return fmpq(1, (perm(self.degree, order) or 1) * self.count**order)

    def value_row(self, point: Array, order: int = 0) -> Array:
        piece = self.local_maps(order)[int(self.piece_of(float(point[0])))]
        return piece.at([piece.local(point[0])])[0]

    def snapped(self, point: arb, margin: float) -> arb:
        """A point of the unit interval, or the knot or the middle that is within ``margin``."""
        apart = np.abs(self.unit_edges - float(point))
        if apart.min() <= margin:
            return arb(self.unit_edges[apart.argmin()])
        return super().snapped(point, margin)

    def asymmetry(self, sign: int) -> Floats:
        same = np.eye(self.size)
        rows = (same - sign * same[::-1])[: (self.size + (sign < 0)) // 2] / 2
        return np.column_stack([rows.sum(axis=1), rows[:, 1:]])

    @property
    def is_symmetric(self) -> bool:
        return bool(np.abs(self.unit_edges + self.unit_edges[::-1] - 1).max() <= self.domain.margin)


@cached(32)
def _local_maps(space: SplineSpace, order: int) -> list[LocalMap]:
    bits = map_bits(space.degree)
    with precision(bits):
        if order:
            widths = (arb(end) - start for start, end in pairwise(space.unit_edges))
            scale = space.derivative_scale(order)
            pairs = zip(_local_maps(space, 0), widths, strict=True)
            return [piece.derivative(order, scale / width**order) for piece, width in pairs]
        knots = [arb(knot) for knot in space.knot_vector(space.unit_edges)]
        return [_piece(space, knots, number, bits) for number in range(space.count)]


def _piece(space: SplineSpace, knots: list[arb], number: int, bits: int) -> LocalMap:
    """The B-splines of one piece as polynomials in its own t, by Cox and de Boor's recurrence."""
    degree, first = space.degree, number * space.stride
    start, end = knots[first + degree], knots[first + degree + 1]
    x, splines = arb_poly([start, end - start]), [arb_poly([1])]
    for level in range(1, degree + 1):
        raised = [arb_poly([0]) for _ in range(level + 1)]
        for k, spline in enumerate(splines):
            low, high = knots[first + degree + 1 + k - level], knots[first + degree + 1 + k]
            rising = spline * (x - low) * (1 / (high - low))
            raised[k], raised[k + 1] = raised[k] + spline - rising, raised[k + 1] + rising
        splines = raised
    own = {0: arb_poly([1])} | {first + k: spline for k, spline in enumerate(splines) if first + k}
    powers = np.array([[spline[j].mid() for spline in own.values()] for j in range(degree + 1)])
    return LocalMap(powers, np.array([*own]), space.size, (start, end), bits)
