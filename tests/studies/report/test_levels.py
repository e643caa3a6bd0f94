"""Success on Programs at three levels, from one run."""

import re

import pytest
from studies.report.tools import on_program, rows_of

import bernbench as bb
from bernbench.studies.report.leagues import leagues
from bernbench.studies.report.ranking import rank
from bernbench.studies.report.sections import program_levels
from bernbench.studies.report.sections.program_levels import LEVELS, at_level


def counts(column, rows):
    return [int(at_level(rows, level)[column].sum()) for level in LEVELS]


def wrongly_optimal(rows, accuracy=1e-6):
    """For each route, the number that its cell gives at each level."""
    (table,) = program_levels.section(rows, accuracy).groups[0].tables
    found = [[re.search(r"(\d+) wrongly", cell.note) for cell in row[1:4]] for row in table.rows]
    return [[match and int(match[1]) for match in line] for line in found]


def test_each_level_counts_the_answers_within_it():
    errors = {"a": 1e-2, "b": 1e-4, "c": 1e-7, "d": 1e-10, "e": None}
    rows = rows_of(*(on_program("t:one", name, error) for name, error in errors.items()))
    assert counts("accurate", rows) == [3, 2, 1]
    assert wrongly_optimal(rows, 1e-9) == [[1, 2, 3]]


def test_a_violation_fails_an_answer_with_the_right_objective():
    rows = rows_of(on_program("t:one", "a", 0.0, violation=1e-5))
    assert counts("accurate", rows) == [1, 0, 0]


def test_no_level_is_granted_beyond_what_the_optimum_is_known_to():
    rough = {"distance_floor": 1e-8, "judged_against": "published"}
    rows = rows_of(on_program("t:one", "a", 0.0, **rough), on_program("t:two", "a", 0.1, **rough))
    assert counts("accurate", rows) == [1, 1, 0]
    assert counts("counts", rows) == [2, 2, 0]


def test_qpbenchmark_s_test_takes_the_worst_absolute_residual_and_needs_the_claim():
    rows = rows_of(*(on_program("t:one", name) for name in "abc")).assign(
        absolute_primal=0.0,
        absolute_dual=[1e-7, 0.0, 0.0],
        absolute_gap=[0.0, 1e-4, 0.0],
        status=["optimal", "optimal", "iteration-limit"],
    )
    assert [program_levels.passes_qpbenchmark(rows, at).sum() for at in LEVELS] == [2, 1, 0]


def test_each_failure_is_charged_the_time_limit():
    hasty = [on_program("t:hasty", n, 1e-12 if n == "a" else 0.1, total_time=1e-4) for n in "abc"]
    (standing,) = rank(at_level(rows_of(*hasty), 1e-6)).standings
    shifted_mean = (0.0101 * 10.01 * 10.01) ** (1 / 3) - 0.01
    assert standing.mean_time == pytest.approx(shifted_mean, rel=1e-12, abs=0)


def test_the_first_picture_gives_the_share_solved_to_each_number_of_digits():
    rows = rows_of(on_program("t:one", "a", 2e-3), on_program("t:one", "b", 2e-6))
    (line,) = program_levels.digits_chart(rows, leagues(rows)[0]).series
    assert line.y.tolist() == [1, 1, 0.5, 0.5, 0.5] + [0] * 7


def test_a_route_is_called_wrongly_optimal_only_at_a_level_that_was_asked_of_it():
    rows = rows_of(*(on_program("t:one", "a", 1e-5, tolerance=own) for own in (None, 1e-9)))
    assert wrongly_optimal(rows) == [[None, 1, None], [None, 1, 1]]


def test_a_study_s_report_has_the_levels_and_one_profile_for_each(tmp_path):
    program = bb.Program([[2]], [-6], [[1]], [1], bb.Cones(nonneg=1), offset=9)
    sweep = {"program": program, "backend": ["direct:clarabel", "direct:highs"], "tolerance": 1e-10}
    bb.run_study({"sweep": sweep}, tmp_path, jobs=1, progress=False)
    report = (tmp_path / "report.md").read_text("utf-8")
    for level in ("1e-3", "1e-6", "1e-9"):
        assert f"qpbenchmark's, {level}" in report
        assert report.count(f"Performance profile at {level}") == 1
