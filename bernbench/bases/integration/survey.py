"""Where a function on an interval needs short panels, and where it is unbounded.

None of this depends on the degree, so it is found once for each target. Points are in the
interval's own x, which is what the function rounds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bernbench.bases.domain import Domain
from bernbench.bases.integration.quadrature import NARROWEST_PANEL, Samples, adapt
from bernbench.bases.integration.singularities import LADDER, Tail, fit_tail, growth
from bernbench.numerics.arithmetic import FLOAT64, Floats
from bernbench.numerics.search import descend

Curve = Callable[[Floats], Floats]
"""Takes an array of x to values of the same shape."""

NODES = 24
"""Each panel has this many nodes.

They resolve a power law to rounding on a panel as wide as it is far from the singularity: its modes
fall like (3 + √8)^−k, and k = 20 is the first that is tested.
"""
_GRADING = 2.0 ** -np.arange(12, 43, 6)
"""Distances from a landmark at which panels begin, as shares of the interval. A panel's first node
is at 1/400 of its width, so with a ratio of 64 a feature of any width there meets some nodes."""
NOISE_WIDTH = 2.0**-20
"""The share of an interval that noise may fill. Cancellation of second order, as in
(1 − cos x)/x², leaves only four digits within this distance."""
_MUCH, _UNRESOLVED = 0.1, 1e-3
"""A share of ∫f², and a panel's defect as a share of f, past which no norm has two digits."""


@dataclass(frozen=True, eq=False)
class Survey:
    """``edges`` are the landmarks and the edges of every panel that had to be bisected.

    ``finest`` has the edges of those panels that are narrower than their neighbours. ``noisiest``
    has the place of the largest defect, if bisection led there. ``swamped`` has a place that
    holds much of ∫f² in values that are neither resolved nor a tail's, if there is one.
    """

    function: Curve
    domain: Domain
    edges: Floats
    finest: Floats
    tails: tuple[Tail, ...]
    vanishes: bool
    noisiest: Floats
    swamped: Floats


def survey(finite: Curve, raw: Curve, domain: Domain, landmarks: Floats, panels: int) -> Survey:
    """Scan ``panels`` equal panels, and ever shorter ones toward the landmarks and the ends.

    ``raw`` is the function as it is, and ``finite`` has a nearby value where that has none.
    """
    (a,), (b,) = domain.vertices
    grain = domain.grain * (b - a)
    marks = np.unique(np.clip([a, 0.0, b, *landmarks], a, b))
    graded = marks[:, None] + (b - a) * np.concatenate([_GRADING, -_GRADING])
    start = np.concatenate([np.linspace(a, b, panels + 1), marks, graded.ravel()])
    found = adapt(finite, np.unique(np.clip(start, a, b)), NODES, FLOAT64, grain)

    points = sorted({_locate(raw, x, marks, grain) for x in unbounded(finite, found, grain)[0]})
    stops = np.unique([a, b, *points])
    tails = [
        fit_tail(raw, point, (other - point) / 2, grain, point in (a, b))
        for pair in pairwise(stops.tolist())
        for point, other in (pair, pair[::-1])
        if point in points and abs(other - point) > LADDER[-1] * grain
    ]
    ends = np.column_stack([found.low, np.minimum(found.low + found.width, b)])
    widths = np.pad(found.width, 1, constant_values=np.inf)
    finest = found.bisected & (found.width < widths[:-2]) & (found.width <= widths[2:])
    edges = np.unique(np.concatenate([marks, ends[found.bisected].ravel()]))
    vanishes = found.least == found.greatest == 0
    noisiest = found.low[found.bisected & (found.defect == found.defect.max())][:1]
    modelled = [tail.point for tail in tails if tail.exponent]
    swamped = _swamped(raw, found, modelled, NOISE_WIDTH * (b - a))
    return Survey(
        finite, domain, edges, ends[finest].ravel(), tuple(tails), vanishes, noisiest, swamped
    )


def _swamped(raw: Curve, found: Samples, modelled: list[float], reach: float) -> Floats:
    """The highest point, if it is a pole that oscillation or rounding keeps from a power law."""
    nodes, sizes = found.nodes, np.abs(found.values)
    top = nodes[[sizes.argmax()]]
    if not sizes.any() or (np.abs(top - modelled) < reach).any():
        return top[:0]
    squares = found.weights * (sizes / sizes.max()) ** 2
    near, much = np.abs(nodes - top) < reach, _MUCH * squares.sum()
    if squares[near].sum() < much:
        return top[:0]
    rough = np.repeat(found.defect, NODES)[near] > _UNRESOLVED * sizes[near]
    rough |= np.isinf(raw(nodes[near]))
    return top if squares[near][rough].sum() >= much else top[:0]


def unbounded(function: Curve, found: Samples, grain: float) -> tuple[Floats, Floats]:
    """The points that bisection closed in on and that the function grows toward, and their α."""
    a, b = found.low[0], found.low[-1] + found.width[-1]
    narrow = found.width <= 2 * NARROWEST_PANEL * grain
    if not (narrow.any() or found.exhausted):
        return np.empty(0), np.empty(0)
    nodes = found.nodes
    runs = np.flatnonzero(np.diff(narrow, prepend=False, append=False)).reshape(-1, 2) * NODES
    peaks = []
    for first, last in runs:
        values = found.values[first:last]
        around = found.values[[max(first - NODES, 0), min(last + NODES, len(nodes) - 1)]]
        level = around[0] if last == len(nodes) else around[1]
        peaks.append(nodes[first + np.abs(values - level).argmax()])
    points = np.array(peaks)
    if found.exhausted:  # Bisection stopped short, perhaps on its way to many poles.
        top = int(np.abs(found.values).argmax())
        peak = descend(
            lambda x: -np.abs(function(x[0])),
            nodes[None, [top]],
            found.width[top // NODES] / 8,
            lambda x: np.clip(x, a, b),
        )
        points = np.append(points, peak)
    ladders = points[:, None, None] + grain * np.array([LADDER, -LADDER])
    fits = ((a < ladders) & (ladders < b)).all(axis=2)
    exponents = np.full(fits.shape, np.nan)
    if fits.any():
        exponents[fits] = growth(function(ladders[fits]))
    worst = np.fmax(*exponents.T)
    return points[~np.isnan(worst)], worst[~np.isnan(worst)]


def _locate(raw: Curve, near: float, marks: Floats, grain: float) -> float:
    """The float at which the function peaks, or the end, zero or short decimal right beside it."""
    a, b = marks[0], marks[-1]
    step = LADDER[0] * grain
    for special in (a, b, 0.0):
        if abs(near - special) <= step and a <= special <= b:
            return float(special)
    level = raw(np.array([near + step]))
    peak = descend(
        lambda x: -np.abs(raw(x[0]) - level), np.array([[near]]), step, lambda x: np.clip(x, a, b)
    ).item()
    short = float(f"{peak:.14g}")
    beside = abs(short - peak) <= 2 * np.spacing(abs(peak))
    return short if beside and np.isfinite(raw(np.array([peak]))).all() else peak
