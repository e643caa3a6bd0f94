"""Causes and remedies as columns, from trials that are stored like attempts."""

import json

import pytest
from studies.running.tools import assert_same_results, run, stored, write_study

import bernbench as bb

pytestmark = pytest.mark.slow


def test_a_study_finds_the_causes_that_diagnose_finds(tmp_path):
    backends = ["direct:osqp", "direct:highs", "kkt:active-set", "baseline:projection"]
    sweeps = [
        {"target": "f2", "degree": 8, "backend": backends, "tolerance": ["default", 1e-4]},
        {"target": "f2", "degree": 40, "backend": "direct:scs", "objective": "quadratic"},
        {"target": "f2", "degree": 4, "backend": "direct:osqp", "constraint": "cone"},
    ]
    study = {"sweep": sweeps, "diagnose": True, "conditioning": False}
    table = run(study, tmp_path)
    assert table.cause[table.verdict.isin(["", "unsupported"])].tolist() == ["", ""]
    assert {"none", "tolerance"} < {*table.cause}
    for row in table[table.cause != ""].itertuples():
        problem = bb.Problem(row.target, row.degree)
        asked = {"basis": row.basis or None, "objective": row.objective or None}
        asked["tolerance"] = row.tolerance if row.tolerance > 0 else None
        found = bb.diagnose(bb.solve(problem, row.backend, **asked))
        assert (row.cause, json.loads(row.remedy or "null")) == (found.cause, found.remedy)
        if row.remedy:
            cured = bb.solve(problem, row.backend, **json.loads(row.remedy))
            assert bb.judge(cured).verdict == "accurate"

    with bb.open_results(tmp_path) as results:
        trials = results.trials
        assert "accurate with tolerance" in results.diagnosis(1)
    assert {*trials.row} == {*table.row[~table.cause.isin(["", "none"])]}
    assert len(table) < (count := stored(tmp_path)) < len(table) + len(trials)  # Some are shared.
    assert_same_results(run(study, tmp_path), table)
    assert stored(tmp_path) == count


def test_trials_are_isolated_and_leave_the_rows_as_they_were(tmp_path):
    plain = run(write_study(tmp_path, ["t:segfaults"], (1, 2)), tmp_path / "plain")
    table = run(write_study(tmp_path, ["t:segfaults"], (1, 2), "diagnose = true"), tmp_path / "out")
    assert "cause" not in plain
    assert_same_results(table.drop(columns=["cause", "remedy"]), plain)
    assert table.verdict.tolist() == ["accurate", "crashed"]
    with bb.open_results(tmp_path / "out") as results:
        assert results.trials.verdict[0] == "crashed"


def test_a_program_is_diagnosed(tmp_path):
    program = bb.formulate(bb.Problem("100 * sin(9*x)", 6), "bernstein", "quadratic").program
    sweep = {"program": program, "backend": "direct:osqp", "tolerance": 0.1}
    table = run({"sweep": sweep, "diagnose": True}, tmp_path)
    assert (table.verdict[0], table.cause[0]) == ("off-target", "tolerance")


def test_no_solver_is_blamed_for_a_program_that_is_not_convex(tmp_path):
    hill = bb.Program([[-1.0]], [0.1], [[1], [-1]], [1, 1], bb.Cones(nonneg=2))
    table = run({"sweep": {"program": hill, "backend": "direct:osqp"}, "diagnose": True}, tmp_path)
    assert (table.verdict[0], table.cause[0]) == ("failed", "nonconvex")
