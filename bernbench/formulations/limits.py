"""A Problem's inequalities. A shape is a bound of 0 on a derivative.

The derivative of order k is scaled as Dᵏq = q⁽ᵏ⁾ (m − k)!/m!, on the unit interval. Its Bernstein
coefficients are then the k-th differences of q's, so it has q's units whatever the domain.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from bernbench.formulations.fields import SHAPES


class Limit(NamedTuple):
    """sign · (Dᵏq − bound) ≥ 0, with k = ``order``.

    ``ends`` are the ends of the unit interval at which it is enough to ask for this, because the
    other limits then imply the rest. It is empty if there are none such.
    """

    order: int
    sign: int
    bound: Any
    ends: tuple[int, ...] = ()

    def rescaled(self, centre: Any, unit: float) -> "Limit":
        """The same limit on (q − centre)/unit."""
        return self._replace(bound=(self.bound - (0 if self.order else centre)) / unit)


def limits(sides: Sequence[tuple[int, float]], shape: str | None, degree: int) -> list[Limit]:
    """The bounds on q's values, then those on each derivative that its degree leaves it."""
    found = [Limit(0, *side) for side in sides]
    if shape is None:
        return found
    signs = dict(SHAPES[word] for word in shape.split() if SHAPES[word][0] <= degree)
    found += [Limit(order, sign, 0.0) for order, sign in signs.items()]
    return [limit._replace(ends=_ends(limit, signs, degree)) for limit in found]


def _ends(limit: Limit, signs: dict[int, int], degree: int) -> tuple[int, ...]:
    """A monotone slack is least at one end, and a concave one at one or the other."""
    slope, curvature = (limit.sign * signs.get(limit.order + more, 0) for more in (1, 2))
    if slope > 0 or degree == limit.order:
        return (0,)
    if slope < 0:
        return (1,)
    return (0, 1) if curvature < 0 or degree == limit.order + 1 else ()
