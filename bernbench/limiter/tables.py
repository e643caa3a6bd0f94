"""What the kernel reads, and the scratch space that it writes.

Kernel code sees only these tuples of arrays. Their types never vary, so it compiles once for all
dimensions and degrees. n counts a cell's stored numbers and N its elevated Bernstein coefficients.
"""

from math import comb, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bernbench.bases import matrices
from bernbench.bases.arithmetic import Floats, frozen
from bernbench.limiter import lookup
from bernbench.limiter.states import Indices
from bernbench.limiter.storage import Storage

MAX_INTERVAL_CONDITION, MAX_SIMPLEX_CONDITION = 1e7, 2e5
"""Of the mass matrix. Up to here the kernel's Bernstein coefficients are right to 1e-10.

On a simplex, a large active set can leave a large block free, and the error then nears ε·condition.
"""
MAX_ROWS = 2000
"""Elevated coefficients. W has the square of this many entries."""

# An answer needs no refinement if its residual δ is under the first, and √condition·δ, which is
# about how far δ can move a coefficient of the optimum, is under the second.
_RESIDUAL, _COEFFICIENT_ERROR = 2e-13, 4e-12
# Doubles on each side of a thread's scratch space, so that threads share no cache line.
_PADDING = 16


class Tables(NamedTuple):
    """Storage's fields and the solver's. Maps are transposed, so a product sums whole rows."""

    to_legendre: Floats  # (n, n)
    from_legendre: Floats  # (n, n)
    to_elevated: Floats  # (n, N)
    one: Floats  # (n,)
    mean: Floats  # (n,)
    bounded: NDArray[np.bool_]  # (n,)
    u: Floats  # (n, N): Legendre coefficients to elevated ones
    u_largest: Floats  # (n,): the largest entry of each of its rows
    normals: Floats  # (N, n): the rows of U, less the constant mode where the mass is fixed
    gram: Floats  # (N, N): normals · normalsᵀ, which is 2W, less d! where the mass is fixed
    lengths: Floats  # (N,): of the normals
    lookup_starts: Indices  # the two arrays of lookup.tabulate, empty where it does not apply
    lookup_rows: Floats
    longest: float
    rank: int  # of gram
    quick_tolerance: float  # the residual, for a cell of size 1, that needs no refinement
    preserve_mass: bool
    bernstein: bool
    direct: bool  # Bernstein without elevation: the stored numbers are the bounded ones
    in_range: bool  # the active-set method may be used


class Scratch(NamedTuple):
    """One thread's working arrays. A slot is a position in the active set."""

    x: Floats  # (n,): the stored numbers, shifted and scaled
    z: Floats  # (n,): their Legendre coefficients
    w: Floats  # (n,): those of the iterate
    start: Floats  # (N,): the cell's elevated coefficients
    y: Floats  # (N,): those of the iterate
    pending: Floats  # (N,): changes to the multipliers that w has not taken up yet
    rows: Indices  # by slot: which coefficient is held
    sides: Floats  # by slot: 1 at the lower bound, −1 at the upper
    mu: Floats  # by slot: the multiplier, which has the sign of its side
    r: Floats  # by slot: a right-hand side, then its solution
    inverse_pivots: Floats  # by slot
    columns: Floats  # (slots, N): the factorisation


def build_tables(
    storage: Storage, dimension: int, degree: int, elevation: int, preserve_mass: bool
) -> Tables:
    """Everything that is the same for all cells."""
    u = matrices.u_matrix(dimension, degree, elevation)
    condition = comb(2 * degree + dimension, degree)  # Of the mass matrix: λ₀/λ_m = C(2m + d, m).
    direct = storage.bernstein and not elevation
    most = MAX_INTERVAL_CONDITION if dimension == 1 else MAX_SIMPLEX_CONDITION
    in_range = condition <= most and len(u) <= MAX_ROWS
    normals = u.copy() if in_range else np.zeros((0, u.shape[1]))
    if preserve_mass:
        normals[:, 0] = 0
    gram = normals @ normals.T
    lengths = np.sqrt(gram.diagonal())
    starts, rows = np.zeros(0, dtype=np.intp), np.zeros((0, lookup.WIDTH))
    if direct and len(u) <= lookup.WIDTH and condition <= lookup.MAX_CONDITION:
        starts, rows = lookup.tabulate(gram, preserve_mass)

    def fixed(array: np.ndarray) -> np.ndarray:
        return frozen(np.array(array, order="C"))

    return Tables(
        to_legendre=fixed(storage.to_legendre.T),
        from_legendre=fixed(storage.from_legendre.T),
        to_elevated=fixed(storage.to_elevated.T),
        one=fixed(storage.one),
        mean=fixed(storage.mean),
        bounded=fixed(storage.bounded),
        u=fixed(u.T),
        u_largest=fixed(np.abs(u).max(axis=0)),
        normals=fixed(normals),
        gram=fixed(gram),
        lengths=fixed(lengths),
        lookup_starts=fixed(starts),
        lookup_rows=fixed(rows),
        longest=float(lengths.max(initial=0.0)),
        rank=u.shape[1] - preserve_mass,
        quick_tolerance=min(_RESIDUAL, _COEFFICIENT_ERROR / sqrt(condition)) if in_range else 0.0,
        preserve_mass=preserve_mass,
        bernstein=storage.bernstein,
        direct=direct,
        in_range=in_range,
    )


def new_scratch(tables: Tables) -> Scratch:
    """Working arrays for one thread, whatever the number of cells."""
    size, count = tables.u.shape
    slots = size + 1 if tables.in_range else 0
    width = max(count, slots)
    floats = np.zeros((10 + slots) * width + 2 * _PADDING)[_PADDING:]
    x, z, w, start, y, pending, sides, mu, r, pivots = floats[: 10 * width].reshape(10, width)
    return Scratch(
        *(x[:size], z[:size], w[:size], start[:count], y[:count], pending[:count]),
        np.zeros(slots + 2 * _PADDING, dtype=np.intp)[_PADDING:-_PADDING],
        *(sides, mu, r, pivots),
        floats[10 * width :][: slots * count].reshape(slots, count),
    )
