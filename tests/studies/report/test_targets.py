"""The report on data, on shapes and on sums of squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from studies.report.tools import attempt, rows_of, run

import bernbench as bb
from bernbench.studies.report.document import compose, read_rows
from bernbench.studies.report.drawing import draw_all
from bernbench.studies.report.sections import constraints, errors
from bernbench.studies.report.styles import assign_styles

X, Y = [100.0, 300.0, 350.0, 600.0, 900.0], [-0.5, -1.0, 2.0, 1.5, 4.0]
CORNERS = [[0.1, 0.1], [0.8, 0.1], [0.1, 0.8], [0.3, 0.3]]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    sweeps = [
        {"target": bb.Data(X, Y), "degree": [2, 3], "backend": ["direct:osqp", "cvxpy:osqp"]},
        {"target": bb.Data(X, Y), "degree": [2, 3], "shape": "increasing"},
        {"target": bb.Data(CORNERS, [1, -1, 2, 0]), "degree": 1},
        {"target": "g0", "degree": 2, "constraint": ["linear", "sos"]},
    ]
    folder = run({"sweep": sweeps, "conditioning": False}, tmp_path_factory.mktemp("targets"))
    with bb.open_results(folder) as results:
        yield results


@pytest.fixture(scope="module")
def sections(results):
    return {section.name: section.groups for section in compose(results).sections}


def test_data_are_dots_under_a_curve_over_their_whole_range(sections):
    plain, increasing = sections["approximations"][0].figures[:2]
    optimum, dots = increasing.series[:2]
    assert (dots.role, dots.label) == ("data", "5 points")
    assert_array_equal([dots.x, dots.y], [X, Y])
    assert len(optimum.x) > 100 and (optimum.x.min(), optimum.x.max()) == (100, 900)
    fit = bb.solve(bb.Problem(bb.Data(X, Y), 3, shape="increasing")).polynomial
    assert_allclose(optimum.y, fit(optimum.x), rtol=0, atol=1e-9)
    assert plain.subtitle == "linear QP, coefficients ≥ 0"
    assert sections["error"][0].figures[0].y.label == "root mean square error"


def test_the_width_of_the_data_does_not_inflate_a_violation():
    wide = {"violation": 1e-3, "domain": "[0, 100]"}
    rows = rows_of(attempt("a", 2, **wide), attempt("a", 2, target="a.csv", data=True, **wide))
    assert_allclose(rows.relative_violation, [1e-2, 1e-3], rtol=1e-15)


def test_layers_are_compared_at_the_points(results, sections):
    rows = read_rows(results).query("data and dimension == 1")
    gaps = [
        np.mean((one(X) - other(X)) ** 2)
        for _, pair in rows[rows.solver == "osqp"].groupby("problem")
        for one, other in [[results.attempt(row).polynomial for row in pair.row]]
    ]
    shown = sections["layers"][0].tables[0].rows[1][4].text
    assert float(shown) == pytest.approx(max(gaps) ** 0.5 / rows.scale.max(), rel=0.05, abs=0)


def test_the_triangle_shows_scattered_data_and_each_constraint(sections):
    surfaces = sections["approximations"][1].figures
    assert [surface.lattice is None for surface in surfaces[:3]] == [True, False, True]
    assert [surface.subtitle.split(",")[0] for surface in surfaces[4::3]] == ["linear", "sos"]
    (drawing,) = draw_all(surfaces[:1], assign_styles([], [])).values()
    assert b"4 points" in drawing.svg


def test_optima_are_compared_across_constraints_and_named_by_what_differs():
    posed = [({}, 0.4), ({"elevation": 4}, 0.2), ({"constraint": "sos"}, 0.1)]
    rows = rows_of(
        *(attempt("a", m, reference_error=e / m, **how) for how, e in posed for m in (2, 4)),
        *(attempt("a", m, target="f2") for m in (2, 4)),
    )
    ((chart,),) = (group.figures for group in constraints.section(rows).groups)
    assert (chart.title, chart.subtitle) == ("Optima for f0", "q ≥ 0")
    assert {line.label: list(line.y) for line in chart.series} == {
        "projection": [0.05, 0.05],
        "linear": [0.2, 0.1],
        "linear, elevation 4": [0.1, 0.05],
        "sos": [0.05, 0.025],
    }


def test_a_named_formulation_of_an_sdp_is_one_for_each_basis():
    moment = {"constraint": "cone", "formulation": "moment"}
    rows = rows_of(*(attempt("a", 2, basis=b, **moment) for b in ("monomial", "legendre")))
    assert list(rows.formulation) == ["cone, moment, monomial", "cone, moment, legendre"]


def test_the_widest_gap_draws_the_route_that_has_it():
    distances = {name: (0.01 * n, 0.01 * n) for n, name in enumerate("abcdefgh", 1)}
    distances["uneven"] = 1e-9, 0.5
    rows = rows_of(*(attempt(n, m, d[m - 2]) for n, d in distances.items() for m in (2, 3)))
    rows.loc[rows.route == "a", "accurate"] = True
    (chart,) = errors.error_section(rows).groups[-1].figures
    assert chart.topic == "widest-gap" and "uneven" in [line.label for line in chart.series]


def test_an_option_that_comes_with_a_tolerance_is_named_beside_it():
    rows = rows_of(attempt("a", 2), attempt("a", 2, tolerance=1e-9, options='{"shift": 0}'))
    assert list(rows.route) == ["a", "a tol=1e-9 shift=0"]


def test_orders_of_convergence_open_with_the_linear_constraint_beside_the_cone(tmp_path):
    sweep = {"target": "sin(2*x - 2/3)^2", "degree": 3, "continuity": 0, "pieces": [8, 16, 32]}
    study = {"opening": "rates", "sweep": sweep | {"constraint": ["linear", "cone"]}}
    bb.run_study(study, tmp_path, jobs=1, progress=False)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "lowers the order of convergence from 4.0 to 2.5." in report
    assert "The cone, which bounds the curve itself, never lowers it." in report
