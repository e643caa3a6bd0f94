"""Each verdict, from a backend built to earn it."""

import math
from dataclasses import replace

import numpy as np
import pytest

import bernbench as bb

PROBLEM = bb.Problem("f2", 8)


@pytest.fixture
def scored():
    def score(function, problem=PROBLEM, basis="bernstein", objective="quadratic", **arguments):
        cones = {"zero", "nonneg", "soc", "psd"}
        bb.register_backend("test:built", cones=cones, replace=True)(lambda p, _: function(p))
        answer = bb.solve(problem, "test:built", basis=basis, objective=objective, **arguments)
        return bb.judge(answer)

    yield score
    bb.unregister_backend("test:built")


def honest(program, **changes):
    return replace(bb.solve_program(program, tolerance=1e-12), tolerance=None, **changes)


def padded(program, coefficients, status="optimal"):
    return bb.RawSolution(status, np.pad(coefficients, (0, program.c.size - len(coefficients))))


def test_accurate_whatever_the_solver_said(scored):
    score = scored(honest)
    assert (score.verdict, score.residuals.worst < 1e-10) == ("accurate", True)
    assert scored(lambda program: honest(program, status="iteration-limit")).verdict == "accurate"


def test_off_target_when_the_formulation_hides_the_error(scored):
    problem = bb.Problem("f1", 8)

    def nudged(program):
        # The last Legendre mode, times 1e-4, changes the squared objective by 1e-8 only.
        bump = bb.Polynomial(1e-4 * np.eye(9)[8], "legendre").coefficients("bernstein")
        return bb.RawSolution("optimal", bb.reference(problem).polynomial.coefficients() + bump)

    score = scored(nudged, problem, tolerance=1e-8)
    assert score.verdict == "off-target"
    assert score.distance == pytest.approx(1e-4, rel=1e-10, abs=0)
    assert score.residuals.gap < 1e-8


@pytest.mark.parametrize(
    ("lie", "residual"),
    [
        (lambda program: honest(program, x=-np.ones(9)), "primal"),
        (lambda program: honest(program, x=np.ones(9)), "dual"),
        (lambda program: honest(program, x=np.ones(9), y=-np.ones(9)), "cone"),
        (lambda program: bb.RawSolution("optimal", np.ones(9)), "gap"),
        (lambda program: bb.RawSolution("optimal", np.full(9, 1e308)), "gap"),
    ],
)
def test_false_claim_of_optimality(scored, lie, residual):
    score = scored(lie, tolerance=1e-8)
    assert score.verdict == "false-claim"
    assert getattr(score.residuals, residual) > 1e-3


@pytest.mark.parametrize(
    ("status", "verdict"),
    [
        ("infeasible", "false-claim"),
        ("unbounded", "false-claim"),
        ("failed", "failed"),
        ("time-limit", "timeout"),
    ],
)
def test_without_an_answer(scored, status, verdict):
    score = scored(lambda program: bb.RawSolution(status))
    assert score.verdict == verdict
    assert math.isnan(score.distance)
    assert score.reference_error == bb.reference(PROBLEM).l2_error


@pytest.mark.parametrize("status", ["inaccurate", "iteration-limit", "time-limit"])
def test_not_converged(scored, status):
    assert scored(lambda program: bb.RawSolution(status, np.ones(9))).verdict == "not-converged"


def test_an_error_below_the_optimum_s_is_not_better(scored):
    score = scored(lambda program: padded(program, PROBLEM.projection.legendre), basis="legendre")
    assert score.l2_error < score.reference_error
    assert score.verdict == "false-claim"
    assert score.excess_error > 0
    assert score.violation > score.excursion > 0
    assert "below the optimum" in score.reason


def test_a_near_polynomial_can_still_break_the_posed_constraint(scored):
    problem = bb.Problem("f2", 40)
    near = bb.reference(problem).polynomial.coefficients("legendre") + 1e-9 * np.eye(41)[40]
    score = scored(lambda program: padded(program, near), problem, basis="legendre")
    assert score.distance < 2e-9
    assert score.violation > 1
    assert score.verdict != "accurate"


def test_a_dip_between_any_grid_s_points_is_measured(scored):
    problem = bb.Problem("(x - 1/3)^2", 2, constraint="cone")
    dipping = [1 / 9 - 1e-14, -2 / 3, 1]
    score = scored(lambda program: padded(program, dipping), problem, basis="monomial")
    assert score.violation == score.excursion == pytest.approx(1e-14, rel=1e-2, abs=0)


def test_scores_are_in_the_units_of_the_domain(scored):
    problem = bb.Problem("1", 0, upper=1, domain=[(0, 0), (4, 0), (0, 2)], preserve_mass=True)
    score = scored(lambda program: padded(program, [1.5]), problem)
    measured = score.scale, score.distance, score.violation, score.excursion, score.mass_error
    assert measured == pytest.approx((2, 1, 0.5, 0.5, 2), rel=1e-14, abs=0)


def test_accuracy_is_relative_and_adjustable():
    answer = bb.solve(bb.Problem("1e-9*sin(7*x)", 8), "direct:clarabel")
    assert bb.judge(answer).distance < 1e-6
    assert bb.judge(answer).verdict != "accurate"
    assert bb.judge(bb.solve(PROBLEM), accuracy=1e-30).verdict != "accurate"


def test_refuses_another_problem_s_reference():
    with pytest.raises(bb.InvalidProblem, match="reference of"):
        bb.judge(bb.solve(PROBLEM), reference=bb.reference(bb.Problem("f0", 8)))
