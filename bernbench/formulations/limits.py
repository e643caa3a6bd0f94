"""A Problem's inequalities. A shape is a bound of 0 on a derivative.

The derivative of order k is scaled as Dᵏq = q⁽ᵏ⁾ (m − k)!/m!, on the unit interval. Its Bernstein
coefficients are then the k-th differences of q's, so it has q's units whatever the domain.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bernbench.bases.local_maps import LocalMap
from bernbench.bases.space import Space
from bernbench.formulations.fields import SHAPES
from bernbench.numerics.arithmetic import Array


class Inequality(NamedTuple):
    """A bound or a shape, as ``Problem.limits`` lists it. ``Limit`` explains the fields."""

    order: int
    sign: int
    bound: Any
    ends: tuple[int, ...] = ()


@dataclass(frozen=True)
class Limit:
    """sign · (Dᵏq − bound) ≥ 0, with k = ``order``. The left side is its slack.

    Attributes:
        ends: The ends of the unit interval at which it is enough to ask for this, because the other
            limits then imply the rest. It is empty if there are none such.
        name: "lower", "upper", a shape, or a condition as it was typed.
        form: What takes the place of Dᵏq: its restriction to a part, say, or a single number.
        level: What ``form`` gives for q = 1. Without a form it follows from the order.
        kept: Under the linear constraint, the coefficients that are still to be bounded once the
            implied ones are left out. None for all of them.
        zeros: On a simplex, points of the unit one at which the slack must be 0.
    """

    order: int
    sign: int
    bound: Any
    ends: tuple[int, ...] = ()
    name: str = ""
    form: LocalMap | None = None
    level: Any = field(default=0, compare=False)
    kept: tuple[int, ...] | None = None
    zeros: tuple[tuple[Any, ...], ...] = ()

    def __post_init__(self) -> None:
        if self.form is None:
            object.__setattr__(self, "level", 0 if self.order else 1)

    @property
    def is_bound(self) -> bool:
        """Whether it is the lower or the upper bound, or one piece's share of it."""
        return (self.name, self.sign) in (("lower", 1), ("upper", -1)) and self.level == 1

    @property
    def is_shape(self) -> bool:
        """Whether it is what a shape asks, or one piece's share of that."""
        return SHAPES.get(self.name) == (self.order, self.sign) and self.bound == 0

    @property
    def is_side(self) -> bool:
        """Whether it is the lower or the upper bound, on the whole domain."""
        return self.form is None and not self.order

    @property
    def is_number(self) -> bool:
        """Whether it bounds one number, such as q(0), and not a polynomial."""
        return self.form is not None and self.form.region is None

    def rescaled(self, centre: Any, unit: float) -> "Limit":
        """The same limit on (q − centre)/unit, in the number system of its bound."""
        level = float(self.level) if isinstance(self.bound, float) else self.level
        return replace(self, bound=(self.bound - level * centre) / unit)

    def count(self, space: Space) -> int:
        """The number of its slack's coefficients, after elevation."""
        if self.form is None:
            return space.elevated_size - self.order
        return 1 if self.is_number else self.form.degree + 1 + space.elevation

    def needed(self, space: Space) -> Array:
        """The positions of those that the linear constraint has to bound."""
        if self.kept is not None:
            return np.array(self.kept, dtype=np.intp)
        count = self.count(space)
        return np.array(self.ends) * (count - 1) if self.ends else np.arange(count)

    def rows(self, space: Space) -> Array:
        """From q's coordinates to Dᵏq's elevated Bernstein coefficients, in arb."""
        if self.form is None:
            return space.exactly_to_elevated("legendre", self.order)
        return self.form.spread(self.form.in_basis("bernstein", space.elevation))


def limits(sides: Sequence[tuple[int, float]], shape: str | None, degree: int) -> list[Limit]:
    """The bounds on q's values, then those on each derivative that its degree leaves it."""
    found = [Limit(0, s, bound, name="lower" if s > 0 else "upper") for s, bound in sides]
    if shape is None:
        return found
    words = [word for word in shape.split() if SHAPES[word][0] <= degree]
    found += [Limit(*SHAPES[word], 0.0, name=word) for word in words]
    signs = dict(SHAPES[word] for word in words)
    return [replace(limit, ends=_ends(limit, signs, degree)) for limit in found]


def limits_on(space: Space, sides: Sequence[tuple[int, float]], shape: str | None) -> list[Limit]:
    """The limits that these bounds and this shape put on a space, piece by piece if need be.

    Where a derivative may jump, a shape also limits the jumps.
    """
    found = []
    for limit in limits(sides, shape, space.degree):
        if space.has_derivative(limit.order):
            found.append(limit)
        else:
            found += [replace(limit, ends=(), form=form) for form in space.local_maps(limit.order)]
    for word in (shape or "").split():
        order, sign = SHAPES[word]
        found += [Limit(order, sign, 0.0, name=word, form=form) for form in space.jumps(order - 1)]
    return found


def _ends(limit: Limit, signs: dict[int, int], degree: int) -> tuple[int, ...]:
    """A monotone slack is least at one end, and a concave one at one or the other."""
    slope, curvature = (limit.sign * signs.get(limit.order + more, 0) for more in (1, 2))
    if slope > 0 or degree == limit.order:
        return (0,)
    if slope < 0:
        return (1,)
    return (0, 1) if curvature < 0 or degree == limit.order + 1 else ()
