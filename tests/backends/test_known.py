"""The table of known solvers: what their settings mean, and the rules that they stop by."""

import sys

import numpy as np
import pytest
from scipy.linalg import hilbert

import bernbench as bb
from bernbench.backends.registry import get_backend
from bernbench.backends.solvers.traits import Stop

ROUTES = [b.name for b in bb.list_backends() if b.is_route and b.solver_name != "mosek"]
# Those of test_solvers.py aside.
FIRST_FOUR = ("clarabel", "highs", "osqp", "scs")
OTHERS = [r for r in ROUTES if r.startswith("qpsolvers") or not r.endswith(FIRST_FOUR)]
TUNABLE = [route for route in OTHERS if not route.endswith("quadprog")]


def available(route):
    backend = get_backend(route)
    if reason := backend.unavailable():
        pytest.skip(reason)
    return backend


def crowded(size=12):
    """A QP with many active rows."""
    random = np.random.default_rng(3)
    root, A = random.normal(size=(2 * size, size)), random.normal(size=(3 * size, size))
    cost = 30 * random.normal(size=size)
    return bb.Program(root.T @ root, cost, A, np.ones(3 * size), bb.Cones(nonneg=3 * size))


def test_thirteen_solvers_on_four_layers():
    layers, solvers = map(set, zip(*(route.split(":") for route in ROUTES), strict=True))
    assert (len(layers), len(solvers)) == (4, 13)


@pytest.mark.parametrize("route", [route for route in TUNABLE if "highs" not in route])
def test_the_tolerance_reaches_the_solver(route):
    available(route)
    program = crowded()
    exact = bb.solve_program(program, "direct:clarabel", tolerance=1e-12).x
    large = 10 if route.endswith("daqp") else 1e-2  # DAQP is exact unless it overlooks a row.
    loose, tight = (bb.solve_program(program, route, tolerance=t) for t in (large, 1e-8))
    assert (loose.tolerance, tight.tolerance, tight.status) == (large, 1e-8, "optimal")
    assert np.abs(tight.x - exact).max() < min(1e-4, np.abs(loose.x - exact).max() / 10)


@pytest.mark.parametrize("route", [route for route in OTHERS if not route.endswith(FIRST_FOUR)])
def test_a_claim_meets_the_rule_that_we_state_and_each_alternative_runs(route):
    backend, p = available(route), crowded()
    for options in backend.traits.alternatives:
        raw = bb.solve_program(p, route, options=options)
        assert options.items() <= raw.settings.items() and not raw.layer_failed
        # Whether a gap of 1e-12 is reached depends on the BLAS, which is why 1e-11 is tried next.
        assert raw.status in ("optimal", "inaccurate") or options.get("abstol") == 1e-12
    for tolerance in (None, 1e-3) if backend.traits.rule else ():
        raw = bb.solve_program(p, route, tolerance=tolerance)
        at = Stop(raw.x, raw.y, p.b, p.c, p.A @ raw.x, p.P @ raw.x, p.A.T @ raw.y, raw.settings, 0)
        found = -at.s.min(), np.abs(at.px + at.c + at.aty).max(), abs(at.gap_terms.sum())
        for residual, allowed in zip(found, backend.traits.rule(at), strict=True):
            assert allowed is None or residual <= allowed
        assert backend.traits.rule(at).primal <= max(
            100 * raw.tolerance, raw.settings.get("constr_viol_tol", 0)
        )


@pytest.mark.parametrize("route", [route for route in TUNABLE if not route.endswith(FIRST_FOUR)])
def test_an_iteration_limit_may_be_a_whole_float(route):
    option, _ = available(route).traits.iteration_limit
    raw = bb.solve_program(crowded(), route, options={option: 1.0})
    assert type(raw.settings[option]) is int
    assert raw.status == "iteration-limit"
    assert not raw.layer_failed


@pytest.mark.parametrize(
    ("solver", "option"),
    [
        ("osqp", "max_iter"),
        ("scs", "max_iters"),
        ("clarabel", "max_iter"),
        ("highs", "random_seed"),
    ],
)
def test_our_own_calls_take_a_whole_float_too(solver, option, qp):
    raw = bb.solve_program(qp, f"direct:{solver}", options={option: 1e4})
    assert (raw.status, repr(raw.settings[option])) == ("optimal", "10000")


@pytest.mark.parametrize("route", ["cvxpy:qpalm", "pyomo:pounce", "qpsolvers:scs"])
def test_a_time_limit_is_named(route):
    available(route)
    raw = bb.solve_program(crowded(), route, tolerance=1e-12, time_limit=1e-9)
    assert raw.status == "time-limit"


@pytest.mark.parametrize("route", ["cvxpy:ecos", "cvxpy:daqp"])
def test_a_time_limit_that_cannot_be_set_is_reported(route, qp):
    assert not available(route).takes_time_limit
    raw = bb.solve_program(qp, route, time_limit=1e-9)
    assert raw.status == "optimal" and "takes no time_limit" in raw.message
    assert bb.solve_program(qp, route, time_limit=1e6).message == ""


@pytest.mark.parametrize(
    ("route", "options", "message"),
    [
        ("qpsolvers:piqp", {"max_iters": 5}, "Did you mean 'max_iter'"),
        ("cvxpy:cvxopt", {"feastool": 1e-3}, "Did you mean 'feastol'"),
        ("cvxpy:proxqp", {"check_duality_gap": True}, "ProxQP through cvxpy has no option"),
        ("cvxpy:daqp", {"time_limit": 1}, "DAQP through cvxpy has no option"),
        ("cvxpy:qoco", {"max_iters": 2.5}, "must be a whole number"),
        ("qpsolvers:qpalm", {"theta": "high"}, "must be a number"),
        ("qpsolvers:quadprog", {"depth": 1}, "It takes none"),
    ],
)
def test_an_option_that_would_be_dropped_or_refused_is_an_error(route, options, message, qp):
    available(route)
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.solve_program(qp, route, options=options)


def test_a_solver_that_checks_its_own_options_is_quoted(qp):
    available("pyomo:pounce")
    raw = bb.solve_program(qp, "pyomo:pounce", options={"max_itre": 5})
    assert (raw.status, raw.layer_failed) == ("failed", False)
    assert "max_itre" in raw.message


@pytest.mark.parametrize(
    ("route", "module", "command"),
    [
        ("cvxpy:proxqp", "proxsuite", "pip install proxsuite"),
        ("pyomo:pounce", "pounce", "pip install pyomo-pounce"),
        ("qpsolvers:osqp", "qpsolvers", "pip install qpsolvers"),
        ("qpsolvers:qpax", "qpsolvers", "pip install qpsolvers"),
    ],
)
def test_what_is_not_installed_comes_with_its_pip_command(route, module, command, qp, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(bb.Unavailable, match=f"{command}$"):
        bb.solve_program(qp, route, tolerance=1e-6, options={"max_iter": 5})


@pytest.mark.parametrize(
    ("route", "is_layers"),
    [
        ("cvxpy:ecos", True),
        ("cvxpy:cvxopt", True),
        ("qpsolvers:ecos", True),
        ("qpsolvers:quadprog", False),
    ],
)
def test_whoever_cannot_factor_P_is_the_one_that_failed(route, is_layers):
    available(route)
    P = hilbert(4) - 0.01 * np.eye(4)
    raw = bb.solve_program(
        bb.Program(P, np.ones(4), -np.eye(4), np.zeros(4), bb.Cones(0, 4)), route
    )
    assert (raw.status, raw.layer_failed) == ("failed", is_layers)
    assert (f"in the layer {route.partition(':')[0]}" in raw.message) == is_layers


def test_options_do_not_outlive_a_cvxopt_solve_that_raises(qp, monkeypatch):
    available("cvxpy:cvxopt")
    with monkeypatch.context() as patch:
        patch.setattr("cvxopt.solvers.conelp", lambda *_, **__: 1 / 0)
        assert bb.solve_program(qp, "cvxpy:cvxopt", options={"maxiters": 1}).status == "failed"
    assert bb.solve_program(qp, "cvxpy:cvxopt").status == "optimal"


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_qpsolvers_does_not_swap_in_another_solver_without_constraints(solver):
    available(f"qpsolvers:{solver}")
    raw = bb.solve_program(bb.Program([[2.0]], [-6.0]), f"qpsolvers:{solver}")
    assert (raw.raw_status.lower(), raw.y.size) == ("solved", 0)


def test_cvxopt_is_not_blamed_where_a_smaller_gap_alone_makes_it_accurate():
    available("cvxpy:cvxopt")
    problem = bb.Problem("f2", 12)
    found = bb.diagnose(bb.solve(problem, "cvxpy:cvxopt", basis="bernstein"))
    assert found.cause in ("tolerance", "settings")
    assert bb.judge(bb.solve(problem, "cvxpy:cvxopt", **found.remedy)).verdict == "accurate"
