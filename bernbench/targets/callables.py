"""A user's function, made to take arrays and to mean what it means point by point."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from bernbench.bases.curves.piecewise import MeshField
from bernbench.bases.integration.bridges import Bridge
from bernbench.errors import InvalidProblem
from bernbench.numerics.arithmetic import Array, Floats

# Points of an array's result that are checked against single calls: many at first and where the
# values are whole numbers, as after truncation, and a few in each other call.
_MANY_CHECKS, _FEW_CHECKS = 32, 3
_WHOLE_CHECKS = 2048
"""This many values are checked if all were whole numbers, which may have lost a narrow bump."""
_AGREEMENT = 1e-12
"""Array and scalar calls agree if they are within this share of the largest value checked.

They differ by ulps, which a formula magnifies. A larger difference costs only time, since single
calls then replace the array's.
"""
_MOST_REACHED, _MOST_LANDMARKS = 128, 16
"""They bound the time for a callable that refers to much else."""
_NO_VALUE = (ArithmeticError, ValueError)
"""What scalar code raises where NumPy gives infinity or NaN, as 1/0 and math.log(0) do."""


class Pointwise:
    """A callable target. It equals only itself: what the callable returns may change later.

    It is called with whole arrays for as long as that agrees with single calls, and after that
    once for each point: with numbers, or with arrays of one if it takes nothing else.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.dimension: int = getattr(function, "bernbench_dimension", 1)
        reached = _reached(function)
        self.takes_arrays = not any(map(_guesses_its_type, reached))
        self._numbers: list[Any] = [
            n for n in reached if isinstance(n, int | float | np.integer | np.floating)
        ]
        self.constant = False
        """Whether it has answered an array with one number."""
        self.bridges: list[Bridge] = []
        """What stands in for its noise beside removable singularities, once they are found."""
        self._single = getattr(function, "pyfunc") if _guesses_its_type(function) else function  # noqa: B009
        self._takes_numbers = True
        self._checks = _MANY_CHECKS, _WHOLE_CHECKS

    def __call__(self, points: Floats) -> Floats:
        """The values at ``points`` (d, ...), which are NaN where the function has none."""
        flat = points.reshape(len(points), -1)
        with np.errstate(all="ignore"):
            values = self._at_once(flat) if self.takes_arrays and flat.shape[1] > 1 else None
            if values is None:
                values = self._one_by_one(flat)
            for bridge in self.bridges:
                bridge.mend(flat[0], values)
        return values.reshape(points.shape[1:])

    def landmarks(self, a: float, b: float) -> list[float]:
        """Its own numbers between a and b. A narrow peak's centre is usually one of them."""
        signed = (
            sign * float(n) for n in self._numbers if abs(n) <= max(-a, b) for sign in (1, -1)
        )
        return [x for x in dict.fromkeys(signed) if a < x < b][:_MOST_LANDMARKS]

    def truncates(self, points: Floats) -> bool:
        """Whether it is a numpy.vectorize whose ``otypes`` cuts off digits at ``points``."""
        given = self.function
        if (
            not isinstance(given, np.vectorize)
            or np.dtype((given.otypes or "d")[0]).kind not in "iu"
        ):
            return False
        return bool((np.abs(Pointwise(given.pyfunc)(points) - self(points)) > 0).any())

    def _at_once(self, points: Floats) -> Floats | None:
        count = points.shape[1]
        try:
            result = _unmasked(self.function(*points.copy()))
        except Exception:
            result = np.array(None)
        if result.dtype.kind in "biuf" and result.shape == (count,):
            values = result.astype(float)
            if self._agrees(points, values):
                return values
        elif result.size != count and result.ndim:
            self._one_by_one(points[:, :1])
            if not self._takes_numbers:
                raise _not_a_number(f"for {count} points it returned shape {result.shape}")
        self.takes_arrays, self.constant = False, result.dtype != object and not result.ndim
        return None

    def _agrees(self, points: Floats, values: Floats) -> bool:
        usual, if_whole = self._checks
        checks = if_whole if (values == np.trunc(values)).all() else usual
        self._checks = _FEW_CHECKS, _MANY_CHECKS
        # Steps of the golden ratio spread the checks evenly, and in step with no pattern.
        spread = (np.arange(1, checks + 1) * (math.sqrt(5) - 1) / 2 % 1 * len(values)).astype(int)
        chosen = np.unique([*spread, 0, len(values) - 1, values.argmin(), values.argmax()])
        chosen = chosen[np.isfinite(values[chosen])]
        try:
            singles = self._one_by_one(points[:, chosen])
        except InvalidProblem:  # It takes only longer arrays, so there is nothing to check against.
            return True
        apart = np.abs(singles - values[chosen])
        return not (apart > _AGREEMENT * np.abs(values[chosen]).max(initial=0)).any()

    def _one_by_one(self, points: Floats) -> Floats:
        return np.array([_real(self.attempt(point)) for point in zip(*points, strict=True)], float)

    def attempt(self, point: Any) -> Any:
        """What one call returns, or the exception by which it says that it has no value there."""
        failure = None
        for as_numbers in (self._takes_numbers, not self._takes_numbers):
            try:
                result = self._single(*(point if as_numbers else np.array(point)[:, None]))
            except Exception as error:
                if failure is None or isinstance(error, _NO_VALUE):
                    failure = error
                continue
            self._takes_numbers = as_numbers
            return result
        if isinstance(failure, _NO_VALUE):
            return failure
        raise InvalidProblem(
            f"The target raised {type(failure).__name__}: {failure}. It is called with "
            f"{len(point)} argument(s), one per coordinate: pass dimension= if it takes another "
            "number."
        ) from failure


def _guesses_its_type(function: object) -> bool:
    """Whether it is a numpy.vectorize that would cast every result to the type of the first."""
    plain = isinstance(function, np.vectorize) and not (function.otypes or function.signature)
    return plain and not getattr(function, "excluded", None)


def _reached(function: object) -> list[object]:
    """A callable, what it names or holds, and so on in turn, nearest first.

    What is too narrow to meet by sampling may show here: a numpy.vectorize that truncates, or the
    number at which a peak is centred.
    """
    found = {id(function): function}
    queue = [function]
    for each in islice(queue, _MOST_REACHED):
        new = {id(part): part for part in islice(_parts(each), _MOST_REACHED)}
        queue += [part for key, part in new.items() if key not in found]
        found |= new
    return queue


def _parts(whole: object) -> Iterator[object]:
    if isinstance(whole, FunctionType):
        codes = [whole.__code__, *(c for c in whole.__code__.co_consts if type(c) is CodeType)]
        yield from (whole.__defaults__, whole.__kwdefaults__)
        for code in codes:
            yield from (*code.co_consts, *map(whole.__globals__.get, code.co_names))
        for cell in whole.__closure__ or ():
            with suppress(ValueError):  # The variable is not yet assigned.
                yield cell.cell_contents
    elif isinstance(whole, MethodType):
        yield from (whole.__self__, whole.__func__)
    elif isinstance(whole, partial):
        yield from (*whole.args, whole.keywords, whole.func)
    elif type(whole) in (tuple, list, dict, np.ndarray):
        held: Any = whole
        yield from held.values() if type(whole) is dict else getattr(held, "flat", held)
    elif not isinstance(whole, type | ModuleType | MeshField):
        with suppress(AttributeError):
            yield from object.__getattribute__(whole, "__dict__").values()


def _unmasked(result: Any) -> Array:
    """An array, with NaN where ``result`` is masked: what lies under a mask is no value."""
    if np.ma.is_masked(result):
        return np.ma.filled(result.astype(float), np.nan)
    return np.asarray(result)


def _real(result: Any) -> float:
    if isinstance(result, float):
        return result
    if isinstance(result, _NO_VALUE):
        return math.nan
    try:
        entry = _unmasked(result)
        number = complex(entry.item()) if entry.dtype.kind not in "SU" else None
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        number = None
    if number is None or abs(number.imag) > 0:
        raise _not_a_number(f"it returned {result!r:.80}")
    return number.real


def _not_a_number(what: str) -> InvalidProblem:
    return InvalidProblem(f"The target must return one real number per point, but {what}.")
