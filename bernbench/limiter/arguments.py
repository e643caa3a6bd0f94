"""Checks of the arrays that a limiter is given."""

import math
from typing import Any

import numpy as np

from bernbench.errors import InvalidProblem
from bernbench.inputs import bound
from bernbench.numerics.arithmetic import Array

_NAMED_CELLS = 8


def real_array(what: str, value: Any) -> Array:
    """``value`` as an array of integers or floats, not copied if it is one."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InvalidProblem(f"{what} has masked entries. Fill them, or leave those cells out.")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InvalidProblem(f"{what} must be a rectangular array of real numbers.") from error
    if array.dtype.kind not in "iuf":
        found = repr(value) if array.ndim == 0 else f"dtype {array.dtype}"
        raise InvalidProblem(f"{what} must hold real numbers, not {found}.")
    return array


def read_bound(what: str, value: Any) -> Array:
    """``lower`` or ``upper`` as an array, with None as an infinity."""
    absent = -math.inf if what == "lower" else math.inf
    given = real_array(what, absent if value is None else value)
    return given if given.ndim or bound(what, given.item()) is not None else np.array(absent)


def check_order(lower: Array, upper: Array) -> None:
    """Refuse shared bounds that are the wrong way round. Per-cell ones are checked by cell."""
    if lower.ndim == upper.ndim == 0 and lower > upper:
        raise InvalidProblem(
            f"lower ({lower}) is above upper ({upper}). Swap them, or pass lower=None for none."
        )


def bound_by_cell(what: str, given: Array, cells: tuple[int, ...]) -> Array:
    """A vector of one number for all cells, or of one for each."""
    if given.size == 1 or given.shape in (cells, (*cells, 1)):
        return given.reshape(-1)
    raise InvalidProblem(
        f"{what} has shape {given.shape}, but the cells have shape {cells}. "
        "Give one number, or one for each cell."
    )


def read_weights(value: Any, one: Array) -> Array:
    """``mean_weights`` as an array (..., n) that gives each cell a volume."""
    weights = real_array("mean_weights", value)
    if weights.shape[-1:] != one.shape:
        raise InvalidProblem(
            f"mean_weights has shape {weights.shape}, but a cell has {len(one)} numbers. Give the "
            f"integral of each basis function over each cell: shape (cells, {len(one)})."
        )
    with np.errstate(all="ignore"):
        volumes = np.einsum("...j,j", weights, one)
    faulty = np.flatnonzero(~((volumes > 0) & (volumes < math.inf)))
    if len(faulty):
        error = InvalidProblem(
            f"mean_weights gives no positive, finite volume to {name_cells(faulty, volumes.shape)}"
            ". Give the integral of each basis function over the cell, with |det J| in it."
        )
        error.cells = faulty  # type: ignore[attr-defined]
        raise error
    return weights


def weights_by_cell(weights: Array, shape: tuple[int, ...]) -> Array:
    """A matrix of one row for all cells, or of one for each."""
    if weights.size == shape[-1] or weights.shape == shape:
        return weights.reshape(-1, shape[-1])
    raise InvalidProblem(
        f"mean_weights has shape {weights.shape}, but coefficients has shape {shape}. "
        "Give one row, or one for each cell."
    )


def check_out(out: Any, shape: tuple[int, ...]) -> None:
    """Refuse an ``out`` that cannot hold the result exactly."""
    if not isinstance(out, np.ndarray):
        raise InvalidProblem(f"out must be a NumPy array, not a {type(out).__name__}.")
    if out.shape != shape:
        raise InvalidProblem(f"out has shape {out.shape}, but the result has shape {shape}.")
    if out.dtype != np.float64:
        raise InvalidProblem(
            f"out has dtype {out.dtype}, which would round the result past its bounds and mass. "
            "Give a float64 array, or leave out= out and convert the result."
        )
    if not out.flags.writeable:
        raise InvalidProblem("out is read-only. Give a writable array, or leave out= out.")
    if out.size and any(n > 1 and not step for n, step in zip(shape, out.strides, strict=True)):
        raise InvalidProblem("out is a broadcast view, whose entries share memory. Copy it first.")


def name_cells(numbers: Array, cells: tuple[int, ...]) -> str:
    """Flat cell numbers as the user would index them: 'cell 3', or '2 cells (3, 7)'."""
    shown = numbers[:_NAMED_CELLS].tolist()
    if len(cells) > 1:
        shown = [tuple(map(int, np.unravel_index(number, cells))) for number in shown]
    if len(numbers) == 1:
        return f"cell {shown[0]}"
    rest = f" and {len(numbers) - len(shown):,} more" if len(numbers) > len(shown) else ""
    return f"cells {', '.join(map(str, shown))}{rest}"
