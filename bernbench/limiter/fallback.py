"""One cell through the general solver, for what the kernel cannot take or cannot verify."""

import math

import numpy as np

from bernbench.bases.arithmetic import Floats
from bernbench.limiter.tables import Tables


def limit_cell(
    t: Tables, shape: tuple[int, int, int], values: Floats, lower: float, upper: float
) -> tuple[Floats, bool]:
    """The limited cell, and whether the solver verified it.

    shape is (dimension, degree, elevation). As in the kernel, the cell is first shifted by the
    nearest feasible constant and scaled by a power of two.
    """
    from bernbench.backends.kkt.nearest import nearest  # SciPy's optimisers are slow to import.

    shift = min(max(float(t.mean @ values), lower), upper)
    exponent = math.frexp(max(np.abs(values).max(), abs(shift)))[1]
    with np.errstate(over="ignore", under="ignore"):
        centre, low, high = np.ldexp([shift, lower, upper], -exponent).tolist()
        x = np.ldexp(values, -exponent) - centre * t.one
    low, high = low - centre, high - centre
    mean = min(max(float(t.mean @ x), low), high) if t.preserve_mass else None
    found = nearest(x @ t.to_legendre, *shape, low, high, mean)
    if t.direct:
        x = found.elevated
    elif t.bernstein:
        # Going through Legendre coefficients would magnify their rounding by 2^degree.
        x = np.linalg.lstsq(t.to_elevated.T, found.elevated, rcond=0)[0]
    else:
        x = found.legendre @ t.from_legendre
    limited = np.ldexp(x + centre * t.one, exponent)
    if t.direct:
        limited[x == low], limited[x == high] = lower, upper
    return np.where(t.bounded, limited.clip(lower, upper), limited), found.verified
