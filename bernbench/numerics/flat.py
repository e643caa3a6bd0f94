"""The points that meet some linear equalities, in extended precision."""

from typing import Any

import numpy as np
from flint import arb_mat

from bernbench.errors import Uncertified
from bernbench.numerics.arithmetic import (
    Array,
    Floats,
    from_matrix,
    matmul,
    midpoints,
    norm,
    times,
    to_arb,
    to_matrix,
)
from bernbench.numerics.projector import negligible
from bernbench.numerics.time_limit import check_time
from bernbench.once import once

_CLEARLY_FREE = 1e-8
"""float64 can tell that a row is not fixed if this share of it lies along the flat."""


class Flat:
    """The points x with rows · x = values. ``normals`` are orthonormal, and span the rows.

    A problem on it is posed in the step from ``nearest(start)``, with each row taken ``along`` it.
    The shortest step is a combination of such rows, so it cannot leave the flat.
    """

    def __init__(self, rows: Array, values: Array) -> None:
        self.normals = np.empty((0, rows.shape[1]), dtype=object)
        self.offsets = np.empty(0, dtype=object)
        self._rounded = np.empty(self.normals.shape)
        for row, value in zip(to_arb(rows), to_arb(values), strict=True):
            if not self.fixes(row, float(negligible())):
                self.add(row, value)
            elif abs(self.value_of(row) - value) > negligible():
                raise Uncertified("The equalities contradict each other.")

    def add(self, row: Array, value: Any) -> None:
        """Also ask for row · x = value, by Gram–Schmidt. The row must not be fixed already."""
        normal = self.along(row[None])[0]
        length = (normal @ normal).mid().sqrt()
        self.offsets = np.append(self.offsets, ((value - self.value_of(row)) / length).mid())
        self.normals = np.vstack([self.normals, midpoints(normal / length)])
        self._rounded = np.vstack([self._rounded, self.normals[-1].astype(float)])
        vars(self).pop("_matrices", None)

    @once
    def _matrices(self) -> tuple[arb_mat, arb_mat]:
        """The normals and their transpose for flint. Converting them costs more than a product."""
        matrix = to_matrix(self.normals)
        return matrix, matrix.transpose()

    def may_fix(self, rows: Floats) -> Array:
        """For each row, whether it is near enough to the normals' span to be worth ``fixes``."""
        lengths = np.linalg.norm([rows, self.along(rows)], axis=2)
        return lengths[1] <= _CLEARLY_FREE * lengths[0]

    def fixes(self, row: Array, tolerance: float) -> bool:
        """Whether row · x is the same all over the flat, but for this share of the row."""
        check_time()
        return norm(self.along(row[None])[0]) <= tolerance * norm(row)

    def value_of(self, row: Array) -> Any:
        """row · x at the point of the flat that is nearest 0."""
        if not len(self.normals):
            return 0
        return matmul(self.offsets[None], times(self._matrices[0], row)[:, None])[0, 0]

    def nearest(self, point: Array) -> Array:
        """The point of the flat that is nearest ``point``."""
        if not len(self.normals):
            return point
        missing = self.offsets - matmul(self.normals, point[:, None])[:, 0]
        return midpoints(point + matmul(missing[None], self.normals)[0])

    def along(self, rows: Array) -> Array:
        """``rows`` without their parts across the flat, in their own number system."""
        if not (len(self.normals) and len(rows)):
            return rows
        if rows.dtype != object:
            return rows - rows @ self._rounded.T @ self._rounded
        normals, transposed = self._matrices
        across = (to_matrix(rows) * transposed).mid() * normals
        return rows - from_matrix(across.mid())


def reduced_echelon(system: Array, sizes: Floats | float | None) -> tuple[list[int], Array]:
    """Gauss–Jordan elimination on independent [E e], in place: the pivots, and their rows.

    ``sizes`` says how large each unknown can be, and a row's pivot is its largest term. Without
    them it is the row's first entry that is not 0.
    """

    def pivots_of(rows: Array) -> Any:
        terms = np.abs(rows[..., :-1].astype(float))
        return (terms > 0 if sizes is None else terms * sizes).argmax(axis=-1).tolist()

    if system.dtype != object and (system[:, pivots_of(system)] == np.eye(len(system))).all():
        return pivots_of(system), system
    pivots = []
    for number in range(len(system)):
        check_time()
        pivots.append(pivot := pivots_of(system[number]))
        system[number] /= system[number, pivot]
        others = np.flatnonzero(system[:, pivot].astype(float))
        others = others[others != number]
        system[others] -= np.outer(system[others, pivot], system[number])
        if system.dtype == object:
            changed = [number, *others]
            system[changed] = midpoints(system[changed])
    return pivots, system
