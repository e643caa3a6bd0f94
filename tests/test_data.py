"""Data as a target, through every formulation and solver to the reference and the judge."""

import csv
import pickle
import re
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from optima import POINTS

import bernbench as bb
from bernbench.targets import data_target

NIST = Path(__file__).resolve().parents[2] / "shared" / "testsets" / "nist"
needs_nist = pytest.mark.skipif(not NIST.is_dir(), reason="../shared/testsets is absent")
TRIANGLE = np.array([[1.0, -1], [4, 0], [2, 3]])


def noisy(count=60, seed=0):
    random = np.random.default_rng(seed)
    x = random.uniform(-3, 5, count)
    return x, np.tanh(2 * x) + 0.2 * random.normal(size=count), random.uniform(0.1, 9, count)


def on_triangle(count=80):
    random = np.random.default_rng(1)
    x = random.dirichlet(np.ones(3), count) @ TRIANGLE
    y = np.maximum(x[:, 0] - x[:, 1] - 1, 0) + 0.05 * random.normal(size=count)
    return bb.Data(x, y, random.uniform(1, 2, count))


def rms(data, values):
    return np.sqrt(np.average(values**2, weights=data.weights))


def filip():
    return np.loadtxt(NIST / "filip.csv", delimiter=",", skiprows=1).T


@needs_nist
def test_the_table_of_optima():
    with Path(__file__).with_name("wider-optima.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["target"] == "filip.csv"]
    assert len(rows) == 12
    x, y = filip()
    for row in rows:
        answer = bb.fit(
            x,
            y,
            int(row["degree"]),
            constraint=row["constraint"],
            elevation=int(row["elevation"]),
            shape=row["shape"],
            **{side: float(row[side]) if row[side] else None for side in ("lower", "upper")},
        )
        assert answer.status == "optimal", row
        names = "projection_error", "l2_error", "q0", "q1", "q2", "q3", "q4"
        for found, within in ((bb.reference(answer.problem), 1e-14), (answer, 1e-12)):
            values = found.polynomial(x.min() + np.ptp(x) * POINTS[1][0])
            assert [answer.problem.projection_error, found.l2_error, *values] == pytest.approx(
                [float(row[name]) for name in names], rel=0, abs=within
            ), row


@needs_nist
def test_nists_certified_coefficients():
    certified = (NIST / "SOURCE.txt").read_text().partition("x^10:")[2]
    *coefficients, squares = map(float, re.findall(r"-?\d+\.\d+(?:E-\d+)?", certified))
    answer = bb.fit(*filip(), 10)
    with pytest.warns(bb.AccuracyWarning, match="cancel"):
        found = answer.polynomial.coefficients("power")
    assert found == pytest.approx(coefficients, rel=1e-12, abs=0)
    assert 82 * answer.l2_error**2 == pytest.approx(squares, rel=1e-12, abs=0)


@pytest.mark.parametrize("count", [5, 60, 300_000])
def test_weights_are_the_squares_of_polyfits(count):
    x, y, w = noisy(count)
    found = bb.fit(x, y, 4, weights=w).polynomial.coefficients("power")
    assert found == pytest.approx(np.polyfit(x, y, 4, w=np.sqrt(w))[::-1], rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", range(5))
def test_order_repeats_and_units_do_not_matter(seed):
    x, y, _ = noisy(30, seed)
    random, grid = np.random.default_rng(seed), np.linspace(-3, 5, 9)
    times = random.integers(0, 4, 30)
    asked = {"shape": "increasing", "preserve_mass": True, "domain": (-3, 5)}
    expected = bb.fit(x, y, 6, weights=times, **asked).polynomial(grid)
    each = random.permutation(np.repeat(np.arange(30), times))
    repeated = bb.fit(list(x[each]), pd.Series(y)[each], 6, **asked)
    assert repeated.polynomial(grid) == pytest.approx(expected, rel=0, abs=1e-9)
    for unit in (1e-200, 1e200):
        scaled = bb.fit(x, y * unit, 6, weights=times * unit, **asked)
        assert scaled.polynomial(grid) / unit == pytest.approx(expected, rel=0, abs=1e-9)
        assert bb.judge(scaled).verdict == "accurate"


PROBLEMS = {
    "linear": lambda: bb.Problem(bb.Data(*noisy()), 5, lower=-1, upper=1, elevation=2),
    "cone": lambda: bb.Problem(
        bb.Data(*noisy()), 5, lower=-1, constraint="cone", shape="increasing", preserve_mass=True
    ),
    "simplex": lambda: bb.Problem(on_triangle(), 3, domain=TRIANGLE, preserve_mass=True),
    "sos": lambda: bb.Problem(
        on_triangle(), 2, domain=TRIANGLE, constraint="sos", preserve_mass=True
    ),
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_every_route_agrees_and_every_norm_is_over_the_points(kind):
    problem = PROBLEMS[kind]()
    data, exact = problem.target, bb.reference(problem)
    best = exact.polynomial(*data.points)
    assert exact.l2_error > 1.001 * problem.projection_error
    assert exact.l2_error == pytest.approx(rms(data, best - data.y), rel=1e-13, abs=0)
    assert exact.scale == pytest.approx(rms(data, data.y), rel=1e-13, abs=0)
    ours = bb.solve(problem)
    assert (ours.status, bb.judge(ours, accuracy=1e-9).verdict) == ("optimal", "accurate")
    assert bb.judge(ours).residuals.worst < 1e-9
    for objective in ("quadratic", "least-squares", "norm"):
        for formulation in ("primal", "moment")[: 1 + (problem.constraint != "linear")]:
            how = {"objective": objective, "formulation": formulation}
            theirs = bb.solve(problem, "direct:clarabel", **how)
            assert bb.judge(theirs, accuracy=1e-3).verdict == "accurate", how
    rough = bb.solve(problem, "direct:scs", options={"max_iters": 10})
    score, values = bb.judge(rough), rough.polynomial(*data.points)
    drift = abs(np.average(values - data.y, weights=data.weights))
    assert [score.l2_error, score.distance, score.mass_error] == pytest.approx(
        [rms(data, values - data.y), rms(data, values - best), drift], rel=1e-9, abs=1e-14
    )
    if problem.preserve_mass:
        assert abs(np.average(best - data.y, weights=data.weights)) < 1e-14
    assert bb.conditioning(problem, "legendre").rounding_floor < 1e-13
    assert ours.plot().as_bytes("svg")


def test_conditioning_is_that_of_the_weighted_table():
    x, y, w = noisy()
    problem = bb.Problem(bb.Data(x, y, w), 5, lower=-1)
    table = np.vander((x - x.min()) / np.ptp(x), 6) * np.sqrt(w)[:, None]
    found = bb.conditioning(problem, "monomial", "quadratic")
    assert found.objective == pytest.approx(np.linalg.cond(table) ** 2, rel=1e-9, abs=0)
    assert 0 < found.rounding_floor < 1e-9


def test_a_miss_is_diagnosed():
    answer = bb.solve(PROBLEMS["linear"](), "direct:osqp")
    remedy = bb.diagnose(answer).remedy
    assert bb.judge(bb.solve(answer.problem, "direct:osqp", **remedy)).verdict == "accurate"


def test_what_needs_values_between_the_points_is_unsupported():
    problem = bb.Problem(bb.Data(*noisy()), 4, lower=-1, upper=1)
    for name in ("bernstein-operator", "p1", "cpcd"):
        with pytest.raises(bb.Unsupported, match="with data as its target"):
            bb.baseline(problem, name)
    with pytest.raises(bb.Unsupported, match="cannot take a Problem with data"):
        bb.solve(problem, "kkt:enumerate")
    assert bb.baseline(problem, "projection").l2_error == pytest.approx(
        problem.projection_error, rel=1e-14, abs=0
    )
    scaled = bb.baseline(problem, "zhang-shu")
    assert max(scaled.mass_error, scaled.violation) < 1e-14


def test_a_wider_domain_extends_the_guarantee():
    x, y, _ = noisy()
    grid = np.linspace(-6, 9, 500)
    assert (
        np.diff(bb.fit(x, y, 6, shape="increasing").polynomial(grid, outside="polynomial")).min()
        < -1e-3
    )
    wide = bb.fit(x, y, 6, shape="increasing", domain=(-6, 9))
    assert np.diff(wide.polynomial(grid)).min() > -1e-12


def test_points_that_barely_determine_the_fit():
    """The solver owns up, and the reference still has every digit."""
    x = np.append(np.linspace(0, 1e-3, 20), 1)
    answer = bb.fit(x, y := np.cos(np.arange(21.0) ** 2), 10)
    assert answer.status == "inaccurate"
    assert "barely determine" in answer.message
    with mpmath.workdps(200):
        table = mpmath.matrix([[mpmath.mpf(u) ** k for k in range(11)] for u in x])
        fitted = mpmath.lu_solve(table.T * table, table.T * mpmath.matrix(y))
        error = float(mpmath.norm(table * fitted - mpmath.matrix(y)) / mpmath.sqrt(21))
    assert bb.reference(answer.problem).l2_error == pytest.approx(error, rel=1e-14, abs=0)


@pytest.mark.parametrize("constraint", ["cone", "linear"])
@pytest.mark.parametrize("asked", [{"lower": 0, "upper": 1}, {"shape": "increasing"}], ids=str)
def test_auto_is_within_1e_9_at_degree_40(constraint, asked):
    x, y, w = noisy(300)
    answer = bb.fit(x, y, 40, weights=w, constraint=constraint, **asked)
    assert (answer.status, bb.judge(answer, accuracy=1e-9).verdict) == ("optimal", "accurate")


@pytest.mark.parametrize("seed", [0, 3])
def test_a_shape_that_binds_everywhere_leaves_the_mean(seed):
    """A float64 guess then holds more points than the second derivative has coefficients."""
    random = np.random.default_rng(seed)
    x = random.uniform(0, 0.3, 500) + 0.7 * (random.random(500) > 0.5)
    y = abs((x - x.min()) / np.ptp(x) - 0.3)
    problem = bb.Problem(bb.Data(x, y), 30, constraint="cone", shape="decreasing convex")
    assert bb.reference(problem).polynomial(x) == pytest.approx(y.mean(), rel=0, abs=1e-15)


def test_too_many_points_for_arb_leave_an_honest_floor(monkeypatch):
    x, y, w = noisy()
    exact = bb.reference(bb.Problem(bb.Data(x, y, w), 25, lower=-1))
    monkeypatch.setattr(data_target, "_MOST_ENTRIES", 0)
    rough = bb.reference(bb.Problem(bb.Data(x, y, 2 * w), 25, lower=-1))
    assert exact.floor < 1e-30 < exact.distance(rough.polynomial) < rough.floor < 1e-8


def test_data_are_copied_and_compared_by_content():
    x, y, _ = noisy()
    problem = bb.Problem(bb.Data(x, y), 3)
    assert problem == bb.Problem(bb.Data(x[:, None], list(y), name="other"), 3)
    assert pickle.loads(pickle.dumps(problem)) == problem
    y[0] += 1
    assert problem != bb.Problem(bb.Data(x, y), 3)


GRID = [(i / 8, j / 8) for i in range(3) for j in range(5)]


@pytest.mark.parametrize(
    ("x", "y", "more", "message"),
    [
        ([0, 1, 2, 3], [0, np.nan, 1, None], {}, "y is NaN.* rows 1 and 3 "),
        (pd.array([0, None, 2], "Int64"), [0, 1, 2], {}, "x is NaN.* row 1 "),
        ([0, 1, 2], np.ma.array([0, 1, 2], mask=[0, 0, 1]), {}, "missing.* row 2 "),
        ([0, 1, "n/a"], [0, 1, 2], {}, "'n/a' in row 2"),
        ([0, 1, 2], [0, 1, 2], {"weights": [1, -1, 1]}, "negative in row 1 "),
        ([0, 1, 2], [0, 1, 2], {"weights": [0, 0, 0]}, "All the weights"),
        ([0, 1, 2], [0, 1], {}, "x has 3 rows but y has 2"),
        ([], [], {}, "empty"),
        ([0, 1j], [0, 1], {}, "complex"),
        (pd.timedelta_range("1 day", periods=3), [0, 1, 2], {}, "time"),
        ([0, 1, 1, 2], [0, 1, 2, 3], {}, "highest possible degree is 2"),
        ([0, 1, 2, 3], [0, 1, 2, 3], {"weights": [1, 0, 0, 1]}, "highest possible degree is 1"),
        ([0, 1, 2, 3], [0, 1, 2, 3], {"domain": (0, 2)}, "outside the domain, in row 3 "),
        (GRID, range(15), {}, "highest possible degree is 2"),
        (np.multiply(GRID, 2), range(15), {}, "outside the domain, in rows 9, 13 and 14"),
    ],
)
def test_bad_data_are_named(x, y, more, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.fit(x, y, 3, **more)
