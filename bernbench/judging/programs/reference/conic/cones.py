"""The three symmetric cones, as the Jordan algebras that an interior-point method works in.

A scaling B maps a cone onto itself. It is found in float64, but is stored in a form that maps the
cone onto itself exactly whatever its rounding, and so can be applied in Doubled or arb.

Cones of one kind and size form a stack, and are worked on together. A stack's vectors have the
shape (..., cones, rows of one cone).
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from flint import arb, arb_mat

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.algebra import whitening, zeros
from bernbench.judging.programs.reference.conic.doubled import PRODUCT_ERROR, Doubled, rounded
from bernbench.numerics.arithmetic import (
    EPS,
    Array,
    Floats,
    from_matrix,
    midpoints,
    to_arb,
    to_matrix,
)
from bernbench.programs.program import Cones, triangle

_REST_OF_ROOT_TWO = -9.667293313452913e-17
"""√2 less its float64."""
_STACKED_ORDER = 40
"""Larger matrices are worked on one by one, for Python's loop then costs nothing beside them."""


class SelfDualCones(Protocol):
    """A stack of self-dual cones with the Jordan product ∘. ``point`` is λ, from ``scaling``."""

    identity: Floats

    def times(self, left: Floats, right: Floats) -> Floats:
        """left ∘ right."""

    def divide(self, vector: Floats, point: Floats) -> Floats:
        """The u with λ ∘ u = vector."""

    def least(self, steps: Floats, point: Floats) -> float:
        """The least eigenvalue e of the steps d against λ: λ − d/e is on the boundary."""

    def scaling(self, s: Floats, z: Floats) -> tuple[Any, Floats]:
        """Nesterov and Todd's B, and λ = Bs = B⁻ᵀz."""

    def compose(self, outer: Any, inner: Any) -> Any:
        """The scaling that applies ``inner``, then ``outer``."""

    def shortened(self, scaling: Any, point: Floats) -> tuple[Any, Floats]:
        """B and λ for the same s and z, with a B that costs no more to apply than one step's."""

    def apply(self, scaling: Any, vectors: Any, transposed: bool = False) -> Any:
        """B, or Bᵀ, times each vector, in the vectors' number system."""

    def contains(self, vector: Array, clock: Clock) -> bool:
        """Whether a vector of arb is in the interior."""

    def shortfall(self, vector: Doubled) -> Floats:
        """For each cone, a multiple of the identity that is enough to bring the vector into it."""


class Orthant:
    """x ≥ 0, as cones of one row each. A scaling is a positive factor."""

    identity = np.ones(1)

    def times(self, left: Floats, right: Floats) -> Floats:
        return left * right

    def divide(self, vector: Floats, point: Floats) -> Floats:
        return vector / point

    def least(self, steps: Floats, point: Floats) -> float:
        return (steps / point).min()

    def scaling(self, s: Floats, z: Floats) -> tuple[Floats, Floats]:
        return np.sqrt(z / s), np.sqrt(s * z)

    def compose(self, outer: Floats, inner: Floats) -> Floats:
        return outer * inner

    def shortened(self, scaling: Floats, point: Floats) -> tuple[Floats, Floats]:
        return scaling, point

    def apply(self, scaling: Floats, vectors: Any, transposed: bool = False) -> Any:
        return vectors * scaling

    def contains(self, vector: Array, clock: Clock) -> bool:
        return all(entry.mid() > 0 for entry in vector.ravel())

    def shortfall(self, vector: Doubled) -> Floats:
        return np.maximum(-vector.high, 0)


def _inner(left: Any, right: Any) -> Any:
    """Inner products along the last axis, which is kept."""
    return (left[..., None, :] @ right[..., :, None])[..., 0]


def _in_numbers_of(like: Any, values: Floats) -> Any:
    if isinstance(like, Doubled):
        return Doubled(values)
    return to_arb(values) if like.dtype == object else values


class SecondOrder:
    """x₀ ≥ ‖x₁…‖. A scaling is a list of w, each for the map Q(w) = 2wwᵀ − det(w)·J.

    J = diag(1, −1, …, −1), and det(w) = wᵀJw.
    """

    def __init__(self, size: int) -> None:
        self.identity = np.eye(1, size)[0]
        self._signs = np.where(self.identity, 1, -1)

    def _det(self, vector: Any) -> Any:
        return _inner(vector, vector * self._signs)

    def _root(self, vector: Floats, det: Floats) -> Floats:
        """The w with w ∘ w = vector, whose determinant is ``det``."""
        shifted = vector + np.sqrt(det) * self.identity
        return shifted / np.sqrt(2 * shifted[:, :1])

    def times(self, left: Floats, right: Floats) -> Floats:
        rest = left[:, :1] * right[:, 1:] + right[:, :1] * left[:, 1:]
        return np.hstack([_inner(left, right), rest])

    def divide(self, vector: Floats, point: Floats) -> Floats:
        first = _inner(point, vector * self._signs) / self._det(point)
        return np.hstack([first, (vector[:, 1:] - first * point[:, 1:]) / point[:, :1]])

    def least(self, steps: Floats, point: Floats) -> float:
        det = self._det(point)
        scaled = self.apply([self._root(point * self._signs / det, 1 / det)], steps)
        return (scaled[..., 0] - np.linalg.norm(scaled[..., 1:], axis=-1)).min()

    def scaling(self, s: Floats, z: Floats) -> tuple[list[Floats], Floats]:
        # The scaling point p, with Q(p)s = z, is the geometric mean of z and s⁻¹.
        s_size, z_size = np.sqrt(self._det(s)), np.sqrt(self._det(z))
        middle, det = z / z_size + s * self._signs / s_size, z_size / s_size
        scaling = [self._root(middle * np.sqrt(det / self._det(middle)), det)]
        return scaling, self.apply(scaling, s)

    def compose(self, outer: list[Floats], inner: list[Floats]) -> list[Floats]:
        return inner + outer

    def shortened(self, scaling: list[Floats], point: Floats) -> tuple[list[Floats], Floats]:
        # B is a rotation times Q(w), where w ∘ w = Bᵀ(v ∘ v) less its last factor Q(v).
        *earlier, last = scaling
        square = self.apply(earlier, self.times(last, last), transposed=True)
        w = self._root(square, np.prod([self._det(Doubled(v)).high for v in scaling], axis=0) ** 2)
        z = self.apply(scaling, Doubled(point), transposed=True)
        return [w], self.apply([w * self._signs], z).high / self._det(Doubled(w)).high ** 2

    def apply(self, scaling: list[Floats], vectors: Any, transposed: bool = False) -> Any:
        for factor in reversed(scaling) if transposed else scaling:
            w = _in_numbers_of(vectors, factor)
            vectors = (w * 2) * _inner(vectors, w) - (self._det(w) * self._signs) * vectors
        return vectors

    def contains(self, vector: Array, clock: Clock) -> bool:
        return all(entry.mid() > 0 for entry in np.append(vector[:, 0], self._det(vector)))

    def shortfall(self, vector: Doubled) -> Floats:
        first, length = vector.high[:, :1], np.linalg.norm(vector.high[:, 1:], axis=1)[:, None]
        least = np.divide(self._det(vector).high, first + length, first - length, where=first > 0)
        return np.maximum(PRODUCT_ERROR * length - least, 0) * self.identity


class Semidefinite:
    """X ⪰ 0, in a Program's rows. A scaling is a matrix B, for X ↦ BXBᵀ, and λ is diagonal."""

    def __init__(self, order: int) -> None:
        self.order = order
        self.row, self.column, self.factor = triangle(order)
        self.identity = (self.row == self.column).astype(float)
        self._diagonal = np.flatnonzero(self.identity)
        self._index = np.empty((order, order), dtype=int)
        where = np.arange(len(self.row))
        self._index[self.row, self.column] = self._index[self.column, self.row] = where

    def _factors(self, like: Any) -> Any:
        if isinstance(like, Doubled):
            return Doubled(self.factor, (1 - self.identity) * _REST_OF_ROOT_TWO)
        if like.dtype != object:
            return self.factor
        return np.where(self.identity, np.array(arb(1)), np.array(arb(2).sqrt().mid()))

    def _matrices(self, vectors: Any) -> Any:
        reciprocals = self._factors(vectors) * ((1 + self.identity) / 2)
        return (vectors * reciprocals)[..., self._index]

    def _vectors(self, matrices: Any) -> Any:
        return matrices[..., self.row, self.column] * self._factors(matrices)

    def times(self, left: Floats, right: Floats) -> Floats:
        full = self._matrices(left) @ self._matrices(right)
        return self._vectors(full + full.mT) / 2

    def divide(self, vector: Floats, point: Floats) -> Floats:
        values = point[:, self._diagonal]
        return 2 * vector / (values[:, self.row] + values[:, self.column])

    def least(self, steps: Floats, point: Floats) -> float:
        roots = np.sqrt(point[:, self._diagonal])
        return np.linalg.eigvalsh(self._matrices(steps) / roots[:, None] / roots[..., None]).min()

    def scaling(self, s: Floats, z: Floats) -> tuple[Floats, Floats]:
        # With Z = KKᵀ and KᵀSK = UΣ²Uᵀ, B = Σ^(−1/2) UᵀKᵀ and λ = Σ. Near the central path Σ is
        # near a multiple of I, so that its square loses nothing.
        of_z = np.linalg.cholesky(self._matrices(z))
        squares, vectors = np.linalg.eigh(of_z.mT @ self._matrices(s) @ of_z)
        values = np.sqrt(squares)
        return (of_z @ vectors / np.sqrt(values[:, None])).mT, self.identity * values[:, self.row]

    def compose(self, outer: Floats, inner: Floats) -> Floats:
        return outer @ inner

    def shortened(self, scaling: Floats, point: Floats) -> tuple[Floats, Floats]:
        return scaling, point

    def apply(self, scaling: Floats, vectors: Any, transposed: bool = False) -> Any:
        left, matrices = scaling.mT if transposed else scaling, self._matrices(vectors)
        if rounded(vectors).dtype != object:
            return self._vectors(left @ matrices @ left.mT)
        for k, own in enumerate(left):
            before, after = to_matrix(own), to_matrix(own.T)
            for where in np.ndindex(matrices.shape[:-3]):
                matrix = matrices[where][k]
                matrix[:] = from_matrix(before * arb_mat(matrix.tolist()).mid() * after)
        return self._vectors(matrices)

    def contains(self, vector: Array, clock: Clock) -> bool:
        matrices = midpoints(self._matrices(vector))
        return not any(whitening(matrix, zeros(self.order), clock)[1].size for matrix in matrices)

    def shortfall(self, vector: Doubled) -> Floats:
        # In the basis of its rough eigenvectors, the matrix has each small eigenvalue in a small
        # row. Scaled to a unit diagonal, it then shows their signs in float64.
        matrices = self._matrices(vector)
        values, basis = np.linalg.eigh(matrices.high)
        graded = (basis.mT @ matrices @ basis).high
        diagonal = np.diagonal(graded, axis1=1, axis2=2)
        noise = PRODUCT_ERROR * np.abs(values).max(axis=1)
        shifts = noise + 2 * np.maximum(-diagonal.min(axis=1), 0)
        unsettled = np.flatnonzero(noise)
        while unsettled.size:
            shift = shifts[unsettled, None]
            roots = np.sqrt(diagonal[unsettled] + shift)
            shifted = graded[unsettled] + shift[..., None] * np.eye(self.order)
            least = np.linalg.eigvalsh(shifted / roots[:, None] / roots[..., None])[:, 0]
            unsettled = unsettled[least <= self.order**2 * EPS]
            shifts[unsettled] *= 4
        return (shifts + noise)[:, None] * self.identity


class ProductCone:
    """A Program's inequality cones side by side. A scaling is a list, with one for each stack.

    ``stacks`` has each stack with its rows, in an array of the shape (cones, rows of one cone).
    """

    def __init__(self, cones: Cones) -> None:
        self.stacks: list[tuple[SelfDualCones, Array]] = []
        alike = defaultdict(list)
        for kind, size, rows in Cones(0, cones.nonneg, cones.soc, cones.psd).blocks():
            if kind == "nonneg":
                self.stacks.append((Orthant(), np.arange(size)[:, None]))
            else:
                alone = rows.start if kind == "psd" and size > _STACKED_ORDER else None
                alike[kind, size, alone].append(np.arange(rows.start, rows.stop))
        for (kind, size, _), members in alike.items():
            stack = SecondOrder(size) if kind == "soc" else Semidefinite(size)
            self.stacks.append((stack, np.array(members)))
        self._size = sum(rows.size for _, rows in self.stacks)
        self.identity: Array = self._joined([stack.identity for stack, _ in self.stacks])

    def _parts(self, *arrays: Any) -> Iterator[tuple[Any, ...]]:
        for stack, rows in self.stacks:
            yield stack, *(array[..., rows] for array in arrays)

    def _joined(self, parts: list[Floats]) -> Floats:
        whole = np.empty(self._size)
        for (_, rows), part in zip(self.stacks, parts, strict=True):
            whole[rows] = part
        return whole

    def times(self, left: Floats, right: Floats) -> Floats:
        return self._joined([stack.times(a, b) for stack, a, b in self._parts(left, right)])

    def divide(self, vector: Floats, point: Floats) -> Floats:
        return self._joined([stack.divide(v, at) for stack, v, at in self._parts(vector, point)])

    def least(self, steps: Floats, point: Floats) -> float:
        return min((stack.least(d, at) for stack, d, at in self._parts(steps, point)), default=0.0)

    def scaling(self, s: Floats, z: Floats) -> tuple[list[Any], Floats]:
        found = [stack.scaling(*pair) for stack, *pair in self._parts(s, z)]
        return [scaling for scaling, _ in found], self._joined([at for _, at in found])

    def compose(self, outer: list[Any], inner: list[Any]) -> list[Any]:
        pairs = zip(self.stacks, outer, inner, strict=True)
        return [stack.compose(*pair) for (stack, _), *pair in pairs]

    def shortened(self, scaling: list[Any], point: Floats) -> tuple[list[Any], Floats]:
        parts = zip(self._parts(point), scaling, strict=True)
        found = [stack.shortened(own, at) for (stack, at), own in parts]
        return [scaling for scaling, _ in found], self._joined([at for _, at in found])

    def apply(self, scaling: list[Any], vectors: Any, transposed: bool = False) -> Any:
        scaled = vectors.copy()
        for (stack, rows), own in zip(self.stacks, scaling, strict=True):
            scaled[..., rows] = stack.apply(own, vectors[..., rows], transposed)
        return scaled

    def contains(self, vector: Array, clock: Clock) -> bool:
        return all(stack.contains(part, clock) for stack, part in self._parts(vector))

    def shortfall(self, vector: Doubled) -> Floats:
        return self._joined([stack.shortfall(part) for stack, part in self._parts(vector)])
