"""A polynomial in place of the noise that float64 makes beside a removable singularity.

Toward 0 the rounding in (1 − cos x)/x² grows like eps/x², and sin(πx)/(x − 1) has a true pole of
strength 1e-16. The values farther out say what was meant. They are taken on rings, each half as far
from the point as the last, and weighted by the noise on that ring.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre
from numpy.polynomial.legendre import legvander
from numpy.polynomial.polyutils import mapdomain

from bernbench.bases.domain import Domain
from bernbench.bases.integration.quadrature import gauss
from bernbench.bases.integration.survey import NODES, Curve
from bernbench.numerics.arithmetic import EPS, Floats

_RINGS, _FEWEST_RINGS = 52, 5
_NOISE_MODES = 8
"""A ring's last Legendre modes, in which a smooth function has nothing."""
_SWAMPED = 1e-4
"""Noise of this share of f ends the rings. Soon after it values stop being rough, and are 0."""
_GRADUAL = 2**8
"""Cancellation of order k multiplies the noise by 2^k from ring to ring. A narrow peak, by more."""
_FITTED, _EXPLAINED = 8, 64
"""A fit may miss its own values by the first multiple of the noise, and others by the second."""
_DEGREES = 11, 13
"""The fit has the first degree, and the fit that checks it has the second."""


class Bridge(NamedTuple):
    """``noise`` is that of the rings from ``radii`` inward. ``error`` is an L2 norm in x."""

    point: float
    radii: Floats
    noise: Floats
    polynomial: Legendre
    error: float

    def mend(self, x: Floats, values: Floats) -> None:
        """Replace those ``values`` that the polynomial explains, and all within the last ring."""
        near = np.abs(x - self.point) < self.radii[0]
        ring = np.searchsorted(-self.radii, -np.abs(x[near] - self.point)) - 1
        fitted, given = self.polynomial(x[near]), values[near]
        kept = np.abs(given - fitted) > _EXPLAINED * np.append(self.noise, np.inf)[ring]
        values[near] = np.where(kept, given, fitted)


def bridge(raw: Curve, point: float, domain: Domain) -> Bridge | None:
    """The bridge over ``point``, if ``raw`` is a smooth function there but for growing noise."""
    (a,), (b,) = domain.vertices
    rooms = np.array([room for room in (a - point, b - point) if room])
    radii = np.abs(rooms).min() * 2.0 ** -np.arange(1, _RINGS)
    x = point + np.multiply.outer(np.outer(radii, np.sign(rooms)), (1 + gauss(NODES)[0]) / 2)
    values = raw(x)
    rough = _roughness(values).max(axis=1)
    rough[1:] = np.maximum(rough[1:], rough[:-1])  # One ring's few modes can be small by chance.
    size = np.abs(values[: 2 * _FEWEST_RINGS]).max()
    # A rounded constant, like π in sin(x)/(x − π), leaves a pole that is smooth on every ring.
    with np.errstate(all="ignore"):
        shift = EPS / 2 * abs(point) / radii
        inner = values[shift > _SWAMPED]
        if inner.size and not np.ptp(inner) < _SWAMPED * size:
            rough = np.maximum(rough, shift * size)
    quiet = rough < _SWAMPED * size
    start = int(quiet.argmax())
    end = start + int(quiet[start:].argmin())
    if end == start or not np.isfinite(size):
        return None
    # Roughness that does not last all the way inward is a feature of the function, and no noise.
    noise = np.maximum(np.minimum.accumulate(rough[end::-1])[::-1], EPS * size)
    for first in range(start, end - _FEWEST_RINGS):
        if not (noise[first + 1 :] <= _GRADUAL * noise[first:-1]).all():
            continue
        own, scale = x[first:end].ravel(), np.repeat(noise[first:end], x[0].size)
        given = values[first:end].ravel()
        fit, check = (Legendre.fit(own, given, n, w=scale[0] / scale) for n in _DEGREES)
        if (np.abs(given - fit(own)) <= _FITTED * scale).all():
            # The two fits can agree by chance, so the noise is carried through the fit as well.
            table = legvander(mapdomain(own, fit.domain, fit.window), fit.degree())
            scatter = np.linalg.norm(np.linalg.pinv(table / scale[:, None]))
            error = max(np.linalg.norm((fit - check).coef), scatter) * np.sqrt(np.ptp(own))
            return Bridge(point, radii[first : end + 1], noise[first:end], fit, float(error))
    return None


def _roughness(values: Floats) -> Floats:
    """The root mean square of the noise in values (..., NODES) at Gauss nodes."""
    nodes, weights = gauss(NODES)
    modes = legvander(2 * nodes - 1, NODES - 1) * np.sqrt(2 * np.arange(NODES) + 1)
    with np.errstate(all="ignore"):
        last = (values * weights) @ modes[:, -_NOISE_MODES:]
        found = np.hypot.reduce(last, axis=-1) * np.sqrt(NODES / _NOISE_MODES)
    return np.where(np.isnan(found), np.inf, found)
