"""Meshes and fields for tests."""

import numpy as np
import skfem

import bernbench as bb
from bernbench.bases.indices import control_points


def tensor_mesh(dimension, ticks):
    kind = skfem.MeshLine, skfem.MeshTri.init_tensor, skfem.MeshTet.init_tensor
    return of_scikit_fem(kind[dimension - 1](*[np.asarray(ticks, dtype=float)] * dimension))


def of_scikit_fem(grid):
    return bb.Mesh(grid.p.T, grid.t.T)


def cube(dimension, cuts):
    """The unit cube, with points off the grid and each cell's vertices in a random order."""
    grid, rng = tensor_mesh(dimension, np.linspace(0, 1, cuts + 1)), np.random.default_rng(cuts)
    is_free = (grid.points > 0) & (grid.points < 1)
    moves = is_free * rng.uniform(-0.15, 0.15, grid.points.shape) / cuts
    return bb.Mesh(grid.points + moves, rng.permuted(grid.cells, axis=1))


def mapped(mesh, move):
    return bb.Mesh(move(mesh.points), mesh.given_cells)


def placed(mesh, nodes):
    """The coordinates (d, cells, k) of these reference points in each cell."""
    corners = mesh.points[mesh.given_cells]
    return np.moveaxis(corners[:, :1] + nodes @ (corners[:, 1:] - corners[:, :1]), 2, 0)


def nodal_field(mesh, degree, function=None):
    """The function's interpolant. Without one, random values that jump between cells."""
    nodes = control_points(mesh.dimension, degree).T
    points = placed(mesh, nodes)
    values = function(*points) if function else np.random.default_rng(0).random(points.shape[1:])
    return bb.Piecewise.from_nodes(mesh, nodes, values)
