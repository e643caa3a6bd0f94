"""The solvers behind "auto", against the table and the extended-precision reference."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from optima import ROWS

import bernbench as bb
from bernbench.backends.kkt import exchange
from bernbench.backends.kkt.active_set import goldfarb_idnani
from bernbench.numerics.compensated import matvec


def assert_exact(problem):
    answer = bb.solve(problem)
    score = bb.judge(answer)
    plain = problem.constraint == "linear" and not problem.elevation
    assert answer.status == "optimal", answer.message
    assert score.distance <= (1e-12 if plain else 1e-10) * score.scale
    # Coefficients as large as a distant bound carry that bound's rounding, and a change of basis
    # mixes the roundings of them all.
    rounding = np.sqrt(problem.size) * np.spacing(abs(problem.lower or 0.0))
    assert score.violation <= 1e-13 * score.scale / np.sqrt(problem.simplex.volume) + rounding
    return answer, score


def test_the_whole_table():
    for row in ROWS:
        answer = bb.solve(row.problem())
        assert answer.status == "optimal", row
        assert answer.l2_error == pytest.approx(row.l2_error, rel=0, abs=1e-13), row
        assert row.value_error(answer.polynomial) < 1e-11, row


@pytest.mark.parametrize(
    ("target", "degree", "arguments"),
    [
        ("sign(x - 0.3)", 100, {}),
        ("sin(7*x)", 100, {"upper": 0.8, "preserve_mass": True}),
        ("x*(1 - x)", 91, {"upper": 1}),
        ("abs(x - 0.4)", 50, {"lower": -1e6}),
        ("x^30", 100, {"upper": 1}),
        ("x^30.5", 100, {"upper": 0.9}),
        ("(x - 0.5)^10", 81, {"lower": None, "upper": 0.3}),
        ("f0", 60, {"elevation": 1}),
        ("x - 0.95", 60, {"elevation": 50}),
        ("f2", 4, {"elevation": 400, "upper": 0.5}),
        ("abs(x - y) - 0.2", 16, {}),
        ("x - 0.6", 8, {"dimension": 2, "elevation": 4}),
        ("x + y - z - 0.1", 6, {"elevation": 2, "upper": 0.4, "preserve_mass": True}),
        ("abs(x - 0.4) - 0.1", 200, {"constraint": "cone"}),
        ("x - 0.95", 60, {"constraint": "cone"}),
        ("sign(x - 0.3)", 80, {"constraint": "cone", "upper": 0.8, "preserve_mass": True}),
        ("(x - 0.5)^7", 50, {"constraint": "cone"}),
        ("sin(x)", 30, {"constraint": "cone", "lower": None, "upper": 0.5, "domain": (-4, 9)}),
    ],
)
def test_hard_targets(target, degree, arguments):
    _, score = assert_exact(bb.Problem(target, degree, **arguments))
    assert score.residuals.worst < 1e-9


@pytest.mark.parametrize("posed", [{}, {"elevation": 5}, {"constraint": "cone"}], ids=str)
@pytest.mark.parametrize("degree", [0, 1, 2, 7, 24])
@pytest.mark.parametrize(
    ("target", "arguments"),
    [
        ("0", {}),
        ("0", {"preserve_mass": True}),
        ("0", {"lower": 1}),
        ("-1 - x", {}),
        ("min(0, x - 0.5)", {}),
        ("min(0, x - 0.5) + 1e-9", {}),
        ("(x - 0.3)^2*(x - 0.7)^2", {}),
        ("(x - 0.5)^4", {"preserve_mass": True}),
        ("max(0, x - 0.5)", {}),
        ("f2", {"lower": 0.25, "upper": 0.25}),
        ("sin(2*pi*x)", {"preserve_mass": True}),
        ("sin(2*pi*x) + 1e-9", {"preserve_mass": True}),
        ("f0", {"upper": 0.5, "preserve_mass": True}),
        ("f3", {"lower": None}),
        ("1e-9*sin(7*x)", {"upper": 1}),
        ("1e9*sin(7*x)", {"upper": 5e8}),
        ("1e6 + sin(7*x)", {"lower": 1e6}),
    ],
    ids=str,
)
def test_degenerate_and_scaled_cases(target, arguments, degree, posed):
    assert_exact(bb.Problem(target, degree, **arguments, **posed))


@pytest.mark.parametrize(
    ("target", "degree", "arguments"),
    [
        ("g0", 6, {"upper": 0.5}),
        ("4*x*y", 5, {}),
        ("sin(6*x)*cos(4*y)", 6, {}),
        ("sin(7*x)", 16, {"upper": 0.5, "preserve_mass": True}),
    ],
    ids=str,
)
def test_float64_confirms_an_edge_on_a_bound_and_two_sides(target, degree, arguments, monkeypatch):
    monkeypatch.delattr(goldfarb_idnani, "solve")
    _, score = assert_exact(bb.Problem(target, degree, elevation=3, **arguments))
    assert score.distance <= 1e-14 * score.scale


def test_two_shapes_whose_multipliers_nearly_cancel():
    posed = {"constraint": "cone", "lower": -0.2, "upper": 0.2}
    answer = bb.solve(bb.Problem("x", 60, shape="decreasing concave", **posed))
    assert answer.status == "optimal", answer.message
    assert answer.polynomial.coefficients() == pytest.approx([0.2] + [0] * 60, rel=0, abs=1e-10)
    assert_exact(bb.Problem("sin(7*x)", 20, shape="increasing convex", **posed))


@pytest.mark.parametrize(
    ("target", "degree", "arguments"),
    [
        ("(x - 0.5)^3", 16, {"shape": "convex"}),
        ("sign(sin(20*x))", 14, {"shape": "increasing convex"}),
        ("sign(x - 0.3)", 12, {"shape": "concave", "upper": 1, "preserve_mass": True}),
        ("sin(7*x)", 10, {"conditions": "q' >= 0 on [0, 0.5]; q(1) = 0.1"}),
    ],
    ids=str,
)
def test_the_exchange_s_fallback_takes_every_kind_of_limit(target, degree, arguments, monkeypatch):
    def stalled(cone, deadline):
        return exchange.Candidate(cone.start, exchange.NO_POINTS), 0

    monkeypatch.setattr(exchange, "_exchange", stalled)
    _, score = assert_exact(bb.Problem(target, degree, constraint="cone", **arguments))
    assert score.residuals.worst < 1e-9


@pytest.mark.parametrize("posed", [{"degree": 3, "pieces": 8}, {"degree": 9}], ids=str)
def test_limits_hold_q_where_skewed_data_leave_it_loose(posed):
    x = np.geomspace(1e-3, 1e3, 40)
    answer = bb.fit(x, x / (1 + x), shape=["increasing", "concave"], **posed)
    score = bb.judge(answer)
    assert answer.status == "optimal" and score.distance <= 1e-9 * score.scale


def test_a_spline_whose_pieces_differ_a_millionfold_in_width():
    rng = np.random.default_rng(0)
    for _ in range(3):
        x = rng.lognormal(0, 4, 80)
        y = x / (1 + x) + 0.05 * rng.normal(size=80)
        answer = bb.fit(x, y, 3, pieces=10, shape=["increasing", "concave"])
        score = bb.judge(answer)
        assert (answer.status, score.verdict) == ("optimal", "accurate")
        assert score.distance <= 1e-9 * score.scale


def test_certificates_name_the_constraints_that_hold():
    answer = bb.solve(bb.Problem("f2", 10, upper=0.9))
    certificate, bernstein = answer.certificate, answer.polynomial.coefficients("bernstein")
    assert (bernstein[certificate.active] == np.where(certificate.multipliers > 0, 0, 0.9)).all()

    answer = bb.solve(bb.Problem("sin(x)", 9, constraint="cone", upper=0.5, domain=(0, 6)))
    points, multipliers = answer.certificate.points, answer.certificate.multipliers
    assert set(np.sign(multipliers)) == {-1, 1}
    assert answer.polynomial(points) == pytest.approx(
        np.where(multipliers > 0, 0, 0.5), rel=0, abs=1e-14
    )


@pytest.mark.parametrize("posed", [{"elevation": 10}, {"constraint": "cone"}], ids=str)
def test_claims_no_more_than_it_verified(posed):
    problem = bb.Problem("f2", 60, upper=0.5, **posed)
    assert bb.solve(problem, tolerance=1e-40).status == "inaccurate"
    hurried = bb.solve(problem, time_limit=1e-9)
    assert hurried.status == "time-limit"
    assert "and the tolerance is" in hurried.message


def test_needs_no_reference_and_no_outside_solver():
    script = (
        "import sys, bernbench as bb\n"
        "for c in ('linear', 'cone', 'sos'): bb.solve(bb.Problem('f2', 9, constraint=c))\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "bernbench.backends.kkt.interior" in loaded
    foreign = {"bernbench.judging", "cvxpy", "clarabel", "highspy", "osqp", "scs", "pyomo"}
    assert not foreign & set(loaded)


def test_compensated_products_carry_twice_the_digits():
    rng = np.random.default_rng(0)
    matrix, vector = rng.normal(size=(4, 60)), rng.normal(size=60)
    for row, high, low in zip(matrix, *matvec((matrix, 0 * matrix), vector), strict=True):
        exact = sum(Fraction(a) * Fraction(b) for a, b in zip(row, vector, strict=True))
        assert abs(exact - Fraction(high) - Fraction(low)) < 1e-28
