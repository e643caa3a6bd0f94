"""Each solver is held to its own stopping rule, and to no more."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import hilbert

import bernbench as bb
from bernbench.backends.registry import get_backend
from bernbench.judging.claims import check_claim, without_point

PROBLEM = bb.Problem("f2", 8)
PAPER = {"basis": "bernstein", "objective": "quadratic"}
INFEASIBLE = bb.Program(None, [1], [[1], [-1]], [0, -1], bb.Cones(nonneg=2))
UNBOUNDED = bb.Program(None, [1], [[1]], [0], bb.Cones(nonneg=1))
# The optimum is x = 1, y = 4, with the objective −5.
SMALL = bb.Program([[2]], [-6], [[1]], [1], bb.Cones(nonneg=1))


@pytest.fixture
def plugged():
    def score(function, problem=PROBLEM, **arguments):
        register = bb.register_backend("test:claims", cones={"zero", "nonneg"}, replace=True)
        register(lambda program, _: function(program))
        return bb.judge(bb.solve(problem, "test:claims", **PAPER, **arguments))

    yield score
    bb.unregister_backend("test:claims")


@pytest.mark.parametrize("layer", ["direct", "cvxpy", "pyomo"])
def test_highs_is_held_to_the_program_that_it_regularised(layer):
    answers = [bb.solve(PROBLEM, f"{layer}:highs", **PAPER, tolerance=t) for t in (None, 1e-9)]
    np.testing.assert_allclose(*(answer.raw.x for answer in answers), rtol=0, atol=1e-12)
    for score in map(bb.judge, answers):
        assert score.verdict == "off-target"
        assert "qp_regularization_value=1e-07" in score.reason


def test_regularisation_excuses_no_other_point():
    answer = bb.solve(PROBLEM, "direct:highs", **PAPER)
    moved = replace(answer.raw, x=answer.raw.x + 0.1)
    claim = check_claim(answer.formulation.program, moved, "direct:highs")
    assert claim.verdict == "false-claim"


def test_osqp_answers_for_its_gap_only_where_it_tests_it():
    # x is 1e-5 from its bound, on which 1e6 presses: both residuals vanish, and the gap is 10.
    program = bb.Program(None, [1e6], [[-1]], [0], bb.Cones(nonneg=1))
    verdicts = {}
    for tests_gap in (False, True):
        raw = bb.solve_program(program, "direct:osqp", options={"check_dualgap": tests_gap})
        raw = replace(raw, status="optimal", x=np.array([1e-5]), y=np.array([1e6]))
        verdicts[tests_gap] = check_claim(program, raw, "direct:osqp").verdict
    assert verdicts == {False: "off-target", True: "false-claim"}


@pytest.mark.parametrize("backend", ["direct:osqp", "direct:scs", "direct:clarabel", "cvxpy:osqp"])
@pytest.mark.parametrize("basis", ["monomial", "bernstein", "legendre"])
def test_an_honest_solver_meets_its_rule_as_we_state_it(backend, basis):
    options = {"check_dualgap": False} if backend == "direct:osqp" else {}
    for degree, tolerance in (4, None), (6, 1e-6), (8, None):
        problem = bb.Problem("f2", degree, preserve_mass=True)
        answer = bb.solve(problem, backend, basis=basis, tolerance=tolerance, options=options)
        assert answer.status != "optimal" or bb.judge(answer).overshoot <= 1


@pytest.mark.parametrize("layer", ["direct", "cvxpy", "pyomo"])
def test_osqp_s_guess_at_its_iteration_limit_is_that_limit(layer):
    options = {"check_termination": 0, "eps_prim_inf": 1e-6}
    answers = (
        bb.solve_program(INFEASIBLE, f"{layer}:osqp", options=options | {"max_iter": limit})
        for limit in range(1, 200)
    )
    guess = next(raw for raw in answers if raw.raw_status == "primal infeasible inaccurate")
    assert guess.status == "iteration-limit"
    assert without_point(guess)[0] == "not-converged"


@pytest.mark.parametrize("upper", [None, 1e6, 1e15])
@pytest.mark.parametrize("duals", [False, True])
def test_a_loose_row_hides_no_violation(plugged, upper, duals):
    def unconstrained(program):
        x = np.linalg.solve(program.P.toarray(), -program.c)
        return bb.RawSolution("optimal", x, np.zeros(program.b.size) if duals else None)

    score = plugged(unconstrained, bb.Problem("abs(x-0.4)-0.1", 4, upper=upper))
    # The usual stopping rules scale by ‖b‖, and so are met beside a loose row.
    assert score.verdict == ("off-target" if upper else "false-claim")
    assert score.residuals.primal == pytest.approx(
        score.violation / (1 + score.violation), rel=1e-9, abs=0
    )


def test_a_large_x_hides_no_violation():
    program = bb.Program(np.eye(2), [-1e9, 1], -np.eye(2), [0, 0], bb.Cones(nonneg=2))
    claim = check_claim(program, bb.RawSolution("optimal", np.array([1e9, -1]), np.zeros(2)))
    assert claim.residuals.primal == pytest.approx(0.5, rel=1e-15, abs=0)


@pytest.mark.parametrize(("times", "words"), [(0.5, "It met its tolerance"), (35, "35 times")])
def test_a_residual_above_the_tolerance_is_not_said_to_meet_it(times, words):
    # With x = 0 and y = 0 the dual residual is c, and its scale is 1 + |c|.
    program = bb.Program([[1]], [times * 1e-8])
    claim = check_claim(
        program, bb.RawSolution("optimal", np.zeros(1), np.zeros(0), tolerance=1e-8)
    )
    assert claim.verdict == "off-target"
    assert claim.overshoot == pytest.approx(times, rel=1e-6, abs=0)
    assert words in claim.reason and ("It met" in claim.reason) == (times <= 1)


def test_a_failed_solve_s_iterate_is_not_called_no_answer(plugged):
    score = plugged(lambda program: bb.RawSolution("failed", np.ones(9)))
    assert score.verdict == "failed" and math.isfinite(score.distance)
    assert "last iterate" in score.reason and "no answer" not in score.reason.lower()


def test_no_verdict_rests_on_digits_that_the_reference_lacks():
    answer = bb.solve(PROBLEM)
    exact = bb.reference(PROBLEM)
    rough = bb.Reference.from_dict(PROBLEM, exact.to_dict() | {"floor": 1e-4 * exact.scale})
    verdicts = [bb.judge(answer, accuracy=a, reference=rough).verdict for a in (1e-3, 1e-6)]
    assert verdicts == ["accurate", "not-judged"]
    far = replace(answer, polynomial=bb.Polynomial(np.ones(9)))
    assert bb.judge(far, reference=rough).verdict not in ("accurate", "not-judged")


def test_a_callable_has_only_float64_s_digits():
    answer = bb.solve(bb.Problem(lambda x: 0 * x + 1, 0))
    score = bb.judge(answer, accuracy=5e-16)
    assert (score.verdict, score.floor > 5e-16) == ("not-judged", True)


def test_a_bare_program_s_point():
    right = check_claim(SMALL, bb.RawSolution("optimal", np.ones(1), np.array([4.0])))
    assert right.residuals.worst == 0
    # Without duals the gap is against the optimum: 0 − (−5), over 1 plus terms that vanish.
    wrong = check_claim(SMALL, bb.RawSolution("optimal", np.zeros(1)), optimum=-5.0)
    assert (wrong.verdict, wrong.residuals.gap) == ("false-claim", 5)


@pytest.mark.parametrize(
    ("claimed", "verdicts"),
    [
        ("infeasible", ["false-claim", "accurate", "false-claim", "not-judged"]),
        ("unbounded", ["false-claim", "not-judged", "accurate", "not-judged"]),
    ],
)
def test_a_claim_that_there_is_no_optimum(claimed, verdicts):
    truths = "optimal", "infeasible", "unbounded", None
    raw = bb.RawSolution(claimed)
    assert [check_claim(SMALL, raw, truth=truth).verdict for truth in truths] == verdicts


def test_a_point_for_a_program_with_no_optimum():
    claim = check_claim(INFEASIBLE, bb.RawSolution("optimal", np.zeros(1)), truth="infeasible")
    assert claim.verdict == "false-claim" and "is infeasible" in claim.reason


@pytest.mark.parametrize(
    ("program", "raw", "worst"),
    [
        (INFEASIBLE, bb.RawSolution("infeasible", y=np.array([3.0, 3])), 0),
        (INFEASIBLE, bb.RawSolution("infeasible", y=np.array([1.0, 2])), 0.5),
        (UNBOUNDED, bb.RawSolution("unbounded", np.array([-7.0])), 0),
        (UNBOUNDED, bb.RawSolution("unbounded", np.array([7.0])), math.inf),
        (SMALL, bb.RawSolution("unbounded", np.array([1.0])), 1 / 3),
    ],
)
def test_a_ray_is_measured(program, raw, worst):
    found = check_claim(program, raw, truth=None).residuals.worst
    assert found == pytest.approx(worst, rel=1e-15, abs=0)


def solved(program, route, **settings):
    if reason := get_backend(route).unavailable():
        pytest.skip(reason)
    return bb.solve_program(program, route, **settings)


def test_proxqp_does_not_answer_for_the_signs_of_its_duals():
    program = bb.formulate(bb.Problem("f3", 6), **PAPER).program
    raw = solved(program, "qpsolvers:proxqp")
    assert raw.status == "optimal" and raw.y.min() < -1e-3
    claim = check_claim(program, raw, "qpsolvers:proxqp")
    assert claim.verdict == "off-target" and claim.overshoot <= 1
    moved = replace(raw, y=raw.y + 1)
    assert check_claim(program, moved, "qpsolvers:proxqp").verdict == "false-claim"


def test_qoco_scales_its_dual_residual_by_x():
    program = bb.Program(np.eye(2) / 1e10, [-1, -2], [[-1, 0]], [0], bb.Cones(nonneg=1))
    raw = solved(program, "cvxpy:qoco")
    assert raw.status == "optimal"
    assert np.abs(program.P @ raw.x + program.c + program.A.T @ raw.y).max() > 1
    assert check_claim(program, raw, "cvxpy:qoco").overshoot <= 1


@pytest.mark.parametrize("route", ["cvxpy:qoco", "qpsolvers:proxqp"])
def test_the_duals_of_equations_and_of_inequalities_scale_a_rule_apart(route):
    # Their terms in Aᵀy are each 1e9, and leave a dual residual of 1.
    program = bb.Program(None, [0], [[1], [1]], [0, 0], bb.Cones(zero=1, nonneg=1))
    raw = solved(SMALL, route, tolerance=1e-7)
    raw = replace(raw, x=np.zeros(1), y=np.array([-1e9, 1e9 + 1]))
    assert check_claim(program, raw, route).overshoot <= 1


def test_cvxopt_tests_nothing_without_inequalities():
    program = bb.Program(hilbert(11), np.cos(np.arange(11)), np.ones((1, 11)), [1], bb.Cones(1))
    raw = solved(program, "qpsolvers:cvxopt", tolerance=1e-12)
    assert (raw.status, raw.iterations) == ("optimal", 0)
    assert np.abs(program.P @ raw.x + program.c + program.A.T @ raw.y).max() > 1e-8
    claim = check_claim(program, raw, "qpsolvers:cvxopt")
    assert claim.verdict == "off-target" and "tests no residual" in claim.reason


def test_a_layers_claim_of_no_optimum_is_no_false_claim_of_the_solver():
    raw = bb.RawSolution("infeasible", layer_failed=True)
    verdict, reason = without_point(raw, "optimal", "cvxpy:cvxopt")
    assert verdict == "failed" and reason.startswith("The layer claimed infeasible")
    assert without_point(raw, "infeasible", "cvxpy:cvxopt")[0] == "accurate"


def test_a_row_that_was_handed_over_as_a_bound_is_tested_in_units_of_its_variable():
    # DAQP lets x pass its bound of 1 by 5e-7, which is 0.5 in the row's own units.
    program = bb.Program([[1]], [-1 - 5e-7], [[1e6]], [1e6], bb.Cones(nonneg=1))
    raw = solved(program, "direct:daqp")
    assert (program.A @ raw.x - program.b)[0] == pytest.approx(0.5, rel=1e-6, abs=0)
    assert check_claim(program, raw, "direct:daqp").verdict == "off-target"
    assert (
        check_claim(program, replace(raw, x=raw.x + 1e-3), "direct:daqp").verdict == "false-claim"
    )


def test_rounding_excuses_a_few_units_in_the_last_place_and_no_more():
    def overshoot(error):
        raw = bb.RawSolution("optimal", np.array([1 + error]), np.array([4.0]), tolerance=1e-16)
        return check_claim(SMALL, raw).overshoot

    assert overshoot(4e-16) == 0
    assert overshoot(1e-12) > 100


def test_an_accuracy_finer_than_the_objectives_rounding_is_not_judged():
    raw = bb.RawSolution("optimal", [1.0], [4.0])
    verdicts = [bb.judge(raw, program=SMALL, accuracy=each).verdict for each in (1e-14, 1e-16)]
    assert verdicts == ["accurate", "not-judged"]
