"""``kkt:enumerate``: the paper's Algorithms 1 to 3, which try every set J of active constraints.

For each J, solve Σ_{j∈J} (W_ij − d!δ/2) μ_j = −(Ep)_i for i ∈ J, where δ is 1 under mass
preservation, and accept it if μ ≥ 0 and y = (W − d!δ/2) μ + Ep ≥ 0. An upper bound adds the same
rows with their signs reversed. W and Ep grow like 4^degree and 2^degree, and are used as they are.
"""

from collections.abc import Iterator
from itertools import combinations, islice
from math import factorial
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

from bernbench.backends.contract import Settings, Status
from bernbench.backends.kkt.solution import Certificate, Solution, mass_multiplier
from bernbench.backends.kkt.standard import Standard
from bernbench.bases import matrices
from bernbench.bases.space import Space
from bernbench.caches import cached
from bernbench.formulations.description import Description
from bernbench.formulations.scope import PAPER
from bernbench.numerics.arithmetic import SUM_ROUNDING, Floats, frozen

SCOPES = (PAPER,)
# How far a coefficient may pass its bound, relative to the problem's size: some 500 roundings.
DEFAULT_TOLERANCE = 1e-13
DEFAULT_TIME_LIMIT = 60.0
# Subsets are solved in batches of about 1 MB of matrices, with the clock read between them.
_BATCH_ENTRIES = 1 << 17


def prepare(asked: Description) -> tuple[Floats, Floats, Floats]:
    """U, W, and the map U^{m,m} Λⁿ Uᵀ from elevated coefficients back to degree m."""
    space = asked.space
    return space.u_matrix(), matrices.w_matrix(*space.factor, space.elevation), _reduction(space)


@cached(64)
def _reduction(space: Space) -> Floats:
    return frozen(space.raised(0).u_matrix() * space.eigenvalues() @ space.u_matrix().T)


def solve(asked: Description, settings: Settings) -> Solution:
    """Try subsets from the smallest up. ``iterations`` is the number tried."""
    tolerance = settings.tolerance or DEFAULT_TOLERANCE
    time_limit = settings.time_limit or DEFAULT_TIME_LIMIT
    deadline = perf_counter() + time_limit
    standard, space = Standard(asked), asked.space
    u, w, reduction = prepare(asked)
    if asked.equalities:
        w = w - factorial(space.dimension) / 2
    projected = u @ standard.z
    sides = [(limit.sign, limit.bound) for limit in standard.limits]
    signs, bounds = np.repeat(np.reshape(sides, (-1, 2)), len(u), axis=0).T
    rows = np.arange(len(signs)) % len(u)
    slack = signs * (projected[rows] - bounds)
    coupling = np.outer(signs, signs) * w[np.ix_(rows, rows)]
    allowed = tolerance * standard.size / standard.unit * space.constant_mode

    tried = 0
    for subsets in _batches(len(rows), space.size - len(asked.equalities)):
        found = _first_accepted(subsets, coupling, slack, allowed)
        tried += len(subsets) if found is None else found[0] + 1
        if found is not None:
            subset = subsets[found[0]]
            active, mu = rows[subset], signs[subset] * found[1]
            y = w[:, active] @ mu + projected
            y = standard.centre + standard.unit * (reduction @ y if space.elevation else y)
            multipliers = standard.unit * mu / 2
            nu = mass_multiplier(asked, multipliers)
            return Solution(
                Status.OPTIMAL,
                asked.polynomial(y, "bernstein"),
                Certificate(multipliers, active, mass_multiplier=nu, orders=0 * active),
                tried,
                tolerance,
                time_limit,
                f"Tried {tried:,} subsets.",
            )
        if perf_counter() > deadline:
            message = f"Tried {tried:,} subsets in {time_limit:g} s, up to size {subsets.shape[1]}."
            return Solution(Status.TIME_LIMIT, None, None, tried, tolerance, time_limit, message)
    message = (
        f"Tried all {tried:,} subsets, and rounding errors kept each from passing the optimality "
        "test. Use kkt:active-set."
    )
    return Solution(Status.FAILED, None, None, tried, tolerance, time_limit, message)


def _batches(count: int, rank: int) -> Iterator[NDArray[np.intp]]:
    """All subsets that can be independent, by size and then in lexicographic order."""
    for size in range(min(count, rank) + 1):
        subsets = combinations(range(count), size)
        while batch := list(islice(subsets, 1 + _BATCH_ENTRIES // (1 + size * count))):
            yield np.array(batch, dtype=np.intp)


def _first_accepted(
    subsets: NDArray[np.intp], coupling: Floats, slack: Floats, allowed: float
) -> tuple[int, Floats] | None:
    """The position and multipliers of the first subset that meets the KKT conditions."""
    size = subsets.shape[1]
    if size == 0:
        return (0, np.zeros(0)) if (slack >= -allowed).all() else None
    systems = coupling[subsets[:, :, None], subsets[:, None, :]]
    regular = np.flatnonzero(np.linalg.matrix_rank(systems, hermitian=True) == size)
    mu = np.linalg.solve(systems[regular], -slack[subsets[regular]][..., None])[..., 0]
    for k in np.flatnonzero((mu >= 0).all(axis=1)):
        columns = coupling[:, subsets[regular[k]]]
        # The forward error of y = Wμ + Ep: a few roundings of each term's magnitude.
        rounding = SUM_ROUNDING * (np.abs(columns) @ mu[k] + np.abs(slack))
        if (columns @ mu[k] + slack >= -allowed - rounding).all():
            return int(regular[k]), mu[k]
    return None
