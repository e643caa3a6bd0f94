"""Eliminates equalities for the reference, by orthogonal projection in extended precision."""

import numpy as np

from bernbench.bases.arithmetic import Array, matmul, midpoints, norm, to_arb
from bernbench.judging.reference.projector import negligible
from bernbench.judging.reference.refusals import Uncertified


class Flat:
    """The points x with rows · x = values. ``normals`` are orthonormal, and span the rows.

    A problem on it is posed in the step from ``nearest(start)``, with each row taken ``along`` it.
    The shortest step is a combination of such rows, so it cannot leave the flat.
    """

    def __init__(self, rows: Array, values: Array) -> None:
        system = np.empty((0, rows.shape[1] + 1), dtype=object)
        for row in to_arb(np.column_stack([rows, values])):
            length = norm(row[:-1])
            if len(system):  # Gram–Schmidt, which carries the values along.
                row = midpoints(row - matmul(matmul(system[:, :-1], row[:-1, None]).T, system)[0])
            left = (row[:-1] @ row[:-1]).mid().sqrt()
            if left > negligible() * length:
                system = np.vstack([system, midpoints(row / left)])
            elif abs(row[-1]) > negligible():
                raise Uncertified("The equalities contradict each other.")
        self.normals, self.offsets = system[:, :-1], system[:, -1]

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
        normals = self.normals.astype(rows.dtype)
        return rows - matmul(matmul(rows, normals.T), normals)
