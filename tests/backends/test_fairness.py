"""Solvers are called so that they can do their best, and a layer's refusal is told."""

import numpy as np
import pytest

import bernbench as bb
from bernbench.backends.registry import get_backend
from bernbench.backends.solvers.records import as_conic

HIGHS = [f"{layer}:highs" for layer in ("direct", "cvxpy", "pyomo", "qpsolvers")]
MAGNIFIED = {"user_objective_scale": 20, "small_matrix_value": 1e-12}
FAR_OFF = bb.Program([[1.0]], [-1e7], [[-1.0]], [0.0], bb.Cones(nonneg=1))


def available(name):
    if reason := get_backend(name).unavailable():
        pytest.skip(reason)
    return name


def in_bernstein(problem, route, options):
    return bb.solve(problem, route, basis="bernstein", objective="quadratic", options=options)


def distance(answer):
    """From the in-house solver's optimum, at points of an edge."""
    x = np.linspace(0, 1, 50)
    points = x, *[0 * x] * (answer.problem.dimension - 1)
    return np.abs(answer.polynomial(*points) - bb.solve(answer.problem).polynomial(*points)).max()


@pytest.mark.parametrize("route", HIGHS)
def test_highs_does_not_call_a_distant_minimiser_unbounded(route, reproduced):
    raw = bb.solve_program(FAR_OFF, available(route), time_limit=10)
    assert (raw.status, raw.y.tolist(), raw.settings["time_limit"]) == ("optimal", [0], 10)
    assert raw.x == pytest.approx([1e7], rel=1e-6, abs=0)
    assert "kUnbounded before its first iteration" in raw.message
    assert f"x: {raw.x.tolist()}" in reproduced(FAR_OFF, route)


@pytest.mark.parametrize("route", HIGHS)
def test_highs_starts_on_a_matrix_that_is_singular_to_rounding(route):
    options = {"qp_regularization_value": 0.0, "user_objective_scale": 20}
    answer = in_bernstein(bb.Problem("f2", 45), available(route), options)
    assert answer.status == "optimal"


@pytest.mark.parametrize(("target", "degree"), [("f0", 90), ("g0", 18)])
def test_a_known_remedy_carries_highs_to_high_degrees(target, degree):
    assert MAGNIFIED in get_backend("direct:highs").traits.alternatives
    answer = in_bernstein(bb.Problem(target, degree), "direct:highs", MAGNIFIED)
    assert bb.judge(answer).verdict == "accurate"


def test_highs_keeps_its_own_start_where_that_works():
    """With an empty row it calls this one unbounded."""
    problem = bb.Problem("sin(9*x - 5*y)", 3, pieces=10)
    answer = in_bernstein(problem, "direct:highs", {"qp_regularization_value": 0.0})
    assert answer.status == "optimal" and distance(answer) < 1e-9


@pytest.mark.parametrize(
    ("solver", "P", "c", "b", "claim", "optimum"),
    [
        ("osqp", 1e-9, -1e-3, 0.0, "unbounded", 1e6),
        ("piqp", 1e-9, -1e-3, 0.0, "unbounded", 1e6),
        ("proxqp", 1.0, 0.0, -1.0, "infeasible", 1e5),
    ],
)
def test_a_known_remedy_cures_a_false_claim_of_no_optimum(solver, P, c, b, claim, optimum):
    route = available(f"direct:{solver}")
    program = bb.Program([[P]], [c], [[-1e-5 if b else -1.0]], [b], bb.Cones(nonneg=1))
    (remedy,) = [each for each in get_backend(route).traits.alternatives if "eps_dual_inf" in each]
    assert bb.solve_program(program, route, tolerance=1e-9).status == claim
    raw = bb.solve_program(program, route, tolerance=1e-9, options=remedy)
    assert raw.status == "optimal" and raw.x == pytest.approx([optimum], rel=1e-4, abs=0)


@pytest.mark.parametrize("route", ["cvxpy:proxqp", "qpsolvers:proxqp"])
def test_a_remedy_that_a_layer_would_drop_is_not_offered(route):
    assert not any("eps_dual_inf" in each for each in get_backend(route).traits.alternatives)


def usual_call_returns(program, route, options):
    """Whether the layer, called as its manual says, gives a point."""
    layer, solver = route.split(":")
    model = bb.native_model(program, route)
    try:
        if layer == "cvxpy":
            model.solve(solver.upper(), **options)
            return model.var_dict["x"].value is not None
        if layer == "qpsolvers":
            from qpsolvers import solve_qp

            return solve_qp(*model.unpack(), solver=solver, **options) is not None
        from pyomo.environ import SolverFactory

        SolverFactory(solver).solve(model, options=options)
        return True
    except Exception as error:
        assert type(error).__name__ in ("SolverError", "NoFeasibleSolutionError", "ValueError")
        return False


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("route", "options", "refused"),
    [
        ("cvxpy:clarabel", {}, False),
        ("cvxpy:clarabel", {"max_iter": 1}, False),
        ("cvxpy:clarabel", {"min_terminate_step_length": 0.999}, True),
        ("cvxpy:cvxopt", {"maxiters": 1}, True),
        ("cvxpy:osqp", {"max_iter": 1}, False),
        ("qpsolvers:osqp", {}, False),
        ("qpsolvers:osqp", {"max_iter": 1}, True),
        ("qpsolvers:highs", {"qp_iteration_limit": 0}, True),
        ("pyomo:highs", {}, False),
    ],
)
def test_an_iterate_is_marked_just_where_the_layer_would_refuse_it(route, options, refused, qp):
    raw = bb.solve_program(qp, available(route), options=options)
    assert raw.x is not None and raw.layer_refused is refused
    assert usual_call_returns(qp, route, options) is not refused


def test_pyomo_refuses_an_iterate_of_highs_that_is_not_feasible():
    program = bb.Program(None, [1, 1], [[-1, -2], [-1, 0], [0, -1]], [-1, 0, 0], bb.Cones(nonneg=3))
    options = {"simplex_iteration_limit": 0, "presolve": "off"}
    raw = bb.solve_program(program, "pyomo:highs", options=options)
    assert (raw.status, raw.x.tolist(), raw.layer_refused) == ("iteration-limit", [0, 0], True)
    assert not usual_call_returns(program, "pyomo:highs", options)


def test_the_regularisation_of_highs_shrinks_as_the_objective_is_scaled():
    program = bb.Program([[1e-9]], [-1e-9], [[1]], [5], bb.Cones(nonneg=1))
    raw = bb.solve_program(program, "direct:highs", options=MAGNIFIED)
    solved, _ = get_backend("direct:highs").traits.alters(as_conic(program), raw.settings)
    np.testing.assert_allclose(raw.x, 1e-9 / solved.P[0, 0], rtol=1e-10)
    assert 1e-5 < 1 - raw.x[0] < 1e-3
