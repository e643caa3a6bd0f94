"""The projection of a field onto each cell of another mesh, integrated exactly.

Wherever a new cell meets an old one, the smaller is clipped by the faces of the larger. The field
is one polynomial on each simplex that is left, so a Gauss rule is exact there. The simplices are
kept in barycentric coordinates, which lose nothing to a far origin or to a graded mesh.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bernbench.bases import legendre, matrices
from bernbench.bases.indices import space_size
from bernbench.bases.integration.clipping import clip, volume_shares
from bernbench.bases.integration.quadrature import simplex_rule
from bernbench.bases.pieces.boundary import Parts
from bernbench.bases.pieces.cell_values import Outside, de_casteljau, field_values, values_beyond
from bernbench.bases.pieces.locating import locator_of
from bernbench.bases.pieces.mesh import Mesh
from bernbench.bases.pieces.mesh_integration import CellFits
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.caches import cached
from bernbench.errors import InvalidProblem
from bernbench.numerics.arithmetic import EPS, Array, Floats, power_of_two

_ON_A_FACE = 8 * EPS
"""A barycentric coordinate of this size is 0 but for rounding. So shared faces leave no slivers."""
_OVERLAP = 1e-6
"""Old cells overlap if they cover a new one by this share too much, beyond its rounding."""
_GROUP_CELLS, _BATCH_PAIRS, _BATCH_ENTRIES = 2000, 10_000, 300_000
"""These bound the memory: the cells that are fitted together, the pairs that are clipped together,
and the entries in one table of the basis."""


def intersect(
    new: Mesh, old: Mesh, new_cells: Array, old_cells: Array
) -> tuple[Parts, Parts, Floats]:
    """The simplices that fill the intersections of these pairs of cells.

    Returns:
        The simplices as parts of the new cells, the same as parts of the old, and their Jacobians.
    """
    new_is_smaller = new.jacobians[new_cells] <= old.jacobians[old_cells]
    first = _clipped(new, new_cells[new_is_smaller], old, old_cells[new_is_smaller])
    second = _clipped(old, old_cells[~new_is_smaller], new, new_cells[~new_is_smaller])
    in_new = Parts(*map(np.concatenate, zip(first[0], second[1], strict=True)))
    in_old = Parts(*map(np.concatenate, zip(first[1], second[0], strict=True)))
    return in_new, in_old, np.concatenate([first[2], second[2]])


def _clipped(
    small: Mesh, small_cells: Array, large: Mesh, large_cells: Array
) -> tuple[Parts, Parts, Floats]:
    size = small.dimension + 1
    in_large = locator_of(large).barycentric(large_cells, locator_of(small).corners[small_cells])
    # Two cells do not meet if one is wholly beyond a face of the other.
    in_small = locator_of(small).barycentric(small_cells, locator_of(large).corners[large_cells])
    pairs = np.flatnonzero(_enters(in_large) & _enters(in_small))
    corners = np.broadcast_to(np.eye(size), (len(pairs), size, size))
    for face in range(size):
        heights = np.einsum("pvw,pw->pv", corners, in_large[pairs, :, face])
        corners, parents = clip(corners, heights, _ON_A_FACE)
        pairs = pairs[parents]
    jacobians = volume_shares(corners) * small.jacobians[small_cells[pairs]]
    in_both = (
        Parts(small_cells[pairs], corners),
        Parts(large_cells[pairs], corners @ in_large[pairs]),
    )
    return *in_both, jacobians


def _enters(barycentric: Floats) -> Array:
    by_vertex = np.ascontiguousarray(barycentric.transpose(1, 2, 0))
    return by_vertex.max(axis=0).min(axis=0) > 0


@cached(32)
def _rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Barycentric points (k, d + 1) and weights, exact for products of two of this degree."""
    points, weights = simplex_rule(dimension, 2 * degree)
    return np.column_stack([1 - points.sum(axis=0), *points]), weights


def _places(rule: Floats, parts: Parts) -> Floats:
    """A rule's k points in each part, as barycentric coordinates of its cell: (d + 1, k, parts)."""
    return rule @ np.ascontiguousarray(parts.corners.transpose(2, 1, 0))


class _Samples(NamedTuple):
    """The field's ``values`` (k, parts) at the points of the rule for ``degree``.

    ``shares`` are those that the parts have of their cells.
    """

    parts: Parts
    shares: Floats
    degree: int
    values: Floats

    def rule(self) -> tuple[Floats, Floats]:
        """The points (d + 1, k, parts) and the weights (k, parts), on the cells' unit simplex."""
        points, weights = _rule(self.parts.corners.shape[1] - 1, self.degree)
        return _places(points, self.parts), np.outer(weights, self.shares)

    def moments(self, degree: int) -> Floats:
        """∫fφ and ∫φ over each part, for the orthogonal φ of this degree: (parts, 2, size)."""
        places, weights = self.rule()
        table = np.array(legendre.orthogonal(degree, list(places)))
        sums = [np.einsum("mkp,kp->pm", table, w) for w in (weights * self.values, weights)]
        return np.stack(sums, axis=1) * np.sqrt(legendre.squared_scales(len(places) - 1, degree))

    def squares(self, bernstein: Floats, degree: int) -> Floats:
        """∫(f − p)² over each part, for p's coefficients (parts, size)."""
        places, weights = self.rule()
        apart = self.values - de_casteljau(bernstein.T[:, None], places, degree)[0]
        return np.einsum("kp,kp,kp->p", apart, apart, weights)


class Transfer:
    """Projects a field onto the cells of ``new``. On the parts ``beyond`` it is ``outside``."""

    def __init__(
        self, old: MeshSpace, coefficients: Floats, new: MeshSpace, beyond: Parts, outside: Outside
    ) -> None:
        self.old, self.new, self.beyond = old, new, beyond
        self.least, self.greatest = float(coefficients.min()), float(coefficients.max())
        # The work is on (f − level)/unit, so that a constant is exact and no square overflows.
        self.level = float(np.clip(0.0, self.least, self.greatest))
        filling = self.level if isinstance(outside, str) else outside
        self.unit = power_of_two(max(self.greatest - self.least, abs(filling - self.level)))
        self.coefficients = (coefficients - self.level) / self.unit
        self.outside = outside if isinstance(outside, str) else (outside - self.level) / self.unit
        self.degree = max(old.degree, new.degree)
        entries = space_size(new.dimension, self.degree) * (self.degree + 1) ** new.dimension
        self.batch = max(_BATCH_ENTRIES // entries, 16)
        self.mass_beyond = 0.0
        """The integral over the parts beyond, once ``fit`` has run."""

    def fit(self) -> CellFits:
        """The doubts are those of the parts beyond, where the field is no polynomial."""
        count = len(self.new.mesh.cells)
        step = max(min(_GROUP_CELLS, _GROUP_CELLS * count // len(self.old.mesh.cells)), 1)
        groups = [self._fit(start, min(start + step, count)) for start in range(0, count, step)]
        fitted, errors, doubts = (self.unit * np.concatenate(a) for a in zip(*groups, strict=True))
        fitted[:, 0] += self.level / self.new.constant_mode
        return CellFits(fitted, errors, doubts, self.least, self.greatest)

    def _fit(self, start: int, stop: int) -> tuple[Floats, Floats, Floats]:
        new, count = self.new, stop - start
        size = space_size(*new.factor)

        def moments(samples: list[_Samples]) -> Floats:
            sums = np.zeros((count, 2, size))
            for each in samples:
                np.add.at(sums, each.parts.cells - start, each.moments(new.degree))
            return sums

        beyond = self.beyond.where((start <= self.beyond.cells) & (self.beyond.cells < stop))
        within = [*self._sample_within(start, stop)]
        coarse, fine = ([*self._sample_beyond(beyond, self.degree + more)] for more in (0, 1))
        of_beyond = moments(fine)
        masses = of_beyond[:, :, 0] @ [self.unit, self.level] / new.constant_mode
        self.mass_beyond += float(masses @ new.mesh.jacobians[start:stop])
        doubts = np.linalg.norm((of_beyond - moments(coarse))[:, 0], axis=1)
        fitted = self._completed(moments(within) + of_beyond, start)

        bernstein, squares = fitted @ matrices.u_matrix(*new.factor).T, np.zeros(count)
        for each in within + fine:
            cells = each.parts.cells - start
            squares += np.bincount(cells, each.squares(bernstein[cells], new.degree), count)
        return fitted, np.sqrt(squares), doubts

    def _completed(self, moments: Floats, start: int) -> Floats:
        """The Legendre coefficients. What rounding left uncovered of a cell has the cell's mean."""
        mode, locator = self.new.constant_mode, locator_of(self.new.mesh)
        of_field, of_one = moments[:, 0], moments[:, 1]
        own, covered = slice(start, start + len(moments)), of_one[:, 0] * mode
        rounding = self.old.mesh.rounding * np.abs(locator.inverses[own]).max(axis=(1, 2))
        if (is_twice := covered > 1 + _OVERLAP + rounding).any():
            centre = locator.corners[own][is_twice.argmax()].mean(axis=0)
            raise InvalidProblem(
                f"Cells of the target's mesh overlap near ({', '.join(f'{c:.6g}' for c in centre)})"
                ", so it has two values there. Look for an inverted cell, or a wrong point."
            )
        means = np.divide(of_field[:, 0], of_one[:, 0], out=0 * covered, where=covered > 0)
        if (is_missed := covered == 0).any():  # Such a cell is itself no wider than rounding.
            centres = locator.corners[own][is_missed].mean(axis=1)
            means[is_missed] = field_values(self.old, self.coefficients, centres, "constant")
        fitted = of_field - means[:, None] * of_one
        fitted[:, 0] = means / mode
        return fitted

    def _sample_within(self, start: int, stop: int) -> Iterator[_Samples]:
        old, mesh = self.old, self.new.mesh
        points = _rule(mesh.dimension, self.degree)[0]
        which, met = locator_of(old.mesh).boxes.near(locator_of(mesh).corners[start:stop])
        for pairs in _slices(len(met), _BATCH_PAIRS):
            in_new, in_old, jacobians = intersect(mesh, old.mesh, start + which[pairs], met[pairs])
            shares = jacobians / mesh.jacobians[in_new.cells]
            for some in _slices(len(shares), self.batch):
                own = self.coefficients[old.numbers[in_old.cells[some]]].T[:, None]
                values = de_casteljau(own, _places(points, in_old.where(some)), old.degree)[0]
                yield _Samples(in_new.where(some), shares[some], self.degree, values)

    def _sample_beyond(self, beyond: Parts, degree: int) -> Iterator[_Samples]:
        mesh = self.new.mesh
        for some in _slices(len(beyond.cells), self.batch):
            parts = beyond.where(some)
            points = parts.points(mesh, _rule(mesh.dimension, degree)[0])
            flat = points.reshape(-1, mesh.dimension)
            values = values_beyond(self.old, self.coefficients, flat, self.outside)
            self.least = min(self.least, self.level + self.unit * float(values.min()))
            self.greatest = max(self.greatest, self.level + self.unit * float(values.max()))
            values = values.reshape(points.shape[:2]).T
            yield _Samples(parts, volume_shares(parts.corners), degree, values)


def _slices(count: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, count, step)]
