"""Conditions and weights, from the text that is typed to the verdict."""

import csv
import math
import pickle
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import bernbench as bb

with open(Path(__file__).with_name("conditioned-optima.csv"), encoding="utf-8") as file:
    ROWS = [row for row in csv.DictReader(file) if not row["knots"]]
POINTS = [0, 0.1875, 0.4375, 0.75, 0.9375]
X = np.linspace(0, 1, 60)
DATA = bb.Data(X, np.sin(6 * X) + 0.1 * np.cos(90 * X))
RISING, FREE = {"shape": "increasing"}, {"lower": None}
STEP = "q(0) = 0; q(1) = 1; q'(0) = 0; q'(1) = 0"


def assert_optimal(problem, within=1e-11):
    answer = bb.solve(problem)
    score = bb.judge(answer)
    assert answer.status == "optimal"
    assert max(score.distance, score.violation) <= within * score.scale
    assert score.residuals.worst <= 1e-9
    return answer.polynomial


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join([*row.values()][:4]))
def test_the_reference_and_auto_match_optima_from_another_program(row):
    fields = {name: row[name] or None for name in ("shape", "conditions", "weight", "constraint")}
    fields |= {name: float(row[name]) if row[name] else None for name in ("lower", "upper")}
    problem = bb.Problem(
        row["target"], int(row["degree"]), elevation=int(row["elevation"]), **fields
    )
    expected = [float(row[f"q{k}"]) for k in range(5)]
    assert_allclose(bb.reference(problem).polynomial(POINTS), expected, rtol=0, atol=1e-14)
    assert_allclose(assert_optimal(problem)(POINTS), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("constraint", ["linear", "cone"])
@pytest.mark.parametrize(
    ("target", "conditions", "fields"),
    [
        ("f2", "q(0) = 0", {}),
        ("f3", "q(1) = 1", RISING | {"upper": 1}),
        ("f0", "q(0.3) = 0", {}),
        ("f2", "q(0) = 0; q(0) = 0; 2*q(0) = 0; q(0) >= 0; q >= 0", {}),
        ("x > 0.5", STEP, RISING | {"upper": 1}),
        ("sign(x)", "odd", {"lower": -1, "upper": 1, "domain": (-1, 1), "weight": "abs(x) > 0.2"}),
        ("f0", "integral(x*q) = integral(x*f); integral(q) = 1/2", {"preserve_mass": True}),
        ("sin(7*x)", "abs(q''') <= 100; |q'| <= 3", FREE),
        ("sin(7*x)", "q >= 0 on [0.2, 0.7]; q >= 0 on [0.5, 0.9]; q(0.6) = 0", FREE),
        ("exp(5*x)", "q(1) <= 100; q'(0) >= 10", {"weight": "1/f^2", "preserve_mass": True}),
        ("f3", "q(0.5) = 1; q'(0.5) = 0", RISING),
        ("x^3", "odd; q(0.1) = -q(0.3)", RISING | FREE | {"domain": (0.1, 0.3)}),
        ("0", "q(0.3) = 1e-30", {}),
        (DATA, "q(0) = 0; q(1) >= 0", {"preserve_mass": True, "lower": -0.5}),
        (DATA, "q(0.5) = 0", {"weight": "1 + x", "preserve_mass": True, "lower": -0.5}),
    ],
)
def test_degenerate_cases_are_as_exact_as_the_rest(target, conditions, fields, constraint):
    assert_optimal(bb.Problem(target, 15, constraint=constraint, conditions=conditions, **fields))


@pytest.mark.parametrize("constraint", ["linear", "cone"])
@pytest.mark.parametrize(
    ("conditions", "fields", "only"),
    [
        ("q(0.2) = q(0.4)", RISING, lambda x: 0 * x + 0.5),
        ("q(0) = 0.1; q(1) = 0.3; q' <= 0.2", {}, lambda x: 0.1 + 0.2 * x),
        ("q(0) = 0; q(0.5) = 0.5; q(1) = 1", {"shape": "convex"}, lambda x: x),
        ("integral(q) = 0", {}, lambda x: 0 * x),
        ("odd", {}, lambda x: 0 * x),
    ],
)
def test_conditions_that_leave_only_a_line(conditions, fields, only, constraint):
    problem = bb.Problem("x^2 + 1/6", 12, constraint=constraint, conditions=conditions, **fields)
    assert_allclose(assert_optimal(problem)(X), only(X), rtol=0, atol=1e-13)


def test_positions_derivatives_and_integrals_are_in_the_domains_own_x():
    conditions = "q(3) = 2; q'(5) = -1; q''(2) = 4; integral(x*q) = 7; q'(6) = q(6) - f(6)"
    q = bb.solve(bb.Problem("x", 7, domain=(2, 6), conditions=conditions, **FREE)).polynomial
    series = q.to_numpy()
    found = q(3), series.deriv()(5), series.deriv(2)(2), quad(lambda x: x * q(x), 2, 6)[0]
    assert_allclose([*found, q(6) - series.deriv()(6)], [2, -1, 4, 7, 6], rtol=1e-12)
    steep = bb.Problem("x^2", 5, domain=(2, 6), constraint="cone", conditions="q' <= 5 on [2, 4]")
    assert bb.solve(steep).polynomial.to_numpy().deriv()(2 + 2 * X).max() == pytest.approx(
        5, abs=1e-3
    )


@pytest.mark.parametrize("constraint", ["linear", "sos"])
@pytest.mark.parametrize(
    "fields",
    [
        {"conditions": "q(0.2, 0.3) = 1"},
        {"conditions": "q(0, 0) = 0; q(0.2, 0.3) = 0"},
        {"conditions": "integral(x*q) = integral(x*f); q(0.3, 0.3) <= 0.4", "preserve_mass": True},
        {"weight": "(1 + 9*x*y)*(x > 0.2)"},
    ],
)
def test_on_a_triangle(fields, constraint):
    assert_optimal(bb.Problem("g2", 4, constraint=constraint, **fields), 1e-10)


@pytest.mark.parametrize("backend", ["auto", "kkt:interior"])
def test_sums_of_squares_on_an_interval_are_the_cone(backend):
    cone = bb.Problem("f2", 9, constraint="cone", conditions="q(0) = 0; q <= 0.8 on [0.4, 1]")
    found = bb.solve(replace(cone, constraint="sos"), backend)
    assert bb.reference(cone).distance(found.polynomial) < 1e-10
    assert bb.judge(found).residuals.worst < 1e-9


@pytest.mark.parametrize("constraint", ["linear", "cone", "sos"])
def test_every_way_to_write_it_has_the_same_optimum(constraint):
    conditions = "even; q(0.5) = 0.9; q(0.1) >= 0.06; q'' <= 9 on [0, 0.3]"
    problem = bb.Problem("f2", 6, constraint=constraint, conditions=conditions, weight="1 + x")
    exact = bb.reference(problem)
    ways = product(
        ["bernstein", "monomial", "legendre", "chebyshev"],
        ["quadratic", "least-squares", "norm"],
        ["primal"] if constraint == "linear" else ["primal", "moment"],
    )
    for basis, objective, formulation in ways:
        written = {"basis": basis, "objective": objective, "formulation": formulation}
        answer = bb.solve(problem, "direct:clarabel", tolerance=1e-11, **written)
        assert exact.distance(answer.polynomial) < 1e-4
    measured = bb.conditioning(problem)
    assert measured.rounding_floor < 1e-13 and 1 <= measured.constraints < math.inf


@pytest.mark.parametrize("condition", ["q(0.5) = 0.3", "q(0.5) <= 0.3", "q <= 0.3 on [0.4, 0.6]"])
def test_an_answer_that_ignores_a_condition_is_not_accurate(condition):
    ignoring = bb.solve(bb.Problem("1", 3))
    problem = bb.Problem("1", 3, conditions=condition)
    score = bb.judge(replace(ignoring, problem=problem, certificate=None))
    assert score.violation == pytest.approx(0.7, abs=1e-13) and score.verdict != "accurate"
    assert bb.reference(problem).polynomial(0.5) <= 0.3 + 1e-15


@pytest.mark.parametrize(
    ("conditions", "fields", "named", "cure"),
    [
        ("q(1) = 2; q(0) = 1; q(0) = 0", {}, "q(0) = 1; q(0) = 0.", "Loosen one"),
        ("q(0) = 1; q(0.5) = -1e-9", {}, "q(0.5) = -1e-9; lower=0.", "Loosen one"),
        (STEP, {"degree": 2}, "q(0) = 0; q(1) = 1; q'(0) = 0; q'(1) = 0.", "degree=3"),
        ("q(0.5) = 0; q(0) = 1", {}, "q(0.5) = 0; q(0) = 1; lower=0.", "constraint='cone'"),
        ("q(0) = 1; q(1) = 1; q(0.5) = 0.2", {"degree": 2}, "lower=0.", "elevation=3"),
        ("q(0.5) = 0; q'(0.5) = 1", {"constraint": "cone"}, "q'(0.5) = 1; lower=0.", "Loosen"),
        ("q(0.2) = 1; q(0.4) = 0.9", RISING | {"constraint": "cone"}, "shape=increasing", "Loosen"),
        ("integral(q) = 1", {"preserve_mass": True}, "preserve_mass=True; integral(q)", "Loosen"),
    ],
)
def test_a_contradiction_is_named_proved_and_judged(conditions, fields, named, cure):
    problem = bb.Problem("f2", conditions=conditions, **{"degree": 5} | fields)
    with pytest.warns(bb.AccuracyWarning, match="infeasible"):
        answer = bb.solve(problem)
    assert answer.status == "infeasible" and answer.polynomial is None
    assert named in answer.message and cure in answer.message and "q(1) = 2" not in answer.message
    with pytest.raises(bb.Uncertified) as proof:
        bb.reference(problem)
    assert proof.value.status == "infeasible"
    assert bb.judge(answer).verdict == "accurate"


def test_outside_solvers_on_both_sides_of_the_edge():
    def problem(slope):
        return bb.Problem("f3", 6, conditions=f"q(0) = 0; q(1) = 1; q' <= {slope}")

    denial = bb.solve(problem(0.9), "direct:clarabel")
    assert (denial.status, bb.judge(denial).verdict) == ("infeasible", "accurate")
    assert bb.judge(replace(denial, problem=problem(1 + 1e-12))).verdict == "false-claim"
    claim = bb.solve(problem(1 - 1e-6), "direct:osqp")
    assert (claim.status, bb.judge(claim).verdict) == ("optimal", "off-target")
    assert bb.diagnose(claim).cause == "tolerance"
    assert bb.conditioning(problem(0.9)).kkt is None


def test_a_weight_gives_the_weighted_error_and_leaves_the_mass_plain():
    # The constant nearest x under the weight x on (0, 2) is 4/3, and ∫x(x − 4/3)² = 4/9.
    for target, weight in ("x", "x"), ("x", "f"), (lambda x: x, "f"), ("x", lambda x: x):
        answer = bb.solve(bb.Problem(target, 0, weight=weight, domain=(0, 2)))
        assert_allclose([answer.polynomial(1), answer.l2_error], [4 / 3, 2 / 3], rtol=1e-14)
    kept = bb.solve(bb.Problem("x", 0, weight="x", domain=(0, 2), preserve_mass=True))
    assert kept.polynomial(1) == pytest.approx(1, abs=1e-15)
    assert bb.judge(kept).mass_error < 1e-15


def test_chebyshevs_weight_gives_chebyshevs_series():
    problem = bb.Problem("abs(x)", 4, weight="1/sqrt(1 - x^2)", domain=(-1, 1), **FREE)
    expected = np.array([2, 0, 4 / 3, 0, -4 / 15]) / np.pi
    found = bb.solve(problem).polynomial.coefficients("chebyshev")
    assert_allclose(found, expected, rtol=0, atol=1e-13)


def test_a_weight_multiplies_the_datas_own():
    y, own = 1 + X**3, 1 + X
    found = bb.fit(X, y, 2, weights=own, weight="1/f^2").polynomial.coefficients("power")
    assert_allclose(found, np.polyfit(X, y, 2, w=np.sqrt(own) / y)[::-1], rtol=1e-12)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"weight": "x - 0.25"}, "negative: it is -0.25 at x = "),
        ({"weight": "(x - 0.3)^2 - 1e-9"}, "negative: .* at x = 0.3"),
        ({"weight": "x > 2"}, "0 on the whole domain"),
        ({"weight": "1/f^2"}, "not integrable at x = 0"),
        ({"weight": "sqrt(x - 0.5)"}, "weight .* is NaN at x = 0"),
        ({"weight": "y"}, "dimension 2"),
        ({"weight": [1, 2]}, "weights="),
        ({"conditions": "q(2) = 0"}, "x = 2 is outside the domain"),
        ({"conditions": "q(0,5) = 0"}, "decimals with a point"),
        ({"conditions": "q(0)^2 = 1"}, "not linear"),
        ({"conditions": "integral(q^2) = 1"}, "not linear"),
        ({"conditions": "q(0) < 1"}, "Write <="),
        ({"conditions": "q = 0"}, "needs a point"),
        ({"conditions": "q <= x"}, "must be a constant"),
        ({"conditions": "p(0) = 0"}, "called q"),
        ({"conditions": "q(0) = 0, q(1) = 1"}, "semicolon"),
        ({"conditions": "q''''(0) = 0"}, "up to the third"),
        ({"conditions": "q <= 1 on [0.5, 0.2]"}, "empty"),
        ({"conditions": "q(0) = 1/0"}, "infinite"),
        ({"conditions": "q(0) = __import__('os')"}, "unknown name"),
        ({"conditions": "q)(0 = 1"}, "Cannot read"),
        ({"conditions": "even", "target": "g0"}, "interval only"),
        ({"conditions": "q(0) = f(0)", "target": DATA}, "data have no f"),
    ],
)
def test_bad_input_is_refused_with_the_cause(fields, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Problem(**{"target": "f2", "degree": 4} | fields)


def test_spellings_agree_and_survive_a_pickle():
    plain = bb.Problem("f3", 5, conditions=["q'(0) = 0", "q <= 2 on [0, 0.75]"], weight="1 + x")
    typed = replace(plain, conditions=" Q′(0) == 0 ;q(x) ≤ 2 on (0, 3/4);")
    assert bb.solve(typed).l2_error == bb.solve(plain).l2_error
    assert pickle.loads(pickle.dumps(plain)) == plain != replace(plain, weight="1 + 2*x")


def test_what_cannot_take_them_says_so():
    for fields, word in ({"conditions": "q(0) = 0"}, "conditions"), ({"weight": "1 + x"}, "weight"):
        problem = bb.Problem("f2", 3, **fields)
        with pytest.raises(bb.Unsupported, match=word):
            bb.solve(problem, "kkt:enumerate")
        with pytest.raises(bb.Unsupported, match=word):
            bb.baseline(problem, "p1")


def test_the_plot_names_them():
    conditions = ["q(0) = 0", "q <= 0.8 on [0.4, 1]", "q' <= 4 on [0, 0.5]", "integral(q) = 0.2"]
    figure = bb.solve(bb.Problem("f2", 8, conditions=conditions)).plot()
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()][-4:] == conditions


def test_a_study_sweeps_them_and_judges_a_contradiction(tmp_path):
    conditions = ["none", "q(0) = 0; q(0.5) = 1", ["q(0) = 0", "q(0) = 1"], ["q <= 1 on [0, 0.5]"]]
    sweep = {"target": "f2", "degree": 4, "conditions": conditions, "weight": ["none", "1 + x"]}
    sweep |= {"backend": ["auto", "direct:daqp"], "baseline": "projection"}
    table = bb.run_study({"sweep": sweep}, tmp_path, jobs=1, progress=False)
    solved = table[~table.backend.str.startswith("baseline")]
    assert len(solved) == 16 and set(solved.verdict) == {"accurate"}
    assert set(solved.status[solved.conditions == "q(0) = 0; q(0) = 1"]) == {"infeasible"}
    again = bb.Study.from_file(tmp_path / "study.toml").sweeps[0]
    assert again.conditions == bb.Study.from_dict({"sweep": sweep}).sweeps[0].conditions


RISING_CONE = {"shape": "increasing", "constraint": "cone"}


@pytest.mark.parametrize(
    ("degree", "conditions", "fields"),
    [
        (3, "q(0.5) = 0; integral(x*q) = 0.064", {}),
        (12, "q'(1) = 1; q(0.77) = 0", {}),
        (20, "q(0) = 1; integral(x*q) = 0.111; even", {}),
        (4, "q(1) = 0; q(0.4) >= 0.3", {"upper": 0.3}),
        (5, "q(0.2) = 1; q(0.5) = 1; integral(q) <= 0.15", {"shape": "convex", "upper": 1}),
    ],
)
def test_a_constant_that_is_forced_must_meet_the_other_conditions(degree, conditions, fields):
    problem = bb.Problem("f2", degree, conditions=conditions, **RISING_CONE | fields)
    assert bb.solve(problem, "kkt:exchange").status == "infeasible"
    with pytest.raises(bb.Uncertified, match="No polynomial"):
        bb.reference(problem)


@pytest.mark.parametrize(
    ("degree", "conditions", "fields"),
    [
        (40, "q(0.2) = 0.3; q(0.4) = 0.1 + 0.2", RISING_CONE),
        (6, "q(0.4) >= 0.3", RISING_CONE | {"upper": 0.3}),
        (20, "q >= 0.3 on [0, 0.2]", {"shape": "increasing", "upper": 0.3, "weight": "x > 0.3"}),
    ],
)
def test_conditions_that_leave_only_a_constant_give_it(degree, conditions, fields):
    problem = bb.Problem("f2", degree, conditions=conditions, **fields)
    answer = bb.solve(problem)
    assert answer.status == "optimal"
    for q in (answer.polynomial, bb.reference(problem).polynomial):
        assert np.abs(q(np.linspace(0, 1, 21)) - 0.3).max() < 1e-14


@pytest.mark.parametrize(
    ("target", "degree", "conditions", "fields"),
    [
        ("sqrt(x)", 25, "q'(0.99) = 0; q(1) = 1e-9", {"upper": 0.6}),
        ("sqrt(x)", 35, "q(0) = 0; q(0.5) = 1e-9", {"preserve_mass": True}),
        ("f2", 35, "q(0.19) = 1e-12", {}),
        ("f2", 8, "q(0.5) >= 0.3; q(1) = 0", {"upper": 0.3, "constraint": "cone"}),
        (
            "f2",
            3,
            "q <= 0.3 on [0.2, 1]; q >= 0.3 on [0, 0.2]; q'(1) >= 0",
            {"shape": "decreasing", "constraint": "cone", "weight": "x > 0.3"},
        ),
        ("sin(9*x)", 3, "q(0.25) = 0.3", {"lower": None, "constraint": "cone", "pieces": 5}),
        ("sin(4*x - 3*y)", 1, "q(0, 0) = 0", {"constraint": "sos", "upper": 0.3}),
        ("x*y - 0.05", 2, "q(0.2, 0.3) >= 1", {"constraint": "sos", "upper": 1}),
    ],
)
def test_conditions_with_little_room_or_no_limit_are_exact(target, degree, conditions, fields):
    answer = bb.solve(bb.Problem(target, degree, conditions=conditions, **fields))
    score = bb.judge(answer)
    assert answer.status == "optimal" and score.distance < 1e-11 * score.scale


@pytest.mark.parametrize("degree", [3, 20, 40])
@pytest.mark.parametrize("fields", [{}, {"upper": 0.8}, {"preserve_mass": True, "lower": -0.1}])
def test_equalities_beside_bounds_need_no_general_method(degree, fields, monkeypatch):
    monkeypatch.setattr("bernbench.backends.kkt.standard.Elimination", None)
    answer = bb.solve(bb.Problem("f2", degree, conditions="q(0) = 0; q(0.5) = 0.3", **fields))
    score = bb.judge(answer)
    assert score.distance < 1e-13 and max(vars(score.residuals).values()) < 1e-13
