"""How large each row of a matrix is at a point. A change of the row is a share of this size."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from bernbench.numerics.arithmetic import Floats

_COMPUTED_ZERO = 1e-10
"""A row whose terms are this far below the variables that rows link it to has no size of its own.

Many right-hand sides in the Maros-Meszaros set are 1e-13 or so where 0 was meant.
"""
_DAMPING = 0.1
"""Units grow along a chain of rows, such as xᵢ₊₁ = 2xᵢ, for no more than some ten links."""


def typical(values: Floats) -> float:
    """The lower median of the magnitudes that are not 0, or else 0."""
    sizes = np.sort(np.abs(values[values != 0]))
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 0.0


def largest_in_rows(matrix: sparse.spmatrix) -> Floats:
    """The largest magnitude in each row; 0 for an empty one."""
    entries, largest = sparse.coo_matrix(matrix), np.zeros(matrix.shape[0])
    np.maximum.at(largest, entries.row, np.abs(entries.data))
    return largest


def own_sizes(matrix: sparse.spmatrix, constants: Floats, point: Floats) -> Floats:
    """|constants| + |matrix|·|point|, in which scaling a row or a column changes no share.

    A row in which all that is a computed zero takes the size that it would have if its variables
    were as large as those linked to them. A row with no variable takes the other rows' size.
    """
    entries, point = abs(sparse.coo_matrix(matrix)), np.abs(point)
    entries.eliminate_zeros()
    units = geometric_units(entries)
    count, labels = connected_components(sparse.bmat([[None, entries.T], [entries, None]]))
    block, levels = labels[: point.size], np.zeros(count)
    np.maximum.at(levels, block, point / units)
    own, linked = np.abs(constants) + entries @ point, entries @ (levels[block] * units)
    sizes = np.where(own > _COMPUTED_ZERO * linked, own, linked)
    is_empty = largest_in_rows(entries) == 0
    sizes[is_empty] += max(typical(sizes[~is_empty]), typical(constants[~is_empty]) or 1.0)
    return sizes


def geometric_units(matrix: sparse.spmatrix) -> Floats:
    """Curtis and Reid's units for the columns, in which the entries' logarithms are least in norm.

    Unlike those of an equilibration, these powers of two hardly depend on the given units.
    """
    entries = abs(sparse.coo_matrix(matrix))
    entries.eliminate_zeros()
    (height, width), each = entries.shape, np.arange(entries.nnz)
    places = np.tile(each, 2), np.append(entries.col, width + entries.row)
    incidence = sparse.csr_matrix((np.ones(2 * each.size), places), (each.size, width + height))
    return np.exp2(np.round(lsqr(incidence, -np.log2(entries.data), _DAMPING)[0][:width]))
