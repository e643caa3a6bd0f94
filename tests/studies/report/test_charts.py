"""What goes into the maps and charts, and that extreme values can be drawn."""

import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from studies.report.tools import attempt, rows_of, run

import bernbench as bb
from bernbench.studies.report.blocks import MOST_LINES, Axis, Chart, Series
from bernbench.studies.report.document import read_rows
from bernbench.studies.report.drawing import draw_all
from bernbench.studies.report.ranking import rank
from bernbench.studies.report.rows import with_degrees
from bernbench.studies.report.sections import conditioning, errors, paper, speed, verdicts
from bernbench.studies.report.styles import assign_styles


def figures(section):
    return [figure for group in section.groups for figure in group.figures]


def lines(chart):
    return {series.label: series for series in chart.series}


def test_a_cell_of_the_map_shows_the_worst_verdict_and_the_accurate_share():
    rows = rows_of(
        attempt("a", 2),
        attempt("a", 2, 1e-3, target="f1"),
        attempt("a", 2, 1e-3, target="f2", verdict="false-claim"),
        attempt("a", 2, None, target="f3", verdict="unsupported"),
        attempt("b", 4),
    )
    (group,) = verdicts.section(rows, {"linear QP": rank(rows)}).groups
    mixed, untried = next(row.marks for row in group.map.rows if row.route == "a")
    assert (mixed.verdict, mixed.share, untried) == ("false-claim", 1 / 3, None)
    assert mixed.counts == "1 accurate, 1 off-target, 1 false-claim"


def test_distance_is_the_worst_over_targets_and_a_missing_answer_is_a_gap():
    rows = rows_of(
        *(attempt("a", degree, 1e-9) for degree in (2, 4, 6)),
        *(attempt("a", m, d, target="f2") for m, d in ((2, 1e-3), (4, None), (6, 1e-12))),
    )
    (chart,) = figures(errors.distance_section(rows, {"linear QP": rank(rows)}, 1e-6))
    assert_array_equal(chart.series[0].y, [1e-3, np.nan, 1e-9])


def test_the_profile_counts_only_accurate_answers():
    times = {"a": [1, 4, 1], "b": [2, 1, 0.001]}
    rows = rows_of(
        *(
            attempt(name, degree, 1e-2 if time < 1 else 0, total_time=float(time))
            for name in times
            for degree, time in enumerate(times[name])
        )
    )
    _, profile = figures(speed.section({"linear QP": rank(rows)}, 1e-6))
    a, b = lines(profile)["a"], lines(profile)["b"]
    assert_allclose([a.x, a.y], [[1, 4, 8], [2 / 3, 1, 1]])
    assert_allclose([b.x, b.y], [[1, 2, 8], [1 / 3, 2 / 3, 2 / 3]])


def test_the_floor_is_drawn_beside_the_best_answer():
    known = {"objective_condition": 1e3, "rounding_floor": 2e-12, "scale": 2.0}
    rows = rows_of(
        *(attempt(n, m, d * m, **known) for n, d in (("a", 1e-3), ("b", 1e-5)) for m in (2, 4))
    )
    _, chart = figures(conditioning.section(rows, 1e-6))
    assert_allclose(lines(chart)["bernstein: best answer"].y, [1e-5, 2e-5])
    assert_allclose(lines(chart)["bernstein: floor"].y, [1e-12, 1e-12])


def test_many_routes_are_shared_out_among_readable_charts():
    rows = rows_of(
        *(
            attempt(f"direct:{solver}", degree, 1e-3 / (n + 1), basis=basis, tolerance=10.0**-n)
            for solver in ("osqp", "scs")
            for basis in ("monomial", "bernstein", "legendre")
            for n in range(5)
            for degree in (2, 4)
        )
    )
    rankings = {"linear QP": rank(rows)}
    distances = figures(errors.distance_section(rows, rankings, 1e-6))
    assert sorted(s.key for chart in distances for s in chart.series) == sorted(set(rows.route))
    (error,) = figures(errors.error_section(rows))
    assert error.caption.startswith(f"{MOST_LINES} of 30 routes")

    charts = [error, *distances, *figures(speed.section(rankings, 1e-6))]
    styles = assign_styles(charts, list(rows.route))
    for chart in charts:
        own = [styles[series.key] for series in chart.series if series.key]
        assert len(own) <= MOST_LINES
        assert len({s.colour for s in own}) == len({s.marker for s in own}) == len(own)


def test_the_papers_figures_hold_the_papers_curves(tmp_path):
    posed = {"target": ["f0", "f1", "f2", "f3"], "degree": 5}
    cone = {"constraint": "cone", "basis": "monomial", "objective": "quadratic"}
    sweeps = [
        posed | {"elevation": [0, 10], "upper": [4, "none"], "backend": "kkt:active-set"},
        posed | {"baseline": ["projection", "bernstein-operator", "p1", "cpcd"]},
        posed | cone | {"backend": "cvxpy:scs", "options": {"max_iters": 50}},
        {"target": "g1", "degree": 2, "backend": "kkt:active-set"},
    ]
    with bb.open_results(run({"sweep": sweeps, "conditioning": False}, tmp_path)) as results:
        plates = figures(paper.section(with_degrees(read_rows(results)), results))
    assert [len(plate.panels) for plate in plates] == [4, 2, 2, 2, 2, 1]
    assert list(lines(plates[0].panels[2])) == ["f2", "proj5", "KKT5", "CPCD5"]
    linear, bounded = map(lines, plates[3].panels)
    assert list(linear) == ["L²", "Bₙ", "P¹"]
    for name, elevation in (("KKT0", 0), ("KKT10", 10)):
        optimum = bb.reference(bb.Problem("f2", 5, elevation=elevation))
        assert_allclose(bounded[name].y, [float(optimum.l2_error)], rtol=1e-12, atol=0)
    assert draw_all(plates[:1], assign_styles(plates, []))[plates[0]].name == "paper-figure-1"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", ["log", "linear"])
@pytest.mark.parametrize("values", [[0, 0], [1, 1], [5e-324, math.inf], [math.nan, -1e308]])
def test_extreme_values_are_drawn_on_a_labelled_axis(scale, values):
    series = [Series("a", np.array([1.0, 2.0]), np.array(values, dtype=float), "a")]
    chart = Chart("t", "title", "", Axis("degree", "whole"), Axis("y", scale), series)
    svg = draw_all([chart], assign_styles([chart], []))[chart].svg
    groups = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}g")
    ticks = ["".join(g.itertext()).strip() for g in groups if g.get("id", "").startswith("ytick")]
    assert 2 <= len(ticks) == len({float(tick) for tick in ticks}) <= 9
    assert not re.search(rb"\b(nan|inf)\b", svg)
