"""``bb.Piecewise``: a spline on an interval, or a field on a mesh."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bernbench.bases.curves import writing
from bernbench.bases.curves.curve import Curve
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.bases.domain import Domain
from bernbench.bases.evaluation import vandermonde
from bernbench.bases.indices import control_points
from bernbench.bases.local_maps import map_bits
from bernbench.bases.pieces.locating import Locator
from bernbench.bases.pieces.mesh import subdivision
from bernbench.bases.pieces.mesh_files import as_vtu
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.bases.space import Space
from bernbench.errors import InvalidProblem, Unsupported
from bernbench.numerics.arithmetic import Array, Floats, frozen, midpoints, precision, to_arb
from bernbench.once import once

if TYPE_CHECKING:
    from scipy.interpolate import BPoly

_CHUNK = 100_000


class Piecewise(Curve):
    """What a Problem with ``knots``, ``pieces`` or ``mesh`` gives. It is called as a Polynomial is.

    A spline continues its end pieces beyond its domain, and at a jump has the value on the right.
    A field on a mesh is NaN outside it. Get one from a solve, or from ``bb.load_polynomial``.

    Args:
        space: The splines or the mesh's fields, as in ``problem.description.space``.
        domain: The interval, or a simplex about the mesh, as in ``problem.simplex``.
        coefficients: Those of the B-splines, or the mesh's Bernstein coefficients.

    Attributes:
        degree: That of each piece.
        dimension: The number of coordinates.
        continuity: The number of continuous derivatives, or −1 if it may jump.
        knots: On an interval, where the pieces meet.
        mesh: In two or three dimensions, the mesh.

    Examples:
        >>> import bernbench as bb
        >>> q = bb.solve(bb.Problem("abs(x - 0.5)", 1, pieces=2)).polynomial
        >>> q([0.0, 0.25, 0.5]).round(12).tolist(), q.knots
        ([0.5, 0.25, 0.0], (0.5,))
    """

    basis = "bernstein"
    knots: tuple[float, ...] | None = None
    mesh: Any = None

    def __init__(self, space: Any, domain: Domain, coefficients: ArrayLike) -> None:
        self.space, self.domain = space.raised(0), domain
        self.degree, self.dimension, self.continuity = (
            space.degree,
            space.dimension,
            space.continuity,
        )
        self._coefficients = frozen(np.array(coefficients, dtype=float))
        if self._coefficients.shape != (space.size,):
            raise InvalidProblem(
                f"These pieces have {space.size:,} coefficients, not {self._coefficients.size:,}."
            )

    def coefficients(self, basis: str | None = None, elevation: int = 0) -> Floats:
        """A spline's B-spline coefficients, or a field's Bernstein coefficients.

        Args:
            basis: Only its own. For others, take each of a spline's ``pieces``.
            elevation: Only 0.

        Returns:
            A new vector.
        """
        if basis not in (None, self.basis) or elevation:
            raise Unsupported(
                "A piecewise polynomial has coefficients in its own basis only. "
                "For a spline, ask each of its pieces."
            )
        return self._coefficients.copy()

    @property
    def bernbench_dimension(self) -> int:
        """The dimension that a Problem takes when this is its target."""
        return self.dimension

    def __repr__(self) -> str:
        return f"Piecewise(degree={self.degree}, continuity={self.continuity}, {self.sketch()})"

    def _facts(self) -> dict[str, Any]:
        return {"piecewise": self.sketch(), "degree": self.degree, "continuity": self.continuity}


class Spline(Piecewise):
    """Its coefficients are those of the B-splines, which on one piece are Bernstein's."""

    space: SplineSpace

    def __init__(self, space: SplineSpace, domain: Domain, coefficients: ArrayLike) -> None:
        super().__init__(space, domain, coefficients)
        self.knots = space.knots

    def _in_scipy(self) -> Any:
        from scipy.interpolate import BSpline

        knots = self.space.knot_vector(self.space.edges)
        return BSpline.construct_fast(knots, self.coefficients(), self.degree)

    def _at(self, points: Floats) -> Floats:
        return self._in_scipy()(points[0])

    def _derivative(self) -> Spline:
        if not (degree := self.degree):
            return Spline(self.space, self.domain, 0 * self._coefficients)
        knots = self.space.knot_vector(self.space.edges)
        widths = knots[degree + 1 : -1] - knots[1 : -degree - 1]
        slopes = degree * np.diff(self._coefficients)[widths > 0] / widths[widths > 0]
        space = replace(self.space, degree=degree - 1, continuity=max(self.continuity - 1, -1))
        return Spline(space, self.domain, slopes)

    def _between(self, a: Floats, b: Floats) -> Floats:
        antiderivative = self._in_scipy().antiderivative()
        return antiderivative(b) - antiderivative(a)

    def _turns(self) -> list[float]:
        inside = [x for piece in self.pieces for x in piece._turns()]
        return [*inside, *self.space.knots, *np.nextafter(self.space.knots, -np.inf)]

    def _layout(self) -> dict[str, Any]:
        return {"knots": self.knots, "continuity": self.continuity}

    def extended(self, basis: str, elevation: int = 0) -> Array:
        """Its space's coordinates as arb, which stand where Legendre coefficients would."""
        assert basis == "legendre"
        b = to_arb(self._coefficients)
        with precision(map_bits(self.degree)):
            return np.concatenate([b[:1], midpoints(b[1:] - b[0])])

    @property
    def pieces(self) -> list[Polynomial]:
        """Each piece, on its own interval."""
        c, found = self.extended("legendre"), []
        for piece, (a, b) in zip(self.space.local_maps(), pairwise(self.space.edges), strict=True):
            with precision(piece.bits):
                own = (piece.in_basis("bernstein") @ c[piece.columns]).astype(float)
            found.append(
                Polynomial(own, "bernstein", Domain(((float(a),), (float(b),)), self.domain.dates))
            )
        return found

    def _whole_integral(self) -> float:
        return sum(piece.integral() for piece in self.pieces)

    def to_scipy(self) -> BPoly:
        """The spline as a ``scipy.interpolate.BPoly``."""
        from scipy.interpolate import BPoly

        return BPoly(np.array([piece.coefficients() for piece in self.pieces]).T, self.space.edges)

    def _written(self, language: str) -> str:
        pieces = [piece._written(language) for piece in self.pieces]
        return writing.chosen_by_x(pieces, self.space.knots, language)

    def sketch(self) -> str:
        return f"{self.space.count:,} pieces with {self.space.size:,} coefficients"


class MeshField(Piecewise):
    """Its coefficients are Bernstein's on each cell, with the shared ones given once."""

    space: MeshSpace

    def __init__(self, space: MeshSpace, domain: Domain, coefficients: ArrayLike) -> None:
        super().__init__(space, domain, coefficients)
        self.mesh = space.mesh

    @once
    def _locator(self) -> Locator:
        return Locator(self.mesh)

    def is_outside(self, points: Floats) -> Array:
        cells = self._locator.locate(points.reshape(self.dimension, -1).T)[0]
        return (cells < 0).reshape(points.shape[1:]) & ~np.isnan(points).any(axis=0)

    def _at(self, points: Floats) -> Floats:
        cells, unit = self._locator.locate(points.reshape(self.dimension, -1).T)
        values = np.empty(len(cells))
        for start in range(0, len(cells), _CHUNK):
            part = slice(start, start + _CHUNK)
            table = vandermonde("bernstein", self.degree, unit[part].T)
            own = self._coefficients[self.space.numbers[cells[part]]]
            values[part] = np.einsum("pk,pk->p", table, own)
        return np.where(cells < 0, np.nan, values).reshape(points.shape[1:])

    def extended(self, basis: str, elevation: int = 0) -> Array:
        """Its coefficients, which need no conversion and so stay in float64."""
        return self._coefficients

    def _whole_integral(self) -> float:
        mean = float(self.space.lumped @ self._coefficients) * self.space.constant_mode**2
        return mean * self.mesh.volume

    def sampled(self) -> tuple[Floats, Array, Floats]:
        """Points, straight cells and values, with each cell cut as often as the degree."""
        cuts = max(self.degree, 1)
        lattice, cells = subdivision(self.dimension, cuts)
        unit, corners = lattice / cuts, self.mesh.points[self.mesh.cells]
        points = corners[:, :1] + unit @ (corners[:, 1:] - corners[:, :1])
        table = vandermonde("bernstein", self.degree, unit.T)
        values = (self._coefficients[self.space.numbers] @ table.T).ravel()
        cells = cells + len(unit) * np.arange(len(corners))[:, None, None]
        points, cells = points.reshape(-1, self.dimension), cells.reshape(-1, self.dimension + 1)
        if self.continuity < 0:
            return points, cells, values
        # Neighbours share the points of their common face, as they do the coefficients.
        wanted = (control_points(self.dimension, cuts).T * cuts).round().tolist()
        numbers = self.space.numbers[:, [wanted.index(row) for row in lattice.tolist()]].ravel()
        firsts = np.unique(numbers, return_index=True)[1]
        return points[firsts], numbers[cells], values[firsts]

    def as_bytes(self, suffix: str) -> bytes:
        return as_vtu(*self.sampled()) if suffix.lower() == ".vtu" else super().as_bytes(suffix)

    def _layout(self) -> dict[str, Any]:
        return {"mesh": self.mesh.to_dict(), "continuity": self.continuity}

    def _written(self, language: str) -> str:
        raise Unsupported("A field on a mesh has no expression. Save it, or call it.")

    def sketch(self) -> str:
        return f"{len(self.mesh.cells):,} cells with {self.space.size:,} coefficients"


def member_of(space: Space, domain: Domain, coefficients: Any, basis: str) -> Any:
    """The function with these coefficients. For pieces, "legendre" stands for the coordinates."""
    if isinstance(space, MeshSpace):
        return MeshField(space, domain, coefficients)
    if not isinstance(space, SplineSpace):
        return Polynomial(coefficients, basis, domain)
    if basis == "legendre":
        with precision(map_bits(space.degree)):
            coefficients = space.to_coefficients(np.asarray(coefficients)).astype(float)
    return Spline(space, domain, coefficients)
