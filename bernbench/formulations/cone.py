"""Bounds on the polynomial itself, as sums of squares (Markov–Lukács).

A polynomial of degree m is nonnegative on [0, 1] exactly when it is Σ xᵃ(1−x)ᵇ · vᵀXv with each X
positive semidefinite, over (a, b) = (0, 0), (1, 1) for even m and (1, 0), (0, 1) for odd m. Here v
is a basis of the polynomials of degree (m − a − b)/2. The forms differ in v, and in the m + 1
numbers on which the two sides are matched.
"""

from collections.abc import Callable
from functools import lru_cache
from math import comb

import numpy as np

from bernbench.bases import matrices
from bernbench.bases.arithmetic import Floats, frozen
from bernbench.bases.evaluation import vandermonde
from bernbench.errors import InvalidProblem
from bernbench.formulations.assembly import Assembly, identity
from bernbench.formulations.problem import Problem
from bernbench.formulations.program import triangle

MAX_SDP_DEGREE = 256
"""Interior-point solvers hold a dense block of (degree²/8)² entries for each Gram matrix."""


def _hankel(degree: int, a: int, b: int, order: int) -> Floats:
    """Nesterov's Ω*: v is the monomials, and monomial coefficients are matched."""
    row, column, _ = triangle(order)
    power = np.arange(degree + 1)[:, None] - (row + column + a)
    return (power == 0) - b * (power == 1).astype(float)


def _bernstein(degree: int, a: int, b: int, order: int) -> Floats:
    """v is the Bernstein basis, and Bernstein coefficients are matched."""
    row, column, _ = triangle(order)
    matrix = np.zeros((degree + 1, len(row)))
    for entry, (i, j) in enumerate(zip(row.tolist(), column.tolist(), strict=True)):
        matrix[i + j + a, entry] = comb(order - 1, i) * comb(order - 1, j) / comb(degree, i + j + a)
    return matrix


def _chebyshev_points(degree: int) -> Floats:
    return np.sin(np.pi * (2 * np.arange(degree + 1) + 1) / (4 * (degree + 1)))[None] ** 2


def _sampled(degree: int, a: int, b: int, order: int) -> Floats:
    """Values at Chebyshev points are matched, and the weighted v is orthonormal on those points."""
    points = _chebyshev_points(degree)
    weight = np.sqrt(points**a * (1 - points) ** b).T
    gram_basis = np.linalg.qr(weight * vandermonde("chebyshev", order - 1, points))[0]
    row, column, _ = triangle(order)
    return gram_basis[:, row] * gram_basis[:, column]


_PRODUCTS: dict[str, Callable[[int, int, int, int], Floats]] = {
    "monomial": _hankel,
    "bernstein": _bernstein,
    "chebyshev": _sampled,
    "legendre": _sampled,
}


@lru_cache(maxsize=16)
def _matching(basis: str, degree: int) -> tuple[Floats, Floats, list[tuple[int, Floats]]]:
    """The matched numbers of q, of the constant 1, and of each Gram block (with its order)."""
    blocks = []
    for a, b in ((1, 0), (0, 1)) if degree % 2 else ((0, 0), (1, 1)):
        if order := (degree - a - b) // 2 + 1:
            # An off-diagonal entry counts twice in vᵀXv and is stored times √2.
            blocks.append((order, _PRODUCTS[basis](degree, a, b, order) * triangle(order)[2]))
    if _PRODUCTS[basis] is _sampled:
        values = frozen(vandermonde(basis, degree, _chebyshev_points(degree)))
        return values, np.ones(degree + 1), blocks
    return identity(degree + 1), matrices.constant(1, degree, basis), blocks


def bound_polynomial(assembly: Assembly, problem: Problem, basis: str) -> None:
    """q − lower and upper − q are each a weighted sum of squares."""
    if problem.degree > MAX_SDP_DEGREE:
        raise InvalidProblem(
            f"A cone Program of degree {problem.degree} is above the limit of {MAX_SDP_DEGREE}. "
            "Lower the degree, or use backend='auto', which needs no Program."
        )
    matched, one, blocks = _matching(basis, problem.degree)
    for sign, bound in problem.sides:
        terms = {0: sign * matched}
        for order, products in blocks:
            count = products.shape[1]
            gram = assembly.variables(count)
            assembly.require("psd", {gram: identity(count)}, np.zeros(count), order)
            terms[gram] = -products
        assembly.require("zero", terms, -sign * bound * one)
