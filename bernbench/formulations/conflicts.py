"""Finds a few of a description's equalities and limits that already contradict each other."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import chain, combinations, islice
from typing import NamedTuple

import numpy as np

from bernbench.errors import Error
from bernbench.formulations.description import Description
from bernbench.formulations.reduction.fixed_rows import Infeasible
from bernbench.formulations.reduction.slacks import first_places, named_places, rows_at
from bernbench.numerics.arithmetic import Floats
from bernbench.numerics.time_limit import OutOfTime, at_most, check_time, time_left
from bernbench.once import once

_MOST_SUBSETS = 130_000
"""The search by size looks at this many sets, which covers each pair of the most conditions."""
_QUICK_TESTS = 30
"""It first tests only this many of them. The second time it gets two more for each name."""
_MET = 1e-9
"""A polynomial meets a row that it misses by under this share of the row's terms."""


class ConflictingSet(NamedTuple):
    """``names`` cannot all hold. If it ``is_irreducible``, they can once any one is left out."""

    names: list[str]
    is_irreducible: bool


def is_feasible(asked: Description) -> bool:
    """Whether some polynomial meets its conditions."""
    try:
        _ = asked.reduced
    except Infeasible:
        return False
    return True


def find_conflict(asked: Description) -> ConflictingSet:
    """A conflict in an infeasible description. If time runs out, it is the least one so far.

    Most conflicts are between two or three names, so small sets are tried first. Leaving out names
    always finds one, though perhaps a large one, and what it learns shortens a second try.
    """
    names = [equality.name for equality in asked.equalities]
    names = list(dict.fromkeys(names + [limit.name for limit in asked.limits]))
    trials = _Trials(asked, names)
    with at_most(time_left() / 2):
        if small := trials.by_size(len(names), _QUICK_TESTS):
            return small
    found = trials.narrowed(names)
    return trials.by_size(len(found.names) - 1, _QUICK_TESTS + 2 * len(names)) or found


class _Trials:
    """Tests sets of names. Each feasible one gives a polynomial, which may meet many more."""

    def __init__(self, asked: Description, names: list[str]) -> None:
        self._asked, self._names = asked, names
        self._met: list[set[str]] = []

    @once
    def _rows(self) -> list["_Rows"]:
        return _as_rows(self._asked)

    def _conflicts(self, names: Collection[str]) -> bool:
        check_time()
        asked = self._asked
        equalities = tuple(equality for equality in asked.equalities if equality.name in names)
        limits = tuple(replace(limit, ends=()) for limit in asked.limits if limit.name in names)
        if not is_feasible(trial := replace(asked, equalities=equalities, posed=limits)):
            return True
        reduction = trial.reduced.reduction
        c = (reduction.inside if reduction else asked.space.constant(trial.centre)).astype(float)
        broken = {own.name for own in self._rows if not own.is_met(c)}
        self._met.append(set(self._names) - broken)
        return False

    def by_size(self, largest: int, most_tests: int) -> ConflictingSet | None:
        """The first conflict among the sets of one name, of two, and so on, if it comes in time."""
        sizes, enough = range(1, largest + 1), len(self._met) + most_tests
        subsets = chain.from_iterable(combinations(self._names, size) for size in sizes)
        with suppress(OutOfTime, Error):
            for subset in islice(subsets, _MOST_SUBSETS):
                check_time()
                if len(self._met) >= enough:
                    break
                if not any(met.issuperset(subset) for met in self._met) and self._conflicts(subset):
                    # The rows only sample the limits, so a part of it may have been passed over.
                    return self.narrowed([*subset])
        return None

    def narrowed(self, names: list[str]) -> ConflictingSet:
        """Leave out names for as long as the rest conflict: many at once, and then one by one."""
        doubtful, needed, step, is_sure = names, list[str](), len(names), True
        with suppress(OutOfTime):
            while doubtful:
                step = max(min(step, len(doubtful) // 2), 1)
                try:
                    can_go = self._conflicts({*doubtful[:-step], *needed})
                except Error:  # The rest are too near the edge to decide.
                    can_go, is_sure = False, is_sure and step > 1
                if can_go:
                    doubtful, step = doubtful[:-step], 2 * step
                elif step == 1:
                    doubtful, needed = doubtful[:-1], [doubtful[-1], *needed]
                else:
                    step //= 2
        return ConflictingSet(doubtful + needed, is_sure and not doubtful)


class _Rows(NamedTuple):
    """rows · c ≥ bounds in float64: a limit at some places, or one side of an equality."""

    name: str
    rows: Floats
    bounds: Floats

    def is_met(self, c: Floats) -> bool:
        return bool((self.rows @ c - self.bounds >= -_MET * np.abs(self.rows) @ np.abs(c)).all())


def _as_rows(asked: Description) -> list[_Rows]:
    space, is_polyhedral, found = asked.space, asked.is_polyhedral, []
    for equality in asked.equalities:
        rows, values = equality.system(space, asked.metric)
        found += [_Rows(equality.name, sign * rows, sign * values) for sign in (1, -1)]
    for limit in asked.limits:
        limit = replace(limit, ends=())
        if space.dimension == 1 and not is_polyhedral:
            limit = replace(limit, form=limit.form or space.local_maps(limit.order)[0])
        places = first_places(space, limit, is_polyhedral)
        places += [] if is_polyhedral else named_places(limit, asked.points)
        rows = rows_at(space, limit, places, is_polyhedral, exact=False)
        found.append(_Rows(limit.name, rows, np.full(len(rows), limit.sign * limit.bound)))
    return found
