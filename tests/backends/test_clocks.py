"""Whose clock a time is by, and what it covers. No test here compares real durations."""

import cProfile
import re
from collections import Counter
from importlib import import_module

import pytest

import bernbench as bb
from bernbench.backends.layers.adapting import call
from bernbench.backends.registry import get_backend
from bernbench.backends.solve import resolve, setup_time, warm_up
from bernbench.backends.solvers.records import Adapter, Reply


@pytest.mark.parametrize(
    ("backend", "own"),
    [("kkt:active-set", True), ("direct:clarabel", True), ("qpsolvers:quadprog", False)],
)
def test_an_answer_says_whose_clock_it_was(backend, own):
    if reason := get_backend(backend).unavailable():
        pytest.skip(reason)
    answer = bb.solve(bb.Problem("f2", 4), backend)
    assert answer.times.own_clock is own and answer.raw.times.own_clock is own


@pytest.mark.parametrize(
    ("times", "own"),
    [(None, False), (bb.Times(0, 1e-9), True), (bb.Times(0, 1e-9, own_clock=False), False)],
)
def test_a_plugin_that_gives_times_has_its_own_clock(times, own, qp, own_registry):
    answer = bb.RawSolution("optimal", [0.25, 0.75], times=times)
    bb.register_backend("mine:timed", cones=["zero", "nonneg"])(lambda *_: answer)
    assert bb.solve_program(qp, "mine:timed").times.own_clock is own


def test_a_clock_that_is_turned_off_gives_way_to_the_wall(qp):
    pytest.importorskip("piqp")
    raw = bb.solve_program(qp, "direct:piqp", options={"compute_timings": False})
    assert raw.times.solve > 0 and not raw.times.own_clock


@pytest.mark.parametrize(
    ("problem", "backend"),
    [
        (bb.Problem("f3", 9, elevation=2, shape="convex"), "kkt:active-set"),
        (bb.Problem("f3", 5), "kkt:enumerate"),
        (bb.Problem("f3", 9, constraint="cone"), "kkt:exchange"),
        (bb.Problem("g0", 2, constraint="sos"), "kkt:interior"),
        (bb.Problem("f2", 7, conditions="q(0.1) = 0; q' <= 2"), "kkt:active-set"),
        (bb.Problem("f2", 3, pieces=5, shape="convex"), "kkt:active-set"),
    ],
)
def test_the_setup_time_draws_on_nothing_that_is_warm(problem, backend):
    """It calls the same functions, as often, before a solve and after one."""
    route, _ = resolve(problem, backend), problem.projection

    def calls():
        with cProfile.Profile() as profile:
            assert setup_time(problem, route) > 0
        return Counter({entry.code: entry.callcount for entry in profile.getstats()})

    setup_time(problem, route)  # For imports.
    before = calls()
    warm_up(problem, route)
    bb.solve(problem, backend)
    assert calls() == before


def test_an_outside_solver_has_no_setup_apart():
    problem = bb.Problem("f2", 4)
    assert setup_time(problem, resolve(problem, "direct:clarabel")) is None


NO_CLOCK = ("cvxopt", "quadprog", "cvxpy:proxqp")  # cvxpy does not turn ProxQP's on.
ROUTES = [b for b in bb.list_backends() if b.is_route and b.solver_name not in ("mosek", "pounce")]


@pytest.mark.parametrize("backend", ROUTES, ids=lambda backend: backend.name)
def test_every_layer_uses_the_solvers_clock_where_it_has_one(backend, qp):
    if reason := backend.unavailable():
        pytest.skip(reason)
    times = bb.solve_program(qp, backend.name).times
    assert times.own_clock is not backend.name.endswith(NO_CLOCK)
    assert times.solve > 0 and times.build > 0  # A clock in the wrong unit would leave no build.


@pytest.mark.parametrize(
    ("solver", "result"),
    [
        ("scs", {"setup_time": 2e-6, "solve_time": 1e-6}),
        ("qoco", {"setup_time_sec": 2e-9, "solve_time_sec": 1e-9}),
        ("proxqp", {"info": {"solve_time": 1e-3, "run_time": 3e-3}}),
        ("qpalm", {"info": {"solve_time": 1e-9, "run_time": 3e-9}}),
        ("ecos", {"info": {"timing": {"tsolve": 1e-9, "runtime": 3e-9}}}),
    ],
)
def test_a_clock_covers_the_setup_and_is_read_in_its_unit(solver, result, qp):
    def solve(*_):
        return Reply("optimal", "", None, None, 0, 1.0, own_clock=False, native=result)

    if reason := get_backend(f"cvxpy:{solver}").unavailable():
        pytest.skip(reason)
    times = call(f"cvxpy:{solver}", Adapter(solve, print), qp, bb.Settings()).times
    assert times.own_clock and times.solve == pytest.approx(3e-9, rel=1e-12, abs=0)


@pytest.mark.parametrize(("logged", "own"), [("0.002", True), ("0.000", False)])
def test_pounces_clock_is_read_from_its_log_if_it_shows_anything(logged, own, qp, monkeypatch):
    if reason := get_backend("pyomo:pounce").unavailable():
        pytest.skip(reason)
    interface = type(
        import_module("bernbench.backends.layers.pyomo.factory").pyomo_solver("pounce")
    )
    solve = interface.solve

    def with_time(self, *arguments, **keywords):
        results = solve(self, *arguments, **keywords)
        self._log, found = re.subn(r"(Total seconds.*= )\S+", rf"\g<1>{logged}", self._log)
        assert found == 1
        return results

    monkeypatch.setattr(interface, "solve", with_time)
    raw = bb.solve_program(qp, "pyomo:pounce")
    assert (raw.status, raw.times.own_clock, raw.times.solve == 0.002) == ("optimal", own, own)
