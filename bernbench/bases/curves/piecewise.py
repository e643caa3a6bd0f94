"""``bb.Piecewise``: a spline on an interval, or a field on a mesh."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bernbench.bases.curves import writing
from bernbench.bases.curves.curve import OUTSIDE, Curve
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.bases.domain import Domain
from bernbench.bases.evaluation import vandermonde
from bernbench.bases.indices import control_points
from bernbench.bases.local_maps import map_bits
from bernbench.bases.pieces import nodes as nodal
from bernbench.bases.pieces.cell_values import Outside, field_values
from bernbench.bases.pieces.locating import locator_of
from bernbench.bases.pieces.mesh import Mesh, subdivision
from bernbench.bases.pieces.mesh_files import as_vtu
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.bases.space import Space
from bernbench.errors import InvalidProblem, Unsupported
from bernbench.inputs import choice, number, real_number
from bernbench.numerics.arithmetic import Array, Floats, frozen, midpoints, precision, to_arb

if TYPE_CHECKING:
    from scipy.interpolate import BPoly


class Piecewise(Curve):
    """What a Problem with ``knots``, ``pieces`` or ``mesh`` gives. It is called as a Polynomial is.

    A spline continues its end pieces beyond its domain, and at a jump has the value on the right.
    A field on a mesh is NaN outside it, unless the call says otherwise with ``outside=``. Where a
    field jumps, a call takes the value of either cell: for each cell's own, use ``at_nodes``.

    Get one from a solve, from ``bb.load_polynomial``, or from nodal values with ``from_nodes``.
    The constructor is for coefficients in a Problem's own space.

    Args:
        space: The splines or the mesh's fields, as in ``problem.space``.
        domain: The interval, or a simplex about the mesh, as in ``problem.simplex``.
        coefficients: Those of the B-splines, or the mesh's Bernstein coefficients.

    Attributes:
        degree: That of each piece.
        dimension: The number of coordinates.
        continuity: The number of continuous derivatives, or −1 if it may jump.
        knots: Where a spline's pieces meet.
        mesh: A field's mesh.

    Examples:
        >>> import bernbench as bb
        >>> q = bb.solve(bb.Problem("abs(x - 0.5)", 1, pieces=2)).polynomial
        >>> q([0.0, 0.25, 0.5]).round(12).tolist(), q.knots
        ([0.5, 0.25, 0.0], (0.5,))
        >>> float(bb.Piecewise(q.space, q.domain, [0, 4, 0])(0.25))
        2.0
    """

    basis = "bernstein"
    knots: tuple[float, ...] | None = None
    mesh: Any = None

    def __new__(cls, space: Any = None, domain: Any = None, coefficients: Any = None) -> Any:
        """The space decides the kind. Unpickling names the kind, and gives no arguments."""
        if cls is not Piecewise:
            return super().__new__(cls)
        if not isinstance(space, MeshSpace | SplineSpace):
            raise InvalidProblem(
                f"Piecewise takes the space of a Problem with pieces, not {space!r:.60}. "
                "For values on a mesh, use Piecewise.from_nodes(mesh, nodes, values)."
            )
        return super().__new__(MeshField if isinstance(space, MeshSpace) else Spline)

    def __init__(self, space: Any, domain: Domain, coefficients: ArrayLike) -> None:
        self.space, self.domain = space.raised(0), Domain.parse(domain)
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

    @staticmethod
    def from_nodes(
        mesh: Mesh, nodes: ArrayLike, values: ArrayLike, *, continuity: int | None = None
    ) -> Piecewise:
        """The field that has these values at the same nodes of each cell.

        Args:
            mesh: A ``bb.Mesh``. Keep it from call to call, since it holds the numbering.
            nodes: Shape (k, d): points of the unit simplex that determine a polynomial. Their
                number fixes the degree. The origin stands for a cell's first vertex as the mesh
                was given it, and axis j leads to its vertex j + 1. With scikit-fem they are
                ``element.doflocs``, and with basix ``element.points``.
            values: Shape (cells, k). With scikit-fem, ``u[basis.element_dofs].T``.
            continuity: 0 or −1. By default 0 if neighbouring cells agree to rounding.

        Returns:
            The field.

        Raises:
            InvalidProblem: If the shapes do not fit, the nodes determine no polynomial, a value
                is not finite, or the values jump though ``continuity`` is 0.

        Examples:
            >>> import bernbench as bb
            >>> square = bb.Mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (2, 3, 0)])
            >>> corners = [(0, 0), (1, 0), (0, 1)]
            >>> u = bb.Piecewise.from_nodes(square, corners, [(0, 1, 3), (3, 2, 0)])
            >>> u.continuity, float(u(0.5, 0.25)), u.integral()
            (0, 1.0, 1.5)
        """
        space, coefficients = nodal.from_nodes(mesh, nodes, values, continuity)
        return MeshField(space, mesh.hull, coefficients)

    def at_nodes(self, nodes: ArrayLike) -> Floats:
        """The values at the same nodes of each cell, each from its own cell.

        Args:
            nodes: Shape (k, d): any points of the unit simplex, meant as in ``from_nodes``.
                A spline's cells are its pieces, from left to right.

        Returns:
            Shape (cells, k). With scikit-fem, assign it as ``u[basis.element_dofs.T] = values``.

        Examples:
            >>> import bernbench as bb
            >>> step = bb.solve(bb.Problem("x > 0.5", 1, pieces=2, continuity=-1)).polynomial
            >>> step.at_nodes([[0], [1]]).round(12).tolist()
            [[0.0, 0.0], [1.0, 1.0]]
        """
        field = self._as_field()
        return nodal.to_nodes(field.space, field._coefficients, nodes)

    def _as_field(self) -> MeshField:
        """The same function, on a mesh."""
        raise NotImplementedError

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

    def _as_field(self) -> MeshField:
        cells = np.arange(self.space.count)[:, None] + [0, 1]
        space = MeshSpace(1, self.degree, mesh=Mesh(self.space.edges, cells), continuity=-1)
        return MeshField(space, self.domain, np.ravel([p.coefficients() for p in self.pieces]))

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

    def __call__(self, *coordinates: ArrayLike, outside: Outside | None = None) -> Any:
        """The field's values. On a face where it jumps they are either cell's: see ``at_nodes``.

        Args:
            *coordinates: One number or array for each coordinate. They are broadcast together.
            outside: What to give beyond the mesh. "constant" is the value at its nearest point,
                which keeps bounds. "linear" is the tangent plane there, and with "polynomial"
                the nearest cell's polynomial goes on. A number is itself, "error" raises, and
                the default is "nan".

        Returns:
            A number, or an array like the coordinates.
        """
        beyond = "nan" if outside is None else read_outside(outside)
        return self._at(self._points(coordinates), beyond)[()]

    def is_outside(self, points: Floats) -> Array:
        cells = locator_of(self.mesh).locate(points.reshape(self.dimension, -1).T)[0]
        return (cells < 0).reshape(points.shape[1:]) & ~np.isnan(points).any(axis=0)

    def _at(self, points: Floats, outside: Outside = "nan") -> Floats:
        flat = points.reshape(self.dimension, -1).T
        return field_values(self.space, self._coefficients, flat, outside).reshape(points.shape[1:])

    def extended(self, basis: str, elevation: int = 0) -> Array:
        """Its coefficients, which need no conversion and so stay in float64."""
        return self._coefficients

    def _whole_integral(self) -> float:
        return self.space.mean(self._coefficients) * self.mesh.volume

    def _as_field(self) -> MeshField:
        return self

    def _as_spline(self) -> Spline:
        """The same function, for a mesh of intervals."""
        ends, by_cell = self.mesh.points[self.mesh.cells, 0], self._coefficients[self.space.numbers]
        by_cell = np.where(ends[:, :1] < ends[:, 1:], by_cell, by_cell[:, ::-1])
        order = ends.min(axis=1).argsort()
        starts, stops = np.sort(ends[order], axis=1).T
        if (starts[1:] != stops[:-1]).any():
            raise Unsupported("This needs one interval, but the field's cells do not join up.")
        space = SplineSpace(1, self.degree, domain=self.domain, knots=tuple(starts[1:].tolist()))
        return Spline(space, self.domain, by_cell[order].ravel())

    def _derivative(self) -> MeshField:
        if not self.degree:
            return MeshField(self.space, self.domain, 0 * self._coefficients)
        widths = np.diff(self.mesh.points[self.mesh.cells, 0])
        slopes = self.degree * np.diff(self._coefficients[self.space.numbers]) / widths
        space = replace(self.space, degree=self.degree - 1, continuity=-1)
        return MeshField(space, self.domain, slopes.ravel())

    def _between(self, a: Floats, b: Floats) -> Floats:
        is_outside = np.isnan(self._at(a[None]) + self._at(b[None]))
        return np.where(is_outside, np.nan, self._as_spline()._between(a, b))

    def _turns(self) -> list[float]:
        return self._as_spline()._turns()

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


def read_outside(given: object) -> Outside:
    """The rule or the number that a user's ``outside`` spells."""
    value = number(given)
    if isinstance(value, str):
        return choice("outside", value, OUTSIDE)
    if value != value:
        return "nan"
    if np.isinf(value := real_number("outside", value)):
        raise InvalidProblem(f"outside must be a finite number or one of {', '.join(OUTSIDE)}.")
    return value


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
