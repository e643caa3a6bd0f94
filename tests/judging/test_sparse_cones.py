"""The sparse method of the reference on second-order, exponential and power cones."""

import csv
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from flint import arb
from scipy import optimize, special

import bernbench as bb
from bernbench.judging.programs.reference import conic, search
from bernbench.judging.programs.reference import sparse as method
from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.sparse.cones import Product
from bernbench.judging.programs.reference.sparse.scaling import balance
from bernbench.judging.programs.reference.sparse.system import System
from bernbench.judging.refusals import IllPosed, NoOptimum
from bernbench.numerics.arithmetic import precision, to_arb

SHARED = Path(__file__).resolve().parents[3] / "shared"
T, W, X = cp.Variable(), cp.Variable(4), cp.Variable(50)
ROWS = np.random.default_rng(0).integers(-9, 10, (30, 4)).astype(float)


@pytest.fixture(autouse=True)
def without_the_dense_method(monkeypatch):
    monkeypatch.setattr(search, "_dense_work", lambda program: np.inf)


def lowered(objective, *constraints):
    data = cp.Problem(cp.Minimize(objective), constraints).get_problem_data(cp.SCS)[0]
    dims = data["dims"]
    cones = bb.Cones(dims.zero, dims.nonneg, dims.soc, dims.psd, dims.exp, dims.p3d)
    return bb.Program(data.get("P"), data["c"], data["A"], data["b"], cones)


def error_of(found, value):
    with precision(400):
        return abs(float(found.objective - value()))


CLOSED_FORMS = {
    "a ball": (lambda: (cp.sum(X), cp.norm(X) <= 1), lambda: -arb(50).sqrt()),
    "an idle bound": (lambda: (cp.sum(X), cp.norm(X) <= 1, X <= 1e10), lambda: -arb(50).sqrt()),
    "a norm of 0": (lambda: (cp.norm(ROWS @ (W - 1)),), lambda: 0),
    "entropy": (lambda: (-cp.sum(cp.entr(X)), cp.sum(X) == 1), lambda: -arb(50).log()),
    "entropy on a face": (
        lambda: (-cp.sum(cp.entr(X)), cp.sum(X) == 1, X[:10] == 0, 3 * cp.sum(X) == 3),
        lambda: -arb(40).log(),
    ),
    "a large exponential": (lambda: (cp.exp(T), T >= 20), lambda: arb(20).exp()),
    "a tiny exponential": (lambda: (cp.exp(T), T >= -100), lambda: arb(-100).exp()),
    "a small logarithm": (lambda: (-cp.log(T), T <= 2.0**-40), lambda: 40 * arb(2).log()),
    "a quadratic beside a logarithm": (
        lambda: (cp.sum_squares(W) / 2 - 3 * cp.sum(cp.log(W)),),
        lambda: 6 - 6 * arb(3).log(),
    ),
    "a 4-norm": (
        lambda: (cp.sum(X), cp.pnorm(X, 4, approx=False) <= 1),
        lambda: -(arb(50) ** 0.75),
    ),
    "a geometric mean": (
        lambda: (-cp.geo_mean(W), [1, 2, 3, 4] @ W <= 4),
        lambda: -(arb(24) ** -0.25),
    ),
    "a lopsided power": (
        lambda: (-T, cp.PowCone3D(W[0], W[1], T, 2.0**-7), W[:2] <= [3, 5]),
        lambda: -5 * (arb(3) / 5) ** 2.0**-7,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_optima_in_closed_form(name):
    model, value = CLOSED_FORMS[name]
    found = bb.reference(lowered(*model()))
    assert error_of(found, value) <= found.error <= 1e-12 * max(abs(float(value())), 1)


def test_logistic_regression_against_newtons_method():
    def gradient(w):
        return ROWS.T @ special.expit(ROWS @ w)

    w = optimize.root(gradient, np.zeros(4), tol=1e-14).x
    found = bb.reference(lowered(cp.sum(cp.logistic(ROWS @ W))))
    value = np.logaddexp(0, ROWS @ w).sum()
    assert float(found.objective) == pytest.approx(value, rel=1e-14, abs=0)


@pytest.mark.parametrize("seed", range(3))
def test_the_error_bounds_the_distance_to_the_dense_methods_optimum(seed):
    random, cones = np.random.default_rng(seed), bb.Cones(2, 3, (1, 2, 3, 7))
    A, root = random.normal(size=(cones.rows, 6)), random.normal(size=(2, 6))
    inside = np.append(np.zeros(2), Product(cones).centre)
    given = bb.Program(np.diag(root[0] ** 2), -inside @ A, A, A @ root[1] + inside, cones)
    found, exact = bb.reference(given), conic.solve(given)
    assert error_of(found, lambda: exact.objective) <= found.error <= 1e-14


@pytest.mark.parametrize("power", [2, 4])
def test_the_error_is_honest_where_no_multiplier_exists(power):
    """Only x = 1 has (x − 1)ᵖ ≤ 0, and an ε of room moves it by the p-th root of ε."""
    try:
        found = bb.reference(lowered(T, cp.power(T - 1, power) <= 0))
    except bb.Uncertified as error:
        assert not isinstance(error, NoOptimum)
    else:
        assert error_of(found, lambda: 1) <= found.error


def test_a_large_cone_keeps_the_system_sparse():
    x = cp.Variable(3000)
    given = lowered(cp.sum(x), cp.norm(x) <= 1)
    assert System(balance(given)).matrix.nnz < 10 * given.A.nnz
    assert error_of(bb.reference(given), lambda: -arb(3000).sqrt()) < 1e-13


NO_OPTIMUM = {
    "outside a ball": ("infeasible", lambda: (T, cp.norm(W) <= 1, W[0] >= 1 + 1e-9)),
    "too much entropy": ("infeasible", lambda: (0, cp.sum(cp.entr(X)) >= 4, cp.sum(X) == 1)),
    "a 3-norm": ("infeasible", lambda: (0, cp.pnorm(W, 3, approx=False) <= 1, cp.sum(W) >= 3)),
    "with a ray too": ("infeasible", lambda: (W[0], cp.exp(T) <= 1, T >= 1)),
    "a steep cost": ("unbounded", lambda: (cp.norm(W) - 2 * W[0],)),
    "along a face": ("unbounded", lambda: (cp.exp(T) + T,)),
    "along a cylinder": ("unbounded", lambda: (X[0], cp.norm(ROWS.T @ X[:30] / 7) <= 1)),
    "a geometric mean": ("unbounded", lambda: (-cp.geo_mean(W, approx=False),)),
}


@pytest.mark.parametrize("name", NO_OPTIMUM)
def test_no_optimum_comes_with_its_certificate(name):
    status, model = NO_OPTIMUM[name]
    given = lowered(*model())
    with pytest.raises(NoOptimum, match=status) as caught:
        bb.reference(given)
    ray, zero, cone = caught.value.certificate, given.cones.zero, Product(given.cones)
    is_dual, room = status == "infeasible", 1e-13 * np.abs(ray).max()
    inside = ray if is_dual else -given.A @ ray
    vanishing, fall = (ray @ given.A, given.b @ ray) if is_dual else (inside[:zero], given.c @ ray)
    assert np.abs(vanishing).max(initial=0) <= room and abs(fall + 1) <= room
    with np.errstate(all="ignore"):
        assert cone.contains(inside[zero:] + room * cone.centre, is_dual)


@pytest.mark.parametrize(
    "model",
    [lambda: (cp.exp(T), T >= 200), lambda: (-cp.log(T),), lambda: (T, cp.exp(T) <= 0)],
    ids=["far out", "unbounded with no ray", "infeasible with no ray"],
)
def test_a_near_ray_proves_nothing(model):
    with pytest.raises(bb.Uncertified) as caught:
        bb.reference(lowered(*model()))
    assert not isinstance(caught.value, NoOptimum)


@pytest.mark.parametrize(
    "objective",
    [cp.inv_pos(T), cp.exp(T), cp.sum(cp.logistic(np.abs(ROWS[:8]) @ W))],
    ids=["1/x", "exp", "separable data"],
)
def test_an_optimum_that_is_not_attained_is_ill_posed(objective):
    with pytest.raises(IllPosed, match="attain no optimum"):
        bb.reference(lowered(objective))


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([0.99], [-1, -1, 1]),  # Outside the cone.
        ([1.01], [-1, -1, 1]),  # A gap.
        ([1], [-1.01, -1.01, 1.01]),  # Not stationary.
        ([1], [-2, -1, 1]),  # Outside the dual cone.
    ],
)
def test_the_check_catches_each_fault(x, y):
    given = bb.Program(None, [1], [[0], [0], [-1]], [0, 1, 0], bb.Cones(exp=1))  # min z ≥ e⁰
    assert method.certify(given, to_arb([1]), to_arb([-1, -1, 1]), Clock(60)).error == 0
    with pytest.raises(bb.Uncertified):
        method.certify(given, to_arb(x), to_arb(y), Clock(60))


def test_an_optimum_is_checked_again_to_the_same_error():
    given = lowered(*CLOSED_FORMS["entropy"][0]())
    found = bb.reference(given)
    again = search.recheck(given, found.x, found.y, Clock(60))
    assert (again.error, again.tolerance) == (found.error, found.tolerance)


@pytest.mark.skipif(not SHARED.is_dir(), reason="../shared/testsets is absent")
@pytest.mark.parametrize("name", ["sambal", "beck751", "demb761", "HMCR-n20-m400"])
def test_cblib_against_three_solvers(name):
    with (SHARED / "reference" / "conic-optima.csv").open(encoding="utf-8") as stream:
        (row,) = (row for row in csv.DictReader(stream) if row["name"] == name)
    found = bb.reference(bb.read_program(SHARED / "testsets/conic/cblib" / f"{name}.cbf.gz"))
    value = float(row["optimum"])
    assert float(found.objective) == pytest.approx(value, rel=100 * float(row["doubt"]), abs=0)
    assert found.error <= 1e-14 * abs(value)


def test_past_the_stated_size_nothing_is_computed(monkeypatch):
    monkeypatch.setattr(method, "MOST_ENTRIES", 100)
    monkeypatch.setattr(method, "balance", None)
    with pytest.raises(bb.Uncertified, match="too large"):
        bb.reference(lowered(cp.sum(cp.exp(X))))
