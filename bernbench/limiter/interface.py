"""The Limiter class: its arguments, its errors and its results."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.inputs import real_number, whole_number
from bernbench.limiter import arguments, constraints, fallback, jit, storage, tables
from bernbench.limiter.batch import CellBatch
from bernbench.limiter.cells import frame_of, placed, read_space
from bernbench.limiter.faults import raise_faults
from bernbench.limiter.points import read_check_points, read_points
from bernbench.limiter.states import FEASIBLE, GENERAL, States
from bernbench.numerics.arithmetic import Array, Floats, frozen


class SlowLimiterWarning(UserWarning):
    """The limiter is outside its kernel's range, and uses the general solver on every cell."""


class _Default(Enum):
    BOUND = "the limiter's own"


Bound = ArrayLike | None


@dataclass(frozen=True, eq=False)
class LimiterResult:
    """The result of ``Limiter.apply``.

    Several threads may share a limiter, and it can be pickled. Beyond its output, a call takes one
    byte a cell and about 1 MB for each thread. An input or ``out`` that is not contiguous float64
    is converted 4 MB at a time. One that partly overlaps the other, or whose leading axes cannot be
    merged, is copied whole.

    A mean that is outside the bounds by rounding is moved to the bound. Rounding means 6e-14 of the
    cell's largest number, or 5e-7 for float32 input. Check points that form no positive rule for
    the mean admit some means outside the bounds. Such a cell gets its answer, except under
    ``mean_weights``. A wrong ``domain`` cannot be detected.

    Attributes:
        coefficients: The limited cells, as float64 of the input's shape (..., n).
        limited: For each cell, whether it was infeasible and so has changed.
        general: For each cell, whether the general solver answered it in place of the kernel.

    Examples:
        >>> import bernbench as bb
        >>> result = bb.Limiter(1, 1).apply([[1.0, 2.0], [-1.0, 3.0]])
        >>> result.limited.tolist(), result.general.tolist()
        ([False, True], [False, False])
    """

    coefficients: Floats
    limited: NDArray[np.bool_]
    general: NDArray[np.bool_]


class Limiter:
    """Replaces the polynomial p in each cell by the q that minimises ‖q − p‖ in L2 within bounds.

    The bounds apply to q's Bernstein coefficients of degree ``degree + elevation``, and so to q
    everywhere in the cell; or, with ``check_points``, to q's values there. The norm is that of the
    reference cell, so the answer is the same on every affine image of it.

    Args:
        dimension: 1 for intervals, 2 for triangles and quadrilaterals, 3 for solids.
        degree: The total degree on a simplex, and the degree in each coordinate on a box.
        cell: "simplex", or "box" for tensor-product polynomials on [0, 1]^dimension.
        lower: A number, an array with one for each cell, or None for no lower bound.
        upper: Likewise.
        preserve_mass: Whether to keep each cell's mean.
        elevation: How many degrees higher the bounded coefficients are. More admits more cells.
        check_points: Bound the values at these points, shape (count, dimension), instead of the
            Bernstein coefficients. Or a name: "nodes" (those in ``points``), "gauss-lobatto"
            (degree + 1 along each edge) or "zhang-shu" (those that keep a DG scheme's means
            within bounds).
        basis: What a cell's numbers are: "bernstein", "legendre" (orthonormal on the unit cell),
            "classical-legendre" (P_k, on an interval or box), or "nodal", which ``points``
            implies. Or a function that tabulates your own basis: from points of shape
            (count, dimension) to values of shape (count, n).
        points: Where nodal values are taken, shape (n, dimension).
        domain: The reference cell of ``points``, ``check_points`` and a ``basis`` function, if not
            the unit one: (a, b), a simplex's vertices, or a box's lowest and highest corners.
        mean_weights: For curved cells, the integral of each basis function over each cell, shape
            (cells, n), in any scale. The mean that they give is kept.
        mean_tolerance: How far past a bound a mean may be, beyond the cell's own rounding, and
            still be moved to that bound instead of raising an error.
        threads: How many threads share the cells; by default Numba's count.

    Raises:
        InvalidProblem: An argument is of the wrong kind, or the arguments contradict each other.

    Examples:
        >>> import bernbench as bb
        >>> limiter = bb.Limiter(dimension=1, degree=1, lower=0.0)
        >>> limiter([[1.0, 2.0], [-1.0, 3.0]]).round(12).tolist()
        [[1.0, 2.0], [0.0, 2.0]]
        >>> corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
        >>> quadrilateral = bb.Limiter(2, 1, cell="box", points=corners, check_points="nodes")
        >>> quadrilateral([-1.0, 3.0, 3.0, -1.0]).round(12).tolist()
        [0.0, 2.0, 2.0, 0.0]
    """

    def __init__(
        self,
        dimension: int,
        degree: int,
        *,
        cell: str = "simplex",
        lower: Bound = 0.0,
        upper: Bound = None,
        preserve_mass: bool = True,
        elevation: int = 0,
        check_points: ArrayLike | None = None,
        basis: str | storage.Tabulate | None = None,
        points: ArrayLike | None = None,
        domain: Any = None,
        mean_weights: ArrayLike | None = None,
        mean_tolerance: float = 0.0,
        threads: int | None = None,
    ) -> None:
        self._space = space = read_space(cell, dimension, degree)
        self._elevation = constraints.read_elevation(space, elevation, check_points is not None)
        self._lower = arguments.read_bound("lower", lower).astype(float)
        self._upper = arguments.read_bound("upper", upper).astype(float)
        arguments.check_order(self._lower, self._upper)
        if not isinstance(preserve_mass, int | np.bool_) or preserve_mass not in (0, 1):
            raise InvalidProblem(f"preserve_mass must be True or False, not {preserve_mass!r}.")
        self._mean_tolerance = real_number("mean_tolerance", mean_tolerance)
        if self._mean_tolerance < 0:
            raise InvalidProblem(f"mean_tolerance must be 0 or more, not {mean_tolerance}.")
        self._threads = None if threads is None else whole_number("threads", threads, 1)

        if domain is not None and points is None and check_points is None and not callable(basis):
            raise InvalidProblem(
                "domain is the reference cell of the points that describe nodal values, of "
                "check_points or of a basis function, and there is none of these. Leave it out."
            )
        frame = frame_of(space, domain)
        nodes = None if points is None else read_points("points", points, space, frame)
        self._storage = storage.read_storage(basis, nodes, space, frame)
        self._check_points = None
        if check_points is None:
            self._rows = constraints.on_coefficients(space, self._storage, self._elevation)
        else:
            unit = read_check_points(check_points, space, frame, nodes)
            self._rows = constraints.at_points(space, self._storage, unit)
            self._check_points = placed(frame, unit)

        self._preserve_mass = bool(preserve_mass)
        self._weights = None if mean_weights is None else self._read_weights(mean_weights).copy()
        self._built: dict[bool, tables.Tables] = {}
        self._in_range = self._tables(curved=mean_weights is not None).in_range
        if not self._in_range:
            what = "Bernstein coefficients" if check_points is None else "check points"
            warnings.warn(
                f"Bounding {len(self._rows.u):,} {what} for {space} is beyond the range of the "
                "fast kernel. Cells that need limiting go to the general solver, which is "
                "hundreds of times slower.",
                SlowLimiterWarning,
                stacklevel=2,
            )

    def _tables(self, curved: bool) -> tables.Tables:
        if curved not in self._built:
            parts = self._space, self._storage, self._rows
            self._built[curved] = tables.build_tables(*parts, self._preserve_mass, curved)
        return self._built[curved]

    def _read_weights(self, value: Any) -> Array:
        if not self._preserve_mass:
            raise InvalidProblem(
                "mean_weights say which mean to keep, and preserve_mass=False keeps none. "
                "Leave out one of them."
            )
        return arguments.read_weights(value, self._storage.one)

    @property
    def cell(self) -> str:
        """The kind of cell: "simplex" or "box"."""
        return self._space.cell

    @property
    def check_points(self) -> Floats | None:
        """The distinct points whose values are bounded, in ``domain``: shape (count, dimension)."""
        return None if self._check_points is None else self._check_points.copy()

    @property
    def dimension(self) -> int:
        """The cell's dimension."""
        return self._space.dimension

    @property
    def degree(self) -> int:
        """The polynomials' degree."""
        return self._space.degree

    @property
    def elevation(self) -> int:
        """How many degrees higher the bounded Bernstein coefficients are."""
        return self._elevation

    @property
    def basis(self) -> str:
        """The name of what a cell's numbers are; "custom" for a function."""
        return self._storage.name

    @property
    def preserve_mass(self) -> bool:
        """Whether each cell keeps its mean."""
        return self._preserve_mass

    @property
    def size(self) -> int:
        """n, the count of numbers in a cell."""
        return len(self._storage.one)

    @property
    def indices(self) -> NDArray[np.intp]:
        """The multi-index of each Bernstein or Legendre column.

        On a simplex it is barycentric, shape (n, dimension + 1): α₀ belongs to the vertex at the
        origin, and a Legendre column's mode is α without α₀. On a box it holds the index in each
        coordinate, shape (n, dimension).
        """
        return frozen(self._space.indices.astype(np.intp))

    @property
    def method(self) -> str:
        """What limits a cell: the kernel, "compiled" or "interpreted", or the "general" solver."""
        if not self._in_range:
            return "general"
        return "compiled" if jit.COMPILED else "interpreted"

    def __call__(
        self,
        coefficients: ArrayLike,
        out: Floats | None = None,
        *,
        lower: Bound | _Default = _Default.BOUND,
        upper: Bound | _Default = _Default.BOUND,
        mean_weights: ArrayLike | _Default | None = _Default.BOUND,
    ) -> Floats:
        """Limit every cell.

        Args:
            coefficients: The cells, of any real type and layout, shape (..., n).
            out: A float64 array for the result. It may be ``coefficients`` itself.
            lower: A bound for this call, in place of the limiter's own.
            upper: Likewise.
            mean_weights: Likewise, the weights of curved cells.

        Returns:
            The limited cells, as float64 of the same shape. Feasible ones keep every bit.

        Raises:
            InvalidProblem: An array has the wrong shape or type, or a cell has no answer. Nothing
                has been written, and the error's ``cells`` attribute lists all such cells.

        Examples:
            >>> import bernbench as bb
            >>> bb.Limiter(1, 1)([0.0, 3.0], upper=2.0).round(12).tolist()
            [1.0, 2.0]
        """
        return self._run(coefficients, out, lower, upper, mean_weights)[0]

    def apply(
        self,
        coefficients: ArrayLike,
        out: Floats | None = None,
        *,
        lower: Bound | _Default = _Default.BOUND,
        upper: Bound | _Default = _Default.BOUND,
        mean_weights: ArrayLike | _Default | None = _Default.BOUND,
    ) -> LimiterResult:
        """Limit every cell as a call does, and tell which cells changed.

        Args:
            coefficients: The cells, shape (..., n).
            out: A float64 array for the result. It may be ``coefficients`` itself.
            lower: A bound for this call, in place of the limiter's own.
            upper: Likewise.
            mean_weights: Likewise, the weights of curved cells.

        Returns:
            The limited ``coefficients``, with the masks ``limited`` and ``general``.

        Raises:
            InvalidProblem: As for a call.

        Examples:
            >>> import bernbench as bb
            >>> bb.Limiter(1, 1).apply([[1.0, 2.0], [-1.0, 3.0]]).limited.tolist()
            [False, True]
        """
        result, states = self._run(coefficients, out, lower, upper, mean_weights)
        states = states.reshape(result.shape[:-1])
        return LimiterResult(result, states != FEASIBLE, states == GENERAL)

    def _run(
        self, coefficients: ArrayLike, out: Floats | None, lower: Any, upper: Any, weights: Any
    ) -> tuple[Floats, States]:
        given = arguments.real_array("coefficients", coefficients)
        if given.shape[-1:] != (self.size,):
            raise InvalidProblem(
                f"coefficients has shape {given.shape}, but {self._space} has {self.size} "
                f"numbers: give shape (cells, {self.size})."
            )
        cells = given.shape[:-1]
        low = self._lower if lower is _Default.BOUND else arguments.read_bound("lower", lower)
        high = self._upper if upper is _Default.BOUND else arguments.read_bound("upper", upper)
        arguments.check_order(low, high)
        if weights is _Default.BOUND:
            weights = self._weights
        elif weights is not None:
            weights = self._read_weights(weights)
        t = self._tables(curved=weights is not None)
        if out is None:
            out = np.empty(given.shape)
        else:
            arguments.check_out(out, given.shape)

        values, target = given.reshape(-1, self.size), np.asarray(out).reshape(-1, self.size)
        in_place = values.__array_interface__ == target.__array_interface__

        def apart(array: Array) -> Array:
            return array.copy() if np.may_share_memory(array, target) else array

        batch = CellBatch(
            t,
            values if in_place else apart(values),
            apart(arguments.bound_by_cell("lower", low, cells)),
            apart(arguments.bound_by_cell("upper", high, cells)),
            apart(arguments.weights_by_cell(weights if t.curved else t.mean, given.shape)),
            np.zeros(len(values), dtype=np.uint8),
            (self._threads or jit.default_threads()) if jit.COMPILED else 1,
        )
        if not batch.check(self._mean_tolerance):
            raise_faults(batch, cells)
        if not batch.limit(target, in_place):
            self._finish(batch, target, cells)
        if not np.may_share_memory(target, out):  # Its leading axes could not be merged in a view.
            out[...] = target.reshape(out.shape)
        return out, batch.states

    def _finish(self, batch: CellBatch, target: Floats, cells: tuple[int, ...]) -> None:
        """Give the cells that the kernel left to the general solver."""
        unverified = []
        for cell in np.flatnonzero(batch.states == GENERAL).tolist():
            target[cell], verified = fallback.limit_cell(
                batch.tables, self._space, self._elevation, target[cell], *batch.cell(cell)
            )
            if not verified:
                unverified.append(cell)
        if unverified:
            warnings.warn(
                "The general solver could not verify its answer in "
                f"{arguments.name_cells(np.array(unverified), cells)}, which may not be the "
                "nearest bounded polynomial. Lower the degree or the elevation, or spread the "
                "check points.",
                AccuracyWarning,
                stacklevel=4,
            )

    def __repr__(self) -> str:
        lower, upper = (
            f"<{bound.size} values>" if bound.ndim else None if math.isinf(bound) else bound
            for bound in (self._lower, self._upper)
        )
        extra = "" if self.cell == "simplex" else f", cell={self.cell!r}"
        for name, array in (("check_points", self._check_points), ("mean_weights", self._weights)):
            extra += "" if array is None else f", {name}=<shape {array.shape}>"
        return (
            f"Limiter(dimension={self.dimension}, degree={self.degree}, lower={lower}, "
            f"upper={upper}, preserve_mass={self.preserve_mass}, elevation={self.elevation}, "
            f"basis={self.basis!r}{extra})"
        )

    def __getstate__(self) -> dict[str, Any]:
        # Copied tables would come back writable, which to Numba is a new type to compile for.
        return self.__dict__ | {"_built": {}}
