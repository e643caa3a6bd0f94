"""The ways a cell's polynomial can be stored, each as a few matrices."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bernbench.bases import matrices
from bernbench.bases.domain import Domain
from bernbench.bases.space import Space
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.inputs import choice
from bernbench.limiter.arguments import real_array
from bernbench.limiter.cells import placed, require_room
from bernbench.numerics.arithmetic import EPS, Floats

BASES = ("bernstein", "legendre", "classical-legendre", "nodal")

Tabulate = Callable[[Floats], ArrayLike]
"""From points (count, dimension) to the values of every basis function there (count, size)."""

# Condition numbers of a basis at which its coefficients lose digits, and lose most of them.
_POOR, _UNUSABLE = 1e5, 1e11
# What a user's basis function may have outside the space, relative to its norm. That allows for
# cancellation in its formula, and for no other degree.
_OUTSIDE_SPACE = 1e-9
# The rounding of a projected basis function, relative to its norm.
_PROJECTION_ROUNDING = 16 * EPS


@dataclass(frozen=True)
class Storage:
    """Linear maps on a cell's n stored numbers.

    name: one of BASES, or "custom".
    to_legendre, from_legendre: (n, n), to and from the orthonormal Legendre coefficients.
    one: (n,), the polynomial 1.
    mean: (n,), the weights that give the polynomial's mean.
    units: (n,), about how large a polynomial a 1 in each place stands for.
    """

    name: str
    to_legendre: Floats
    from_legendre: Floats
    one: Floats
    mean: Floats
    units: Floats


def read_storage(
    basis: str | Tabulate | None, nodes: Floats | None, space: Space, frame: Domain
) -> Storage:
    """The storage that the arguments ``basis`` and ``points`` describe."""
    if basis is None:
        basis = "bernstein" if nodes is None else "nodal"
    name = "custom" if callable(basis) else choice("basis", basis, BASES)
    if name == "nodal":
        if nodes is None:
            raise InvalidProblem("Nodal values need points=, the places where they are taken.")
        return _nodal(space, nodes)
    if nodes is not None:
        raise InvalidProblem(
            f"points describe nodal values, and {name} coefficients need none. Leave them out, "
            "or give points without a basis. To bound the values at points, use check_points=."
        )
    return _custom(space, basis, frame) if callable(basis) else _built_in(space, name)


def _built_in(space: Space, name: str) -> Storage:
    """Bernstein or orthonormal coefficients, or those of P_k, whose norm on [0, 1] is 1/√(2k+1)."""
    if name == "classical-legendre" and space.factor[0] > 1:
        raise InvalidProblem(
            "The classical-legendre basis exists on boxes and on the interval only. "
            "On a simplex use basis='legendre', which is orthonormal."
        )
    family = name.removeprefix("classical-")
    one = space.tensor(matrices.constant(*space.factor, family))
    mean = space.tensor(matrices.mean_weights(*space.factor, family))
    units = np.ones(space.size)
    if name == "bernstein":
        factor = space.mass_factor()
        return Storage(name, factor, space.u_matrix(), one, mean, units)
    scales = units if name == family else space.tensor(np.sqrt(2 * np.arange(space.degree + 1) + 1))
    return Storage(name, np.diag(1 / scales), np.diag(scales), one, mean, units)


def _nodal(space: Space, nodes: Floats) -> Storage:
    values = space.modes_at(nodes)
    _check_condition(
        values,
        f"Values at these points do not determine a polynomial of {space}",
        "Look for repeated, aligned or clustered points.",
    )
    inverse, ones = np.linalg.inv(values).astype(float), np.ones(len(values))
    mean = _built_in(space, "legendre").mean @ inverse
    return Storage("nodal", inverse, values, ones, mean, ones)


def _custom(space: Space, tabulate: Tabulate, frame: Domain) -> Storage:
    """Project each of the user's functions on the orthonormal basis, by a Gauss rule."""
    require_room(space, (space.degree + 2) ** space.dimension, "Gauss points", "Give points=.")
    points, weights = space.gauss_rule()
    root = np.sqrt(weights)[:, None]
    values = root * _tabulated(space, tabulate, placed(frame, points))
    modes = root * space.modes_at(points)
    norms = np.hypot.reduce(values, axis=0)
    values = values / np.where(norms > 0, norms, 1.0)
    projected = modes.T @ values
    projected += modes.T @ (values - modes @ projected)  # The modes are orthonormal to rounding.
    outside = np.linalg.norm(values - modes @ projected, axis=0)
    if outside.max() > _OUTSIDE_SPACE:
        raise InvalidProblem(
            f"Function {outside.argmax()} of basis is not a polynomial of {space}: "
            f"{outside.max():.0e} of its norm lies outside them. Check degree= and cell=, and "
            "tabulate in float64."
        )
    # An orthogonal basis then keeps its mean in one coefficient, exactly.
    projected[np.abs(projected) <= _PROJECTION_ROUNDING] = 0.0
    condition = _check_condition(
        projected,
        f"The functions of basis do not span the polynomials of {space}",
        "Look for repeated or zero columns, and give domain= if they are not on the unit cell.",
    )
    to_legendre = projected * norms
    from_legendre = np.linalg.inv(projected) / norms[:, None]
    legendre = _built_in(space, "legendre")
    one, units = from_legendre @ legendre.one, norms * legendre.mean[0]
    # Likewise a Lagrange basis then has the constant 1 as ones.
    whole = np.abs(one - one.round()) * units <= _PROJECTION_ROUNDING * min(condition, len(one))
    one = np.where(whole & (np.abs(one) < 2), one.round(), one)
    return Storage("custom", to_legendre, from_legendre, one, legendre.mean @ to_legendre, units)


def _tabulated(space: Space, tabulate: Tabulate, points: Floats) -> Floats:
    call = f"For points of shape {points.shape}, basis"
    wanted = len(points), space.size
    try:
        returned = tabulate(np.array(points, order="C"))
    except Exception as error:
        raise InvalidProblem(
            f"{call} raised {error!r}. It must take points one to a row, and return shape {wanted}."
        ) from error
    values = real_array("What basis returns", returned).astype(float)
    if values.shape != wanted:
        fixes = {wanted: "Drop its axes of length 1.", wanted[::-1]: "Transpose it."}
        fix = fixes.get(values.squeeze().shape, "Check degree= and cell=.")
        raise InvalidProblem(
            f"{call} returned shape {values.shape}, but {space} needs {wanted}: a row for each "
            f"point and a column for each function. {fix}"
        )
    if not np.isfinite(values).all():
        raise InvalidProblem(
            f"{call} returned NaN or infinity. Give domain= if it is not on the unit {space.cell}."
        )
    return values


def _check_condition(matrix: Floats, fault: str, fix: str) -> float:
    """The condition number of a change of basis, if it leaves any digits."""
    condition = float(np.linalg.cond(matrix))
    if not condition < _UNUSABLE:
        raise InvalidProblem(f"{fault}: the condition number is {condition:.1e}. {fix}")
    if condition > _POOR:
        warnings.warn(
            f"The basis has condition number {condition:.1e}, so limited cells are right to about "
            f"{condition * EPS:.0e} only. {fix}",
            AccuracyWarning,
            stacklevel=5,
        )
    return condition
