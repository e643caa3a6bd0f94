"""The projection of a function onto each cell of a mesh, in float64.

A cell is first cut along the planes where an expression switches. Each part then gets Gauss rules
of rising order until two agree. A part where none do, as on a curved jump, is halved again and
again while a budget lasts, and what the rules still differ by is the estimate of the error.
What a survey finds between the nodes counts as such a difference, however well the rules agree.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bernbench.bases import legendre
from bernbench.bases.domain import Domain, place
from bernbench.bases.indices import space_size
from bernbench.bases.integration import creases
from bernbench.bases.integration.quadrature import simplex_rule
from bernbench.bases.pieces.mesh import Mesh
from bernbench.caches import cached
from bernbench.numerics.arithmetic import EPS, FLOAT64, Array, Floats, power_of_two

Function = Callable[[Floats], Floats]
"""Takes points of the mesh (d, ...) to values (...)."""

_FURTHER_NODES = 2, 4, 7, 12
"""The rules have the degree and this many nodes on each axis."""
_AGREED = 32 * EPS
"""Two rules agree if their moments differ by this share of the function's size."""
_INSET = 1e-6
"""A corner is tried this far inside, so that a jump along the cell's own edge is not seen."""
_ROUGH = 1e-3
"""Rules that differ by this share of the function's range on a part are far from resolving it."""
_CHUNK_POINTS = 100_000
"""Cells are taken in groups of about this many nodes of the first rule, which bounds the memory."""
_SURVEYED = 2000
"""This many parts are surveyed at a time, since each may take some hundreds of values."""
_SPARE_POINTS, _SPARE_SHARE = 2_000_000, 4
"""Halving may take this many values in all, and this many times those of the first rule."""


class Integrand(NamedTuple):
    """A function, and what is known of it besides its values.

    ``switches`` are piecewise affine functions whose zeros are kinks and jumps. ``narrow`` takes
    simplices (count, d + 1, d) to the mean size of what a rule may miss in each. If it
    ``is_opaque``, that knows only samples, and a feature may go on unseen into the next part.
    """

    function: Function
    switches: Sequence[Function]
    narrow: Callable[[Floats], Floats]
    is_opaque: bool


class CellFits(NamedTuple):
    """For each cell: the Legendre coefficients of the projection, its error, and their doubt.

    Norms are those of the unit simplex. ``least`` and ``greatest`` are values that f took.
    """

    legendre: Floats
    errors: Floats
    doubts: Floats
    least: float
    greatest: float


@dataclass(frozen=True)
class _Parts:
    """Simplices within cells. ``corners`` (parts, d + 1, d) are on the unit one. None is all."""

    cells: Array
    corners: Floats | None = None

    def where(self, mask: Array) -> "_Parts":
        return _Parts(self.cells[mask], None if self.corners is None else self.corners[mask])

    def halved(self, unit: Floats, placed: Floats) -> "_Parts":
        """Each cut across the edge that is longest when its corners are ``placed`` in the mesh."""
        count, rows = len(self.cells), np.arange(len(self.cells))
        corners = np.tile(unit, (count, 1, 1)) if self.corners is None else self.corners
        lengths = np.linalg.norm(placed[:, :, None] - placed[:, None], axis=3)
        ends = np.divmod(lengths.reshape(count, -1).argmax(axis=1), len(unit))
        halves = np.array([corners, corners])
        for half, end in zip(halves, ends, strict=True):
            half[rows, end] = (corners[rows, ends[0]] + corners[rows, ends[1]]) / 2
        return _Parts(np.tile(self.cells, 2), np.concatenate(halves))


class _Sampled(NamedTuple):
    """One rule on some parts. ``table`` and ``weights`` are the same for all if they are whole."""

    cells: Array
    values: Floats
    weights: Floats
    table: Floats

    def moments(self) -> Floats:
        weighted = self.values * self.weights
        if self.table.ndim == 2:
            return weighted @ self.table
        return np.einsum("pn,pnk->pk", weighted, self.table)

    def squares(self, fitted: Floats, unit: float) -> Floats:
        """∫((f − p)/unit)² on each part, for the cells' coefficients ``fitted``."""
        own = fitted[self.cells]
        p = own @ self.table.T if self.table.ndim == 2 else np.einsum("pk,pnk->pn", own, self.table)
        return (((self.values - p) / unit) ** 2 * self.weights).sum(axis=1)

    def where(self, mask: Array) -> "_Sampled":
        if self.table.ndim == 2:
            return self._replace(cells=self.cells[mask], values=self.values[mask])
        return _Sampled(*(part[mask] for part in self))


def fit_cells(integrand: Integrand, mesh: Mesh, degree: int) -> CellFits:
    """Integrate over each cell, a group of them at a time."""
    first = (degree + _FURTHER_NODES[0]) ** mesh.dimension
    step, groups = max(_CHUNK_POINTS // first, 1), []
    for start in range(0, len(mesh.cells), step):
        corners = mesh.points[mesh.cells[start : start + step]]
        spare = len(corners) * (_SPARE_POINTS / len(mesh.cells) + _SPARE_SHARE * first)
        groups.append(_Group(integrand, corners, degree, spare).fit())
    legendres, errors, doubts, least, greatest = zip(*groups, strict=True)
    parts = map(np.concatenate, (legendres, errors, doubts))
    return CellFits(next(parts), next(parts), next(parts), min(least), max(greatest))


@cached(32)
def _rule(dimension: int, degree: int, further: int) -> tuple[Floats, Floats, Floats]:
    points, weights = simplex_rule(dimension, 2 * (degree + further) - 2)
    return points, weights, legendre.vandermonde(degree, points)


class _Group:
    """Some cells, with ``corners`` (cells, d + 1, d), and the rules that were accepted on them."""

    def __init__(self, integrand: Integrand, corners: Floats, degree: int, spare: float) -> None:
        self.function, self.switches, self.narrow, self.is_opaque = integrand
        self.corners, self.degree, self.spare = corners, degree, spare
        self.dimension = corners.shape[2]
        self.unit = np.array(Domain.unit(self.dimension).vertices)
        self.accepted: list[_Sampled] = []
        self.doubts, self.size = np.zeros(len(corners)), 0.0

    def fit(self) -> CellFits:
        for parts in self._cut(self.switches):
            parts = self._settle(parts, _FURTHER_NODES)
            while len(parts.cells):
                halves = parts.halved(self.unit, self._near_corners(parts))
                parts = self._settle(halves, _FURTHER_NODES[:2])
        fitted = np.zeros((len(self.corners), space_size(self.dimension, self.degree)))
        squares, unit = np.zeros(len(self.corners)), power_of_two(self.size)
        for rule in self.accepted:
            np.add.at(fitted, rule.cells, rule.moments())
        for rule in self.accepted:
            np.add.at(squares, rule.cells, rule.squares(fitted, unit))
        least = min(float(rule.values.min(initial=np.inf)) for rule in self.accepted)
        greatest = max(float(rule.values.max(initial=-np.inf)) for rule in self.accepted)
        return CellFits(fitted, np.sqrt(squares) * unit, self.doubts, least, greatest)

    def _cut(self, switches: Sequence[Function]) -> list[_Parts]:
        """The cells that no switch crosses, and the parts of the others."""
        crossed = np.zeros(len(self.corners), dtype=bool)
        for switch in switches:
            values = switch(self.corners.transpose(2, 0, 1))
            crossed |= (values.min(axis=1) < 0) & (values.max(axis=1) > 0)
        cells, corners = [], []
        for cell in np.flatnonzero(crossed):
            vertices = self.corners[cell]
            own = [lambda t, s=switch, v=vertices: s(place(v, t)) for switch in switches]
            corners += (pieces := creases.cut_simplex(self.dimension, own, FLOAT64))
            cells += [cell] * len(pieces)
        both = _Parts(np.flatnonzero(~crossed)), _Parts(np.array(cells), np.array(corners))
        return [parts for parts in both if len(parts.cells)]

    def _settle(self, parts: _Parts, ladder: Sequence[int]) -> _Parts:
        """Accept a rule on each part where two agree. Returns the others, if they can be halved."""
        first, corners = self._sample(parts, ladder[0]), self._near_corners(parts)
        before, volumes = first.moments(), first.weights.sum(axis=-1) * np.ones(len(corners))
        batches = np.array_split(corners, 1 + len(corners) // _SURVEYED)
        hidden = np.concatenate([*map(self.narrow, batches)]) * volumes * np.abs(first.table).max()
        at_corners = self.function(corners.transpose(2, 0, 1))
        for further in ladder[1:]:
            rule = self._sample(parts, further)
            moments = rule.moments()
            unseen = np.maximum(hidden, _cut_off(rule, at_corners))
            change = np.maximum(np.abs(moments - before).max(axis=1), unseen)
            allowed = _AGREED * self.size
            if self.is_opaque and further == ladder[1]:
                rough = change > np.maximum(allowed, _ROUGH * np.ptp(rule.values, axis=1) * volumes)
                hidden = np.maximum(hidden, _passed_to_neighbours(change, rough, corners))
                change = np.maximum(change, hidden)
            done = change <= allowed
            if further == ladder[-1]:
                done |= _are_tiny(corners)
                cost = 4 * (self.degree + _FURTHER_NODES[1]) ** self.dimension
                # The budget goes to the parts that differ most, half of it at a time.
                worst = np.argsort(-change)[: int(self.spare / 2 / cost)]
                done |= ~np.isin(np.arange(len(done)), worst)
                self.spare -= cost * np.count_nonzero(~done)
            np.add.at(self.doubts, parts.cells[done], change[done])
            self.accepted.append(rule.where(done))
            parts, before = parts.where(~done), moments[~done]
            hidden, volumes = hidden[~done], volumes[~done]
            corners, at_corners = corners[~done], at_corners[~done]
            if done.all():
                break
        return parts

    def _near_corners(self, parts: _Parts) -> Floats:
        """Points of the mesh (parts, d + 1, d) just inside the corners."""
        near = self.unit + _INSET * (self.unit.mean(axis=0) - self.unit)
        if parts.corners is not None:
            near = parts.corners + _INSET * (
                parts.corners.mean(axis=1, keepdims=True) - parts.corners
            )
        corners = self.corners[parts.cells]
        return corners[:, :1] + near @ (corners[:, 1:] - corners[:, :1])

    def _sample(self, parts: _Parts, further: int) -> _Sampled:
        points, weights, table = _rule(self.dimension, self.degree, further)
        corners = self.corners[parts.cells]
        if parts.corners is not None:
            edges = (parts.corners[:, 1:] - parts.corners[:, :1]).transpose(0, 2, 1)
            points = parts.corners[:, 0, :, None] + edges @ points
            weights = np.abs(np.linalg.det(edges))[:, None] * weights
            flat = points.transpose(1, 0, 2).reshape(self.dimension, -1)
            table = legendre.vandermonde(self.degree, flat).reshape(*weights.shape, -1)
        edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        values = self.function((corners[:, 0, :, None] + edges @ points).transpose(1, 0, 2))
        self.size = max(self.size, float(np.abs(values).max()))
        return _Sampled(parts.cells, values, weights, table)


def _are_tiny(corners: Floats) -> Array:
    """Whether rounding would put a half's inset points on its corners, where f may have a pole."""
    widths, reach = np.ptp(corners, axis=1).max(axis=1), np.abs(corners).max(axis=(1, 2))
    return _INSET * widths < 16 * EPS * reach


def _cut_off(rule: _Sampled, at_corners: Floats) -> Floats:
    """What a jump may add that cuts off a corner but no node, from the values at the corners."""
    least, most = rule.values.min(axis=1), rule.values.max(axis=1)
    beyond = np.maximum(least - at_corners.min(axis=1), at_corners.max(axis=1) - most)
    return np.where(beyond > 2 * (most - least), beyond * rule.weights.mean(axis=-1), 0.0)


def _passed_to_neighbours(change: Floats, rough: Array, corners: Floats) -> Floats:
    """For each smooth part, half the ``change`` of a ``rough`` one within two of its widths."""
    if not rough.any():
        return np.zeros(len(change))
    centres, widths = corners.mean(axis=1), np.ptp(corners, axis=1).max(axis=1)
    distances, nearest = KDTree(centres[rough]).query(centres)
    return np.where(~rough & (distances < 2 * widths), change[rough][nearest] / 2, 0.0)
