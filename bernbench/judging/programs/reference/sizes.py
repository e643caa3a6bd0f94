"""How large a Program's rows are at a point. A change of a row is a share of this size."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bernbench.numerics.arithmetic import EPS, Floats
from bernbench.programs.program import Program

_NOISE = 1e-11
"""An entry of a certified x below this share of the largest stands for 0.

A gap of 1e-25 leaves an entry as far from the optimum as its square root.
"""
COMPUTED_ZERO = 1e-10
"""A row this far below the variables that rows link it to has no size of its own.

Many right-hand sides in the Maros-Meszaros set are 1e-13 or so where 0 was meant.
"""
SMALL_ROW = 1e3
"""A small row's size is raised by at most this factor, towards that of the variables linked to it.

Solvers scale the data and not the answer, so they cannot know which rows will come out small.
"""


def typical(values: Floats) -> float:
    """The lower median of the magnitudes that are not 0, or else 0."""
    sizes = np.sort(np.abs(values[values != 0]))
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 0.0


def largest_in_rows(matrix: sparse.spmatrix) -> Floats:
    """The largest magnitude in each row; 0 for an empty one."""
    entries, largest = sparse.coo_matrix(matrix), np.zeros(matrix.shape[0])
    np.maximum.at(largest, entries.row, np.abs(entries.data))
    return largest


def suggested_by_data(program: Program) -> Floats:
    """Values at which a variable meets a right-hand side, or P's pull on it meets its cost."""
    sides = program.b.copy()
    for kind, _, rows in program.cones.blocks():
        if kind in ("soc", "psd"):  # A row of a cone is measured against the cone's constants.
            sides[rows] = np.where(sides[rows] == 0, typical(sides[rows]), sides[rows])
    pairs = [(sides, largest_in_rows(program.A))]
    if program.P is not None:
        pairs.append((program.c, program.P.diagonal()))
    values = np.concatenate([top[bottom != 0] / bottom[bottom != 0] for top, bottom in pairs])
    return np.abs(values[values != 0])


def without_noise(program: Program, x: Floats, noise: float = _NOISE) -> Floats:
    """x with 0 for the entries that only a finite gap keeps from being 0."""
    suggested = suggested_by_data(program)
    least = suggested.min() if suggested.size else 1.0
    return np.where(np.abs(x) > noise * max(np.abs(x).max(), least), x, 0.0)


def row_sizes(program: Program, x: Floats) -> Floats:
    """The sizes at a point, which should be the optimum or at least no larger than it.

    A variable's size is |xⱼ|, unless that is small. It is then the least value at which the
    variable would equal the rest of one of its rows, or a typical |x| if that is less. So a large
    variable lends its size to no small one. A row's size is |bᵢ| + Σ|Aᵢⱼ|·(size of xⱼ).
    """
    magnitudes, x = abs(program.A).tocoo(), np.abs(x)
    magnitudes.eliminate_zeros()
    rows, columns, entries = magnitudes.row, magnitudes.col, magnitudes.data
    # Data that suggest nothing are the same in any units, so 1 is as good as another number.
    usual = typical(x) or typical(suggested_by_data(program)) or 1.0

    terms = np.abs(program.b) + magnitudes @ x
    rest = terms[rows] - entries * x[columns]
    linked = np.minimum(_largest_linked(magnitudes, x), usual)
    least = np.maximum(COMPUTED_ZERO * linked, 4 * EPS * usual)
    has_size = rest > least[columns] * largest_in_rows(magnitudes)[rows]
    floors = np.full(x.size, usual)
    np.minimum.at(floors, columns[has_size], rest[has_size] / entries[has_size])
    variables = np.maximum(x, np.clip(linked, floors, SMALL_ROW * floors))

    of_variables = magnitudes @ variables
    sizes = np.abs(program.b) + of_variables
    # A row with no variable has no units of its own, and takes the other rows'.
    empty = of_variables == 0
    sizes[empty] += typical(sizes[~empty]) or usual
    return sizes


def _largest_linked(matrix: sparse.spmatrix, x: Floats) -> Floats:
    """For each variable, the largest x among those that a chain of rows links it to."""
    count, labels = connected_components(sparse.bmat([[None, matrix.T], [matrix, None]]))
    largest = np.zeros(count)
    np.maximum.at(largest, labels[: x.size], x)
    return largest[labels[: x.size]]
