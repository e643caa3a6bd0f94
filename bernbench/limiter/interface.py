"""The Limiter class: its arguments, its errors and its results."""

import math
import warnings
from dataclasses import dataclass
from enum import Enum
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bernbench.bases.arithmetic import Array, Floats, frozen
from bernbench.bases.indices import multi_indices
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.formulations import problem as limits
from bernbench.inputs import choice, real_number, whole_number
from bernbench.limiter import arguments, fallback, jit, storage, tables
from bernbench.limiter.batch import CellBatch
from bernbench.limiter.states import BAD_BOUNDS, FEASIBLE, GENERAL, MEAN_OUTSIDE, NOT_FINITE, States


class SlowLimiterWarning(UserWarning):
    """The limiter is outside its kernel's range, and uses the general solver on every cell."""


class _Default(Enum):
    BOUND = "the limiter's own"


Bound = ArrayLike | None


@dataclass(frozen=True, eq=False)
class LimiterResult:
    """The result of ``Limiter.apply``.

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
    everywhere in the cell. The answer is the same on every affine image of the simplex.

    Args:
        dimension: 1 for intervals, 2 for triangles, 3 for tetrahedra.
        degree: The polynomials' total degree.
        lower: A number, an array with one for each cell, or None for no lower bound.
        upper: Likewise.
        preserve_mass: Whether to keep each cell's mean.
        elevation: How many degrees higher the bounded coefficients are. More admits more cells.
        basis: What a cell's numbers are: "bernstein", "legendre" (orthonormal on the unit
            simplex), "classical-legendre" (P_k, on an interval), or "nodal", which ``points``
            implies.
        points: Where nodal values are taken, shape (n, dimension).
        domain: The reference cell of ``points``: (a, b) or vertices; by default the unit simplex.
        mean_tolerance: How far past a bound a mean may be, beyond the cell's own rounding, and
            still give the constant at that bound instead of an error.
        threads: How many threads share the cells; by default Numba's count.

    Raises:
        InvalidProblem: An argument is of the wrong kind, or the arguments contradict each other.

    Examples:
        >>> import bernbench as bb
        >>> limiter = bb.Limiter(dimension=1, degree=1, lower=0.0)
        >>> limiter([[1.0, 2.0], [-1.0, 3.0]]).round(12).tolist()
        [[1.0, 2.0], [0.0, 2.0]]
    """

    def __init__(
        self,
        dimension: int,
        degree: int,
        *,
        lower: Bound = 0.0,
        upper: Bound = None,
        preserve_mass: bool = True,
        elevation: int = 0,
        basis: str | None = None,
        points: ArrayLike | None = None,
        domain: Any = None,
        mean_tolerance: float = 0.0,
        threads: int | None = None,
    ) -> None:
        self._shape = _read_shape(dimension, degree, elevation)
        self._lower = arguments.read_bound("lower", lower).astype(float)
        self._upper = arguments.read_bound("upper", upper).astype(float)
        arguments.check_order(self._lower, self._upper)
        if not isinstance(preserve_mass, int | np.bool_) or preserve_mass not in (0, 1):
            raise InvalidProblem(f"preserve_mass must be True or False, not {preserve_mass!r}.")
        self._mean_tolerance = real_number("mean_tolerance", mean_tolerance)
        if self._mean_tolerance < 0:
            raise InvalidProblem(f"mean_tolerance must be 0 or more, not {mean_tolerance}.")
        self._threads = None if threads is None else whole_number("threads", threads, 1)
        if basis is None:
            basis = "bernstein" if points is None else "nodal"
        self._basis = choice("basis", basis, storage.BASES)
        stored = self._storage(points, domain)
        self._tables = tables.build_tables(stored, *self._shape, bool(preserve_mass))
        if not self._tables.in_range:
            warnings.warn(
                f"Degree {self.degree} with elevation {self.elevation} in dimension "
                f"{self.dimension} is beyond the range of the fast kernel. Cells that need "
                "limiting go to the general solver, which is hundreds of times slower.",
                SlowLimiterWarning,
                stacklevel=2,
            )

    def _storage(self, points: ArrayLike | None, domain: Any) -> storage.Storage:
        if self._basis == "nodal":
            if points is None:
                raise InvalidProblem("Nodal values need points=, the places where they are taken.")
            return storage.nodal(*self._shape, points, domain)
        if points is not None or domain is not None:
            raise InvalidProblem(
                f"points and domain describe nodal values, and {self._basis} coefficients need "
                "neither. Leave them out, or give points without a basis."
            )
        if self._basis == "bernstein":
            return storage.bernstein(*self._shape)
        return storage.legendre(*self._shape, classical=self._basis != "legendre")

    @property
    def dimension(self) -> int:
        """The cell's dimension."""
        return self._shape[0]

    @property
    def degree(self) -> int:
        """The polynomials' degree."""
        return self._shape[1]

    @property
    def elevation(self) -> int:
        """How many degrees higher the bounded Bernstein coefficients are."""
        return self._shape[2]

    @property
    def basis(self) -> str:
        """The name of what a cell's numbers are."""
        return self._basis

    @property
    def preserve_mass(self) -> bool:
        """Whether each cell keeps its mean."""
        return self._tables.preserve_mass

    @property
    def size(self) -> int:
        """n, the count of numbers in a cell."""
        return len(self._tables.one)

    @property
    def indices(self) -> NDArray[np.intp]:
        """The barycentric multi-index α of each Bernstein column: shape (n, dimension + 1).

        α₀ belongs to the vertex at the origin. A Legendre column's mode is α without α₀.
        """
        return frozen(np.array(multi_indices(self.dimension, self.degree), dtype=np.intp))

    @property
    def method(self) -> str:
        """What limits a cell: the kernel, "compiled" or "interpreted", or the "general" solver."""
        if not self._tables.in_range:
            return "general"
        return "compiled" if jit.COMPILED else "interpreted"

    def __call__(
        self,
        coefficients: ArrayLike,
        out: Floats | None = None,
        *,
        lower: Bound | _Default = _Default.BOUND,
        upper: Bound | _Default = _Default.BOUND,
    ) -> Floats:
        """Limit every cell.

        Args:
            coefficients: The cells, of any real type and layout, shape (..., n).
            out: A float64 array for the result. It may be ``coefficients`` itself.
            lower: A bound for this call, in place of the limiter's own.
            upper: Likewise.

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
        return self._run(coefficients, out, lower, upper)[0]

    def apply(
        self,
        coefficients: ArrayLike,
        out: Floats | None = None,
        *,
        lower: Bound | _Default = _Default.BOUND,
        upper: Bound | _Default = _Default.BOUND,
    ) -> LimiterResult:
        """Limit every cell as a call does, and tell which cells changed.

        Args:
            coefficients: The cells, shape (..., n).
            out: A float64 array for the result. It may be ``coefficients`` itself.
            lower: A bound for this call, in place of the limiter's own.
            upper: Likewise.

        Returns:
            The limited ``coefficients``, with the masks ``limited`` and ``general``.

        Raises:
            InvalidProblem: As for a call.

        Examples:
            >>> import bernbench as bb
            >>> bb.Limiter(1, 1).apply([[1.0, 2.0], [-1.0, 3.0]]).limited.tolist()
            [False, True]
        """
        result, states = self._run(coefficients, out, lower, upper)
        states = states.reshape(result.shape[:-1])
        return LimiterResult(result, states != FEASIBLE, states == GENERAL)

    def _run(
        self, coefficients: ArrayLike, out: Floats | None, lower: Any, upper: Any
    ) -> tuple[Floats, States]:
        given = arguments.real_array("coefficients", coefficients)
        if given.shape[-1:] != (self.size,):
            raise InvalidProblem(
                f"coefficients has shape {given.shape}, but a cell of degree {self.degree} in "
                f"dimension {self.dimension} has {self.size} numbers: give shape "
                f"(cells, {self.size})."
            )
        cells = given.shape[:-1]
        low = self._lower if lower is _Default.BOUND else arguments.read_bound("lower", lower)
        high = self._upper if upper is _Default.BOUND else arguments.read_bound("upper", upper)
        arguments.check_order(low, high)
        if out is None:
            out = np.empty(given.shape)
        else:
            arguments.check_out(out, given.shape)

        values, target = given.reshape(-1, self.size), np.asarray(out).reshape(-1, self.size)
        in_place = values.__array_interface__ == target.__array_interface__

        def apart(array: Array) -> Array:
            return array.copy() if np.may_share_memory(array, target) else array

        batch = CellBatch(
            self._tables,
            values if in_place else apart(values),
            apart(arguments.bound_by_cell("lower", low, cells)),
            apart(arguments.bound_by_cell("upper", high, cells)),
            np.zeros(len(values), dtype=np.uint8),
            (self._threads or jit.default_threads()) if jit.COMPILED else 1,
        )
        if not batch.check(self._mean_tolerance):
            _raise_faults(batch, cells)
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
                self._tables, self._shape, target[cell], *_bounds_of(batch, cell)
            )
            if not verified:
                unverified.append(cell)
        if unverified:
            warnings.warn(
                "The general solver could not verify its answer in "
                f"{arguments.name_cells(np.array(unverified), cells)}, which may not be the "
                "nearest bounded polynomial. Lower the degree or the elevation.",
                AccuracyWarning,
                stacklevel=4,
            )

    def __repr__(self) -> str:
        lower, upper = (
            f"<{bound.size} values>" if bound.ndim else None if math.isinf(bound) else bound
            for bound in (self._lower, self._upper)
        )
        return (
            f"Limiter(dimension={self.dimension}, degree={self.degree}, lower={lower}, "
            f"upper={upper}, preserve_mass={self.preserve_mass}, elevation={self.elevation}, "
            f"basis={self.basis!r})"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Copies come back writable, which to Numba is a new type to compile for.
        self.__dict__.update(state)
        for entry in self._tables:
            if isinstance(entry, np.ndarray):
                frozen(entry)


def _read_shape(dimension: object, degree: object, elevation: object) -> tuple[int, int, int]:
    d = whole_number("dimension", dimension, 1, limits.MAX_DIMENSION)
    m = whole_number("degree", degree, most=limits.MAX_DEGREE)
    e = whole_number("elevation", elevation, most=limits.MAX_COEFFICIENTS)
    limits.check_size(d, m, e)
    return d, m, e


def _bounds_of(batch: CellBatch, cell: int) -> tuple[float, float]:
    lower, upper = batch.bounds(slice(cell, cell + 1))
    return lower.item(), upper.item()


def _raise_faults(batch: CellBatch, cells: tuple[int, ...]) -> NoReturn:
    """One error for all the cells that have no answer, with a sentence for each cause."""
    sentences = []
    for state in (NOT_FINITE, BAD_BOUNDS, MEAN_OUTSIDE):
        found = np.flatnonzero(batch.states == state)
        if not len(found):
            continue
        names, bounds = arguments.name_cells(found, cells), list(_bounds_of(batch, found[0]))
        first = "it" if len(found) == 1 else "the first"
        if state == NOT_FINITE:
            sentences.append(f"There is NaN or infinity in {names}. Only finite cells are limited.")
        elif state == BAD_BOUNDS:
            sentences.append(
                f"No number is within the bounds of {names}: {first} has {bounds}. Give "
                "lower ≤ upper, with -inf or inf where a cell has no bound."
            )
        else:
            mean = float(batch.tables.mean @ batch.values[found[0]])
            sentences.append(
                f"The mean is outside the bounds in {names}: {first} has mean {mean!r} and bounds "
                f"{bounds}, so no bounded polynomial has its mass. Shorten the time step, widen "
                "the bounds, turn off preserve_mass, or forgive a small excess by mean_tolerance."
            )
    error = InvalidProblem(" ".join(sentences))
    error.cells = np.flatnonzero(batch.states >= NOT_FINITE)  # type: ignore[attr-defined]
    raise error
