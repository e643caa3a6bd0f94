"""What polynomials and piecewise ones have in common."""

from __future__ import annotations

import json
import os
import warnings
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernbench.bases.curves import writing
from bernbench.bases.curves.inverse import Monotone
from bernbench.bases.domain import Domain
from bernbench.dates import as_dates, as_days, in_iso
from bernbench.display import Shown
from bernbench.errors import AccuracyWarning, InvalidProblem, Unsupported
from bernbench.inputs import choice, whole_number
from bernbench.numerics.arithmetic import Array, Floats
from bernbench.own_files import signed, write_whole

FORMAT, VERSION = "bernbench curve", 1
OUTSIDE = "constant", "linear", "nan", "error", "polynomial"
"""What a curve may do beyond its domain."""


class Curve(Shown, ABC):
    """A function of ``dimension`` coordinates on ``domain``, which is callable on arrays.

    It is ``constrained`` if it was fitted within bounds or to a shape. Those hold on ``domain``.
    """

    domain: Domain
    dimension: int
    degree: int
    basis: str
    constrained = False

    def __call__(self, *coordinates: ArrayLike, outside: str | None = None) -> Any:
        """The curve's values.

        Args:
            *coordinates: One number or array for each coordinate. They are broadcast together.
            outside: What to give beyond the domain. "constant" is the value at the nearer end,
                which keeps bounds. "linear" is the tangent there, which keeps a shape but may
                cross a bound. Those two are for an interval. "nan" is NaN, and "error" raises.
                With "polynomial", and by default, the polynomial or the end piece goes on.

        Returns:
            A number, or an array like the coordinates.

        Warns:
            AccuracyWarning: If a bounded or shaped curve goes beyond its domain by default.

        Examples:
            >>> import bernbench as bb
            >>> square = bb.Polynomial([0, 0, 1])
            >>> [float(square(2, outside=how)) for how in (None, "constant", "linear", "nan")]
            [4.0, 1.0, 3.0, nan]
        """
        points = self._points(coordinates)
        if outside is not None:
            return self._continued(points, choice("outside", outside, OUTSIDE))[()]
        values = self._at(points)
        if self.constrained and self.is_outside(points).any():
            warnings.warn(
                "This curve is evaluated outside its domain, where its bounds and shape need not "
                "hold. Fit it on a wider domain, or say what it does there: "
                "outside='constant', 'linear', 'nan', 'error' or 'polynomial'.",
                AccuracyWarning,
                stacklevel=2,
            )
        return values[()]

    def is_outside(self, points: Floats) -> Array:
        """True for each of the points (d, ...) that is beyond the domain by more than rounding."""
        return self.domain.excludes(points)

    def _continued(self, points: Floats, outside: str) -> Floats:
        if outside == "polynomial":
            return self._at(points)
        if outside in ("constant", "linear"):
            start, end = self._interval(f"outside={outside!r}")
            nearest = points.clip(start, end)
            if outside == "constant":
                return self._at(nearest)
            return self._at(nearest) + self._derivative()._at(nearest) * (points - nearest)[0]
        is_outside = self.is_outside(points)
        if outside == "error" and is_outside.any():
            first = points.reshape(self.dimension, -1)[:, is_outside.argmax()].tolist()
            place = ", ".join(map(in_iso if self.domain.dates else repr, first))
            raise InvalidProblem(
                f"The curve's domain does not reach ({place}). "
                "Fit it on a wider domain, or choose another outside."
            )
        with np.errstate(over="ignore", invalid="ignore"):  # A far point's value is not used.
            return np.where(is_outside, np.nan, self._at(points))

    def _points(self, coordinates: tuple[ArrayLike, ...]) -> Floats:
        if len(coordinates) != self.dimension:
            raise InvalidProblem(
                f"This polynomial takes {self.dimension} coordinate(s), one array each, "
                f"but was given {len(coordinates)}."
            )
        return np.array(np.broadcast_arrays(*map(self.as_numbers, coordinates)))

    def as_numbers(self, given: Any) -> Floats:
        """One coordinate's values as float64, with dates as days if the curve takes dates."""
        if (days := as_days(given)) is not None:
            if not self.domain.dates:
                raise InvalidProblem("This curve was not fitted to dates. Give it numbers.")
            return days
        try:
            if np.asarray(given).dtype.kind != "m":
                return np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            pass
        wanted = "dates, such as '2024-01-31'" if self.domain.dates else "numbers"
        raise InvalidProblem(f"This curve takes {wanted}, not {given!r:.60}.")

    def on_unit(self, points: Floats) -> Floats:
        """The values at unit-simplex points (d, ...)."""
        return self._at(self.domain.from_unit(points))

    def derivative(self, order: int = 1) -> Any:
        """The derivative in the domain's own x. For dates it is per day.

        Args:
            order: How many times to differentiate.

        Returns:
            A curve of the same kind. A spline's jumps are left out of it.

        Examples:
            >>> import bernbench as bb
            >>> round(float(bb.Polynomial([0, 0, 4], domain=(1, 3)).derivative()(2)), 12)
            2.0
        """
        self._interval("derivative")
        curve = self
        for _ in range(min(whole_number("order", order), self.degree + 1)):
            curve = curve._derivative()
        return curve

    def integral(self, a: Any = None, b: Any = None) -> Any:
        """The integral over the domain, or on an interval from a to b.

        Args:
            a: Where it starts: a number, a date or an array. By default the domain's start.
            b: Where it ends, likewise.

        Returns:
            A number, or an array like a and b. For dates its unit of x is the day.

        Examples:
            >>> import bernbench as bb
            >>> line = bb.Polynomial([0, 1], domain=(0, 4))
            >>> line.integral(), round(float(line.integral(0, 2)), 12)
            (2.0, 0.5)
        """
        if a is None and b is None:
            return self._whole_integral()
        start, end = self._interval("integral(a, b)")
        ends = self.as_numbers(start if a is None else a), self.as_numbers(end if b is None else b)
        return self._between(*np.broadcast_arrays(*ends))[()]

    def inverse(self, y: ArrayLike, *, outside: str | None = None) -> Any:
        """Where a monotone curve has these values. On a flat part that is its first x.

        Args:
            y: A number or an array. NaN gives NaN.
            outside: What to give for a value that the curve does not reach on its domain.
                "constant" is the end that comes nearest. "linear" is where the tangent at that
                end has the value, or NaN if the tangent is flat. "nan" is NaN. The default is
                "error".

        Returns:
            The x, as dates if the curve takes dates.

        Raises:
            InvalidProblem: If the curve is not monotone, or does not reach a value.

        Examples:
            >>> import bernbench as bb
            >>> square = bb.Polynomial([0, 0, 4], domain=(1, 3))
            >>> square.inverse([1, 5], outside="nan").round(12).tolist()
            [2.0, nan]
        """
        outside = "error" if outside is None else choice("outside", outside, OUTSIDE[:-1])
        turns = np.unique([*self._interval("inverse"), *self._turns()])
        curve = Monotone.checked(lambda x: self._at(x[None]), turns)
        wanted = np.asarray(y, dtype=float)
        is_missed = curve.misses(wanted)
        if outside == "error" and is_missed.any():
            raise InvalidProblem(
                f"This curve does not reach {wanted[is_missed].flat[0]:.9g}: on its domain it goes "
                f"from {curve.values[0]:.9g} to {curve.values[1]:.9g}. Fit it on a wider domain, "
                "or give outside='nan', 'constant' or 'linear'."
            )
        beyond: Floats | float = np.nan
        if outside == "constant":
            beyond = curve.nearest_end(wanted)
        elif outside == "linear":
            beyond = curve.along_tangent(wanted, self._derivative()._at(curve.ends[None]))
        found = np.where(is_missed, beyond, curve.bisect(wanted))
        return (as_dates(found) if self.domain.dates else found)[()]

    def expression(self, language: str = "python") -> str:
        """The curve as one line of arithmetic, which needs no library.

        It is a sum of powers where they keep 12 digits. Otherwise it is Newton's nested form on an
        interval, which is stable at any degree, and on a simplex the better of powers and
        Bernstein's form, with a warning if that too cancels. A spline chooses among its pieces.

        Args:
            language: "python", which bernbench also reads as a target, or "c". Both are in the
                domain's own x (y, z; or x1, x2, …), and a date is its days since 1970. Or
                "excel", a spreadsheet's formula in the cell A1 (B1, C1), with English separators.
                It takes a time or a duration, or a date from March 1900 in the 1900 date system.

        Returns:
            The text.

        Examples:
            >>> import bernbench as bb
            >>> square = bb.Polynomial([0, 0, 4], domain=(1, 3))
            >>> square.expression(), square.expression("excel")
            ('1.0 - 2.0*x + x**2', '=1.0-2.0*A1+A1*A1')
        """
        language = choice("language", language, writing.LANGUAGES)
        return writing.finished(self._written(language), language, self.domain)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the curve as JSON, from which ``bb.load_polynomial`` reads it to the last bit.

        Args:
            path: The file, which is replaced if it exists. A field on a mesh may also go to a
                .vtu file, to look at in ParaView.

        Examples:
            >>> import bernbench as bb
            >>> bb.Polynomial([0, 1 / 3]).save("q.json")
            >>> bb.load_polynomial("q.json").coefficients().tolist()
            [0.0, 0.3333333333333333]
        """
        write_whole(path, signed(self.as_bytes(Path(path).suffix)))

    def as_bytes(self, suffix: str) -> bytes:
        """What ``save`` writes to a file with this suffix, less its checksum."""
        if suffix.lower() == ".vtu":
            raise Unsupported("Only a field on a mesh can be saved as .vtu. Give a .json file.")
        if not np.isfinite(coefficients := self.coefficients()).all():
            raise InvalidProblem(
                "This curve has NaN or infinite coefficients, and cannot be saved."
            )
        stored = {"format": FORMAT, "version": VERSION, "degree": self.degree, "basis": self.basis}
        stored |= {"vertices": self.domain.vertices, "dates": self.domain.dates, **self._layout()}
        if self.constrained:
            stored["constrained"] = True
        return json.dumps(stored | {"coefficients": coefficients.tolist()}).encode() + b"\n"

    def _layout(self) -> dict[str, Any]:
        """What a saved curve needs to know of its pieces."""
        return {}

    def _interval(self, method: str) -> list[float]:
        if self.dimension > 1:
            raise Unsupported(
                f"{method} is for a curve on an interval, not in dimension {self.dimension}."
            )
        return [vertex[0] for vertex in self.domain.vertices]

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
    def _at(self, points: Floats) -> Floats:
        """The values at points (d, ...) of the domain."""

    @abstractmethod
    def _whole_integral(self) -> float:
        """The integral over the domain."""

    @abstractmethod
    def _written(self, language: str) -> str:
        """Its arithmetic as Python has it, with any choice among pieces as ``language`` has it."""

    # A curve on an interval has these three too.
    def _derivative(self) -> Curve:
        raise NotImplementedError

    def _between(self, a: Floats, b: Floats) -> Floats:
        raise NotImplementedError

    def _turns(self) -> list[float]:
        """Points between which it is monotone."""
        raise NotImplementedError
