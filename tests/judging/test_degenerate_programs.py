"""Programs whose optimum is 0, or whose x or multipliers are not unique."""

import numpy as np
import pytest

import bernbench as bb
from bernbench.judging.programs.judge import judge_program
from bernbench.judging.programs.known import KnownOptimum, find_known


def judged(posed, x):
    return bb.judge(bb.RawSolution("optimal", x), program=posed)


# Each minimises x, and has its optimum at x = 0. The last two have no strictly feasible point.
AT_ZERO = {
    "diag(L, x)": ([0, 0, -1], [1, 0, 0], {"psd": [2]}),
    "L + x >= L": ([-1, 0, 0], [1, 1, 0], {"soc": [3]}),
    "[[L, x], [x, 0]]": ([0, -1, 0], [1, 0, 0], {"psd": [2]}),
    "L >= |(L, x)|": ([0, 0, -1], [1, 1, 0], {"soc": [3]}),
}


@pytest.mark.parametrize("name", AT_ZERO)
@pytest.mark.parametrize("large", [1, 1e7])
def test_the_references_noise_is_not_taken_for_an_optimum_of_zero(name, large):
    column, sides, cones = AT_ZERO[name]
    posed = bb.Program(None, [1], np.c_[column], large * np.array(sides), bb.Cones(**cones))
    exact = bb.reference(posed)
    assert abs(float(exact.objective)) <= exact.error < 1e-45
    assert judged(posed, [0]).verdict == "accurate"
    assert judged(posed, [0.01 * large]).verdict != "accurate"


@pytest.mark.parametrize("seed", range(30))
def test_an_equality_written_as_two_inequalities_is_judged_against_its_own_optimum(seed):
    random = np.random.default_rng(seed)
    row, x, B, others = (random.integers(-3, 4, shape) for shape in (3, 3, (2, 3), (2, 3)))
    x[0] = 1
    row[0] = -row[1:] @ x[1:]
    A = np.vstack([row, -row, 0 * row, others])
    c = row - B.T @ B @ x - others.sum(axis=0)
    posed = bb.Program(B.T @ B, c, A, A @ x, bb.Cones(nonneg=5))
    score = judged(posed, x)
    assert score.verdict == "accurate"
    assert score.floor < 1e-12


def test_noise_about_an_optimal_origin_is_no_violation():
    # Every feasible point is optimal, and the reference returns one far from the origin.
    A = [[1, 0], [0, 0], [0, -1], [0, 0]]
    posed = bb.Program(None, [1, 0], A, [0, 5, -4, 0], bb.Cones(zero=1, soc=[3]))
    assert judged(posed, [1e-10, 2e-10]).verdict == "accurate"
    assert judged(posed, [1e-3, 2e-10]).verdict != "accurate"


def test_noise_where_another_optimum_is_not_zero_is_no_violation():
    # Minimise x₀ ≥ 1. Any 0 ≤ x₁ ≤ x₂ ≤ x₃ ≤ 1 is optimal.
    A = [[-1, 0, 0, 0], [0, -1, 0, 0], [0, 1, -1, 0], [0, 0, 1, -1], [0, 0, 0, 1]]
    posed = bb.Program(None, [1, 0, 0, 0], A, [-1, 0, 0, 0, 1], bb.Cones(nonneg=5))
    assert judged(posed, [1, 3e-10, -2e-10, 1e-10]).verdict == "accurate"
    assert judged(posed, [1, 3e-4, -2e-4, 1e-4]).verdict != "accurate"


def test_an_optimum_far_out_among_many_does_not_blunt_the_test_of_the_objective():
    # Minimise (x − y − 1)² − 1 for y ≥ 0. Any x = y + 1 is optimal.
    posed = bb.Program([[2, -2], [-2, 2]], [-2, 2], [[0, -1]], [0], bb.Cones(nonneg=1))
    far = KnownOptimum("reference", -1.0, x=(1e7 + 1, 1e7))
    for x, is_accurate in ([2.0, 1], True), ([2.1, 1], False):
        score = judge_program(posed, bb.RawSolution("optimal", np.array(x)), "", far, 1e-6)
        assert (score.verdict == "accurate") == is_accurate


def test_noise_is_no_size_where_the_reference_happens_to_lie_near_the_origin():
    # Minimise ½(x + y)² for y − 3x ≤ 4. Any x = −y ≥ −1 is optimal.
    posed = bb.Program([[1, 1], [1, 1]], [0, 0], [[-3, 1]], [4], bb.Cones(nonneg=1))
    near = KnownOptimum("reference", 0.0, x=(-2e-6, 2e-6))
    raw = bb.RawSolution("optimal", np.array([2e-11, -1e-12]))
    assert judge_program(posed, raw, "", near, 1e-6).verdict == "accurate"


def test_a_ray_of_optima_from_the_origin_is_not_taken_for_a_columns_rounding():
    A = [[-1, 3, 0], [0, 2, 0], [3, 0, 3]]
    posed = bb.Program(None, [-6, 0, -6], A, [0, 0, 0], bb.Cones(zero=1, nonneg=2))
    assert judged(posed, [0, 0, 0]).verdict == judged(posed, [-3, -1, 3]).verdict == "accurate"
    assert judged(posed, [-3, -1, 2]).verdict != "accurate"


def test_a_neighbours_doubt_covers_the_optimum_that_was_meant():
    random, doubts = np.random.default_rng(0), []
    for _ in range(6):
        A, inside = random.normal(size=(9, 3)).round(2), random.random(3)
        b, c, cones = A @ inside + random.random(9), -A.T @ random.random(9), bb.Cones(nonneg=9)
        spread = np.column_stack([np.eye(3), [0.3, 0.7, 0.1]])  # A column that is a sum of others.
        known = find_known(bb.Program(None, c @ spread, A @ spread, b, cones), None)
        meant = float(bb.reference(bb.Program(None, c, A, b, cones)).objective)
        if known.backward_error:
            assert abs(known.value - meant) <= known.doubt
            doubts.append(known.doubt)
    assert 1e-15 < min(doubts) <= max(doubts) < 1e-11
