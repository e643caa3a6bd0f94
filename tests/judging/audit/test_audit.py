"""``bb.audit`` on models as users write them. Each optimum is checked by other means."""

import math
from itertools import combinations

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, special

import bernbench as bb
from bernbench.judging.audit import budget

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def portfolio():
    random = np.random.default_rng(0)
    F, D, mean = (
        0.1 * random.normal(size=(30, 4)),
        random.uniform(0.01, 0.05, 30),
        random.random(30),
    )
    w = cp.Variable(30, name="weights")
    utility = mean @ w / 20 - cp.sum_squares(F.T @ w) - D @ cp.square(w) + 12
    model = cp.Problem(cp.Maximize(utility), [(cp.sum(w) == 1).set_label("budget"), w >= 0])

    def check(found):  # The optimality conditions on the simplex.
        x = found.solution["weights"]
        slope = mean / 20 - 2 * (F @ (F.T @ x) + D * x)
        assert x.min() > -1e-20 and abs(x.sum() - 1) < 1e-14 and slope.max() - slope @ x < 1e-14
        return mean @ x / 20 - np.sum((F.T @ x) ** 2) - D @ x**2 + 12

    return model, check


def control():
    A, B, steps = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]]), 20
    x, u = cp.Variable((2, steps + 1), name="state"), cp.Variable((1, steps), name="input")
    rows = [x[:, 0] == [1, 0], x[:, 1:] == A @ x[:, :-1] + B @ u, cp.abs(u) <= 0.5]
    model = cp.Problem(cp.Minimize(cp.sum_squares(x) + 0.01 * cp.sum_squares(u)), rows)

    def check(found):  # Bounded least squares in the inputs alone.
        def states(inputs):
            path = [np.array([1.0, 0])]
            for each in inputs:
                path.append(A @ path[-1] + B[:, 0] * each)
            return np.r_[np.ravel(path), 0.1 * inputs]

        free = states(np.zeros(steps))
        matrix = np.array([states(e) - free for e in np.eye(steps)]).T
        best = optimize.lsq_linear(matrix, -free, (-0.5, 0.5), method="bvls", tol=1e-15)
        np.testing.assert_allclose(found.solution["input"][0], best.x, rtol=0, atol=1e-9)
        return 2 * best.cost

    return model, check


def regression(loss):
    random = np.random.default_rng(1)
    X = random.normal(size=(30, 3))
    y, beta = X @ [1, -2, 0.5] + random.standard_t(2, 30), cp.Variable(3, name="beta")
    if loss == "huber":
        model = cp.Problem(cp.Minimize(cp.sum(cp.huber(X @ beta - y))))
    else:
        model = cp.Problem(cp.Minimize(cp.sum(cp.logistic(-cp.multiply(np.sign(y), X @ beta)))))

    def check(found):  # The gradient vanishes.
        fitted = X @ found.solution["beta"]
        if loss == "huber":
            terms, slopes = 2 * special.huber(1, fitted - y), (fitted - y).clip(-1, 1)
        else:
            margins = -np.sign(y) * fitted
            terms, slopes = np.logaddexp(0, margins), np.sign(y) * special.expit(margins)
        assert np.abs(X.T @ slopes).max() < 1e-7
        return terms.sum()

    return model, check


def sum_of_squares():
    """The greatest lower bound of t⁴ − 3t² + t + 1."""
    G, bound = cp.Variable((3, 3), PSD=True, name="G"), cp.Variable(name="bound")
    matched = [G[0, 0] == 1 - bound, 2 * G[0, 1] == 1, 2 * G[0, 2] + G[1, 1] == -3]
    model = cp.Problem(cp.Maximize(bound), [*matched, G[1, 2] == 0, G[2, 2] == 1])
    return model, lambda _: np.polyval([1, 0, -3, 1, 1], np.roots([4, 0, -6, 1])).min()


@pytest.mark.parametrize(
    ("case", "solver"),
    [
        (portfolio, "OSQP"),
        (control, "SCS"),
        (lambda: regression("huber"), "SCS"),
        (lambda: regression("logistic"), "SCS"),
        (sum_of_squares, "SCS"),
    ],
)
def test_a_loose_solve_is_caught_and_its_remedy_works(case, solver):
    model, check = case()
    loose = {"polishing": False} if solver == "OSQP" else {"max_iters": 15}
    model.solve(solver=solver, eps_abs=1e-1, eps_rel=1e-1, **loose)
    before = [variable.value.copy() for variable in model.variables()], model.status, model.value
    found = bb.audit(model)
    np.testing.assert_equal(
        ([v.value for v in model.variables()], model.status, model.value), before
    )
    assert found.optimum == pytest.approx(check(found), rel=1e-11, abs=0)
    assert found.objective == pytest.approx(model.objective.value, rel=1e-13, abs=0)
    assert found.verdict in ("off-target", "not-converged") and found.cause == "tolerance"
    for variable in model.variables():
        apart = np.abs(variable.value - found.solution[variable.name()]).max()
        assert found.errors[variable.name()] == pytest.approx(apart, rel=1e-9, abs=0)
    assert found.remedy["solver"] == solver
    eval(found.call, {"problem": model})
    assert bb.audit(model).verdict == "accurate"


def test_what_is_printed():
    x = cp.Variable(2, name="weights")
    model = cp.Problem(
        cp.Maximize(12 - cp.sum_squares(x - 1)), [(cp.sum(x) <= 1).set_label("budget")]
    )
    model.solve(solver="OSQP")
    x.value = np.array([0.5022, 0.49811])
    assert str(bb.audit(model)).splitlines() == [
        "verdict   off-target. The objective is 11.5003, and the true optimum is 11.5.",
        "worst     budget is broken by 3.1e-4",
        "values    weights is off by up to 2.2e-3",
        "cause     tolerance",
        'remedy    problem.solve(solver="OSQP", eps_abs=1e-9, eps_rel=1e-9, warm_start=False)',
    ]


def held(objective, constraints, **values):
    model = cp.Problem(objective, constraints)
    for variable in model.variables():
        variable.save_value(np.array(values[variable.name()], dtype=float))
    return bb.audit(model)


x = cp.Variable(2, name="x")


def test_constraints_are_measured_in_their_own_terms():
    rows = [cp.norm(x) <= 4, cp.SOC(x[0], x[1:]), cp.diag(x) + 1 - np.eye(2) >> 0, cp.exp(x) <= 99]
    found = held(cp.Minimize(cp.sum(x)), rows, x=[-3, 4])
    least = np.linalg.eigvalsh([[-3, 1], [1, 4]])[0]
    expected = {"constraints[1]": 7, "constraints[2]": -least, "constraints[0]": 1}
    assert found.violations == pytest.approx(expected, abs=1e-12)
    assert list(found.violations) == list(expected)
    assert (found.cause, found.remedy) == (None, {"solver": "CLARABEL"})


@pytest.mark.parametrize("constant", [0, 1e7, -1e15])
def test_a_constant_changes_no_verdict(constant):
    objective = cp.Minimize(cp.square(x[0] - 3) + cp.abs(x[1]) + constant)
    verdicts = [held(objective, [], x=[3 + error, 0]).verdict for error in (1e-5, 1e-2)]
    assert verdicts == ["accurate", "off-target"]


def test_a_domain_is_a_constraint_that_rounding_does_not_break():
    objective, rows = cp.Minimize(cp.sum(cp.power(x, 1.5)) + x[0]), [x[1] >= 4]
    assert held(objective, rows, x=[-1e-12, 4]).verdict == "accurate"
    outside = held(cp.Minimize(x[1]), [cp.inv_pos(x[0]) <= 2, x[1] >= 1, x <= 5], x=[-1, 1])
    assert outside.verdict == "off-target"
    assert outside.violations["the domain of constraints[0]"] == 1


@pytest.mark.parametrize("loss", [cp.pos, cp.abs, cp.square])
def test_another_optimum_is_no_error(loss):
    found = held(cp.Minimize(loss(1 - cp.sum(x)) + 1), [x >= 0, x <= [0.9, 0.7]], x=[0.35, 0.65])
    assert (found.verdict, found.among_many) == ("accurate", True)
    assert found.errors["x"] < 1e-8 and "off by" not in str(found)


def test_an_ill_conditioned_optimum_is_unique():
    found = held(cp.Minimize(cp.square(x[0]) + 1e-11 * cp.square(x[1] - 1) + x[0]), [], x=[-0.5, 2])
    assert (found.verdict, found.among_many, round(found.errors["x"], 9)) == ("accurate", False, 1)
    assert "x is off by up to 1" in str(found)


def test_a_model_with_no_values_gets_its_optimum_and_a_named_solver_is_run():
    model, check = portfolio()
    found = bb.audit(model)
    assert (found.verdict, found.errors, found.remedy) == ("not-judged", {}, None)
    assert found.optimum == pytest.approx(check(found), rel=1e-14, abs=0)
    assert bb.audit(model, solver="Clarabel").remedy["solver"] == "CLARABEL"
    assert model.status is None
    with pytest.raises(bb.InvalidProblem, match="Did you mean 'osqp'"):
        bb.audit(model, solver="ospq")


def test_a_far_bound_is_named_as_the_cause():
    pytest.importorskip("ecos")
    y = cp.Variable(3, name="y")
    rows = [cp.norm(y - 1) <= 1, (y <= 1e10).set_label("cap")]
    model = cp.Problem(cp.Minimize(np.array([1, 2, -1]) @ y), rows)
    found = bb.audit(model, solver="ECOS")
    assert found.cause == "formulation" and "leave out cap" in found.evidence
    assert model.solve(**found.remedy) == pytest.approx(2 - math.sqrt(6), rel=1e-6, abs=0)

    program = bb.to_program(model)
    diagnosis = bb.diagnose(bb.solve_program(program, "cvxpy:ecos"), program=program)
    assert diagnosis.cause == "formulation" and "leave out cap" in diagnosis.reason
    cured = bb.solve_program(program, "cvxpy:ecos", **diagnosis.remedy)
    assert bb.judge(cured, program=program).verdict == "accurate"


def is_feasible(constraints):
    model = cp.Problem(cp.Minimize(0), constraints)
    return model.solve(solver="CLARABEL") < math.inf


@pytest.mark.parametrize("seed", range(4))
def test_no_constraint_can_be_dropped_from_a_conflict(seed):
    random, y = np.random.default_rng(seed), cp.Variable(3)
    rows = [random.normal(size=3) @ y >= random.uniform(-1, 1.5) for _ in range(12)]
    rows += [cp.norm(y) <= 1, cp.norm(y) <= 2, cp.log(y[0] + 1) >= -3, cp.sum(y) == 0.3]
    names = {f"constraints[{k}]": row for k, row in enumerate(rows)}
    found = bb.audit(cp.Problem(cp.Minimize(cp.norm(y)), rows))
    conflict = [names[name] for name in found.conflict]
    assert (found.optimum, found.unsettled, is_feasible(conflict)) == (math.inf, [], False)
    assert all(is_feasible(list(rest)) for rest in combinations(conflict, len(conflict) - 1))


def test_an_unstable_matrix_has_no_lyapunov_function():
    # Its eigenvalues are (−1 ± √13)/2, so every proof lies on an irrational face of the cone.
    A, P = np.array([[1, 1], [1, -2]]), cp.Variable((2, 2), symmetric=True)
    rows = [P >> np.eye(2), cp.trace(P) >= 1, A.T @ P + P @ A << -np.eye(2)]
    found = bb.audit(cp.Problem(cp.Minimize(cp.trace(P)), rows))
    assert (found.optimum, found.conflict) == (math.inf, ["constraints[0]", "constraints[2]"])


def test_claims_of_no_optimum_and_variables_that_run_away():
    z, t = cp.Variable(2, nonneg=True, name="z"), cp.Variable(name="t")
    model = cp.Problem(cp.Maximize(cp.sum(z) + t), [cp.abs(t) <= 1])
    model.solve(solver="CLARABEL")
    found = bb.audit(model)
    assert (found.verdict, found.optimum, found.runaway) == ("accurate", math.inf, ["z"])
    model = cp.Problem(cp.Minimize(1e-8 * cp.sum_squares(z) - cp.sum(z)))
    model.solve(solver="OSQP")
    found = bb.audit(model)
    assert (model.status, found.verdict) == ("unbounded", "false-claim")
    assert model.solve(**found.remedy) == pytest.approx(-5e7, rel=1e-6, abs=0)


SUPPLY, COST = {"a": 35, "b": 60}, np.array([[2.5, 1.7, 1.8], [2.6, 1.8, 1.4]])


def transport(demand):
    model = pyo.ConcreteModel()
    model.ship = pyo.Var(list(SUPPLY), range(3), within=pyo.NonNegativeReals)
    model.supply = pyo.Constraint(list(SUPPLY), rule=lambda m, p: sum(m.ship[p, :]) <= SUPPLY[p])
    model.demand = pyo.Constraint(range(3), rule=lambda m, k: sum(m.ship[:, k]) >= demand[k])
    model.cost = pyo.Objective(
        expr=sum(COST.flat[k] * v for k, v in enumerate(model.ship.values()))
    )
    return model


def test_a_pyomo_transport_problem():
    model = transport([32.5, 30, 27.5])
    pyo.SolverFactory("highs").solve(model)
    # Plant a saves 0.1 on each of its 35 units, in either of the first two markets.
    optimum = COST[1] @ [32.5, 30, 27.5] - 3.5
    assert bb.audit(model).optimum == pytest.approx(optimum, rel=1e-14, abs=0)
    assert (bb.audit(model).verdict, bb.audit(model).among_many) == ("accurate", True)
    model.ship["b", 2].value -= 0.01
    found = bb.audit(model, solver="highs")
    assert (found.verdict, found.violations) == ("off-target", {"demand[2]": pytest.approx(0.01)})
    assert (found.remedy["solver"], model.ship["b", 2].value) == ("highs", 27.49)
    eval(found.call, {"SolverFactory": pyo.SolverFactory, "model": model})
    assert bb.audit(model).verdict == "accurate"

    short = bb.audit(transport([40, 30, 27.5]))
    assert short.conflict == ["supply[a]", "supply[b]", "demand[0]", "demand[1]", "demand[2]"]
    assert short.shortfall == pytest.approx(2.5, abs=1e-12)


def test_trials_on_a_block_leave_the_variables_outside_it_alone():
    model = pyo.ConcreteModel()
    model.x, model.part = pyo.Var(bounds=(1, 3), initialize=2), pyo.Block()
    model.part.cost = pyo.Objective(expr=model.x)
    found = bb.audit(model.part, solver="highs")
    assert (found.verdict, found.optimum, model.x.value) == ("off-target", 1, 2)


def test_a_nonconvex_model_is_called_so():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=(0, 1), initialize=0)
    model.cost = pyo.Objective(expr=-model.x[0] * model.x[1])
    found = bb.audit(model)
    assert (found.verdict, found.cause) == ("not-judged", "nonconvex")
    assert "nonconvex" in found.reason


def test_it_says_what_the_time_limit_left_open_and_shows_progress(monkeypatch, capsys):
    model, _ = portfolio()
    model.solve(solver="CLARABEL")
    found = bb.audit(model, time_limit=1e-6)
    assert found.verdict == "not-judged" and "Raise time_limit" in found.unsettled[0]
    monkeypatch.setattr(budget, "_PAUSE", 1e-3)
    bb.audit(model)
    assert "audit: finding the true optimum" in capsys.readouterr().err
