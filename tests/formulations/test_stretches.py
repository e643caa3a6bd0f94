"""Conditions on q or a derivative hold on the whole of their part, knots and ends included."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bernbench as bb

GRID = np.linspace(0, 1, 201)
BOTH = pytest.mark.parametrize("constraint", ["linear", "cone"])


def optimum(target, degree, conditions, **fields):
    problem = bb.Problem(target, degree, conditions=conditions, **{"lower": None} | fields)
    answer = bb.solve(problem)
    assert answer.status == "optimal" and bb.judge(answer, accuracy=1e-9).verdict == "accurate"
    return answer.polynomial


@BOTH
@pytest.mark.parametrize(
    ("degree", "continuity", "condition", "shape"),
    [
        (0, -1, "q' >= 0", "increasing"),
        (2, -1, "q' <= 0", "decreasing"),
        (1, 0, "q'' >= 0", "convex"),
    ],
)
def test_a_sign_of_a_derivative_is_the_shape(degree, continuity, condition, shape, constraint):
    fields = {"pieces": 4, "continuity": continuity, "constraint": constraint}
    shaped = optimum("sin(7*x)", degree, None, shape=shape, **fields)
    assert_allclose(
        optimum("sin(7*x)", degree, condition, **fields)(GRID), shaped(GRID), rtol=0, atol=1e-8
    )


@BOTH
@pytest.mark.parametrize(
    ("target", "degree", "continuity", "conditions", "expected"),
    [
        ("-abs(x - 0.5)", 1, 0, "q'' >= 0", lambda x: 0 * x - 0.25),
        ("-x", 0, -1, "q' >= 0", lambda x: 0 * x - 0.5),
        # Bounded on both sides, or two orders up, a derivative allows no jump either way.
        ("x", 0, -1, "abs(q') <= 5", lambda x: 0 * x + 0.5),
        ("x", 0, -1, "q'' >= -1", lambda x: 0 * x + 0.5),
        ("abs(x - 0.5)", 1, 0, "q''' >= 0", lambda x: 0 * x + 0.25),
        ("x >= 0.5", 1, -1, "q'' = 0", lambda x: 1.5 * x - 0.25),
        # A kink at the end of a part is outside it, and so is a jump at its start or an open end.
        (
            "-abs(x - 0.5)",
            1,
            0,
            "q' >= 0 on [0, 0.5]; q' <= 0 on [0.5, 1]",
            lambda x: -abs(x - 0.5),
        ),
        ("x < 0.5", 0, -1, "q' >= 0 on [0.5, 1]", lambda x: x < 0.5),
        ("x >= 0.5", 0, -1, "q <= 0 on [0, 0.5)", lambda x: x >= 0.5),
        # The line nearest 1 on [½, 1] that starts at 0 is 3(x − ½).
        ("x >= 0.5", 1, -1, "q <= 0 on [0, 0.5]", lambda x: np.maximum(3 * x - 1.5, 0)),
        ("x >= 0.5", 1, -1, "q = 0 on [0.1, 0.5]", lambda x: np.maximum(3 * x - 1.5, 0)),
        ("x < 0.5", 0, -1, "q' >= 0 on [0, 0.5]", lambda x: 0 * x + 0.5),
        ("x < 0.5", 0, -1, "q' = 0 on [0, 0.5]", lambda x: 0 * x + 0.5),
    ],
)
def test_two_pieces_by_formula(target, degree, continuity, conditions, expected, constraint):
    fields = {"pieces": 2, "continuity": continuity, "constraint": constraint}
    assert_allclose(
        optimum(target, degree, conditions, **fields)(GRID), expected(GRID), rtol=0, atol=1e-8
    )


@pytest.mark.parametrize("conditions", ["q'' >= 0", "q' = 1 on [0.2, 0.6]"])
def test_every_solver_and_formulation_holds_it(conditions):
    fields = {"pieces": 4, "continuity": 0, "lower": None, "conditions": conditions}
    cone = bb.Problem("-abs(x - 0.5)", 2, constraint="cone", **fields)
    answers = [
        bb.solve(cone, "kkt:exchange"),
        bb.solve(cone, "direct:clarabel", tolerance=1e-11),
        bb.solve(cone, "direct:clarabel", tolerance=1e-11, formulation="moment"),
        bb.solve(replace(cone, constraint="linear"), "direct:daqp"),
    ]
    assert all(bb.judge(answer, accuracy=1e-4).verdict == "accurate" for answer in answers)


def test_the_judge_sees_a_kink_that_breaks_a_condition():
    tent = bb.solve(bb.Problem("-abs(x - 0.5)", 1, pieces=2, lower=None))
    convex = replace(tent.problem, conditions="q'' >= 0")
    score = bb.judge(replace(tent, problem=convex, certificate=None))
    assert score.violation == pytest.approx(1, abs=1e-12)  # The slope falls by 2, on a half.


@BOTH
def test_a_value_on_a_part_of_a_spline(constraint):
    q = optimum("f2", 3, "q = 0 on [0, 0.3]", pieces=5, lower=0, constraint=constraint)
    assert np.abs(q(GRID[GRID <= 0.4])).max() < 1e-14 and q(0.6) > 0


@pytest.mark.parametrize("constraint", ["linear", "cone", "sos"])
def test_on_one_polynomial_it_holds_everywhere(constraint):
    fields = {"constraint": constraint, "domain": (1, 3)}
    x = 1 + 2 * GRID
    assert_allclose(optimum("x^2", 14, "q = 2 on [1, 1.001]", **fields)(x), 2, rtol=0, atol=1e-13)
    # The mean of x² − 3x on [1, 3] is −5/3.
    line = optimum("x^2", 14, "2*q' = 6 on [2, 2.1]", **fields)
    assert_allclose(line(x), 3 * x - 5 / 3, rtol=0, atol=1e-13)


def test_a_derivative_above_the_degree_can_only_be_zero():
    assert optimum("x", 1, "q'' = 0")(0.25) == pytest.approx(0.25, abs=1e-15)
    assert (
        bb.solve(bb.Problem("x", 1, conditions="q'' = 1"), "kkt:active-set").status == "infeasible"
    )
