"""An interval or a simplex, as the affine image of the unit right simplex."""

from dataclasses import dataclass, field
from math import factorial
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat
from numpy.typing import NDArray

from bernbench.caches import cached
from bernbench.dates import as_days
from bernbench.errors import InvalidProblem
from bernbench.numerics.arithmetic import EPS
from bernbench.once import once


@dataclass(frozen=True)
class Domain:
    """The simplex with these d+1 vertices. Point arrays have shape (d, ...).

    With ``dates``, x stands for days since 1970-01-01.
    """

    vertices: tuple[tuple[float, ...], ...]
    dates: bool = field(default=False, compare=False)

    @staticmethod
    @cached(None)
    def unit(dimension: int) -> "Domain":
        """[0, 1], or the simplex on the origin and the unit vectors."""
        corners = np.vstack([np.zeros(dimension), np.eye(dimension)])
        return Domain(tuple(map(tuple, corners.tolist())))

    @staticmethod
    def parse(given: Any) -> "Domain":
        """The domain for ``(a, b)`` or for a list of vertices, checked."""
        expected = "domain must be (a, b), or the d+1 vertices of a simplex with d coordinates each"
        if isinstance(given, Domain):
            return given
        if (days := as_days(given)) is not None:
            return Domain(Domain.parse(days.tolist()).vertices, dates=True)
        try:
            corners = np.array(given, dtype=float)
        except (TypeError, ValueError):
            raise InvalidProblem(f"{expected}, not {given!r}.") from None
        if corners.shape == (2,):
            corners = corners[:, None]
        if corners.ndim != 2 or not corners.size or len(corners) != corners.shape[1] + 1:
            raise InvalidProblem(f"{expected}, not {given!r}.")
        with np.errstate(all="ignore"):
            edges = corners[1:] - corners[0]
        if not np.isfinite(edges).all():
            raise InvalidProblem(f"domain must be finite, not {given!r}.")
        if len(corners) == 2 and not edges[0, 0] > 0:
            raise InvalidProblem(f"The domain {given!r} is degenerate: give (a, b) with a < b.")
        domain = Domain(tuple(map(tuple, corners.tolist())))
        if not domain.grain < 1e-3 or not 0 < domain.jacobian < np.inf:
            raise InvalidProblem(
                f"The domain {given!r} is degenerate: to float64 precision it has no "
                "interior. Give vertices that enclose a length, area or volume."
            )
        return domain

    @property
    def dimension(self) -> int:
        return len(self.vertices) - 1

    @once
    def _edges(self) -> NDArray[np.float64]:
        corners = np.array(self.vertices)
        return (corners[1:] - corners[0]).T

    @once
    def jacobian(self) -> float:
        """The domain's volume over the unit simplex's."""
        edges = self._edges
        return abs(float(edges[0, 0] if self.dimension == 1 else np.linalg.det(edges)))

    @property
    def volume(self) -> float:
        return self.jacobian / factorial(self.dimension)

    @once
    def grain(self) -> float:
        """How far rounding a point to float64 can move it, in unit-simplex coordinates."""
        reach = np.abs(np.array(self.vertices)).max(axis=0)[:, None]
        if not reach.all():
            return np.inf
        thickness = np.linalg.svd(self._edges / reach, compute_uv=False)[-1]
        return EPS / min(float(thickness), 1.0) if thickness > 0 else np.inf

    def from_unit(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """The domain's points for points of the unit simplex. Rounding takes none outside it."""
        vertices = np.array(self.vertices)
        if self.dimension == 1:
            return np.where(points == 1, vertices[1], np.clip(place(vertices, points), *vertices))
        flat = points.reshape(self.dimension, -1)
        is_unit, margin = self == Domain.unit(self.dimension), self.margin
        placed = flat.copy() if is_unit else place(vertices, flat)
        # The unit simplex's points are copied, so only their sum can be in doubt.
        lowest, room = flat.min(axis=0), 1 - flat.sum(axis=0)
        near = np.flatnonzero((lowest < (0 if is_unit else margin)) | (room < margin))
        if near.size:
            lifted: list[Any] = [
                [1] * near.size,
                *([rational(c) for c in row] for row in placed[:, near]),
            ]
            barycentric = (self.exact_inverse() * fmpq_mat(lifted)).transpose().tolist()
            outside = near[[min(row) < 0 for row in barycentric]]
            inward = 1 - (self.dimension + 1) * flat[:, outside]
            placed[:, outside] = place(vertices, flat[:, outside] + margin * inward)
        return placed.reshape(points.shape)

    @property
    def margin(self) -> float:
        """A step inward that outlasts the rounding of d coordinates, each a sum of d + 1 terms."""
        return 4 * self.dimension * self.grain

    def excludes(self, points: NDArray[np.float64]) -> NDArray[np.bool_]:
        """True for each point that is outside by more than ``margin``. A NaN is not."""
        with np.errstate(invalid="ignore"):
            unit = self.to_unit(points)
            lowest = np.minimum(unit.min(axis=0), 1 - unit.sum(axis=0))
        return np.asarray((lowest < -self.margin) | np.isinf(points).any(axis=0))

    def exact_inverse(self) -> fmpq_mat:
        """The matrix that takes (1, x, y, …) to the barycentric coordinates."""
        return fmpq_mat([[1, *map(rational, v)] for v in self.vertices]).transpose().inv()

    def to_unit(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """The inverse of ``from_unit``."""
        if self == Domain.unit(self.dimension):
            return points
        shifted = points.reshape(self.dimension, -1) - np.array(self.vertices[0])[:, None]
        return np.linalg.solve(self._edges, shifted).reshape(points.shape)


def rational(number: float | arb) -> fmpq:
    """A finite float, or an arb's midpoint, exactly."""
    if isinstance(number, arb):
        mantissa, exponent = number.mid().man_exp()
        return fmpq(mantissa) * fmpq(2) ** int(exponent)
    return fmpq(*float(number).as_integer_ratio())


def place(vertices: NDArray[Any], points: NDArray[Any]) -> NDArray[Any]:
    """Map unit-simplex points (d, ...) onto the simplex with ``vertices`` (d+1, d)."""
    flat = (vertices[1:] - vertices[0]).T @ points.reshape(len(points), -1)
    return (flat + vertices[0][:, None]).reshape(points.shape)
