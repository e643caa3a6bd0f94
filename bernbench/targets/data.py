"""Points as a target: what a user gives, checked."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bernbench.dates import as_days
from bernbench.errors import InvalidProblem
from bernbench.inputs import some
from bernbench.numerics.arithmetic import Floats, frozen
from bernbench.once import once


class Data:
    """Samples as a Problem's target: minimise Σ wᵢ(yᵢ − q(xᵢ))² / Σ wᵢ.

    Errors and distances are then weighted root mean squares over the points, and
    ``preserve_mass`` keeps the weighted mean. Bounds and shapes hold on the whole domain.

    Args:
        x: The points, in any order and with repeats: shape (count,), or (count, dimension) on a
            simplex. Lists, arrays and pandas columns are all copied, and matched by position.
            Dates and times become days since 1970-01-01, and the fitted curve then takes dates.
        y: The value at each point.
        weights: What multiplies each squared residual, such as 1/σ². This is the square of
            ``numpy.polyfit``'s w. Only their ratios matter, and 0 leaves a point out of the sum.
            Such a point may be NaN.
        name: The label in results and messages.
        lines: The line of each point in its file, which messages then give in place of its row.

    Attributes:
        x: The points, as a read-only array.
        y: The values, likewise.
        weights: The weights as given, or None.
        name: The label.
        dates: Whether x was given as dates.
        source: What ``bb.read_data`` read of the file, or None.

    Raises:
        InvalidProblem: If the lengths differ, an entry is no finite number, or a weight is
            negative. The message names the rows.

    Examples:
        >>> import bernbench as bb
        >>> data = bb.Data([0, 1, 2], [1, 0, 5], weights=[1, 2, 1])
        >>> float(bb.solve(bb.Problem(data, 0)).polynomial(1.0).round(12))
        1.5
    """

    dates = False

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        name: str = "data",
        lines: ArrayLike | None = None,
    ) -> None:
        self.name = str(name)
        self.lines = None if lines is None else np.array(lines)
        self.source: dict[str, Any] | None = None
        self.y = _column("y", y)
        days = as_days(x)
        self.dates = days is not None
        self.x = _points(x if days is None else days, len(self.y))
        self.weights = None if weights is None else _column("weights", weights)
        for what, given in (("x", self.x), ("weights", self.weights)):
            if given is not None and len(given) != len(self.y):
                raise InvalidProblem(
                    f"{what} has {len(given):,} rows but y has {len(self.y):,}. "
                    "Give one of each for every point."
                )
        if not len(self.y):
            raise InvalidProblem("x and y are empty. Give at least one point.")
        for what, given in (("x", self.x), ("y", self.y), ("weights", self.weights)):
            if given is None or np.isfinite(given).all():
                continue
            bad = np.asarray(~np.isfinite(given).reshape(len(given), -1).all(axis=1))
            if (bad := bad if self.weights is None else bad & (self.weights != 0)).any():
                raise InvalidProblem(
                    f"{what} is NaN, missing or infinite in {self.rows(bad)}. "
                    "Correct those rows, leave them out, or give them the weight 0."
                )
        if self.weights is not None and (self.weights < 0).any():
            raise InvalidProblem(
                f"weights is negative in {self.rows(self.weights < 0)}. "
                "Weights multiply squared residuals: give 0 or more."
            )
        if self.weights is not None and not self.weights.any():
            raise InvalidProblem("All the weights are 0. Give at least one a weight above zero.")

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point."""
        return 1 if self.x.ndim == 1 else self.x.shape[1]

    @property
    def points(self) -> Floats:
        """``x`` with one row for each coordinate."""
        return self.x.reshape(len(self.x), -1).T

    @once
    def digest(self) -> str:
        """A hash of the numbers. Two Data are equal if they have the same one."""
        found = hashlib.sha256(repr(self.x.shape).encode())
        for part in (self.x, self.y, self.weights):
            found.update(b"" if part is None else part.data)
        return found.hexdigest()

    def rows(self, chosen: NDArray[np.bool_]) -> str:
        """Name some rows, for a message.

        Args:
            chosen: True for each of them.

        Returns:
            Their positions, or their lines in the file that they came from.
        """
        where = np.flatnonzero(chosen)
        if self.lines is not None:
            return some("line", self.lines[where].tolist())
        return f"{some('row', where.tolist())} (counting from 0)"

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Data) and self.digest == other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_results": {}}  # Its projections are not worth storing.

    def __repr__(self) -> str:
        weighted = "" if self.weights is None else "weighted "
        return f"<Data {self.name!r}: {len(self.y):,} {weighted}points>"


def _numbers(what: str, given: Any) -> Floats:
    """A float64 copy, with NaN for whatever is missing."""
    is_array = np.iterable(given) or (hasattr(given, "__array__") and np.asarray(given).ndim)
    if isinstance(given, set | frozenset | dict | str | bytes) or not is_array:
        raise InvalidProblem(f"{what} must be a list or an array, not {given!r:.60}.")
    if np.ma.isMaskedArray(given):
        given = np.ma.filled(given.astype(object), np.nan)
    try:
        array = np.asarray(given)
        array = array if array.ndim else np.array(list(given))
    except ValueError:
        raise InvalidProblem(f"The rows of {what} differ in length. Make them alike.") from None
    if array.dtype.kind == "M":
        raise InvalidProblem(
            f"{what} holds times. Only x can be dates: give numbers, such as days."
        )
    if array.dtype.kind == "m":
        raise InvalidProblem(
            f"{what} holds durations. Give numbers: divide them by np.timedelta64(1, 'D') for days."
        )
    if array.dtype.kind == "c":
        raise InvalidProblem(f"{what} is complex. Give real numbers.")
    try:
        return np.add(array.astype(float, copy=False), 0.0, order="C")
    except (TypeError, ValueError, OverflowError):
        entries = [_number(what, at[0], entry) for at, entry in np.ndenumerate(array)]
        return np.reshape(entries, array.shape)


def _number(what: str, row: int, entry: Any) -> float:
    try:
        return float(entry)
    except (TypeError, ValueError, OverflowError):
        if entry is None or str(entry) == "<NA>":
            return np.nan
        raise InvalidProblem(
            f"{what} has {str(entry)[:40]!r} in row {row} (counting from 0), "
            "which is no float64 number. Correct that row, or leave it out."
        ) from None


def _column(what: str, given: Any) -> Floats:
    array = _numbers(what, given)
    if array.shape[1:] not in ((), (1,)):
        raise InvalidProblem(
            f"{what} must have one number for each point, not the shape {array.shape}. "
            "Fit one column at a time."
        )
    return frozen(array.ravel())


def _points(given: Any, count: int) -> Floats:
    array = _numbers("x", given)
    if array.ndim > 2 or 0 in array.shape[1:]:
        raise InvalidProblem(
            f"x must have the shape (count,) or (count, dimension), not {array.shape}. "
            "Flatten a grid, as in np.column_stack([X.ravel(), Y.ravel()])."
        )
    if array.ndim == 2 and len(array) != count == array.shape[1]:
        array = array.T.copy()  # One array for each coordinate.
    return frozen(array.ravel() if array.shape[1:] == (1,) else array)
