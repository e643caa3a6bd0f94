"""Whose clock a time is by, and what it covers. No test here compares real durations."""

import functools
import gc

import pytest

import bernbench as bb
from bernbench.backends.solve import resolve, setup_time, warm_up


@pytest.mark.parametrize(
    ("backend", "own"),
    [("kkt:active-set", True), ("direct:clarabel", True), ("qpsolvers:quadprog", False)],
)
def test_an_answer_says_whose_clock_it_was(backend, own):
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
    raw = bb.solve_program(qp, "direct:piqp", options={"compute_timings": False})
    assert raw.times.solve > 0 and not raw.times.own_clock


@pytest.mark.parametrize(
    ("problem", "backend"),
    [
        (bb.Problem("f3", 9, elevation=2, shape="convex"), "kkt:active-set"),
        (bb.Problem("f3", 5), "kkt:enumerate"),
        (bb.Problem("f3", 9, constraint="cone"), "kkt:exchange"),
        (bb.Problem("g0", 2, constraint="sos"), "kkt:interior"),
    ],
)
def test_the_setup_time_draws_on_no_warm_cache_and_leaves_them_warm(problem, backend):
    route, projection = resolve(problem, backend), problem.projection
    warm_up(problem, route)
    kind = type(functools.cache(print))
    caches = [it for it in gc.get_objects() if type(it) is kind]
    caches = [it for it in caches if it.__module__.startswith("bernbench.")]

    def counts():
        return {cache: cache.cache_info() for cache in caches}

    # Emptying a cache resets its counts, so one with more hits than it had was drawn on warm.
    assert setup_time(problem, route) > 0
    first = counts()
    assert setup_time(problem, route) > 0
    assert counts() == first
    warm_up(problem, route)
    assert all(now.misses == first[cache].misses for cache, now in counts().items())
    assert counts() != first and problem.projection is projection


def test_an_outside_solver_has_no_setup_apart():
    problem = bb.Problem("f2", 4)
    assert setup_time(problem, resolve(problem, "direct:clarabel")) is None
