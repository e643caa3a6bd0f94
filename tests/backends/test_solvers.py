"""The built-in outside routes: answers, statuses, settings, times and silence."""

import json
import re

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import hilbert

import bernbench as bb
from bernbench.programs.program import smat, svec

LAYERS = ["direct", "cvxpy", "pyomo"]
ROUTES = [f"{layer}:{s}" for layer in LAYERS for s in ("osqp", "clarabel", "scs", "highs")]
CONIC_ROUTES = [route for route in ROUTES if route.endswith(("clarabel", "scs"))]
ITERATIONS = {
    "osqp": "max_iter",
    "clarabel": "max_iter",
    "scs": "max_iters",
    "highs": "qp_iteration_limit",
}


def random_qp(size=30):
    random = np.random.default_rng(1)
    root, A = random.normal(size=(size, size)), random.normal(size=(2 * size, size))
    cost = 30 * random.normal(size=size)
    return bb.Program(root.T @ root, cost, A, np.ones(2 * size), bb.Cones(nonneg=2 * size))


def nonnegative(P, c):
    return bb.Program(P, c, -np.eye(len(c)), np.zeros(len(c)), bb.Cones(nonneg=len(c)))


@pytest.mark.parametrize("route", ROUTES)
def test_a_solve_is_fully_reported_and_silent(route, qp, capfd):
    raw = bb.solve_program(qp, route, tolerance=1e-9, time_limit=7.5)
    assert raw.status is bb.Status.OPTIMAL
    assert raw.x == pytest.approx([0.25, 0.75], rel=0, abs=1e-6)
    assert raw.y == pytest.approx([1.5, 0], rel=0, abs=1e-6)
    assert raw.objective == pytest.approx(-0.625, rel=0, abs=1e-6)
    assert raw.raw_status in ("solved", "Solved", "kOptimal")
    assert isinstance(raw.iterations, int)
    assert raw.tolerance == 1e-9
    assert 7.5 in raw.settings.values()
    assert json.loads(json.dumps(raw.settings, allow_nan=False)) == raw.settings
    assert raw.times.build > 0 and raw.times.solve > 0
    assert raw.times.build + raw.times.solve <= raw.times.total
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("route", ROUTES)
def test_verbose_shows_the_solvers_log(route, qp, capfd):
    bb.solve_program(qp, route, verbose=True)
    assert route.partition(":")[2] in capfd.readouterr().out.lower()


@pytest.mark.parametrize(
    ("route", "tolerance"),
    [
        ("direct:osqp", 1e-3),
        ("pyomo:osqp", 1e-3),
        ("cvxpy:osqp", 1e-5),
        ("direct:scs", 1e-4),
        ("cvxpy:scs", 1e-5),
        ("cvxpy:clarabel", 1e-8),
        ("pyomo:highs", 1e-7),
    ],
)
def test_each_layer_keeps_its_own_default_tolerance(route, tolerance, qp):
    assert bb.solve_program(qp, route).tolerance == tolerance


@pytest.mark.parametrize("route", ["direct:scs", "cvxpy:scs"])
def test_recorded_scs_settings_are_those_in_its_log(route, qp, capfd):
    raw = bb.solve_program(qp, route, verbose=True)
    log = capfd.readouterr().out
    for name in ("eps_abs", "eps_rel", "eps_infeas", "max_iters"):
        assert float(re.search(rf"{name}: ([-+.e\d]+)", log)[1]) == raw.settings[name]


@pytest.mark.parametrize("route", ROUTES)
def test_an_iteration_limit_keeps_the_last_iterate(route):
    program, option = random_qp(), ITERATIONS[route.partition(":")[2]]
    limit = 30 if route.endswith("scs") else 3
    raw = bb.solve_program(program, route, tolerance=1e-10, options={option: np.int64(limit)})
    assert raw.status == "iteration-limit"
    assert raw.x.shape == (30,)
    assert raw.objective == program.objective(raw.x)
    assert raw.settings[option] == limit


@pytest.mark.parametrize("route", ROUTES)
def test_a_time_limit_is_named(route):
    raw = bb.solve_program(random_qp(), route, tolerance=1e-10, time_limit=1e-9)
    assert raw.status == "time-limit"


@pytest.mark.parametrize("layer", LAYERS)
def test_a_numerical_failure_keeps_the_last_iterate(layer):
    program = bb.Program(np.eye(3), [1, -1, 1], -1e20 * np.eye(3), [0, 0, 0], bb.Cones(nonneg=3))
    raw = bb.solve_program(program, f"{layer}:clarabel")
    assert (raw.status, raw.raw_status) == ("failed", "InsufficientProgress")
    assert f"{layer}:clarabel" in raw.message
    assert raw.x.shape == raw.y.shape == (3,)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_panic_is_a_failure(layer, qp, monkeypatch):
    class PanicException(BaseException):
        pass

    def panic(*_):
        raise PanicException("Eigval error")

    monkeypatch.setattr("clarabel.DefaultSolver", panic)
    raw = bb.solve_program(qp, f"{layer}:clarabel")
    assert (raw.status, raw.x) == ("failed", None)
    assert raw.message == f"{layer}:clarabel raised PanicException: Eigval error."


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize("where", ["P", "A"])
def test_data_that_highs_refuses_is_not_solved_in_part(layer, where):
    data = {"P": np.eye(2), "A": -np.ones((2, 2))}
    data[where] *= 1e20
    program = bb.Program(c=[1, 1], b=[0, 0], cones=bb.Cones(nonneg=2), **data)
    raw = bb.solve_program(program, f"{layer}:highs")
    assert raw.status == "failed"
    assert "large_matrix_value" in raw.message


@pytest.mark.parametrize("route", ROUTES)
def test_a_hilbert_matrix_that_rounds_to_indefinite_gets_through(route):
    P = hilbert(20)
    assert np.linalg.eigvalsh(P)[0] < 0
    program = nonnegative(P, -P @ np.ones(20))
    raw = bb.solve_program(program, route, tolerance=1e-7, time_limit=5)
    assert raw.objective == pytest.approx(-P.sum() / 2, rel=1e-7, abs=0)


@pytest.mark.parametrize("route", ROUTES)
def test_empty_rows_and_unused_variables(route):
    P, A = np.diag([1.0, 0.0]), np.zeros((2, 2))
    raw = bb.solve_program(bb.Program(P, [1, 0], A, [0, 1], bb.Cones(1, 1)), route, tolerance=1e-9)
    assert raw.x[0] == pytest.approx(-1, rel=0, abs=1e-6)
    assert raw.y.shape == (2,)
    impossible = bb.solve_program(bb.Program(P, [1, 0], A, [0, -1], bb.Cones(1, 1)), route)
    assert (impossible.status, impossible.x) == ("infeasible", None)


@pytest.mark.parametrize("route", CONIC_ROUTES)
def test_psd_projection_agrees_with_the_eigenvalues(route):
    matrix = np.random.default_rng(2).normal(size=(9, 9))
    matrix += matrix.T
    values, vectors = np.linalg.eigh(matrix)
    eye = sparse.identity(45)
    program = bb.Program(eye, -svec(matrix), -eye, np.zeros(45), bb.Cones(psd=(9,)))
    raw = bb.solve_program(program, route, tolerance=1e-10)
    assert smat(raw.x, 9) == pytest.approx(vectors * values.clip(0) @ vectors.T, rel=0, abs=1e-6)
    assert smat(raw.y, 9) == pytest.approx(vectors * (-values).clip(0) @ vectors.T, rel=0, abs=1e-6)


@pytest.mark.parametrize("route", CONIC_ROUTES)
def test_the_shortest_second_order_cones(route):
    program = bb.Program(np.eye(3), [1, 1, -3], -np.eye(3), np.zeros(3), bb.Cones(soc=(1, 2)))
    raw = bb.solve_program(program, route, tolerance=1e-9)
    assert raw.x == pytest.approx([0, 1, 1], rel=0, abs=1e-6)
    assert raw.y == pytest.approx([1, 2, -2], rel=0, abs=1e-6)


def test_an_option_wins_over_the_common_tolerance(qp):
    raw = bb.solve_program(qp, "cvxpy:scs", tolerance=1e-9, options={"eps_rel": 1e-3})
    assert (raw.settings["eps_abs"], raw.settings["eps_rel"], raw.tolerance) == (1e-9, 1e-3, 1e-3)


def test_a_tolerance_below_the_solvers_least_is_reported(qp):
    raw = bb.solve_program(qp, "direct:highs", tolerance=1e-13)
    assert (raw.status, raw.tolerance) == ("optimal", 1e-10)
    assert "no tolerance below 1e-10" in raw.message


def test_an_option_that_pyomo_sets_too_late_is_not_recorded_as_in_force():
    # x₀ + x₁ ≤ 2, written with coefficients that HiGHS drops by default.
    program = bb.Program(np.eye(2), [-1000] * 2, [[5e-10] * 2], [1e-9], bb.Cones(nonneg=1))
    options = {"small_matrix_value": 1e-12}
    direct, pyomo = (
        bb.solve_program(program, route, tolerance=1e-10, options=options)
        for route in ("direct:highs", "pyomo:highs")
    )
    assert (direct.settings["small_matrix_value"], direct.x[0]) == (
        1e-12,
        pytest.approx(1, rel=1e-6, abs=0),
    )
    assert (pyomo.settings["small_matrix_value"], pyomo.x[0]) == (
        1e-9,
        pytest.approx(1000, rel=1e-6, abs=0),
    )
    assert "too late" in pyomo.message


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("osqp", {"max_iters": 5}, "Did you mean 'max_iter'"),
        ("scs", {"max_iter": 5}, "Did you mean 'max_iters'"),
        ("clarabel", {"tol_fees": 1e-3}, "Did you mean 'tol_feas'"),
        ("highs", {"presolv": "off"}, "Did you mean 'presolve'"),
        ("osqp", {"rho": 0.1, "max_iter": -1}, "accept max_iter=-1:"),
        ("scs", {"max_iters": "many"}, "wrong type"),
        ("clarabel", {"direct_solve_method": "guess"}, "direct_solve_method='guess'"),
        ("clarabel", {"tol_feas": -1.0}, "0 or more"),
        ("clarabel", {"time_limit": float("nan")}, "NaN"),
        ("highs", {"solver": "guess"}, "solver='guess'"),
        ("highs", {3: 4}, "no option 3"),
        ("scs", {"verbose": True}, "Pass verbose=True"),
    ],
)
def test_a_bad_option_is_an_error(layer, solver, options, message, qp, capfd):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.solve_program(qp, f"{layer}:{solver}", options=options)
    assert capfd.readouterr() == ("", "")


def test_advanced_highs_options_are_accepted(qp):
    raw = bb.solve_program(qp, "direct:highs", options={"mip_allow_restart": False})
    assert raw.settings["mip_allow_restart"] is False


def test_native_models_are_the_layers_own(qp):
    import cvxpy
    import pyomo.environ as pyo

    problem = bb.native_model(qp, "cvxpy:clarabel")
    extended = cvxpy.Problem(
        problem.objective, [*problem.constraints, problem.var_dict["x"] <= 0.5]
    )
    assert problem.solve("CLARABEL") == pytest.approx(-0.625, rel=1e-6, abs=0)
    assert extended.solve("CLARABEL") == pytest.approx(-0.5, rel=1e-6, abs=0)

    model = bb.native_model(qp, "pyomo:highs")
    model.cap = pyo.Constraint(expr=model.x[1] <= 0.5)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.cost) == pytest.approx(-0.5, rel=1e-6, abs=0)

    assert bb.native_model(qp, "direct:clarabel").solve().x == pytest.approx(
        [0.25, 0.75], rel=1e-6, abs=0
    )
