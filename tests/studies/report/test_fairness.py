"""The league table, the headlines and the causes say no more than the rows show."""

import json
import math

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from studies.report.tools import NASTY, attempt, on_program, rows_of

from bernbench.studies.report.drawing import draw_all
from bernbench.studies.report.leagues import leagues
from bernbench.studies.report.pages import render_latex
from bernbench.studies.report.ranking import rank
from bernbench.studies.report.rows import split
from bernbench.studies.report.sections import causes, findings, league, precision, programs, speed

IN_HOUSE = {"basis": "", "objective": ""}


def said(*attempts, cured=()):
    rows = rows_of(*attempts, cured=cured)
    found = findings.headlines(rows, 1e-6)
    return [f"{f.figure} {f.headline}. {f.detail}" for f in found]


def cells(table):
    """By the first cell of each row, its other cells by heading."""
    rows = ([cell.text for cell in row] for row in table.rows if len(row) > 1)
    return {row[0]: dict(zip(table.headings, row, strict=True)) for row in rows}


def league_of(rows):
    """By solver, its cells in the league's table and in the one that is folded away."""
    shown, *folded = map(cells, league.league_tables(leagues(rows), rows))
    return {solver: own | (folded[0][solver] if folded else {}) for solver, own in shown.items()}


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
    found = league_of(rows)
    assert list(found) == ["mine:osqp", "osqp"]
    assert (found["osqp"]["at its best"], found["osqp"]["frontier"]) == ("3/4", "2")


def test_a_layers_defaults_are_not_the_solvers_own():
    attempts = [
        *(attempt("direct:osqp", degree, 1e-3) for degree in (2, 4)),
        *(attempt("cvxpy:osqp", degree, 1e-12) for degree in (2, 4)),
        *(attempt("direct:osqp", degree, basis="legendre", added=True) for degree in (2, 4)),
        *(attempt("cvxpy:clarabel", degree, 1e-7) for degree in (2, 4)),
    ]
    found = league_of(rows_of(*attempts))
    headings = "at its own defaults", "digits there", "at a layer's defaults"
    assert [found["osqp"][heading] for heading in headings] == ["0/2", "3.0", "cvxpy 2/2"]
    assert [found["clarabel"][heading] for heading in headings] == ["2/2", "7.0", "–"]
    assert said(*attempts)[0].startswith("3 to 7 digits")


def test_only_a_diagnosed_miss_shows_a_solvers_best():
    attempts = [
        *(attempt("loose", degree, 1e-3) for degree in (2, 4)),
        *(attempt("diagnosed", m, 1e-3, cause="solver") for m in (2, 4)),
        *(attempt("cut-short", m, 10.0 ** (m - 9), cause="unknown") for m in (2, 4)),
        *(attempt("cured", m, 1e-3, cause="tolerance") for m in (2, 4)),
    ]
    found = league_of(rows_of(*attempts, cured=[7, 8]))
    assert {solver: row["at its best"] for solver, row in found.items()} == {
        "cut-short": "≥ 1/2",
        "loose": "≥ 0/2",
        "diagnosed": "0/2",
        "cured": "2/2",
    }


def test_solvers_are_timed_problem_by_problem_and_pay_for_misses_but_not_for_layers():
    rows = rows_of(
        attempt("easy-only", 2, total_time=0.005, solve_time=0.004),
        attempt("easy-only", 40, 1e-3, total_time=0.001),
        attempt("both", 2, total_time=0.05, solve_time=0.001),
        attempt("both", 40, total_time=0.1),
    )
    both, easy = leagues(rows)[0].entries
    # Ratios of 4 and of 10 s, the limit, to 0.1 s.
    assert_allclose([both.slowdown, easy.slowdown], [1, 20], rtol=1e-12, atol=0)


def test_recipes_are_timed_up_to_the_degree_that_three_quarters_of_them_reach():
    degrees = range(1, 9)
    attempts = [attempt(f"to-{top}", m, 0 if m <= top else 1) for top in degrees for m in degrees]
    (league,) = leagues(rows_of(*attempts, attempt("kkt:own", 1, **IN_HOUSE)))
    assert league.timed_to == 3, "six of the eight reach it"


def test_giving_up_early_is_not_quick():
    names = "a", "b", "c"
    rows = rows_of(
        *(on_program("steady", n, total_time=0.5, solve_time=0.25) for n in names),
        on_program("hasty", "a", total_time=0.002, solve_time=0.001),
        *(on_program("hasty", n, 1e-2, total_time=0.002, solve_time=0.001) for n in names[1:]),
    )
    steady, hasty = leagues(rows)[0].entries
    assert (steady.timing.time, hasty.timing.time, hasty.timing.solve_time) == (0.5, 10, 10)
    assert steady.slowdown < hasty.slowdown
    assert [s.timing.solve_time for s in rank(rows).standings] == [0.25, 10]


def test_setup_counts_against_an_in_house_solver_and_a_missing_clock_is_marked():
    own = {"solve_time": 0.001, "setup_time": 0.007, "own_clock": True, "time_spread": 0.25}
    rows = rows_of(
        attempt("kkt:own", 2, **own, **IN_HOUSE),
        attempt("outside", 2, solve_time=0.002, own_clock=False),
    )
    found = league_of(rows)
    headings = "time in the solver", "setup", "spread", "times the quickest"
    assert [found["kkt:own"][heading] for heading in headings] == ["1 ms", "7 ms", "25%", "4"]
    assert [found["outside"][heading] for heading in headings] == ["2 ms†", "–", "–", "1"]


def test_each_shape_and_each_dimension_has_its_own_league():
    rows = rows_of(
        attempt("a", 30),
        attempt("a", 6, 1e-3, dimension=2, tolerance=1e-9),
        attempt("a", 4, shape="increasing convex"),
    )
    assert {found.name: found.entries[0].frontier for found in leagues(rows)} == {
        "linear constraint, interval": 30,
        "linear constraint, triangle": None,
        "linear constraint, increasing, convex, interval": 4,
    }


def test_an_unverified_answer_is_neither_accurate_nor_a_miss():
    unknown = {"verdict": "unverified", "judged_against": "residuals", "total_time": 9.0}
    attempts = [on_program("a", "known"), on_program("a", "open", **unknown)]
    row = league_of(rows_of(*attempts))["a"]
    assert (row["accurate"], row["unverified"], row["time of the call"]) == ("1/1", "1", "10 ms")


def test_digits_stop_where_the_optimum_is_unknown():
    rows = rows_of(on_program("a", "p", 1e-15, distance_floor=1e-8), on_program("a", "q", 1e-15))
    assert_allclose(rows.digits, [8, 15], rtol=1e-12, atol=0)


def test_wrong_duals_and_disputed_optima_are_told_with_their_backends():
    duals, dispute = findings.alerts(
        rows_of(
            on_program("sound", "p", wrong_duals=False),
            on_program("sloppy", "p", wrong_duals=True),
            on_program("sharp", "q", judged_against="disputed"),
        )
    )
    assert "sloppy (1)" in duals and "x is accurate" in duals and "sound" not in duals
    assert "of q is disputed: sharp found" in dispute


def test_a_failure_that_left_an_iterate_is_not_called_no_answer():
    kept = attempt("kept", 2, 1e-3, verdict="failed", status="failed")
    *_, broken = said(kept, attempt("lost", 2, None), attempt("off", 2, 1e-2))
    assert broken.startswith("2 of 3 attempts failed.") and "1 of the failures left an" in broken
    worst = {standing.route: standing.worst for standing in rank(rows_of(kept)).standings}
    assert worst == {"kept": 1e-3}


def test_an_answer_that_cannot_be_judged_counts_for_nothing():
    rows = rows_of(attempt("a", 2), attempt("a", 4, 1e-3, verdict="not-judged"))
    assert league_of(rows)["a"]["accurate"] == "1/1"


def test_the_cause_that_release_one_stored_without_an_experiment_is_not_repeated():
    against = "residuals of 3.5e-02 against a tolerance of 0.001"
    old = f"Far off. With {against}, the solver kept its rule: the formulation lost it."
    rows = rows_of(attempt("a", 2, 1e-3, reason=old), attempt("a", 4, formulate_time=None))
    assert rows.reason[0] == f"Far off. Claimed optimal with {against}."
    assert "earlier release" in league.what_is_timed(rows)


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
    cards = said(attempt("a", 2, one, basis="monomial"), attempt("a", 2, other))
    assert not [card for card in cards if "gained" in card]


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
    assert said(*attempts)[1].startswith("75% of the misses")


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
    names = [found.name for found in leagues(rows)]
    assert names == ["programs, set 1", "programs, set 2", "linear constraint"]
    rankings = {family: rank(part) for family, part in split(rows, "family")}
    (routes, first), (_, second) = (g.tables for g in programs.section(rows, rankings).groups)
    assert [row["accurate"] for row in cells(routes).values()] == ["2/2", "1/2"]
    assert list(cells(first)["empty"].values())[1:] == ["reference", "infeasible", "1/2", "sdp-too"]
    assert cells(second)["sdp"]["judged against"] == "published"
    (group,) = speed.section(rankings, 1e-6).groups
    assert [line.y[-1] for line in group.figures[-1].series] == [1, 0.5]


def test_latex_keeps_names_as_text():
    rows = rows_of(attempt(NASTY, 2), attempt("[a]_50%&~^#", 2, 1e-3))
    text = render_latex(league.league_tables(leagues(rows), rows)[0])
    lines = [line for line in text.splitlines() if not line.startswith("%")]
    assert (lines[0], lines[-1]) == (r"\begin{tabular}{lrrrr}", r"\end{tabular}")
    assert lines[-3].startswith(r"\textbf{{[}a{]}\_50\%\&\textasciitilde{}\textasciicircum{}\#} &")
    assert r"\$\textbackslash{}frac\{\$ \textbar{} {*}a{*}" in lines[-4]
