"""Every local extremum of a polynomial on [0, 1], in extended precision.

The derivative's roots are isolated in integer arithmetic by Descartes' rule of signs, so none is
missed however flat the polynomial, and each is then sharpened by Newton's method.
"""

from itertools import pairwise
from typing import NamedTuple

from flint import arb, arb_poly, ctx, fmpz, fmpz_poly

from bernbench.numerics.arithmetic import Array

_PLUS_ONE = fmpz_poly([1, 1])
_DEEPEST = 80


class Extremum(NamedTuple):
    """``sign`` is 1 at a minimum and −1 at a maximum."""

    sign: int
    point: arb
    value: arb


def extrema(
    monomial: Array, signs: tuple[int, ...] = (1, -1), bits: int = 80, order: int = 0
) -> list[Extremum]:
    """The local extrema with these ``signs``, ends included, located to about 2^−bits.

    ``monomial`` holds arb coefficients. flint's working precision must cover their cancellation.
    With an ``order`` k they are the extrema of Dᵏq = q⁽ᵏ⁾ (m − k)!/m!.
    """
    polynomial = arb_poly(list(monomial))
    for done in range(order):
        polynomial = polynomial.derivative() * (arb(1) / (len(monomial) - 1 - done))
    slope = polynomial.derivative()
    curvature = slope.derivative()
    integers = _as_integers([entry.mid() for entry in slope.coeffs()])
    if not any(integers):
        return [Extremum(sign, arb(0), polynomial(arb(0)).mid()) for sign in signs]

    at_end = fmpz_poly(integers)(fmpz_poly([1, -1])).coeffs()
    places = [(_leading_sign(integers), arb(0)), (-_leading_sign(at_end), arb(1))]
    for before, low, high in _isolate(integers):
        for sign in signs:
            if before != sign:
                places.append((sign, _sharpen(slope, curvature, low, high, before, bits)))
    return [Extremum(s, t, polynomial(t).mid()) for s, t in places if s in signs]


def _as_integers(coefficients: list[arb]) -> list[fmpz]:
    """The coefficients times one power of two, cut off at the working precision."""
    parts = [entry.man_exp() for entry in coefficients]
    top = max((int(e) + m.bit_length() for m, e in parts if m), default=0)
    shifts = [int(e) - top + ctx.prec for _, e in parts]
    return [m << s if s >= 0 else m >> -s for (m, _), s in zip(parts, shifts, strict=True)]


def _leading_sign(coefficients: list[fmpz]) -> int:
    """The polynomial's sign just to the right of 0."""
    return next(1 if entry > 0 else -1 for entry in coefficients if entry)


def _isolate(coefficients: list[fmpz]) -> list[tuple[int, arb, arb]]:
    """(sign to the left, low, high) of each root in (0, 1).

    A root met exactly, or a cluster too tight to separate, has low = high and sign 0.
    """
    found = []
    pending = [(coefficients, 0, 0)]
    while pending:
        local, index, depth = pending.pop()
        signs = [entry > 0 for entry in fmpz_poly(local[::-1])(_PLUS_ONE).coeffs() if entry]
        changes = sum(a != b for a, b in pairwise(signs))
        if not changes:
            continue
        low, middle, high = (arb((2 * index + k, -depth - 1)) for k in range(3))
        if changes == 1:
            found.append((_leading_sign(local), low, high))
        elif depth == _DEEPEST:
            found.append((0, middle, middle))
        else:
            left = [entry << (len(local) - 1 - power) for power, entry in enumerate(local)]
            right = fmpz_poly(left)(_PLUS_ONE).coeffs()
            if not right[0]:
                found.append((0, middle, middle))
            pending += [(left, 2 * index, depth + 1), (right, 2 * index + 1, depth + 1)]
    return found


def _sharpen(
    slope: arb_poly, curvature: arb_poly, low: arb, high: arb, before: int, bits: int
) -> arb:
    """Newton's method, bisecting whenever it would leave the bracket."""
    point = ((low + high) / 2).mid()
    for _ in range(4 * bits if before else 0):
        value = slope(point).mid()
        step = (value / curvature(point).mid()).mid()
        if value.is_zero():
            break
        if step.is_finite() and abs(float(step)) < 2.0 ** (-bits / 2) * float(high - low):
            return min(max((point - step).mid(), low), high)
        low, high = (point, high) if (value > 0) == (before > 0) else (low, point)
        point = (point - step).mid()
        if not (step.is_finite() and low < point < high):
            point = ((low + high) / 2).mid()
        if float(high - low) < 2.0**-bits:
            break
    return point
