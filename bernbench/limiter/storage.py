"""The ways a cell's polynomial can be stored, each as a few matrices."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bernbench.bases import matrices
from bernbench.bases.arithmetic import Floats
from bernbench.bases.domain import EPS, Domain
from bernbench.bases.evaluation import vandermonde
from bernbench.bases.indices import multi_indices, space_size
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.limiter.arguments import real_array

BASES = ("bernstein", "legendre", "classical-legendre", "nodal")

# Condition numbers of interpolation at which nodal values lose digits, and lose most of them.
_POOR_POINTS, _UNUSABLE_POINTS = 1e5, 1e11
# How far outside the cell the map from another reference cell can round a point.
_POINT_ROUNDING = 64 * EPS


@dataclass(frozen=True)
class Storage:
    """Linear maps on a cell's n stored numbers. N counts the elevated Bernstein coefficients.

    to_legendre, from_legendre: (n, n), to and from the orthonormal Legendre coefficients.
    to_elevated: (N, n), to the coefficients that are bounded.
    one: (n,), the polynomial 1.
    mean: (n,), the weights that give the polynomial's mean.
    bounded: (n,), the stored numbers that lie within the bounds whenever the cell is feasible.
    bernstein: the converse holds too: a cell is feasible if its stored numbers are within bounds.
    """

    to_legendre: Floats
    from_legendre: Floats
    to_elevated: Floats
    one: Floats
    mean: Floats
    bounded: NDArray[np.bool_]
    bernstein: bool = False


def bernstein(dimension: int, degree: int, elevation: int) -> Storage:
    """Bernstein coefficients. Elevation leaves those at the vertices as they are."""
    return Storage(
        matrices.mass_factor(dimension, degree),
        matrices.u_matrix(dimension, degree),
        matrices.elevation_matrix(dimension, degree, elevation),
        matrices.constant(dimension, degree),
        matrices.mean_weights(dimension, degree),
        np.array([not elevation or degree in alpha for alpha in multi_indices(dimension, degree)]),
        bernstein=True,
    )


def legendre(dimension: int, degree: int, elevation: int, classical: bool) -> Storage:
    """Orthonormal Legendre coefficients, or those of P_k, whose norm on [0, 1] is 1/√(2k+1)."""
    if classical and dimension > 1:
        raise InvalidProblem(
            "The classical-legendre basis exists on the interval only. "
            "On a simplex use basis='legendre', which is orthonormal."
        )
    size = space_size(dimension, degree)
    scales = np.sqrt(2 * np.arange(size) + 1) if classical else np.ones(size)
    return Storage(
        np.diag(1 / scales),
        np.diag(scales),
        matrices.u_matrix(dimension, degree, elevation) / scales,
        matrices.constant(dimension, degree, "legendre"),
        matrices.mean_weights(dimension, degree, "legendre"),
        np.zeros(size, dtype=bool),
    )


def nodal(dimension: int, degree: int, elevation: int, points: ArrayLike, domain: Any) -> Storage:
    """Values at ``points`` of the reference cell ``domain``."""
    unit = _unit_points(dimension, degree, points, domain)
    with np.errstate(all="ignore"):
        values = vandermonde("legendre", degree, unit)
    condition = np.linalg.cond(values) if np.isfinite(values).all() else np.inf
    if not condition < _UNUSABLE_POINTS:
        raise InvalidProblem(
            f"Values at these points do not determine a polynomial of degree {degree}: "
            f"interpolation has condition number {condition:.1e}. Look for repeated or "
            "aligned points, and give domain= if they are not on the unit simplex."
        )
    outside = np.minimum(unit.min(axis=0), 1 - unit.sum(axis=0)) < -_POINT_ROUNDING
    if outside.any():
        raise InvalidProblem(
            f"Point {np.argmax(outside)} lies outside the cell. Points are on the unit simplex "
            "unless domain= gives another reference cell, such as domain=(-1, 1)."
        )
    if condition > _POOR_POINTS:
        warnings.warn(
            f"Interpolation at these points has condition number {condition:.1e}, so limited "
            f"values are right to about {condition * EPS:.0e} only. Spread the points better.",
            AccuracyWarning,
            stacklevel=4,
        )
    inverse = np.linalg.inv(values).astype(float)
    return Storage(
        inverse,
        values,
        matrices.u_matrix(dimension, degree, elevation) @ inverse,
        np.ones(len(values)),
        matrices.mean_weights(dimension, degree, "legendre") @ inverse,
        np.ones(len(values), dtype=bool),
    )


def _unit_points(dimension: int, degree: int, points: ArrayLike, domain: Any) -> Floats:
    """``points``, one to a row, carried to the unit simplex: shape (dimension, n)."""
    size = space_size(dimension, degree)
    given = real_array("points", points).astype(float)
    if dimension == 1 and given.ndim == 1:
        given = given[:, None]
    if given.shape != (size, dimension):
        raise InvalidProblem(
            f"Degree {degree} in dimension {dimension} needs {size} points, one to a row: "
            f"shape ({size}, {dimension}), not {np.shape(points)}."
        )
    if not np.isfinite(given).all():
        raise InvalidProblem("points holds NaN or infinity. Give finite coordinates.")
    cell = Domain.unit(dimension) if domain is None else Domain.parse(domain)
    if cell.dimension != dimension:
        raise InvalidProblem(
            f"dimension is {dimension} but the domain has dimension {cell.dimension}. "
            "Give a matching domain."
        )
    return cell.to_unit(given.T)
