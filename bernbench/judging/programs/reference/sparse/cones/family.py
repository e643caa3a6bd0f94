"""What the sparse method asks of all the cones of one kind, which it handles as one array.

Near the optimum a point is closer to a curved boundary than float64 can tell from its entries. So
its ``Margins`` are kept beside it: found once from the exact point, and then updated by each step.

At a point, complementarity is linearised as ds + H·dy = …, where H·y = s. The eigenvalues of H run
from μ to 1/μ, and forming H would lose the small ones. So a cone's rows are rotated into its
eigenvectors T, where H is diagonal as it is for an LP. The *rotated* steps are T·ds and T⁻ᵀ·dy.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bernbench.numerics.arithmetic import Array, Floats


class Margins(NamedTuple):
    """For each cone: how far s and y are inside it and its dual, and the product sᵀy."""

    primal: Floats
    dual: Floats
    gap: Floats


class Pattern(NamedTuple):
    """Where the entries of a rotation lie. It may have columns for auxiliary variables."""

    rows: Array
    columns: Array
    height: int
    auxiliary: int = 0


class Linearised(ABC):
    """A family at one point. Steps and results are rotated, unless they are said not to be.

    A step that makes a given ``change`` of complementarity has of_ds·ds + of_dy·dy = change.

    Attributes:
        s: The rotated slacks.
        y: The rotated multipliers.
        of_ds: See above.
        of_dy: See above.
        to_zero: The change that aims at a gap of 0, to first order.
        entries: Of the rotation, in the order of the family's ``pattern``.
    """

    s: Floats
    y: Floats
    of_ds: Floats
    of_dy: Floats
    to_zero: Floats
    entries: Floats

    @abstractmethod
    def rotate(self, residual: Floats) -> Floats:
        """T·residual."""

    @abstractmethod
    def unrotate(self, ds: Floats, dy: Floats) -> tuple[Floats, Floats]:
        """The steps in the cones' own rows."""

    @abstractmethod
    def aim(self, target: float, ds: Floats, dy: Floats) -> Floats:
        """The change that aims at μ = ``target``, with a predictor's second-order term."""

    @abstractmethod
    def reach(self, ds: Floats, dy: Floats) -> float:
        """How much of the step stays in the cones. A length beyond 2 may be given as 2."""

    def recentre(self, ds: Floats, dy: Floats, target: float) -> Floats:
        """Gondzio's further change, which brings this step's end nearer the central path."""
        return np.zeros(ds.size)


def into_band(products: Floats, target: float) -> Floats:
    """What brings each product within a factor of 10 of ``target``, with no large fall."""
    return np.maximum(np.clip(products, target / 10, 10 * target) - products, -10 * target)


class Family(ABC):
    """Cones of one kind.

    Attributes:
        sizes: The number of rows of each cone.
        degree: The barrier's parameter: on the central path the gap is degree·μ.
        centre: The e that is on the central path as both s and y, with μ = 1.
        pattern: Of the rotation.
    """

    sizes: Array
    degree: int
    centre: Floats
    pattern: Pattern

    @abstractmethod
    def margin(self, vector: Array, dual: bool = False) -> Floats:
        """How far a vector of arb is inside each cone, or its dual. It scales as the vector."""

    @abstractmethod
    def margin_after(self, vector: Floats, margin: Floats, step: Floats, dual: bool) -> Floats:
        """The margin of vector + step, with an error that is small beside the step."""

    @abstractmethod
    def distance(self, vector: Array) -> Floats:
        """For each cone, a change of the entries of a vector of arb that would put it inside."""

    @abstractmethod
    def linearised(self, s: Floats, y: Floats, margins: Margins) -> Linearised:
        """The family at an interior point."""

    def sums(self, values: Array) -> Array:
        """The sum over each cone's rows."""
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes)

    def margins(self, s: Array, y: Array) -> Margins:
        """Of vectors of arb."""
        return Margins(self.margin(s), self.margin(y, dual=True), self.sums(s * y).astype(float))

    def margins_after(self, s: Floats, y: Floats, at: Margins, ds: Floats, dy: Floats) -> Margins:
        """The margins of s + ds and y + dy."""
        return Margins(
            self.margin_after(s, at.primal, ds, dual=False),
            self.margin_after(y, at.dual, dy, dual=True),
            at.gap + self.sums(s * dy + ds * (y + dy)),
        )
