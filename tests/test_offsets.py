"""No wrong curve at any offset, scale or extent."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bernbench as bb
from bernbench.judging.problems.binding import binding

EPS = np.finfo(float).eps
DAY = np.arange(11.0)
HEIGHT = np.array([0.4, 0.2, 0.5, 0.6, 2.1, 5.9, 8.8, 9.9, 9.6, 10.1, 9.8])
WAYS = [
    {"constraint": "cone", "shape": "increasing"},
    {"constraint": "cone", "lower": 0.5, "upper": 9.75, "preserve_mass": True},
    {"constraint": "linear", "shape": "increasing", "elevation": 3},
    {"constraint": "linear", "lower": 0.5, "upper": 9.75},
    {"constraint": "sos", "lower": 0.5, "upper": 9.75},
    {"constraint": "sos", "lower": 0.5, "preserve_mass": True},
]
LEVELS = st.sampled_from([0.0, 3.0, -1e3, 1e7, -4.5e9, 1e12])
SCALES = st.sampled_from([1e-200, 1e-5, 1.0, 37.0, 1e150])


def moved(way, level, scale):
    return way | {side: scale * (level + way[side]) for side in ("lower", "upper") if side in way}


def assert_commutes(plain, answer, x, level, scale):
    assert answer.status == "optimal"
    back = answer.polynomial(x) / scale - level
    np.testing.assert_allclose(back, plain.polynomial(x), rtol=0, atol=1e-9 + 64 * EPS * abs(level))
    assert bb.judge(answer).verdict == "accurate"


@settings(max_examples=40)
@given(st.sampled_from(WAYS), LEVELS, SCALES)
def test_a_fit_commutes_with_a_shift_and_a_scaling(way, level, scale):
    answer = bb.fit(DAY, scale * (level + HEIGHT), 7, **moved(way, level, scale))
    assert_commutes(bb.fit(DAY, HEIGHT, 7, **way), answer, DAY, level, scale)


@settings(max_examples=30)
@given(
    st.sampled_from(["active-set", "enumerate", "exchange", "interior"]),
    LEVELS,
    SCALES,
    st.booleans(),
)
def test_every_in_house_solver_commutes_on_a_function(name, level, scale, mass):
    constraint = {"exchange": "cone", "interior": "sos"}.get(name, "linear")
    way = {"constraint": constraint, "lower": -0.5, "upper": 0.75, "preserve_mass": mass}
    plain = bb.solve(bb.Problem("sin(7*x)", 5, **way), f"kkt:{name}")
    problem = bb.Problem(f"{scale}*({level} + sin(7*x))", 5, **moved(way, level, scale))
    assert_commutes(plain, bb.solve(problem, f"kkt:{name}"), DAY / 10, level, scale)


def test_a_tiny_rise_on_a_high_level_is_fitted_and_a_flat_line_is_not_accurate():
    answer = bb.fit(DAY, 1e7 + 1e-5 * HEIGHT, 7, shape="increasing")
    assert answer.l2_error == pytest.approx(4.12e-6, rel=1e-3, abs=0)
    flat = answer.problem.polynomial(np.eye(8)[0] * (1e7 + 1e-5 * HEIGHT.mean()), "legendre")
    claimed = bb.Answer(answer.problem, "kkt:exchange", flat, answer.raw, answer.times)
    assert bb.judge(claimed).verdict != "accurate"
    assert all(entry.how == "at" for entry in binding(answer))


def test_the_scale_follows_the_spread_only_where_the_level_dwarfs_it():
    y = 4.5e6 + HEIGHT / 10
    answer = bb.fit(DAY, y, 7, shape="increasing", constraint="linear", backend="direct:highs")
    score = bb.judge(answer)
    assert score.scale == pytest.approx(100 * y.std(), rel=1e-6, abs=0)
    assert (score.verdict == "accurate") == (score.distance <= 1e-4 * y.std())
    for target, norm in (("4.5e6", 4.5e6), ("4.5e6*(sin(x)^2 + cos(x)^2)", 4.5e6), ("x", 3**-0.5)):
        assert bb.reference(bb.Problem(target, 3)).scale == pytest.approx(norm, rel=1e-14, abs=0)


def test_points_on_a_third_of_the_domain_get_a_feasible_curve_that_no_lower_degree_beats():
    year = np.arange(1990.0, 2025)
    y = np.linspace(0, 1, 35) + 0.04 * np.random.default_rng(0).standard_normal(35)
    errors = []
    for degree in (3, 12, 14, 15):
        with warnings.catch_warnings(record=True, action="always") as caught:
            answer = bb.fit(year, y, degree, shape="increasing convex", domain=(1990, 2100))
        assert (answer.status == "optimal") == (not caught)
        assert all("narrow the domain" in str(warning.message) for warning in caught)
        score = bb.judge(answer)
        assert score.violation <= 1e-8 * score.scale
        assert score.l2_error <= 1.01 * score.reference_error
        errors.append(score.l2_error)
    assert (np.diff(errors) <= 1e-9).all()


def test_an_answer_that_is_not_optimal_warns_if_the_caller_left_the_solver_to_us():
    problem = bb.Problem("abs(x - 0.4) - 0.1", 30, constraint="cone")
    with pytest.warns(bb.AccuracyWarning, match="time-limit.*Raise the time limit"):
        bb.solve(problem, time_limit=1e-9)
    with pytest.warns(bb.AccuracyWarning, match="inaccurate.*looser tolerance"):
        bb.solve(problem, tolerance=1e-30)
    with pytest.warns(bb.AccuracyWarning, match="iteration-limit.*Leave out the backend"):
        bb.fit(DAY, HEIGHT, 7, lower=1, backend="direct:scs", options={"max_iters": 2})
    with warnings.catch_warnings(action="error"):
        assert bb.solve(problem, "kkt:exchange", tolerance=1e-30).status == "inaccurate"


@pytest.mark.parametrize("constraint", ["linear", "cone", "sos"])
@pytest.mark.parametrize("far", [1e30, 1e150, 1.7e308])
@pytest.mark.parametrize("size", [1e-200, 1.0])
def test_a_far_bound_is_as_none(constraint, far, size):
    target = f"{size}*sin(7*x)"
    without = bb.reference(bb.Problem(target, 8, constraint=constraint))
    answer = bb.solve(bb.Problem(target, 8, constraint=constraint, upper=far))
    assert without.distance(answer.polynomial) <= 1e-10 * size
    assert (answer.status, bb.judge(answer).verdict) == ("optimal", "accurate")


@pytest.mark.parametrize("end", [1e25, 1e-25, 1e300, 1e-300])
def test_an_expression_keeps_the_curve_on_any_domain(end):
    x = np.linspace(0, end, 40)
    q = bb.fit(x, np.sin(5 * (x / end)), 14).polynomial
    np.testing.assert_allclose(eval(q.expression(), {"x": x}), q(x), rtol=0, atol=1e-13)
    with pytest.warns(bb.AccuracyWarning, match="beyond float64's range"):
        q.coefficients("power")


def test_an_expression_keeps_a_tiny_rise_on_a_high_level():
    q = bb.fit(100 + DAY, 1e7 + 1e-5 * HEIGHT, 7).polynomial
    written = eval(q.expression(), {"x": 100 + DAY})
    np.testing.assert_allclose(written, q(100 + DAY), rtol=0, atol=16 * EPS * 1e7)
