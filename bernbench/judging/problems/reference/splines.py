"""The cone's optimum on a spline, by an interior-point method in extended precision.

The unknowns are the B-spline coefficients b. Each limit's slack Ab − β equals Σ uᵀXu at as many
points as determine it, over Gram blocks X ⪰ 0, and its multipliers y have S = Σ y uuᵀ ⪰ 0. A step
(the HKM direction) solves with M + Σ AᵀW⁻¹A, where W = Σ (UXUᵀ)∘(US⁻¹Uᵀ). That matrix is banded,
so the work is linear in the pieces. A feasible b is within √(2⟨X, S⟩) of the optimum.

The exchange method of ``cone`` takes splines too, and is often quicker. But its time has no such
bound: on a few dozen pieces with little continuity it can take many times as long.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from bernbench.bases.integration.projection import Projection
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.errors import Uncertified
from bernbench.formulations import squares
from bernbench.formulations.description import Description
from bernbench.formulations.limits import Limit
from bernbench.numerics.arithmetic import (
    Array,
    elementwise,
    inverse_of,
    matmul,
    midpoints,
    norm,
    power_of_two,
    to_arb,
)
from bernbench.numerics.flat import Flat
from bernbench.numerics.projector import negligible

_GAP = 1e-36
"""The gap and residuals at which it stops. q is then 1e-18 of its spread from the optimum."""
_MOST_STEPS, _TO_BOUNDARY = 200, 0.95
_roots = elementwise(lambda value: value.mid().sqrt().mid())


class _Slack(NamedTuple):
    """Its values at the points are rows · b[first : first + width] − bound."""

    first: int
    rows: Array
    bound: Any


def _points(count: int) -> Array:
    return to_arb(np.sin(np.pi * (2 * np.arange(count) + 1) / (4 * count)) ** 2)


def _across(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _inverse_factors(matrices: Any) -> Array:
    """For each positive definite matrix, the inverse of its lower Cholesky factor."""
    order = matrices.shape[-1]
    work = np.concatenate([matrices, to_arb(np.eye(order) + np.zeros(matrices.shape))], axis=-1)
    for k in range(order):
        work[:, k] = midpoints(work[:, k] / _roots(work[:, k, k, None]))
        work[:, k + 1 :] -= work[:, k, k + 1 : order, None] * work[:, k, None]
    return work[..., order:]


class _Family:
    """The slacks of one degree, with their X and y. Arrays have the slack first."""

    def __init__(self, slacks: Sequence[_Slack]) -> None:
        self.rows = np.array([slack.rows for slack in slacks])
        self.where = np.array([[slack.first] for slack in slacks]) + np.arange(self.rows.shape[2])
        self.bounds = np.array([[slack.bound] for slack in slacks])
        t = _points(self.rows.shape[1])[:, None]
        self.tables = [
            midpoints(_roots((1 - t) ** a * t**b) * (2 * t - 1) ** np.arange(degree + 1))
            for (a, b), degree in squares.blocks(1, len(t) - 1)
        ]
        sizes = np.maximum(1.0, np.abs(self.bounds.astype(float)))
        self.x = [to_arb(sizes[..., None] * np.eye(table.shape[1])) for table in self.tables]
        self.y = to_arb(np.ones(self.rows.shape[:2]) / sizes / len(slacks))

    def moments(self, y: Array) -> list[Array]:
        return [table.T @ (y[..., None] * table) for table in self.tables]

    def values(self, grams: Sequence[Array]) -> Any:
        return sum(((u @ x) * u).sum(axis=-1) for u, x in zip(self.tables, grams, strict=True))

    def times(self, b: Array) -> Array:
        return (self.rows * b[self.where][:, None]).sum(axis=-1)

    def add_pull(self, total: Array, y: Array) -> None:
        np.add.at(total, self.where, (self.rows * y[..., None]).sum(axis=1))

    def linearise(self, b: Array, band: Array) -> None:
        """Work out what a step needs, and add AᵀW⁻¹A to the upper ``band``."""
        self.s = [midpoints(s) for s in self.moments(self.y)]
        self.factors = [_inverse_factors(matrices) for matrices in (*self.x, *self.s)]
        self.inverses = [_across(factor) @ factor for factor in self.factors[len(self.x) :]]
        parts = zip(self.tables, self.x, self.inverses, strict=True)
        self.root = _inverse_factors(sum((u @ x @ u.T) * (u @ z @ u.T) for u, x, z in parts))
        self.residual = self.times(b) - self.bounds - self.values(self.x)
        local = _across(scaled := self.root @ self.rows) @ scaled
        for offset in range(width := self.where.shape[1]):
            np.add.at(
                band[:, offset], self.where[:, : width - offset], local.diagonal(offset, 1, 2)
            )

    def over_w(self, vectors: Array) -> Array:
        return (_across(self.root) @ (self.root @ vectors[..., None]))[..., 0]

    def aim_at(self, mu: Any, is_corrector: bool) -> Array:
        """Choose dX's part that does not depend on dy. Returns W⁻¹g, which is dy for db = 0."""
        self.aims = [z * mu - x for z, x in zip(self.inverses, self.x, strict=True)]
        for k in range(len(self.x) if is_corrector else 0):
            self.aims[k] -= self.dx[k] @ self.ds[k] @ self.inverses[k]
        self.free = self.over_w(self.values(self.aims) - self.residual)
        return self.free

    def follow(self, db: Array) -> float:
        """Complete the step. Returns the least eigenvalue of dX or dS, relative to X or S."""
        self.dy = midpoints(self.free - self.over_w(self.times(db)))
        self.ds: list[Array] = self.moments(self.dy)
        parts = zip(self.aims, self.x, self.ds, self.inverses, strict=True)
        steps = (aim - x @ ds @ z for aim, x, ds, z in parts)
        self.dx: list[Array] = [midpoints((step + _across(step)) / 2) for step in steps]
        pairs = zip(self.factors, (*self.dx, *self.ds), strict=True)
        return min(np.linalg.eigvalsh((f @ d @ _across(f)).astype(float)).min() for f, d in pairs)

    def gap(self, length: float = 0.0) -> float:
        """⟨X, S⟩, after a step of this length."""
        if not length:
            return float(sum((x * s).sum() for x, s in zip(self.x, self.s, strict=True)))
        parts = zip(self.x, self.dx, self.s, self.ds, strict=True)
        return float(sum(((x + dx * length) * (s + ds * length)).sum() for x, dx, s, ds in parts))

    def move(self, length: float) -> None:
        self.x = [midpoints(x + dx * length) for x, dx in zip(self.x, self.dx, strict=True)]
        self.y = midpoints(self.y + self.dy * length)


def _band_factor(band: Array) -> Array:
    """The upper Cholesky factor. Row i holds the entries from the diagonal on."""
    size, width = band.shape
    band = np.vstack([band, to_arb(np.zeros((width, width)))])
    rows, offsets = np.nonzero(np.add.outer(np.arange(1, width), np.arange(width)) < width)
    for i in range(size):
        band[i] = row = midpoints(band[i] / _roots(band[i, 0]))
        band[i + 1 + rows, offsets] -= row[1 + rows] * row[1 + rows + offsets]
    return band[:size]


def _band_solve(factor: Array, columns: Array) -> Array:
    size, width = factor.shape
    work = np.vstack([columns, to_arb(np.zeros((width, columns.shape[1])))])
    for i in range(size):
        work[i] = midpoints(work[i] / factor[i, 0])
        work[i + 1 : i + width] -= factor[i, 1:, None] * work[i]
    for i in reversed(range(size)):
        later = (factor[i, 1:, None] * work[i + 1 : i + width]).sum(axis=0)
        work[i] = midpoints((work[i] - later) / factor[i, 0])
    return work[:size]


def _band_times(band: Array, b: Array) -> Array:
    total = band[:, 0] * b
    for offset in range(1, band.shape[1]):
        total[:-offset] += band[:-offset, offset] * b[offset:]
        total[offset:] += band[:-offset, offset] * b[:-offset]
    return total


def _minimise(
    band: Array, target: Array, rows: Array, values: Array, families: list[_Family]
) -> Array:
    """The b nearest ``target`` in the norm of ``band``, with rows · b = values and no slack < 0."""
    b, nu = target.copy(), values * 0
    count = sum(x.shape[0] * x.shape[1] for family in families for x in family.x)
    for _ in range(_MOST_STEPS):
        system, dual = band.copy(), _band_times(band, target - b) + nu @ rows
        for family in families:
            family.linearise(b, system)
            family.add_pull(dual, family.y)
        gap, unmet = sum(family.gap() for family in families), values - rows @ b
        residuals = [
            dual,
            unmet,
            *(family.residual.ravel() * family.y.ravel() for family in families),
        ]
        if max(gap, *map(norm, residuals)) <= _GAP:
            return b
        factor, mu = _band_factor(system), 0.0
        across = _band_solve(factor, rows.T) if len(rows) else rows.T
        schur = inverse_of(matmul(rows, across)) if len(rows) else rows @ across
        for is_corrector in (False, True):
            pull = dual.copy()
            for family in families:
                family.add_pull(pull, family.aim_at(mu, is_corrector))
            db = _band_solve(factor, pull[:, None])[:, 0]
            db = midpoints(db + across @ (dnu := schur @ (unmet - rows @ db)))
            least = min(family.follow(db) for family in families)
            length = 1 / max(1.0, -least / (_TO_BOUNDARY if is_corrector else 1.0))
            if not is_corrector:
                left = max(sum(family.gap(length) for family in families), 0.0) / gap
                mu = min(max(left**2, 1e-3), 1.0) * gap / count
        b, nu = midpoints(b + db * length), nu + dnu * length
        for family in families:
            family.move(length)
    raise Uncertified("The interior-point method did not close the duality gap.")


def _local_rows(space: SplineSpace, limit: Limit) -> tuple[Array, Array]:
    """The B-splines that a limit depends on, and its rows on them at the points."""
    form = limit.form
    assert form is not None
    table = np.vander(_points(form.degree + 1), increasing=True)
    rows = space.on_basis(matmul(table, form.powers), "bernstein") * limit.sign
    sizes = np.abs(rows.astype(float)).max(axis=0)
    used = sizes > float(negligible().sqrt()) * sizes.max()
    return form.columns[used], rows[:, used]


def solve_spline_cone(asked: Description, metric: Projection) -> Array:
    """The optimum's coordinates."""
    space, centre = asked.space, asked.centre
    assert isinstance(space, SplineSpace) and metric.factor is not None
    unit, size, width = power_of_two(asked.sizes[1]), space.size, 2 * space.degree + 2
    rows, given = asked.equations(metric)
    equations = list(space.on_basis(rows, "bernstein"))
    values = list((given - rows[:, 0] * centre) / unit)
    slacks, spare = [], 0
    for limit in asked.limits:
        columns, own = _local_rows(space, limit)
        bound = (limit.sign * (limit.bound - arb(centre) * limit.level) / unit).mid()
        if not len(columns):
            continue
        whole = to_arb(np.zeros((len(own), columns[-1] - columns[0] + 1)))
        whole[:, columns - columns[0]] = own
        if whole.shape[1] <= width:
            slacks.append(_Slack(columns[0], whole, bound))
            continue
        # A functional such as a moment would fill the band. A further unknown stands for it.
        before, after = (
            to_arb(np.zeros(columns[0])),
            to_arb(np.zeros(size + spare - columns[-1] - 1)),
        )
        equations.append(np.concatenate([before, whole[0], after, [arb(-1)]]))
        values.append(arb(0))
        slacks.append(_Slack(size + spare, to_arb(np.ones((1, 1))), bound))
        spare += 1
    total = size + spare
    rows = to_arb(np.zeros((len(equations), total)))
    for number, row in enumerate(equations):
        rows[number, : len(row)] = row
    width = min(max([space.degree + 1, *(slack.rows.shape[1] for slack in slacks)]), total)
    root, band = space.on_basis(metric.factor, "bernstein"), to_arb(np.zeros((total, width)))
    for offset in range(space.degree + 1):
        band[: size - offset, offset] = (root[:, : size - offset] * root[:, offset:]).sum(axis=0)
    target = to_arb(np.zeros(total))
    target[:size] = midpoints((space.to_coefficients(metric.legendre) - centre) / unit)
    slacks.sort(key=lambda slack: slack.rows.shape)
    families = [_Family([*same]) for _, same in groupby(slacks, lambda slack: slack.rows.shape)]
    b = _minimise(band, target, rows, np.array(values, dtype=object), families)[:size] * unit
    c = midpoints(np.concatenate([b[:1] + centre, b[1:] - b[0]]))
    return Flat(*asked.equations(metric)).nearest(c)  # The path meets them only to its gap.
