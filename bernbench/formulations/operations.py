"""The allow-list of what an expression may compute, each in float64 and extended precision."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from scipy import special

from bernbench.bases.arithmetic import elementwise


class Operation(NamedTuple):
    """``arity`` None stands for two arguments or more."""

    float64: Callable[..., Any]
    extended: Callable[..., Any]
    arity: int | None = 1


def _unary(float64: Callable[..., Any], extended: Callable[[arb], Any]) -> Operation:
    return Operation(float64, elementwise(lambda x: extended(x.mid())))


def _binary(float64: Callable[..., Any], extended: Callable[[arb, arb], Any]) -> Operation:
    return Operation(float64, elementwise(lambda a, b: extended(a.mid(), b.mid()), 2), 2)


def _extreme(float64: Callable[..., Any], pick: Callable[[arb, arb], arb]) -> Operation:
    pairwise = _binary(float64, pick).extended
    return Operation(lambda *a: reduce(float64, a), lambda *a: reduce(pairwise, a), None)


def _power(base: arb, exponent: arb) -> arb:
    return arb(0) if base.is_zero() and exponent > 0 else base**exponent


OPERATORS = {
    "+": Operation(np.add, operator.add, 2),
    "-": Operation(np.subtract, operator.sub, 2),
    "*": Operation(np.multiply, operator.mul, 2),
    "/": Operation(np.divide, operator.truediv, 2),
    "**": _binary(np.power, _power),
    "negate": Operation(np.negative, operator.neg),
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
    "sqrt": _unary(np.sqrt, arb.sqrt),
    "cbrt": _unary(np.cbrt, lambda x: x.sgn() * _power(abs(x), arb(1) / 3)),
    "hypot": _binary(np.hypot, lambda a, b: (a * a + b * b).sqrt()),
    "pow": OPERATORS["**"],
    "erf": _unary(special.erf, arb.erf),
    "erfc": _unary(special.erfc, arb.erfc),
    "abs": _unary(np.abs, abs),
    "sign": _unary(np.sign, arb.sgn),
    "floor": _unary(np.floor, arb.floor),
    "ceil": _unary(np.ceil, arb.ceil),
    "min": _extreme(np.minimum, arb.min),
    "max": _extreme(np.maximum, arb.max),
}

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
}

CONSTANTS: dict[str, tuple[float, Callable[[], arb]]] = {
    "pi": (np.pi, arb.pi),
    "e": (np.e, arb.const_e),
}

VARIABLES = {"x": 0, "y": 1, "z": 2} | {f"x{axis + 1}": axis for axis in range(12)}
