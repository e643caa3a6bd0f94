"""L2 projection on an interval, by Gauss panels that adapt to the function."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from math import hypot, sqrt
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from bernbench.bases import legendre
from bernbench.bases.evaluation import evaluate
from bernbench.bases.integration import creases
from bernbench.bases.integration.projection import CHUNK_ENTRIES, Function, Projection, error_shift
from bernbench.bases.integration.quadrature import NARROWEST_PANEL, Samples, adapt, gauss
from bernbench.bases.integration.singularities import Tail
from bernbench.bases.integration.survey import NODES, NOISE_WIDTH, Survey
from bernbench.caches import cached
from bernbench.numerics.arithmetic import (
    EPS,
    FLOAT64,
    Arithmetic,
    Array,
    Floats,
    matmul,
    power_of_two,
)

PANELS = 64
"""The fewest in float64, where values are cheap."""
_PHASE = 7.6
"""The most radians of φ_m ≈ cos(mθ) on one panel. Its local mode 24 is then J₂₄(3.8) < 1e-17."""
# arb's values are dear, and a long rule gains more bits for each. The budget is a few seconds'.
_EXTENDED_NODES, _EXTENDED_PANELS, _EXTENDED_BUDGET = 64, 2, 100_000


def rule_in_float64(found: Survey, degree: int) -> tuple[Floats, Floats, Floats]:
    """Nodes on [0, 1], weights and values, for the surveyed function times this degree."""
    (a,), (b,) = found.domain.vertices
    rules = _sample(found, _cells(degree))[1]
    parts = [(rule.nodes_from(a), rule.weights, rule.values) for rule in rules]
    for tail in found.tails:
        place = np.full(2, tail.point - a + tail.centroid)
        parts.append((place, abs(tail.reach) * np.array(tail.shares), np.array(tail.values)))
    nodes, weights, values = map(np.concatenate, zip(*parts, strict=True))
    return nodes / (b - a), weights / (b - a), values


def project_in_float64(found: Survey, degree: int) -> Projection:
    """Project the function that was surveyed."""
    domain = found.domain
    (a,), (b,) = domain.vertices
    length = b - a
    cells, rules = _sample(found, _cells(degree))
    nodes, weights, values = rule_in_float64(found, degree)
    unit = power_of_two(float(np.abs(values).max()))
    values, lost = values / unit, 0.0
    if degree >= 2 * NODES:
        nodes, weights, values, lost = _compress(nodes, weights, values, (cells - a) / length)
    coefficients, error = _fit(nodes, weights, values, degree)
    coefficients, error = coefficients * unit, hypot(error, lost) * unit

    moved, spread = _doubts(rules, found.tails, a, length, degree, domain.grain)
    for rule in rules:
        narrow = rule.exhausted & (rule.width < NOISE_WIDTH * length)
        if narrow.any():
            middles = (rule.low - a + rule.width / 2)[None, narrow] / length
            level = evaluate("legendre", degree, coefficients, middles)
            apart = np.abs(rule.values.reshape(-1, NODES)[narrow] - level[:, None]).max(axis=1)
            spread = hypot(spread, *(apart * np.sqrt(rule.width[narrow] / length)))
    # φ_k(t) is computed to about k·eps. The second pass of the fit leaves that on f − p alone.
    rounding = EPS * (degree + 1) * error
    uncertainty = max(moved + rounding, error_shift(error, spread))
    least, greatest = min(rule.least for rule in rules), max(rule.greatest for rule in rules)
    return Projection(coefficients, error, uncertainty, least, greatest)


def rule_extended(
    function: Function,
    degree: int,
    switches: Sequence[creases.Switch],
    arithmetic: Arithmetic,
    cuts: Floats,
    hints: Floats,
) -> Samples:
    """Sample a function on [0, 1] in arb. Panels begin at ``cuts`` and at the switches' zeros.

    Those zeros are also looked for between ``hints``.
    """
    # More nodes than the degree make the rule exact for (f's interpolant)·φ_k. Multiples of 8
    # let nearby degrees share a rule.
    count = max(_EXTENDED_NODES, 8 * (degree // 8 + 1))
    with arithmetic.working():
        start = np.union1d(np.linspace(0, 1, _EXTENDED_PANELS + 1), cuts)
        edges = creases.panel_edges(switches, start, hints, arithmetic)
        return adapt(
            lambda t: function(t[None]), edges, count, arithmetic, arithmetic.eps, _EXTENDED_BUDGET
        )


def project_extended(
    function: Function,
    degree: int,
    switches: Sequence[creases.Switch],
    arithmetic: Arithmetic,
    cuts: Floats,
    hints: Floats,
) -> Projection:
    """Project a function on [0, 1] in arb, by the rule of ``rule_extended``."""
    rule = rule_extended(function, degree, switches, arithmetic, cuts, hints)
    with arithmetic.working():
        unit = power_of_two(max(-rule.least, rule.greatest))
        coefficients, error = _fit(rule.nodes, rule.weights, rule.values / unit, degree)
        moved, spread = _doubts([rule], (), 0.0, 1.0, degree, 0.0)
        uncertainty = max(moved, error_shift(error * unit, spread))
        return Projection(coefficients * unit, error * unit, uncertainty, rule.least, rule.greatest)


@cached(64)
def _cells(degree: int) -> tuple[float, ...]:
    """Edges in [0, 1] between which every φ_k is, to rounding, of degree below ``NODES``."""
    edges = np.linspace(0, 1, PANELS + 1)
    while degree >= NODES and (wide := degree * np.diff(np.arccos(1 - 2 * edges)) > _PHASE).any():
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[wide] / 2)
    return tuple(edges)


@cached(8)
def _sample(found: Survey, unit_cells: tuple[float, ...]) -> tuple[Floats, list[Samples]]:
    """The cells' edges in x, and the function's values between tails. Nearby degrees share them."""
    (a,), (b,) = found.domain.vertices
    cells = np.unique(np.append(np.minimum(a + (b - a) * np.array(unit_cells[:-1]), b), b))
    return cells, [
        adapt(found.function, edges, NODES, FLOAT64, found.domain.grain * (b - a))
        for edges in _stretches(np.union1d(cells, found.edges), found.tails)
    ]


def _stretches(edges: Floats, tails: Sequence[Tail]) -> list[Floats]:
    """The edges between one tail and the next, with panels that double in width away from each."""
    bounds = [edges[0], edges[-1]]
    for tail in tails:
        doublings = int(np.log2((bounds[1] - bounds[0]) / PANELS / abs(tail.reach)))
        graded = tail.point + tail.reach * 2.0 ** np.arange(max(doublings, 0) + 1)
        inside = ((edges - tail.point) / tail.reach >= 0) & (edges != tail.point)
        inside &= np.abs(edges - tail.point) < 4 * abs(tail.reach)
        edges = np.union1d(edges[~inside], np.clip([tail.point, *graded], *bounds[:2]))
    gaps = sorted(sorted((tail.point, tail.point + tail.reach)) for tail in tails)
    stops = [bounds[0], *(end for gap in gaps for end in gap), bounds[1]]
    pairs = zip(stops[::2], stops[1::2], strict=True)
    return [edges[(low <= edges) & (edges <= high)] for low, high in pairs if low < high]


def _compress(
    nodes: Floats, weights: Floats, values: Floats, cells: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """Replace f on each cell of many panels by its projection there, on one Gauss rule.

    That changes no moment, and spares a long recurrence the panels that close in on a jump. The
    last result is the norm of what was taken away, which is orthogonal to all that is left.
    """
    order = np.argsort(nodes, kind="stable")
    starts = np.searchsorted(nodes[order], cells[1:-1])
    unit_nodes, unit_weights = gauss(NODES)
    table = _table(NODES - 1, unit_nodes)
    parts, lost = [], 0.0
    for (low, high), own in zip(pairwise(cells), np.split(order, starts), strict=True):
        part = nodes[own], weights[own], values[own]
        if len(own) > 2 * NODES:
            width = high - low
            local, error = _fit((part[0] - low) / width, part[1] / width, part[2], NODES - 1)
            part = low + width * unit_nodes, width * unit_weights, table @ local
            lost = hypot(lost, error * sqrt(width))
        parts.append(part)
    nodes, weights, values = map(np.concatenate, zip(*parts, strict=True))
    return nodes, weights, values, lost


def _table(degree: int, nodes: Array) -> Array:
    if nodes.dtype == object:
        return legendre.vandermonde(degree, nodes[None])
    table = legvander(2 * nodes - 1, degree)
    table *= np.sqrt(2 * np.arange(degree + 1) + 1)
    return table


def _fit(nodes: Array, weights: Array, values: Array, degree: int) -> tuple[Array, float]:
    """The Legendre coefficients of p, and ‖f − p‖, by a rule on [0, 1]."""
    step = CHUNK_ENTRIES // (degree + 1)
    parts = [slice(start, start + step) for start in range(0, len(nodes), step)]
    table = lru_cache(maxsize=1)(lambda k: _table(degree, nodes[parts[k]]))
    remainder = values.copy()
    coefficients: Any = 0
    # In float64 a second pass, over what the first left, removes the rounding of the nodes.
    for _ in range(1 if nodes.dtype == object else 2):
        weighted = (weights * remainder)[None]
        gain: Any = sum(matmul(weighted[:, part], table(k)) for k, part in enumerate(parts))
        coefficients = coefficients + gain[0]
        for k, part in reversed(list(enumerate(parts))):
            remainder[part] -= matmul(table(k), gain.T)[:, 0]
    return coefficients, sqrt(float(weights @ (remainder * remainder)))


def _doubts(
    rules: Sequence[Samples],
    tails: Sequence[Tail],
    start: float,
    length: float,
    degree: int,
    grain: float,
) -> tuple[float, float]:
    """How far the rule's defects can move p, and the L2 norm of what they leave unseen.

    An error e on a panel of width w at t moves p by at most e·min(√w, w·√K(t)), where
    K = Σφ_k² ≤ (m + 1)·min(m + 1, 1/√(t(1 − t))). The first bounds add in squares. A mode of
    size e stands for values that are off by up to 2√count·e, except on the narrowest panels:
    there it is a jump, whose place the rounding of x leaves open.
    """
    narrowest = NARROWEST_PANEL * grain * length
    rows = [
        (rule.low.astype(float), rule.width.astype(float), rule.defect, rule.defect * gain)
        for rule in rules
        for gain in [2 * sqrt(len(rule.rule[0])) * (rule.width.astype(float) > narrowest)]
    ]
    rows += [tuple(np.array([[t.point, abs(t.reach), t.mean_error, t.rms_error]]).T) for t in tails]
    low, width, defect, unseen = map(np.concatenate, zip(*rows, strict=True))
    t, width = (low - start) / length, width / length
    inner = np.maximum(np.minimum(t, 1 - t - width) / 2, (degree + 1.0) ** -2)
    kernel = (degree + 1) / np.sqrt(inner)
    narrow = width * kernel < 1 / NODES**2
    moved = float(defect[narrow] @ (width * np.sqrt(kernel))[narrow])
    moved += hypot(*(defect * np.sqrt(width))[~narrow])
    return moved, hypot(*(unseen * np.sqrt(width)))
