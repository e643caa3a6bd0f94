"""A rewritten Program has the optimum and the multipliers of the original."""

import numpy as np
import pytest

import bernbench as bb
from bernbench.programs.rewriting import REWRITES

# min 1e6·(x − 1e-4·y) in the disc ‖(x, 1e-4·y)‖ ≤ 1, with x ≤ 1e12 and ‖x‖ ≤ 1e13.
A = [[1, 0], [0, 0], [-1, 0], [0, -1e-4], [0, 0], [-1, 0]]
NAMES = ["x", "y"], ["cap", *["disc"] * 3, *["ball"] * 2]
POSED = bb.Program(None, [1e6, -1e2], A, [1e12, 1, 0, 0, 1e13, 0], bb.Cones(0, 1, [3, 2]), 5, NAMES)
SAID = {"no-far-bounds": "cap and ball", "scaled-objective": "9.5e-07", "equilibrated": "of y"}


@pytest.mark.parametrize("name", REWRITES)
def test_the_answer_is_taken_back(name):
    rewritten = REWRITES[name](POSED)
    exact = bb.reference(rewritten.program)
    x, y = rewritten.restore(exact.x.astype(float), exact.y.astype(float))
    half = np.sqrt(0.5)
    np.testing.assert_allclose(x, [-half, 1e4 * half], rtol=1e-9, atol=0)
    np.testing.assert_allclose(y / 1e6, [0, 2 * half, 1, -1, 0, 0], rtol=0, atol=1e-9)
    assert SAID[name] in rewritten.change


@pytest.mark.parametrize("name", REWRITES)
def test_a_well_scaled_program_is_left_alone(name):
    plain = bb.Program([[2]], [-6], [[1]], [1], bb.Cones(nonneg=1))
    with pytest.raises(bb.Unsupported, match="nothing to change"):
        bb.solve_program(plain, formulation=name)


def test_names_must_fit():
    with pytest.raises(bb.InvalidProblem, match="1 names for the variables and 0 for the rows"):
        bb.Program(c=[1], names=(["x", "y"], []))
