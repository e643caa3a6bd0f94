"""One cell through the general solver, for what the kernel cannot take or cannot verify."""

import math
from dataclasses import replace

import numpy as np

from bernbench.bases.space import Space
from bernbench.limiter.kernel import mean_margin
from bernbench.limiter.tables import Tables
from bernbench.numerics.arithmetic import EPS, Floats

# For a cell of size 1: how far the bounds are widened, so that rounding cannot leave rows that
# meet in one point without a solution, and the error in L2 that still counts as verified.
_WIDENING, _VERIFIED = 8 * EPS, 1e-11


def limit_cell(
    t: Tables,
    space: Space,
    elevation: int,
    values: Floats,
    weights: Floats,
    lower: float,
    upper: float,
) -> tuple[Floats, bool]:
    """The limited cell, and whether the solver verified it. ``weights @ values`` is its mean.

    As in the kernel, the cell is first shifted by the nearest feasible constant and scaled by a
    power of two.
    """
    from bernbench.backends.kkt.active_set.nearest import (
        nearest,  # SciPy's optimisers are slow to import.
    )

    shift = min(max(float(weights @ values), lower), upper)
    exponent = math.frexp(max(np.abs(values * t.units).max(), abs(shift)))[1]
    with np.errstate(over="ignore", under="ignore"):
        centre, low, high = np.ldexp([shift, lower, upper], -exponent).tolist()
        x = np.ldexp(values, -exponent) - centre * t.one
    low, high = low - centre, high - centre
    margin = mean_margin(t.overshoot, low, high)
    mean = min(max(float(weights @ x), low - margin), high + margin) if t.preserve_mass else None
    if t.everywhere and space.factors == 1 and not t.curved:
        found = nearest(x @ t.to_legendre, space.raised(elevation), low, high, mean)
        w, y, verified = found.legendre, found.elevated, found.distance <= _VERIFIED
    else:
        if mean is not None:
            x += (mean - weights @ x) * t.one
        w, y, verified = _project(t, x @ t.to_legendre, t.from_legendre @ weights, low, high)
    if t.direct:
        x = y
    elif t.convex and t.everywhere:
        # Going through Legendre coefficients would magnify their rounding by 2^degree.
        x = np.linalg.lstsq(t.to_checked.T, y, rcond=0)[0]
    else:
        x = w @ t.from_legendre
    limited = np.ldexp(x + centre * t.one, exponent)
    if t.direct:
        limited[x == low], limited[x == high] = lower, upper
    return np.where(t.bounded, limited.clip(lower, upper), limited), verified


def _project(
    t: Tables, z: Floats, g: Floats, low: float, high: float
) -> tuple[Floats, Floats, bool]:
    """w and y = Uw for min ‖w − z‖ with low ≤ y ≤ high, and with gᵀw = gᵀz if the mass is kept.

    Write w = mean·1 + Bv, where B is an orthonormal basis of the polynomials of mean zero. With
    UB = QSVᵀ the unknown SVᵀv has orthonormal rows Q and the diagonal metric 1/S. What U does not
    see of z stays as it is.
    """
    from bernbench.backends.kkt.active_set import goldfarb_idnani as general
    from bernbench.backends.kkt.elimination import Elimination

    mean, basis = 0.0, np.eye(len(z))
    if t.preserve_mass:
        mean = float(g @ z)
        basis = Elimination(None, z, g[None], np.array([mean]), 1.0).step(np.eye(len(z) - 1))
    constant = mean * t.one @ t.to_legendre
    rows = t.u.T @ basis
    if t.everywhere and not t.curved:  # The columns of U are orthogonal.
        s = np.linalg.norm(rows, axis=0)
        q, condition = rows / s, 1.0
    else:
        q, s, vt = np.linalg.svd(rows, full_matrices=False)
        seen = s > EPS * np.linalg.norm(t.u) * (1 if t.everywhere else len(z))
        q, s, basis = q[:, seen], s[seen], basis @ vt[seen].T
        condition = np.linalg.norm(t.u) / s.min(initial=math.inf) if t.everywhere else 1.0
    v = (z - constant) @ basis
    size = max(float(np.linalg.norm(z)) * t.u[0, 0], np.finfo(float).tiny)
    bounds = (low - mean) / size - _WIDENING, (high - mean) / size + _WIDENING
    problem = general.BoundedLeastSquares((q, np.zeros_like(q)), 1 / s, v / size, *bounds, 0.0)
    point = general.minimise(problem, np.zeros(0, dtype=np.intp), np.zeros(0), math.inf)[0]
    y = (mean + size * point.values).clip(low, high)
    # A violation under the widening is no larger a change of the bounds than that itself.
    point = replace(point, slack=point.slack + _WIDENING)
    error = general.distance_bound(problem, point) + EPS * condition
    return z + basis @ (size * point.w / s - v), y, error <= _VERIFIED
