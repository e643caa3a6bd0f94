"""cvxpy models as Programs."""

import inspect

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as helpers

import bernbench as bb

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
ARGUMENTS = {"socp_3": [0], "sdp_1": ["min"]}
THEIRS = [
    name
    for name, value in vars(helpers).items()
    if inspect.isfunction(value) and value.__module__ == helpers.__name__ and name[:3] != "mi_"
]


@pytest.mark.parametrize("name", THEIRS)
def test_cvxpys_own_problems_get_their_known_optima(name):
    case = getattr(helpers, name)(*ARGUMENTS.get(name, []))
    found = bb.audit(case.prob)
    if case.expect_val is None:
        case.expect_val = case.prob.solve(solver="CLARABEL")
    published_to = 5e-3 if name == "sdp_1" else 1e-4
    assert found.optimum == pytest.approx(case.expect_val, rel=1e-4, abs=published_to)


def test_names_constant_sense_and_parameters():
    x, price = cp.Variable((2, 2), nonneg=True, name="x"), cp.Parameter(value=3.0)
    rows = [(cp.sum(x) <= price).set_label("budget"), x[0, 1] <= np.inf, x[1, 0] == 1]
    model = cp.Problem(cp.Maximize(price * x[0, 1] + 10), rows)
    program = bb.to_program(model)
    assert program.names.variables == ("x[0, 0]", "x[1, 0]", "x[0, 1]", "x[1, 1]")
    assert program.names.rows == ("constraints[2]", *["x.nonneg"] * 4, "budget")
    assert float(bb.reference(program).objective) == -16
    price.value = 2.0
    assert float(bb.reference(bb.to_program(model)).objective) == -12


A = np.arange(9.0).reshape(3, 3)


@pytest.mark.parametrize(
    ("attributes", "nearest"),
    [
        ({}, A),
        ({"symmetric": True}, (A + A.T) / 2),
        ({"diag": True}, np.diag(np.diag(A))),
        ({"sparsity": ([0, 1], [1, 2])}, A * np.eye(3, k=1)),
        ({"bounds": [1, 5]}, A.clip(1, 5)),
        ({"complex": True}, A + 1j * A.T),
        ({"hermitian": True}, (A + A.T) / 2 + 1j * (A.T - A) / 2),
    ],
)
def test_a_variable_comes_back_in_its_own_shape(attributes, nearest):
    X = cp.Variable((3, 3), name="X", **attributes)
    target = A + 1j * A.T if X.is_complex() else A
    model = cp.Problem(cp.Minimize(cp.sum_squares(X - target)))
    model.solve(solver="CLARABEL")
    found = bb.audit(model)
    np.testing.assert_allclose(found.solution["X"], nearest, rtol=0, atol=1e-10)
    assert found.verdict == "accurate"


def test_a_semidefinite_matrix_keeps_its_order():
    X, C = cp.Variable((3, 3), PSD=True, name="X"), A + A.T + np.diag([0, 5, -3])
    found = bb.audit(cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.trace(X) == 1]))
    values, vectors = np.linalg.eigh(C)
    assert found.optimum == pytest.approx(values[0], rel=1e-12, abs=0)
    np.testing.assert_allclose(found.solution["X"], np.outer(*vectors.T[[0, 0]]), rtol=0, atol=1e-6)


def test_what_cannot_be_lowered_is_refused_by_name():
    x, count = cp.Variable(name="x"), cp.Variable(integer=True, name="trucks")
    wrong = {
        "trucks is integer": [x >= count],
        "ring is not DCP": [(cp.square(x) >= 1).set_label("ring")],
        r"constraints\[1\] is a FiniteSet": [x >= 0, cp.FiniteSet(x, [1, 2])],
        "parameter price has no value": [x >= cp.Parameter(name="price")],
    }
    for message, constraints in wrong.items():
        with pytest.raises(bb.Error, match=message):
            bb.to_program(cp.Problem(cp.Minimize(x), constraints))
    with pytest.raises(bb.InvalidProblem, match=r"cp\.Problem\(objective"):
        bb.to_program(x)
    with pytest.raises(bb.InvalidProblem, match="a cvxpy Problem or a Pyomo model, not str"):
        bb.to_program("plan.lp")


CALLS = ["solve", "formulate", "reference", "judge", "diagnose", "conditioning", "solve_program"]


@pytest.mark.parametrize(
    "call",
    [
        *(getattr(bb, name) for name in CALLS),
        lambda model: bb.baseline(model, "p1"),
        lambda model: bb.write_program(model, "unwritten.npz"),
        lambda model: bb.native_model(model, "direct:scs"),
        lambda model: bb.judge(bb.RawSolution("optimal", [0]), program=model),
        lambda model: bb.Problem(model, 3),
    ],
)
def test_a_model_in_place_of_a_problem_says_what_to_call(call):
    with pytest.raises(bb.InvalidProblem, match=r"bb\.audit\(model\).*bb\.to_program\(model\)"):
        call(cp.Problem(cp.Minimize(cp.square(cp.Variable()))))
