"""How wrong an answer's x and y are, as shares of the Program's own sizes, and so with no units."""

from collections.abc import Iterator

import numpy as np

from bernbench.backends.solvers.records import cone_rows
from bernbench.backends.solvers.traits import largest
from bernbench.judging.residuals import Measured, outside, ratio, violated_normal
from bernbench.judging.sizes import (
    COMPUTED_ZERO,
    SMALL_ROW,
    sizes_at,
    suggested_by_data,
    without_noise,
)
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.program import Program, smat, svec, triangle

_ANSWERS_NOISE = 1e-6
"""An entry of a solver's x below this share of the largest may be 0 at the optimum."""
_ALIKE = 0.1
"""A small entry of x is no noise if it is at least this share of the optimum's."""
_LEAST_CUT = 1e-6
"""A cut's size is at least this share of its rows', so that their rounding convicts no answer."""
_MOST_CUTS = 20
"""A semidefinite cone is tested along the eigenvectors of this many of its least eigenvalues."""


def in_place_of_optimum(program: Program, x: Floats) -> Floats:
    """A solver's x as a source of sizes. No entry is beyond the data, so none can hide an error."""
    suggested = suggested_by_data(program)
    most = suggested.max() if suggested.size else np.inf
    return without_noise(program, np.clip(x, -most, most), _ANSWERS_NOISE)


def _magnitudes(program: Program, x: Floats, optimum: Floats) -> Floats:
    """|x|, with 0 for the entries that are noise. A small entry that the optimum shares is kept."""
    is_small = without_noise(program, x, _ANSWERS_NOISE) == 0
    is_shared = (optimum != 0) & (np.abs(x) >= _ALIKE * np.abs(optimum))
    return np.where(is_small & ~is_shared, 0.0, np.abs(without_noise(program, x)))


def within_answers_size(program: Program, x: Floats, optimum: Floats) -> Floats:
    """|optimum|, but no larger than the sizes at x. It may be one of many optima, and far out."""
    if not np.isfinite(x).all():
        return np.abs(optimum)
    sizes = sizes_at(program, _magnitudes(program, x, optimum))
    return np.minimum(np.abs(optimum), sizes.variables)


def violation(program: Program, found: Measured, optimum: Floats) -> float:
    """The most by which a row is broken, as a share of that row's size.

    The sizes come from the smaller of x and the optimum, entry by entry, since either may be one
    of many optima and needlessly large.

    A second-order or semidefinite cone is the set where vᵀ(b − Ax) ≥ 0 for every v in it. Each
    such cut is a row like any other, and is small where the cone's large entries play no part.
    """
    data, slack = found.data, found.stop.s
    if not np.isfinite(slack).all():
        return np.inf
    point = np.minimum(np.abs(optimum), _magnitudes(program, found.stop.x, optimum))
    sizes = sizes_at(program, point)
    linear = slice(0, data.zero + data.nonneg)
    shares = [largest(ratio(found.errors.rows[linear], sizes.rows[linear]))]
    by_rows = data.A.tocsr()
    for kind, order, rows in cone_rows(data):
        for cut in _broken_cuts(kind, order, slack[rows], sizes.rows[rows]):
            side, entries = abs(cut @ data.b[rows]), np.abs(cut @ by_rows[rows])
            size, whole = side + entries @ sizes.variables, np.abs(cut) @ sizes.rows[rows]
            if side > COMPUTED_ZERO * whole:
                size = min(size, SMALL_ROW * (side + entries @ point))
            shares.append(float(-(cut @ slack[rows]) / max(size, _LEAST_CUT * whole)))
    return max(shares)


def _broken_cuts(kind: str, order: int, slack: Floats, sizes: Floats) -> Iterator[Floats]:
    if kind == "soc":
        yield violated_normal(kind, order, slack)
        return
    # In units of the diagonal's sizes, or a large entry would leave a small eigenvalue no digits.
    row, column, _ = triangle(order)
    units = np.sqrt(sizes[row == column])
    values, vectors = np.linalg.eigh(smat(slack, order) / units / units[:, None])
    for vector in vectors.T[values < 0][:_MOST_CUTS]:
        yield svec(np.outer(vector / units, vector / units))


def dual_faults(program: Program, found: Measured) -> dict[str, float]:
    """For each condition on y, what its residual is worth as a share of the objective's terms."""
    at, data = found.stop, found.data
    with np.errstate(all="ignore"):
        sizes = sizes_at(program, without_noise(program, at.x, _ANSWERS_NOISE))
        terms = (abs(data.P) @ sizes.variables + np.abs(data.c)) * sizes.variables
        if not terms.any():  # With no objective, the duals have no size to be wrong by.
            return {}
        shares = {
            "Px + c + Aᵀy = 0": largest((at.px + at.c + at.aty) * sizes.variables) / terms.max(),
            "their signs": largest(outside(data, at.y) * sizes.rows) / terms.max(),
            "a closed gap": abs(at.gap_terms.sum()) / terms.sum(),
        }
    return {name: float(np.nan_to_num(share, nan=np.inf)) for name, share in shares.items()}
