"""Rewrites conditions so that the equalities are independent and every inequality has room.

Solvers lose digits where an inequality can only hold with equality, as q ≥ 0 does beside q(0) = 0.
Such an inequality is found here, in extended precision, and taken out (facial reduction):

- A Bernstein coefficient that cannot leave its bound becomes an equality.
- A slack that must vanish at a point is divided by its factor there. Inside its region the root is
  double, so a zero slope becomes an equality too.

What is missed only by the rounding of the conditions' own numbers counts as met exactly.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import factorial, prod
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from bernbench.bases.local_maps import map_bits
from bernbench.bases.space import Space
from bernbench.caches import cached
from bernbench.errors import Error
from bernbench.formulations.equalities import MOMENT_ERROR, TYPING_ERROR, Given, Parity
from bernbench.formulations.limits import Limit
from bernbench.formulations.reduction.search import ROUNDING, Search
from bernbench.formulations.reduction.slacks import Cut, first_places, rows_at
from bernbench.formulations.reduction.tidying import tidied
from bernbench.numerics.arithmetic import Array, midpoints, norm, precision, to_arb
from bernbench.numerics.flat import Flat, reduced_echelon
from bernbench.numerics.projector import Contradiction

_EXACTLY = 1e-40
"""Rows that follow from the same numbers are this near, which is what a moment is known to."""
_SLIGHT = 1e-6
"""Where slacks add up to rounding and not to 0, one with this share of the weight may be large."""

Point = tuple[Any, ...]


class Infeasible(Error):
    """No c has ``equations`` Ec = e and ``inequalities`` Gc ≥ g, which follow from a Problem."""

    def __init__(self, equations: tuple[Array, Array], inequalities: tuple[Array, Array]) -> None:
        super().__init__("No polynomial meets the conditions.")
        self.equations, self.inequalities = equations, inequalities


class Reduction(NamedTuple):
    """The same set of polynomials. ``equality`` has all the equalities but the mean.

    ``inside`` is strictly within each limit. ``noise`` is the most that was put down to rounding.
    """

    equality: Given
    needs_mean: bool
    limits: tuple[Limit, ...]
    inside: Array
    noise: float


@cached(256)
def reduce(
    space: Space,
    is_polyhedral: bool,
    equalities: tuple[Given, ...],
    mean: tuple[tuple[float, ...], float, float] | None,
    limits: tuple[Limit, ...],
    points: tuple[Point, ...],
) -> Reduction | Infeasible:
    """``mean`` is the row, value and size of one more equality, which the metric defines."""
    with precision(map_bits(space.degree)):
        size = max([0.0, *(equality.size for equality in equalities), *(mean or ())[2:]])
        work = _Reducer(space, is_polyhedral, size, list(limits), list(points))
        try:
            if mean is not None:
                work.fix(mean_row := to_arb(np.array(mean[0])), arb(mean[1]))
            parities = [equality for equality in equalities if isinstance(equality, Parity)]
            for equality in dict.fromkeys([*parities, *equalities]):
                for row, value in zip(equality.rows, equality.values, strict=True):
                    work.fix(row, value)
            work.given = list(zip(work.rows, work.values, strict=True))
            inside = work.make_room(parities[0].sign if parities else 0)
        except Infeasible as error:
            return error.with_traceback(None)
        is_mean = np.array([mean is not None and row is mean_row for row in work.rows], dtype=bool)
        system, needs_mean = np.column_stack(work.equations())[~is_mean], bool(is_mean.any())
        system = reduced_echelon(system, space.coordinate_sizes() if is_polyhedral else 1.0)[1]
        equality = Given("conditions", system[:, :-1], system[:, -1], size)
        return Reduction(equality, needs_mean, tuple(work.limits), inside, work.forgiven)


class _Reducer:
    """The equalities so far, and what is left of the limits. ``given`` are the Problem's own."""

    def __init__(
        self,
        space: Space,
        is_polyhedral: bool,
        size: float,
        limits: list[Limit],
        points: list[Point],
    ) -> None:
        self.space, self.is_polyhedral, self.size = space, is_polyhedral, size
        self.limits, self.points = limits, points
        self.rows: list[Array] = []
        self.values: list[arb] = []
        self.given: list[tuple[Array, arb]] = []
        self.flat = Flat(*self.equations())
        self.forgiven = 0.0

    def equations(self) -> tuple[Array, Array]:
        rows = np.array(self.rows, dtype=object).reshape(-1, self.space.size)
        return rows, np.array(self.values, dtype=object)

    def hold(self, row: Array, value: Any, tolerance: float = MOMENT_ERROR) -> bool:
        """Add an equality, unless the others fix its row. Returns whether it was added."""
        if self.flat.fixes(row, tolerance):
            return False
        self.flat.add(row, value)
        self.rows.append(row)
        self.values.append(arb(value))
        self.size = max(self.size, abs(float(value)))
        return True

    def fix(self, row: Array, value: Any, tolerance: float = TYPING_ERROR) -> bool:
        """As ``hold``, but raises Infeasible if the others give the row another value."""
        if self.hold(row, value, tolerance):
            return True
        for sign in (1, -1):
            self._is_tight(sign * row, sign * value)
        return False

    def _is_tight(self, row: Array, bound: Any) -> bool:
        """Whether a fixed row is on its bound. Raises Infeasible if it is below."""
        slack, growth = float(self.flat.value_of(row) - bound), 1.0
        if self.rows:
            shares = np.linalg.lstsq(np.array(self.rows).astype(float).T, row.astype(float))[0]
            growth = max(1.0, min(float(np.abs(shares).sum()), 1 / TYPING_ERROR**0.5))
        noise = ROUNDING * (growth * self.size + abs(float(bound)))
        if slack < -noise:
            across = row - self.flat.along(row[None])[0]
            raise Infeasible(self.equations(), (across[None], np.array([arb(bound)])))
        self.forgiven = max(self.forgiven, abs(slack) if slack <= noise else 0.0)
        return slack <= noise

    def make_room(self, parity: int) -> Array:
        """Take out inequalities until the rest have room. Returns a point that is inside them."""
        is_cone = not self.is_polyhedral and self.space.dimension == 1
        if is_cone:
            self.limits = tidied(self.space, self.limits, parity)
            self.points += [((1 - t).mid(),) for (t,) in self.points if parity]
        posed = list(self.limits)
        while True:
            count = len(self.rows)
            self.limits = [self._without_fixed(limit) for limit in self.limits]
            if len(self.rows) > count:  # A new equality may fix more.
                continue
            numbers = [n for n, limit in enumerate(self.limits) if limit.kept != ()]
            left = [self.limits[number] for number in numbers]
            start = self.flat.nearest(self.space.constant(self._level()))
            named = [self._named_places(limit) for limit in left]
            search = Search(
                self.space, self.is_polyhedral, self.flat, start, self.size, left, named
            )
            inside = search.roughly() if left else start
            try:
                if inside is None:
                    means = [self._means(k, posed[n]) for k, n in enumerate(numbers) if is_cone]
                    inside = search.exactly([cut for each in means for cut in each])
            except Contradiction as found:
                self._tighten(search, numbers, found.weights)
                continue
            self.limits = self.limits if self.is_polyhedral else left
            return inside

    def _level(self) -> float:
        """The constant that comes nearest to the equalities, or else to the bounds."""
        levels = np.array([float(row @ self.space.constant(1)) for row in self.rows])
        if np.abs(levels).max(initial=0.0) > TYPING_ERROR:
            return float(levels @ np.array(self.values).astype(float) / (levels @ levels))
        return min((limit.bound for limit in self.limits if limit.level == 1), key=abs, default=0.0)

    def _without_fixed(self, limit: Limit) -> Limit:
        """The limit without the places that the equalities fix. If that is all, ``kept`` is ()."""
        if limit.kept == ():
            return limit
        if self.is_polyhedral or limit.is_number:
            return self._without_fixed_rows(limit)
        if self.space.dimension > 1:
            return self._with_zeros(limit)
        assert limit.form is not None
        points = [arb(0), arb(1), *self._named_places(limit)]
        for t in points if limit.form.degree else points[:1]:
            if (is_zero := self._is_zero_at(limit, t)) is None:
                continue
            if not limit.form.degree:
                return replace(limit, kept=())
            if is_zero:
                limit = _deflated(limit, t)
                if 0 < t < 1:
                    assert limit.form is not None
                    self.fix(limit.form.at([t])[0], arb(0))
                    limit = _deflated(limit, t) if limit.form.degree else replace(limit, kept=())
                return self._without_fixed(limit)
        return limit

    def _is_zero_at(self, limit: Limit, place: Any) -> bool | None:
        """Whether the slack must be 0 at this point. None if the equalities leave it free."""
        if not self.flat.may_fix(rows_at(self.space, limit, [place], False, exact=False))[0]:
            return None
        (row,) = rows_at(self.space, limit, [place], False)
        return (
            self._is_tight(row, limit.sign * limit.bound)
            if self.flat.fixes(row, TYPING_ERROR)
            else None
        )

    def _named_places(self, limit: Limit) -> list[Any]:
        """The named points inside its region, if it is held at points."""
        if self.is_polyhedral or limit.is_number:
            return []
        if limit.form is None:
            return [point for point in dict.fromkeys(self.points) if point not in limit.zeros]
        assert limit.form.region is not None
        start, end = limit.form.region
        return [limit.form.local(t) for (t,) in dict.fromkeys(self.points) if start < t < end]

    def _without_fixed_rows(self, limit: Limit) -> Limit:
        places = np.array(first_places(self.space, limit, True))
        rough = rows_at(self.space, limit, places.tolist(), True, exact=False)
        doubtful, fixed = places[self.flat.may_fix(rough)].tolist(), set()
        for place, row in zip(doubtful, rows_at(self.space, limit, doubtful, True), strict=True):
            if self.flat.fixes(row, TYPING_ERROR if limit.is_number else _EXACTLY):
                self._is_tight(row, limit.sign * limit.bound)
                fixed.add(place)
        return replace(limit, kept=tuple(place for place in places.tolist() if place not in fixed))

    def _with_zeros(self, limit: Limit) -> Limit:
        zeros = [p for p in self.points if p in limit.zeros or self._is_zero_at(limit, p)]
        is_spent = len(self.rows) == self.space.size and all(
            self._is_zero_at(limit, place) for place in first_places(self.space, limit, False)
        )
        return replace(limit, kept=() if is_spent else None, zeros=tuple(dict.fromkeys(zeros)))

    def _means(self, number: int, limit: Limit) -> Iterator[Cut]:
        """Divided differences of q at the named points, which are means of Dᵏq between them.

        Points alone show q(0.2) = q(0.4) to make an increasing q constant only once there are
        as many between those two as the degree.
        """
        if (
            not limit.order
            or limit.is_number
            or limit.order > self.space.degree
            or len(self.space.local_maps()) > 1
        ):
            return
        assert limit.form is not None and limit.form.region is not None
        start, end = limit.form.region
        inner = sorted(t for (t,) in self.points if start < t < end)
        nodes = [start, *(t for t, u in zip(inner, [*inner[1:], end], strict=False) if t < u), end]
        factor = limit.sign * factorial(limit.order) * self.space.derivative_scale(limit.order)
        for first in range(len(nodes) - limit.order):
            own = nodes[first : first + limit.order + 1]
            row: Any = 0
            for t in own:
                apart = prod(t - other for other in own if other is not t)
                row = row + self.space.value_row(np.array([t])) * (factor / apart)
            yield Cut(number, None, midpoints(row), arb(limit.sign * limit.bound))

    def _tighten(
        self, search: Search, numbers: Sequence[int], weights: list[tuple[Cut, arb]]
    ) -> None:
        """Make equalities of inequalities whose weighted slacks add up to 0, whatever q is."""
        total = sum(weight * (cut.row @ search.start - cut.bound) for cut, weight in weights)
        whole = float(sum(weight for _, weight in weights))
        noise = sum(float(weight) * search.noise(cut.bound) for cut, weight in weights)
        if float(total) < -noise - _EXACTLY * whole * norm(search.start):
            rows, bounds = zip(*((cut.row, cut.bound) for cut, _ in weights), strict=True)
            raise Infeasible(self.equations(), (np.array(rows), np.array(bounds)))
        self.forgiven = max(self.forgiven, noise / whole * len(weights))
        if not self.is_polyhedral and float(total) > _EXACTLY * whole * norm(search.start):
            weights = [pair for pair in weights if float(pair[1]) > _SLIGHT * whole]
        # The last row is fixed by the others. With the largest weight, it is missed the least.
        cuts = [cut for cut, _ in sorted(weights, key=lambda pair: float(pair[1]))]
        for own in dict.fromkeys(cut.limit for cut in cuts):
            number, held = numbers[own], [cut for cut in cuts if cut.limit == own]
            self.limits[number] = self._held_at(self.limits[number], held)

    def _held_at(self, limit: Limit, cuts: list[Cut]) -> Limit:
        places = [cut.place for cut in cuts]
        if not self.is_polyhedral and limit.form is not None and not limit.is_number:
            if None in places or sum(2 if 0 < t < 1 else 1 for t in places) > limit.form.degree:
                return self._vanished(limit)
            assert limit.form.region is not None
            start, end = limit.form.region
            self.points += [((start + (end - start) * t).mid(),) for t in places]
        elif not (self.is_polyhedral or limit.is_number):
            self.points += places
        for cut in cuts:
            self.hold(cut.row, cut.bound)
        if limit.kept is None:
            return limit
        return replace(limit, kept=tuple(place for place in limit.kept if place not in places))

    def _vanished(self, limit: Limit) -> Limit:
        """Ask that each of the slack's coefficients be 0."""
        assert limit.form is not None
        rows = limit.form.spread(limit.form.powers)
        lengths = np.array([arb(norm(row) or 1.0) for row in rows])
        values = to_arb(np.eye(1, len(rows))[0] * limit.bound)
        own = Flat(midpoints(rows / lengths[:, None]), midpoints(values / lengths))
        for row, value in zip(own.normals, own.offsets, strict=True):
            is_new = self.hold(row, value)
            if not is_new and abs(self.flat.value_of(row) - value) > _EXACTLY * self.size:
                self._start_from(own)
                break
        return replace(limit, kept=())

    def _start_from(self, first: Flat) -> None:
        """Hold the equalities of ``first`` exactly, and check the earlier ones against them.

        In the other order, the rounding of a condition could grow into a whole mode of q.
        """
        is_given = {id(row) for row, _ in self.given}
        pairs = zip(self.rows, self.values, strict=True)
        derived = [(row, value) for row, value in pairs if id(row) not in is_given]
        self.rows, self.values, self.flat = list(first.normals), list(first.offsets), first
        for row, value in derived:
            self.fix(row, value, _EXACTLY)
        for row, value in self.given:
            self.fix(row, value)


def _deflated(limit: Limit, root: arb) -> Limit:
    """The limit on its slack's quotient by t − ``root``. The bound is in the remainder."""
    assert limit.form is not None
    factor = arb(-1 if root == 1 else 1) / limit.form.degree
    return replace(limit, form=limit.form.quotient(root, factor), bound=0.0, level=0)
