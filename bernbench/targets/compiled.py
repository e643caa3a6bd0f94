"""An expression as a list of steps, evaluated in as many bits as its cancellation needs."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from bernbench.caches import cached
from bernbench.numerics.arithmetic import (
    EPS,
    Array,
    Floats,
    elementwise,
    midpoints,
    precision,
    to_arb,
)
from bernbench.targets.operations import CONSTANTS, GENTLE, OPERATIONS, VARIABLES, Operation

_TRUSTED = 16 * EPS
"""A float64 value stands if its error bound is within this share of it, or of f's typical size.
The bound adds up worst cases, so the error is then an ulp or two."""
_UNDERFLOW = 2.0**-1022
"""The absolute error of a result that underflows."""
_NOTHING = 2.0**-960
"""An error below this is underflow that later steps did not magnify."""
_STRETCH = 16
"""An operand is moved by this many times its error, so that rounding hides little of the effect."""
_MOST_DOUBTFUL = 2**14
"""Points of one call that get more bits: the worst ones, and a few tenths of a second's work."""
_MORE_BITS = (128, 512, 2560)
"""The last covers eighth-order cancellation at the nearest point to 0 that is sampled, 2^−300."""
_GUARD_BITS = 48
"""Evaluation in extended precision may lose this many bits. ``Arithmetic.eps`` gives up 64."""

_accurate_bits = elementwise(arb.rel_accuracy_bits)
_radii = elementwise(lambda value: float(value.rad()))


class Step(NamedTuple):
    """An operation on earlier steps' results, or (with no arguments) a name or a number."""

    name: str
    arguments: tuple[int, ...] = ()


class _Rounded(NamedTuple):
    """A float64 result, and a first-order bound on its error."""

    value: Any
    error: Any


@dataclass(frozen=True)
class Expression:
    """A function of x, y, z. ``doubts`` are the ways in which its text may have been mistyped."""

    steps: tuple[Step, ...]
    doubts: tuple[str, ...] = ()

    @property
    def dimension(self) -> int:
        """The least dimension that has all its variables."""
        return max(VARIABLES.get(step.name, 0) for step in self.steps) + 1

    def __call__(self, points: Floats, typical: float = 0.0) -> Floats:
        """The values at ``points`` (d, ...), right to the rounding of max(|f|, ``typical``).

        Points at which float64 cancels or overflows are evaluated again in ball arithmetic.
        """
        flat = points.reshape(len(points), -1)
        values, errors = self.rounded(flat)
        trusted = errors <= np.maximum(_TRUSTED * np.maximum(np.abs(values), typical), _NOTHING)
        doubtful = np.flatnonzero(~(trusted & np.isfinite(values)))
        if len(doubtful) > _MOST_DOUBTFUL:
            doubtful = doubtful[np.argsort(errors[doubtful])[-_MOST_DOUBTFUL:]]
        if len(doubtful):
            with np.errstate(all="ignore"):
                better = self._certain(to_arb(flat[:, doubtful]), 53, typical, _MORE_BITS)
                better = better.astype(float)
            values[doubtful] = np.where(np.isnan(better), values[doubtful], better)
        return values.reshape(points.shape[1:])

    def extended(self, points: Array, bits: int, typical: float = 0.0) -> Array:
        """The values at arb ``points`` (d, ...), to about ``bits``; NaN where there are none."""
        flat = midpoints(points.reshape(len(points), -1))
        tries = (bits, *(bits + more for more in _MORE_BITS[1:]))
        return self._certain(flat, bits - _GUARD_BITS, typical, tries).reshape(points.shape[1:])

    def _certain(self, points: Array, wanted: int, typical: float, tries: tuple[int, ...]) -> Array:
        """Evaluate at each precision of ``tries``, until a ball has ``wanted`` bits."""

        def leaf(name: str) -> Array:
            if name in VARIABLES:
                return points[VARIABLES[name], pending]
            return np.array([CONSTANTS[name][1]() if name in CONSTANTS else arb(name)])

        values = np.full(points.shape[1], arb.nan())
        pending = np.arange(len(values))
        for bits in tries:
            if not len(pending):
                break
            with precision(bits), np.errstate(all="ignore"):
                balls = _last(self._results(leaf, lambda how, given: how.extended(*given)))
                balls = np.broadcast_to(balls, pending.shape)
                open_ = _accurate_bits(balls).astype(float) < wanted
                small = max(typical * 2.0**-wanted, _NOTHING * EPS)
                open_[open_] = ~(_radii(balls[open_]).astype(float) <= small)
                values[pending[~open_]] = midpoints(balls[~open_])
            pending = pending[open_]
        return values

    def rounded(self, points: Floats) -> tuple[Floats, Floats]:
        """The float64 values at ``points`` (d, count), and a running bound on their errors."""

        def leaf(name: str) -> _Rounded:
            return _Rounded(points[VARIABLES[name]], 0.0) if name in VARIABLES else _number(name)

        with np.errstate(all="ignore"):
            value, error = _last(self._results(leaf, _with_error))
        return value + np.zeros(points.shape[1]), error + np.zeros(points.shape[1])

    def trace(self, points: Floats) -> Iterator[Any]:
        """The plain float64 result of each step in turn: a number, or an array over the points."""

        def leaf(name: str) -> Any:
            return points[VARIABLES[name]] if name in VARIABLES else _number(name).value

        def apply(how: Operation, given: list[Any]) -> Any:
            with np.errstate(all="ignore"):
                return how.float64(*given)

        return self._results(leaf, apply)

    def _results(
        self, leaf: Callable[[str], Any], apply: Callable[[Operation, list[Any]], Any]
    ) -> Iterator[Any]:
        last_use = {k: at for at, step in enumerate(self.steps) for k in step.arguments}
        results: dict[int, Any] = {}
        for at, (name, arguments) in enumerate(self.steps):
            given = [results[k] for k in arguments]
            results[at] = apply(OPERATIONS[name], given) if given else leaf(name)
            yield results[at]
            for k in set(arguments):
                if last_use[k] == at:
                    del results[k]

    def _switch_steps(self) -> list[Step]:
        """Steps whose zeros are where an operation changes branch, inner first."""
        found = []
        for name, arguments in self.steps:
            if name in ("abs", "sign", "heaviside"):
                found.append(self.steps[arguments[0]])
            elif name in ("min", "max", "<", "<=", ">", ">="):
                found += [Step("-", pair) for pair in combinations(arguments, 2)]
        return found

    def switches(self, planar_only: bool) -> list["Expression"]:
        """Expressions whose zeros are kinks and jumps, inner first.

        ``planar_only`` keeps those that are affine between the zeros of the earlier ones.
        """
        found = dict.fromkeys(map(self.ending_in, self._switch_steps()))
        return [switch for switch in found if switch._order() in ((1,) if planar_only else (1, 2))]

    def arguments(self) -> tuple["Expression", dict[int, bool]]:
        """An expression, and those of its steps that go into a switch or a nonlinear operation.

        Sums and products of smooth functions are smooth, so f has a narrow feature only where one
        of these is near a zero or an extremum. With each step comes whether its zeros are sharp,
        as a divisor's are and a sine's argument's are not.
        """
        steps = (*self.steps, *self._switch_steps())
        watched = dict.fromkeys(range(len(self.steps), len(steps)), True)
        for name, arguments in self.steps:
            if name in ("floor", "ceil"):  # They jump at the zeros of sin(πu).
                at = len(steps)
                steps += (Step("pi"), Step("*", (at, arguments[0])), Step("sin", (at + 1,)))
                watched[at + 2] = True
            product = name == "**" and self.steps[arguments[1]].name in ("2", "3", "4")
            if not product and name not in ("+", "-", "*", "negate"):
                watched |= dict.fromkeys(arguments[name == "/" :], name not in GENTLE)
        return Expression(steps), watched

    def fault(self, point: Floats) -> tuple[str, list[float]] | None:
        """The operation, and its finite operands, that made the value at ``point`` (d,) NaN."""
        results = [float(result) for result in self.trace(point)]
        name, arguments = self.steps[-1]
        while arguments and (bad := [k for k in arguments if np.isnan(results[k])]):
            name, arguments = self.steps[bad[-1]]
        given = [results[k] for k in arguments]
        return (name, given) if np.isnan(results[-1]) and np.isfinite(given).all() else None

    def uses(self, *names: str) -> bool:
        """Whether any of these names stands in it."""
        return any(step.name in names for step in self.steps)

    def substituted(self, values: Mapping[str, "Expression | float"]) -> "Expression":
        """With each of these names replaced by an expression or a number."""
        steps: list[Step] = []
        moved: list[int] = []
        for name, arguments in self.steps:
            if name not in values:
                steps.append(Step(name, tuple(moved[k] for k in arguments)))
            elif isinstance(value := values[name], Expression):
                start = len(steps)
                steps += [Step(s.name, tuple(start + k for k in s.arguments)) for s in value.steps]
            else:
                steps.append(Step(str(Decimal(abs(value)))))
                steps += [Step("negate", (len(steps) - 1,))] if value < 0 else []
            moved.append(len(steps) - 1)
        return Expression(tuple(steps))

    def coefficient_of(self, unknown: str) -> "Expression | None":
        """The a for which this is a · unknown + b. None if it is not of that form."""
        steps = [*self.steps, Step("0"), Step("1")]
        zero, one = len(steps) - 2, len(steps) - 1
        slopes: list[int] = []  # For each step, the step that is its coefficient.
        for name, arguments in self.steps:
            inner = tuple(slopes[k] for k in arguments)
            if all(slope == zero for slope in inner):
                slopes.append(one if name == unknown else zero)
                continue
            if name in ("+", "-", "negate"):
                steps.append(Step(name, inner))
            elif name in ("*", "/") and inner[1] == zero:
                steps.append(Step(name, (inner[0], arguments[1])))
            elif name == "*" and inner[0] == zero:
                steps.append(Step(name, (arguments[0], inner[1])))
            else:
                return None
            slopes.append(len(steps) - 1)
        return Expression(tuple(steps)).ending_in(steps[slopes[-1]])

    def ending_in(self, last: Step) -> "Expression":
        """``last`` with the steps that it needs."""
        needed = set(last.arguments)
        for at in reversed(range(len(self.steps))):
            if at in needed:
                needed.update(self.steps[at].arguments)
        moved = {old: new for new, old in enumerate(sorted(needed))}
        steps = [*(self.steps[at] for at in moved), last]
        return Expression(tuple(Step(s.name, tuple(moved[k] for k in s.arguments)) for s in steps))

    def _order(self) -> int:
        """0 for a constant, 1 for a continuous piecewise affine function, 2 for anything else."""
        orders: list[int] = []
        for name, arguments in self.steps:
            inner = [orders[k] for k in arguments]
            if not arguments:
                orders.append(int(name in VARIABLES))
            elif name in ("+", "-", "negate", "abs", "min", "max") or not any(inner):
                orders.append(max(inner))
            elif name == "*" or (name == "/" and inner[1] == 0):
                orders.append(min(sum(inner), 2))
            else:
                orders.append(2)
        return orders[-1]


def _last(results: Iterator[Any]) -> Any:
    for result in results:  # noqa: B007
        pass
    return result


@cached(4096)
def _number(name: str) -> _Rounded:
    value = CONSTANTS[name][0] if name in CONSTANTS else float(name)
    exact = name not in CONSTANTS and 0 < value < np.inf and Decimal(name) == value
    return _Rounded(np.float64(value), 0.0 if exact else EPS / 2 * value)


def _with_error(how: Operation, given: list[_Rounded]) -> _Rounded:
    """One step of the running error bound: eps/2·|result| + Σ |∂result/∂operand|·(its error)."""
    values, errors = zip(*given, strict=True)
    value = how.float64(*values)
    if how.carries:
        carried = how.carries(values, errors)
    else:
        moved = (
            how.float64(*values[:k], values[k] + _STRETCH * error, *values[k + 1 :])
            for k, error in enumerate(errors)
            if np.ndim(error) or error
        )
        carried = sum(np.abs(result - value) for result in moved) / _STRETCH
    return _Rounded(value, carried + (EPS / 2 * np.abs(value) + _UNDERFLOW if how.rounds else 0.0))
