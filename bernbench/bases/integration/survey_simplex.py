"""A function's poles on a simplex, and peaks that a Gauss rule could miss.

A surface of poles separates two vertices, or cuts off one, so chords from the vertices cross it.
A pole at a point or along an edge is found by climbing from the highest point of a lattice.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import factorial, sqrt

import numpy as np
from numpy.polynomial.legendre import legvander

from bernbench.bases.domain import Domain
from bernbench.bases.integration.quadrature import adapt, gauss
from bernbench.bases.integration.singularities import LADDER, growth
from bernbench.bases.integration.survey import NODES, unbounded
from bernbench.numerics.arithmetic import EPS, FLOAT64, Floats
from bernbench.numerics.search import descend, into_simplex

_CHORD_PANELS, _CHORD_BUDGET = 8, 30_000
"""The budget, in evaluations, follows a dozen poles or jumps to the end."""
# distance^−α is square-integrable for α < ½ across a surface, and for α < 1 round a point of a
# triangle or an edge of a tetrahedron. Points round more here, so α is good to 1% only.
_ACROSS, _AROUND = 0.495, 0.99
_FLAT = 1e-2
"""A climb ends where f varies by less than this share of its range. Toward a pole it never does."""
_SHARP = 1e-4
"""A ridge is sharp above this share of f's size. A rule of 1,000 nodes a side resolves less."""
_OFF_SEAM = 1e-9
"""How far peaks are moved, so that a value that a seam alone has, like sign(0), is not one."""
_FINEST_DIMENSION, _NODE_GAP = 3, 1 / 25
"""Up to this dimension rules have 25 nodes a side or more, and come near a smooth f's extremes."""
_GRADED = 2.0 ** np.arange(-30, -10, 3)
"""Shares of a chord that lead from a landmark up to the first Gauss node."""
_SMOOTH, _FIT_ROUNDING = 1e-9, 64 * EPS
"""A polynomial may miss a smooth f by these shares of its range and of its size."""


@dataclass(frozen=True)
class SimplexSurvey:
    """``poles`` are (point of the domain, α). ``least`` and ``greatest`` are values of f.

    ``sharp`` is the height of what is narrower than any rule's spacing, at the landmarks.
    """

    dimension: int
    poles: list[tuple[Floats, float]]
    least: float
    greatest: float
    sharp: float

    @property
    def vanishes(self) -> bool:
        return self.least == self.greatest == 0

    def missed(self, least: float, greatest: float, smooth: bool) -> float:
        """The L2 norm of a ridge between the nodes of a rule that converged, with this range of f.

        There is one if f far exceeds that range, or is sharp and was taken as ``smooth``.
        """
        beyond = max(least - self.least, self.greatest - greatest)
        usual = (greatest - least) / 2 + _OFF_SEAM * max(-least, greatest)
        sharp = smooth and self.sharp > _SHARP * max(-least, greatest)
        height = max(beyond if beyond > usual else 0.0, self.sharp if sharp else 0.0)
        if self.dimension > _FINEST_DIMENSION:
            return 0.0
        return height * sqrt(_NODE_GAP / factorial(self.dimension - 1))


def inward(points: Floats, distance: float | Floats) -> Floats:
    """Unit-simplex points (d, ...), moved toward an inner point that lies on no likely seam."""
    toward = _generic(len(points) + 1)[1:].reshape(-1, *[1] * (points.ndim - 1)) - points
    length = np.sqrt((toward * toward).sum(axis=0))
    return points + toward * (distance / np.maximum(length, distance))


def _generic(count: int) -> Floats:
    """Barycentric coordinates in no simple ratio."""
    weights = np.sqrt(np.pi + np.arange(count))
    return weights / weights.sum()


def survey_simplex(
    function: Callable[[Floats], Floats],
    domain: Domain,
    lattice: Floats,
    spacing: float,
    landmarks: Floats,
) -> SimplexSurvey:
    """Examine a function of the domain's points. ``lattice`` and ``landmarks`` are unit points."""

    def on_unit(points: Floats) -> Floats:
        return function(domain.from_unit(points))

    dimension = domain.dimension
    vertices = np.array(Domain.unit(dimension).vertices)
    poles = []
    for k, vertex in enumerate(vertices):
        chord = _generic(dimension) @ np.delete(vertices, k, axis=0) - vertex

        def along(s: Floats, vertex: Floats = vertex, chord: Floats = chord) -> Floats:
            return np.moveaxis(vertex + s[..., None] * chord, -1, 0)

        edges = np.linspace(0, 1, _CHORD_PANELS + 1)
        curve = lambda s: on_unit(along(s))  # noqa: E731
        rule = adapt(curve, edges, NODES, FLOAT64, domain.margin, _CHORD_BUDGET)
        for s, exponent in zip(*unbounded(curve, rule, domain.margin), strict=True):
            if exponent >= (_ACROSS if s > LADDER[0] * domain.margin else _AROUND):
                poles.append((along(s), exponent))

    seeds = np.column_stack([lattice, landmarks])
    values = on_unit(inward(seeds, _OFF_SEAM))
    signs = np.array([[1], [-1]])
    starts = seeds[:, [values.argmin(), values.argmax()]]
    flat = _FLAT * float(np.ptp(values))
    confine = partial(into_simplex, margin=2 * domain.margin)
    peaks = descend(lambda t: signs * on_unit(t), starts, spacing, confine, lambda _: flat)
    peaks = np.column_stack([peaks, landmarks])
    exponents = growth(on_unit(inward(peaks[:, :, None], LADDER * domain.margin)))
    poles += [(peaks[:, k], exponents[k]) for k in np.flatnonzero(exponents >= _AROUND)]

    values = np.append(values, on_unit(inward(peaks, _OFF_SEAM)))
    # Rounded, so that a message says (0, 0) and not (2e-15, 3e-15).
    placed = [(domain.from_unit(into_simplex(t.round(12))), float(alpha)) for t, alpha in poles]
    sharp = _sharpness(on_unit, inward(landmarks, _OFF_SEAM), vertices) if landmarks.size else 0.0
    return SimplexSurvey(dimension, placed, float(values.min()), float(values.max()), sharp)


def _sharpness(on_unit: Callable[[Floats], Floats], points: Floats, vertices: Floats) -> float:
    """How far f is from a polynomial on short chords from ``points`` toward each vertex."""
    shares = np.append(0.0, gauss(NODES)[0])
    toward = vertices.T[:, None, :, None] - points[:, :, None, None]
    values = on_unit(points[:, :, None, None] + toward * shares * _NODE_GAP / 2)
    return float(_off_polynomial(shares, values).max())


def _off_polynomial(shares: Floats, values: Floats) -> Floats:
    """How far the ``values`` (..., count) at these shares of a chord are from a polynomial."""
    table = legvander(2 * shares - 1, NODES - 4)
    return np.abs(values - values @ (table @ np.linalg.pinv(table)))


def sharp_parts(
    rounded: Callable[[Floats], tuple[Floats, Floats]], landmarks: Floats, corners: Floats
) -> Floats:
    """The mean size, over each of many simplices, of what is sharp at a landmark in it.

    ``corners`` has the shape (count, d + 1, d), and ``landmarks`` (d, count) are unit points.
    ``rounded`` gives f and its rounding error at points (d, any). Chords lead to each corner from
    the landmark, and from the opposite face through it, since it may lie on a jump or a kink.
    A mean along a chord is about right for a ridge, and too large for a peak.
    """
    size, shares = corners.shape[1], np.concatenate([_GRADED, gauss(NODES)[0], [1.0]])
    marks = np.vstack([1 - landmarks.sum(axis=0), landmarks]).T[:, None].clip(EPS)
    starts = np.hstack([marks.repeat(size, axis=1), marks * (1 - np.eye(size))])
    starts = (starts / starts.sum(axis=2, keepdims=True) @ corners).transpose(2, 0, 1)[..., None]
    chords = starts + (np.tile(corners.transpose(2, 0, 1), 2)[..., None] - starts) * shares
    values, errors = np.reshape(rounded(chords.reshape(size - 1, -1)), (2, *chords.shape[1:]))
    with np.errstate(all="ignore"):
        noise = _SMOOTH * np.ptp(values, axis=2) + _FIT_ROUNDING * np.abs(values).max(axis=2)
        heights = _off_polynomial(shares, values) - (noise + 4 * errors.max(axis=2))[..., None]
        return (np.fmax(heights, 0) @ np.gradient(shares)).max(axis=1)
