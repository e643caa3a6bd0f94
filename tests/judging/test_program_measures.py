"""A Program's condition numbers, and an answer's DIMACS errors."""

import math

import numpy as np
import pytest
from scipy.linalg import pascal

import bernbench as bb
from bernbench.programs.program import svec


def test_condition_numbers_of_a_program():
    # x₀ ≥ 1 binds, so the KKT matrix is [[1, −1], [−1, 0]] beside the entry 100.
    A, cones = [[-1, 0], [0, 1e-3], [0, 0]], bb.Cones(nonneg=3)
    found = bb.conditioning(bb.Program(np.diag([1, 100]), [0, 0], A, [-1, 1e9, 1], cones))
    numbers = [found.objective, found.constraints, found.kkt]
    assert numbers == pytest.approx([100, 1000, 200 / (math.sqrt(5) - 1)], rel=1e-12, abs=0)
    assert found.advice[0].startswith("no-far-bounds: leave out row 1,")
    assert bb.conditioning(bb.Program([[0, 1], [1, 0]], [0, 0])).nonconvex


def test_condition_numbers_beyond_float64_and_of_singular_matrices():
    P = pascal(20)  # Its eigenvalues come in reciprocal pairs.
    expected = np.linalg.eigvalsh(P.astype(float))[-1] ** 2
    found = bb.conditioning(bb.Program(P, np.zeros(20))).objective
    assert found == pytest.approx(expected, rel=1e-9, abs=0) and found > 1e20
    singular = bb.Program([[1, 1, 0], [1, 1, 0], [0, 0, 8]], np.zeros(3))
    assert bb.conditioning(singular).objective == pytest.approx(4, rel=1e-12, abs=0)


def test_dimacs_errors_by_their_definitions():
    # min 2x subject to S = xI − C ⪰ 0. In DIMACS's terms the primal is tr X = 2, with X ⪰ 0.
    C, X, x = np.array([[0, 3.0], [3, 0]]), np.array([[1, 1.25], [1.25, 1.1]]), 2.5
    program = bb.Program(None, [2], -svec([np.eye(2)]).T, -svec(C), bb.Cones(psd=[2]))
    found = bb.judge(bb.RawSolution("optimal", [x], svec(X)), program=program).dimacs
    S, gap = x * np.eye(2) - C, 1 + 5 + 7.5
    least = np.linalg.eigvalsh(X)[0]
    expected = [0.1 / 3, -least / 3, 0, 0.5 / 4, (5 - 7.5) / gap, np.sum(S * X) / gap]
    assert found == pytest.approx(expected, abs=1e-14)
    without_duals = bb.judge(bb.RawSolution("optimal", [x]), program=program).dimacs
    assert np.isnan(without_duals).tolist() == [True, True, False, False, True, True]
