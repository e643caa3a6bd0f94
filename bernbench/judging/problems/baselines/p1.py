"""Continuous piecewise linear interpolation at the Bernstein control points.

In the coordinates uᵢ = m(xᵢ + … + x_d) the control points are the integer points with
m ≥ u₁ ≥ … ≥ u_d ≥ 0, and the mesh is Freudenthal's triangulation of that lattice.
"""

from itertools import permutations, product
from typing import Any

import numpy as np

from bernbench.bases.domain import place
from bernbench.bases.indices import control_points
from bernbench.bases.integration.projection import Function
from bernbench.bases.integration.quadrature import adapt, simplex_rule
from bernbench.formulations.problem import Problem
from bernbench.numerics.arithmetic import FLOAT64, Floats


class Interpolant:
    """Callable on arrays, like a Polynomial. Of degree 0 it is the value at the centroid."""

    def __init__(self, problem: Problem) -> None:
        self.domain, self.degree = problem.simplex, problem.degree
        self.cells = max(problem.degree, 1)
        points = control_points(problem.dimension, problem.degree)
        self.values = problem.function.on_unit(points)
        self._lattice = np.full((self.cells + 1,) * problem.dimension, self.values[0])
        self._lattice[tuple(np.rint(self._cumulative(points)).astype(int))] = self.values

    def _cumulative(self, points: Floats) -> Floats:
        return self.cells * np.cumsum(points[::-1], axis=0)[::-1]

    def __call__(self, *coordinates: Any) -> Any:
        points = np.array(np.broadcast_arrays(*coordinates), dtype=float)
        return self.on_unit(self.domain.to_unit(points))[()]

    def on_unit(self, points: Floats) -> Floats:
        """The values at unit-simplex points (d, ...)."""
        u = self._cumulative(points.reshape(len(points), -1))
        corner = np.clip(np.floor(u), 0, self.cells - 1).astype(int)
        fractions, columns = u - corner, np.arange(u.shape[1])
        values = previous = self._lattice[tuple(corner)]
        for axis in np.argsort(-fractions, axis=0, kind="stable"):
            corner[axis, columns] += 1
            reached = self._lattice[tuple(corner)]
            values, previous = values + fractions[axis, columns] * (reached - previous), reached
        return values.reshape(points.shape[1:])

    def difference(self, other: Function) -> tuple[Floats, Floats]:
        """Weights of a rule that respects the mesh, and ``other`` minus this on its nodes.

        On the interval the rule adapts. On a simplex it has a fixed order in each cell.
        """
        dimension = self.domain.dimension

        def apart(points: Floats) -> Floats:
            return other(points) - self.on_unit(points)

        if dimension == 1:
            edges = np.linspace(0, 1, 8 * self.cells + 1)
            rule = adapt(lambda t: other(t[None]), edges, 24, FLOAT64, self.domain.grain)
            return rule.weights, rule.values - self.on_unit(rule.nodes[None])
        nodes, weights = simplex_rule(dimension, 20 + 80 // self.cells)
        values = np.concatenate([apart(place(cell, nodes)) for cell in self._mesh()])
        return np.tile(weights, len(values) // len(weights)) / self.cells**dimension, values

    def _mesh(self) -> list[Floats]:
        dimension = self.domain.dimension
        steps = np.eye(dimension)
        cells = []
        for corner in product(range(self.cells), repeat=dimension):
            for order in permutations(range(dimension)):
                u = np.cumsum([corner, *steps[list(order)]], axis=0)
                vertices = -np.diff(u, axis=1, append=0) / self.cells
                if (vertices >= 0).all():
                    cells.append(vertices)
        return cells
