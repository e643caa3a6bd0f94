"""Who is called best, and what the findings say, on rows whose answers are known."""

import math

import pytest
from studies.report.tools import attempt, rows_of

from bernbench.inputs import listed
from bernbench.studies.report import words
from bernbench.studies.report.leagues import leagues
from bernbench.studies.report.ranking import SHIFT, rank, spread
from bernbench.studies.report.sections import findings

IN_HOUSE = {"basis": "", "objective": ""}


def standings(*attempts):
    return {standing.route: standing for standing in rank(rows_of(*attempts)).standings}


def test_the_frontier_ends_at_the_first_miss_on_any_target():
    found = standings(
        *(attempt("a", degree) for degree in (2, 4, 6, 8)),
        *(attempt("a", degree, 1e-3 if degree == 6 else 0, target="f2") for degree in (2, 4, 6, 8)),
        attempt("b", 2, None),
        attempt("b", 4),
    )
    assert (found["a"].frontier, found["a"].top, found["a"].score.accurate) == (4, 8, 7)
    assert found["b"].frontier is None


def test_the_frontier_does_not_pass_an_answer_that_could_not_be_judged():
    found = standings(attempt("a", 2), attempt("a", 4, verdict=""), attempt("a", 6))
    assert (found["a"].frontier, found["a"].score.problems) == (2, 2)


def test_a_route_has_the_same_frontier_in_the_ranking_and_in_the_league():
    rows = rows_of(attempt("a", 2), attempt("a", 4, status="time-limit"), attempt("a", 6))
    assert rank(rows).standings[0].frontier == leagues(rows)[0].entries[0].frontier == 2


def test_an_error_below_the_optimum_earns_nothing():
    found = standings(attempt("cheat", 2, 0.05, l2_error=0.05), attempt("honest", 2, 1e-4))
    assert list(found) == ["honest", "cheat"]


def test_distances_are_shares_of_the_scale():
    found = standings(attempt("a", 2, 4.0, scale=100.0), attempt("a", 4, 0.01))
    assert found["a"].worst == 0.04
    assert found["a"].typical == pytest.approx(0.02)


def test_violations_are_shares_of_a_typical_value():
    rows = rows_of(attempt("a", 2, violation=3.0, scale=6.0, domain="[0, 4]"))
    assert rows.relative_violation.item() == 1


@pytest.mark.parametrize("poor", [1e-3, 1e9])
def test_a_failure_never_scores_better_than_a_poor_answer(poor):
    found = standings(
        attempt("fails", 2, None, total_time=1e-5),
        attempt("timeout", 2, None, verdict="timeout", time_limit=0.1),
        attempt("poor", 2, poor, total_time=12.0),
    )
    for name in ("fails", "timeout"):
        assert found[name].typical >= found["poor"].typical
        assert found[name].mean_time == found["poor"].mean_time == pytest.approx(12)
        assert found[name].worst == math.inf
    assert next(iter(found)) == "poor"


def test_the_shifted_geometric_mean_charges_the_time_limit_for_a_miss():
    found = standings(attempt("a", 2, total_time=0.03), attempt("a", 4, 1e-2, total_time=0.001))
    assert found["a"].mean_time == pytest.approx(math.sqrt((0.03 + SHIFT) * (10 + SHIFT)) - SHIFT)


def test_the_fastest_route_is_accurate_on_every_problem():
    ranking = rank(
        rows_of(
            *(attempt("exact", degree, 1e-15, total_time=1.0) for degree in (2, 4)),
            *(attempt("quick", degree, 1e-8, total_time=0.1) for degree in (2, 4)),
            attempt("hasty", 2, total_time=1e-4),
            attempt("hasty", 4, 1e-2, total_time=1e-4),
        )
    )
    assert [s.route for s in ranking.standings] == ["exact", "quick", "hasty"]
    assert ranking.fastest.route == "quick"
    assert not ranking.caveat


def test_baselines_and_attempts_that_did_not_run_are_not_ranked():
    found = standings(
        attempt("a", 2, 1e-3),
        attempt("a", 4, None, verdict="unsupported"),
        attempt("direct:mosek", 2, None, verdict="unavailable"),
        attempt("baseline:p1", 2, 0.0, verdict="", **IN_HOUSE),
    )
    assert list(found) == ["a"]
    assert (found["a"].score.problems, found["a"].worst) == (1, 1e-3)


def test_routes_are_compared_on_the_problems_that_they_share():
    ranking = rank(
        rows_of(attempt("sheltered", 2, 1e-8), attempt("tried", 2, 1e-12), attempt("tried", 60, 1))
    )
    assert [(s.route, s.partial) for s in ranking.standings] == [
        ("tried", False),
        ("sheltered", True),
    ]
    assert "1 of 2 problems" in ranking.caveat


def test_routes_that_share_no_problem_are_said_to():
    rows = rows_of(attempt("a", 2), attempt("b", 4))
    assert not rank(rows).fair
    assert "different problems" in findings.routes_section(rows).groups[0].tables[0].rows[0][0].note


def test_a_spread_keeps_the_best_the_best_outside_and_the_worst():
    names = "kkt:active-set", "kkt:enumerate", "kkt:gradient"
    own = [attempt(name, 2, 10.0 ** (n - 16), **IN_HOUSE) for n, name in enumerate(names)]
    outside = [attempt(f"cvxpy:r{n}", 2, 1e-9 * 2**n) for n in range(21)]
    shown = spread(rank(rows_of(*outside, *own)), 4)
    assert shown == ["kkt:active-set", "cvxpy:r0", "cvxpy:r10", "cvxpy:r20"]


def test_labels_tell_routes_apart_and_say_no_more():
    rows = rows_of(
        attempt("a", 2, basis="monomial"),
        attempt("a", 2, tolerance=1e-9),
        attempt("b", 2, options='{"n": 1}'),
        attempt("b", 2, options='{"n": 2}'),
        attempt("c", 2, options='{"n": 1}'),
        attempt("c", 4, options='{"n": 1}', time_limit=1.0),
        attempt("d", 2, time_limit=1.0),
        attempt("d", 2, time_limit=2.0),
    )
    assert list(rows.route) == [
        "a monomial",
        "a bernstein tol=1e-9",
        "b bernstein n=1",
        "b bernstein n=2",
        "c bernstein",
        "c bernstein",
        "d bernstein limit 1 s",
        "d bernstein limit 2 s",
    ]


def test_labels_stay_distinct_when_they_are_shortened():
    options = [f'{{"a": "{"x" * 50}{n}{"x" * 50}"}}' for n in range(3)]
    assert rows_of(*(attempt("a", 2, options=o) for o in options)).route.nunique() == 3


def test_routes_that_differ_only_in_their_formulation_are_kept_apart():
    cone = {"constraint": "cone", "formulation": "Bernstein cone SDP"}
    rows = rows_of(
        attempt("a", 2, **cone),
        attempt("a", 2, **cone | {"formulation": "moment"}),
        attempt("a", 2),
        attempt("a", 2, formulation="mine:scaled"),
    )
    assert list(rows.route) == ["a", "a moment", "a", "a mine:scaled"]
    assert list(rows.formulation) == [
        "Bernstein cone SDP",
        "cone, moment, bernstein",
        *["linear QP"] * 2,
    ]


def test_writing_the_program_is_not_charged():
    ranking = rank(
        rows_of(
            attempt("outside", 2, total_time=0.5, formulate_time=0.375, solve_time=0.0625),
            attempt("kkt:own", 2, total_time=0.25, formulate_time=None, **IN_HOUSE),
        )
    )
    fastest = ranking.fastest
    assert (fastest.route, fastest.timing.time, fastest.timing.solve_time) == (
        "outside",
        0.125,
        0.0625,
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (words.number(9.96e-8), "1e-7"),
        (words.number(99.7), "99.7"),
        (words.number(math.nan), "–"),
        (words.duration(0.000999), "1 ms"),
        (words.duration(0.0234), "23 ms"),
        (words.percent(999, 1000), ">99%"),
        (words.percent(1, 1000), "<1%"),
        (listed(list("abcde"), 3), "a, b and 3 more"),
        (words.one_line("a\n b\x00"), "a b\ufffd"),
    ],
)
def test_wording(text, expected):
    assert text == expected
