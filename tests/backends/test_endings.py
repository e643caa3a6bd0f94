"""How a solve ended, and whose ending it was, where a layer or a solver's code obscures that."""

import numpy as np
import pytest

import bernbench as bb
from bernbench.backends.registry import get_backend

DAQP = ["direct:daqp", "cvxpy:daqp", "qpsolvers:daqp"]


def solved(program, route, **settings):
    if reason := get_backend(route).unavailable():
        pytest.skip(reason)
    return bb.solve_program(program, route, **settings)


@pytest.mark.parametrize("route", DAQP)
def test_daqps_inexact_answer_is_inaccurate_and_is_kept(route, qp, monkeypatch):
    """Only cycling at the level of rounding earns the flag, so it is put on a real answer."""
    daqp = pytest.importorskip("daqp")
    solved(qp, route)
    solve = daqp.solve

    def inexact(*arguments, **options):
        x, value, _, info = solve(*arguments, **options)
        return x, value, 4, info

    monkeypatch.setattr(daqp, "solve", inexact)
    raw = solved(qp, route)
    assert (raw.status, raw.raw_status) == ("inaccurate", "exit flag 4 (optimal inexact)")
    assert [*raw.x, *raw.y] == pytest.approx([0.25, 0.75, 1.5, 0])


@pytest.mark.parametrize("route", ["direct:daqp", "qpsolvers:daqp"])
def test_daqps_time_limit_need_not_be_whole(route, qp):
    raw = solved(qp, route, options={"time_limit": 2.5})
    assert (raw.status, raw.settings["time_limit"]) == ("optimal", 2.5)
    with pytest.raises(bb.InvalidProblem, match="must be a number"):
        solved(qp, route, options={"time_limit": "soon"})


def test_an_infeasible_from_cvxpys_presolve_is_the_layers():
    program = bb.Program(np.eye(2), [0, 0], np.diag([1, 1e-11]), [1, 1e-6], bb.Cones(zero=2))
    raw = solved(program, "cvxpy:cvxopt")
    assert (raw.status, raw.layer_failed) == ("infeasible", True)
    assert "CVXOPT never ran" in raw.message
    crossed = bb.Program(None, [1], [[1], [-1]], [0, -1], bb.Cones(nonneg=2))
    own = solved(crossed, "cvxpy:cvxopt")
    assert (own.status, own.layer_failed) == ("infeasible", False)


def test_a_call_that_fits_no_signature_is_the_layers(qp):
    raw = solved(qp, "cvxpy:proxqp", options={"backend": "sparse"})
    assert (raw.status, raw.raw_status, raw.layer_failed) == ("failed", "layer: TypeError", True)


@pytest.mark.parametrize("route", ["cvxpy:cvxopt", "qpsolvers:cvxopt"])
def test_cvxopt_at_maxiters_is_at_its_iteration_limit_with_its_iterate(route, qp):
    raw = solved(qp, route, options={"maxiters": 2})
    assert (raw.status, raw.raw_status, raw.iterations) == ("iteration-limit", "unknown", 2)
    assert 0 < np.abs(raw.x - [0.25, 0.75]).max() < 0.5 and raw.y.shape == (2,)


@pytest.mark.parametrize("route", ["cvxpy:cvxopt", "qpsolvers:cvxopt"])
def test_cvxopt_that_breaks_down_sooner_has_failed(route):
    program = bb.formulate(bb.Problem("f2", 8), "bernstein", "quadratic").program
    raw = solved(program, route, tolerance=1e-300, options={"maxiters": 10_000})
    assert raw.status == "failed"


def test_pounces_small_step_is_no_iteration_limit(qp):
    raw = solved(qp, "pyomo:pounce", tolerance=1e-30, options={"solver_selection": "nlp"})
    assert "SearchDirectionBecomesTooSmall" in raw.raw_status
    assert raw.status == "failed" and raw.x == pytest.approx([0.25, 0.75], abs=1e-6)


@pytest.mark.parametrize("route", ["qpsolvers:daqp", "qpsolvers:highs"])
def test_what_qpsolvers_drops_is_what_the_solver_says_directly(route, qp):
    crossed = bb.Program(np.eye(2), [1, 0], [[1, 1], [-1, -1]], [1, -2], bb.Cones(nonneg=2))
    for program in (qp, crossed):
        raw, direct = solved(program, route), solved(program, route.replace("qpsolvers", "direct"))
        assert (raw.status, raw.raw_status) == (direct.status, direct.raw_status)
    assert raw.status == "infeasible" and solved(qp, route).iterations is not None
