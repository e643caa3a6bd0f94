"""Smoothing, against SciPy's B-splines and smoothing splines, and knots on tied data."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import Legendre
from numpy.polynomial.legendre import leggauss
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, make_smoothing_spline
from scipy.optimize import lsq_linear

import bernbench as bb

RANDOM = np.random.default_rng(0)
X = np.sort(2 + RANDOM.lognormal(0, 0.6, 30))
Y = np.sin(X) + 0.5 * X + 0.2 * RANDOM.normal(size=30)
W = RANDOM.uniform(0.5, 2, 30)
WIDTH = np.ptp(X)


def gauss(edges, count=12):
    nodes, weights = leggauss(count)
    half = np.diff(edges)[:, None] / 2
    return (np.array(edges)[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def by_scipy(edges, x, weights):
    """Cubic B-splines, their rows at weighted points, and rows for ∫₀¹ q″(t)² dt."""
    basis = BSpline(np.pad(edges, 3, "edge"), np.eye(len(edges) + 2), 3)
    nodes, rule = gauss(edges)
    roughness = basis(nodes, 2) * np.sqrt(rule * np.ptp(edges) ** 3)[:, None]
    return basis, basis(x) * np.sqrt(weights / weights.sum())[:, None], roughness


@pytest.mark.parametrize("smoothing", [1e-7, 1e-3, 10])
def test_with_a_knot_at_each_point_it_is_the_smoothing_spline(smoothing):
    theirs = make_smoothing_spline(X, Y, W, smoothing * W.sum() * WIDTH**3)
    answer = bb.fit(X, Y, 3, weights=W, knots=X[1:-1], smoothing=smoothing)
    assert_allclose(answer.polynomial(X), theirs(X), rtol=1e-6)  # SciPy's normal equations.
    plain = np.sqrt(np.average(answer.residuals**2, weights=W))
    assert answer.l2_error == pytest.approx(plain, rel=1e-11, abs=0)
    assert answer.problem.projection_error == pytest.approx(plain, rel=1e-11, abs=0)


@pytest.mark.parametrize("is_data", [True, False])
def test_the_bounded_optimum_is_that_of_scipys_bounded_least_squares(is_data):
    """With simple knots, the lower bound's rows at the ends are the first and last coefficient."""
    edges = np.array([0, 1, 2.5, 3, 4.5, 9, 10.0])
    x, weights = (X, W) if is_data else gauss(edges, 20)
    weights, y = (weights, Y) if is_data else (weights * (1 + x), np.sin(x))
    basis, rows, roughness = by_scipy(edges, x, weights)
    table = np.vstack([rows, np.sqrt(1e-5) * roughness])
    values = np.pad(y * np.sqrt(weights / weights.sum()), (0, len(roughness)))
    lower, upper = np.full(9, -np.inf), np.full(9, np.inf)
    lower[0], upper[-1] = 3, -2
    expected = lsq_linear(table, values, (lower, upper), "bvls", tol=1e-14).x
    problem = bb.Problem(
        bb.Data(X, Y, W) if is_data else "sin(x)",
        3,
        domain=(0, 10),
        knots=edges[1:-1],
        lower=None,
        weight=None if is_data else "1 + x",
        conditions="q(0) >= 3; q(10) <= -2",
        smoothing=1e-5,
    )
    error = np.sqrt(weights @ (y - basis(x) @ expected) ** 2 / (weights.sum() if is_data else 1))
    for found in (bb.solve(problem), bb.reference(problem)):
        assert_allclose(found.polynomial.coefficients(), expected, rtol=0, atol=1e-11)
        assert found.l2_error == pytest.approx(error, rel=1e-11, abs=0)
    assert bb.reference(problem).floor < 1e-30


@pytest.mark.parametrize("domain", [(0, 1), (0, 3)])
def test_a_parabola_is_flattened_by_the_known_factor(domain):
    """The mode √5(6t² − 6t + 1) has the penalty 720λ, so it keeps 1/(1 + 720λ) of its size."""
    width = domain[1]
    text = f"6*(x/{width})^2 - 6*x/{width} + 1"
    problem = bb.Problem(text, 2, lower=None, domain=domain, smoothing=1 / 360)
    for found in (bb.solve(problem), bb.reference(problem)):
        assert found.polynomial(0) == pytest.approx(1 / 3, rel=1e-14, abs=0)
        assert found.l2_error == pytest.approx(2 / 3 * np.sqrt(width / 5), rel=1e-14, abs=0)


def test_the_references_error_keeps_its_digits_under_a_far_larger_penalty():
    exact = bb.reference(bb.Problem("6*x^2 - 6*x + 1", 2, lower=None, smoothing=1e-22))
    assert exact.l2_error == pytest.approx(720e-22 / np.sqrt(5), rel=1e-13, abs=0)


def test_a_polynomial_may_have_more_coefficients_than_there_are_points():
    x, y = X[::6], Y[::6]
    modes = [Legendre.basis(k, (x[0], x[-1])) for k in range(10)]
    nodes, rule = gauss(x[[0, -1]])
    roughness = np.transpose([m.deriv(2)(nodes) * np.sqrt(rule * np.ptp(x) ** 3) for m in modes])
    rows = np.transpose([mode(x) for mode in modes])
    expected = np.linalg.solve(rows.T @ rows / 5 + 1e-4 * roughness.T @ roughness, rows.T @ y / 5)
    answer = bb.fit(x, y, 9, smoothing=1e-4)
    assert_allclose(answer.polynomial.to_numpy().coef, expected, rtol=0, atol=1e-12)
    assert answer.l2_error == pytest.approx(np.sqrt(np.mean(answer.residuals**2)), rel=1e-12, abs=0)


@pytest.mark.parametrize("pieces", [None, 3])
@pytest.mark.parametrize(
    ("constraint", "route"),
    [
        ("linear", {}),
        ("cone", {}),
        ("linear", {"backend": "direct:osqp", "objective": "quadratic"}),
        ("linear", {"backend": "direct:clarabel", "objective": "least-squares"}),
        ("cone", {"backend": "direct:clarabel", "objective": "norm"}),
    ],
)
def test_solvers_and_the_judge_agree(pieces, constraint, route):
    fields = {"pieces": pieces, "constraint": constraint, "upper": 2.1, "preserve_mass": True}
    problem = bb.Problem(bb.Data(X, Y), 3, shape="increasing", smoothing=1e-4, **fields)
    answer = bb.solve(problem, **route, tolerance=1e-9)
    score = bb.judge(answer, accuracy=1e-5 if route else 1e-9)
    assert score.verdict == "accurate" and abs(answer.residuals.mean()) < 1e-8
    assert score.reference_error == pytest.approx(np.std(answer.residuals), rel=1e-5, abs=0)


def test_on_skewed_data_optimal_is_claimed_only_where_it_is_true():
    """The first piece is 1e-5 of the domain, so the penalty makes its q″ very stiff."""
    x = np.geomspace(1e-3, 1e3, 40)
    fields = {"pieces": 8, "shape": ["increasing", "concave"]}
    answer = bb.fit(x, x / (1 + x), 3, smoothing=1e-5, **fields)
    assert answer.status == "optimal" and bb.judge(answer).distance < 1e-10
    with pytest.warns(bb.AccuracyWarning, match="smoothing is too strong"):
        line = bb.fit(x, x / (1 + x), 3, smoothing=1e9, **fields).polynomial
    assert_allclose(line(x), np.polyval(np.polyfit(x, x / (1 + x), 1), x), rtol=1e-9)


def test_a_rougher_curve_with_less_error_is_not_said_to_break_a_constraint():
    rough, smooth = (bb.fit(X, Y, 5, smoothing=s) for s in (None, 1e-2))
    score = bb.judge(replace(smooth, polynomial=rough.polynomial))
    assert score.l2_error < score.reference_error and score.verdict != "accurate"
    assert "broken constraint" not in score.reason


def test_auto_has_the_least_cross_validation_score():
    answer = bb.fit(X, Y, 3, weights=W, pieces=40, smoothing="auto")
    _, rows, roughness = by_scipy(np.quantile(X, np.linspace(0, 1, 41)), X, W)
    values = Y * np.sqrt(W / W.sum())

    def score(smoothing):
        hat = rows @ np.linalg.pinv(np.vstack([rows, np.sqrt(smoothing) * roughness]))[:, :30]
        return np.sum((values - hat @ values) ** 2) / max(1 - 1.4 * np.trace(hat) / 30, 1e-9) ** 2

    chosen = answer.smoothing
    assert score(chosen) < min(score(chosen * f) for f in (1e-4, 0.01, 0.6, 1.6, 100, 1e4))
    assert f"smoothing={chosen:g}" in answer.message and f"{chosen:g}" in repr(answer)
    again = bb.fit(X, Y, 3, weights=W, pieces=40, smoothing=float(f"{chosen:g}"))
    assert again.problem == answer.problem
    for x, y in ((1e9 * X, 1e-200 * Y), (X - 100, 1e6 + Y)):
        assert bb.fit(x, y, 3, weights=W, pieces=40, smoothing="auto").smoothing == chosen


def test_auto_takes_no_more_smoothing_than_a_straight_line_needs():
    x = np.geomspace(1e-3, 10, 60)
    answer = bb.fit(x, 1 + x, 3, pieces=20, shape="increasing", smoothing="auto")
    assert answer.status == "optimal" and 1e-3 < answer.smoothing < 1
    assert_allclose(answer.polynomial(x), 1 + x, rtol=1e-10)


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_auto_takes_two_points(degree):
    q = bb.fit([0, 2], [1, 5], degree, smoothing="auto").polynomial
    assert q(0.5) == pytest.approx(2 if degree else 3, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"smoothing": -1}, "from 0 to"),
        ({"smoothing": np.inf}, "from 0 to"),
        ({"smoothing": "much"}, "'auto' or a number"),
        ({"smoothing": "auto"}, "cross-validates data"),
        ({"smoothing": 1, "pieces": 4, "continuity": 0}, "slope jumps"),
        ({"smoothing": 1, "dimension": 2}, "on an interval"),
        ({"smoothing": 1, "dimension": 2, "pieces": 2}, "mesh cannot take smoothing"),
    ],
)
def test_it_is_refused_where_it_has_no_meaning(fields, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Problem("x", 3, **fields)


def test_a_sweep_stores_the_number_that_auto_chose(tmp_path):
    data = bb.Data(X, Y)
    sweep = {"target": data, "degree": 4, "smoothing": ["none", 1e-3, "auto"]}
    study = bb.Study.from_dict({"name": "s", "sweep": [sweep]})
    rows = bb.run_study(study, tmp_path, jobs=1, report=False, progress=False)
    chosen = bb.Problem(data, 4, smoothing="auto").smoothing
    assert_allclose(rows.smoothing, [np.nan, 1e-3, chosen], rtol=0)
    assert list(rows.verdict) == ["accurate"] * 3
    assert list(rows).index("smoothing") > list(rows).index("unknowns")


def test_equal_quantiles_are_merged():
    x = np.append(np.zeros(21), np.arange(1, 21))
    with pytest.warns(bb.AccuracyWarning, match="for 4 pieces.*merged.*has 2") as caught:
        q = bb.fit(x, x**2, 2, pieces=4).polynomial
    assert q.knots == (10,) and q(7) == pytest.approx(49, rel=1e-13, abs=0) and len(caught) == 1


@pytest.mark.filterwarnings("ignore:Too many points")
def test_ties_never_make_it_refuse_pieces():
    random = np.random.default_rng(1)
    for _ in range(40):
        x = 0.1 * np.append(np.arange(4), random.poisson(random.uniform(0.3, 8), 1000))
        degree, pieces = random.integers(1, 4), random.integers(2, 30)
        continuity = random.integers(-1, degree)
        answer = bb.fit(x, 1 + x, degree, pieces=pieces, continuity=continuity)
        assert np.diff([x.min(), *answer.polynomial.knots, x.max()]).min() > 1e-3
        assert np.abs(answer.residuals).max() < 1e-9
