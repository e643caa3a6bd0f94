"""What solve_program makes of a plug-in's answer, and of bad input."""

import json
import sys

import numpy as np
import pytest

import bernbench as bb
from bernbench.backends.contract import Times

pytestmark = pytest.mark.usefixtures("own_registry")


def solve_with(function, program, **settings):
    bb.register_backend("mine:test", cones={"zero", "nonneg"})(function)
    return bb.solve_program(program, "mine:test", **settings)


def test_a_minimal_answer_is_completed(qp):
    raw = solve_with(
        lambda *_: bb.RawSolution("optimal", x=[0.25, 0.75]),
        qp,
        tolerance=1e-7,
        options={"depth": np.int64(3), "cap": np.inf},
    )
    assert (raw.objective, raw.raw_status, raw.tolerance, raw.y) == (-0.625, "optimal", 1e-7, None)
    assert json.dumps(raw.settings, allow_nan=False) == '{"depth": 3, "cap": "inf"}'
    assert raw.times.solve == raw.times.total > 0
    assert raw.x.dtype == float


def test_a_plugins_own_times_and_tolerance_are_kept(qp):
    answer = bb.RawSolution("inaccurate", x=[0, 1], times=Times(1e-9, 2e-9), tolerance=0.5)
    raw = solve_with(lambda *_: answer, qp, tolerance=1e-7)
    assert (raw.times.build, raw.times.solve, raw.tolerance) == (1e-9, 2e-9, 0.5)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda *_: 1 / 0, "raised ZeroDivisionError"),
        (lambda *_: sys.exit(1), "raised SystemExit"),
        (lambda: None, "raised TypeError"),
        (lambda *_: None, "returned NoneType"),
        (lambda *_: np.zeros(2), "returned ndarray"),
        (lambda *_: bb.RawSolution("solved", x=[0, 1]), "Unknown status 'solved'"),
        (lambda *_: bb.RawSolution("optimal"), "no x"),
        (lambda *_: bb.RawSolution("optimal", x=[0, 1, 2]), "shape (3,), not (2,)"),
        (lambda *_: bb.RawSolution("optimal", x=[0, np.nan]), "NaN or infinity in x"),
        (lambda *_: bb.RawSolution("time-limit", x=[0, np.inf]), "NaN or infinity in x"),
        (lambda *_: bb.RawSolution("optimal", x=[0, 1j]), "complex"),
        (lambda *_: bb.RawSolution("optimal", x=[0, [1, 2]]), "not an array of numbers"),
        (lambda *_: bb.RawSolution("optimal", x=[0, 1], y=[1]), "y of shape (1,)"),
        (lambda *_: bb.RawSolution("optimal", x=[0, 1], iterations="9"), "iterations='9'"),
        (lambda *_: bb.RawSolution("optimal", x=[0, 1], times=0.3), "times=0.3"),
        (lambda *_: bb.RawSolution("optimal", x=[0, 1], tolerance=np.nan), "nan as a time"),
        (lambda *_: bb.RawSolution("optimal", x=[0, 1], settings=None), "not a mapping"),
        (lambda *_: bb.RawSolution("failed", message="singular"), "failed: singular"),
    ],
)
def test_a_faulty_plugin_fails_by_name(function, message, qp):
    raw = solve_with(function, qp)
    assert raw.status is bb.Status.FAILED
    assert raw.message.startswith("mine:test") and message in raw.message
    assert raw.times.total > 0


@pytest.mark.parametrize("error", [bb.Unsupported, bb.Unavailable, KeyboardInterrupt])
def test_deliberate_exceptions_pass_through(error, qp):
    def refuse(program, settings):
        raise error("not today")

    with pytest.raises(error, match="not today"):
        solve_with(refuse, qp)


def test_a_plugin_cannot_change_the_callers_program(qp):
    def scale_in_place(program, settings):
        program.c[:] = 0
        program.A.data[:] = 0
        return bb.RawSolution("optimal", x=[0.25, 0.75])

    assert solve_with(scale_in_place, qp).objective == -0.625
    assert (qp.c.tolist(), qp.A.count_nonzero()) == ([-3, -4], 3)


def test_a_backend_never_gets_a_cone_that_it_did_not_state():
    calls = []
    program = bb.Program(c=[1], A=[[-1]], b=[0], cones=bb.Cones(psd=(1,)))
    with pytest.raises(bb.Unsupported, match="mine:test does not take psd cones"):
        solve_with(lambda *arguments: calls.append(arguments), program)
    assert not calls


def test_declared_options_and_requirements_are_checked(qp):
    bb.register_backend("mine:a", cones={"zero", "nonneg"}, options=["depth"])(print)
    with pytest.raises(bb.InvalidProblem, match="Did you mean 'depth'"):
        bb.solve_program(qp, "mine:a", options={"dept": 1})
    bb.register_backend("mine:b", cones={"zero", "nonneg"}, requires="absent_solver")(print)
    with pytest.raises(bb.Unavailable, match="pip install absent_solver"):
        bb.solve_program(qp, "mine:b")


def test_in_house_solvers_point_to_solve(qp):
    with pytest.raises(bb.Unsupported, match=r"bernbench\.solve\(problem"):
        bb.solve_program(qp, "kkt:enumerate")


@pytest.mark.parametrize(
    "settings", [{"tolerance": 0}, {"time_limit": -1}, {"tolerance": "tight"}, {"options": [1]}]
)
def test_bad_settings_are_refused(settings, qp):
    with pytest.raises(bb.InvalidProblem, match=next(iter(settings))):
        bb.solve_program(qp, **settings)


def test_only_a_program_is_taken():
    with pytest.raises(bb.InvalidProblem, match="Expected a Program, not dict"):
        bb.solve_program({"c": [1]})
