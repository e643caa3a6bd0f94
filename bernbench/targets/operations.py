"""The allow-list of what an expression may compute, each in float64 and extended precision."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from scipy import special

from bernbench.numerics.arithmetic import elementwise


class Operation(NamedTuple):
    """``extended`` works on arrays of balls. ``arity`` None stands for two arguments or more.

    ``carries`` takes the operands' values and errors to the error that they cause, where
    moving one operand at a time would not show it. ``rounds`` is whether it adds its own.
    """

    float64: Callable[..., Any]
    extended: Callable[..., Any]
    arity: int | None = 1
    carries: Callable[[Any, Any], Any] | None = None
    rounds: bool = True


def _sum_of_errors(_: Any, errors: Any) -> Any:
    return reduce(operator.add, errors)


def _product_error(values: Any, errors: Any) -> Any:
    return np.abs(values[0]) * errors[1] + (np.abs(values[1]) + errors[1]) * errors[0]


def _unary(float64: Callable[..., Any], extended: Callable[[arb], Any]) -> Operation:
    return Operation(float64, elementwise(extended))


def _binary(float64: Callable[..., Any], extended: Callable[[arb, arb], Any]) -> Operation:
    return Operation(float64, elementwise(extended, 2), 2)


def _extreme(float64: Callable[..., Any], pick: Callable[[arb, arb], arb]) -> Operation:
    pairwise = elementwise(pick, 2)
    both = (lambda *a: reduce(float64, a)), (lambda *a: reduce(pairwise, a))
    return Operation(*both, None, _sum_of_errors, rounds=False)


def _jump(float64: Callable[..., Any], extended: Callable[..., Any], arity: int = 1) -> Operation:
    """A piecewise constant function. It decides on midpoints: rounding only moves its jumps."""

    def decide(*balls: arb) -> arb:
        known = all(ball.is_finite() for ball in balls)
        return arb(extended(*(ball.mid() for ball in balls))) if known else arb.nan()

    return Operation(float64, elementwise(decide, arity), arity, lambda *_: 0.0, rounds=False)


def _condition(holds: Callable[[Any, Any], Any]) -> Operation:
    """1 where it holds and 0 where not. NaN stays NaN, which would otherwise pass for false."""

    def float64(a: Any, b: Any) -> Any:
        return np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b))

    return _jump(float64, lambda a, b: int(holds(a, b)), 2)


def _bessel(float64: Callable[..., Any], extended: Callable[[arb, arb], arb]) -> Operation:
    return _binary(float64, lambda order, x: extended(x, order))


def _power(base: arb, exponent: arb) -> arb:
    if exponent > 0 and base.contains(0):  # flint gives NaN.
        return base if base.is_zero() else arb(0, (base.abs_upper() ** exponent).abs_upper())
    return base**exponent


def _where(condition: arb, yes: arb, no: arb) -> arb:
    return condition if condition.is_nan() else no if condition.mid().is_zero() else yes


def _where_error(values: Any, errors: Any) -> Any:
    return np.where(values[0], errors[1], errors[2])


CONDITIONS = {
    "<": _condition(operator.lt),
    "<=": _condition(operator.le),
    ">": _condition(operator.gt),
    ">=": _condition(operator.ge),
    "==": _condition(operator.eq),
    "!=": _condition(operator.ne),
    "and": _condition(lambda a, b: (a != 0) & (b != 0)),
    "or": _condition(lambda a, b: (a != 0) | (b != 0)),
}

OPERATORS = CONDITIONS | {
    "+": Operation(np.add, operator.add, 2, _sum_of_errors),
    "-": Operation(np.subtract, operator.sub, 2, _sum_of_errors),
    "*": Operation(np.multiply, operator.mul, 2, _product_error),
    "/": Operation(np.divide, operator.truediv, 2),
    "**": _binary(np.power, _power),
    "negate": Operation(np.negative, operator.neg, 1, _sum_of_errors, rounds=False),
}

FUNCTIONS = {
    "sin": _unary(np.sin, arb.sin),
    "cos": _unary(np.cos, arb.cos),
    "tan": _unary(np.tan, arb.tan),
    "asin": _unary(np.arcsin, arb.asin),
    "acos": _unary(np.arccos, arb.acos),
    "atan": _unary(np.arctan, arb.atan),
    "atan2": _binary(np.arctan2, arb.atan2),
    "sinh": _unary(np.sinh, arb.sinh),
    "cosh": _unary(np.cosh, arb.cosh),
    "tanh": _unary(np.tanh, arb.tanh),
    "asinh": _unary(np.arcsinh, arb.asinh),
    "acosh": _unary(np.arccosh, arb.acosh),
    "atanh": _unary(np.arctanh, arb.atanh),
    "exp": _unary(np.exp, arb.exp),
    "expm1": _unary(np.expm1, arb.expm1),
    "log": _unary(np.log, arb.log),
    "log1p": _unary(np.log1p, arb.log1p),
    "log2": _unary(np.log2, lambda x: x.log_base(2)),
    "log10": _unary(np.log10, lambda x: x.log_base(10)),
    "sqrt": _unary(np.sqrt, lambda x: _power(x, arb(0.5)) if x.contains(0) else x.sqrt()),
    "cbrt": _unary(np.cbrt, lambda x: x.sgn() * _power(abs(x), arb(1) / 3)),
    "hypot": _binary(np.hypot, lambda a, b: (a * a + b * b).nonnegative_part().sqrt()),
    "pow": OPERATORS["**"],
    "erf": _unary(special.erf, arb.erf),
    "erfc": _unary(special.erfc, arb.erfc),
    "sinc": _unary(np.sinc, arb.sinc_pi),
    "gamma": _unary(special.gamma, arb.gamma),
    "lgamma": _unary(special.gammaln, lambda x: x.lgamma() if x > 0 else abs(x.gamma()).log()),
    "besselj": _bessel(special.jv, arb.bessel_j),
    "bessely": _bessel(special.yv, arb.bessel_y),
    "besseli": _bessel(special.iv, arb.bessel_i),
    "besselk": _bessel(special.kv, arb.bessel_k),
    "abs": Operation(np.abs, elementwise(abs), 1, _sum_of_errors, rounds=False),
    "sign": _jump(np.sign, arb.sgn),
    "floor": _jump(np.floor, arb.floor),
    "ceil": _jump(np.ceil, arb.ceil),
    "heaviside": _jump(np.heaviside, lambda x, tie: tie if x.is_zero() else int(x > 0), 2),
    "where": Operation(
        lambda condition, yes, no: np.where(
            np.isnan(condition), np.nan, np.where(condition, yes, no)
        ),
        elementwise(_where, 3),
        3,
        _where_error,
        rounds=False,
    ),
    "min": _extreme(np.minimum, arb.min),
    "max": _extreme(np.maximum, arb.max),
}

OPERATIONS = OPERATORS | FUNCTIONS

GENTLE = ("sin", "cos", "sinh", "cosh", "tanh", "atan", "exp", "expm1", "erf", "erfc", "sinc")
"""Functions that hardly change while their argument changes by much less than 1."""

ALIASES = {
    "ln": "log",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "arcsinh": "asinh",
    "arccosh": "acosh",
    "arctanh": "atanh",
    "power": "pow",
    "absolute": "abs",
    "fabs": "abs",
    "sgn": "sign",
    "minimum": "min",
    "maximum": "max",
    "gammaln": "lgamma",
    "jv": "besselj",
    "jn": "besselj",
    "yv": "bessely",
    "yn": "bessely",
    "iv": "besseli",
    "kv": "besselk",
    "kn": "besselk",
}

FIXED_ORDERS = {f"{kind}{n}": (f"bessel{kind}", n) for kind in "jyik" for n in (0, 1)}
"""SciPy's j0(x) is besselj(0, x), and so on."""

CONSTANTS: dict[str, tuple[float, Callable[[], arb]]] = {
    "pi": (np.pi, arb.pi),
    "e": (np.e, arb.const_e),
}

VARIABLES = {"x": 0, "y": 1, "z": 2} | {f"x{axis + 1}": axis for axis in range(12)}
