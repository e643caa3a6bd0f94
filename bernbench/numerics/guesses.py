"""Nonnegative least squares in float64, as a guess that extended precision then checks."""

import numpy as np
from scipy.optimize import nnls

from bernbench.numerics.arithmetic import Floats

_PIVOTS = 100
"""The most pivots for each unknown. SciPy's default of 3 is too few on degenerate problems."""


def guess_nonnegative(system: Floats, wanted: Floats) -> Floats | None:
    """The x ≥ 0 with the least ‖system · x − wanted‖, or None if float64 does not find it."""
    try:
        return nnls(system, wanted, maxiter=_PIVOTS * system.shape[1])[0]
    except (RuntimeError, ValueError):
        return None


def guess_multipliers(rows: Floats, needed: Floats) -> Floats | None:
    """The μ ≥ 0 for which μ · rows is the shortest d with rows · d ≥ needed, or None.

    This is Lawson and Hanson's least-distance method: μ is x/‖residual‖², for the x ≥ 0 that
    brings [neededᵀ; rowsᵀ]x nearest the first unit vector.
    """
    if not (unit := needed.max()) > 0:
        return np.zeros(len(rows))
    with np.errstate(all="ignore"):
        system = np.vstack([needed / unit, rows.T])
        lengths = np.hypot.reduce(system, initial=0.0)
        lengths[lengths == 0] = 1.0
        wanted = np.eye(1, len(system))[0]
        if (x := guess_nonnegative(system / lengths, wanted)) is None:
            return None
        residual = system @ (x / lengths) - wanted
        multipliers = x / lengths * (unit / (residual @ residual))
    return multipliers if np.isfinite(multipliers).all() else None
