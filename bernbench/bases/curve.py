"""What polynomials and piecewise ones have in common."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernbench.bases.arithmetic import Array, Floats
from bernbench.bases.domain import Domain
from bernbench.display import Shown
from bernbench.errors import InvalidProblem


class Curve(Shown, ABC):
    """A function of ``dimension`` coordinates on ``domain``, which is callable on arrays."""

    domain: Domain
    dimension: int
    degree: int
    basis: str

    def __call__(self, *coordinates: ArrayLike) -> Any:
        """The values at points given as one number or array per coordinate, broadcast together."""
        if len(coordinates) != self.dimension:
            raise InvalidProblem(
                f"This polynomial takes {self.dimension} coordinate(s), one array each, "
                f"but was given {len(coordinates)}."
            )
        return self._at(np.array(np.broadcast_arrays(*coordinates), dtype=float))[()]

    @abstractmethod
    def _at(self, points: Floats) -> Floats:
        """The values at points (d, ...) of the domain."""

    def on_unit(self, points: Floats) -> Floats:
        """The values at unit-simplex points (d, ...)."""
        return self._at(self.domain.from_unit(points))

    @abstractmethod
    def extended(self, basis: str, elevation: int = 0) -> Array:
        """The coefficients in ``basis``, converted with no loss."""

    @abstractmethod
    def coefficients(self, basis: str | None = None, elevation: int = 0) -> Floats:
        """The coefficients in its own basis, or in another."""

    @abstractmethod
    def sketch(self) -> str:
        """A short form for the eye."""

    @abstractmethod
    def expression(self) -> str:
        """One line of arithmetic."""
