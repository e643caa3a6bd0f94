"""Tensor-product cells: the order of columns, domains, and hard cells at the range's end."""

import numpy as np
import pytest
from limiter.independent import exponents, lobatto_grid
from limiter.oracle import KINDS, exact_optimum, hard_cells

import bernbench as bb


@pytest.mark.parametrize(("dimension", "degree"), [(2, 2), (2, 5), (3, 3)])
def test_hard_cells_have_their_exact_optima(dimension, degree):
    limiter = bb.Limiter(dimension, degree, cell="box")
    assert limiter.method != "general"
    for kind in KINDS:
        cells, lower, upper = hard_cells(kind, 1, degree, 40, True, True, factors=dimension)
        result = limiter.apply(cells, lower=lower, upper=upper)
        found = result.coefficients
        assert not result.general.any() and lower <= found.min() and found.max() <= upper
        if limiter.size < 64 and kind != "offset":
            optimum = exact_optimum(cells[0], 1, degree, 0, lower, upper, True, dimension)
            assert np.abs(found[0] - optimum).max() <= 1e-11 * np.abs(cells[0]).max(), kind


@pytest.mark.parametrize("elevation", [0, 2])
def test_a_function_of_one_coordinate_is_limited_as_on_the_interval(elevation):
    lines = hard_cells("random", 1, 3, 10, True, True)[0]
    expected = bb.Limiter(1, 3, upper=1.0, elevation=elevation)(lines)
    box = bb.Limiter(3, 3, cell="box", upper=1.0, elevation=elevation)
    for column in box.indices.T:
        assert np.abs(box(lines[:, column]) - expected[:, column]).max() < 1e-11


def test_the_last_coordinate_runs_fastest():
    limiter = bb.Limiter(2, 2, cell="box")
    assert limiter.indices.tolist() == [[i, j] for i in range(3) for j in range(3)]
    assert np.array_equal(bb.Limiter(3, 2, cell="box").indices, exponents("box", 3, 2))
    assert (limiter.cell, limiter.size) == ("box", 9) and "cell='box'" in repr(limiter)


@pytest.mark.parametrize(
    ("domain", "low", "high"), [((-1, 1), -1, 1), ([(0, 2), (3, 7)], [0, 2], [3, 7])]
)
def test_points_may_be_on_another_box(domain, low, high):
    nodes, checked = lobatto_grid("box", 2, 2), np.array([[0.1, 0.2], [1.0, 0.4], [0.3, 0.0]])
    cells = np.random.default_rng(0).normal(2, 2, (20, 9)).clip(-1)
    unit = bb.Limiter(2, 2, cell="box", points=nodes, check_points=checked, lower=0.5)
    nodes, checked = (low + p * np.subtract(high, low) for p in (nodes, checked))
    moved = bb.Limiter(
        2, 2, cell="box", points=nodes, check_points=checked, lower=0.5, domain=domain
    )
    assert unit.apply(cells).limited.any()
    assert np.abs(moved(cells) - unit(cells)).max() < 1e-13


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cell": "quadrilateral"}, "Choose from: simplex, box"),
        ({"dimension": 3, "degree": 20}, "above the limit"),
        ({"dimension": 12, "degree": 400}, "above the limit"),
        ({"points": np.zeros((3, 2))}, "needs 4 points"),
        ({"points": [(-1, -1), (1, -1), (1, 1), (-1, 1)]}, "unit box unless domain="),
        ({"check_points": "gauss-lobatto", "domain": (1, 0)}, "lowest and highest"),
        ({"check_points": "gauss-lobatto", "domain": np.eye(3, 2)}, "lowest and highest"),
        ({"domain": (-1, 1)}, "Leave it out"),
    ],
)
def test_bad_boxes(arguments, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Limiter(**{"dimension": 2, "degree": 1, "cell": "box"} | arguments)
