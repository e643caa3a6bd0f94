"""Takes out of a limit the places at which the equalities already fix its slack."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from flint import arb

from bernbench.bases.space import Space
from bernbench.formulations.equalities import TYPING_ERROR
from bernbench.formulations.limits import Limit
from bernbench.formulations.reduction.fixed_rows import DERIVED_ERROR, FixedRows
from bernbench.formulations.reduction.slacks import Point, first_places, named_places, rows_at


def prune(
    space: Space, is_polyhedral: bool, fixed: FixedRows, limit: Limit, points: Sequence[Point]
) -> Limit:
    """The limit without those places. If that is all of them, its ``kept`` is ().

    Raises Infeasible if the slack is negative at one. A double root adds an equality to ``fixed``.
    """
    if limit.kept == ():
        return limit
    if is_polyhedral or limit.is_number:
        return _drop_fixed_rows(space, fixed, limit)
    if space.dimension > 1:
        return _record_zeros(space, fixed, limit, points)
    return _divide_out_roots(space, fixed, limit, points)


def _drop_fixed_rows(space: Space, fixed: FixedRows, limit: Limit) -> Limit:
    places = np.array(first_places(space, limit, True))
    rough = rows_at(space, limit, places.tolist(), True, exact=False)
    doubtful, dropped = places[fixed.flat.may_fix(rough)].tolist(), set()
    for place, row in zip(doubtful, rows_at(space, limit, doubtful, True), strict=True):
        if fixed.flat.fixes(row, TYPING_ERROR if limit.is_number else DERIVED_ERROR):
            fixed.check_bound(row, limit.sign * limit.bound)
            dropped.add(place)
    return replace(limit, kept=tuple(place for place in places.tolist() if place not in dropped))


def _record_zeros(space: Space, fixed: FixedRows, limit: Limit, points: Sequence[Point]) -> Limit:
    zeros = [p for p in points if p in limit.zeros or _is_zero_at(space, fixed, limit, p)]
    is_spent = len(fixed.rows) == space.size and all(
        _is_zero_at(space, fixed, limit, place) for place in first_places(space, limit, False)
    )
    return replace(limit, kept=() if is_spent else None, zeros=tuple(dict.fromkeys(zeros)))


def _divide_out_roots(
    space: Space, fixed: FixedRows, limit: Limit, points: Sequence[Point]
) -> Limit:
    assert limit.form is not None
    if not limit.form.degree:
        is_free = _is_zero_at(space, fixed, limit, arb(0)) is None
        return limit if is_free else replace(limit, kept=())
    for root in (arb(0), arb(1), *named_places(limit, points)):
        if not _is_zero_at(space, fixed, limit, root):
            continue
        limit = _deflate(limit, root)
        assert limit.form is not None
        if 0 < root < 1:  # The slack cannot change sign there, so the root is double.
            fixed.require(limit.form.at([root])[0], arb(0))
            if not limit.form.degree:
                return replace(limit, kept=())
            limit = _deflate(limit, root)
        return _divide_out_roots(space, fixed, limit, points)
    return limit


def _is_zero_at(space: Space, fixed: FixedRows, limit: Limit, place: Any) -> bool | None:
    """Whether the slack must be 0 at this point. None if the equalities leave it free."""
    if not fixed.flat.may_fix(rows_at(space, limit, [place], False, exact=False))[0]:
        return None
    (row,) = rows_at(space, limit, [place], False)
    if not fixed.flat.fixes(row, TYPING_ERROR):
        return None
    return fixed.check_bound(row, limit.sign * limit.bound)


def _deflate(limit: Limit, root: arb) -> Limit:
    """The limit on its slack's quotient by t − ``root``. The bound is in the remainder."""
    assert limit.form is not None
    factor = arb(-1 if root == 1 else 1) / limit.form.degree
    return replace(limit, form=limit.form.quotient(root, factor), bound=0.0, level=0)
