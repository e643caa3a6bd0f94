"""Changes of basis in exact rational arithmetic.

The orthonormal Legendre basis differs from a rational one by square roots on the diagonal, so an
exact matrix here is diag(√left) · rational · diag(√right).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb, factorial, perm, prod
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat, fmpz_mpoly_ctx

from bernbench.bases import legendre
from bernbench.bases.hahn import hahn_values
from bernbench.bases.indices import modes, multi_indices, multinomial
from bernbench.caches import cached
from bernbench.errors import InvalidProblem
from bernbench.inputs import choice
from bernbench.numerics.arithmetic import Array, Floats, from_matrix, frozen, precision

BASES = ("bernstein", "monomial", "legendre", "chebyshev")
_ROUNDED_FROM_BITS = 192


def basis_name(basis: object, dimension: int) -> str:
    """The basis that ``basis`` spells, if it exists in this dimension."""
    name = choice("basis", basis, BASES)
    if name == "chebyshev" and dimension > 1:
        raise InvalidProblem(
            "The chebyshev basis exists on the interval only. "
            "On a simplex use bernstein, legendre or monomial."
        )
    return name


@dataclass(frozen=True)
class ExactMatrix:
    """diag(√left) · rational · diag(√right), where None stands for ones."""

    rational: fmpq_mat
    left: Sequence[Any] | None = None
    right: Sequence[Any] | None = None

    def extended(self) -> Array:
        """The entries as arb, at flint's working precision."""
        entries = from_matrix(arb_mat(self.rational))
        if self.left is not None:
            entries = entries * np.array([arb(square).sqrt() for square in self.left])[:, None]
        if self.right is not None:
            entries = entries * np.array([arb(square).sqrt() for square in self.right])
        return entries

    def rounded(self) -> Floats:
        """The nearest float64 matrix, read-only."""
        with precision(_ROUNDED_FROM_BITS), np.errstate(over="ignore"):
            return frozen(self.extended().astype(float))

    def split(self) -> tuple[Floats, Floats]:
        """The nearest float64 matrix and what rounding left over, rounded in turn."""
        with precision(_ROUNDED_FROM_BITS):
            entries = self.extended()
            high = entries.astype(float)
            return frozen(high), frozen((entries - high).astype(float))

    def gram(self) -> "ExactMatrix":
        """The transpose times the matrix."""
        weighted = self.rational if self.left is None else _scale_rows(self.left, self.rational)
        return ExactMatrix(self.rational.transpose() * weighted, self.right, self.right)


def mass_eigenvalues(dimension: int, degree: int, count_to: int | None = None) -> list[fmpq]:
    """λ_j = n!² / ((n+j+d)! (n−j)!) of the degree-n Bernstein mass matrix, one per mode.

    ``count_to`` stops at the modes of that degree.
    """
    last = degree if count_to is None else count_to
    by_degree = [
        fmpq(factorial(degree) ** 2, factorial(degree + j + dimension) * factorial(degree - j))
        for j in range(last + 1)
    ]
    return [by_degree[sum(mode)] for mode in modes(dimension, last)]


def _scale_rows(factors: Sequence[Any], matrix: fmpq_mat) -> fmpq_mat:
    rows = zip(factors, matrix.tolist(), strict=True)
    return fmpq_mat([[factor * entry for entry in row] for factor, row in rows])


def _forms(basis: str, degree: int, b: Sequence[Any]) -> list[Any]:
    """Each basis function as a homogeneous integer polynomial in the barycentric coordinates."""
    if basis == "legendre":
        return legendre.orthogonal(degree, b)
    if basis == "chebyshev":
        return [
            sum(comb(2 * k, 2 * r) * (-b[0]) ** r * b[1] ** (k - r) for r in range(k + 1))
            for k in range(degree + 1)
        ]
    indices = multi_indices(len(b) - 1, degree)
    if basis == "monomial":
        return [prod(map(pow, b[1:], alpha[1:])) for alpha in indices]
    return [multinomial(alpha) * prod(map(pow, b, alpha)) for alpha in indices]


@cached(64)
def _to_bernstein(basis: str, dimension: int, degree: int, elevated: int) -> fmpq_mat:
    """Column k: the Bernstein coefficients, of degree ``elevated``, of rational function k."""
    if basis == "legendre" and dimension == 1:
        binomials = [comb(elevated, j) for j in range(degree + 1)]
        table = hahn_values(degree, elevated, elevated + 1)
        return fmpq_mat([list(map(fmpq, row, binomials)) for row in table])
    b: Any = fmpz_mpoly_ctx.get(("b", dimension + 1), "lex").gens()
    one = sum(b[1:], b[0])
    rows = {
        alpha: (row, multinomial(alpha))
        for row, alpha in enumerate(multi_indices(dimension, elevated))
    }
    forms = _forms(basis, degree, b)
    matrix = fmpq_mat(len(rows), len(forms))
    for column, form in enumerate(forms):
        for alpha, coefficient in (form * one ** (elevated - form.total_degree())).terms():
            row, weight = rows[alpha]
            matrix[row, column] = fmpq(coefficient, weight)
    return matrix


@cached(64)
def _from_bernstein(basis: str, dimension: int, degree: int) -> fmpq_mat:
    forward = _to_bernstein(basis, dimension, degree, degree)
    if basis != "legendre":
        return forward.inv()
    # The modes are eigenvectors of the mass matrix, so the inverse is a scaled transpose.
    scales = legendre.squared_scales(dimension, degree)
    factors = [s * e for s, e in zip(scales, mass_eigenvalues(dimension, degree), strict=True)]
    return _scale_rows(factors, forward.transpose())


@cached(64)
def change_of_basis(
    source: str, target: str, dimension: int, degree: int, elevation: int = 0, order: int = 0
) -> ExactMatrix:
    """The map from q's ``source`` coefficients to ``target`` ones of degree ``degree + elevation``.

    With an ``order`` k, on the interval, they are those of Dᵏq = q⁽ᵏ⁾ (m − k)!/m!, k degrees lower.
    """
    elevated = degree + elevation - order
    if source == "bernstein" != target and not (elevation or order):
        rational = _from_bernstein(target, dimension, degree)
    else:
        rational = _to_bernstein(source, dimension, degree, degree + elevation)
        if order:
            differences = np.diff(np.array(rational.tolist(), dtype=object), order, axis=0)
            rational = fmpq_mat(differences.tolist()) * difference_factor(degree, elevation, order)
        if target != "bernstein":
            rational = _from_bernstein(target, dimension, elevated) * rational
    left = right = None
    if target == "legendre":
        left = [fmpq(1, square) for square in legendre.squared_scales(dimension, elevated)]
    if source == "legendre":
        right = legendre.squared_scales(dimension, degree)
    return ExactMatrix(rational, left, right)


def difference_factor(degree: int, elevation: int, order: int) -> fmpq:
    """The elevated Bernstein coefficients of Dᵏq, over the k-th differences of q's."""
    return fmpq(perm(degree + elevation, order), perm(degree, order))


def eigenvectors(dimension: int, degree: int, elevation: int = 0, order: int = 0) -> ExactMatrix:
    """The columns of the paper's Qⁿ, n = degree + elevation, for the modes up to ``degree``.

    With an ``order`` k each column, as a polynomial q, is replaced by Dᵏq.
    """
    values = mass_eigenvalues(dimension, degree + elevation, degree)
    scales = legendre.squared_scales(dimension, degree)
    return ExactMatrix(
        change_of_basis("legendre", "bernstein", dimension, degree, elevation, order).rational,
        right=[scale * value for scale, value in zip(scales, values, strict=True)],
    )
