"""What the kernel reads, and the scratch space that it writes.

Kernel code sees only these tuples of arrays. Their types never vary, so it compiles once for all
dimensions and degrees. n counts a cell's stored numbers and N those that the bounds apply to.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bernbench.bases.space import Space
from bernbench.limiter import lookup
from bernbench.limiter.constraints import Constraints
from bernbench.limiter.states import Indices
from bernbench.limiter.storage import Storage
from bernbench.numerics.arithmetic import EPS, Floats, frozen

MAX_INTERVAL_CONDITION, MAX_CONDITION = 1e7, 2.2e5
"""While the mass matrix's condition number is below these, the kernel is right to 1e-10.

In more dimensions a large active set can leave a large block free, and the error nears ε·condition.
"""
MAX_ROWS = 2000
"""Elevated coefficients or check points. G has the square of this many entries."""

# An answer needs no refinement if its residual δ is under the first, and √condition·δ, which is
# about how far δ can move a coefficient of the optimum, is under the second.
_RESIDUAL, _COEFFICIENT_ERROR = 2e-13, 4e-12
# Values at points that are not stored cannot be clipped, so their residual must be rounding.
_UNCLIPPED_RESIDUAL = 16 * EPS
# Doubles on each side of a thread's scratch space, so that threads share no cache line.
_PADDING = 16


class Tables(NamedTuple):
    """The fields of Storage, of Constraints and of the solver.

    Maps are transposed, so a product sums whole rows.
    """

    to_legendre: Floats  # (n, n)
    from_legendre: Floats  # (n, n)
    to_checked: Floats  # (n, N)
    one: Floats  # (n,)
    mean: Floats  # (n,)
    units: Floats  # (n,)
    bounded: NDArray[np.bool_]  # (n,)
    u: Floats  # (n, N): Legendre coefficients to the checked numbers
    u_largest: Floats  # (n,): the largest entry of each of its rows
    normals: Floats  # (N, n): the rows of U, less the constant mode where that is the mass
    stored_normals: Floats  # (N, n): the same polynomials in the stored basis
    gram: Floats  # (N, N): normals · normalsᵀ
    lengths: Floats  # (N,): of the normals, or of what they were subtracted from
    lookup_starts: Indices  # the two arrays of lookup.tabulate, empty where it does not apply
    lookup_rows: Floats
    longest: float
    reach: float  # the most that a checked number's terms add up to, for a cell of size 1
    mean_terms: int  # how many leading stored numbers the mean depends on
    rank: int  # of gram, at most
    quick_tolerance: float  # the residual, for a cell of size 1, that needs no refinement, or 0
    preserve_mass: bool
    curved: bool  # each cell has its own mean weights
    convex: bool
    direct: bool
    everywhere: bool
    overshoot: float
    in_range: bool  # the active-set method may be used


class Scratch(NamedTuple):
    """One thread's working arrays. A slot is a position in the active set."""

    x: Floats  # (n,): the stored numbers, shifted and scaled
    z: Floats  # (n,): their Legendre coefficients
    w: Floats  # (n,): those of the iterate
    mean: Floats  # (n,): the weights that give the cell's mean
    g: Floats  # (n,): on a curved cell, the unit normal of the mass constraint
    h: Floats  # (N,): and Ug
    start: Floats  # (N,): the cell's checked numbers
    y: Floats  # (N,): those of the iterate
    pending: Floats  # (N,): changes to the multipliers that w has not taken up yet
    rows: Indices  # by slot: which row is held
    sides: Floats  # by slot: 1 at the lower bound, −1 at the upper
    mu: Floats  # by slot: the multiplier, which has the sign of its side
    r: Floats  # by slot: a right-hand side, then its solution
    inverse_pivots: Floats  # by slot
    columns: Floats  # (slots, N): the factorisation


def build_tables(
    space: Space, storage: Storage, rows: Constraints, preserve_mass: bool, curved: bool
) -> Tables:
    """Everything that is the same for all cells."""
    u, condition = rows.u, rows.condition
    most = MAX_INTERVAL_CONDITION if space.dimension == 1 else MAX_CONDITION
    in_range = condition <= most and len(u) <= MAX_ROWS
    whole = u if in_range else u[:0]
    normals = whole.copy()
    if preserve_mass and not curved:
        normals[:, 0] = 0
    gram = normals @ normals.T
    # A point's normal can vanish, and its rounding is then that of the whole row.
    lengths = np.sqrt(gram.diagonal()) if rows.everywhere else np.linalg.norm(whole, axis=1)
    quick = 0.0
    if in_range and rows.direct:
        quick = min(_RESIDUAL, _COEFFICIENT_ERROR / sqrt(condition))
    elif not (rows.everywhere or curved):
        quick = _UNCLIPPED_RESIDUAL
    small = in_range and len(u) <= lookup.WIDTH and condition <= lookup.MAX_CONDITION
    starts, responses = np.zeros(0, dtype=np.intp), np.zeros((0, lookup.WIDTH))
    if rows.direct and rows.everywhere and small and not curved:
        starts, responses = lookup.tabulate(gram, preserve_mass)

    def fixed(array: np.ndarray) -> np.ndarray:
        return frozen(np.array(array, order="C"))

    return Tables(
        to_legendre=fixed(storage.to_legendre.T),
        from_legendre=fixed(storage.from_legendre.T),
        to_checked=fixed(rows.to_checked.T),
        one=fixed(storage.one),
        mean=fixed(storage.mean),
        units=fixed(storage.units),
        bounded=fixed(rows.bounded),
        u=fixed(u.T),
        u_largest=fixed(np.abs(u).max(axis=0)),
        normals=fixed(normals),
        stored_normals=fixed(normals @ storage.from_legendre.T),
        gram=fixed(gram),
        lengths=fixed(lengths),
        lookup_starts=fixed(starts),
        lookup_rows=fixed(responses),
        longest=float(lengths.max(initial=0.0)),
        reach=float((np.abs(rows.to_checked) / storage.units).sum(axis=1).max()),
        mean_terms=u.shape[1] if curved else len(np.trim_zeros(storage.mean, "b")),
        rank=u.shape[1] - preserve_mass,
        quick_tolerance=quick,
        preserve_mass=preserve_mass,
        curved=curved,
        convex=rows.convex,
        direct=rows.direct,
        everywhere=rows.everywhere,
        overshoot=0.0 if curved else rows.overshoot,
        in_range=in_range,
    )


def new_scratch(tables: Tables) -> Scratch:
    """Working arrays for one thread, whatever the number of cells."""
    size, count = tables.u.shape
    slots = size + 1 if tables.in_range else 0
    width, vectors = max(count, size + 1), len(Scratch._fields) - 2
    floats = np.zeros((vectors + slots) * width + 2 * _PADDING)[_PADDING:]
    parts = floats[: vectors * width].reshape(vectors, width)
    x, z, w, mean, g = parts[:5, :size]
    h, start, y, pending = parts[5:9, :count]
    sides, mu, r, pivots = parts[9:]
    mean[:] = tables.mean
    rows = np.zeros(slots + 2 * _PADDING, dtype=np.intp)[_PADDING:-_PADDING]
    columns = floats[vectors * width :][: slots * count].reshape(slots, count)
    return Scratch(x, z, w, mean, g, h, start, y, pending, rows, sides, mu, r, pivots, columns)
