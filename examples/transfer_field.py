"""Move a field from one mesh to another, within its bounds and with its mass.

    python examples/transfer_field.py

A plain L2 projection overshoots at the field's front. The bounded one cannot.
"""

import numpy as np
from scipy.spatial import Delaunay

import bernbench as bb


def square_mesh(count: int, seed: int) -> bb.Mesh:
    """The unit square, with about count² points that are shaken off a grid."""
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, count)] * 2), axis=-1).reshape(-1, 2)
    inner = ((points > 0) & (points < 1)).all(axis=1)
    points[inner] += np.random.default_rng(seed).uniform(-0.3, 0.3, (inner.sum(), 2)) / count
    return bb.Mesh(points, Delaunay(points).simplices)


def main() -> None:
    old_mesh = square_mesh(24, seed=0)
    radii = np.linalg.norm(old_mesh.points - 0.5, axis=1)
    at_points = (1 + np.tanh(60 * (0.3 - radii))) / 2
    vertices = [(0, 0), (1, 0), (0, 1)]
    old = bb.Piecewise.from_nodes(old_mesh, vertices, at_points[old_mesh.given_cells])
    new_mesh = square_mesh(11, seed=1)

    # The old field is integrated exactly, over the intersections of old and new cells.
    plain = bb.solve(bb.Problem(old, 2, mesh=new_mesh, lower=None)).polynomial
    moved = bb.solve(bb.Problem(old, 2, mesh=new_mesh, upper=1, preserve_mass=True)).polynomial

    points = np.random.default_rng(2).random((2, 100_000))
    for name, field in (("old", old), ("projected", plain), ("bounded", moved)):
        values = field(*points)
        least, greatest, mass = values.min(), values.max(), field.integral()
        print(f"{name:10} from {least:.4f} to {greatest:.4f}, mass {mass:.13f}")
    moved.save("moved.vtu")


if __name__ == "__main__":
    main()
