"""A shape, from its field through every formulation and solver to the reference and the judge."""

import csv
import json
from dataclasses import replace
from math import perm
from pathlib import Path

import numpy as np
import pytest
from optima import POINTS
from typer.testing import CliRunner

import bernbench as bb
from bernbench.bases import matrices
from bernbench.cli import app

with Path(__file__).with_name("wider-optima.csv").open(newline="") as file:
    ROWS = [row for row in csv.DictReader(file) if row["shape"] and row["target"][1].isdigit()]
POSED = [{}, {"elevation": 5}, {"constraint": "cone"}]


def test_the_table_of_optima():
    assert len(ROWS) == 39
    for row in ROWS:
        problem = bb.Problem(
            row["target"],
            int(row["degree"]),
            constraint=row["constraint"],
            elevation=int(row["elevation"]),
            shape=row["shape"].split(),
            **{side: float(row[side]) if row[side] else None for side in ("lower", "upper")},
        )
        expected = [float(row[name]) for name in ("l2_error", "q0", "q1", "q2", "q3", "q4")]
        answer = bb.solve(problem)
        assert answer.status == "optimal", row
        for found, within in ((bb.reference(problem), 1e-14), (answer, 1e-12)):
            values = [found.l2_error, *found.polynomial(*POINTS[1])]
            assert values == pytest.approx(expected, rel=0, abs=within), row


@pytest.mark.parametrize("basis", ["bernstein", "monomial", "legendre", "chebyshev"])
@pytest.mark.parametrize("order", [1, 2])
def test_the_derivative_matrices_differentiate(basis, order):
    power = np.polynomial.Polynomial([3, -1, 4, 1, -5, 2])
    own = bb.Polynomial(power.coef, "monomial").coefficients(basis)
    derived = bb.Polynomial(matrices.conversion(basis, basis, 1, 5, 3, order) @ own, basis)
    x = np.linspace(0, 1, 9)
    assert derived(x) == pytest.approx(power.deriv(order)(x) / perm(5, order), rel=0, abs=1e-14)


@pytest.mark.parametrize("posed", POSED, ids=str)
@pytest.mark.parametrize("degree", [0, 1, 2, 13])
@pytest.mark.parametrize(
    ("target", "shape", "arguments"),
    [
        ("1 - x", "increasing", {}),
        ("-x^4", "convex", {"lower": None}),
        ("x^3", "convex increasing", {}),
        ("(x - 0.5)^3", "increasing", {"lower": None}),
        ("abs(x - 0.4) - 0.1", "convex", {"preserve_mass": True}),
        ("sign(x - 0.3)", "increasing concave", {"upper": 0.8, "preserve_mass": True}),
        ("1e9*sin(x)", "decreasing", {"lower": -1e8, "upper": 1e8, "domain": (-3, 9)}),
        ("f0", "concave", {"upper": 0.5, "preserve_mass": True}),
        ("f2", "convex", {"lower": 0.25, "upper": 0.25}),
        ("-1 - x", "concave", {}),
    ],
    ids=str,
)
def test_degenerate_cases_match_the_reference(target, shape, arguments, degree, posed):
    answer = bb.solve(bb.Problem(target, degree, shape=shape, **arguments, **posed))
    score = bb.judge(answer)
    assert answer.status == "optimal", answer.message
    assert score.distance <= 1e-10 * score.scale
    assert score.violation <= 1e-13 * score.scale
    assert score.residuals.worst < 1e-9


@pytest.mark.parametrize("posed", POSED, ids=str)
def test_a_target_of_the_opposite_shape_gets_its_mean_or_its_line(posed):
    x = np.linspace(0, 1, 7)
    for shape, expected in (("decreasing", 1 / 3 + 0 * x), ("concave", x - 1 / 6)):
        answer = bb.solve(bb.Problem("x^2", 40, lower=None, shape=shape, **posed))
        assert answer.status == "optimal"
        assert answer.polynomial(x) == pytest.approx(expected, rel=0, abs=1e-10)


@pytest.mark.parametrize("basis", ["bernstein", "monomial", "legendre", "chebyshev"])
@pytest.mark.parametrize("objective", ["quadratic", "least-squares", "norm"])
@pytest.mark.parametrize("posed", POSED, ids=str)
def test_every_program_has_the_same_optimum(posed, objective, basis):
    problem = bb.Problem("f0", 4, upper=0.9, preserve_mass=True, shape="decreasing convex", **posed)
    answer = bb.solve(problem, "direct:clarabel", basis=basis, objective=objective, tolerance=1e-10)
    assert bb.judge(answer, accuracy=1e-5).verdict == "accurate"
    assert bb.conditioning(problem, basis, objective).rounding_floor < 1e-11


def test_the_moment_form_takes_a_shape():
    problem = bb.Problem("f3", 7, constraint="cone", shape="increasing")
    answer = bb.solve(problem, "direct:clarabel", formulation="moment")
    assert bb.judge(answer, accuracy=1e-4).verdict == "accurate"


def test_the_condition_number_of_differences():
    # The differences of m + 1 numbers have the singular values 2 sin(kπ/(2m + 2)), k = 1…m.
    found = bb.conditioning(bb.Problem("f3", 9, lower=None, shape="increasing"), "bernstein")
    assert found.constraints == pytest.approx(1 / np.tan(np.pi / 20), rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("shape", "posed", "violation", "excursion"),
    [
        ("increasing", {}, 1, 0),
        ("increasing", {"elevation": 1}, 1 / 3, 0),
        ("decreasing", {"constraint": "cone"}, 1, 1),
        ("convex", {}, 2, 2),
        ("concave", {"constraint": "cone"}, 2, 2),
    ],
)
def test_the_judge_measures_a_broken_shape(shape, posed, violation, excursion):
    # q′/3 = (2x − 1)² and q″/6 = 4x − 2.
    answer = bb.solve(bb.Problem("f3", 3, shape=shape, **posed))
    score = bb.judge(replace(answer, polynomial=bb.Polynomial([0, 1, 0, 1])))
    expected = violation, excursion
    assert (score.violation, score.excursion) == pytest.approx(expected, rel=0, abs=1e-15)
    assert score.verdict != "accurate"


@pytest.mark.parametrize(
    "spelled",
    [["convex", "decreasing"], "Convex, non-increasing", "monotone decreasing and convex"],
)
def test_a_shape_has_one_spelling(spelled):
    assert bb.Problem("f0", 3, shape=spelled).shape == "decreasing convex"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": ["increasing", "decreasing"]}, "only a constant"),
        ({"shape": "convex concave"}, "only a line"),
        ({"shape": "monotone"}, "no direction"),
        ({"shape": "positive"}, "lower bound"),
        ({"shape": "increasng"}, "Did you mean 'increasing'"),
        ({"shape": True}, "one of increasing"),
        ({"shape": "convex", "dimension": 2}, "interval only"),
    ],
)
def test_bad_shapes_are_named(arguments, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Problem("x", 3, **arguments)


def test_in_a_study_a_list_is_an_axis_and_a_nested_list_one_value(tmp_path):
    sweep = {
        "target": "f3",
        "degree": 3,
        "shape": ["increasing", ["convex", "increasing"]],
        "backend": ["auto", "kkt:enumerate"],
        "baseline": "zhang-shu",
    }
    table = bb.run_study({"sweep": sweep}, tmp_path, jobs=1, progress=False)
    verdicts = table.groupby("shape").verdict.agg(sorted).to_dict()
    expected = ["accurate", "unsupported", "unsupported"]
    assert verdicts == {"increasing": expected, "increasing convex": expected}


def test_the_flag_may_be_repeated():
    flags = "solve f0 --degree 6 --upper 1 --shape convex --shape decreasing --json"
    printed = json.loads(CliRunner().invoke(app, flags.split()).stdout)
    assert printed["l2_error"] == pytest.approx(0.2118886234116074, rel=0, abs=1e-13)
