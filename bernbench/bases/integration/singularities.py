"""Points at which a function grows without bound: how fast, and its integrals right beside them.

At a distance h from such a point the function is modelled as

    g(h) = g(H) + B·((h/H)^−α − 1)/α,

which is a power law, and for α = 0 a logarithm. Its differences over distances h, rh, r²h are in
the ratio r^α. Its square is integrable for α < ½.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from bernbench.bases.integration.quadrature import NARROWEST_PANEL
from bernbench.numerics.arithmetic import EPS, Floats, power_of_two

_RATIO = 16.0
LADDER = 64 * _RATIO ** np.arange(4)
"""Distances at which growth is tested, in roundings of a point: its own place is unsure by some."""
# A difference within _NOISE·|f| may be rounding. Two estimates of α within _STEADY show a power
# law, where an oscillation or a peak of finite height would not. A logarithm's α is 0 to within
# _LOGARITHM, when its place is known to a few roundings.
_NOISE, _STEADY, _LOGARITHM = 2**10 * EPS, 0.1, 0.01
CRITICAL = 0.4995
"""The α from which the square counts as not integrable: ½, less the error of an estimate."""
_RUNGS = 10
"""Distances that a tail is fitted at: from an ulp, where a power law is purest, to 2³⁶ ulps."""
_DEPTH = 2.0**-300
"""How near 0 a tail starts, as a share of the interval. Its cube is still a float64."""
_SAFETY = 8
"""Fits at successive distances drift, and their sum can be some times the first step."""


def _exponents(values: Floats) -> Floats:
    """α from each three successive distances along the last axis; NaN where there is none."""
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        steps = np.where(np.abs(steps) > _NOISE * np.abs(values[..., 1:]), steps, np.nan)
        return np.log(steps[..., :-1] / steps[..., 1:]) / np.log(_RATIO)


def growth(values: Floats) -> Floats:
    """α from values (..., 4) at the distances of ``LADDER``; NaN where the function is bounded."""
    near, far = np.moveaxis(_exponents(values), -1, 0)
    return np.where((np.abs(near - far) < _STEADY) & (far > -_LOGARITHM), far, np.nan)


class Tail(NamedTuple):
    """The stretch from a singular ``point`` to ``point + reach``, too short to hold Gauss nodes.

    Two ``values``, weighted by ``shares`` of the stretch, have the mean and the mean square of the
    model. ``mean_error`` and ``rms_error`` say how far those two are in doubt, the second as the
    root of the doubt in the mean square.
    """

    point: float
    reach: float
    exponent: float
    values: tuple[float, float] = (0.0, 0.0)
    shares: tuple[float, float] = (0.5, 0.5)
    mean_error: float = 0.0
    rms_error: float = 0.0

    @property
    def centroid(self) -> float:
        """Of h^−α on the stretch, as an offset from the point."""
        return self.reach * (1 - self.exponent) / (2 - self.exponent)


def fit_tail(
    function: Callable[[Floats], Floats], point: float, room: float, grain: float, is_end: bool
) -> Tail:
    """The tail on the side of ``point`` that the signed distance ``room`` leaves free.

    ``function`` may return infinity or NaN. Beside 0, where floats are dense, the tail is made so
    short that the model hardly matters, if the function can be evaluated there. So it is at an end
    that stops just short of a singularity, as (1e-16, 1) does for 1/x.
    """
    coarse = float(np.spacing(max(abs(point), grain / EPS * 2.0**-12))) if point else grain
    fine = max(abs(room) * _DEPTH, float(np.spacing(abs(point))))
    dense = point == 0 or (is_end and np.isfinite(function(np.array([point]))).all())
    for ulp in (fine, coarse) if dense else (coarse,):
        distances = power_of_two(ulp) * _RATIO ** np.arange(_RUNGS)
        reach = np.copysign(NARROWEST_PANEL * distances[0], room)
        distances = distances[distances < abs(room)]
        values = function(point + np.append(np.copysign(distances, room), reach))
        if np.isfinite(values).all():
            break
    return _best_model(point, float(reach), distances, values[:-1], float(values[-1]))


def _best_model(point: float, reach: float, h: Floats, values: Floats, at_reach: float) -> Tail:
    """Fit g to each three successive distances, and take the fit that the next one bears out.

    With d = B/(1 − α), g has the mean g(H) + d and the variance d²/(1 − 2α) on (0, H).
    """
    unit = power_of_two(abs(at_reach))
    alpha, values, start = _exponents(values), values / unit, at_reach / unit
    with np.errstate(all="ignore"):
        levels = np.log(abs(reach) / h)
        growths = [part * exprel(alpha * part) for part in (levels[:-2], levels[1:-1])]
        slope = (values[:-2] - values[1:-1]) / (growths[0] - growths[1])
        edge = values[:-2] - slope * growths[0]
        excess = slope / (1 - alpha)
        mean = edge + excess
        square = mean**2 + excess**2 / (1 - 2 * alpha)
    drift = np.abs(np.diff(alpha))
    if np.isnan(drift).all():  # Constant to rounding, as on the bounded side of a one-sided pole.
        doubt = float(np.ptp(values[:4])) * unit
        return Tail(point, reach, 0.0, (at_reach, at_reach), (0.5, 0.5), doubt, doubt)
    k = int(np.nanargmin(drift))
    a = float(alpha[k])
    if a >= CRITICAL:
        return Tail(point, reach, a)
    far = (1 - 2 * a) / (2 - 2 * a)
    misfit = abs(edge[k] - start)
    mean_error = _SAFETY * (abs(mean[k + 1] - mean[k]) + misfit)
    square_error = _SAFETY * (abs(square[k + 1] - square[k]) + 2 * misfit * abs(start))
    pair = edge[k] * unit, (edge[k] + excess[k] / far) * unit
    return Tail(point, reach, a, pair, (1 - far, far), mean_error * unit, square_error**0.5 * unit)
