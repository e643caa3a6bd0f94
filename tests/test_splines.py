"""Splines: the same problem on one more space."""

import csv
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BPoly, make_lsq_spline

import bernbench as bb

with open(Path(__file__).with_name("conditioned-optima.csv"), encoding="utf-8") as file:
    ROWS = [row for row in csv.DictReader(file) if row["knots"]]
POINTS = [0, 0.1875, 0.4375, 0.75, 0.9375]
RNG = np.random.default_rng(0)
X = 2 + 3 * RNG.random(300)
Y = np.tanh(6 * (X - 3.5)) + 0.1 * RNG.normal(size=300)
GRID = np.linspace(0, 1, 2001)


def assert_optimal(problem, backend="auto"):
    answer = bb.solve(problem, backend)
    score = bb.judge(answer)
    assert answer.status == "optimal"
    assert max(score.distance, score.violation) <= 1e-9 * score.scale
    assert answer.certificate is None or score.residuals.worst <= 1e-9
    return answer.polynomial


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join([*row.values()][:4]))
def test_the_reference_and_auto_match_optima_from_another_program(row):
    fields = {name: row[name] or None for name in ("shape", "conditions", "knots", "constraint")}
    fields |= {name: float(row[name]) if row[name] else None for name in ("lower", "upper")}
    fields |= {name: int(row[name]) for name in ("degree", "elevation", "continuity")}
    problem = bb.Problem(row["target"], **fields)
    expected = [float(row[f"q{k}"]) for k in range(5)]
    assert_allclose(bb.reference(problem).polynomial(POINTS), expected, rtol=0, atol=1e-14)
    assert_optimal(problem)


def test_without_constraints_it_is_scipys_least_squares_spline():
    weights, order = 1 + X, np.argsort(X)
    q = bb.fit(X, Y, 3, pieces=6, weights=weights).polynomial
    assert_allclose(q.knots, np.quantile(X, np.arange(1, 6) / 6), rtol=1e-15)
    knots = np.r_[[X.min()] * 4, q.knots, [X.max()] * 4]
    theirs = make_lsq_spline(X[order], Y[order], knots, w=np.sqrt(weights[order]))
    assert isinstance(q, bb.Piecewise) and isinstance(q.to_scipy(), BPoly)
    for ours in (q, q.to_scipy(), pickle.loads(pickle.dumps(q))):
        assert_allclose(ours(X), theirs(X), rtol=0, atol=1e-13)


@pytest.mark.parametrize("constraint", ["linear", "cone"])
@pytest.mark.parametrize(
    ("target", "fields"),
    [
        ("sin(20*x)", {"upper": 0.9, "continuity": -1}),
        ("abs(x - 0.4) - 0.1", {"preserve_mass": True, "shape": "convex", "continuity": 1}),
        ("x > 0.37", {"upper": 1, "conditions": "q(0) = 0; q(1) = 1", "weight": "1 + x"}),
        (
            "f2",
            {"conditions": "even; q(0.5) = 0.9; integral(x^2*q) <= 0.11; q' <= 3 on [0, 0.45]"},
        ),
        ("f3", {"conditions": "q(0.3) = 0", "shape": "increasing", "continuity": 0}),
        ("-1 - x", {}),
        (lambda x: np.sqrt(x) - 0.3, {"weight": "x"}),
        (bb.Data(X, Y), {"lower": -0.9, "shape": "increasing", "preserve_mass": True}),
    ],
)
def test_auto_finds_the_optimum(target, fields, constraint):
    assert_optimal(bb.Problem(target, 3, pieces=6, constraint=constraint, **fields))


def test_the_other_solvers_agree():
    cone = bb.Problem("sin(20*x)", 3, pieces=5, constraint="cone")
    assert_optimal(cone, "kkt:exchange")
    for problem in (cone, replace(cone, constraint="linear", elevation=2)):
        for objective in ("quadratic", "least-squares", "norm"):
            answer = bb.solve(problem, "direct:clarabel", objective=objective, tolerance=1e-11)
            assert bb.judge(answer).distance < 1e-5
    with pytest.raises(bb.Unsupported, match="bernstein basis only"):
        bb.formulate(cone, "legendre")


def test_a_large_spline_has_a_sparse_program_and_a_true_certificate():
    problem = bb.Problem("sin(20*x)", 1, pieces=260)
    answer, theirs = bb.solve(problem), bb.solve(problem, "direct:daqp", tolerance=1e-14)
    assert (answer.backend, answer.status) == ("kkt:interior", "optimal")
    assert_allclose(answer.polynomial(GRID), theirs.polynomial(GRID), rtol=0, atol=1e-8)
    assert theirs.formulation.program.P.nnz == 3 * 261 - 2


@pytest.mark.parametrize("constraint", ["linear", "cone"])
def test_a_shape_holds_across_the_knots_too(constraint):
    steps = bb.Problem("sin(7*x)", 0, pieces=9, shape="increasing", lower=None)
    assert np.diff(assert_optimal(replace(steps, constraint=constraint))(GRID)).min() > -1e-10
    lines = bb.Problem("sin(7*x)", 1, pieces=8, shape="convex", lower=None, constraint=constraint)
    assert np.diff(assert_optimal(lines)(GRID), 2).min() > -1e-10


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"target": bb.Data(X, Y), "knots": [3, 3.001, 3.002], "continuity": 0}, "piece 2 of 4"),
        ({"pieces": 10, "weight": "x > 0.5"}, "weight is 0 on piece 1 of 10"),
        ({"knots": [0.5, 0.5 + 1e-16]}, "no width"),
        ({"knots": [0.5, 0.5]}, "twice"),
        ({"knots": [1.5]}, "outside the domain"),
        ({"knots": [0.5], "pieces": 2}, "Keep one"),
        ({"continuity": 1}, "Add pieces"),
        ({"pieces": 2, "continuity": 3}, "one polynomial"),
        ({"pieces": 2, "constraint": "sos"}, "'cone'"),
        ({"pieces": 2, "shape": "convex", "continuity": -1}, "no jumps"),
        ({"pieces": 100_000}, "above the limit of 1,300"),
        ({"knots": [0.3], "conditions": "even"}, "mirror"),
    ],
)
def test_bad_input_is_refused_with_the_cause(fields, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Problem(**{"target": "f2", "degree": 3} | fields)


def test_a_study_stores_the_spline_with_its_knots(tmp_path):
    sweep = {"target": bb.Data(X, Y), "degree": 2, "pieces": [3, 4], "lower": -0.9}
    table = bb.run_study({"sweep": sweep}, tmp_path, jobs=1, progress=False)
    assert table[["pieces", "unknowns", "verdict"]].values.tolist()[1] == [4, 6, "accurate"]
    expected = bb.solve(bb.Problem(**sweep | {"pieces": 4})).polynomial
    with bb.open_results(tmp_path) as results:
        assert_allclose(results.attempt(2).polynomial(X), expected(X), rtol=0, atol=1e-15)
