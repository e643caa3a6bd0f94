"""Bounds on the polynomial itself, as weighted sums of squares (see ``squares``).

On [0, 1] these are all the nonnegative polynomials (Markov–Lukács), which is the cone constraint.
The forms differ in the basis v of the squares, and in the numbers on which the sum is matched to q.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bernbench.bases import matrices
from bernbench.bases.evaluation import vandermonde
from bernbench.bases.indices import space_size
from bernbench.bases.local_maps import rounded
from bernbench.bases.space import Space
from bernbench.caches import cached
from bernbench.errors import InvalidProblem
from bernbench.formulations import squares
from bernbench.formulations.assembly import Assembly, Terms, identity
from bernbench.formulations.description import Description
from bernbench.formulations.limits import Limit
from bernbench.numerics.arithmetic import Floats, frozen
from bernbench.programs.program import triangle

MAX_SDP_DEGREE = 256
"""Interior-point solvers hold a dense block of (degree²/8)² entries for each Gram matrix."""
MAX_GRAM_ENTRIES = squares.gram_entries(1, MAX_SDP_DEGREE)
"""The same limit on a simplex, for each bound."""
MAX_MATCHING_ENTRIES = 10_000_000
"""Gram entries times matched numbers, which are written out densely. It binds from dimension 4."""


class Matching(NamedTuple):
    """The matched numbers of q, of the constant 1, and of each Gram block (with its order)."""

    polynomial: Floats
    one: Floats
    blocks: list[tuple[int, Floats]]


def _chebyshev_points(degree: int) -> Floats:
    return np.sin(np.pi * (2 * np.arange(degree + 1) + 1) / (4 * (degree + 1)))[None] ** 2


def _sampled(block: squares.Block) -> Floats:
    """Values at Chebyshev points are matched, and the weighted v is orthonormal on those points."""
    points, (b, a) = _chebyshev_points(block.total), block.exponent
    weight = np.sqrt(points**a * (1 - points) ** b).T
    gram_basis = np.linalg.qr(weight * vandermonde("chebyshev", block.degree, points))[0]
    row, column, _ = triangle(block.order)
    return gram_basis[:, row] * gram_basis[:, column]


_PRODUCTS: dict[str, Callable[[squares.Block], Floats]] = {
    "monomial": squares.monomial_products,
    "bernstein": squares.bernstein_products,
    "legendre": squares.legendre_products,
}


@cached(16)
def matching(basis: str, dimension: int, degree: int, elevation: int = 0) -> Matching:
    """How a polynomial of ``degree`` is equated to a sum of squares of ``degree + elevation``."""
    total = degree + elevation
    sampled = dimension == 1 and basis in ("chebyshev", "legendre")
    products = _sampled if sampled else _PRODUCTS[basis]
    # An off-diagonal entry counts twice in vᵀXv and is stored times √2.
    blocks = [
        (block.order, products(block) * triangle(block.order)[2])
        for block in squares.blocks(dimension, total)
    ]
    if sampled:
        values = frozen(vandermonde(basis, degree, _chebyshev_points(total)))
        return Matching(values, np.ones(total + 1), blocks)
    if basis == "bernstein" and elevation:
        raised = matrices.elevation_matrix(dimension, degree, elevation)
    else:
        raised = np.eye(space_size(dimension, total), space_size(dimension, degree))
    return Matching(raised, matrices.constant(dimension, total, basis), blocks)


def _require_affordable(asked: Description) -> None:
    space, total = asked.space, asked.space.elevated_degree
    entries = squares.gram_entries(space.dimension, total)
    matched = entries * space.elevated_size
    if space.dimension == 1 and total > MAX_SDP_DEGREE:
        excess = f"is above the limit of {MAX_SDP_DEGREE}"
    elif entries > MAX_GRAM_ENTRIES:
        excess = f"has {entries:,} Gram entries, above the limit of {MAX_GRAM_ENTRIES:,}"
    elif matched > MAX_MATCHING_ENTRIES:
        excess = f"has {matched:,} matrix entries, above the limit of {MAX_MATCHING_ENTRIES:,}"
    else:
        return
    fix = "Lower the degree or the elevation" if space.elevation else "Lower the degree"
    if asked.constraint == "cone":
        fix += ", or use backend='auto', which needs no Program"
    raise InvalidProblem(f"A {asked.constraint} Program of degree {total} {excess}. {fix}.")


def coefficient_rows(space: Space, limit: Limit, basis: str) -> tuple[Terms, Floats]:
    """The elevated Bernstein coefficients of a limit's slack, for q's coefficients in ``basis``."""
    if limit.form is None:
        rows = space.to_elevated(basis, limit.order)
    else:
        rows = rounded(space.on_basis(limit.rows(space), basis))
    return {0: limit.sign * rows}, np.full(rows.shape[0], -limit.sign * limit.bound)


def limit_by_squares(assembly: Assembly, asked: Description, basis: str) -> None:
    """Each limit's slack is a weighted sum of squares."""
    _require_affordable(asked)
    space = asked.space
    for limit in asked.limits:
        if limit.is_number:
            assembly.require("nonneg", *coefficient_rows(space, limit, basis))
            continue
        degree = space.degree - limit.order if limit.form is None else limit.form.degree
        matched, one, blocks = matching(basis, space.dimension, degree, space.elevation)
        if limit.form is not None:
            rows = limit.form.spread(limit.form.in_basis(basis))
            matched = matched @ rounded(space.on_basis(rows, basis))
        elif limit.order:
            matched = matched @ matrices.conversion(basis, basis, *space.factor, 0, limit.order)
        terms = {0: limit.sign * matched}
        for order, products in blocks:
            count = products.shape[1]
            gram = assembly.variables(count)
            assembly.require("psd", {gram: identity(count)}, np.zeros(count), order)
            terms[gram] = -products
        assembly.require("zero", terms, -limit.sign * limit.bound * one)
