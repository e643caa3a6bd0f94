"""Each cause, from a backend built to earn it and from a real solver."""

import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import numpy as np
import pytest

import bernbench as bb
from bernbench.backends.registry import get_backend
from bernbench.judging.diagnosis import deadline, driver
from bernbench.judging.diagnosis.investigation import FindFloor, Floor, Seen, investigate

PROBLEM = bb.Problem("f2", 6)
PAPER = {"basis": "bernstein", "objective": "quadratic"}
NAME = "test:diagnosed"


@pytest.fixture
def built():
    """The answer of a plug-in that is wrong by ``error(program, settings)``."""

    def answer(error, problem=PROBLEM, declared=None, status="optimal", **arguments):
        @bb.register_backend(NAME, cones={"zero", "nonneg"}, replace=True, **declared or {})
        def backend(program, settings):
            x = bb.solve_program(program, tolerance=1e-13).x
            wrong = error(program, settings)
            return bb.RawSolution(status if wrong else "optimal", x + wrong)

        return bb.solve(problem, NAME, **PAPER | arguments)

    yield answer
    bb.unregister_backend(NAME)


def diagnosed(answer, cause, **budget):
    """The diagnosis, once its cause is checked and its remedy is seen to work."""
    found = bb.diagnose(answer, **budget)
    assert found.cause == cause, found.reason
    if found.remedy is not None:
        assert [found.remedy] == [t.arguments for t in found.trials if t.verdict == "accurate"][-1:]
        remedy = json.loads(json.dumps(found.to_dict(), allow_nan=False))["remedy"]
        again = bb.solve(answer.problem, answer.backend, **remedy)
        assert bb.judge(again, accuracy=budget.get("accuracy", 1e-6)).verdict == "accurate"
    assert any(t.verdict == "accurate" for t in found.trials) == (found.remedy is not None)
    return found


def test_none(built):
    found = diagnosed(built(lambda *_: 0), "none")
    assert (found.remedy, found.trials) == (None, ())


@pytest.mark.parametrize(("power", "tolerance"), [(1, 1e-9), (0.6, 1e-12), (0.45, 1e-15)])
def test_tolerance(built, power, tolerance):
    answer = built(lambda _, settings: (settings.tolerance or 1e-3) ** power)
    assert diagnosed(answer, "tolerance").remedy == PAPER | {"tolerance": tolerance}


def test_a_tolerance_short_of_where_the_solver_breaks_down(built):
    errors = {1e-5: 1e-2, 1e-7: 0, 1e-9: np.nan}
    answer = built(lambda _, settings: errors[settings.tolerance], tolerance=1e-5)
    assert diagnosed(answer, "tolerance").remedy["tolerance"] == 1e-7


@pytest.mark.parametrize("refusal", [ValueError, bb.Unsupported, bb.InvalidProblem])
@pytest.mark.parametrize("least", [1e-5, 1e-8])
def test_a_solver_with_a_least_tolerance_is_tried_there(built, refusal, least):
    def error(_, settings):
        if (settings.tolerance or 1) < least:
            raise refusal("too tight")
        return settings.tolerance != least

    assert diagnosed(built(error), "tolerance").remedy["tolerance"] == least


def test_a_solver_that_refuses_every_tolerance_is_tried_on_other_forms(built):
    def error(program, settings):
        if settings.tolerance:
            raise bb.Unsupported("It has no tolerance.")
        return np.linalg.cond(program.P.toarray()) > 10

    assert diagnosed(built(error), "formulation").remedy == PAPER | {"basis": "legendre"}


@pytest.mark.parametrize("declared", [True, False])
def test_an_iteration_limit_that_is_only_declared_or_only_reported(declared):
    @bb.register_backend(NAME, cones={"nonneg"}, options=["max_iter"] if declared else None)
    def starved(program, settings):
        options = {"max_iter": settings.options.get("max_iter", 3)}
        raw = bb.solve_program(program, tolerance=1e-12, options=options)
        return bb.RawSolution(raw.status, raw.x, settings={} if declared else options)

    try:
        found = diagnosed(bb.solve(PROBLEM, NAME, **PAPER), "tolerance")
    finally:
        bb.unregister_backend(NAME)
    assert "max_iter=" in found.reason


def test_a_failure_of_the_layer_is_said_to_be_the_layer_s():
    bb.register_layer("broken", solvers=["any"], cones=["zero", "nonneg"])(lambda *_: 1 / 0)
    try:
        answer = bb.solve(PROBLEM, "broken:any")
        reasons = bb.judge(answer).reason, bb.diagnose(answer).reason
    finally:
        bb.unregister_layer("broken")
    assert "the layer failed" in reasons[0] and "failed in the layer" in reasons[1]


def test_a_solver_is_not_blamed_for_the_truth_about_a_wrong_program():
    @bb.register_formulation("test:empty", constraints={"linear"})
    def empty(problem, basis, objective):
        plain = bb.formulate(problem, basis, objective)
        p, row = plain.program, np.eye(1, plain.program.c.size)
        return bb.Program(p.P, p.c, np.r_[row, -row], [-1, -1], bb.Cones(nonneg=2)), plain.decode

    try:
        answer = bb.solve(PROBLEM, "direct:clarabel", formulation="test:empty", **PAPER)
        score, found = bb.judge(answer), bb.diagnose(answer)
    finally:
        bb.unregister_formulation("test:empty")
    assert (answer.status, score.verdict) == ("infeasible", "failed")
    assert "formulation test:empty" in score.reason and "check test:empty" in found.reason


def test_a_plug_in_that_lets_another_error_of_ours_escape_has_failed(built):
    answer = built(lambda *_: bb.reference(bb.Program([[-1.0]], [0.0])))
    assert answer.status == "failed" and "Nonconvex" in answer.raw.message


def test_a_false_ray_is_cured_by_its_own_tolerance():
    """P has eigenvalues far under OSQP's 1e-4 for rays, and the optimum is far along them."""
    problem = bb.Problem("sin(3*pi*x)", 10)
    answer = bb.solve(problem, "cvxpy:osqp", basis="monomial", objective="quadratic")
    assert answer.status == "unbounded" and "eps_dual_inf" in bb.judge(answer).reason
    assert diagnosed(answer, "tolerance").remedy["options"]["eps_dual_inf"] == 1e-14


def test_more_iterations(built):
    answer = built(
        lambda _, settings: settings.options["max_iter"] < 500,
        status="iteration-limit",
        options={"max_iter": 10},
    )
    assert "max_iter=1000" in diagnosed(answer, "tolerance").reason


@pytest.mark.parametrize("alternatives", [(), ({"polish": True},)])
def test_a_slow_solver_is_waited_for_before_anything_else_is_blamed(built, alternatives):
    traits = bb.Traits(iteration_limit=("steps", 100), alternatives=alternatives)
    answer = built(
        lambda _, s: s.options.get("steps", 0) < 1000 and "polish" not in s.options,
        declared={"traits": traits},
        status="iteration-limit",
    )
    assert diagnosed(answer, "tolerance").remedy["options"] == {"steps": 1000}


def test_more_time(built):
    answer = built(lambda _, s: (s.time_limit or 1) < 1, status="time-limit", time_limit=1e-3)
    assert "more time" in diagnosed(answer, "tolerance").reason


def test_settings(built):
    traits = bb.Traits(alternatives=({"scale": True}, {"polish": True}))
    answer = built(lambda _, s: "polish" not in s.options, declared={"traits": traits})
    assert diagnosed(answer, "settings").remedy["options"] == {"polish": True}


def test_a_harmful_setting_of_the_caller_s(built):
    answer = built(lambda _, s: s.options.get("ridge", 0), options={"ridge": 0.1})
    assert "without the ridge" in diagnosed(answer, "settings").reason


@pytest.mark.parametrize(("degree", "words"), [(12, "is itself"), (16, "not convex")])
def test_rounding(built, degree, words):
    found = diagnosed(built(lambda *_: 0, bb.Problem("f0", degree), basis="monomial"), "rounding")
    assert words in found.reason and found.remedy["basis"] != "monomial"


def test_formulation(built):
    answer = built(lambda program, _: np.linalg.cond(program.P.toarray()) > 10)
    assert diagnosed(answer, "formulation").remedy["basis"] == "legendre"


def test_a_miss_that_needs_another_form_and_a_setting(built):
    def error(program, settings):
        return np.linalg.cond(program.P.toarray()) > 10 or not settings.options.get("exact")

    answer = built(error, declared={"traits": bb.Traits(alternatives=({"exact": True},))})
    remedy = diagnosed(answer, "formulation").remedy
    assert (remedy["basis"], remedy["options"]) == ("legendre", {"exact": True})


def test_a_solver_that_fails_at_tight_tolerances_is_tried_at_its_default(built):
    def error(program, settings):
        return np.nan if settings.tolerance else np.linalg.cond(program.P.toarray()) > 10

    assert diagnosed(built(error), "formulation").remedy == PAPER | {"basis": "legendre"}


def test_a_formulation_of_the_caller_s(built):
    @bb.register_formulation("test:loud", constraints={"linear"})
    def loud(problem, basis, objective):
        plain = bb.formulate(problem, basis, objective)
        p = plain.program
        return bb.Program(p.P, p.c, 1024 * p.A, 1024 * p.b, p.cones, p.offset), plain.decode

    try:
        answer = built(lambda program, _: abs(program.A).max() > 100, formulation="test:loud")
        found = diagnosed(answer, "formulation")
    finally:
        bb.unregister_formulation("test:loud")
    assert found.remedy == PAPER | {"tolerance": 1e-12} and "'primal'" in found.reason


@pytest.mark.parametrize("error", [lambda *_: 0.1, lambda *_: 1 / 0])
def test_solver(built, error):
    found = diagnosed(built(error), "solver")
    assert {trial.arguments["basis"] for trial in found.trials} == {"bernstein", "legendre"}


@pytest.mark.parametrize("trials", [0, 1, 4])
def test_unknown_when_the_trials_run_out(built, trials):
    found = diagnosed(built(lambda *_: 0.1), "unknown", max_trials=trials)
    assert len(found.trials) == trials and "budget" in found.reason


def spin():
    while True:
        pass


@pytest.mark.parametrize(("hang", "threaded"), [(lambda: time.sleep(1e3), False), (spin, True)])
def test_unknown_when_a_trial_hangs(built, monkeypatch, hang, threaded):
    monkeypatch.setattr(driver, "_GRACE", 0.0)
    answer = built(lambda _, settings: hang() if settings.tolerance else 0.1)
    with ThreadPoolExecutor(1) as pool:
        call = (lambda f: pool.submit(f).result()) if threaded else (lambda f: f())
        found = call(lambda: diagnosed(answer, "unknown", time_limit=0.2))
    assert [trial.verdict for trial in found.trials] == ["timeout"]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="This system has no alarm.")
def test_the_caller_s_alarm_outlives_a_trial():
    before = signal.signal(signal.SIGALRM, signal.SIG_IGN), signal.alarm(1000)
    try:
        assert deadline.within(5, lambda: 7) == 7
        assert signal.getsignal(signal.SIGALRM) == signal.SIG_IGN
        assert 0 < signal.getitimer(signal.ITIMER_REAL)[0] <= 1000
    finally:
        signal.signal(signal.SIGALRM, before[0])
        signal.alarm(before[1])


@pytest.mark.parametrize(
    ("problem", "backend", "arguments", "cause"),
    [
        (bb.Problem("f2", 4), "direct:osqp", {"basis": "legendre"}, "tolerance"),
        (PROBLEM, "direct:osqp", {"options": {"eps_abs": 0.1, "eps_rel": 0.1}}, "tolerance"),
        (PROBLEM, "direct:clarabel", {"options": {"max_iter": 2}}, "tolerance"),
        (bb.Problem("f2", 8), "direct:highs", PAPER, "settings"),
        (bb.Problem("f1", 16), "direct:clarabel", PAPER | {"basis": "monomial"}, "rounding"),
        (
            bb.Problem("f2", 8, constraint="cone"),
            "direct:clarabel",
            PAPER | {"basis": "monomial"},
            "formulation",
        ),
        (bb.Problem("f2", 8, constraint="cone"), "kkt:exchange", {"time_limit": 1e-9}, "tolerance"),
    ],
)
def test_real_solvers_and_the_answer_is_untouched(problem, backend, arguments, cause):
    answer = bb.solve(problem, backend, **arguments)
    x, asked, score = answer.raw.x.copy(), deepcopy(answer.asked), bb.judge(answer)
    assert diagnosed(answer, cause).remedy is not None
    np.testing.assert_array_equal(answer.raw.x, x)
    assert (answer.asked, bb.judge(answer).reason) == (asked, score.reason)


def test_the_accuracy_is_the_caller_s():
    answer = bb.solve(PROBLEM, "direct:osqp")
    assert diagnosed(answer, "none", accuracy=0.1).trials == ()
    assert diagnosed(answer, "tolerance", accuracy=1e-12).remedy["tolerance"] < 1e-9


def replayed(reply, floor=None, seen=None, backend="direct:clarabel", **more):
    """The Diagnosis and the experiments, where ``reply(arguments)`` stands in for the solver."""
    steps = investigate(backend, more.pop("arguments", PAPER), seen or MISS, **more)
    asked, shown = [], None
    while True:
        try:
            asked.append(steps.send(shown))
        except StopIteration as end:
            return end.value, asked
        shown = floor if isinstance(asked[-1], FindFloor) else reply(asked[-1].arguments)


MISS = Seen("off-target", "optimal", 1e-3)


def test_a_bare_program_has_no_basis_or_objective_to_vary():
    found, asked = replayed(lambda _: MISS, Floor(None), arguments={})
    assert found.cause == "solver"
    solves = [step for step in asked if not isinstance(step, FindFloor)]
    assert {key for step in solves for key in step.arguments} == {
        "tolerance",
        "options",
        "formulation",
    }


def test_without_a_floor_the_formulation_is_not_blamed():
    def reply(arguments):
        return Seen("accurate") if arguments["basis"] == "legendre" else MISS

    causes = [replayed(reply, Floor(f), constraint="linear")[0] for f in (None, 1e-7, 1e-5)]
    assert [found.cause for found in causes] == ["unknown", "formulation", "rounding"]
    assert all(found.remedy["basis"] == "legendre" for found in causes)


def test_rows_that_differ_in_tolerance_share_their_trials():
    asked = [
        replayed(lambda _: MISS, Floor(0.0), arguments=PAPER | row, constraint="cone")[1]
        for row in ({}, {"tolerance": 1e-4}, {"options": {"max_iter": 50, "tol_feas": 1e-3}})
    ]
    assert asked[0] == asked[1] == asked[2]


@pytest.mark.parametrize("verdict", ["not-judged", "unsupported", None])
def test_what_was_not_judged_is_not_diagnosed(verdict):
    found, asked = replayed(None, seen=Seen(verdict), constraint="linear")
    assert (found.cause, asked) == ("unknown", [])


@pytest.mark.parametrize("bad", [{"accuracy": 0}, {"max_trials": -1}, {"time_limit": "soon"}])
def test_bad_arguments(bad):
    with pytest.raises(bb.InvalidProblem, match=next(iter(bad))):
        bb.diagnose(bb.solve(PROBLEM), **bad)
    with pytest.raises(bb.InvalidProblem, match="takes the Answer"):
        bb.diagnose(PROBLEM)


def on_program(program, route, optimum):
    """The diagnosis of a bare Program whose optimal x is known."""
    if reason := get_backend(route).unavailable():
        pytest.skip(reason)

    def seen(**arguments):
        raw = bb.solve_program(program, route, **arguments)
        near = raw.x is not None and np.abs(raw.x - optimum).max() < 1e-6
        verdict = "accurate" if near else "failed"
        return Seen(verdict, raw.status, settings=raw.settings, layer_failed=raw.layer_failed)

    return concluded(route, seen(), lambda step: seen(**step.arguments))


def concluded(route, first, run):
    steps, reply = investigate(route, {}, first), None
    try:
        while step := steps.send(reply):
            reply = Floor(0.0) if isinstance(step, FindFloor) else run(step)
    except StopIteration as end:
        return end.value


def test_a_trial_undoes_what_the_layer_set():
    # P is singular, but rounding lets it pass cvxpy's test for eps_prox=0.
    P = np.array([[2.0, -2.0], [-2.0, 2.0]])
    program = bb.Program(P, [0, 0], [[1, 1], [-1, 0], [0, -1]], [1, 0, 0], bb.Cones(1, 2))
    found = on_program(program, "cvxpy:daqp", 0.5)
    assert (found.cause, found.remedy["options"]["eps_prox"]) == ("settings", -1e-6)


@pytest.mark.parametrize("route", ["cvxpy:proxqp", "qpsolvers:proxqp"])
def test_proxqps_false_infeasible_is_cured_by_rho(route):
    program = bb.Program(None, [0, -2], [[2, 2], [-1, 0], [-1, 0]], [0, 2, 4], bb.Cones(nonneg=3))
    found = on_program(program, route, [-2, 2])
    assert found.trials[0].status == "infeasible"
    assert found.cause == "settings" and found.remedy["options"]["rho"] > 1e-6


@pytest.mark.parametrize(
    ("route", "first", "cause", "words"),
    [
        ("cvxpy:scs", Seen("failed", "failed", layer_failed=True), "unknown", "the layer that"),
        ("cvxpy:proxqp", Seen("false-claim", "infeasible"), "unknown", "pass on eps_primal_inf"),
        ("cvxpy:scs", Seen("false-claim", "infeasible"), "solver", "No setting"),
    ],
)
def test_the_solver_is_not_blamed_where_the_layer_is_in_the_way(route, first, cause, words):
    found = concluded(route, first, lambda _: first)
    assert found.cause == cause and words in found.reason
