"""Rewrites the cone's limits so that no point is bounded twice, which Newton's method needs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from flint import arb

from bernbench.bases.local_maps import LocalMap
from bernbench.bases.space import Space
from bernbench.formulations.limits import Limit
from bernbench.numerics.time_limit import check_time


def tidied(space: Space, limits: Sequence[Limit], parity: int) -> list[Limit]:
    """The same set, as limits that each have a form. ``parity`` is 1, −1, or 0 for none."""
    formed = [own for limit in limits for own in _with_forms(space, limit)]
    if parity:
        formed = [half for limit in formed for half in _folded(space, limit, parity)]
    rivals: dict[tuple[int, int, int], list[Limit]] = {}
    for limit in formed:
        check_time()
        assert limit.form is not None
        if not limit.is_number:
            # A form's last column tells which piece it is on.
            kept = rivals.setdefault((limit.order, limit.sign, limit.form.columns[-1]), [])
            if not any(_implies(other, limit) for other in kept):
                kept[:] = [other for other in kept if not _implies(limit, other)] + [limit]
    needed = {id(limit) for kept in rivals.values() for limit in kept}
    return [limit for limit in formed if limit.is_number or id(limit) in needed]


def _with_forms(space: Space, limit: Limit) -> Iterator[Limit]:
    if limit.form is not None:
        yield limit
        return
    (whole,) = space.local_maps(limit.order)
    if not limit.ends:
        yield replace(limit, form=whole)
    for end in limit.ends:
        yield replace(limit, form=LocalMap.number(whole.at([end])[0], whole.bits), ends=())


def _folded(space: Space, limit: Limit, parity: int) -> Iterator[Limit]:
    """The limit on the right half, where Dᵏq(t) = ±Dᵏq(1 − t) brings that of the left."""
    assert limit.form is not None
    if limit.form.region is None or len(space.local_maps()) > 1:
        yield limit
        return
    (start, end), (whole,), middle = limit.form.region, space.local_maps(limit.order), arb(0.5)
    if end > middle:
        yield replace(limit, form=whole.within((max(start, middle), end)))
    if start < middle:
        flip = parity * (-1) ** limit.order
        form = whole.within((max((1 - end).mid(), middle), (1 - start).mid()))
        yield replace(limit, sign=flip * limit.sign, bound=flip * limit.bound + 0.0, form=form)


def _implies(strong: Limit, weak: Limit) -> bool:
    """Both bound the same derivative from the same side, on parts of one piece."""
    assert strong.form and strong.form.region and weak.form and weak.form.region
    outer, inner = strong.form.region, weak.form.region
    is_tighter = strong.sign * strong.bound >= weak.sign * weak.bound
    return is_tighter and bool(outer[0] <= inner[0] and inner[1] <= outer[1])
