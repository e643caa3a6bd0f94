"""The three symmetric cones, as the Jordan algebras that an interior-point method works in.

A scaling B maps a cone onto itself. It is found in float64, but is stored in a form that maps the
cone onto itself exactly whatever its rounding, and so can be applied in extended precision.
"""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from flint import arb, arb_mat

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.algebra import whitening, zeros
from bernbench.numerics.arithmetic import Array, Floats, from_matrix, midpoints, to_matrix
from bernbench.programs.program import Cones, triangle


class SelfDualCone(Protocol):
    """A self-dual cone with the Jordan product ∘. ``point`` is λ, as ``scaling`` returns it."""

    identity: Floats

    def times(self, left: Floats, right: Floats) -> Floats:
        """left ∘ right."""

    def divide(self, vector: Floats, point: Floats) -> Floats:
        """The u with λ ∘ u = vector."""

    def least(self, steps: Floats, point: Floats) -> float:
        """The least eigenvalue e of the columns d against λ: λ − d/e is on the boundary."""

    def scaling(self, s: Floats, z: Floats) -> tuple[Any, Floats]:
        """Nesterov and Todd's B, and λ = Bs = B⁻ᵀz."""

    def compose(self, outer: Any, inner: Any) -> Any:
        """The scaling that applies ``inner``, then ``outer``."""

    def apply(self, scaling: Any, columns: Array, transposed: bool = False) -> Array:
        """B, or Bᵀ, times each column, in the columns' number system."""

    def contains(self, vector: Array, clock: Clock) -> bool:
        """Whether a vector of arb is in the interior."""


class Orthant:
    """x ≥ 0. A scaling is a positive diagonal."""

    def __init__(self, size: int) -> None:
        self.identity = np.ones(size)

    def times(self, left: Floats, right: Floats) -> Floats:
        return left * right

    def divide(self, vector: Floats, point: Floats) -> Floats:
        return vector / point

    def least(self, steps: Floats, point: Floats) -> float:
        return (steps / point[:, None]).min()

    def scaling(self, s: Floats, z: Floats) -> tuple[Floats, Floats]:
        return np.sqrt(z / s), np.sqrt(s * z)

    def compose(self, outer: Floats, inner: Floats) -> Floats:
        return outer * inner

    def apply(self, scaling: Floats, columns: Array, transposed: bool = False) -> Array:
        return columns * scaling[:, None]

    def contains(self, vector: Array, clock: Clock) -> bool:
        return all(entry.mid() > 0 for entry in vector)


class SecondOrder:
    """x₀ ≥ ‖x₁…‖. A scaling is a list of w, each for the map Q(w) = 2wwᵀ − det(w)·J.

    J = diag(1, −1, …, −1), and det(w) = wᵀJw.
    """

    def __init__(self, size: int) -> None:
        self.identity = np.eye(1, size)[0]
        self._signs = np.where(self.identity, 1, -1)

    def _det(self, vector: Array) -> Any:
        return vector @ (vector * self._signs)

    def _root(self, vector: Floats) -> Floats:
        """The w with w ∘ w = vector."""
        shifted = vector + np.sqrt(self._det(vector)) * self.identity
        return shifted / np.sqrt(2 * shifted[0])

    def times(self, left: Floats, right: Floats) -> Floats:
        return np.concatenate([[left @ right], left[0] * right[1:] + right[0] * left[1:]])

    def divide(self, vector: Floats, point: Floats) -> Floats:
        first = point @ (vector * self._signs) / self._det(point)
        return np.concatenate([[first], (vector[1:] - first * point[1:]) / point[0]])

    def least(self, steps: Floats, point: Floats) -> float:
        scaled = self.apply([self._root(point * self._signs / self._det(point))], steps)
        return (scaled[0] - np.linalg.norm(scaled[1:], axis=0)).min()

    def scaling(self, s: Floats, z: Floats) -> tuple[list[Floats], Floats]:
        # The scaling point p, with Q(p)s = z, is the geometric mean of z and s⁻¹.
        s_size, z_size = np.sqrt(self._det(s)), np.sqrt(self._det(z))
        middle = z / z_size + s * self._signs / s_size
        scaling = [self._root(middle * np.sqrt(z_size / s_size / self._det(middle)))]
        return scaling, self.apply(scaling, s[:, None])[:, 0]

    def compose(self, outer: list[Floats], inner: list[Floats]) -> list[Floats]:
        return inner + outer

    def apply(self, scaling: list[Floats], columns: Array, transposed: bool = False) -> Array:
        for w in reversed(scaling) if transposed else scaling:
            if columns.dtype == object:
                w = from_matrix(to_matrix(w))[:, 0]
            columns = np.outer(2 * w, w @ columns) - (self._signs * self._det(w))[:, None] * columns
        return columns

    def contains(self, vector: Array, clock: Clock) -> bool:
        return bool(vector[0].mid() > 0 and self._det(vector).mid() > 0)


class Semidefinite:
    """X ⪰ 0, in a Program's rows. A scaling is a matrix B, for X ↦ BXBᵀ, and λ is diagonal."""

    def __init__(self, order: int) -> None:
        self._row, self._column, self._factor = triangle(order)
        self.identity = (self._row == self._column).astype(float)
        self._diagonal = np.flatnonzero(self.identity)
        self._index = np.empty((order, order), dtype=int)
        where = np.arange(len(self._row))
        self._index[self._row, self._column] = self._index[self._column, self._row] = where

    def _factors(self, like: Array) -> Array:
        if like.dtype != object:
            return self._factor
        return np.where(self.identity, np.array(arb(1)), np.array(arb(2).sqrt().mid()))

    def _matrices(self, vectors: Array) -> Array:
        return (vectors / self._factors(vectors))[..., self._index]

    def _vectors(self, matrices: Array) -> Array:
        return matrices[..., self._row, self._column] * self._factors(matrices)

    def times(self, left: Floats, right: Floats) -> Floats:
        full = self._matrices(left) @ self._matrices(right)
        return self._vectors(full + full.T) / 2

    def divide(self, vector: Floats, point: Floats) -> Floats:
        values = point[self._diagonal]
        return 2 * vector / (values[self._row] + values[self._column])

    def least(self, steps: Floats, point: Floats) -> float:
        roots = np.sqrt(point[self._diagonal])
        return np.linalg.eigvalsh(self._matrices(steps.T) / np.outer(roots, roots)).min()

    def scaling(self, s: Floats, z: Floats) -> tuple[Floats, Floats]:
        # With S = LLᵀ, Z = KKᵀ and KᵀL = UΣVᵀ, B = Σ^(−1/2) UᵀKᵀ and λ = Σ.
        of_s, of_z = np.linalg.cholesky(self._matrices(np.array([s, z])))
        left, values, _ = np.linalg.svd(of_z.T @ of_s)
        return (of_z @ left / np.sqrt(values)).T, self.identity * values[self._row]

    def compose(self, outer: Floats, inner: Floats) -> Floats:
        return outer @ inner

    def apply(self, scaling: Floats, columns: Array, transposed: bool = False) -> Array:
        left = scaling.T if transposed else scaling
        matrices = self._matrices(columns.T)
        if columns.dtype != object:
            return self._vectors(left @ matrices @ left.T).T
        before, after = to_matrix(left), to_matrix(left.T)
        for matrix in matrices:
            matrix[:] = from_matrix(before * arb_mat(matrix.tolist()).mid() * after)
        return self._vectors(matrices).T

    def contains(self, vector: Array, clock: Clock) -> bool:
        matrix = midpoints(self._matrices(vector))
        return not whitening(matrix, zeros(len(matrix)), clock)[1].size


_ALGEBRAS: dict[str, Any] = {"nonneg": Orthant, "soc": SecondOrder, "psd": Semidefinite}


class ProductCone:
    """A Program's inequality cones side by side. A scaling is a list, with one for each."""

    def __init__(self, cones: Cones) -> None:
        blocks = list(Cones(0, cones.nonneg, cones.soc, cones.psd).blocks())
        self._cones: list[SelfDualCone] = [_ALGEBRAS[kind](size) for kind, size, _ in blocks]
        self._rows = [rows for *_, rows in blocks]
        self.identity = np.concatenate([[], *(cone.identity for cone in self._cones)])

    def _parts(self, *arrays: Array) -> Iterator[tuple[Any, ...]]:
        for cone, rows in zip(self._cones, self._rows, strict=True):
            yield cone, *(array[rows] for array in arrays)

    def times(self, left: Floats, right: Floats) -> Floats:
        return np.concatenate([[], *(cone.times(a, b) for cone, a, b in self._parts(left, right))])

    def divide(self, vector: Floats, point: Floats) -> Floats:
        parts = self._parts(vector, point)
        return np.concatenate([[], *(cone.divide(v, at) for cone, v, at in parts)])

    def least(self, steps: Floats, point: Floats) -> float:
        return min((cone.least(d, at) for cone, d, at in self._parts(steps, point)), default=0.0)

    def scaling(self, s: Floats, z: Floats) -> tuple[list[Any], Floats]:
        found = [cone.scaling(*pair) for cone, *pair in self._parts(s, z)]
        return [scaling for scaling, _ in found], np.concatenate([[], *(at for _, at in found)])

    def compose(self, outer: list[Any], inner: list[Any]) -> list[Any]:
        return [cone.compose(*pair) for cone, *pair in zip(self._cones, outer, inner, strict=True)]

    def apply(self, scaling: list[Any], columns: Array, transposed: bool = False) -> Array:
        scaled = np.empty_like(columns)
        for cone, rows, part in zip(self._cones, self._rows, scaling, strict=True):
            scaled[rows] = cone.apply(part, columns[rows], transposed)
        return scaled

    def contains(self, vector: Array, clock: Clock) -> bool:
        return all(cone.contains(part, clock) for cone, part in self._parts(vector))
