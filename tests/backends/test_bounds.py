"""Inequalities with one entry reach a solver as bounds, and their duals come back row by row."""

import numpy as np
import pytest
from scipy import sparse

import bernbench as bb
from bernbench.backends.registry import get_backend
from bernbench.backends.solvers import memory
from bernbench.backends.solvers.bounds import by_sign, split_bounds
from bernbench.backends.solvers.records import Reply, as_conic

ROUTES = [
    *(f"{layer}:highs" for layer in ("direct", "cvxpy", "pyomo", "qpsolvers")),
    *(f"{layer}:{name}" for name in ("daqp", "piqp") for layer in ("direct", "cvxpy", "qpsolvers")),
]
# Each row with its right-hand side and its dual, at the optimum X.
ROWS = [
    ([0, 0, 0, 0, 2], 6, -1),  # An equation with one entry.
    ([1, 0, 0, 0, 0], 5, 0),  # A looser bound before the tighter one.
    ([4, 0, 0, 0, 0], 4, 0.5),
    ([-1, 0, 0, 0, 0], 7, 0),
    ([0, -0.1, 0, 0, 0], 0.2, 30),
    ([0, -3, 0, 0, 0], 9, 0),  # A looser bound after it.
    ([1, 1, 1, 0, 0], 1, 2),
    ([0, 0, 0, 1, 0], 8, 0),
]
X = np.array([1.0, -2, 2, 0.5, 3])
A, B, Y = (np.array(part, dtype=float) for part in zip(*ROWS, strict=True))
MIXED = bb.Program(np.eye(5), -X - A.T @ Y, A, B, bb.Cones(zero=1, nonneg=7))


def require(*routes):
    for name in routes:
        if reason := get_backend(name).unavailable():
            pytest.skip(reason)


@pytest.fixture(params=ROUTES)
def route(request):
    require(request.param)
    return request.param


def one_variable(a, b, P=None, c=1.0):
    return bb.Program(P, [c], np.array(a, dtype=float)[:, None], b, bb.Cones(nonneg=len(b)))


def test_the_tightest_bound_on_each_side_is_taken():
    bounded = split_bounds(as_conic(MIXED))
    assert bounded.lower.tolist() == [-7, -2, -np.inf, -np.inf, -np.inf]
    assert bounded.upper.tolist() == [1, np.inf, np.inf, 8, np.inf]
    assert np.array_equal(bounded.rest.A.toarray(), A[[0, 6]])
    assert (bounded.rest.zero, bounded.rest.nonneg, bounded.rest.b.tolist()) == (1, 1, [6, 1])


@pytest.mark.parametrize(
    ("a", "b"), [([1, -1], [0, -1]), ([1e-300], [1e300]), ([1e-10], [-1e10]), ([0], [1])]
)
def test_crossed_huge_and_empty_rows_stay_rows(a, b):
    assert not split_bounds(as_conic(one_variable(a, b))).has_bounds


def test_a_stored_zero_is_no_entry_and_a_cone_has_no_bounds():
    matrix = sparse.csc_matrix(([2.0, 0.0, 1.0, 1.0], ([0, 0, 1, 2], [0, 1, 0, 1])))
    data = as_conic(bb.Program(None, [1, 1], matrix, [4, 1, 1], bb.Cones(nonneg=1, soc=(2,))))
    bounded = split_bounds(data)
    assert (bounded.upper.tolist(), bounded.kept.tolist()) == ([2, np.inf], [False, True, True])


def test_a_multiplier_of_the_wrong_sign_is_not_clipped():
    reply = Reply("optimal", "", [0.0], [], 0, 0.0, on_bounds=by_sign(np.array([3.0])))
    assert split_bounds(as_conic(one_variable([-2], [0]))).restore(reply).y.tolist() == [-1.5]


def test_each_row_gets_its_own_dual(route):
    raw = bb.solve_program(MIXED, route, tolerance=1e-10)
    # HiGHS adds 1e-7 to the diagonal of P, which the row of size 0.1 magnifies.
    np.testing.assert_allclose([*raw.x, *raw.y], [*X, *Y], rtol=0, atol=1e-5)
    assert (raw.status, raw.y[1], raw.y[5]) == ("optimal", 0, 0)


@pytest.mark.parametrize("P", [None, [[1.0]]])
@pytest.mark.parametrize("c", [-5.0, 5.0])
def test_bounds_alone_and_a_variable_that_they_fix(route, P, c):
    for b, x in (([2, 3], -np.sign(c)), ([2, -3], 1.0)):
        program = one_variable([2, -3], b, P, c)
        raw = bb.solve_program(program, route)
        assert raw.status == "optimal" and raw.x == pytest.approx([x], abs=1e-6)
        assert raw.y.min() >= 0
        assert (x if P else 0) + c + raw.y @ [2, -3] == pytest.approx(0, abs=1e-6)


def test_crossed_bounds_are_for_the_solver_to_find(route):
    raw = bb.solve_program(one_variable([1, -1], [0, -1], [[1.0]]), route)
    assert (raw.status, raw.layer_failed) == ("infeasible", False)


def test_the_native_models_hold_the_bounds():
    require("qpsolvers:piqp", "direct:daqp")
    upper = [1, np.inf, np.inf, 8, np.inf]
    lp = bb.native_model(MIXED, "direct:highs").getLp()
    assert (lp.num_row_, list(lp.col_upper_)) == (2, upper)
    assert bb.native_model(MIXED, "cvxpy:highs").var_dict["x"].bounds[1].tolist() == upper
    assert bb.native_model(MIXED, "qpsolvers:piqp").ub.tolist() == upper
    assert bb.native_model(MIXED, "pyomo:highs").x[0].bounds == (-7, 1)
    assert bb.native_model(MIXED, "qpsolvers:osqp").ub is None
    np.testing.assert_allclose(bb.native_model(MIXED, "direct:daqp").solve()[0], X)


def test_cvxpy_does_not_clip_an_answer_to_its_bounds():
    require("cvxpy:daqp")
    program = one_variable([1], [1], [[1.0]], -1.25)
    raw = bb.solve_program(program, "cvxpy:daqp", tolerance=0.5)
    assert raw.x.tolist() == [1.25]


def test_a_reproducer_hands_over_the_same_bounds(route, reproduced):
    assert f"x: {bb.solve_program(MIXED, route).x.tolist()}" in reproduced(MIXED, route)


@pytest.mark.parametrize(
    ("backend", "options"),
    [
        *((name, {}) for name in ("direct:daqp", "cvxpy:daqp", "cvxpy:proxqp")),
        *((name, {}) for name in ("qpsolvers:quadprog", "qpsolvers:ecos")),
        *((name, {"backend": "dense"}) for name in ("direct:piqp", "qpsolvers:proxqp")),
    ],
)
def test_what_would_not_fit_as_dense_matrices_is_refused(backend, options, monkeypatch):
    require(backend)
    monkeypatch.setattr(memory, "machine_memory", lambda: 16e9)
    identity, ones = sparse.identity(10**5), np.ones(10**5)
    program = bb.Program(identity, ones, identity, ones, bb.Cones(nonneg=10**5))
    with pytest.raises(bb.Unsupported, match=r"dense matrices. For 100,000 variables.* 16.0 GB"):
        bb.solve_program(program, backend, options=options)
