"""What a condition on q or on a derivative asks of a stretch of the interval, knots and all.

q⁽ᵏ⁾ ≥ b on a stretch means that every k-th divided difference at points of it is at least b/k!.
So q′ ≥ 0 is "increasing" and q″ ≥ 0 is "convex", whether or not q is smooth. That asks for:

- the bound on each piece;
- at each knot inside, no fall in q⁽ᵏ⁻¹⁾ and no jump in a lower derivative;
- at a knot that ends the stretch, where q has the next piece's value, the bound on that value if
  k = 0, and else no fall in q.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from flint import arb
from scipy.linalg import qr

from bernbench.bases.local_maps import LocalMap, Region
from bernbench.bases.space import Space
from bernbench.formulations.equalities import Given
from bernbench.formulations.limits import Limit
from bernbench.numerics.arithmetic import Array, midpoints, to_arb
from bernbench.once import once


@dataclass(frozen=True)
class Stretch:
    """A ``region`` of the unit interval, with or without its right end. Work in ``map_bits``."""

    space: Space
    region: Region
    has_end: bool

    def bounded(self, name: str, order: int, sign: int, bound: float) -> Iterator[Given | Limit]:
        """sign · (Dᵏq − bound) ≥ 0, for k = ``order``."""
        (start, end), level = self.region, 0 if order else 1
        for piece in self._pieces(order):
            assert piece.region is not None
            form = piece.within((max(start, piece.region[0]), min(end, piece.region[1])))
            yield Limit(order, sign, bound, name=name, form=form, level=level)
        for jump in self._jumps(order - 1):
            yield Limit(order, sign, 0.0, name=name, form=jump)
        for form in self._at_end(order):
            yield Limit(order, sign, 0.0 if order else bound, name=name, form=form, level=level)
        if closed := [jump for lower in range(order - 1) for jump in self._jumps(lower)]:
            yield _equality(name, [(jump.at([0])[0], 0.0) for jump in closed])

    def fixed(self, name: str, order: int, value: float) -> Iterator[Given]:
        """Dᵏq = ``value``. That then holds on the whole of each piece that the stretch meets."""
        pieces, degree = self._pieces(order), self.space.degree
        equations = [each for piece in pieces for each in level_equations(piece, value)]
        equations += [(jump.at([0])[0], 0.0) for j in range(order) for jump in self._jumps(j)]
        if order > degree and value:  # The derivative is 0, so this is 0 = value.
            yield _equality(name, equations[:1])
            return
        # The pieces become one polynomial, of which only the terms below this order are free.
        rank = max(degree + 1 - order, 0) + sum(len(self._jumps(j)) for j in range(degree + 1))
        equations = _most_independent(equations, rank)
        equations += [(form.at([0])[0], 0.0 if order else value) for form in self._at_end(order)]
        if equations:
            yield _equality(name, equations)

    @once
    def _numbers(self) -> range:
        """The numbers of the pieces that it meets in more than a point."""
        start, end = self.region
        regions = (piece.region for piece in self.space.local_maps())
        met = [n for n, own in enumerate(regions) if own and own[0] < end and start < own[1]]
        return range(met[0], met[-1] + 1)

    def _pieces(self, order: int) -> list[LocalMap]:
        return self.space.local_maps(order)[self._numbers.start : self._numbers.stop]

    def _jumps(self, order: int) -> list[LocalMap]:
        """The jumps of Dᵏq at the knots inside it. Knot n follows piece n."""
        return self.space.jumps(order)[self._numbers.start : self._numbers.stop - 1]

    def _at_end(self, order: int) -> list[LocalMap]:
        """If it ends at a knot where q may jump: q's value there, or for a derivative the jump."""
        last = self._numbers[-1]
        jumps = self.space.jumps(0)[last : last + 1]
        if not (self.has_end and jumps):
            return []
        following = self.space.local_maps()[last + 1]
        assert following.region is not None
        if following.region[0] != self.region[1]:
            return []
        return jumps if order else [LocalMap.number(following.at([0])[0], following.bits)]


def level_equations(form: LocalMap, value: float) -> list[tuple[Array, float]]:
    """Each (row, right side) that makes the form this constant: its Legendre coefficients."""
    mean, *modes = form.spread(form.in_basis("legendre"))
    return [(mean, value), *((row, 0.0) for row in modes)]


def _most_independent(equations: list[tuple[Array, float]], rank: int) -> list[tuple[Array, float]]:
    """``rank`` of these that imply the rest. Some outside solvers refuse dependent rows."""
    if len(equations) == rank:
        return equations
    rows = np.array([row for row, _ in equations]).astype(float)
    lengths = np.linalg.norm(rows, axis=1)
    pivots = qr(rows.T / np.where(lengths, lengths, 1.0), mode="r", pivoting=True)[1]
    return [equations[number] for number in sorted(pivots[:rank])]


def _equality(name: str, equations: list[tuple[Array, float]]) -> Given:
    """Each row · c = value, scaled to be in q's units however narrow its piece is."""
    rows = np.array([row for row, _ in equations])
    sizes = np.abs(rows.astype(float)).max(axis=1)
    sizes = to_arb(np.where(sizes, sizes, 1.0))
    values = midpoints(np.array([arb(value) for _, value in equations]) / sizes)
    size = float(np.abs(values.astype(float)).max())
    return Given(name, midpoints(rows / sizes[:, None]), values, size)
