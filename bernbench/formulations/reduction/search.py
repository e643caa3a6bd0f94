"""Looks for a q that meets the equalities and is strictly inside every inequality.

With q = start + unit · u/τ, it finds the shortest (u, τ) whose product with each inequality's row,
scaled to length 1, is at least 1, and τ ≥ 1. That is the point with the widest margin. Under the
cone the inequalities are taken at points, and the slacks' minima are added until none is low.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from flint import arb
from scipy.linalg import null_space

from bernbench.bases.space import Space
from bernbench.errors import Unsupported
from bernbench.formulations.equalities import MOMENT_ERROR
from bernbench.formulations.limits import Limit
from bernbench.formulations.reduction.fixed_rows import (
    CONDITION_ROUNDING,
    DERIVED_ERROR,
    FixedRows,
    Infeasible,
)
from bernbench.formulations.reduction.slacks import (
    Cut,
    Point,
    first_places,
    lowest_places,
    named_places,
    rows_at,
)
from bernbench.numerics.arithmetic import (
    EPS,
    Array,
    Floats,
    matmul,
    midpoints,
    norm,
    to_arb,
    without_noise,
)
from bernbench.numerics.farkas import contradiction
from bernbench.numerics.guesses import guess_multipliers
from bernbench.numerics.projector import Contradiction, Projector, project_onto
from bernbench.numerics.time_limit import check_time

_CLEAR = 1e-9
"""float64 is believed where each slack is this share of the sum of its terms' sizes."""
_ROUGH_ROUNDS, _MOST_ROUNDS = 8, 80
"""Each round quarters what the points miss, so 25 settle it to rounding."""


class SlackSum(NamedTuple):
    """The sum of the weights, the rounding in that of the slacks, and whether that is 0 or less."""

    weight: float
    noise: float
    is_zero: bool


@dataclass(frozen=True)
class Search:
    """``start`` meets the ``fixed`` rows, and ``limits`` are by number.

    A limit is likeliest to be tight at the ``points`` that conditions name.
    """

    space: Space
    is_polyhedral: bool
    fixed: FixedRows
    start: Array
    limits: Mapping[int, Limit]
    points: Sequence[Point]

    def _first_places(self) -> dict[int, list]:
        points = () if self.is_polyhedral else self.points
        return {
            number: named_places(limit, points)
            + first_places(self.space, limit, self.is_polyhedral)
            for number, limit in self.limits.items()
        }

    def cuts(self, number: int, places: list) -> list[Cut]:
        limit = self.limits[number]
        rows = zip(places, rows_at(self.space, limit, places, self.is_polyhedral), strict=True)
        return [Cut(number, place, row, arb(limit.sign * limit.bound)) for place, row in rows]

    def _lowest(self, c: Array) -> dict[int, list]:
        pairs = self.limits.items()
        return {n: [] if self.is_polyhedral else lowest_places(limit, c) for n, limit in pairs}

    def _unit(self, slacks: Floats, bounds: Floats) -> float:
        """How far q may have to move: to mend the worst slack, or else to use up the least."""
        noise = self.fixed.noise(bounds) + MOMENT_ERROR * norm(self.start)
        sizes = np.abs(slacks)[np.abs(slacks) > noise]
        return max(-slacks.min(), sizes.min()) if sizes.size else self.fixed.size or 1.0

    def roughly(self) -> Array | None:
        """A point that is clearly inside, if float64 finds one.

        Raises:
            Infeasible: If float64 finds a contradiction instead, and arb bears it out.
        """
        places = self._first_places()
        start = self.start.astype(float)
        sizes = self.space.coordinate_sizes() if self.is_polyhedral else np.ones(len(start))
        normals = self.fixed.flat.normals.astype(float) * sizes
        free = np.eye(len(start))
        if len(normals):
            free = null_space(normals / np.linalg.norm(normals, axis=1, keepdims=True), _CLEAR)
        if free.shape[1] + len(normals) != len(start):
            return None
        free, c = sizes[:, None] * free, None
        for _ in range(_ROUGH_ROUNDS):
            pairs = [(self.limits[number], own) for number, own in places.items()]
            rows = np.vstack([rows_at(self.space, *p, self.is_polyhedral, False) for p in pairs])
            bounds = np.array([limit.sign * limit.bound for limit, own in pairs for _ in own])
            noise = self.fixed.noise(bounds)
            slacks = (
                rows @ start - bounds - noise - CONDITION_ROUNDING * np.abs(rows) @ np.abs(start)
            )
            if c is not None:
                moved = rows @ (c - start)
                if (slacks + moved > _CLEAR * np.abs(rows) @ np.abs(c - start)).all():
                    return self.fixed.flat.nearest(to_arb(c))
            unit = self._unit(rows @ start - bounds, bounds)
            needed, along = bounds - noise - rows @ start, rows @ free
            # A spline's rows are sparse, and a contradiction in them is the quicker to find.
            if is_tried := self.space.has_pieces:
                self._refute(places, rows, needed)
            step = _widest(along, slacks / unit)
            if step is None or not (slacks + unit * (along @ step) > 0).all():
                if not is_tried:
                    self._refute(places, rows, needed)
                return None
            c = start + unit * (free @ step)
            places = {number: places[number] + more for number, more in self._lowest(c).items()}
        return None

    def _refute(self, places: dict[int, list], rows: Floats, needed: Floats) -> None:
        """Raise Infeasible if no step that keeps the equalities has rows · step ≥ needed.

        There is a row for each of the ``places``.
        """
        labels = [(number, place) for number, own in places.items() for place in own]
        equalities, cuts = self.fixed.rows, {}

        def exact_row(k: int) -> Array:
            if k >= len(labels):
                return equalities[k - len(labels)]
            (cuts[k],) = self.cuts(labels[k][0], [labels[k][1]])
            return cuts[k].row

        rows = np.vstack([rows, *(row.astype(float) for row in equalities)])
        needed = np.pad(needed, (0, len(equalities)))
        if weights := contradiction(rows, needed, len(equalities), exact_row, MOMENT_ERROR):
            self.check_sum([(cuts[k], weight) for k, weight in weights.items() if k in cuts])

    def check_sum(self, weights: list[tuple[Cut, arb]]) -> SlackSum:
        """The weighted sum of slacks whose rows cancel. Raises Infeasible if it is below 0."""
        whole = float(sum(weight for _, weight in weights))
        slacks = self._slacks([cut for cut, _ in weights], self.start)
        total = float(slacks @ np.array([weight for _, weight in weights]))
        noise = sum(float(weight) * self.fixed.noise(cut.bound) for cut, weight in weights)
        error = DERIVED_ERROR * whole * norm(self.start)
        if total < -noise - error:
            raise Infeasible
        return SlackSum(whole, noise, is_zero=total <= error)

    def exactly(self, means: list[Cut]) -> Array:
        """A point that is inside by more than rounding.

        Raises:
            Contradiction: If there is none. Its labels are Cuts.
        """
        new = list(means)
        pool: list[Cut] = []
        for number, places in self._first_places().items():
            new += self.cuts(number, places)
        bounds = np.array([float(cut.bound) for cut in new])
        unit = self._unit(self._slacks(new, self.start).astype(float), bounds)
        projector = Projector(self.space.size + 1, MOMENT_ERROR)
        table, lengths = to_arb(np.eye(1, projector.size, self.space.size)), [arb(1)]
        for _ in range(_MOST_ROUNDS):
            room = self._slacks(new, self.start) - self.fixed.noise([cut.bound for cut in new])
            rows = without_noise(np.column_stack([self._along(new), room / unit]), MOMENT_ERROR)
            table, pool = np.vstack([table, rows]), pool + new
            for row in table[len(lengths) :]:
                check_time()
                lengths.append(arb(max(norm(row), EPS)))
            try:
                project_onto(projector, [None, *pool], table, np.array(lengths))
            except Contradiction as found:
                raise self._tightest([pair for pair in found.weights if pair[0]]) from None
            c = midpoints(self.start + projector.x[:-1] * (unit / projector.x[-1]))
            new = [cut for each in self._lowest(c).items() for cut in self.cuts(*each)]
            pairs = zip(new, self._slacks(new, c), strict=True)
            if not (
                new := [cut for cut, slack in pairs if slack <= self.fixed.noise(cut.bound) / 2]
            ):
                return c
        raise Unsupported(
            "These conditions leave so little room that it could not be decided whether any "
            "polynomial meets them. Loosen one a little, or use constraint='linear'."
        )

    def _along(self, cuts: list[Cut]) -> Array:
        check_time()
        return without_noise(
            self.fixed.flat.along(np.array([cut.row for cut in cuts])), MOMENT_ERROR
        )

    def _tightest(self, weights: list[tuple[Cut, arb]]) -> Contradiction:
        """The part of a contradiction whose weighted slacks have the least sum.

        Asking for more room than rounding lets a little of a second combination in, whose rows also
        add up to 0 but whose slacks do not.
        """
        cuts, whole = [cut for cut, _ in weights], np.array([weight for _, weight in weights])
        first, ones = whole * 0, to_arb(np.ones(len(cuts)))
        try:
            projector = Projector(self.space.size, MOMENT_ERROR)
            project_onto(projector, range(len(cuts)), self._along(cuts), ones)
        except Contradiction as found:
            for number, weight in found.weights:
                first[number] = weight
        parts = [whole]
        if 0 < len(used := np.flatnonzero(first.astype(float))) < len(cuts):
            parts = [first, midpoints(whole - first * min(midpoints(whole[used] / first[used])))]
        slacks = self._slacks(cuts, self.start)
        best = min(parts, key=lambda part: float(part @ slacks / part.sum()))
        least = (MOMENT_ERROR * best.sum()).mid()
        return Contradiction([pair for pair in zip(cuts, best, strict=True) if pair[1] > least])

    def _slacks(self, cuts: list[Cut], c: Array) -> Array:
        check_time()
        if not cuts:
            return c[:0]
        values = matmul(np.array([cut.row for cut in cuts]), c[:, None])[:, 0]
        return midpoints(values - [cut.bound for cut in cuts])


def _widest(rows: Floats, slacks: Floats) -> Floats | None:
    """u/τ in float64."""
    check_time()
    table = np.column_stack([rows, slacks])
    table = np.vstack([table, np.eye(table.shape[1])[-1]])
    with np.errstate(all="ignore"):
        table /= np.hypot.reduce(table, axis=1, keepdims=True, initial=0.0)
        if (weights := guess_multipliers(table, np.ones(len(table)))) is None:
            return None
        x = weights @ table
        step = x[:-1] / x[-1]
    return step if x[-1] > 0 and np.isfinite(step).all() else None
