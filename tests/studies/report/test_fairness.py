"""The league table, the headlines and the causes say no more than the rows show."""

import json
import math

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from studies.report.tools import NASTY, attempt, on_program, rows_of

from bernbench.studies.report.drawing import draw_all
from bernbench.studies.report.pages import render_latex
from bernbench.studies.report.ranking import rank
from bernbench.studies.report.rows import split
from bernbench.studies.report.sections import causes, findings, league, precision, programs, speed

IN_HOUSE = {"basis": "", "objective": ""}


def said(*attempts, cured=()):
    rows = rows_of(*attempts, cured=cured)
    found = findings.headlines(rows, league.leagues(rows), 1e-6)
    return [f"{f.figure} {f.headline}. {f.detail}" for f in found]


def cells(table):
    """By the first cell of each row, its other cells by heading."""
    rows = ([cell.text for cell in row] for row in table.rows if len(row) > 1)
    return {row[0]: dict(zip(table.headings, row, strict=True)) for row in rows}


def league_of(rows):
    return league.league_table(league.leagues(rows), rows)


def test_a_solver_at_its_best_is_any_of_its_routes_or_trials():
    rows = rows_of(
        attempt("direct:osqp", 2, 1e-3, cause="tolerance"),
        attempt("direct:osqp", 4, 1e-3, cause="tolerance"),
        attempt("direct:osqp", 6, 1e-1, cause="solver"),
        attempt("direct:osqp", 8, 1e-3, cause="settings"),
        attempt("cvxpy:osqp", 2, 1e-7, cause="none"),
        *(attempt("mine:osqp", degree, 1e-8, cause="none") for degree in (2, 4, 6, 8)),
        cured=[2, 4],
    )
    found = cells(league_of(rows))
    assert list(found) == ["mine:osqp", "osqp"]
    assert list(found["osqp"].values())[1:5] == ["3/4", "4", "1/4", "3.0"]


def test_a_miss_at_a_loose_tolerance_is_not_a_solvers_best():
    attempts = [
        *(attempt("loose", degree, 1e-3) for degree in (2, 4)),
        attempt("partly", 2, 1e-3, tolerance=1e-9),
        attempt("partly", 4, 1e-3, tolerance=1e-4),
        *(attempt("asked", m, 1e-3, options='{"eps_abs": 1e-9}') for m in (2, 4)),
        *(attempt("diagnosed", m, 1e-3, cause="solver") for m in (2, 4)),
        *(attempt("cut-short", m, 10.0 ** (m - 9), cause="unknown") for m in (2, 4)),
        *(attempt("kkt:own", degree, **IN_HOUSE) for degree in (2, 4)),
    ]
    found = cells(league_of(rows_of(*attempts)))
    assert {solver: row["accurate at its best"] for solver, row in found.items()} == {
        "kkt:own": "2/2",
        "cut-short": "≥ 1/2",
        "loose": "not tuned",
        "partly": "≥ 0/2",
        "asked": "≥ 0/2",
        "diagnosed": "0/2",
    }
    best, defaults, *_ = said(*attempts)
    assert best.startswith("1 solver was always")
    assert "best of cut-short, loose, partly and asked." in best
    assert defaults.startswith("3 to 6 digits") and "loose" not in defaults


def test_solvers_are_timed_problem_by_problem_and_without_their_layers():
    rows = rows_of(
        attempt("easy-only", 2, total_time=0.005, solve_time=0.004),
        attempt("easy-only", 40, 1e-3, total_time=0.001),
        attempt("both", 2, total_time=0.05, solve_time=0.001),
        attempt("both", 40, total_time=1.0),
    )
    both, easy = league.leagues(rows)["linear constraint"]
    assert (both.timed, easy.timed) == (2, 1)
    assert_allclose([both.slowdown, easy.slowdown], [1, 4], rtol=1e-12, atol=0)


def test_being_timed_on_the_easy_problem_alone_wins_no_tie():
    rows = rows_of(
        attempt("hasty", 2, total_time=0.001),
        attempt("hasty", 40, 1e-3, cause="tolerance"),
        *(attempt("steady", degree, total_time=0.002) for degree in (2, 40)),
        cured=[2],
    )
    assert list(cells(league_of(rows))) == ["steady", "hasty"]


def test_each_shape_has_its_own_league_and_a_triangle_does_not_cap_the_degree():
    rows = rows_of(
        attempt("a", 30),
        attempt("a", 6, 1e-3, dimension=2, tolerance=1e-9),
        attempt("a", 4, shape="increasing convex"),
    )
    reaches = {name: entry.reach for name, (entry,) in league.leagues(rows).items()}
    assert reaches == {"linear constraint": 30, "linear constraint, increasing, convex": 4}


def test_a_failure_that_left_an_iterate_is_not_called_no_answer():
    kept = attempt("kept", 2, 1e-3, verdict="failed", status="failed")
    *_, broken = said(kept, attempt("lost", 2, None), attempt("off", 2, 1e-2))
    assert broken.startswith("2 of 3 attempts failed.") and "1 of the failures left an" in broken
    worst = {standing.route: standing.worst for standing in rank(rows_of(kept)).standings}
    assert worst == {"kept": 1e-3}


def test_an_answer_that_cannot_be_judged_counts_for_nothing():
    rows = rows_of(attempt("a", 2), attempt("a", 4, 1e-3, verdict="not-judged"))
    assert cells(league_of(rows))["a"]["accurate at its best"] == "1/1"


def test_the_cause_that_release_one_stored_without_an_experiment_is_not_repeated():
    against = "residuals of 3.5e-02 against a tolerance of 0.001"
    old = f"Far off. With {against}, the solver kept its rule: the formulation lost it."
    rows = rows_of(attempt("a", 2, 1e-3, reason=old), attempt("a", 4, formulate_time=None))
    assert rows.reason[0] == f"Far off. Claimed optimal with {against}."
    assert "earlier release" in league_of(rows).caption


def test_digits_are_gained_between_routes_that_differ_in_nothing_else():
    *_, effect = said(
        attempt("direct:a", 2, 1e-2, basis="monomial"),
        attempt("direct:a", 2, 1e-5, basis="legendre"),
        attempt("direct:a", 4, 1e-16, basis="legendre"),
        attempt("direct:a", 2, 1e-15, basis="chebyshev", objective="norm"),
        attempt("cvxpy:a", 2, 1e-15, basis="monomial"),
    )
    assert effect.startswith("3.0 digits gained") and "only the basis" in effect
    assert "2.0 correct digits with monomial and 5.0 with legendre" in effect


@pytest.mark.parametrize(("one", "other"), [(2e-3, 1e-3), (1e-8, 1e-15)])
def test_a_small_or_needless_gain_is_no_finding(one, other):
    assert len(said(attempt("a", 2, one, basis="monomial"), attempt("a", 2, other))) == 2


@pytest.mark.filterwarnings("error")
def test_causes_are_counted_and_a_remedy_says_only_what_it_changes():
    remedy = {"basis": "bernstein", "tolerance": 1e-9, "options": {"cap": 5, "polish": True}}
    missed = {"options": '{"cap": 5}', "cause": "settings", "remedy": json.dumps(remedy)}
    attempts = [attempt("a", degree, 1e-3, **missed) for degree in (2, 4, 6)]
    attempts += [attempt("b", 2, 1e-3, cause="rounding"), attempt("b", 4, cause="none")]
    rows = rows_of(*attempts, cured=[1, 2, 3])
    chart = causes.chart(rows)
    assert chart.labels == ["a (3)", "b (2)"]
    assert chart.counts == {"settings": [3, 0], "rounding": [0, 1]}
    assert b"rounding" in draw_all([chart], {})[chart].svg
    found = cells(causes.section(rows).groups[1].tables[0])
    assert found["a"]["commonest remedy"] == "tolerance=1e-9, polish=true (3 of 3)"
    assert said(*attempts)[2].startswith("75% of the misses")


def test_a_study_without_diagnoses_names_no_cause():
    rows = rows_of(attempt("a", 2, 1e-3))
    assert causes.chart(rows) is None and not causes.section(rows).groups


def test_work_and_precision_follow_the_ladder_from_loose_to_tight():
    rungs = {1e-6: (1e-5, 0.5), 1e-3: (1e-2, 0.375), 1e-12: (1e-9, 1.0), 1e-9: (None, 2.0)}
    rows = rows_of(
        *(
            attempt("a", 4, distance, tolerance=tolerance, total_time=time, formulate_time=0.25)
            for tolerance, (distance, time) in rungs.items()
        ),
        attempt("a", 4, 1e-4),
        attempt("kkt:own", 4, 1e-15, **IN_HOUSE),
        *(attempt("a", 6, tolerance=tolerance) for tolerance in (1e-3, 1e-6)),
    )
    (group,) = precision.section(rows, 1e-6).groups
    ((line, point),) = (chart.series for chart in group.figures)
    assert (line.label, point.label) == ("a", "kkt:own")
    assert_array_equal(
        [line.x, line.y], [[0.125, 0.25, math.nan, 0.75], [1e-2, 1e-5, math.nan, 1e-9]]
    )


@pytest.mark.filterwarnings("error")
def test_programs_are_compared_among_the_solvers_that_take_them():
    no_optimum = {"status": "infeasible", "verdict": "accurate", "optimal_value": None}
    rows = rows_of(
        *(on_program(name, "qp") for name in ("sdp-too", "qp-only")),
        on_program("sdp-too", "empty", None, total_time=0.5, **no_optimum),
        on_program("qp-only", "empty", None, judged_against=""),
        on_program("sdp-too", "sdp", 1e-3, judged_against="published"),
        on_program("qp-only", "sdp", None, verdict="unsupported"),
        attempt("qp-only", 4),
    )
    assert list(league.leagues(rows)) == ["programs, set 1", "programs, set 2", "linear constraint"]
    rankings = {family: rank(part) for family, part in split(rows, "family")}
    (routes, first), (_, second) = (g.tables for g in programs.section(rows, rankings).groups)
    assert [row["accurate"] for row in cells(routes).values()] == ["2/2 (100%)", "1/2 (50%)"]
    assert list(cells(first)["empty"].values())[1:] == ["reference", "infeasible", "1/2", "sdp-too"]
    assert cells(second)["sdp"]["judged against"] == "published"
    (group,) = speed.section(rankings, 1e-6).groups
    assert [line.y[-1] for line in group.figures[-1].series] == [1, 0.5]


def test_latex_keeps_names_as_text():
    text = render_latex(league_of(rows_of(attempt(NASTY, 2), attempt("[a]_50%&~^#", 2, 1e-3))))
    lines = [line for line in text.splitlines() if not line.startswith("%")]
    assert (lines[0], lines[-1]) == (r"\begin{tabular}{lrrrrrrl}", r"\end{tabular}")
    assert lines[-3].startswith(r"{[}a{]}\_50\%\&\textasciitilde{}\textasciicircum{}\# & not tuned")
    assert r"\$\textbackslash{}frac\{\$ \textbar{} {*}a{*}" in lines[-4]
