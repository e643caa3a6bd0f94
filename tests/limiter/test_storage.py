"""Legendre coefficients and nodal values give the same polynomial as Bernstein coefficients."""

import numpy as np
import pytest
from limiter.oracle import hard_cells
from numpy.polynomial import legendre

import bernbench as bb
from bernbench.bases import matrices
from bernbench.bases.evaluation import vandermonde
from bernbench.bases.indices import control_points
from bernbench.limiter import SlowLimiterWarning

SHAPES = [(1, 3, 0), (1, 10, 0), (1, 4, 3), (2, 3, 0), (2, 6, 1), (3, 4, 0)]


@pytest.mark.parametrize("mass", [True, False])
@pytest.mark.parametrize("basis", ["legendre", "nodal"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_answer_does_not_depend_on_the_storage(shape, basis, mass):
    dimension, degree, elevation = shape
    options = {"elevation": elevation, "upper": 1.0, "preserve_mass": mass}
    points = control_points(dimension, degree)
    if basis == "nodal":
        store = vandermonde("bernstein", degree, points)
        limiter = bb.Limiter(dimension, degree, points=points.T, **options)
    else:
        store = matrices.mass_factor(dimension, degree)
        limiter = bb.Limiter(dimension, degree, basis=basis, **options)
    kinds = ("random", "smooth", "near-bound", "symmetric")
    cells = np.vstack([hard_cells(kind, dimension, degree, 20, True, mass)[0] for kind in kinds])
    expected = bb.Limiter(dimension, degree, **options)(cells)
    outcome = limiter.apply(cells @ store.T)
    assert np.abs(np.linalg.solve(store, outcome.coefficients.T).T - expected).max() < 1e-10
    assert not outcome.general.any()
    if basis == "nodal":
        assert outcome.coefficients.min() >= 0 and outcome.coefficients.max() <= 1
    feasible = (0.01 + 0.98 * expected) @ store.T
    assert np.array_equal(limiter(feasible), feasible)


def test_classical_legendre_and_gauss_nodes_on_the_usual_interval():
    modal = np.random.default_rng(0).normal(0, 0.3, (40, 5))
    modal[:, 0] = 0.2
    nodes = legendre.leggauss(5)[0]
    values = legendre.legvander(nodes, 4)
    limited = bb.Limiter(1, 4, basis="classical-legendre")(modal)
    nodal = bb.Limiter(1, 4, points=nodes, domain=(-1, 1))(modal @ values.T)
    assert np.abs(limited @ values.T - nodal).max() < 1e-13
    assert np.array_equal(limited[:, 0], modal[:, 0])
    assert legendre.legval(np.linspace(-1, 1, 201), limited.T).min() > -1e-15


def test_feasible_nodal_values_come_back_bit_for_bit():
    points = control_points(2, 3)
    cells = np.random.default_rng(0).choice([0.0, 0.5], (100, 10))
    values = np.vstack([cells @ vandermonde("bernstein", 3, points).T, np.ones(10)])
    assert np.array_equal(bb.Limiter(2, 3, points=points.T, upper=1.0)(values), values)


def test_legendre_coefficients_beyond_the_kernel():
    with pytest.warns(SlowLimiterWarning):
        limiter = bb.Limiter(1, 30, basis="legendre")
    problem = bb.Problem("f2", 30, preserve_mass=True)
    expected = bb.solve(problem).polynomial.coefficients("legendre")
    assert np.abs(limiter(problem.projection.legendre) - expected).max() < 1e-10


def test_indices_name_the_columns():
    limiter = bb.Limiter(2, 2)
    assert limiter.indices.tolist() == [
        [2, 0, 0], [1, 1, 0], [1, 0, 1], [0, 2, 0], [0, 1, 1], [0, 0, 2]
    ]  # fmt: skip
    assert limiter.size == 6


def test_clustered_points_warn():
    with pytest.warns(bb.AccuracyWarning, match="condition number"):
        bb.Limiter(1, 2, points=[0, 1e-7, 1])
