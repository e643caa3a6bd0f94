"""The cones of a Program's rows after its equalities, as the sparse method sees them.

``family`` says what is asked of each kind. ``orthant``, ``second_order`` and ``nonsymmetric``
answer it, the last for the exponential and power cones in ``surfaces``.
"""

from collections.abc import Iterable
from itertools import accumulate, pairwise

import numpy as np

from bernbench.judging.programs.reference.sparse.cones.family import Family, Linearised, Margins
from bernbench.judging.programs.reference.sparse.cones.nonsymmetric import Nonsymmetric
from bernbench.judging.programs.reference.sparse.cones.orthant import LinearisedOrthant
from bernbench.judging.programs.reference.sparse.cones.second_order import SecondOrderCones
from bernbench.judging.programs.reference.sparse.cones.surfaces import Exponential, Power
from bernbench.numerics.arithmetic import Array, Floats
from bernbench.programs.program import Cones


def _slices(lengths: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]


class Product:
    """Linear inequalities and then curved cones. There must be no semidefinite one.

    Attributes:
        linear: The rows of the inequalities.
        curved: Each family of other cones, with its rows.
        sizes: The number of rows of each inequality and cone.
        degree: On the central path the gap is degree·μ.
        centre: The point that is on the central path as both s and y, with μ = 1.
    """

    def __init__(self, cones: Cones) -> None:
        families: list[Family] = []
        if cones.soc:
            families.append(SecondOrderCones(cones.soc))
        if cones.exp:
            families.append(Nonsymmetric(Exponential(cones.exp)))
        if cones.power:
            families.append(Nonsymmetric(Power(cones.power)))
        self.linear, *rows = _slices([cones.nonneg, *(kind.centre.size for kind in families)])
        self.curved = list(zip(families, rows, strict=True))
        ones = np.ones(cones.nonneg, dtype=int)
        self.sizes = np.concatenate([ones, *(kind.sizes for kind in families)])
        self.degree = cones.nonneg + sum(kind.degree for kind in families)
        self.centre = np.concatenate([1.0 * ones, *(kind.centre for kind in families)])

    def margins(self, s: Array, y: Array) -> list[Margins]:
        """Those of each curved family, for vectors of arb."""
        return [kind.margins(s[rows], y[rows]) for kind, rows in self.curved]

    def margins_after(
        self, s: Floats, y: Floats, margins: list[Margins], ds: Floats, dy: Floats
    ) -> list[Margins]:
        """Those of s + ds and y + dy."""
        return [
            kind.margins_after(s[rows], y[rows], own, ds[rows], dy[rows])
            for (kind, rows), own in zip(self.curved, margins, strict=True)
        ]

    def gap(self, s: Floats, y: Floats, margins: list[Margins]) -> float:
        """sᵀy."""
        return float(s[self.linear] @ y[self.linear] + sum(own.gap.sum() for own in margins))

    def distances(self, vector: Array) -> Floats:
        """For each inequality and cone, how far a vector of arb is outside it, at most."""
        linear = np.maximum(-vector[self.linear].astype(float), 0.0)
        return np.concatenate([linear, *(kind.distance(vector[at]) for kind, at in self.curved)])

    def contains(self, vector: Array, dual: bool = False) -> bool:
        """Whether a vector of arb is in the cone, or in its dual."""
        margins = (kind.margin(vector[rows], dual) for kind, rows in self.curved)
        return bool((np.concatenate([vector[self.linear].astype(float), *margins]) >= 0).all())

    def sums(self, values: Array) -> Array:
        """The sum over the rows of each inequality and cone."""
        return np.concatenate(
            [values[self.linear], *(kind.sums(values[at]) for kind, at in self.curved)]
        )

    def linearised(self, s: Floats, y: Floats, margins: list[Margins]) -> Linearised:
        """All the cones at an interior point."""
        linear = LinearisedOrthant(s[self.linear], y[self.linear])
        curved = [
            (kind.linearised(s[rows], y[rows], own), rows)
            for (kind, rows), own in zip(self.curved, margins, strict=True)
        ]
        return LinearisedProduct([(linear, self.linear), *curved]) if curved else linear


class LinearisedProduct(Linearised):
    """Several families, one after another."""

    def __init__(self, parts: list[tuple[Linearised, slice]]) -> None:
        self._parts = parts
        self._rotated = _slices(part.s.size for part, _ in parts)
        for name in ("s", "y", "of_ds", "of_dy", "to_zero", "entries"):
            setattr(self, name, np.concatenate([getattr(part, name) for part, _ in parts]))

    def _each(self, ds: Floats, dy: Floats) -> list[tuple[Linearised, Floats, Floats]]:
        pairs = zip(self._parts, self._rotated, strict=True)
        return [(part, ds[rows], dy[rows]) for (part, _), rows in pairs]

    def rotate(self, residual: Floats) -> Floats:
        return np.concatenate([part.rotate(residual[rows]) for part, rows in self._parts])

    def unrotate(self, ds: Floats, dy: Floats) -> tuple[Floats, Floats]:
        of_s, of_y = zip(*(part.unrotate(s, y) for part, s, y in self._each(ds, dy)), strict=True)
        return np.concatenate(of_s), np.concatenate(of_y)

    def aim(self, target: float, ds: Floats, dy: Floats) -> Floats:
        return np.concatenate([part.aim(target, s, y) for part, s, y in self._each(ds, dy)])

    def reach(self, ds: Floats, dy: Floats) -> float:
        return min(part.reach(s, y) for part, s, y in self._each(ds, dy))

    def recentre(self, ds: Floats, dy: Floats, target: float) -> Floats:
        return np.concatenate([part.recentre(s, y, target) for part, s, y in self._each(ds, dy)])
