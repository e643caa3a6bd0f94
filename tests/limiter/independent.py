"""The limiter's QP built from textbook formulas and solved by DAQP, with no code of the package.

A basis is a function from points (count, d) to values (count, n).
"""

from itertools import product
from math import factorial, prod

import numpy as np
import pytest


def exponents(cell, dimension, degree):
    """Those of x in the documented order: by total degree on a simplex, row-major on a box."""
    every = list(product(range(degree + 1), repeat=dimension))
    if cell == "box":
        return np.array(every)
    return np.array(sorted((k for k in every[::-1] if sum(k) <= degree), key=sum))


def bernstein(cell, dimension, degree):
    def simplex(x, k):
        alpha, b = (degree - sum(k), *k), np.column_stack([1 - x.sum(axis=1), x])
        return factorial(degree) / prod(map(factorial, alpha)) * (b**alpha).prod(axis=1)

    def box(x, k):
        return np.prod([simplex(x[:, [i]], k[[i]]) for i in range(dimension)], axis=0)

    one = box if cell == "box" else simplex
    return lambda x: np.column_stack([one(x, k) for k in exponents(cell, dimension, degree)])


def gauss_rule(cell, dimension, count):
    """A tensor rule, collapsed on a simplex."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    x = np.array(list(product((nodes + 1) / 2, repeat=dimension)))
    w = np.prod(list(product(weights / 2, repeat=dimension)), axis=1)
    for i in range(1, dimension if cell == "simplex" else 0):
        room = 1 - x[:, :i].sum(axis=1)
        x[:, i], w = x[:, i] * room, w * room
    return x, w


def inside(cell, dimension, count, seed=0):
    """Random points of the unit cell."""
    rng = np.random.default_rng(seed)
    if cell == "box":
        return rng.random((count, dimension))
    return rng.dirichlet(np.ones(dimension + 1), count)[:, 1:]


class Reference:
    """The QP for cells stored in ``basis``, with bounds on ``rows @ cell``."""

    def __init__(self, cell, dimension, degree, basis=None, check_points=None, elevation=0):
        self.basis = basis or bernstein(cell, dimension, degree)
        self.x, self.w = gauss_rule(cell, dimension, degree + elevation + dimension + 1)
        root = np.sqrt(self.w / self.w.sum())[:, None]
        self.values = self.basis(self.x)
        modes, self.factor = np.linalg.qr(root * self.values)
        self.mean = self.w @ self.values / self.w.sum()
        self.one = np.linalg.solve(self.factor, modes.T @ root[:, 0])
        if check_points is None:
            raised = bernstein(cell, dimension, degree + elevation)(self.x)
            self.rows = np.linalg.lstsq(root * raised, root * self.values)[0]
        else:
            self.rows = self.basis(np.reshape(check_points, (-1, dimension)))

    def curved_weights(self, count, seed=0):
        """∫ φ_j J for Jacobians that vary sevenfold in a cell, and in scale between cells."""
        rng = np.random.default_rng(seed)
        jacobian = np.exp(np.sin(rng.normal(0, 2, (count, self.x.shape[1])) @ self.x.T))
        return 10.0 ** rng.uniform(-6, 3, (count, 1)) * (jacobian * self.w) @ self.values

    def cells(self, count, weights=None, seed=0):
        """Polynomials whose modes decay at various rates, with means in (0, 1)."""
        rng = np.random.default_rng(seed)
        size = len(self.one)
        cells = rng.normal(size=(count, size)) * rng.uniform(0.8, 1, (count, 1)) ** np.arange(size)
        cells = np.linalg.solve(self.factor, cells.T / np.sqrt(size)).T
        return cells + np.outer(rng.random(count) - self.means(cells, weights), self.one)

    def means(self, cells, weights=None):
        weights = self.mean if weights is None else weights
        return (cells * weights).sum(axis=-1) / (weights @ self.one)

    def norm(self, cells):
        """The root mean square over the reference cell."""
        return np.linalg.norm(cells @ self.factor.T, axis=-1)

    def solve(self, cell, lower, upper, mass=True, weights=None):
        daqp = pytest.importorskip("daqp")
        rows, values = self.rows, self.rows @ cell
        low, high = np.maximum(lower - values, -1e30), np.minimum(upper - values, 1e30)
        change = np.linalg.inv(self.factor)
        if mass:
            normal = (self.mean if weights is None else weights) @ change
            change = change @ np.linalg.svd(normal[None])[2][1:].T
        size = change.shape[1]
        step, _, status, _ = daqp.solve(
            np.eye(size),
            np.zeros(size),
            rows @ change,
            high,
            low,
            primal_tol=1e-13,
            iter_limit=9999,
        )
        assert status == 1
        return cell + change @ step


def lobatto_grid(cell, dimension, degree):
    """Nodes: Gauss–Lobatto on a box, evenly spaced on a simplex."""
    if cell == "simplex":
        return exponents(cell, dimension, degree) / degree
    inner = np.polynomial.Legendre.basis(degree).deriv().roots()
    return (np.r_[-1, inner, 1][exponents(cell, dimension, degree)] + 1) / 2


def stored_as(storage, cell, dimension, degree):
    """The limiter's arguments for a storage, and the basis that they describe."""
    shape, plain = (cell, dimension, degree), bernstein(cell, dimension, degree)
    if storage == "bernstein":
        return {}, plain
    if storage == "nodal":
        nodes = lobatto_grid(*shape)
        return {"points": nodes}, lambda x: plain(x) @ np.linalg.inv(plain(nodes))

    def classical(x):
        tables = np.polynomial.legendre.legvander(2 * x.T - 1, degree)
        return np.prod([t[:, k] for t, k in zip(tables, exponents(*shape).T, strict=True)], axis=0)

    if storage == "classical-legendre":
        return {"basis": storage}, classical
    if storage == "legendre":
        scales = np.sqrt(2 * exponents(*shape) + 1).prod(axis=1)
        return {"basis": storage}, lambda x: classical(x) * scales

    size = len(exponents(*shape))
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    mix = np.linalg.solve(Reference(*shape).factor, turn) * np.logspace(-8, 8, size)
    return {"basis": lambda x: plain(x) @ mix}, lambda x: plain(x) @ mix
