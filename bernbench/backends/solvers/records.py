"""The plain data that goes into an adapter and comes out of it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

Options = dict[str, Any]
IN_SOLVER = "This was raised after the layer had handed the program to the solver."


@dataclass(frozen=True)
class Conic:
    """min ½xᵀPx + cᵀx + offset subject to Ax + s = b, s in the cones.

    Rows run zero, nonnegative, second-order, PSD, exponential, power. A PSD block is the lower
    triangle by columns with off-diagonals times √2. The rows (x, y, z) of an exponential cone have
    y·exp(x/y) ≤ z, and those of a power cone x^α · y^(1−α) ≥ |z|, with α listed in ``power``.
    P is full and symmetric, and has no entries in a linear program.
    """

    P: sparse.csc_matrix
    c: np.ndarray
    A: sparse.csc_matrix
    b: np.ndarray
    offset: float
    zero: int
    nonneg: int
    soc: tuple[int, ...]
    psd: tuple[int, ...]
    exp: int = 0
    power: tuple[float, ...] = ()

    @property
    def is_polyhedral(self) -> bool:
        """Whether every row is an equation or an inequality."""
        return self.b.size == self.zero + self.nonneg


@dataclass(frozen=True)
class Reply:
    """What a solver said. Duals satisfy Px + c + Aᵀy = 0.

    ``seconds`` cover its setup and its iterations, by its ``own_clock`` or else round the call.
    ``on_bounds`` has the multipliers of the lower and of the upper bounds, where the solver was
    given bounds. ``native`` is its own result, where a layer only passes that on. With
    ``by_layer`` the status is the layer's, and the solver never ran. With ``layer_refused`` the
    layer's usual call would not have returned ``x``.
    """

    status: str
    raw_status: str
    x: Any
    y: Any
    iterations: int | None
    seconds: float
    set_by_layer: Options = field(default_factory=dict)
    message: str = ""
    finished: float = field(default_factory=perf_counter)
    own_clock: bool = True
    on_bounds: Any = None
    native: Any = None
    by_layer: bool = False
    layer_refused: bool = False


class Adapter(NamedTuple):
    """``solve(data, options, verbose)`` answers a program; ``model(data)`` only builds it."""

    solve: partial[Reply]
    model: Callable[[Conic], Any]


def as_conic(program: Any) -> Conic:
    """A Program as the plain record that adapters take. The arrays are shared."""
    size, cones = program.c.size, program.cones
    P = sparse.csc_matrix((size, size)) if program.P is None else program.P
    sizes = (
        cones.zero,
        cones.nonneg,
        tuple(cones.soc),
        tuple(cones.psd),
        cones.exp,
        tuple(cones.power),
    )
    return Conic(P, program.c, program.A, program.b, program.offset, *sizes)


@contextmanager
def in_solver() -> Iterator[None]:
    """Marks an exception from the block as the solver's. Any other from a layer is the layer's."""
    try:
        yield
    except BaseException as error:
        error.add_note(IN_SOLVER)
        raise


def cone_rows(data: Conic) -> Iterator[tuple[str, int, slice]]:
    """Each cone after the linear rows as (kind, length or order, its rows).

    An exponential or a power cone has length 3. The power cones come in the order of ``power``.
    """
    start = data.zero + data.nonneg
    triples = ("exp", (3,) * data.exp), ("power", (3,) * len(data.power))
    for kind, sizes in (("soc", data.soc), ("psd", data.psd), *triples):
        for size in sizes:
            stop = start + (size * (size + 1) // 2 if kind == "psd" else size)
            yield kind, size, slice(start, stop)
            start = stop


def with_empty_row(data: Conic) -> Conic:
    """A polyhedral program with the last row 0 ≤ 1, for a solver or a layer that needs a row."""
    A = sparse.vstack([data.A, sparse.csc_matrix((1, data.c.size))], format="csc")
    return replace(data, A=A, b=np.append(data.b, 1.0), nonneg=data.nonneg + 1)


def lower_limits(data: Conic) -> np.ndarray:
    """The l of l ≤ Ax ≤ b, which states the zero and nonnegative cones."""
    return np.concatenate([data.b[: data.zero], np.full(data.nonneg, -np.inf)])
