"""One polynomial's coefficients in another basis, in exact rational arithmetic.

On an interval that takes a few products of polynomials, where the matrix of ``exact`` would take
the cube of the degree. The only rounding is of the Legendre basis's square roots.
"""

from collections.abc import Sequence
from math import comb, inf, isqrt
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly_ctx, fmpq_poly, fmpz_poly

from bernbench.bases import exact, legendre
from bernbench.bases.domain import Domain, rational
from bernbench.bases.indices import modes
from bernbench.numerics.arithmetic import Array, Floats

_ROOT_BITS = 256
"""Square roots are rounded to this many bits. Nothing magnifies that in an orthonormal basis."""


def on_interval(coefficients: Floats, source: str, target: str, elevation: int) -> list[fmpq]:
    """The coefficients in ``target``, of a degree higher by ``elevation``."""
    count = len(coefficients) + elevation
    powers = _to_powers(_unscaled(coefficients, source, 1, len(coefficients) - 1), source)
    if target == "monomial":
        return _padded(powers, count)
    if target == "bernstein":
        # Σ b_k C(n, k) s^k = (1 + s)^n p(s/(1 + s)): reverse, shift by 1, reverse.
        scaled = _padded(_reversed(powers, count)(fmpq_poly([1, 1])), count)[::-1]
        return [entry / comb(count - 1, k) for k, entry in enumerate(scaled)]
    found = []
    for k, function in reversed(list(enumerate(_recurrence(target, count - 1)))):
        found.append(powers[k] / function[k])
        powers -= found[-1] * fmpq_poly(function)
    found.reverse()
    if target == "legendre":
        return [entry / _root(2 * k + 1) for k, entry in enumerate(found)]
    return found


def to_power(coefficients: Floats, basis: str, degree: int, domain: Domain) -> Floats:
    """The coefficients of 1, x, y, x², … in the domain's own coordinates, each rounded once."""
    dimension = domain.dimension
    given = _unscaled(coefficients, basis, dimension, degree)
    rows = domain.exact_inverse().tolist()[1:]
    if dimension == 1:
        found = _padded(_to_powers(given, basis)(fmpq_poly(rows[0])), degree + 1)
    else:
        change = exact.change_of_basis(basis, "monomial", dimension, degree).rational
        monomial = (change * fmpq_mat(len(given), 1, given)).entries()
        ring: Any = fmpq_mpoly_ctx.get(("x", dimension), "lex")
        exponents = modes(dimension, degree)
        unit = [sum(c * x for c, x in zip(row, (1, *ring.gens()), strict=True)) for row in rows]
        composed = ring.from_dict(dict(zip(exponents, monomial, strict=True))).compose(*unit)
        found = [composed[alpha] for alpha in exponents]
    return np.array([_nearest(entry) for entry in found])


def from_power(powers: Floats, degree: int, domain: Domain) -> Array:
    """The inverse of ``to_power``, as exact monomial coefficients on the unit simplex."""
    exponents = modes(domain.dimension, degree)
    ring: Any = fmpq_mpoly_ctx.get(("x", domain.dimension), "lex")
    origin, *others = ([*map(rational, vertex)] for vertex in domain.vertices)
    placed = [
        start
        + sum((vertex[axis] - start) * t for vertex, t in zip(others, ring.gens(), strict=True))
        for axis, start in enumerate(origin)
    ]
    given = ring.from_dict(dict(zip(exponents, map(rational, powers), strict=True)))
    composed = given.compose(*placed)
    return np.array([composed[alpha] for alpha in exponents], dtype=object)


def _nearest(number: fmpq) -> float:
    try:
        return int(number.p) / int(number.q)
    except OverflowError:
        return inf if number > 0 else -inf


def _root(square: int) -> fmpq:
    return fmpq(isqrt(square << 2 * _ROOT_BITS), 1 << _ROOT_BITS)


def _unscaled(coefficients: Floats, basis: str, dimension: int, degree: int) -> list[fmpq]:
    """The coefficients of the basis functions without their normalising factors."""
    given = list(map(rational, coefficients))
    if basis != "legendre":
        return given
    squares = legendre.squared_scales(dimension, degree)
    return [entry * _root(square) for entry, square in zip(given, squares, strict=True)]


def _recurrence(basis: str, degree: int) -> list[fmpz_poly]:
    """P_k(2t − 1) or T_k(2t − 1), for k = 0…degree."""
    t = fmpz_poly([0, 1])
    if basis == "legendre":
        return legendre.jacobi(degree, 0, t, 1 - t)
    functions = [t**0, 2 * t - 1]
    while len(functions) <= degree:
        functions.append((4 * t - 2) * functions[-1] - functions[-2])
    return functions[: degree + 1]


def _to_powers(given: Sequence[fmpq], basis: str) -> fmpq_poly:
    count = len(given)
    if basis == "monomial":
        return fmpq_poly(list(given))
    if basis == "bernstein":
        scaled = fmpq_poly([entry * comb(count - 1, k) for k, entry in enumerate(given)][::-1])
        return _reversed(scaled(fmpq_poly([-1, 1])), count)
    # Over one denominator, since a sum of rational polynomials cancels common factors at each step.
    whole = fmpq_poly(list(given))
    terms = zip(whole.numer().coeffs(), _recurrence(basis, count - 1), strict=False)
    return fmpq_poly(sum((c * function for c, function in terms), fmpz_poly()), whole.denom())


def _padded(polynomial: fmpq_poly, count: int) -> list[fmpq]:
    return [polynomial[k] for k in range(count)]


def _reversed(polynomial: fmpq_poly, count: int) -> fmpq_poly:
    """t^(count − 1)·p(1/t)."""
    whole = polynomial.numer()
    return fmpq_poly([whole[k] for k in reversed(range(count))], polynomial.denom())
